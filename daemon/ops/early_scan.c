/* The loop reads into the payload, and a stream follows it in steps:
 *
 *     payload   [ scanned | arrived | room ]
 *                 stream ->  loop ->
 *
 * With fast rules the loop takes each step itself, while the bytes are in its cache and the client
 * refills the socket. With slower ones a worker does, and the loop reads on. The worker returns
 * when it has caught up, so a slow client never holds a thread.
 *
 * The reply must be that of one call on the whole payload. A stream cannot decide a confirmed rule
 * that needs bytes which it has let go. So for a set with such rules the payload is kept, and after
 * anything but a plain result it is scanned afresh. It is kept for unpacking too. Otherwise a
 * stream is exact, and a large payload's room is used again and again, since fresh pages cost more
 * than a fast scan. */
#include "daemon/ops/early_scan.h"

#include "core/set/set.h"
#include "daemon/ops/scan.h"
#include "daemon/ops/unpacking.h"

#define QUICK_STEP_TIME (400 * MICROSECOND)

enum {
    LEAST_PAYLOAD_BYTES = 256 << 10, /* Less arrives in a read or two. */
    LEAST_STEP_BYTES = 128 << 10,
    KEPT_BYTES = 2 << 20, /* A payload up to this size has all its room from the start. */
    /* A byte's cost at which one thread keeps up with a socket, so that more would gain nothing. */
    SOCKET_COST_PS = 250,
};

_Static_assert(LEAST_STEP_BYTES >= UNPACK_HINT_BYTES, "the first step has all that the hint reads");

struct early_scan {
    struct loop_task task;
    struct call *call;
    bool keeps_payload;
    const char *packed;
    const uint8_t *bytes;
    atomic_size_t arrived; /* The loop releases it, and a worker acquires it. */

    /* The rest is the task's while that is out. */
    size_t scanned;                /* Like `arrived`, an offset in the payload as it is now. */
    struct ruleset_stream *stream; /* NULL once nothing more is to be scanned early. */
    struct ruleset_result total, part;
    struct unpack_head_start head_start;
    size_t max_matches;
    bool gave_up;       /* The payload must be scanned afresh. */
    struct fault fault; /* The call's own is the loop's for now. */
    uint64_t time, step_started;
};

struct call *early_scan_call(struct loop_task *task)
{
    return ((struct early_scan *)task)->call;
}

static void stop(struct early_scan *scan)
{
    ruleset_stream_free(scan->stream);
    scan->stream = NULL;
    ruleset_result_fini(&scan->part);
}

static void give_up(struct early_scan *scan)
{
    stop(scan);
    ruleset_result_fini(&scan->total);
    unpack_head_start_fini(&scan->head_start);
    scan->gave_up = true;
    budget_meter_reset(&scan->call->meter);
}

static enum riffle_code on_progress(void *argument, uint64_t done)
{
    struct early_scan *scan = argument;
    bool in_time = call_is_in_time(scan->call, scan->step_started - scan->time, &scan->fault);
    return in_time ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
}

static bool has_too_many(const struct early_scan *scan)
{
    return scan->total.found.truncated || scan->total.found.match_count > scan->max_matches;
}

/* Feeds the payload up to `end`, or with `closes` ends the stream. A match at the end of one step
 * may come only with the next, so the stream goes on for one step after it has enough. */
static void step(struct early_scan *scan, size_t end, bool closes)
{
    bool had_enough = has_too_many(scan);
    size_t len = end - scan->scanned;
    struct riffle_error err = {0};
    scan->step_started = clock_now();
    enum riffle_code rc = on_progress(scan, 0);
    if (rc == RIFFLE_OK && closes)
        rc = ruleset_stream_close(scan->stream, &scan->part, &err);
    else if (rc == RIFFLE_OK)
        rc = ruleset_stream_feed(scan->stream, RULESET_TO_SERVER, scan->bytes + scan->scanned, len,
                                 &scan->part, &err);
    if (rc != RIFFLE_OK)
        fault_from_error(&scan->fault, &err);
    else if (!ruleset_result_add(&scan->total, &scan->part, SIZE_MAX))
        fault_nomem(&scan->fault);

    if (scan->keeps_payload &&
        (scan->fault.code || has_too_many(scan) || scan->total.found.incomplete_count))
        give_up(scan);
    else if (scan->fault.code || had_enough || closes)
        stop(scan);
    if (scan->stream && unpacking_is_wanted(scan->call))
        unpack_head_start_advance(&scan->head_start, scan->bytes, end);
    uint64_t time = clock_now() - scan->step_started;
    if (len >= LEAST_STEP_BYTES)
        call_learn_cost(scan->call, len, time);
    scan->scanned = end;
    scan->time += time;
}

static void run(struct loop_task *task)
{
    struct early_scan *scan = (struct early_scan *)task;
    meter_current = &scan->call->meter.meter;
    size_t arrived = atomic_load_explicit(&scan->arrived, memory_order_acquire);
    do {
        step(scan, arrived, false);
        arrived = atomic_load_explicit(&scan->arrived, memory_order_acquire);
    } while (scan->stream && arrived - scan->scanned >= LEAST_STEP_BYTES);
    meter_current = NULL;
}

