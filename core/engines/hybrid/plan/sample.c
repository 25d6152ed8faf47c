/* Indexes a sample by a counting sort, and searches it. */
#include "core/engines/hybrid/plan/sample.h"

enum {
    LOW_BITS = SAMPLE_PAIR_BITS - 8,
    /* A literal's rate is estimated from at most about this many positions of its rarest pair. */
    MAX_TRIED = 96,
    /* Tests of classes look at one block in this many. */
    BLOCK_STRIDE = 4
};

/* The last byte is the high part, so all the pairs that end in one byte are neighbours. */
static uint32_t pair_of(uint8_t first, uint8_t last)
{
    return (uint32_t)ascii_lower(last) << LOW_BITS |
           (uint8_t)(ascii_lower(first) * 157) >> (8 - LOW_BITS);
}

struct sample *sample_new(const uint8_t *bytes, size_t len, enum isa isa)
{
    assert(len >= 1 && len <= SAMPLE_BYTES);
    struct sample *sample = calloc(1, sizeof *sample);
    if (!sample)
        return NULL;
    sample->len = (uint32_t)len;
    sample->kernels = byte_kernels_for(isa);
    const uint8_t *data = memcpy(sample->padded + SAMPLE_MARGIN, bytes, len);
    for (const uint8_t *p = data; p < data + len; p++)
        sample->firsts[pair_of(p[-1], p[0])]++;
    for (uint32_t pair = 0; pair < 1 << SAMPLE_PAIR_BITS; pair++)
        sample->firsts[pair + 1] += sample->firsts[pair];
    for (const uint8_t *p = data + len; p-- > data;)
        sample->positions[--sample->firsts[pair_of(p[-1], p[0])]] = (uint16_t)(p - data);
    return sample;
}

double sample_literal_rate(const struct sample *sample, const uint8_t *bytes, unsigned len,
                           bool caseless, struct sample_found *found, unsigned most)
{
    assert(len >= 1 && len <= sizeof(uint64_t));
    uint32_t last = (uint32_t)ascii_lower(bytes[len - 1]) << LOW_BITS;
    uint32_t first = sample->firsts[last], count = sample->firsts[last + (1 << LOW_BITS)] - first;
    unsigned rarest = len - 1;
    for (unsigned i = 1; i < len && count; i++) {
        const uint32_t *pair = &sample->firsts[pair_of(bytes[i - 1], bytes[i])];
        if (pair[1] - pair[0] <= count) {
            first = pair[0];
            count = pair[1] - pair[0];
            rarest = i;
        }
    }
    if (!count)
        return 0;

    uint8_t spelling[2][sizeof(uint64_t)] = {0};
    for (unsigned i = 0; i < len; i++) {
        spelling[0][i] = caseless && ascii_is_letter(bytes[i]) ? 0xdf : 0xff;
        spelling[1][i] = bytes[i] & spelling[0][i];
    }
    uint64_t mask, value, word;
    memcpy(&mask, spelling[0], sizeof mask);
    memcpy(&value, spelling[1], sizeof value);
    uint32_t step = count / MAX_TRIED + 1, equal = 0;
    for (uint32_t i = 0; i < count; i += step) {
        uint32_t at = sample->positions[first + i], end = at + len - rarest;
        memcpy(&word, sample_bytes(sample) + at - rarest, sizeof word);
        bool same = (word & mask) == value && end <= sample->len;
        if (same && found && equal < most && found->count < SAMPLE_MAX_FOUND)
            found->positions[found->count++] = (uint16_t)(end - 1);
        equal += same;
    }
    return (double)equal * step / sample->len;
}

double sample_tests_rate(const struct sample *sample, const struct sample_test *tests,
                         unsigned count, struct sample_found *found)
{
    enum {
        BLOCKS = SAMPLE_BYTES / BITMAP_BITS / BLOCK_STRIDE
    };
    uint64_t kept[BLOCKS][BITMAP_WORDS], bits[BITMAP_WORDS];
    size_t stride = (size_t)BITMAP_BITS * BLOCK_STRIDE, blocks = (sample->len - 1) / stride + 1;
    size_t lens[BLOCKS], tried = 0, passed = 0;
    memset(kept, 0xff, sizeof kept);
    for (size_t b = 0; b < blocks; b++)
        tried += lens[b] = MIN(sample->len - b * stride, (size_t)BITMAP_BITS);
    struct byte_class class;
    for (unsigned i = 0; i < count; i++) {
        if (i == 0 || memcmp(tests[i].bytes, tests[i - 1].bytes, sizeof *tests->bytes) != 0)
            class = byte_class_from(tests[i].bytes);
        uint64_t any = 0;
        for (size_t b = 0; b < blocks; b++) {
            sample->kernels->classify(&class, sample_bytes(sample) + b * stride + tests[i].offset,
                                      lens[b], bits);
            for (size_t w = 0; w < (lens[b] + 63) / 64; w++)
                any |= kept[b][w] &= bits[w];
        }
        if (!any)
            return 0;
    }
    for (size_t w = 0; w < BITMAP_WORDS; w++) {
        for (size_t b = 0; b < blocks && w * 64 < lens[b]; b++) {
            uint64_t word = kept[b][w];
            if (!word)
                continue;
            passed += (size_t)__builtin_popcountll(word);
            /* The first and last of a word in turn, since the ends of a run are not alike. */
            int bit = found->count % 2 ? __builtin_ctzll(word) : 63 - __builtin_clzll(word);
            if (count && found->count < SAMPLE_MAX_FOUND)
                found->positions[found->count++] = (uint16_t)(b * stride + w * 64 + (size_t)bit);
        }
    }
    return MIN((double)passed / (double)tried, 1.0);
}
