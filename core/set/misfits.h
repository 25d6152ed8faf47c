/* Tells users which rules a forced engine left to `auto`, in warnings and in `explain`. */
#ifndef RIFFLE_SET_MISFITS_H
#define RIFFLE_SET_MISFITS_H
#include "core/set/set.h"

/* Adds the warnings to the set. False when out of memory. */
bool misfits_warn(struct riffle_set *set);

/* Why the rule with this number in the set's first layer runs as under auto, or NULL. */
const char *misfit_reason(const struct riffle_set *set, uint32_t number);
#endif
