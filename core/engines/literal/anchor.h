/* Chooses which byte of a literal is its anchor. group.h explains anchors and tails. */
#ifndef RIFFLE_LITERAL_ANCHOR_H
#define RIFFLE_LITERAL_ANCHOR_H
#include "core/engines/literal/group.h"

/* The longest tail that leaves a literal of this length a whole window. */
static inline unsigned farthest_tail(const struct literal_group *group, uint32_t len)
{
    assert(len >= group->window);
    return MIN(len - group->window, (unsigned)TAIL_MAX);
}

/* Returns how many bytes of the literal follow its anchor. That is none, unless the literal ends
 * in bytes that inputs are full of. The last byte is otherwise the best anchor, since input
 * often holds all of a literal but its end, and such a near miss then fails in the filter. */
uint8_t literal_choose_tail(const struct literal_group *group, const struct literal *literal);
#endif
