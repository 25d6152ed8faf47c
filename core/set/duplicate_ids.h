/* Rules that share an id. */
#ifndef RIFFLE_SET_DUPLICATE_IDS_H
#define RIFFLE_SET_DUPLICATE_IDS_H
#include "core/rules/rules.h"

/* Gives, for each rule, the first one with its id, and warns once of each id that several lines
 * use. *owners is NULL when all ids differ, and is the caller's to free. False when out of memory.
 */
bool duplicate_ids_find(struct riffle_rules *rules, uint32_t **owners);
#endif
