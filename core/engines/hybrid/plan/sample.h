/* A sample of real traffic, indexed so that planning can ask how often a trigger would fire.
 *
 * The positions are sorted by the two bytes that end there. A literal is looked for only among
 * the positions of its rarest pair, so a question takes well under a microsecond. */
#ifndef RIFFLE_HYBRID_SAMPLE_H
#define RIFFLE_HYBRID_SAMPLE_H
#include "core/base/byte_class.h"

enum {
    SAMPLE_BYTES = 1 << 16,
    SAMPLE_MARGIN = 64, /* Zeros on each side, so that a check needs no test of bounds. */
    SAMPLE_PAIR_BITS = 14,
    SAMPLE_MAX_FOUND = 32
};

struct sample {
    uint32_t len;
    const struct byte_kernels *kernels;
    uint8_t padded[SAMPLE_MARGIN + SAMPLE_BYTES + SAMPLE_MARGIN];
    /* By pair, with one more at the end: where its positions begin in `positions`. */
    uint32_t firsts[(1 << SAMPLE_PAIR_BITS) + 1];
    uint16_t positions[SAMPLE_BYTES];
};

/* Some of the positions at which a search succeeded. All zero is empty. */
struct sample_found {
    unsigned count;
    uint16_t positions[SAMPLE_MAX_FOUND];
};

/* A test of the byte at an offset from a position. */
struct sample_test {
    const struct byteset *bytes;
    int offset; /* Less than SAMPLE_MARGIN either way. */
};

/* Copies and indexes 1 to SAMPLE_BYTES bytes. NULL when out of memory. The caller frees it. */
struct sample *sample_new(const uint8_t *bytes, size_t len, enum isa isa);

static inline const uint8_t *sample_bytes(const struct sample *sample)
{
    return sample->padded + SAMPLE_MARGIN;
}

/* The share of positions at which a literal of 1 to 8 bytes ends. Adds up to `most` of its last
 * bytes' positions to *found, which may be NULL. */
double sample_literal_rate(const struct sample *sample, const uint8_t *bytes, unsigned len,
                           bool caseless, struct sample_found *found, unsigned most);

/* The share of positions at which all the tests pass. Adds some of them to *found. */
double sample_tests_rate(const struct sample *sample, const struct sample_test *tests,
                         unsigned count, struct sample_found *found);
#endif
