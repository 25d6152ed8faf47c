/* The filters, which name the bytes of a block that may be anchors, and their kernels.
 *
 * There are four: rare bytes for one literal, Teddy for a few dozen, hashed Teddy (hashed.h) for
 * hundreds, and grams for any number.
 * A filter may name bytes that are no anchors, but never misses one. It takes a sample of the
 * input every `stride` bytes, and gives each sample a verdict: a byte with a bit for each of
 * eight buckets, among which the literals are divided. A sample whose verdict is not zero is a
 * candidate, and its bits tell which groups have to check it.
 *
 * A block is at most BLOCK_BYTES long. Kernels load whole vectors without looking for edges, so
 * BLOCK_BEFORE bytes before a block and BLOCK_AFTER bytes after it must be readable. The scan
 * copies a block that lies nearer than that to an edge of the view. */
#ifndef RIFFLE_LITERAL_FILTER_H
#define RIFFLE_LITERAL_FILTER_H
#include "core/engines/literal/hashed.h"

enum {
    BLOCK_BYTES = 4096, /* A block stays in the first-level cache from tier to tier. */
    BLOCK_BEFORE = 64,
    BLOCK_AFTER = 320,
    PREFETCH_BYTES = 2048, /* How far ahead of a kernel the input is fetched. */
    BUCKETS = 8,           /* The bits of a verdict. */
    LINKS_MAX = 5,
    GROUPS_MAX = 4, /* Behind one filter. */
    STRIDE_MAX = 16,
    GRAM_STRIDES = 8,
    TEDDY_SHAPES = 7,
    RARE_BYTES = 3,
    TEDDY_MASKS = 8,
    TEDDY_WIDE_MASKS = 4,
    TEDDY_LITERALS = 96 /* With more, Teddy's buckets let nearly everything through. */
};

/* What a filter found in a block. Sample i stands for the `stride` bytes from i * stride. The
 * list has spare room, since kernels write past its end before they trim it. */
struct literal_candidates {
    uint16_t samples[BLOCK_BYTES + 64]; /* Those whose verdict is not zero, rising. */
    uint8_t verdicts[BLOCK_BYTES];      /* By sample; set only for those listed. */
};

/* The samples that passed for one group. */
struct literal_samples {
    const uint16_t *list;
    size_t count, stride;
};

/* The bytes of a block whose keys passed a group's Bloom filter, as rising offsets in the block.
 * The last few may lie past its end. */
struct literal_anchors {
    uint16_t anchors[BLOCK_BYTES + STRIDE_MAX];
    uint32_t hashes[BLOCK_BYTES + STRIDE_MAX]; /* The upper halves of their keys' hashes. */
};

/* Spares a gram or hashed filter the compressed and encrypted parts of an input when its literals
 * are text. An anchor ends at least `run` bytes that are all in the literals' alphabet, random
 * bytes seldom have such a stretch, and vectors find them faster than grams can be looked up. */
struct alphabet_skip {
    /* Byte c is in the alphabet when rows[c >> 7][c & 15] has the bit c >> 4 & 7. */
    uint8_t rows[2][16];
    unsigned run; /* 4 to 8, or 0 when the skip is off. */
};

/* The filter for one literal compares three of its rarest bytes with the input. It sets no
 * verdicts. Of a block's margins it reads only back to its distances, and on to a multiple of 64
 * bytes. */
struct rare_filter {
    uint8_t distances[RARE_BYTES]; /* Before the anchor. */
    uint8_t values[RARE_BYTES];
    uint8_t case_bits[RARE_BYTES]; /* 0x20 for a caseless letter; ORed into the input. */
};

/* How many of a Teddy filter's masks are in use, and how many of those are wide. */
struct teddy_shape {
    unsigned masks, wide_masks;
};

/* The shapes for which there are kernels, and likewise the strides, in falling order. */
extern const struct teddy_shape teddy_shapes[TEDDY_SHAPES];
extern const unsigned gram_strides[GRAM_STRIDES];

/* The filter for a few literals of any length, after Hyperscan's Teddy. A mask is a table that
 * takes the low bits of the input byte at some distance before the anchor, and gives the buckets
 * that have a literal with those bits there. One vector shuffle looks up a mask for every byte
 * of a vector, and a verdict is the AND of all masks. The first `wide_masks` look up the high
 * bits too, in a second table. */
struct teddy_filter {
    uint8_t low[TEDDY_MASKS][64], high[TEDDY_WIDE_MASKS][64];
    uint8_t distances[TEDDY_MASKS];
    struct teddy_shape shape;
    unsigned index_bits; /* 6 with VBMI, or else 4. */
};

/* The filter for any number of literals hashes the gram that ends at each sample to a byte of
 * buckets. gram.c explains it, with an example. */
struct gram_filter {
    uint8_t *table; /* A set bit rules its bucket out. */
    struct gram_hash {
        uint64_t mask;
        unsigned shift;
    } hash;
    unsigned len, stride;
    unsigned link_count, reach; /* reach is the farthest link's distance. */
    struct gram_link {
        uint16_t distance; /* In samples. */
        uint16_t factor;   /* Shifts the link's bucket up to the group's. */
        uint8_t bucket;    /* The group's, as a mask. */
    } links[LINKS_MAX];
    uint8_t buckets; /* Those of all groups. */
};

/* Dense grams lie so close together that vectors hash them, in halves of 32 bits. */
static inline bool grams_are_dense(unsigned stride)
{
    return stride <= 4;
}

