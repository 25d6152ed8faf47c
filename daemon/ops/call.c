#include "daemon/ops/call.h"

#include <inttypes.h>
#include <unistd.h>

#include "daemon/ops/descriptor.h"
#include "daemon/ops/scan.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"
#include "daemon/server.h"
#include "daemon/sets/builder.h"
#include "proto/ids/inspect.h"
#include "proto/native/reply.h"

#define QUICK_TIME (250 * MICROSECOND)

enum {
    QUICK_HEADER_BYTES = 16 << 10,
    QUICK_PAYLOAD_BYTES = 128 << 10,
    OVERHEAD_BYTES = 256, /* What a request or an item of a batch costs, in bytes scanned. */
};

struct call *call_new(struct server *server)
{
    struct call *call = malloc(sizeof *call);
    if (call)
        *call = (struct call){.task.run = call_run, .server = server, .fd = -1};
    return call;
}

void call_free(struct call *call, uint64_t now)
{
    if (!call)
        return;
    if (now)
        metrics_count_request(&call->server->metrics, call->request.op, call->frame.fault.code,
                              now - call->received_at);
    if (call->fd >= 0)
        close(call->fd);
    budget_hold(&call->server->budget, &call->held, 0);
    generation_unref(call->generation);
    request_fini(&call->request);
    frame_fini(&call->frame);
    buffer_fini(&call->reply);
    free(call);
}

bool call_may_go_on(struct call *call)
{
    uint64_t now = clock_now(), limit_ms = call->server->config->limits.scan_timeout_ms;
    uint64_t asked_ms = call->request.timeout_ms;
    workers_beat(now);
    if (call->cancelled)
        return fault_set(&call->frame.fault, FAULT_CANCELLED, "the client has gone");
    if (clock_passed(call->started_at, asked_ms, now))
        return fault_set(&call->frame.fault, FAULT_TIMEOUT,
                         "the scan took over %" PRIu64 " ms (timeout_ms)", asked_ms);
    if (clock_passed(call->started_at, limit_ms, now))
        return fault_set(&call->frame.fault, FAULT_TIMEOUT,
                         "the scan took over %" PRIu64 " ms (scan_timeout)", limit_ms);
    return true;
}

static bool answer_ping(struct call *call)
{
    return true;
}

static bool answer_stats(struct call *call)
{
    metrics_write_json(call->server, &call->reply);
    return true;
}

static bool answer_inspect(struct call *call)
{
    struct generation *generation = call->generation;
    struct ids_verdict verdict = {0};
    struct riffle_error err;
    json_t *members = json_object();
    enum riffle_code rc =
        members ? inspect_run(ruleset_ids(generation->rules), generation->owner->state.ids,
                              call->request.root, call->request.has_bytes ? call_bytes(call) : NULL,
                              call->frame.payload.len, &verdict, members, &err)
                : error_nomem(&err);
    if (rc == RIFFLE_OK) {
        reply_number(&call->reply, "generation", generation->number);
        reply_members(&call->reply, members);
        named_set_count(generation->owner, frame_bytes(&call->frame), verdict.alert_count,
                        verdict.incomplete_count);
    }
    ids_verdict_fini(&verdict);
    json_decref(members);
    return rc == RIFFLE_OK || fault_from_error(&call->frame.fault, &err);
}

static bool answer_build(struct call *call)
{
    const struct request *request = &call->request;
    struct build_request order = {
        .reload = request->op == OP_RELOAD,
        .set = request->set,
        .fault = &call->frame.fault,
        .text = request->has_bytes ? call_bytes(call) : NULL,
        .text_len = call->frame.payload.len,
        .format = request->format,
        .add = request->add,
        .remove = request->remove,
        .settings = {.engine = request->engine,
                     .whole = request->whole,
                     .caseless = request->caseless,
                     .iupac = request->iupac,
                     .skip_invalid = request->skip_invalid},
        .has_engine = request_has(request, "engine"),
        .has_whole = request_has(request, "whole"),
        .threads = (unsigned)MIN(request->threads, UINT16_MAX),
    };
    workers_rest();
    builder_run(call->server->builder, &order);
    reply_number(&call->reply, "generation", order.number);
    if (order.generation) {
        const struct ruleset *rules = order.generation->rules;
        reply_number(&call->reply, "rules", rules->count);
        reply_notices(&call->reply, "skipped", rules->skipped, rules->skipped_count);
        if (rules->warning_count)
            reply_notices(&call->reply, "warnings", rules->warnings, rules->warning_count);
    }
    generation_unref(order.generation);
    return !call->frame.fault.code;
}

