#ifndef RIFFLE_HYBRID_EXPLAIN_H
#define RIFFLE_HYBRID_EXPLAIN_H
#include "core/engines/hybrid/scan/program.h"

/* What wakes a triggered rule, for the caller to free. NULL when out of memory. */
char *plan_describe(const struct plan *plan);

void hybrid_explain(const struct matcher *matcher, struct explain *out);
#endif
