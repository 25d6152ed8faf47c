#ifndef RIFFLE_PLANNER_EXPLAIN_H
#define RIFFLE_PLANNER_EXPLAIN_H
#include "core/planner/program.h"

/* What wakes a triggered rule, for the caller to free. NULL when out of memory. */
char *plan_describe(const struct plan *plan);

void program_explain(const struct matcher *matcher, struct explain *out);
#endif
