/* Wakes units and steps their DFAs. scratch.h says what that means. */
#ifndef RIFFLE_HYBRID_STEP_H
#define RIFFLE_HYBRID_STEP_H
#include "core/engines/hybrid/scan/scratch.h"

/* Wakes a unit at `at`, to stay awake until `until`, and runs it until it sleeps or reaches `to`.
 * An awake unit must already stand at or after `at`. */
void hybrid_wake(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until,
                 uint64_t to);

/* Brings a unit whose plan has changed to `at`, with every match in progress, to stay awake until
 * `until`. It relies on neither plan. */
void hybrid_wake_whole(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until);

/* Starts the groups at offset 0, and runs them until they sleep or reach `to`. */
void hybrid_start_groups(struct hybrid_scratch *scratch, uint64_t to);

/* Runs the awake units until they sleep or reach `to`. */
void hybrid_step_awake(struct hybrid_scratch *scratch, uint64_t to);

/* Shows the end of the input to the awake units, which stand there. */
void hybrid_finish(struct hybrid_scratch *scratch);
#endif
