/* Ends a pass that is not the input's last, and leaves in the state what the next one needs. */
#ifndef RIFFLE_HYBRID_EDGE_H
#define RIFFLE_HYBRID_EDGE_H
#include "core/engines/hybrid/scan/scratch.h"

/* For a pass whose bytes all stay in the view. The awake units stand at `at`. `early` may lie in
 * the scratch, and not in the state. */
void hybrid_pause(struct hybrid_scratch *scratch, struct hybrid_state *state, uint64_t at,
                  const struct hit *early, size_t early_count);

/* For a pass that has reached the end of what a stream has brought, of which only HYBRID_HISTORY
 * bytes will stay. The awake units stand at `at`: that end, or a newline just before it. */
void hybrid_end_write(struct hybrid_scratch *scratch, struct hybrid_state *state, uint64_t at);
#endif
