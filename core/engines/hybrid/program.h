/* The planner's matcher: units that sleep and wake, and the triggers that wake them. */
#ifndef RIFFLE_HYBRID_PROGRAM_H
#define RIFFLE_HYBRID_PROGRAM_H
#include "core/engines/hybrid/plan.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

/* A stream's view holds this much of the past. Units that reach further are caught up in time. */
enum {
    PROGRAM_HISTORY = 256,
    PROGRAM_SHORT_REACH = PROGRAM_HISTORY - 8
};

struct program_rule {
    uint32_t number;
    uint32_t match_state; /* In a group: the last of its states, which are consecutive. */
    float cost;
    bool every_end;
};

/* One triggered rule, or a group of rules that are anchored or always on. */
struct unit {
    enum method method;
    uint32_t first_rule;             /* In `rules`; the NFA says how many. */
    uint32_t reach;                  /* As in struct plan. */
    uint64_t last_wake;              /* A trigger after this offset leads to no match. */
    struct byte_class stops;         /* The bytes that are not in the plan's `lead`. */
    uint32_t first_gate, gate_count; /* In `gates`. */

    struct lazy_dfa_program source;
    char *reason; /* For METHOD_TRIGGERED. */
};

struct probe {
    int32_t offset;
    uint32_t class;
};

struct trigger {
    uint32_t unit, first_probe, probe_count;
};

struct trigger_list {
    struct trigger *items;
    size_t count, capacity;
};

struct program {
    struct matcher matcher;
    const struct byte_kernels *kernels;
    struct program_rule *rules;
    struct unit *units; /* The groups come first. */
    uint32_t rule_count, unit_count, group_count;

    struct trigger_list triggers[TRIGGER_KINDS];
    struct matcher *literals; /* NULL when there are none. Its rule numbers index the next. */
    uint32_t *literal_firsts; /* Where each literal's triggers begin, and one more. */
    uint32_t *gates;          /* Literals. */
    struct probe *probes;
    struct byte_class *classes; /* Those that TRIGGER_CLASSES test come first. */
    size_t gate_count, literal_count, probe_count, class_count, bitmap_class_count;
};

/* Fills in all that concerns triggers. plans[i] belongs to unit group_count + i. */
RIFFLE_MUST_USE enum riffle_code program_index_triggers(struct program *program,
                                                        const struct plan *const *plans,
                                                        const struct build *build,
                                                        struct riffle_error *err);

extern const struct matcher_ops program_ops;
#endif
