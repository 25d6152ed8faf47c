/* The matcher that stands between the prefilters' candidates and the scan's sink. It is private to
 * this folder: confirm.c builds it, and confirm_matcher.c runs it. */
#ifndef RIFFLE_CONFIRM_MATCHER_H
#define RIFFLE_CONFIRM_MATCHER_H
#include <stdatomic.h>

#include "core/engines/confirm/lookback.h"

/* The prefilters push a candidate as this bit and an index into `rules`. Any other number is that
 * of a rule which needs no verifying. */
#define CONFIRM_CANDIDATE (UINT32_C(1) << 30)

/* One rule that needs verifying. */
struct confirm_rule {
    uint32_t rule;  /* Pushed with each match. */
    bool every_end; /* The sink's first_only does not apply to it. */
    struct verifier verifier;
};

/* Immutable once built, but for the costs. It owns the prefilters and the rules. */
struct confirm_matcher {
    struct matcher matcher;
    struct matcher_list prefilters;
    struct confirm_rule *rules;
    size_t rule_count;
    uint32_t *readers; /* The rules whose verifiers read all of a stream. */
    size_t reader_count;
    _Atomic uint64_t *costs_ns; /* By rule, what verifying has cost so far. Relaxed. */
    struct lookback lookback;
    size_t prefilter_history;
};

extern const struct matcher_ops confirm_matcher_ops;

/* Reports what the prefilters say of each rule, with the verifier's part added. */
void confirm_matcher_explain(const struct matcher *matcher, struct explain *out);
void confirm_matcher_costs(const struct matcher *matcher, struct cost_listener *out);
#endif
