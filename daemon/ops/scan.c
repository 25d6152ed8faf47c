/* Bytes reach the library in one piece when they are in memory or in a file that can be mapped.
 * Any other descriptor is read a block at a time into a stream. */
#include "daemon/ops/scan.h"

#include "core/mapping/mapping.h"
#include "daemon/ops/descriptor.h"
#include "daemon/ops/early_scan.h"
#include "daemon/ops/unpacking.h"
#include "daemon/runtime/clock.h"
#include "proto/ids/inspect.h"

enum {
    BLOCK_BYTES = 1 << 20,
    SMALLEST_MAPPED_BYTES = 128 << 10,
};

/* One call's work. A scan has a `stream` of its own, which has a state only if it needs one. */
struct job {
    struct call *call;
    struct stream_entry *stream;
    struct ruleset_scan_options options;
    struct response *response;
    uint64_t time;
};

static enum riffle_code on_progress(void *argument, uint64_t done)
{
    struct call *call = ((struct stream_entry *)argument)->call;
    if (call->mapping) {
        mapping_advance(call->mapping, done);
        if (!mapping_is_intact(call->mapping))
            descriptor_refuse_shrunk(call);
    }
    return call_may_go_on(call) && !call->fault->code ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
}

struct ruleset_scan_options scan_options(const struct call *call,
                                         enum riffle_code (*progress)(void *context, uint64_t done),
                                         void *context)
{
    static const size_t no_items[1];
    const struct request *request = &call->request;
    const size_t *sizes = request->sizes ? request->sizes : no_items;
    size_t max_matches = MIN(request->max_matches, call->context->config->limits.max_matches);
    struct ruleset_scan_options options = {
        .path = request->name,
        .state = &call->generation->owner->state,
        .defines = request->defines,
        .define_count = request->define_count,
    };
    options.scan = (struct riffle_scan_options){
        .report = request->report,
        .count = request->count,
        .start = request->start,
        .max_matches = MAX(max_matches, 1),
        .sizes = request->batch ? sizes : NULL,
        .item_count = request->size_count,
        .tags = request->tags,
        .tag_count = request->tag_count,
        .pool = call->context->pool,
        .threads = (unsigned)MIN(request->threads, UINT16_MAX),
        .chunk_size = (size_t)MIN(request->chunk_size, SIZE_MAX / 2),
        .progress = progress,
        .progress_context = context,
    };
    return options;
}

static int compare_matches(const void *left, const void *right)
{
    const struct riffle_match *a = left, *b = right;
    if (a->end != b->end)
        return a->end < b->end ? -1 : 1;
    return (a->rule > b->rule) - (a->rule < b->rule);
}

void scan_sort_matches(struct riffle_result *result)
{
    size_t ordered = 1;
    while (ordered < result->match_count &&
           compare_matches(&result->matches[ordered - 1], &result->matches[ordered]) <= 0)
        ordered++;
    if (ordered < result->match_count)
        qsort(result->matches, result->match_count, sizeof *result->matches, compare_matches);
}

/* Turns the request's fields into the job's options and the stream's settings. */
static void read_options(struct job *job)
{
    struct call *call = job->call;
    const struct request *request = &call->request;
    struct stream_entry *stream = job->stream;
    stream->call = call;
    stream->shape =
        (struct response_shape){request->count, request->start, request->batch, request->metadata};
    stream->max_matches = MIN(request->max_matches, call->context->config->limits.max_matches);
    job->options = scan_options(call, on_progress, stream);
}

static bool open_state(struct job *job)
{
    struct riffle_error err;
    return ruleset_stream_open(job->call->generation->rules, &job->options, &job->stream->state,
                               &err) == RIFFLE_OK ||
           fault_from_error(job->call->fault, &err);
}

