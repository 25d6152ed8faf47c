/* Kernels that step every state of a small DFA at once. A vector holds where each state has got
 * to, and a byte shuffles its own column of the table by that vector: an SFA with no table. */
#ifndef RIFFLE_DFA_SHUFFLE_H
#define RIFFLE_DFA_SHUFFLE_H
#include "core/engines/dfa/chunk.h"

/* An element is a state, with a bit that the shuffle instructions ignore. */
enum {
    SHUFFLE_STATE = SHUFFLE_MAX_STATES - 1,
    SHUFFLE_REPORTS = SHUFFLE_MAX_STATES,
};

/* Steps the first `width` elements of chunk->shuffle over [from, to) of each lane. `columns` is
 * [byte * width + state], aligned to its width. Returns a bit for each element that held
 * SHUFFLE_REPORTS in some lane after some step. */
typedef uint64_t shuffle_kernel(const uint8_t *columns, size_t width, struct chunk *chunk,
                                size_t from, size_t to);

shuffle_kernel shuffle_scalar;  /* Any width. */
shuffle_kernel shuffle_16_avx2; /* The others have the width in their names. */
shuffle_kernel shuffle_32_avx2;
shuffle_kernel shuffle_64_vbmi;
#endif
