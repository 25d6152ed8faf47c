/* Where a literal's anchor goes. */
#ifndef RIFFLE_LITERAL_ANCHOR_H
#define RIFFLE_LITERAL_ANCHOR_H
#include "core/engines/literal/group.h"

static inline unsigned farthest_tail(const struct group *group, uint32_t len)
{
    return MIN(len - group->window, (unsigned)TAIL_MAX);
}

/* How many bytes of the literal follow its anchor. None, unless it ends in bytes that inputs are
 * full of: the last byte is the one that tells a literal from a near miss. */
uint8_t literal_choose_tail(const struct group *group, const struct literal *literal);
#endif