/* Scans or feeds the bytes. NULL closes the stream. */
static bool run(struct job *job, const uint8_t *bytes, size_t len, struct ruleset_result *result)
{
    struct ruleset_stream *state = job->stream->state;
    struct riffle_error err;
    enum riffle_code rc = RIFFLE_OK;
    const struct span text = {bytes, len};
    bool unpacks = unpacking_is_wanted(job->call), ok = true;
    uint64_t started = clock_now();
    if (!unpacks && len && !job->stream->begun)
        ok = unpacking_hint(job->call, &job->options, text, job->response);
    job->stream->begun |= len > 0;
    if (unpacks)
        ok = unpacking_scan_bytes(job->call, &job->options, text, job->response);
    else if (!state)
        rc = ruleset_scan(job->call->generation->rules, bytes, len, &job->options, result, &err);
    else if (bytes)
        rc = ruleset_stream_feed(
            state, job->call->request.to_client ? RULESET_TO_CLIENT : RULESET_TO_SERVER, bytes, len,
            result, &err);
    else
        rc = ruleset_stream_close(state, result, &err);
    job->time += clock_now() - started;
    job->response->bytes += len;
    return rc == RIFFLE_OK ? ok : fault_from_error(job->call->fault, &err);
}

static bool run_payload(struct job *job)
{
    struct call *call = job->call;
    if (call->early && early_scan_finish(call, job->response, &job->time)) {
        uint64_t started = clock_now();
        bool ok =
            !call->fault->code && (!unpacking_is_wanted(call) ||
                                   unpacking_finish_early_scan(call, &job->options, job->response));
        job->time += clock_now() - started;
        return ok;
    }
    return (!call->early || call_may_go_on(call)) &&
           run(job, call_bytes(call), call_len(call), &job->response->result);
}

static bool run_blocks(struct job *job, struct descriptor *descriptor, bool closes)
{
    struct call *call = job->call;
    struct fault *fault = call->fault;
    struct ruleset_result part = {0};
    /* A small block does for a pipe, and lets a file be scanned also when memory is short. */
    struct budget *budget = &call->context->budget;
    mode_t mode = descriptor->status.st_mode;
    bool large =
        (S_ISREG(mode) || S_ISBLK(mode)) && budget_used(budget) + BLOCK_BYTES < budget->limit;
    size_t size = large ? BLOCK_BYTES : BUDGET_SMALL_BYTES;
    uint8_t *block = malloc(size);
    bool ok = block || fault_nomem(fault);
    budget_hold(budget, &call->held, call->held + size);
    while (ok && !descriptor->ended) {
        size_t got;
        ok = descriptor_read(descriptor, block, size, &got);
        if (ok && (got || closes))
            ok = run(job, got ? block : NULL, got, &part) &&
                 (ruleset_result_add(&job->response->result, &part, job->stream->max_matches) ||
                  fault_nomem(fault));
    }
    scan_sort_matches(&job->response->result.found);
    ruleset_result_fini(&part);
    free(block);
    return ok;
}

static bool run_descriptor(struct job *job)
{
    struct call *call = job->call;
    struct descriptor descriptor;
    if (!descriptor_open(&descriptor, call))
        return false;
    const struct stat *status = &descriptor.status;
    bool regular = S_ISREG(status->st_mode);
    bool small = regular && status->st_size > 0 && status->st_size < SMALLEST_MAPPED_BYTES &&
                 (uint64_t)status->st_size <= call->context->config->limits.max_payload;
    if (regular && !small && status->st_size > 0 && call->context->config->map_files &&
        descriptor_is_safe_to_map(&descriptor))
        call->mapping = mapping_open(call->fd, status);
    if (call->mapping) {
        bool ok = descriptor_resume(call) && run(job, mapping_bytes(call->mapping),
                                                 (size_t)status->st_size, &job->response->result);
        bool intact = mapping_close(call->mapping);
        call->mapping = NULL;
        return intact ? ok : descriptor_refuse_shrunk(call);
    }
    if (unpacking_is_wanted(call) && !small && !job->options.scan.sizes) {
        uint64_t started = clock_now();
        bool ok = unpacking_scan_descriptor(&descriptor, &job->options, job->response);
        job->time = clock_now() - started;
        return ok;
    }
    if (small || job->options.scan.start || job->options.scan.sizes)
        return descriptor_read_all(call) && run_payload(job);
    bool closes = !job->stream->state;
    return (!closes || open_state(job)) && run_blocks(job, &descriptor, closes);
}

