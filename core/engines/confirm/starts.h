/* Leftmost starts, found after a scan from the ends that it reported. */
#ifndef RIFFLE_CONFIRM_STARTS_H
#define RIFFLE_CONFIRM_STARTS_H
#include <stdatomic.h>

#include "core/riffle.h"

/* What one rule's starts are found with. It is built on first use and is immutable from then on,
 * so keep a slot for each rule, NULL at first, for as long as the set lives. */
struct regex_finder;
typedef _Atomic(struct regex_finder *) regex_finder_slot;
size_t regex_finder_bytes(const struct regex_finder *finder); /* 0 for NULL. */
void regex_finder_free(struct regex_finder *finder);

/* One rule's matches in one item. */
struct regex_spans {
    const uint8_t *data; /* The whole item. */
    size_t len;
    const uint64_t *ends; /* Rising; each was reported by a scan. */
    uint64_t *starts;     /* Filled, one for each end. */
    size_t count;
    /* Set to a static reason when a start could not be decided. The scan must then list the rule
     * as incomplete; that start is the leftmost one found, or else the end. */
    const char *incomplete;
};

/* The rule must have compiled with this `whole`. Any number of threads may share a slot. Fails only
 * when out of memory. */
RIFFLE_MUST_USE enum riffle_code regex_find_starts(regex_finder_slot *slot,
                                                   const struct riffle_rule *rule, bool whole,
                                                   struct regex_spans *spans,
                                                   struct riffle_error *err);
#endif
