/* The filters, which name the bytes of a block that may be anchors, and their kernels.
 *
 * A block is at most BLOCK_BYTES long. BLOCK_BEFORE bytes before it and BLOCK_AFTER bytes after it
 * can be read: the scan copies a block that lies nearer than that to an edge of the view. */
#ifndef RIFFLE_LITERAL_FILTER_H
#define RIFFLE_LITERAL_FILTER_H
#include "core/engines/literal/group.h"

enum {
    BLOCK_BYTES = 4096,
    BLOCK_BEFORE = 64,
    BLOCK_AFTER = 320,
    PREFETCH_BYTES = 2048,
    LANES = 8,
    LINKS_MAX = 5,
    GROUPS_MAX = 4, /* Behind one filter. */
    STRIDE_MAX = 16,
    GRAM_STRIDES = 8,
    SHUFFLE_SHAPES = 7,
    RARE_BYTES = 3,
    SHUFFLE_TAPS = 8,
    SHUFFLE_WIDE_TAPS = 4,
    SHUFFLE_LITERALS = 96
};

/* A filter probes once every `stride` bytes, and probe i speaks for the bytes from i * stride.
 * Its verdict has a bit for each lane. */
struct candidates {
    uint16_t probes[BLOCK_BYTES + 64]; /* Those whose verdict is not zero, rising. */
    uint8_t verdicts[BLOCK_BYTES];     /* By probe; set only for those listed. */
};

/* The probes that passed for one group. */
struct probes {
    const uint16_t *list;
    size_t count, stride;
};

/* The bytes of a block whose keys a group's Bloom filter may hold. The last may lie past it. */
struct sifted {
    uint16_t anchors[BLOCK_BYTES + STRIDE_MAX];
    uint32_t hashes[BLOCK_BYTES + STRIDE_MAX]; /* The upper halves. */
};

/* Spares a gram filter the compressed and encrypted parts of an input when its literals are text:
 * an anchor ends a run of bytes from their alphabet. */
struct gate {
    /* Byte c is in the alphabet when rows[c >> 7][c & 15] has the bit c >> 4 & 7. */
    uint8_t rows[2][16];
    unsigned run; /* 4 to 8, or 0 for no gate. */
};

/* For one literal: compares a few of its rarest bytes. Sets no verdicts. Of the margins
 * it reads only back to its distances, and on to a multiple of 64 bytes. */
struct rare_filter {
    uint8_t distances[RARE_BYTES]; /* Before the anchor. */
    uint8_t values[RARE_BYTES];
    uint8_t case_bits[RARE_BYTES]; /* ORed into the input. */
};

struct shuffle_shape {
    unsigned taps, wide_taps;
};

/* The shapes and the strides, falling, that have kernels. */
extern const struct shuffle_shape shuffle_shapes[SHUFFLE_SHAPES];
extern const unsigned gram_strides[GRAM_STRIDES];

/* For a few literals, of any length, dealt into eight lanes: a tap looks up the low bits of the
 * byte at some distance before the anchor in a table of the lanes that allow them, which is one
 * vector shuffle. The first `wide_taps` look up the high bits too. The idea is Teddy's. */
struct shuffle_filter {
    uint8_t low[SHUFFLE_TAPS][64], high[SHUFFLE_WIDE_TAPS][64];
    uint8_t distances[SHUFFLE_TAPS];
    struct shuffle_shape shape;
    unsigned index_bits; /* 6 with VBMI, or else 4. */
};

/* For any number of literals: hashes the gram that ends at each probe to a byte of lanes. A group's
 * own lane holds the grams that end less than a stride before one of its anchors. A link asks an
 * earlier probe for another lane, which holds the grams that much further back. So one load for
 * each probe serves all groups, and a long literal has to pass several times. */
struct gram_filter {
    uint8_t *table; /* A set bit rules its lane out. */
    struct gram_hash {
        uint64_t mask;
        uint64_t mixer; /* Its lower half is zero for narrow grams, so 32 bits are enough. */
        unsigned shift;
    } hash;
    unsigned len, stride;
    unsigned link_count, reach; /* reach is the farthest link's distance. */
    struct gram_link {
        uint16_t distance; /* In probes. */
        uint16_t factor;   /* Shifts the link's lane up to the group's. */
        uint8_t lane;      /* The group's, as a mask. */
    } links[LINKS_MAX];
    uint8_t lanes; /* Those of all groups. */
};

/* Vectors can hash such grams, eight or sixteen at a time. */
static inline bool grams_are_narrow(unsigned len, unsigned stride)
{
    return len <= 4 && stride <= 4;
}

static inline size_t gram_slot(const struct gram_hash *hash, const uint8_t *gram)
{
    return (word_at(gram) & hash->mask) * hash->mixer >> hash->shift;
}

/* The filters list the candidates among the first `len` bytes of the block and return how many. */
struct kernels {
    size_t (*rare)(const struct rare_filter *filter, const uint8_t *block, size_t len,
                   struct candidates *out);
    size_t (*shuffle)(const struct shuffle_filter *filter, const uint8_t *block, size_t len,
                      struct candidates *out);
    size_t (*gram)(const struct gram_filter *filter, const uint8_t *block, size_t len,
                   struct candidates *out);
    /* Bit i is set when an anchor may be among the 64 bytes from 64 * i. Some after len may be. */
    uint64_t (*gate)(const struct gate *gate, const uint8_t *block, size_t len);
    size_t (*sift)(const struct group *group, const uint8_t *block, const struct probes *probes,
                   struct sifted *out);
    /* How many of len >= 1 bytes, from the start, equal the first. Reads no others. */
    size_t (*run)(const uint8_t *bytes, size_t len);
    /* The bytes before the first 64 that hold a candidate. `len` is any multiple of 64. */
    size_t (*pass)(const struct rare_filter *filter, const uint8_t *bytes, size_t len);
};

extern const struct kernels literal_kernels_scalar, literal_kernels_avx2, literal_kernels_avx512,
    literal_kernels_vbmi;
const struct kernels *literal_kernels(enum isa isa);

/* A literal as the small filters see it. */
struct ending {
    const uint8_t *anchor;
    unsigned len; /* Bytes up to and including the anchor. */
    bool caseless;
};

void rare_filter_init(struct rare_filter *filter, const struct ending *ending);

/* Sets lanes[i] to the lane of each of count <= SHUFFLE_LITERALS endings, as a mask. Returns the
 * estimated cycles for each byte of input. */
double shuffle_filter_init(struct shuffle_filter *filter, const struct ending *endings,
                           size_t count, enum isa isa, uint8_t *lanes);

struct gram_shape {
    unsigned stride, len;
    float match;   /* The chance that a gram of rule-like input equals one of a literal. */
    float novelty; /* The share of the grams nearest the anchors that are not repeats. */
    bool even; /* The alphabet is small, as that of DNA, and all its grams are about as common. */
};

/* Each group's window must be at least len + stride - 1. Sets the groups' lanes. False when out of
 * memory. */
bool gram_filter_init(struct gram_filter *filter, const struct gram_shape *shape,
                      struct group *groups, size_t count, const struct build *build);

/* Leaves the gate off unless it could pay on binary input. */
void gram_gate_init(struct gate *gate, const struct gram_filter *filter, const struct group *groups,
                    size_t count);
#endif
