/* Finds where triggers fire, and wakes their units. Each worker's scratch has one trigger_scan. */
#ifndef RIFFLE_HYBRID_TRIGGER_SCAN_H
#define RIFFLE_HYBRID_TRIGGER_SCAN_H
#include "core/engines/hybrid/scan/scratch.h"

/* For the program that the scratch has or is about to adopt. Returns NULL when out of memory. */
struct trigger_scan *trigger_scan_new(struct hybrid_scratch *scratch,
                                      const struct hybrid_program *program);
size_t trigger_scan_bytes(const struct trigger_scan *scan);
void trigger_scan_free(struct trigger_scan *scan);

/* Fires the triggers of the input's start, and runs their units as far as `limit`. */
void trigger_scan_start(struct hybrid_scratch *scratch, uint64_t limit);

/* Fires the triggers whose last byte lies in [from, to), and runs units as far as `limit`, which
 * is `to` or one less. */
void trigger_scan_range(struct hybrid_scratch *scratch, uint64_t from, uint64_t to, uint64_t limit);

/* Wakes at `at` the units that may match if the input ends with the view. They stay awake until
 * `until`, and are run as far as `to`. */
void trigger_scan_end(struct hybrid_scratch *scratch, uint64_t at, uint64_t until, uint64_t to);
#endif