static uint64_t cost_of(const struct call *call)
{
    return atomic_load_explicit(&call->generation->cost_ps, memory_order_relaxed);
}

/* Whether a stream can give all that the request asks for. */
static bool suits_a_stream(const struct call *call)
{
    const struct request *request = &call->request;
    return request->op == OP_SCAN && !request->start && !request->batch &&
           !request->codings.count && !request->excerpts &&
           ruleset_patterns(call->generation->rules);
}

static struct early_scan *early_scan_new(struct call *call)
{
    struct early_scan *scan = calloc(1, sizeof *scan);
    if (!scan)
        return NULL;
    scan->task.run = run;
    scan->call = call;
    scan->keeps_payload = scan->gave_up = true;
    call->refused = !call_prepare(call);
    if (call->refused || !suits_a_stream(call))
        return scan;
    const struct ruleset *rules = call->generation->rules;
    struct ruleset_scan_options options = scan_options(call, on_progress, scan);
    struct riffle_error err;
    /* With such rules receiving is the larger part of the work, so a CPU is left for it. */
    unsigned workers = riffle_pool_workers(call->context->pool);
    if (!options.scan.threads && workers > 1 && cost_of(call) <= SOCKET_COST_PS)
        options.scan.threads = workers - 1;
    if (ruleset_stream_open(rules, &options, &scan->stream, &err) != RIFFLE_OK) {
        scan->stream = NULL;
        return scan;
    }
    scan->gave_up = false;
    scan->keeps_payload = call->message->expected <= KEPT_BYTES || unpacking_is_wanted(call) ||
                          set_has_confirmed_rules(ruleset_patterns(rules));
    scan->max_matches = options.scan.max_matches;
    if (!unpacking_is_wanted(call))
        scan->packed = unpack_hint(call_bytes(call), call_len(call));
    return scan;
}

/* Whether the loop would be done with the bytes soon, and sooner than the pool. */
static bool is_quick(const struct call *call, size_t len)
{
    uint64_t cost_ps = cost_of(call);
    bool one_thread = call->request.threads == 1 || riffle_pool_workers(call->context->pool) == 1;
    return len * cost_ps / 1000 <= QUICK_STEP_TIME && !call->request.chunk_size &&
           (one_thread || cost_ps <= SOCKET_COST_PS);
}

void early_scan_reuse_room(struct call *call)
{
    struct early_scan *scan = call->early;
    struct buffer *payload = &call->message->payload;
    size_t waiting = scan->stream ? payload->len - scan->scanned : 0;
    if (scan->keeps_payload || waiting >= LEAST_STEP_BYTES)
        return;
    memmove(payload->data, payload->data + payload->len - waiting, waiting);
    payload->len = waiting;
    scan->scanned = 0;
    budget_hold(&call->context->budget, &call->held, message_bytes(call->message));
}

struct loop_task *early_scan_next(struct call *call, bool has_time, bool *quick)
{
    struct message *message = call->message;
    struct buffer *payload = &message->payload;
    assert(message->parsable && !message->complete);
    if (message->expected < LEAST_PAYLOAD_BYTES || payload->len < LEAST_STEP_BYTES ||
        message->announced != OP_SCAN || message->fault.code ||
        message->header.len > CALL_QUICK_HEADER_BYTES)
        return NULL;
    struct early_scan *scan = call->early ? call->early : (call->early = early_scan_new(call));
    if (!scan || scan->gave_up)
        return NULL;
    early_scan_reuse_room(call);
    size_t waiting = scan->stream ? payload->len - scan->scanned : 0;
    /* A payload that is kept and has used up its room must first be free to grow. */
    if (waiting < LEAST_STEP_BYTES || (scan->keeps_payload && payload->len == payload->capacity))
        return NULL;
    scan->bytes = call_bytes(call);
    early_scan_arrived(call);
    *quick = has_time && is_quick(call, waiting);
    return &scan->task;
}

void early_scan_arrived(struct call *call)
{
    atomic_store_explicit(&call->early->arrived, call->message->payload.len, memory_order_release);
}

size_t early_scan_remaining(const struct call *call)
{
    return call_len(call) - (call->early->gave_up ? 0 : call->early->scanned);
}

bool early_scan_finish(struct call *call, struct response *response, uint64_t *time)
{
    struct early_scan *scan = call->early;
    call->started_at -= scan->time; /* The timeouts are for all of the scanning. */
    scan->bytes = call_bytes(call);
    if (scan->stream && scan->scanned < call_len(call))
        step(scan, call_len(call), false);
    if (scan->stream)
        step(scan, call_len(call), true);
    *time += scan->time;
    if (scan->gave_up)
        return false;
    if (scan->fault.code)
        *call->fault = scan->fault;
    response->result = scan->total;
    response->bytes = call->message->expected;
    response->packed = scan->packed;
    scan->total = (struct ruleset_result){0};
    scan_sort_matches(&response->result.found);
    return true;
}

struct unpack_head_start *early_scan_head_start(struct call *call)
{
    return &call->early->head_start;
}

void early_scan_free(struct early_scan *scan)
{
    if (!scan)
        return;
    stop(scan);
    ruleset_result_fini(&scan->total);
    unpack_head_start_fini(&scan->head_start);
    free(scan);
}
