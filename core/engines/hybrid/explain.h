/* Describes plans and programs in words, for `riffle explain`. */
#ifndef RIFFLE_HYBRID_EXPLAIN_H
#define RIFFLE_HYBRID_EXPLAIN_H
#include "core/engines/hybrid/scan/program.h"

/* Returns a phrase that says what wakes a triggered rule, or NULL when out of memory. The caller
 * frees it. */
char *plan_describe(const struct plan *plan);

/* The `explain` operation of struct matcher_ops. */
void hybrid_explain(const struct matcher *matcher, struct explain *out);
#endif
