/* A loop asks call_estimate() of each call, and either runs it at once or hands it to a worker.
 * The answer comes from the size of the request and the recent cost of a byte on its set. */
#include "daemon/ops/call.h"

#include <inttypes.h>

#include "daemon/ops/decode.h"
#include "daemon/ops/descriptor.h"
#include "daemon/ops/early_scan.h"
#include "daemon/ops/paths.h"
#include "daemon/ops/scan.h"
#include "daemon/ops/unpacking.h"
#include "daemon/runtime/closer.h"
#include "daemon/runtime/log.h"
#include "daemon/sets/builder.h"
#include "proto/ids/inspect.h"

#define QUICK_TIME (250 * MICROSECOND)

enum {
    QUICK_PAYLOAD_BYTES = 128 << 10,
    OVERHEAD_BYTES = 256, /* What a request or an item of a batch costs, in bytes scanned. */
};

struct call *call_new(struct context *context, const struct codec_ops *codec)
{
    struct call *call = calloc(1, sizeof *call + codec->message_size);
    if (!call)
        return NULL;
    call->task.run = call_run;
    call->context = context;
    call->codec = codec;
    call->message = (struct message *)(call + 1);
    call->fault = &call->message->fault;
    call->fd = call->relay[0] = call->relay[1] = -1;
    budget_meter_init(&call->meter, &context->budget);
    return call;
}

void call_free(struct call *call, uint64_t now)
{
    if (!call)
        return;
    if (now)
        counters_add_request(&call->context->counters, call->request.op, call->fault->code,
                             now - call->received_at);
    closer_close(call->fd);
    early_scan_free(call->early);
    budget_meter_reset(&call->meter);
    budget_hold(&call->context->budget, &call->held, 0);
    generation_unref(call->generation);
    message_fini(call->codec, call->message);
    buffer_fini(&call->message->payload);
    buffer_fini(&call->message->after_payload);
    buffer_fini(&call->reply);
    free(call);
}

bool call_is_in_time(const struct call *call, uint64_t since, struct fault *fault)
{
    uint64_t now = clock_now(), limit_ms = call->context->config->limits.scan_timeout_ms;
    uint64_t asked_ms = call->request.timeout_ms;
    workers_heartbeat(now);
    if (call->cancelled)
        return fault_set(fault, FAULT_CANCELLED, "the client has gone");
    if (clock_passed(since, asked_ms, now))
        return fault_set(fault, FAULT_TIMEOUT, "the scan took over %" PRIu64 " ms (timeout_ms)",
                         asked_ms);
    if (clock_passed(since, limit_ms, now))
        return fault_set(fault, FAULT_TIMEOUT, "the scan took over %" PRIu64 " ms (scan_timeout)",
                         limit_ms);
    return true;
}

bool call_may_go_on(struct call *call)
{
    return call_is_in_time(call, call->started_at, call->fault);
}

void call_explain_nomem(const struct call *call, struct fault *fault)
{
    size_t refused = call->meter.refused;
    if (refused)
        budget_refuse(&call->context->budget, (uint64_t)refused + call->held, fault);
    fault_nomem(fault);
}

void call_blame_meter(struct call *call)
{
    assert(call->fault->code);
    if (call->meter.refused && call->fault->code != FAULT_CANCELLED) {
        call->fault->code = FAULT_NONE;
        call_explain_nomem(call, call->fault);
    }
}

static bool answer_ping(struct call *call, struct response *response)
{
    return true;
}

static bool answer_stats(struct call *call, struct response *response)
{
    response->stats = call->context->take_stats(call->context);
    return response->stats || fault_nomem(call->fault);
}

static bool answer_health(struct call *call, struct response *response)
{
    response->trouble = call->context->is_healthy(call->context) ? NULL : "stuck";
    return true;
}

static bool answer_ready(struct call *call, struct response *response)
{
    response->trouble = call->context->draining_since ? "draining" : NULL;
    return true;
}

static bool answer_scan(struct call *call, struct response *response)
{
    return call->request.path ? paths_answer(call, response) : scan_answer(call, response);
}

static bool answer_ingest(struct call *call, struct response *response)
{
    bool ok = call->ingest->take(call->ingest, call);
    call->message->last |= !ok;
    return ok;
}

static enum riffle_code on_inspection_progress(void *call, uint64_t done)
{
    return call_may_go_on(call) ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
}

static bool answer_inspect(struct call *call, struct response *response)
{
    const struct request *request = &call->request;
    struct generation *generation = call->generation;
    struct inspect_job job = {.set = ruleset_ids(generation->rules),
                              .state = generation->owner->state.ids,
                              .progress = {on_inspection_progress, call}};
    struct riffle_error err;
    if (!(response->verdict = json_object()))
        return fault_nomem(call->fault);
    if (inspect_run(&job, request->document, request->has_bytes ? call_bytes(call) : NULL,
                    call_len(call), response->verdict, &err) != RIFFLE_OK)
        return !call->fault->code && fault_from_error(call->fault, &err);
    named_set_count(generation->owner, message_bytes(call->message), job.alert_count,
                    job.incomplete_count);
    return true;
}

