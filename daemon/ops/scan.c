/* Bytes reach the library in one piece when they are in memory or in a file that can be mapped.
 * Any other descriptor is read a block at a time into a stream. */
#include "daemon/ops/scan.h"

#include "core/set/result.h"
#include "daemon/ops/descriptor.h"
#include "daemon/ops/mapping.h"
#include "daemon/runtime/clock.h"
#include "daemon/server.h"

enum {
    BLOCK_BYTES = 1 << 20,
    SMALLEST_MAPPED_BYTES = 128 << 10,
};

/* One call's work. For a scan, `stream` is its own, and has a state only if it needs one. */
struct job {
    struct call *call;
    struct stream *stream;
    struct riffle_scan_options options;
    const char **tags;
    struct riffle_result result;
    uint64_t bytes, time;
};

static enum riffle_code on_progress(void *context, uint64_t done)
{
    struct call *call = ((struct stream *)context)->call;
    if (call->mapping) {
        mapping_advance(call->mapping, done);
        if (!mapping_is_intact(call->mapping))
            descriptor_refuse_shrunk(call);
    }
    return call_may_go_on(call) && !call->frame.fault.code ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
}

/* Turns the request's fields into the job's options and the stream's settings. */
static bool read_options(struct job *job)
{
    static const size_t no_items[1];
    struct call *call = job->call;
    const struct request *request = &call->request;
    struct stream *stream = job->stream;
    stream->call = call;
    stream->shape = (struct reply_shape){request->count, request->start, request->sizes != NULL,
                                         request->metadata};
    stream->max_matches = MIN(request->max_matches, call->server->config->limits.max_matches);

    size_t tag_count = json_array_size(request->tags);
    if (tag_count && !(job->tags = calloc(tag_count, sizeof *job->tags)))
        return fault_nomem(&call->frame.fault);
    for (size_t i = 0; i < tag_count; i++)
        job->tags[i] = json_string_value(json_array_get(request->tags, i));
    const size_t *sizes = call->frame.sizes ? call->frame.sizes : no_items;
    job->options = (struct riffle_scan_options){
        .report = request->report,
        .count = request->count,
        .start = request->start,
        .max_matches = MAX(stream->max_matches, 1),
        .sizes = request->sizes ? sizes : NULL,
        .item_count = call->frame.size_count,
        .tags = job->tags,
        .tag_count = tag_count,
        .pool = call->server->pool,
        .threads = (unsigned)MIN(request->threads, UINT16_MAX),
        .chunk_size = (size_t)MIN(request->chunk_size, SIZE_MAX / 2),
        .progress = on_progress,
        .progress_context = stream,
    };
    return true;
}

static bool open_state(struct job *job)
{
    struct riffle_error err;
    return riffle_stream_open(ruleset_patterns(job->call->generation->rules), &job->options,
                              &job->stream->state, &err) == RIFFLE_OK ||
           fault_from_error(&job->call->frame.fault, &err);
}

/* Scans or feeds the bytes. NULL closes the stream. */
static bool run(struct job *job, const uint8_t *bytes, size_t len, struct riffle_result *result)
{
    struct riffle_stream *state = job->stream->state;
    struct riffle_error err;
    enum riffle_code rc;
    uint64_t started = clock_now();
    if (!state)
        rc = riffle_scan(ruleset_patterns(job->call->generation->rules), bytes, len, &job->options,
                         result, &err);
    else if (bytes)
        rc = riffle_stream_feed(state, bytes, len, result, &err);
    else
        rc = riffle_stream_close(state, result, &err);
    job->time += clock_now() - started;
    job->bytes += len;
    return rc == RIFFLE_OK || fault_from_error(&job->call->frame.fault, &err);
}

static bool run_payload(struct job *job)
{
    return run(job, call_bytes(job->call), job->call->frame.payload.len, &job->result);
}

