/* A Pike VM that finds leftmost starts for an exact tree: an NFA simulation in which every thread
 * carries the offset at which it began. Its time is linear in the input, and it can be continued
 * from one write of a stream to the next.
 *
 * A struct pikevm is immutable and may be shared. A struct pikevm_threads belongs to one input. */
#ifndef RIFFLE_NFA_PIKEVM_H
#define RIFFLE_NFA_PIKEVM_H
#include "core/matcher/matcher.h"
#include "core/regex/regex.h"

#define PIKEVM_NO_START UINT64_MAX

enum pikevm_step_kind {
    STEP_BYTE,   /* A byte of set number `other`, then `next`. */
    STEP_COUNT,  /* What counter number `other` takes, then `next`. */
    STEP_SPLIT,  /* Both `next` and `other`. */
    STEP_ASSERT, /* `next`, in the contexts `other`. */
    STEP_MATCH,
};

struct pikevm_step {
    enum pikevm_step_kind kind;
    uint32_t next, other;
};

/* A long repeat of one set of bytes, which is counted instead of unrolled. 1 <= min <= max. */
struct pikevm_counter {
    uint32_t set, min, max, next;
};

/* The program. Step 0 is the match, and step 1 the start. */
struct pikevm {
    struct pikevm_step *steps;
    struct pikevm_counter *counters;
    struct byteset *sets;
    size_t step_count, counter_count, set_count;
    struct byteset alphabet; /* No match holds any other byte. */
    struct byteset first;    /* No match that takes a byte starts with any other. */
    uint32_t max_len;        /* Of a match; may be REGEX_UNBOUNDED. */
    bool looks_ahead;        /* An assertion depends on what follows. */
};

/* Compiles the tree, which is only borrowed. False when out of memory, with nothing to free. */
RIFFLE_MUST_USE bool pikevm_build(struct pikevm *out, const struct regex *regex, uint32_t max_len);
size_t pikevm_bytes(const struct pikevm *pikevm);
void pikevm_fini(struct pikevm *pikevm);

/* The threads at one offset of one input, at first offset 0. pikevm_threads_new() returns NULL when
 * out of memory, and the program must outlive its result. */
struct pikevm_threads;
struct pikevm_threads *pikevm_threads_new(const struct pikevm *pikevm);
void pikevm_threads_reset(struct pikevm_threads *vm);
size_t pikevm_threads_bytes(const struct pikevm_threads *vm);
void pikevm_threads_free(struct pikevm_threads *vm);

/* Moves the threads on to `to`, unless they are past it. The view must hold the byte before their
 * offset, and show what follows `to` as far as the assertions care. False when out of memory. */
RIFFLE_MUST_USE bool pikevm_threads_advance(struct pikevm_threads *vm, const struct view *view,
                                            uint64_t to);

/* The leftmost start of a match that ends at the threads' offset, or PIKEVM_NO_START. */
uint64_t pikevm_threads_start(struct pikevm_threads *vm, const struct view *view);
#endif
