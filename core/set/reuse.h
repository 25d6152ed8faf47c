/* What an edited list of rules can keep of the set that came before it. */
#ifndef RIFFLE_SET_REUSE_H
#define RIFFLE_SET_REUSE_H
#include "core/set/set.h"

/* When few enough rules differ from the previous set's base layer, gives that layer's map for the
 * new rules, and the rising indices of those that it lacks. Both are the caller's to free.
 * False when it is better, or for lack of memory necessary, to build all of them. */
bool reuse_plan(const struct riffle_set *previous, const struct riffle_rules *rules, uint32_t **map,
                struct u32_list *lacking);
#endif