/* Serves load and reload, by waiting for the builder's thread. */
static bool answer_build(struct call *call, struct response *response)
{
    const struct request *request = &call->request;
    struct build_request build = {
        .reload = request->op == OP_RELOAD,
        .set = request->set,
        .fault = call->fault,
        .text = request->has_bytes ? call_bytes(call) : NULL,
        .text_len = call_len(call),
        .format = request->format,
        .add = request->add,
        .remove = request->remove,
        .settings = {.column = request->column,
                     .engine = request->engine,
                     .defines = request->defines,
                     .define_count = request->define_count,
                     .whole = request->whole,
                     .caseless = request->caseless,
                     .iupac = request->iupac,
                     .unpack = request->unpack,
                     .skip_invalid = request->skip_invalid},
        .has_engine = request->has_engine,
        .has_whole = request->has_whole,
        .has_unpack = request->has_unpack,
        .threads = (unsigned)MIN(request->threads, UINT16_MAX),
    };
    workers_blocking();
    builder_run(call->context->builder, &build);
    call->generation = build.generation;
    response->generation = build.number;
    return !call->fault->code;
}

static const struct operation {
    bool (*answer)(struct call *call, struct response *response); /* False after a fault. */
    unsigned rights;                                              /* Any one of these will do. */
    enum {
        NOTHING,
        SET,
        IDS_SET,
        ANY_SET,
        STREAM
    } needs;
    bool blocks; /* It waits for something else, and its effect stays whatever follows. */
    bool wants_bytes_in_memory;
} operations[OP_ALL_KINDS] = {
    [OP_PING] = {answer_ping, 0, NOTHING, false, false},
    [OP_STATS] = {answer_stats, RIGHT_SCAN | RIGHT_ADMIN, NOTHING, false, false},
    [OP_SCAN] = {answer_scan, RIGHT_SCAN, SET, false, false},
    [OP_OPEN] = {scan_answer_open, RIGHT_SCAN, ANY_SET, false, false},
    [OP_FEED] = {scan_answer_feed, RIGHT_SCAN, STREAM, false, false},
    [OP_CLOSE] = {scan_answer_close, RIGHT_SCAN, STREAM, false, false},
    [OP_INSPECT] = {answer_inspect, RIGHT_SCAN, IDS_SET, false, true},
    [OP_LOAD] = {answer_build, RIGHT_ADMIN, NOTHING, true, true},
    [OP_RELOAD] = {answer_build, RIGHT_ADMIN, NOTHING, true, false},
    [OP_HEALTH] = {answer_health, 0, NOTHING, false, false},
    [OP_READY] = {answer_ready, 0, NOTHING, false, false},
    [OP_METRICS] = {answer_stats, RIGHT_SCAN | RIGHT_ADMIN, NOTHING, false, false},
    [OP_INGEST] = {answer_ingest, RIGHT_SCAN, NOTHING, true, false},
};

static bool find_set(struct call *call, bool ids)
{
    struct fault *fault = call->fault;
    call->generation = registry_acquire(&call->context->registry, call->request.set, fault);
    if (!call->generation || ids == ruleset_can(call->generation->rules, RULESET_INSPECT))
        return call->generation;
    return fault_set(fault, FAULT_BAD_REQUEST, "the set '%s' holds %s rules; use %s",
                     call->generation->owner->name, ids ? "no IDS" : "IDS",
                     ids ? "scan" : "inspect");
}

static bool has_right(struct call *call, enum op op)
{
    unsigned rights = operations[op].rights;
    if (!rights || rights & call->rights)
        return true;
    return fault_set(call->fault, FAULT_FORBIDDEN,
                     "%s needs the right to %s, which [access] grants", op_name(op),
                     rights == RIGHT_ADMIN ? "administer" : "scan");
}

bool call_check_rights(struct call *call, enum op op, size_t bytes)
{
    if (call->rights || bytes <= BUDGET_TINY_BYTES)
        return has_right(call, op);
    return has_right(call, op) &&
           fault_set(call->fault, FAULT_FORBIDDEN,
                     "a request of over %zu bytes needs a right, which [access] grants",
                     BUDGET_TINY_BYTES);
}

bool call_prepare(struct call *call)
{
    struct fault *fault = call->fault;
    if (call->prepared)
        return !fault->code;
    call->prepared = true;
    request_init(&call->request);
    call->codec->parse(call->session, call->message, &call->request);
    if (!call->request.op)
        call->request.op = call->message->announced; /* So that a refusal is counted under it. */
    if (fault->code || !has_right(call, call->request.op))
        return false;
    const struct operation *operation = &operations[call->request.op];
    if (operation->needs == ANY_SET)
        return (call->generation =
                    registry_acquire(&call->context->registry, call->request.set, fault));
    if (operation->needs != STREAM)
        return operation->needs == NOTHING || find_set(call, operation->needs == IDS_SET);
    call->stream = stream_table_find(call->streams, call->request.stream, fault);
    call->generation = call->stream ? generation_ref(call->stream->generation) : NULL;
    return call->stream;
}

