/* The hybrid engine as a matcher. It holds the current program, which is the one thing in a
 * compiled set that changes: learn.h replaces it when the traffic shows that it is badly planned.
 * A worker sees that by one load at the start of a call, and an input follows at its next call. */
#ifndef RIFFLE_HYBRID_MATCHER_H
#define RIFFLE_HYBRID_MATCHER_H
#include <pthread.h>

#include "core/engines/hybrid/learn.h"
#include "core/engines/hybrid/scan/scratch.h"

struct hybrid_matcher {
    struct matcher matcher;
    struct hybrid_common common;
    double set_size; /* As in struct input_model. */
    /* That of `program`. It is stored under the lock, and only tells when to take it. */
    atomic_uint generation;

    pthread_mutex_t lock;           /* Guards the rest. */
    struct hybrid_program *program; /* It holds a reference. */
    struct hybrid_worker *workers;
    uint64_t *past_work; /* By unit: the work of the workers that have been freed. */
    struct learn_budget budget;
};

/* The matcher's scratch. */
struct hybrid_worker {
    struct hybrid_scratch scratch;
    struct learner learner;
    struct hybrid_matcher *owner;
    struct hybrid_worker *next; /* Under the owner's lock. */
};

/* A matcher is const to its users, since nothing that they can see in its matches changes. */
static inline struct hybrid_matcher *hybrid_matcher_of(const struct matcher *matcher)
{
    return (struct hybrid_matcher *)matcher;
}

/* Returns a new reference to the current program. */
struct hybrid_program *hybrid_current_program(struct hybrid_matcher *self);

extern const struct matcher_ops hybrid_ops;
#endif
