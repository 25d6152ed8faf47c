/* Moves one input's state on, under the program that the scratch has. These are the matcher's
 * `advance` and `split`; see struct matcher_ops. */
#ifndef RIFFLE_HYBRID_ADVANCE_H
#define RIFFLE_HYBRID_ADVANCE_H
#include "core/engines/hybrid/scan/scratch.h"

void hybrid_advance(struct hybrid_scratch *scratch, struct sink *sink, struct hybrid_state *state,
                    const struct view *view, uint64_t from, uint64_t to);

/* Each worker's scratch begins with a struct hybrid_scratch, and all have the same program. */
void hybrid_split(const struct split *split, struct hybrid_state *state, const struct view *view);

/* Carries a state that stands at `from` over to the scratch's program, which is no older than the
 * one under which it was last moved on. Both functions above need that to have been done. */
void hybrid_migrate(struct hybrid_scratch *scratch, struct sink *sink, struct hybrid_state *state,
                    const struct view *view, uint64_t from);
#endif
