/* What keeps a group linear: its literals as an Aho-Corasick automaton, for stretches of input that
 * make comparing too dear. The first scan that needs it builds it, so most sets never have one. */
#ifndef RIFFLE_LITERAL_FALLBACK_H
#define RIFFLE_LITERAL_FALLBACK_H
#include "core/engines/literal/verify.h"

struct fallback *literal_fallback_new(const struct build *build); /* NULL when out of memory. */
void literal_fallback_free(struct fallback *fallback);
size_t literal_fallback_bytes(const struct fallback *fallback);

/* Pushes the group's matches in the range whose anchors are at offsets [first, end). False, having
 * pushed nothing, when there is no memory for the automaton. Safe on any number of threads. */
bool literal_fallback_scan(const struct group *group, const struct range *range, uint64_t first,
                           uint64_t end);
#endif