static bool run_request(struct job *job)
{
    return job->call->request.fd ? run_descriptor(job) : run_payload(job);
}

/* Completes the response, and counts the scan. Returns true. */
static bool finish(struct job *job)
{
    struct response *response = job->response;
    struct riffle_result *result = &response->result.found;
    uint64_t matches = result->match_count;
    for (size_t i = 0; i < result->count_count; i++)
        matches += result->counts[i].count;
    named_set_count(job->call->generation->owner, response->bytes, matches,
                    result->incomplete_count || response->inside.gap_count);
    result->truncated |= result->match_count > job->stream->max_matches;
    result->match_count = MIN(result->match_count, job->stream->max_matches);
    response->scan_us = job->time / MICROSECOND;
    response->shape = job->stream->shape;
    return true;
}

bool scan_answer(struct call *call, struct response *response)
{
    struct stream_entry stream = {0};
    struct job job = {.call = call, .stream = &stream, .response = response};
    read_options(&job);
    bool ok = run_request(&job) && finish(&job);
    ruleset_stream_free(stream.state);
    return ok;
}

static size_t bytes_of(const struct stream_entry *stream)
{
    return sizeof *stream + ruleset_stream_bytes(stream->state);
}

static bool takes_connections(const struct call *call)
{
    return ruleset_can(call->generation->rules, RULESET_INSPECT);
}

static bool read_ends(struct call *call, struct ids_flow *flow)
{
    struct riffle_error err;
    if (!call->request.flow)
        return true;
    if (!takes_connections(call))
        return fault_set(call->fault, FAULT_BAD_REQUEST, "'flow' is for a set of IDS rules");
    return inspect_read_ends(flow, call->request.flow, &err) == RIFFLE_OK ||
           fault_from_error(call->fault, &err);
}

bool scan_answer_open(struct call *call, struct response *response)
{
    struct budget *budget = &call->context->budget;
    struct fault *fault = call->fault;
    if (budget_used(budget) > budget->limit)
        return budget_refuse(budget, 0, fault);
    struct stream_entry *stream = call->stream =
        stream_table_add(call->streams, call->context, fault);
    if (!stream)
        return false;
    stream->generation = generation_ref(call->generation);
    struct job job = {.call = call, .stream = stream};
    read_options(&job);
    struct ids_flow flow = {0};
    job.options.flow = &flow;
    if (!read_ends(call, &flow) || !open_state(&job))
        return false;
    response->stream = stream->number;
    return stream_table_resize(call->streams, stream, bytes_of(stream), budget, fault);
}

bool scan_answer_feed(struct call *call, struct response *response)
{
    struct stream_entry *stream = call->stream;
    struct job job = {.call = call, .stream = stream, .response = response};
    stream->call = call;
    if (call->request.has_direction != takes_connections(call))
        return fault_set(call->fault, FAULT_BAD_REQUEST,
                         takes_connections(call)
                             ? "feed on IDS rules needs 'direction': to_server or to_client"
                             : "'direction' is for a set of IDS rules");
    return run_request(&job) &&
           stream_table_resize(call->streams, stream, bytes_of(stream), &call->context->budget,
                               call->fault) &&
           finish(&job);
}

bool scan_answer_close(struct call *call, struct response *response)
{
    struct job job = {.call = call, .stream = call->stream, .response = response};
    call->stream->call = call;
    return run(&job, NULL, 0, &response->result) && finish(&job);
}
