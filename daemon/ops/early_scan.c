/* The loop reads into the payload, and a worker follows it with a stream:
 *
 *     payload   [ scanned | arrived | room ]
 *                 worker ->  loop ->
 *
 * The worker returns when it has caught up, so a slow client never holds a thread.
 *
 * This only ever saves time. The payload is kept, and whenever the stream's answer might differ
 * from that of one call on all of it, the answer is dropped and that call is made. That is so after
 * any error, when there are too many matches, and when a rule needed bytes that the stream had let
 * go. */
#include "daemon/ops/early_scan.h"

#include "daemon/ops/scan.h"
#include "daemon/ops/unpacking.h"

enum {
    LEAST_PAYLOAD_BYTES = 512 << 10, /* For less, the extra hand-overs cost what is gained. */
    LEAST_STEP_BYTES = 128 << 10,
};

struct early_scan {
    struct loop_task task;
    struct call *call;
    const uint8_t *bytes;
    atomic_size_t arrived; /* The loop releases it, and the worker acquires it. */

    /* The rest is the worker's while the task is out. */
    size_t scanned;
    struct ruleset_stream *stream; /* NULL once the scan has been given up. */
    struct ruleset_result total, part;
    size_t max_matches;
    uint64_t time, step_started;
};

struct call *early_scan_call(struct loop_task *task)
{
    return ((struct early_scan *)task)->call;
}

static void give_up(struct early_scan *scan)
{
    ruleset_stream_free(scan->stream);
    scan->stream = NULL;
    ruleset_result_fini(&scan->total);
    ruleset_result_fini(&scan->part);
}

/* The call's fault is the loop's for now, so this only stops. The scan afresh then reports why. */
static enum riffle_code on_progress(void *argument, uint64_t done)
{
    struct early_scan *scan = argument;
    struct fault fault = {0};
    return call_is_in_time(scan->call, scan->step_started - scan->time, &fault)
               ? RIFFLE_OK
               : RIFFLE_ERR_CANCELLED;
}

/* Feeds the payload up to `end`, or with `closes` ends the stream. */
static void step(struct early_scan *scan, size_t end, bool closes)
{
    const struct riffle_result *total = &scan->total.found;
    struct riffle_error err;
    scan->step_started = clock_now();
    enum riffle_code rc = on_progress(scan, 0);
    if (rc == RIFFLE_OK && closes)
        rc = ruleset_stream_close(scan->stream, &scan->part, &err);
    else if (rc == RIFFLE_OK)
        rc = ruleset_stream_feed(scan->stream, RULESET_TO_SERVER, scan->bytes + scan->scanned,
                                 end - scan->scanned, &scan->part, &err);
    if (rc != RIFFLE_OK || !ruleset_result_add(&scan->total, &scan->part, scan->max_matches) ||
        total->truncated || total->incomplete_count)
        give_up(scan);
    scan->scanned = end;
    scan->time += clock_now() - scan->step_started;
}

static void run(struct loop_task *task)
{
    struct early_scan *scan = (struct early_scan *)task;
    meter_current = &scan->call->meter.meter;
    while (scan->stream) {
        size_t arrived = atomic_load_explicit(&scan->arrived, memory_order_acquire);
        if (arrived == scan->scanned)
            break;
        step(scan, arrived, false);
    }
    meter_current = NULL;
    if (!scan->stream)
        budget_meter_reset(&scan->call->meter);
}

/* Whether a stream can give all that the request asks for. */
static bool suits_a_stream(const struct call *call)
{
    const struct request *request = &call->request;
    return request->op == OP_SCAN && !request->start && !request->batch &&
           !request->codings.count && !unpacking_is_wanted(call) &&
           ruleset_patterns(call->generation->rules);
}

static struct early_scan *early_scan_new(struct call *call)
{
    struct early_scan *scan = calloc(1, sizeof *scan);
    if (!scan)
        return NULL;
    scan->task.run = run;
    scan->call = call;
    call->refused = !call_prepare(call);
    if (!call->refused && suits_a_stream(call)) {
        struct riffle_error err;
        struct ruleset_scan_options options = scan_options(call, on_progress, scan);
        scan->max_matches = options.scan.max_matches;
        if (ruleset_stream_open(call->generation->rules, &options, &scan->stream, &err))
            scan->stream = NULL;
    }
    return scan;
}

struct loop_task *early_scan_next(struct call *call)
{
    const struct message *message = call->message;
    assert(message->parsable && !message->complete);
    if (message->expected < LEAST_PAYLOAD_BYTES || message->payload.len < LEAST_STEP_BYTES ||
        message->announced != OP_SCAN || message->fault.code ||
        message->header.len > CALL_QUICK_HEADER_BYTES)
        return NULL;
    struct early_scan *scan = call->early ? call->early : (call->early = early_scan_new(call));
    /* With its room used up, the payload must first be free to grow. */
    if (!scan || !scan->stream || message->payload.len - scan->scanned < LEAST_STEP_BYTES ||
        message->payload.len == message->payload.capacity)
        return NULL;
    scan->bytes = call_bytes(call);
    early_scan_arrived(call);
    return &scan->task;
}

void early_scan_arrived(struct call *call)
{
    atomic_store_explicit(&call->early->arrived, call->message->payload.len, memory_order_release);
}

bool early_scan_finish(struct call *call, struct ruleset_result *result, uint64_t *time)
{
    struct early_scan *scan = call->early;
    uint64_t before = scan->time;
    scan->bytes = call_bytes(call);
    if (scan->stream && scan->scanned < call_len(call))
        step(scan, call_len(call), false);
    if (scan->stream)
        step(scan, call_len(call), true);
    call->started_at -= before; /* The timeouts are for all of the scanning. */
    *time += scan->time;
    if (!scan->stream) {
        budget_meter_reset(&call->meter);
        return false;
    }
    *result = scan->total;
    scan->total = (struct ruleset_result){0};
    scan_sort_matches(&result->found);
    return true;
}

void early_scan_free(struct early_scan *scan)
{
    if (scan)
        give_up(scan);
    free(scan);
}
