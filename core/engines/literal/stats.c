/* Estimates the statistics from an evenly spaced subset of the literals, so that the cost does
 * not grow with their number. */
#include "core/engines/literal/stats.h"

#include <math.h>

enum {
    SAMPLE_MIN = 256,
    SAMPLE_MAX = 2048,
    SEEN_BITS = 14
};

/* Measures how often two bytes of the literals' endings agree, and raises that to allow for
 * context. Two bytes of text then agree about once in ten, those of a small alphabet more often,
 * and random ones less. */
static float estimate_byte_match(const struct literal *literals, size_t count)
{
    uint32_t seen[256] = {0}, total = 0, pairs = 0;
    for (size_t i = 0; i < count; i += count / SAMPLE_MIN + 1)
        for (unsigned back = 1; back <= MIN(literals[i].len, KEY_MAX); back++, total++)
            pairs += seen[literals[i].bytes[literals[i].len - back]]++;
    float agree = 2 * (float)pairs / ((float)total * (float)total);
    return agree > 0.1F ? MIN(agree, 0.5F) : MIN(3 * agree + 0.004F, 0.1F);
}

/* Counts the distinct endings of each length, approximately, with a bitmap of their hashes. */
struct endings_seen {
    uint64_t bits[STATS_ENDING_MAX + 1][(1 << SEEN_BITS) / 64];
    unsigned distinct[STATS_ENDING_MAX + 1];
};

static void see_endings(struct endings_seen *seen, const struct literal *literal)
{
    uint64_t hash = 0;
    for (unsigned len = 1; len <= STATS_ENDING_MAX; len++) {
        hash += 1 + (len <= literal->len ? literal->bytes[literal->len - len] : 0);
        hash *= WORD_MIXER;
        uint64_t slot = hash >> (64 - SEEN_BITS), *word = &seen->bits[len][slot / 64];
        seen->distinct[len] += ~*word >> slot % 64 & 1;
        *word |= UINT64_C(1) << slot % 64;
    }
}

/* The number of distinct endings grows as a power of the number of literals, as the distinct
 * words of a text do (Heaps' law). A quarter of the subset and the whole of it give the
 * exponent, with which the count is extrapolated to all the literals. */
static void estimate_novelty(struct literal_stats *stats, const struct literal *literals,
                             size_t count)
{
    size_t step = count / MIN(MAX(count / 16, SAMPLE_MIN), SAMPLE_MAX) + 1, sampled = 0;
    struct endings_seen seen = {0};
    unsigned in_quarter[STATS_ENDING_MAX + 1];
    for (size_t quarter = 0; quarter < 4; quarter++) {
        for (size_t i = quarter * step; i < count; i += 4 * step, sampled++)
            see_endings(&seen, &literals[i]);
        if (quarter == 0)
            memcpy(in_quarter, seen.distinct, sizeof in_quarter);
    }
    for (unsigned len = 1; len <= STATS_ENDING_MAX; len++) {
        float distinct = (float)seen.distinct[len];
        float power = MIN(log2f(distinct / (float)in_quarter[len]) / 2, 1);
        stats->novelty[len] = distinct / (float)sampled * powf((float)step, power - 1);
    }
}

void literal_stats_init(struct literal_stats *stats, const struct literal *literals, size_t count)
{
    assert(count >= 1);
    stats->byte_match = estimate_byte_match(literals, count);
    estimate_novelty(stats, literals, count);
}

struct gram_shape literal_stats_shape(const struct literal_stats *stats, unsigned stride,
                                      unsigned len)
{
    struct gram_shape shape = {stride, len, .match = 1, .even = stats->byte_match > 0.15F};
    for (unsigned i = 0; i < len; i++)
        shape.match *= stats->byte_match;
    for (unsigned phase = 0; phase < stride; phase++)
        shape.novelty += stats->novelty[MIN(len + phase, STATS_ENDING_MAX)];
    shape.novelty /= (float)stride;
    return shape;
}