#define GRAM_LOW_MIXER UINT32_C(0x9e3779b9)
#define GRAM_HIGH_MIXER UINT32_C(0xc2b2ae3d)

static inline size_t gram_slot_dense(const struct gram_hash *hash, const uint8_t *gram)
{
    uint64_t word = word_at(gram) & hash->mask;
    return ((uint32_t)word * GRAM_LOW_MIXER + (uint32_t)(word >> 32) * GRAM_HIGH_MIXER) >>
           (hash->shift - 32);
}

static inline size_t gram_slot_sparse(const struct gram_hash *hash, const uint8_t *gram)
{
    return (word_at(gram) & hash->mask) * WORD_MIXER >> hash->shift;
}

/* The index in the table of the gram that starts at this address. It reads eight bytes. */
static inline size_t gram_slot(const struct gram_filter *filter, const uint8_t *gram)
{
    return grams_are_dense(filter->stride) ? gram_slot_dense(&filter->hash, gram)
                                           : gram_slot_sparse(&filter->hash, gram);
}

static inline unsigned gram_table_bits(const struct gram_filter *filter)
{
    return 64 - filter->hash.shift;
}

/* The inner loops, for one instruction set. The portable ones in kernels.c define the results.
 * The four filters list the candidates among the first `len` bytes of the block, and return how
 * many there are. */
struct literal_kernels {
    size_t (*rare)(const struct rare_filter *filter, const uint8_t *block, size_t len,
                   struct literal_candidates *out);
    size_t (*teddy)(const struct teddy_filter *filter, const uint8_t *block, size_t len,
                    struct literal_candidates *out);
    size_t (*hashed)(
        const struct hashed_filter *filter, const uint8_t *block, size_t len,
        struct literal_candidates *out); /* NULL for AVX2 and for AVX-512 without VBMI. */
    /* With `at_start`, no literal begins before the block, so no link looks there. */
    size_t (*gram)(const struct gram_filter *filter, const uint8_t *block, size_t len,
                   bool at_start, struct literal_candidates *out);
    /* Sets bit i when an anchor may be among the 64 bytes from 64 * i. Bits for bytes past `len`
     * may be set too. */
    uint64_t (*alphabet)(const struct alphabet_skip *alphabet, const uint8_t *block, size_t len);
    /* The same for a required byte: bit i is set when it is in that line or REQUIRED_REACH bytes
     * before it. */
    uint64_t (*required)(struct required_byte required, const uint8_t *block, size_t len);
    /* Probes the group's Bloom filter for each byte that the samples stand for. Lists those that
     * pass, and returns how many do. */
    size_t (*bloom_check)(const struct literal_group *group, const uint8_t *block,
                          const struct literal_samples *samples, struct literal_anchors *out);
    /* How many of len >= 1 bytes, from the start, equal the first. Reads no others. */
    size_t (*run)(const uint8_t *bytes, size_t len);
    /* Returns how many bytes can be skipped before the first 64 that hold a candidate. `len` is
     * any multiple of 64, and may be longer than a block. */
    size_t (*rare_skip)(const struct rare_filter *filter, const uint8_t *bytes, size_t len);
    /* The index of the first required byte, or `len`. Reads no byte outside. */
    size_t (*required_skip)(struct required_byte required, const uint8_t *bytes, size_t len);
    /* Copies bytes[-before] to bytes[len - 1] to the same places in `out`, and fills the rest of
     * both margins with zeros. It may write 64 bytes past the second. */
    void (*pad)(uint8_t *out, const uint8_t *bytes, size_t before, size_t len);
};

extern const struct literal_kernels literal_kernels_scalar, literal_kernels_avx2,
    literal_kernels_avx512, literal_kernels_vbmi;
const struct literal_kernels *literal_kernels(enum isa isa);

/* A literal as the rare-bytes and Teddy filters see it: only the bytes up to its anchor. */
struct literal_ending {
    const uint8_t *anchor;
    unsigned len; /* Bytes up to and including the anchor. */
    bool caseless;
};

void rare_filter_init(struct rare_filter *filter, const struct literal_ending *ending);

/* Builds a filter for count <= TEDDY_LITERALS endings, and sets buckets[i] to the bit of each
 * one's bucket. Returns the estimated cycles for each byte of input. */
double teddy_filter_init(struct teddy_filter *filter, const struct literal_ending *endings,
                         size_t count, float likeness, enum isa isa, uint8_t *buckets);

/* The parameters of a gram filter, with the statistics that predict how well it will do. */
struct gram_shape {
    unsigned stride, len;
    float match;    /* The chance that a gram of rule-like input equals one of a literal. */
    float novelty;  /* The share of the grams nearest the anchors that are not repeats. */
    float likeness; /* The share of the input that is expected to be rule-like. */
    bool even; /* The alphabet is small, as that of DNA, and all its grams are about as common. */
};

/* Builds a filter for count <= GROUPS_MAX groups, and sets buckets[g] to the bit of each. Each
 * group's window must be at least len + stride - 1. The caller frees filter->table. False when out
 * of memory. */
bool gram_filter_init(struct gram_filter *filter, const struct gram_shape *shape,
                      const struct literal_group *groups, size_t count, const struct build *build,
                      uint8_t *buckets);

/* Leaves the skip off unless it could pay on binary input. The groups are in order of length. */
void alphabet_skip_init(struct alphabet_skip *alphabet, unsigned stride,
                        const struct literal_group *groups, size_t count);
#endif
