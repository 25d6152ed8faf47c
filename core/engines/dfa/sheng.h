/* Kernels that step every state of a small DFA at once.
 *
 * As in Hyperscan's Sheng engine, the transitions for one input byte form a vector indexed by
 * state, so a step is one byte shuffle. Here the shuffle's index vector holds where each entry
 * state has got to. That is an SFA's mapping, computed as the input is read and with no SFA to
 * build. */
#ifndef RIFFLE_DFA_SHENG_H
#define RIFFLE_DFA_SHENG_H
#include "core/engines/dfa/chunk.h"

/* An element is a state, plus SHENG_REPORTS if it reports. The shuffles ignore that bit. */
enum {
    SHENG_STATE = SHENG_MAX_STATES - 1,
    SHENG_REPORTS = SHENG_MAX_STATES,
};

/* Steps the first `width` elements of chunk->sheng over [from, to) of each lane. `columns` is
 * [byte * width + state], aligned to its width. Returns a bit for each element that held
 * SHENG_REPORTS in some lane after some step. */
typedef uint64_t sheng_kernel(const uint8_t *columns, size_t width, struct dfa_chunk *chunk,
                              size_t from, size_t to);

sheng_kernel sheng_scalar;  /* Any width. */
sheng_kernel sheng_16_avx2; /* The others have the width in their names. */
sheng_kernel sheng_32_avx2;
sheng_kernel sheng_64_vbmi;
#endif
