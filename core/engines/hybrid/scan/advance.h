/* The matcher operations that move one input's state on. See struct matcher_ops. */
#ifndef RIFFLE_HYBRID_ADVANCE_H
#define RIFFLE_HYBRID_ADVANCE_H
#include "core/engines/hybrid/scan/scratch.h"

void hybrid_advance(const struct matcher *matcher, const struct worker *worker, void *opaque,
                    const struct view *view, uint64_t from, uint64_t to);
void hybrid_retire(const struct matcher *matcher, const struct worker *worker, void *opaque,
                   const struct view *view, uint64_t keep);
void hybrid_split(const struct matcher *matcher, const struct split *split, void *state,
                  const struct view *view);
#endif
