/* Chooses how one rule is matched: its method and, for most rules, its triggers.
 *
 * Stepping a DFA over every byte for every rule is too slow, so most rules sleep until a cheap
 * test, a trigger, says that a match may be in progress. Every match is a path through the
 * rule's NFA from the start to the match state. If a set of edges separates those two states,
 * every match crosses one of the edges, so a trigger for each edge misses nothing. Each edge
 * gets an estimated cost as a trigger (trigger_cost.h), and a minimum cut (mincut.h) finds the
 * cheapest such set. A bad estimate costs time and never a match.
 *
 * Take the rule /e[a-z]*(quartz|jukebox)\d+/:
 *
 *   start -e-> (a-z loop) -+- q u a r t [z] ---+-> \d -> (\d loop) -> match
 *                          +- j u k e b o [x] -+
 *
 * The edge of the first `e` is a cut, but its literal "e" is everywhere, and so are the digits
 * of `\d`. The two edges in brackets are a cut too, and an input can only cross them where
 * "quartz" or "jukebox" ends. Both are rare, so they become the triggers, each with a byte check
 * that a digit follows. The states after the cut are "hot": the rule stays awake while one of
 * them is active. Before the cut a match reads only letters (its `lead`), but any number of them
 * (its `reach`). So in "1 the equartz7" the trigger fires at the `z`, the scan looks back to the
 * last byte that is no letter, and the DFA reads from the `e` after it.
 *
 * A rule that has no cheap cut is always on, and an anchored rule that soon fails needs no
 * trigger. */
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
    /* The byte checks alone, which are tested on bitmaps of a whole block. */
    TRIGGER_CLASSES,
    TRIGGER_END, /* The input ends here, or after a newline. */
    /* A literal that every match has well before its trigger, as "begin" in /begin.*quartz/. It
     * wakes nothing, but a rule that has gates ignores its triggers until one of them is seen. */
    TRIGGER_GATE,
    TRIGGER_KINDS,
};

enum {
    PLAN_MAX_CHECKS = 12,
    /* The furthest that a check looks back. A bitmap can be shifted by less than one word. */
    PLAN_MAX_CONTEXT = 63
};

/* A test of one byte near a trigger. The trigger fires only if the byte that lies `offset`
 * places after the trigger's last byte is in `bytes`. A negative offset looks back. */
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
    double cost; /* Estimated nanoseconds for each byte of input. */
    /* How many states accept a large share of the input. Each can double a group's DFA. */
    uint32_t wide_states;
    bool dense;      /* It is always on, and expected to match often. */
    bool anchored;   /* Every match starts at offset 0. */
    bool never_dies; /* It is anchored, yet may have to read any input to its end. */

    struct plan_trigger *triggers;
    size_t trigger_count;
    /* A bit for each NFA state that lies after the cut. Owned; NULL unless the rule is
     * triggered. */
    uint64_t *hot;
    /* Before it crosses the cut, a match has read at most `reach` bytes, all of them in `lead`.
     * These two bound how far a wake must look back. `reach` may be REGEX_UNBOUNDED. */
    struct byteset lead;
    uint32_t reach;
};

/* Plans the NFA of one regex. Reads the model only, so rules may be planned in parallel. Returns
 * false when out of memory. Either way the caller calls plan_fini(). */
RIFFLE_MUST_USE bool plan_rule(const struct nfa *nfa, const struct input_model *model,
                               struct plan *out);
void plan_fini(struct plan *plan);
#endif
