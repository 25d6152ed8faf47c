/* The memory that clients make the daemon hold, counted against max_buffered: requests, the working
 * memory of running ones, replies and streams. Each of those is a holder, which keeps its own
 * share.
 *
 * Large uploads must not starve small requests, so the limit has three steps:
 *
 *     a holder of over 64 KiB     is refused once the total passes the limit
 *     one of 4 KiB to 64 KiB      once it passes the limit and the reserve
 *     a smaller one               never; max_connections bounds those */
#ifndef RIFFLE_DAEMON_RUNTIME_BUDGET_H
#define RIFFLE_DAEMON_RUNTIME_BUDGET_H
#include <stdatomic.h>

#include "core/base/meter.h"
#include "proto/fault.h"

#define BUDGET_SMALL_BYTES ((size_t)64 << 10)
#define BUDGET_TINY_BYTES ((size_t)4 << 10)
#define BUDGET_RESERVE_BYTES ((size_t)16 << 20)

struct budget {
    atomic_size_t used; /* Relaxed. */
    size_t limit;
};

static inline size_t budget_used(const struct budget *budget)
{
    return atomic_load_explicit(&budget->used, memory_order_relaxed);
}

/* The size up to which a holder is not refused now, whatever the limit says. */
static inline size_t budget_allowance(const struct budget *budget)
{
    size_t used = budget_used(budget);
    bool spent = used > budget->limit && used - budget->limit > BUDGET_RESERVE_BYTES;
    return spent ? BUDGET_TINY_BYTES : BUDGET_SMALL_BYTES;
}

/* Whether a holder of this size would be served if it were the only one. */
static inline bool budget_could_fit(const struct budget *budget, uint64_t bytes)
{
    return bytes <= budget->limit || bytes <= BUDGET_SMALL_BYTES;
}

/* Changes one holder's share from *held to `bytes`. */
static inline void budget_hold(struct budget *budget, size_t *held, size_t bytes)
{
    if (bytes != *held)
        atomic_fetch_add_explicit(&budget->used, bytes - *held, memory_order_relaxed);
    *held = bytes;
}

/* Sets the fault of a request that needs `bytes` in all: too_large if it could never fit, and
 * otherwise overloaded. Returns false. */
bool budget_refuse(const struct budget *budget, uint64_t bytes, struct fault *fault);

/* The same as budget_hold(), but false when the holder has grown and should now let go. */
static inline bool budget_claim(struct budget *budget, size_t *held, size_t bytes,
                                struct fault *fault)
{
    bool grows = bytes > *held && bytes > BUDGET_TINY_BYTES;
    budget_hold(budget, held, bytes);
    return !grows || budget_used(budget) <= budget->limit || bytes <= budget_allowance(budget) ||
           budget_refuse(budget, bytes, fault);
}

/* The holder for a request's working memory, which the threads of a scan charge as a meter. */
struct budget_meter {
    struct meter meter;
    struct budget *budget;
    _Atomic ptrdiff_t bytes; /* Relaxed. Below 0 when more was refunded than charged. */
    atomic_size_t refused;   /* Relaxed. The most that `bytes` was kept from becoming, or 0. */
};

void budget_meter_init(struct budget_meter *meter, struct budget *budget);

static inline size_t budget_meter_bytes(const struct budget_meter *meter)
{
    ptrdiff_t bytes = atomic_load_explicit(&meter->bytes, memory_order_relaxed);
    return bytes > 0 ? (size_t)bytes : 0;
}

/* Gives back all that was charged, and forgets a refusal. No other thread may be charging it. */
void budget_meter_reset(struct budget_meter *meter);

/* Has jansson charge the calling thread's meter, though it is never refused. A charge of no bytes
 * fails once any has been, which is how a parser finds out. Call it before jansson is first used.
 */
void budget_meter_json(void);
#endif
