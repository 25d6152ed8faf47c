/* The sift kernel. It is the same C at every level, but gains from BMI2's shifts. */
#ifndef RIFFLE_LITERAL_SIFT_H
#define RIFFLE_LITERAL_SIFT_H
#include "core/engines/literal/filter.h"

static ALWAYS_INLINE size_t sift_as(const struct group *group, const uint8_t *block,
                                    const struct probes *probes, struct sifted *out, size_t stride,
                                    bool long_keys)
{
    const struct key_shape key = group->key;
    const uint64_t *bloom = group->bloom;
    unsigned shift = group->bloom_shift;
    size_t kept = 0;
    for (const uint16_t *probe = probes->list, *past = probe + probes->count; probe < past;) {
        size_t at = *probe++ * stride, end = at + stride;
        do {
            uint64_t hash = key_hash(&key, block + at, long_keys), word = bloom[hash >> shift];
            out->anchors[kept] = (uint16_t)at;
            out->hashes[kept] = (uint32_t)(hash >> 32);
            kept += word >> bloom_bit(hash, 0) & word >> bloom_bit(hash, 1) & 1;
        } while (++at < end);
    }
    return kept;
}

static inline size_t sift_keys(const struct group *group, const uint8_t *block,
                               const struct probes *probes, struct sifted *out)
{
    if (probes->stride == 1)
        return group->key.len > 8 ? sift_as(group, block, probes, out, 1, true)
                                  : sift_as(group, block, probes, out, 1, false);
    return group->key.len > 8 ? sift_as(group, block, probes, out, probes->stride, true)
                              : sift_as(group, block, probes, out, probes->stride, false);
}
#endif
