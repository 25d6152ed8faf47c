/* The compiled form of a set in the hybrid engine. A program is immutable once it is built, and
 * all workers share it. When rules are planned again, a new program replaces it. That one has the
 * same rules and units with the same NFAs, and only their triggers differ.
 *
 * It consists of units and triggers. A unit is what one lazy DFA matches: either one triggered
 * rule, or a group of rules that are anchored or always on. A trigger names the unit that it
 * wakes, and a range of byte checks that must pass first. */
#ifndef RIFFLE_HYBRID_PROGRAM_H
#define RIFFLE_HYBRID_PROGRAM_H
#include <stdatomic.h>

#include "core/engines/hybrid/plan/plan.h"
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"
#include "core/nfa/lazy_dfa.h"

enum {
    /* A stream keeps this many bytes of the past: a short reach, one byte before it for
     * assertions, and a newline that may turn out to end the input. */
    HYBRID_HISTORY = PLAN_SHORT_REACH + 2,
    NO_REACH = UINT8_MAX
};

/* Marks a hit of the literal matcher as the match of a rule that is a plain string. */
#define PLAIN_LITERAL (UINT32_C(1) << 31)

struct hybrid_rule {
    /* What is pushed with its matches. */
    uint32_t number;
    uint32_t match_state; /* In a group: the last of its states, which are consecutive. */
    /* The first plan's estimate, for `explain`. */
    float cost;
    /* As in struct regex_rule. */
    bool every_end;
};

/* As struct lead_stage. `stops` is the class of the bytes that end it, or NO_STOPS. */
struct hybrid_stage {
    uint32_t stops, max;
};
#define NO_STOPS UINT32_MAX

/* As struct lead, with a range of the program's `stages`. */
struct hybrid_lead {
    uint32_t reach, first_stage, stage_count;
};

/* One triggered rule, or a group of rules that are anchored or always on. */
struct hybrid_unit {
    struct hybrid_lead lead;
    uint8_t gate_reach, latch_reach; /* As in struct plan, or NO_REACH. */
    bool anchored;                   /* It is a triggered rule that starts at offset 0. */
    uint8_t method;                  /* An enum plan_method. */
    uint32_t first_rule;             /* In `rules`; the NFA says how many. */
    uint32_t first_deadline;         /* Among the words of deadlines of all units. */
    /* `hot` has two sets of states, as in struct plan, and lies in the program's `masks`. */
    struct lazy_dfa_program automaton;

    uint32_t latch, latch_index; /* The state or NFA_NONE, and its place among all latches. */
    uint32_t gap, gap_reach;     /* As in struct lead_gap, if `gap_loop` has a stage. */
    struct hybrid_lead gap_loop;
    uint32_t generation;      /* Of the program that first had its present plan. */
    struct hybrid_lead whole; /* Only if that is not 0. */
    uint64_t fingerprint;     /* Of that plan. */
};

/* Whether a wake can always rebuild a sleeping unit's state from the bytes that a stream keeps. */
static inline bool hybrid_unit_is_short(const struct hybrid_unit *unit)
{
    return unit->lead.reach <= PLAN_SHORT_REACH;
}

struct hybrid_class {
    struct graph_neighbour allowed;
    struct byte_class rows;
};

/* As struct plan_check, with the class as an index into the program's `classes`. */
struct hybrid_check {
    int32_t offset;
    uint32_t class;
};

struct hybrid_trigger {
    uint32_t unit, first_check;
    uint8_t check_count;
    bool gate;
};

struct hybrid_trigger_list {
    struct hybrid_trigger *items;
    size_t count;
};

/* A literal in a canonical form, which memcmp() can compare: the unused bytes are zero, and a
 * caseless one is in lower case. */
struct hybrid_spelling {
    uint8_t bytes[SUFFIX_MAX_LEN], len;
    bool caseless;
};

/* What all the programs of one matcher have in common. The matcher owns it and the NFAs. */
struct hybrid_common {
    struct build build; /* Without a pool. */
    const struct byte_kernels *kernels;
    struct hybrid_rule *rules;
    uint32_t rule_count, unit_count, group_count, deadline_words, latch_count;
    /* The rules that are plain strings, which are found in one pass with the triggers. */
    struct literal *plain;
    size_t plain_count, plain_bytes;
};

struct hybrid_program {
    struct hybrid_common common;
    struct hybrid_unit *units; /* The groups come first. */
    uint32_t generation;       /* How many programs came before it. */

    struct hybrid_trigger_list triggers[TRIGGER_KINDS];
    /* Finds the literals of all triggers and pushes each one's index, and also the plain strings.
     * NULL when there are none. */
    struct matcher *literals;
    struct hybrid_spelling *spellings; /* By literal. */
    /* By literal, with one more at the end: where its triggers begin in
     * triggers[TRIGGER_LITERAL]. */
    uint32_t *literal_firsts;
    struct hybrid_check *checks;
    /* Those of the class triggers' eager checks come first, then those of their other checks. */
    struct hybrid_class *classes;
    struct hybrid_stage *stages;
    uint64_t *masks;
    /* NULL, or for each of the input's last two bytes and each value: a bit for each of the
     * TRIGGER_END that it allows. */
    uint64_t *end_filter;
    /* The units that are not short and have no gate, so that each write of a stream must look at
     * them. The anchored ones come last. */
    uint32_t *watched;
    uint32_t watched_count, unanchored_watched_count;
    size_t literal_count, eager_class_count, bitmap_class_count;
    size_t bytes; /* Of the program and its tables, without `literals` and what is common. */
    atomic_size_t references;
};

static inline size_t hybrid_end_filter_words(const struct hybrid_program *program)
{
    return (program->triggers[TRIGGER_END].count + 63) / 64;
}

/* Makes the program that has `base`'s units and plans, except that plans[u] replaces the plan of
 * unit u where it is not NULL. For the first program, `base` has nothing but `common` and
 * `units`, and every triggered unit has a plan. */
RIFFLE_MUST_USE enum riffle_code hybrid_program_new(const struct hybrid_program *base,
                                                    const struct plan *const *plans,
                                                    uint32_t generation, const struct build *build,
                                                    struct hybrid_program **out,
                                                    struct riffle_error *err);

/* Accepts NULL. */
void hybrid_program_unref(struct hybrid_program *program);

/* A hash of all in a plan that decides where its rule is woken. */
uint64_t hybrid_fingerprint(const struct plan *plan);
#endif
