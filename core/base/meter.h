/* Lets the daemon count, and refuse, the working memory that one request causes deep inside a scan
 * or a parser. The daemon sets a meter for the thread that runs the request. Code whose memory
 * grows with its input charges that meter before it allocates, and takes a refusal for a lack of
 * memory. Work that spreads over a pool reads meter_current once, on the calling thread.
 *
 * What has been charged is forgotten when the request ends, so only code that frees memory and
 * goes on needs to refund it. libriffle's users have no meter, and pay one test of a pointer. */
#ifndef RIFFLE_BASE_METER_H
#define RIFFLE_BASE_METER_H
#include <stdbool.h>
#include <stddef.h>

struct meter {
    /* Any thread may call it. A refund is a negative amount, and always succeeds. */
    bool (*add)(struct meter *meter, ptrdiff_t bytes);
};

/* The meter of the request that this thread is running, or NULL. */
extern _Thread_local struct meter *meter_current;

/* False when the request may not have that much more. Both accept a NULL meter. */
static inline bool meter_charge(struct meter *meter, size_t bytes)
{
    return !meter || ((ptrdiff_t)bytes >= 0 && meter->add(meter, (ptrdiff_t)bytes));
}

static inline void meter_refund(struct meter *meter, size_t bytes)
{
    if (meter)
        meter->add(meter, -(ptrdiff_t)bytes);
}
#endif
