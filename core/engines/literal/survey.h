/* What a sample of the literals says about the input that they are meant for, and about how full
 * they will make a table of grams. */
#ifndef RIFFLE_LITERAL_SURVEY_H
#define RIFFLE_LITERAL_SURVEY_H
#include "core/engines/literal/filter.h"

enum {
    SURVEY_ENDING_MAX = 12
};

struct survey {
    float byte_match; /* The chance that a byte of rule-like input equals one of a literal. */
    float novelty[SURVEY_ENDING_MAX + 1]; /* By length: the share of endings that are no repeats. */
};

void literal_survey(struct survey *survey, const struct literal *literals, size_t count);
struct gram_shape literal_survey_shape(const struct survey *survey, unsigned stride, unsigned len);
#endif
