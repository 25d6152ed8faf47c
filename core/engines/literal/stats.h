/* Statistics of a set of literals, for the cost model. They predict how much the input that the
 * literals are meant for will resemble them, and how full they will make a table of grams. */
#ifndef RIFFLE_LITERAL_STATS_H
#define RIFFLE_LITERAL_STATS_H
#include "core/engines/literal/filter.h"

enum {
    STATS_ENDING_MAX = 12
};

struct literal_stats {
    float byte_match; /* The chance that a byte of rule-like input equals one of a literal. */
    float novelty[STATS_ENDING_MAX + 1]; /* By length: the share of endings that are no repeats. */
};

/* Looks at a few thousand of the count >= 1 literals at most. */
void literal_stats_init(struct literal_stats *stats, const struct literal *literals, size_t count);
/* The shape of a gram filter with this stride and length, with its statistics filled in. */
struct gram_shape literal_stats_shape(const struct literal_stats *stats, unsigned stride,
                                      unsigned len);
#endif
