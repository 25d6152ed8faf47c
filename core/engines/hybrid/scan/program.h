/* The planner's matcher: units that sleep and wake, and the triggers that wake them. */
#ifndef RIFFLE_HYBRID_PROGRAM_H
#define RIFFLE_HYBRID_PROGRAM_H
#include "core/engines/hybrid/plan/plan.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

/* A stream's view holds this much of the past. Units that reach further are caught up in time. */
enum {
    HYBRID_HISTORY = 256,
    HYBRID_SHORT_REACH = HYBRID_HISTORY - 8
};

struct hybrid_rule {
    uint32_t number;
    uint32_t match_state; /* In a group: the last of its states, which are consecutive. */
    float cost;
    bool every_end;
};

/* One triggered rule, or a group of rules that are anchored or always on. */
struct hybrid_unit {
    enum plan_method method;
    uint32_t first_rule;             /* In `rules`; the NFA says how many. */
    uint32_t reach;                  /* As in struct plan. */
    uint64_t last_wake;              /* A trigger after this offset leads to no match. */
    struct byte_class stops;         /* The bytes that are not in the plan's `lead`. */
    uint32_t first_gate, gate_count; /* In `gates`. */

    struct lazy_dfa_program automaton;
    char *reason; /* For METHOD_TRIGGERED. */
};

struct hybrid_check {
    int32_t offset;
    uint32_t class;
};

struct hybrid_trigger {
    uint32_t unit, first_check, check_count;
};

struct hybrid_trigger_list {
    struct hybrid_trigger *items;
    size_t count, capacity;
};

struct hybrid_program {
    struct matcher matcher;
    const struct byte_kernels *kernels;
    struct hybrid_rule *rules;
    struct hybrid_unit *units; /* The groups come first. */
    uint32_t rule_count, unit_count, group_count;

    struct hybrid_trigger_list triggers[TRIGGER_KINDS];
    struct matcher *literals; /* NULL when there are none. Its rule numbers index the next. */
    uint32_t *literal_firsts; /* Where each literal's triggers begin, and one more. */
    uint32_t *gates;          /* Literals. */
    struct hybrid_check *checks;
    struct byte_class *classes; /* Those that TRIGGER_CLASSES test come first. */
    size_t gate_count, literal_count, check_count, class_count, bitmap_class_count;
};

/* Fills in all that concerns triggers. plans[i] belongs to unit group_count + i. */
RIFFLE_MUST_USE enum riffle_code hybrid_index_triggers(struct hybrid_program *program,
                                                       const struct plan *const *plans,
                                                       const struct build *build,
                                                       struct riffle_error *err);

extern const struct matcher_ops hybrid_ops;
#endif
