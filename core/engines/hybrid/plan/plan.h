/* Decides how one rule runs.
 *
 * Most rules sleep. The planner finds the cheapest set of NFA edges of which every match crosses
 * one, and gives each a trigger that fires wherever the edge can be crossed. */
#ifndef RIFFLE_HYBRID_PLAN_H
#define RIFFLE_HYBRID_PLAN_H
#include "core/engines/hybrid/plan/suffixes.h"

enum plan_method {
    METHOD_TRIGGERED, /* Sleeps until a trigger fires. */
    METHOD_ANCHORED,  /* Runs from offset 0 for as long as it can still match. */
    METHOD_ALWAYS,    /* Reads every byte. */
};

enum plan_trigger_kind {
    TRIGGER_LITERAL, /* One of some literals ends here. */
    TRIGGER_CLASSES, /* The checks alone, tested on whole blocks. */
    TRIGGER_END,     /* The input ends here, or after a newline. */
    /* Wakes nothing. If a rule has any, its triggers count only after one of these literals. */
    TRIGGER_GATE,
    TRIGGER_KINDS,
};

enum {
    PLAN_MAX_CHECKS = 12,
    PLAN_MAX_CONTEXT = 63
};

/* A trigger fires only if the byte `offset` places after the last one read is in `bytes`. */
struct plan_check {
    struct byteset bytes;
    int offset;
};

struct plan_trigger {
    enum plan_trigger_kind kind;
    struct suffixes literals;
    unsigned check_count;
    struct plan_check checks[PLAN_MAX_CHECKS]; /* The likeliest to fail comes first. */
};

struct plan {
    enum plan_method method;
    double cost;          /* Estimated nanoseconds for each byte of input. */
    uint32_t wide_states; /* Those that take much of the input, and so multiply DFA states. */
    bool dense;           /* It is always on, and expected to match often. */
    bool anchored;        /* Every match starts at offset 0. */
    bool never_dies;      /* It is anchored, yet may have to read any input to its end. */

    struct plan_trigger *triggers;
    size_t trigger_count;
    uint64_t *hot; /* A bit for each state that lies after a trigger's edge. */
    /* Before a trigger's edge, a match has read at most `reach` bytes, all of them in `lead`. */
    struct byteset lead;
    uint32_t reach;
};

/* False when out of memory. Either way the caller runs plan_fini(). */
RIFFLE_MUST_USE bool plan_rule(const struct nfa *nfa, const struct input_model *model,
                               struct plan *out);
void plan_fini(struct plan *plan);
#endif
