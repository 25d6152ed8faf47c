/* Leftmost starts for an exact tree: an automaton whose every thread carries the offset at which it
 * began. Time is linear in the input, and a run can be continued through a stream. */
#ifndef RIFFLE_NFA_PIKEVM_H
#define RIFFLE_NFA_PIKEVM_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

#define PIKEVM_NO_START UINT64_MAX

enum step_kind {
    STEP_BYTE,   /* A byte of set number `other`, then `next`. */
    STEP_COUNT,  /* What counter number `other` takes, then `next`. */
    STEP_SPLIT,  /* Both `next` and `other`. */
    STEP_ASSERT, /* `next`, in the contexts `other`. */
    STEP_MATCH,
};

struct step {
    enum step_kind kind;
    uint32_t next, other;
};

/* A long repeat of one set, with 1 <= min <= max. */
struct counter {
    uint32_t set, min, max, next;
};

/* Step 0 is the match, and step 1 the start. */
struct pikevm {
    struct step *steps;
    struct counter *counters;
    struct byteset *sets;
    size_t step_count, counter_count, set_count;
    struct byteset alphabet; /* No match holds any other byte. */
    struct byteset first;    /* No match that takes a byte starts with any other. */
    uint32_t max_len;
    bool looks_ahead; /* An assertion depends on what follows. */
};

RIFFLE_MUST_USE bool pikevm_build(struct pikevm *out, const struct regex *regex, uint32_t max_len);
size_t pikevm_bytes(const struct pikevm *pikevm);
void pikevm_fini(struct pikevm *pikevm);

/* The threads at one offset of one input. NULL when out of memory. */
struct pikevm_threads;
struct pikevm_threads *pikevm_threads_new(const struct pikevm *pikevm);
void pikevm_threads_reset(struct pikevm_threads *run);
size_t pikevm_threads_bytes(const struct pikevm_threads *run);
void pikevm_threads_free(struct pikevm_threads *run);

/* Moves on to `to`, unless it is past that. The view holds the byte before the run's offset, and
 * shows what follows `to` as far as the assertions care. False when out of memory. */
RIFFLE_MUST_USE bool pikevm_threads_advance(struct pikevm_threads *run, const struct view *view,
                                            uint64_t to);

/* The leftmost start of a match that ends at the run's offset. */
uint64_t pikevm_threads_start(struct pikevm_threads *run, const struct view *view);
#endif
