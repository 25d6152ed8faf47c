/* The compiled form of a set in the hybrid engine. A program is immutable once it is built, and
 * all workers share it.
 *
 * It consists of units and triggers. A unit is what one lazy DFA matches: either one triggered
 * rule, or a group of rules that are anchored or always on. A trigger names the unit that it
 * wakes, and a range of byte checks that must pass first. */
#ifndef RIFFLE_HYBRID_PROGRAM_H
#define RIFFLE_HYBRID_PROGRAM_H
#include "core/engines/hybrid/plan/plan.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

enum {
    /* A stream's view holds this many bytes of the past. A unit that looks back further must be
     * caught up before they leave the view; see hybrid_retire(). */
    HYBRID_HISTORY = 256,
    /* A sleeping unit with at most this reach can be rebuilt from the view, and is not saved. */
    HYBRID_SHORT_REACH = HYBRID_HISTORY - 8
};

struct hybrid_rule {
    /* What is pushed with its matches. */
    uint32_t number;
    uint32_t match_state; /* In a group: the last of its states, which are consecutive. */
    /* The plan's estimate, for `explain`. */
    float cost;
    /* As in struct regex_rule. */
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

/* As struct plan_check, with the class as an index into the program's `classes`. */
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
    /* Finds the literals of all triggers and gates, and pushes each one's index. NULL when there
     * are none. */
    struct matcher *literals;
    /* By literal, with one more at the end: where its triggers begin in
     * triggers[TRIGGER_LITERAL]. */
    uint32_t *literal_firsts;
    /* Indices of literals, in a range for each unit. */
    uint32_t *gates;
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
