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
 * them is active. Before the cut a match reads only letters, but any number of them (its lead;
 * see lead.h). So in "1 the equartz7" the trigger fires at the `z`, the scan looks back to the
 * last byte that is no letter, and the DFA reads from the `e` after it.
 *
 * A second cut before the first can serve as a gate, as "begin" does in /begin.*quartz/. A gate
 * wakes nothing, but the rule ignores its triggers until it has been seen. It also tells a stream
 * which rules may have a match in progress that began before the few bytes that it keeps.
 *
 * A rule that has no cheap cut is always on, and an anchored rule that soon fails needs no
 * trigger. */
#ifndef RIFFLE_HYBRID_PLAN_H
#define RIFFLE_HYBRID_PLAN_H
#include "core/engines/hybrid/plan/lead.h"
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
    TRIGGER_END,   /* The input ends here, or after a newline. */
    TRIGGER_START, /* The input starts here. Its checks count from offset -1. */
    TRIGGER_KINDS,
};

enum {
    PLAN_MAX_CHECKS = 12,
    /* So many of a class trigger's checks are made everywhere, and the others where those pass. */
    PLAN_EAGER_CHECKS = 4,
    /* The furthest that a check looks back. A bitmap can be shifted by less than one word. */
    PLAN_MAX_CONTEXT = 63,
    /* The longest lead that can always be read again from the bytes that a stream keeps. */
    PLAN_SHORT_REACH = 62
};

/* A test of one byte near a trigger. The trigger fires only if the byte that lies `offset`
 * places after the trigger's last byte is allowed. A negative offset looks back. */
struct plan_check {
    struct graph_neighbour allowed;
    int offset;
};

struct plan_trigger {
    enum plan_trigger_kind kind;
    bool gate;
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
    bool long_lived; /* It is anchored, and expected to read more than a few bytes. */
    bool never_dies; /* It is anchored, yet may have to read any input to its end. */

    struct plan_trigger *triggers;
    size_t trigger_count;
    /* Two sets of a bit for each NFA state: those that lie after the cut, and then those that lie
     * after the gate. Owned; NULL unless the rule is triggered. */
    uint64_t *hot;
    /* What a match reads before it crosses the cut. */
    struct lead lead;
    /* What a whole match reads. Only a plan that replaces another has it. */
    struct lead whole;
    struct lead_gap gap;
    bool gated;
    uint32_t gate_reach; /* The most bytes before the gate, which is at most PLAN_SHORT_REACH. */
    uint32_t latch;      /* See graph_latch(). */
    /* The most bytes from the latch to the cut. It is REGEX_UNBOUNDED, and the latch is not used,
     * if there is none before the cut or that is over PLAN_SHORT_REACH. */
    uint32_t latch_reach;
};

/* Plans the NFA of one regex. Reads the model only, so rules may be planned in parallel. With a
 * model that has a sample, it only looks for triggers, and gives METHOD_ALWAYS if there are none.
 * `near_misses` is what input that nearly matches may cost beyond what the model shows, and draws
 * the triggers towards the rule's end. Returns false when out of memory. Either way the caller
 * calls plan_fini(). */
RIFFLE_MUST_USE bool plan_rule(const struct nfa *nfa, const struct input_model *model,
                               double near_misses, struct plan *out);
void plan_fini(struct plan *plan);
#endif
