/* Which rules of a set have cost the most on the traffic that it has seen. The matchers count work
 * and do not read a clock, so the times are estimates. Plain strings share one filter, and have no
 * cost of their own. */
#ifndef RIFFLE_SET_COSTS_H
#define RIFFLE_SET_COSTS_H
#include "core/riffle.h"

struct set_rule_cost {
    uint32_t rule; /* Of rules that share an id, the first. */
    uint64_t ns;
};

/* Writes up to `most` rules that have cost anything, the costliest first, and returns their number,
 * which is 0 when out of memory. Other threads may be scanning. */
size_t set_costliest(const struct riffle_set *set, struct set_rule_cost *out, size_t most);
#endif
