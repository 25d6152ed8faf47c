#include "core/engines/literal/survey.h"

#include <math.h>

enum {
    SAMPLE_MIN = 256,
    SAMPLE_MAX = 2048,
    SEEN_BITS = 14
};

/* Two bytes of text agree about once in ten, context counted; those of a small alphabet more
 * often, and random ones less. */
static float estimate_byte_match(const struct literal *literals, size_t count)
{
    uint32_t seen[256] = {0}, total = 0, pairs = 0;
    for (size_t i = 0; i < count; i += count / SAMPLE_MIN + 1)
        for (unsigned back = 1; back <= MIN(literals[i].len, KEY_MAX); back++, total++)
            pairs += seen[literals[i].bytes[literals[i].len - back]]++;
    float agree = 2 * (float)pairs / ((float)total * (float)total);
    return agree > 0.1F ? MIN(agree, 0.5F) : MIN(3 * agree + 0.004F, 0.1F);
}

struct endings_seen {
    uint64_t bits[SURVEY_ENDING_MAX + 1][(1 << SEEN_BITS) / 64];
    unsigned distinct[SURVEY_ENDING_MAX + 1];
};

static void see_endings(struct endings_seen *seen, const struct literal *literal)
{
    uint64_t hash = 0;
    for (unsigned len = 1; len <= SURVEY_ENDING_MAX; len++) {
        hash += 1 + (len <= literal->len ? literal->bytes[literal->len - len] : 0);
        hash *= WORD_MIXER;
        uint64_t slot = hash >> (64 - SEEN_BITS), *word = &seen->bits[len][slot / 64];
        seen->distinct[len] += ~*word >> slot % 64 & 1;
        *word |= UINT64_C(1) << slot % 64;
    }
}

/* Distinct endings grow as a power of the literals seen, as words do in a text. A quarter of the
 * sample and the whole of it give the power. */
static void estimate_novelty(struct survey *survey, const struct literal *literals, size_t count)
{
    size_t step = count / MIN(MAX(count / 16, SAMPLE_MIN), SAMPLE_MAX) + 1, sampled = 0;
    struct endings_seen seen = {0};
    unsigned in_quarter[SURVEY_ENDING_MAX + 1];
    for (size_t quarter = 0; quarter < 4; quarter++) {
        for (size_t i = quarter * step; i < count; i += 4 * step, sampled++)
            see_endings(&seen, &literals[i]);
        if (quarter == 0)
            memcpy(in_quarter, seen.distinct, sizeof in_quarter);
    }
    for (unsigned len = 1; len <= SURVEY_ENDING_MAX; len++) {
        float distinct = (float)seen.distinct[len];
        float power = MIN(log2f(distinct / (float)in_quarter[len]) / 2, 1);
        survey->novelty[len] = distinct / (float)sampled * powf((float)step, power - 1);
    }
}

void literal_survey(struct survey *survey, const struct literal *literals, size_t count)
{
    survey->byte_match = estimate_byte_match(literals, count);
    estimate_novelty(survey, literals, count);
}

struct gram_shape literal_survey_shape(const struct survey *survey, unsigned stride, unsigned len)
{
    struct gram_shape shape = {stride, len, .match = 1, .even = survey->byte_match > 0.15F};
    for (unsigned i = 0; i < len; i++)
        shape.match *= survey->byte_match;
    for (unsigned phase = 0; phase < stride; phase++)
        shape.novelty += survey->novelty[MIN(len + phase, SURVEY_ENDING_MAX)];
    shape.novelty /= (float)stride;
    return shape;
}