static const struct operation {
    bool (*answer)(struct call *call); /* Adds the reply's members. False after a fault. */
    unsigned rights;                   /* Any one of these will do. */
    enum {
        NOTHING,
        SET,
        IDS_SET,
        STREAM
    } needs;
    bool builds, wants_bytes_in_memory;
} operations[OP_KINDS] = {
    [OP_PING] = {answer_ping, 0, NOTHING, false, false},
    [OP_STATS] = {answer_stats, RIGHT_SCAN | RIGHT_ADMIN, NOTHING, false, false},
    [OP_SCAN] = {scan_answer, RIGHT_SCAN, SET, false, false},
    [OP_OPEN] = {scan_answer_open, RIGHT_SCAN, SET, false, false},
    [OP_FEED] = {scan_answer_feed, RIGHT_SCAN, STREAM, false, false},
    [OP_CLOSE] = {scan_answer_close, RIGHT_SCAN, STREAM, false, false},
    [OP_INSPECT] = {answer_inspect, RIGHT_SCAN, IDS_SET, false, true},
    [OP_LOAD] = {answer_build, RIGHT_ADMIN, NOTHING, true, true},
    [OP_RELOAD] = {answer_build, RIGHT_ADMIN, NOTHING, true, false},
};

static bool find_set(struct call *call, bool ids)
{
    struct fault *fault = &call->frame.fault;
    call->generation = registry_acquire(&call->server->registry, call->request.set, fault);
    if (!call->generation || ids == ruleset_can(call->generation->rules, RULESET_INSPECT))
        return call->generation;
    return fault_set(fault, FAULT_BAD_REQUEST, "the set '%s' holds %s rules; use %s",
                     call->generation->owner->name, ids ? "no IDS" : "IDS",
                     ids ? "scan" : "inspect");
}

/* Parses the request, checks the right to it, and finds what it names. False after a fault. */
static bool prepare(struct call *call)
{
    struct fault *fault = &call->frame.fault;
    if (call->prepared)
        return !fault->code;
    call->prepared = true;
    if (call->parsed ? fault->code != FAULT_NONE : !request_parse(&call->request, &call->frame))
        return false;
    const struct operation *operation = &operations[call->request.op];
    if (operation->rights && !(operation->rights & call->rights))
        return fault_set(fault, FAULT_FORBIDDEN, "%s needs the right to %s, which [access] grants",
                         op_name(call->request.op),
                         operation->rights == RIGHT_ADMIN ? "administer" : "scan");
    if (operation->needs != STREAM)
        return operation->needs == NOTHING || find_set(call, operation->needs == IDS_SET);
    call->stream = streams_find(call->streams, call->request.stream, fault);
    call->generation = call->stream ? generation_ref(call->stream->generation) : NULL;
    return call->stream;
}

/* The size of the work, in bytes, or 0 when it is not of a kind that may be quick. */
static size_t weight_of(const struct call *call)
{
    const struct frame *frame = &call->frame;
    if (call->request.fd || call->request.chunk_size || frame->payload.len > QUICK_PAYLOAD_BYTES)
        return 0;
    return frame->header.len + frame->payload.len + (frame->size_count + 1) * OVERHEAD_BYTES;
}

bool call_is_quick(struct call *call)
{
    if (call->frame.header.len > QUICK_HEADER_BYTES || call->fd >= 0)
        return false;
    if (!prepare(call))
        return true;
    if (!call->generation)
        return !operations[call->request.op].builds;
    uint64_t cost_ps = atomic_load_explicit(&call->generation->cost_ps, memory_order_relaxed);
    size_t weight = weight_of(call);
    return weight && weight * cost_ps / 1000 <= QUICK_TIME;
}

/* A moving average. One sample moves it little, since a thread may just have been preempted. */
static void learn_cost(struct call *call)
{
    size_t weight = call->generation ? weight_of(call) : 0;
    if (!weight)
        return;
    _Atomic uint64_t *average = &call->generation->cost_ps;
    uint64_t old = atomic_load_explicit(average, memory_order_relaxed);
    uint64_t sample = MIN((clock_now() - call->started_at) * 1000 / weight, 4 * old + 8);
    atomic_store_explicit(average, (7 * old + sample) / 8, memory_order_relaxed);
}

static bool answer(struct call *call)
{
    const struct operation *operation = &operations[call->request.op];
    struct fault *fault = &call->frame.fault;
    if (call->request.fd && operation->wants_bytes_in_memory && !descriptor_read_all(call))
        return false;
    reply_begin(&call->reply, &call->request.id);
    if (!operation->answer(call))
        return false;
    reply_end(&call->reply);
    learn_cost(call);
    buffer_fini(&call->frame.payload);
    if (call->reply.failed)
        return fault_nomem(fault);
    return operation->builds ||
           budget_claim(&call->server->budget, &call->held, call->reply.len, fault);
}

/* Whatever may take long to release is released here, and not on the loop. */
void call_run(struct task *task)
{
    struct call *call = call_of(task);
    call->started_at = clock_now();
    bool answered = prepare(call) && answer(call);
    if (!answered) {
        buffer_fini(&call->frame.payload);
        buffer_fini(&call->reply);
        reply_fault(&call->reply, &call->request.id, &call->frame.fault);
        log_write(LEVEL_DEBUG, "%s failed: %s", op_name(call->request.op),
                  fault_name(call->frame.fault.code));
    }
    /* After a failed feed the stream has a gap, and what it reported would be wrong. */
    if (call->stream && (!answered || call->request.op == OP_CLOSE))
        streams_remove(call->streams, call->stream, call->server);
    if (call->fd >= 0)
        close(call->fd);
    call->fd = -1;
    generation_unref(call->generation);
    call->generation = NULL;
    request_fini(&call->request);
    call->request = (struct request){.op = call->request.op};
}
