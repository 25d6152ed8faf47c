/* RE2::Set behind a C interface. It tells which rules match an input, and not where. */
#ifndef RIFFLE_BENCH_PEER_RE2_H
#define RIFFLE_BENCH_PEER_RE2_H
#ifdef __cplusplus
extern "C" {
#endif
#include "tests/bench/patterns.h"

struct re2_set;

/* Leaves out the patterns that RE2 refuses, and counts them. NULL when the set is too large. */
struct re2_set *re2_set_new(const struct patterns *patterns, size_t *refused);
void re2_set_free(struct re2_set *set);

/* The number of rules that match, or -1 when RE2 runs out of memory. */
int64_t re2_set_match(struct re2_set *set, const uint8_t *data, size_t len);

#ifdef __cplusplus
}
#endif
#endif
