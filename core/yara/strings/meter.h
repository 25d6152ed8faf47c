/* Counts the work of a scan, so that no rule runs without end and the caller can cancel.
 *
 * A unit is a few nanoseconds: one step of a pattern, one operator of a condition, or a few bytes
 * that are searched or hashed. One thread uses a meter. */
#ifndef RIFFLE_YARA_METER_H
#define RIFFLE_YARA_METER_H
#include "core/base/meter.h"
#include "core/base/util.h"
#include "core/riffle.h"

enum {
    YARA_METER_INTERVAL = 1 << 18 /* The units between two calls of `progress`. */
};

struct yara_meter {
    uint64_t used, limit;
    uint64_t next_check; /* At most `limit`. Until `used` reaches it, nothing else is looked at. */
    enum riffle_code (*progress)(void *context, uint64_t done); /* May be NULL. */
    void *progress_context;
    uint64_t done;         /* What `progress` is told. */
    enum riffle_code code; /* Anything but RIFFLE_OK fails the whole scan. */
    const char *reason;    /* The limit that was last passed, as a static string. */
    struct meter *memory;  /* The daemon's, or NULL. */
    size_t charged;        /* What the scan must refund to it. */
};

/* Allows `units` more from now on. */
static inline void yara_meter_allow(struct yara_meter *meter, uint64_t units)
{
    meter->limit = meter->used + units;
    meter->next_check = MIN(meter->next_check, meter->limit);
}

/* Fails the scan for lack of memory. Returns false. */
static inline bool yara_meter_nomem(struct yara_meter *meter)
{
    meter->code = RIFFLE_ERR_NOMEM;
    meter->next_check = 0;
    return false;
}

/* Counts memory that is about to be allocated. Returns false if the request may not have it. */
static inline bool yara_meter_charge(struct yara_meter *meter, size_t bytes)
{
    bool allowed = meter_charge(meter->memory, bytes);
    meter->charged += allowed ? bytes : 0;
    return allowed;
}

/* As ARRAY_RESERVE(), for an array that grows with the input. */
#define YARA_RESERVE(meter, array, capacity, need)                                                 \
    ((need) <= (capacity) ||                                                                       \
     (yara_meter_charge(meter, MAX((need) - (capacity), (capacity) / 2) * sizeof *(array)) &&      \
      ARRAY_RESERVE(array, capacity, need)))

static inline bool yara_meter_check(struct yara_meter *meter)
{
    if (meter->used >= meter->limit) {
        meter->reason = "its loops and searches passed the limit on work";
        return false;
    }
    if (!meter->code && meter->progress)
        meter->code = meter->progress(meter->progress_context, meter->done);
    meter->next_check = meter->code ? 0 : MIN(meter->used + YARA_METER_INTERVAL, meter->limit);
    return !meter->code;
}

/* Returns false when the work must stop, and goes on doing so until more is allowed. */
static inline bool yara_spend(struct yara_meter *meter, uint64_t units)
{
    meter->used += units;
    return LIKELY(meter->used < meter->next_check) || yara_meter_check(meter);
}
#endif
