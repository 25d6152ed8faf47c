/* Adds up the results of a stream's feeds, as if they had been one. */
#ifndef RIFFLE_SET_RESULT_H
#define RIFFLE_SET_RESULT_H
#include "core/riffle.h"

/* Matches past `most` are dropped, and the total is marked as truncated. False when out of memory.
 */
bool result_add(struct riffle_result *total, const struct riffle_result *part, size_t most);
#endif