/* The size of the work, in bytes, or 0 when it is not of a kind that may be quick. */
static size_t weight_of(const struct call *call)
{
    const struct message *message = call->message;
    size_t len = call->early ? early_scan_remaining(call) : message->payload.len;
    if (call->request.fd || call->request.chunk_size || call->request.codings.count ||
        len > (call->early ? 2 * QUICK_PAYLOAD_BYTES : QUICK_PAYLOAD_BYTES))
        return 0;
    return message->header.len + len + (call->request.size_count + 1) * OVERHEAD_BYTES;
}

enum call_cost call_estimate(struct call *call)
{
    if (call->message->header.len > CALL_QUICK_HEADER_BYTES || call->fd >= 0)
        return CALL_LONG;
    if (!call_prepare(call))
        return call->early ? CALL_LONG : CALL_TRIVIAL;
    const struct operation *operation = &operations[call->request.op];
    if (!operation->rights)
        return CALL_TRIVIAL;
    if (!call->generation)
        return operation->blocks ? CALL_LONG : CALL_QUICK;
    uint64_t cost_ps = atomic_load_explicit(&call->generation->cost_ps, memory_order_relaxed);
    size_t weight = weight_of(call);
    bool quick = weight && weight * cost_ps / 1000 <= QUICK_TIME && !unpacking_is_needed(call);
    return quick ? CALL_QUICK : CALL_LONG;
}

/* A moving average. One sample moves it little, since a thread may just have been preempted. */
void call_learn_cost(const struct call *call, size_t bytes, uint64_t time)
{
    _Atomic uint64_t *average = &call->generation->cost_ps;
    uint64_t old = atomic_load_explicit(average, memory_order_relaxed);
    uint64_t sample = MIN(time * 1000 / bytes, 4 * old + 8);
    atomic_store_explicit(average, (7 * old + sample) / 8, memory_order_relaxed);
}

static void learn_cost(const struct call *call)
{
    bool is_typical = call->generation && !call->early && !unpacking_is_wanted(call);
    size_t weight = is_typical ? weight_of(call) : 0;
    if (weight)
        call_learn_cost(call, weight, clock_now() - call->started_at);
}

/* Runs the operation of a prepared call. False after a fault. */
static bool execute(struct call *call, struct response *response)
{
    const struct operation *operation = &operations[call->request.op];
    if (call->request.fd && operation->wants_bytes_in_memory && !descriptor_read_all(call))
        return false;
    if (call->request.codings.count && !decode_payload(call))
        return false;
    if (!operation->answer(call, response))
        return false;
    if (call->generation) {
        response->rules = call->generation->rules;
        response->generation = call->generation->number;
    }
    return true;
}

/* Writes the reply of a call that succeeded. False, with a fault, if it is too large to hold. */
static bool encode_response(struct call *call, const struct response *response)
{
    /* A set that has been loaded is live, so its reply must not turn into an error. */
    bool lasting = operations[call->request.op].blocks;
    call->reply.metered = !lasting;
    call->codec->encode(call->session, call->message, &call->request, response, &call->reply);
    if (!lasting)
        learn_cost(call);
    return !call->reply.failed || fault_nomem(call->fault);
}

static void encode_fault(struct call *call)
{
    struct message *message = call->message;
    call_blame_meter(call);
    buffer_fini(&call->reply);
    buffer_fini(&message->after_payload);
    message->echoes_payload = false;
    call->codec->encode(call->session, message, &call->request, &(struct response){0},
                        &call->reply);
    if (call->ingest && call->ingest->dropped && !message->last)
        call->ingest->dropped(call->ingest, call->fault);
    log_write(LEVEL_DEBUG, "%s failed: %s", op_name(call->request.op),
              fault_name(call->fault->code));
}

/* Whatever may take long to release is released here, and not on the loop. */
static void release(struct call *call, bool answered)
{
    struct message *message = call->message;
    /* After a failed feed the stream has a gap, and what it reported would be wrong. */
    if (call->stream && (!answered || call->request.op == OP_CLOSE))
        stream_table_remove(call->streams, call->stream, call->context);
    descriptor_release(call);
    early_scan_free(call->early);
    call->early = NULL;
    buffer_fini(&call->decoded);
    generation_unref(call->generation);
    call->generation = NULL;
    message_fini(call->codec, message);
    budget_hold(&call->context->budget, &call->held, call->reply.len + message->payload.len);
    budget_meter_reset(&call->meter);
}

void call_run(struct loop_task *task)
{
    struct call *call = call_of(task);
    struct response response = {0};
    assert(call->message->complete && !meter_current);
    call->started_at = clock_now();
    meter_current = &call->meter.meter;
    bool answered =
        call_prepare(call) && execute(call, &response) && encode_response(call, &response);
    meter_current = NULL;
    response_fini(&response);
    if (!answered)
        encode_fault(call);
    release(call, answered);
}
