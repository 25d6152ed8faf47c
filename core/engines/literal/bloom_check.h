/* The kernel that probes a group's Bloom filter. It is the same C for every instruction set, but
 * is compiled with each, since it gains from BMI2's shifts. */
#ifndef RIFFLE_LITERAL_BLOOM_CHECK_H
#define RIFFLE_LITERAL_BLOOM_CHECK_H
#include "core/engines/literal/filter.h"

/* Every byte is written to the list, and the list grows only if the byte passed. So the loop has
 * no branch that depends on the filter, and its cache misses overlap. */
static ALWAYS_INLINE size_t bloom_check_as(const struct literal_group *group, const uint8_t *block,
                                           const struct literal_samples *samples,
                                           struct literal_anchors *out, size_t stride,
                                           bool long_keys)
{
    const struct literal_key_shape key = group->key;
    const uint64_t *bloom = group->bloom;
    unsigned shift = group->bloom_shift;
    size_t kept = 0;
    for (const uint16_t *sample = samples->list, *past = sample + samples->count; sample < past;) {
        size_t at = *sample++ * stride, end = at + stride;
        do {
            uint64_t hash = key_hash(&key, block + at, long_keys), word = bloom[hash >> shift];
            out->anchors[kept] = (uint16_t)at;
            out->hashes[kept] = (uint32_t)(hash >> 32);
            kept += bloom_word_has(word, hash);
        } while (++at < end);
    }
    return kept;
}

/* Chooses a loop in which the commonest strides and the kind of key are constants. */
static inline size_t bloom_check_keys(const struct literal_group *group, const uint8_t *block,
                                      const struct literal_samples *samples,
                                      struct literal_anchors *out)
{
    if (samples->stride == 1)
        return group->key.len > 8 ? bloom_check_as(group, block, samples, out, 1, true)
                                  : bloom_check_as(group, block, samples, out, 1, false);
    if (samples->stride == 2)
        return group->key.len > 8 ? bloom_check_as(group, block, samples, out, 2, true)
                                  : bloom_check_as(group, block, samples, out, 2, false);
    return group->key.len > 8 ? bloom_check_as(group, block, samples, out, samples->stride, true)
                              : bloom_check_as(group, block, samples, out, samples->stride, false);
}
#endif
