/* Describes the hybrid engine's current program, for `riffle explain`. */
#ifndef RIFFLE_HYBRID_EXPLAIN_H
#define RIFFLE_HYBRID_EXPLAIN_H
#include "core/matcher/matcher.h"

void hybrid_explain(const struct matcher *matcher, struct explain *out);
#endif