static bool run_blocks(struct job *job, struct descriptor *descriptor, bool closes)
{
    struct call *call = job->call;
    struct fault *fault = &call->frame.fault;
    struct riffle_result part = {0};
    uint8_t *block = malloc(BLOCK_BYTES);
    bool ok = block || fault_nomem(fault);
    budget_hold(&call->server->budget, &call->held, call->held + BLOCK_BYTES);
    while (ok && !descriptor->ended) {
        size_t got;
        ok = descriptor_read(descriptor, block, BLOCK_BYTES, &got);
        if (ok && (got || closes))
            ok = run(job, got ? block : NULL, got, &part) &&
                 (result_add(&job->result, &part, job->stream->max_matches) || fault_nomem(fault));
    }
    riffle_result_fini(&part);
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
                 (uint64_t)status->st_size <= call->server->config->limits.max_payload;
    if (regular && !small && status->st_size > 0 && call->server->config->map_files)
        call->mapping = mapping_open(call->fd, status);
    if (call->mapping) {
        bool ok = run(job, mapping_bytes(call->mapping), (size_t)status->st_size, &job->result);
        bool intact = mapping_close(call->mapping);
        call->mapping = NULL;
        return intact ? ok : descriptor_refuse_shrunk(call);
    }
    if (small || job->options.start || job->options.sizes)
        return descriptor_read_all(call) && run_payload(job);
    bool closes = !job->stream->state;
    return (!closes || open_state(job)) && run_blocks(job, &descriptor, closes);
}

static bool run_request(struct job *job)
{
    return job->call->request.fd ? run_descriptor(job) : run_payload(job);
}

/* Writes the reply if all went well, and releases the job. */
static bool finish(struct job *job, bool ok)
{
    struct call *call = job->call;
    struct riffle_result *result = &job->result;
    if (ok) {
        uint64_t matches = result->match_count;
        for (size_t i = 0; i < result->count_count; i++)
            matches += result->counts[i].count;
        named_set_count(call->generation->owner, job->bytes, matches, result->incomplete_count);
        result->truncated |= result->match_count > job->stream->max_matches;
        result->match_count = MIN(result->match_count, job->stream->max_matches);
        reply_number(&call->reply, "generation", call->generation->number);
        reply_number(&call->reply, "bytes", job->bytes);
        reply_number(&call->reply, "scan_us", job->time / MICROSECOND);
        reply_result(&call->reply, ruleset_patterns(call->generation->rules), result,
                     job->stream->shape);
    }
    riffle_result_fini(result);
    free(job->tags);
    return ok;
}

bool scan_answer(struct call *call)
{
    struct stream stream = {0};
    struct job job = {.call = call, .stream = &stream};
    bool ok = finish(&job, read_options(&job) && run_request(&job));
    riffle_stream_free(stream.state);
    return ok;
}

static size_t bytes_of(const struct stream *stream)
{
    return sizeof *stream + riffle_stream_bytes(stream->state);
}

bool scan_answer_open(struct call *call)
{
    struct budget *budget = &call->server->budget;
    struct fault *fault = &call->frame.fault;
    if (budget_used(budget) > budget->limit)
        return budget_refuse(budget, fault);
    struct stream *stream = call->stream = streams_add(call->streams, call->server, fault);
    if (!stream)
        return false;
    stream->generation = generation_ref(call->generation);
    struct job job = {.call = call, .stream = stream};
    bool ok = read_options(&job) && open_state(&job);
    free(job.tags);
    if (ok) {
        budget_hold(budget, &stream->held, bytes_of(stream));
        reply_number(&call->reply, "generation", call->generation->number);
        reply_number(&call->reply, "stream", stream->number);
    }
    return ok;
}

bool scan_answer_feed(struct call *call)
{
    struct stream *stream = call->stream;
    struct job job = {.call = call, .stream = stream};
    stream->call = call;
    return finish(&job, run_request(&job) && budget_claim(&call->server->budget, &stream->held,
                                                          bytes_of(stream), &call->frame.fault));
}

bool scan_answer_close(struct call *call)
{
    struct job job = {.call = call, .stream = call->stream};
    call->stream->call = call;
    return finish(&job, run(&job, NULL, 0, &job.result));
}
