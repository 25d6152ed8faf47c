/* The fall-back keeps a group's cost linear in the input. It is an Aho-Corasick automaton of the
 * group's literals, which scans the stretches of input where comparing candidates costs too
 * much. The first scan that needs the automaton builds it, so most sets never have one. */
#ifndef RIFFLE_LITERAL_FALLBACK_H
#define RIFFLE_LITERAL_FALLBACK_H
#include "core/engines/literal/verify.h"

struct literal_fallback *
literal_fallback_new(const struct build *build); /* NULL when out of memory. */
void literal_fallback_free(struct literal_fallback *fallback);
size_t literal_fallback_bytes(const struct literal_fallback *fallback);

/* Pushes the group's matches in the range whose anchors are at offsets [first, end). False, having
 * pushed nothing, when there is no memory for the automaton. Safe on any number of threads. */
bool literal_fallback_scan(const struct literal_group *group, const struct literal_range *range,
                           uint64_t first, uint64_t end);
#endif
