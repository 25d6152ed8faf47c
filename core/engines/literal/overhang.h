/* Tells whether a stream may have stopped deep inside a long literal.
 *
 * A stream has to keep as many bytes as a match in progress has consumed, which is up to the
 * longest literal. But a few literals are much longer than the rest, and input is almost never in
 * the middle of one. If more than OVERHANG_KEPT bytes of a literal have been consumed, the input's
 * last eight bytes are eight of that literal from there on. A Bloom filter of all those words rules
 * that out. */
#ifndef RIFFLE_LITERAL_OVERHANG_H
#define RIFFLE_LITERAL_OVERHANG_H
#include "core/engines/literal/group.h"

enum {
    OVERHANG_KEPT = 80 /* A stream always keeps this many bytes. */
};

struct overhang_filter {
    uint64_t *words; /* NULL when there is no filter, and so nothing is ruled out. */
    unsigned shift;
};

/* Leaves the filter empty if the literals are all short, if it would be too large, or if there is
 * no memory for it. The caller frees `words`. */
void overhang_filter_init(struct overhang_filter *filter, const struct literal *literals,
                          size_t count);

static inline size_t overhang_filter_bytes(const struct overhang_filter *filter)
{
    return filter->words ? sizeof *filter->words << (64 - filter->shift) : 0;
}

/* Hashes the eight bytes before `past`, in either case. */
static inline uint64_t overhang_hash(const uint8_t *past)
{
    return (word_at(past - 8) & word_mask(8, true)) * WORD_MIXER;
}

/* Whether the bytes before `past` may be more than OVERHANG_KEPT of a literal, and not all of it.
 */
static inline bool overhang_is_possible(const struct overhang_filter *filter, const uint8_t *past)
{
    uint64_t hash = overhang_hash(past);
    return !filter->words || bloom_word_has(filter->words[hash >> filter->shift], hash);
}
#endif
