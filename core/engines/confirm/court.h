/* The matcher that stands between the planner's candidates and the scan's sink. */
#ifndef RIFFLE_CONFIRM_COURT_H
#define RIFFLE_CONFIRM_COURT_H
#include "core/engines/confirm/judge.h"

struct court_rule {
    struct judge judge;
    uint32_t rule; /* Pushed with each match. */
    bool every_end;
};

struct court {
    struct matcher matcher;
    struct matcher_list finders; /* They push candidates, as indices into `rules`. */
    struct court_rule *rules;
    size_t rule_count;
};

extern const struct matcher_ops court_ops;

void court_explain(const struct matcher *matcher, struct explain *out);
#endif
