/* Finds where triggers fire, and wakes their units. */
#ifndef RIFFLE_HYBRID_SWEEP_H
#define RIFFLE_HYBRID_SWEEP_H
#include "core/engines/hybrid/run.h"

struct sweep *sweep_new(struct run *run);
size_t sweep_bytes(const struct sweep *sweep);
void sweep_free(struct sweep *sweep);

/* Fires the triggers whose last byte lies in [from, to), and runs units as far as `limit`, which
 * is `to` or one less. */
void sweep_range(struct run *run, uint64_t from, uint64_t to, uint64_t limit);

/* Wakes at `at` the units that may match if the input ends with the view. They stay awake until
 * `until`, and are run as far as `to`. */
void sweep_end(struct run *run, uint64_t at, uint64_t until, uint64_t to);
#endif
