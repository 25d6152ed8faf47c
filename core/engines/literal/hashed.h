/* Hashed Teddy: a filter for hundreds of literals that still works in vector registers. It needs
 * VBMI, whose shuffle looks up 64 bytes at once in a table of 128.
 *
 * Teddy indexes each mask by one byte of input, and text has so few different bytes that a dozen
 * literals fill a bucket. Here a mask is indexed by a 7-bit hash of several bytes, so each bucket
 * is a small Bloom filter with six hash functions, and holds about 40 literals. Six masks make a
 * plane of eight buckets, and a group gets as many planes as it needs.
 *
 * The hashes are cheap. Each of the last eight bytes is scrambled by a table, which also folds its
 * case, and a hash is the XOR of some of them. For "password", in a group whose window is 8:
 *
 *     distance     7 6 5 4 3 2 1 0
 *     input        p a s s w o r d
 *     mask 0               x x x x      s[3] ^ s[2] ^ s[1] ^ s[0]
 *     mask 1       x x x x
 *     mask 2       x x x x x x x x      and so on
 *
 * A byte is a candidate for a group if some bucket of one of its planes has all six bits. */
#ifndef RIFFLE_LITERAL_HASHED_H
#define RIFFLE_LITERAL_HASHED_H
#include "core/engines/literal/group.h"

enum {
    HASHED_MASKS = 6,
    HASHED_SLOTS = 128,
    HASHED_SCRAMBLERS = 3, /* The byte at distance d goes through table d % 3. */
    HASHED_FORMS = 4,
    HASHED_PLANES_MAX = 8, /* With more, a gram filter is faster. */
};

/* By form and mask, a bit for each distance that goes into the hash. A group's form is the longest
 * that fits its window. The first form also serves literals of one and two bytes, which leave open
 * the masks that look farther. */
static const uint8_t hashed_forms[HASHED_FORMS][HASHED_MASKS] = {
    {0x01, 0x02, 0x03, 0x04, 0x06, 0x07},
    {0x0f, 0x07, 0x0b, 0x0d, 0x0e, 0x03},
    {0x0f, 0x3c, 0x3f, 0x33, 0x1f, 0x2e},
    {0x0f, 0xf0, 0xff, 0xfc, 0xf3, 0xcf},
};

static inline unsigned hashed_form_for(unsigned window)
{
    return window < 4 ? 0 : MIN(window / 2 - 1, 3U);
}

struct hashed_plane {
    _Alignas(64) uint8_t masks[HASHED_MASKS][HASHED_SLOTS];
};

struct hashed_filter {
    uint8_t scramblers[HASHED_SCRAMBLERS][HASHED_SLOTS]; /* By the low seven bits of a byte. */
    struct hashed_plane *planes;                         /* In order of form. */
    uint8_t form_ends[HASHED_FORMS];      /* The planes up to and including a form's. */
    uint32_t verdicts[HASHED_PLANES_MAX]; /* By plane: the bit of its group, in each byte. */
};

static inline unsigned hashed_plane_count(const struct hashed_filter *filter)
{
    return filter->form_ends[HASHED_FORMS - 1];
}

/* The index in a mask for the bytes up to *anchor. */
static inline unsigned hashed_slot(const struct hashed_filter *filter, unsigned distances,
                                   const uint8_t *anchor)
{
    unsigned slot = 0;
    for (; distances; distances &= distances - 1) {
        unsigned distance = (unsigned)__builtin_ctz(distances);
        slot ^=
            filter->scramblers[distance % HASHED_SCRAMBLERS][*(anchor - distance) % HASHED_SLOTS];
    }
    return slot;
}

/* Builds a filter in which group g has planes[g] planes and the verdict 1 << g. The groups are in
 * order of length. The caller frees filter->planes. False when out of memory. */
bool hashed_filter_init(struct hashed_filter *filter, const struct literal_group *groups,
                        size_t count, const uint8_t *planes);
#endif
