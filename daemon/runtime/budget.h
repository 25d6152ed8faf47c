/* The memory that clients make the daemon hold: requests, replies and streams. */
#ifndef RIFFLE_DAEMON_RUNTIME_BUDGET_H
#define RIFFLE_DAEMON_RUNTIME_BUDGET_H
#include <stdatomic.h>

#include "proto/fault.h"

/* A holder this small is never refused, so that large uploads cannot starve small requests. */
#define BUDGET_SMALL_BYTES ((size_t)64 << 10)

struct budget {
    atomic_size_t used; /* Relaxed. */
    size_t limit;
};

static inline size_t budget_used(const struct budget *budget)
{
    return atomic_load_explicit(&budget->used, memory_order_relaxed);
}

/* Changes one holder's share from *held to `bytes`. */
static inline void budget_hold(struct budget *budget, size_t *held, size_t bytes)
{
    if (bytes != *held)
        atomic_fetch_add_explicit(&budget->used, bytes - *held, memory_order_relaxed);
    *held = bytes;
}

static inline bool budget_refuse(const struct budget *budget, struct fault *fault)
{
    return fault_set(fault, FAULT_OVERLOADED,
                     "the daemon holds %zu bytes for its clients (max_buffered); try again later",
                     budget->limit);
}

/* The same as budget_hold(), but false when the holder has grown and should now let go. */
static inline bool budget_claim(struct budget *budget, size_t *held, size_t bytes,
                                struct fault *fault)
{
    bool grows = bytes > *held && bytes > BUDGET_SMALL_BYTES;
    budget_hold(budget, held, bytes);
    return !grows || budget_used(budget) <= budget->limit || budget_refuse(budget, fault);
}
#endif
