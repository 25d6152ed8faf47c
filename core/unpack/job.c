#include "core/unpack/job.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/unpack/findings.h"

#define BLOCK_BYTES ((size_t)1 << 20)
#define PROGRESS_INTERVAL (50 * MILLISECOND)

static const char *const reason_names[] = {
    [UNPACK_ENCRYPTED] = "encrypted",       [UNPACK_DAMAGED] = "damaged",
    [UNPACK_UNSUPPORTED] = "unsupported",   [UNPACK_FAILED] = "failed",
    [UNPACK_TOO_DEEP] = "too deep",         [UNPACK_TOO_LARGE] = "too large",
    [UNPACK_TOO_MANY] = "too many members", [UNPACK_TOO_SLOW] = "out of time",
};

void job_init(struct unpack_job *job, const struct ruleset *set,
              const struct unpack_options *options, struct unpack_findings *findings,
              struct riffle_error *err)
{
    const struct unpack_limits *limits = &options->limits;
    *job = (struct unpack_job){
        .set = set,
        .options = options,
        .findings = findings,
        .meter = meter_current,
        .block_bytes = options->block_bytes ? options->block_bytes : BLOCK_BYTES,
        .max_depth = limits->max_depth ? (unsigned)MIN(limits->max_depth, UNPACK_MAX_DEPTH)
                                       : UNPACK_DEFAULT_DEPTH,
        .max_members = limits->max_members ? limits->max_members : UNPACK_DEFAULT_MEMBERS,
        .began = clock_now(),
        .caller = pthread_self(),
        .err = err,
    };
}

/* Raises the stage, and returns whether this thread was the one to do so. */
static bool enter_stage(struct unpack_job *job, enum unpack_stage stage)
{
    enum unpack_stage seen = job_stage(job);
    while (seen < stage)
        if (atomic_compare_exchange_weak(&job->stage, &seen, stage))
            return true;
    return false;
}

bool job_fail(struct unpack_job *job, const struct riffle_error *err)
{
    assert(err->code != RIFFLE_OK);
    if (enter_stage(job, JOB_FAILED))
        *job->err = *err;
    return false;
}

bool job_fail_nomem(struct unpack_job *job)
{
    if (enter_stage(job, JOB_FAILED))
        error_nomem(job->err);
    return false;
}

/* ---- Gaps ---- */

static void add_gap(const struct unpack_layer *layer, enum unpack_reason reason,
                    const char *details)
{
    char text[320];
    snprintf(text, sizeof text, "%s: %s", reason_names[reason], details);
    findings_add_gap(layer, reason, text);
}

void job_gap(const struct unpack_layer *layer, enum unpack_reason reason, const char *format, ...)
{
    if (job_stage(layer->job) != JOB_RUNNING)
        return;
    char details[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(details, sizeof details, format, arguments);
    va_end(arguments);
    add_gap(layer, reason, details);
}

static void stop_at_limit(const struct unpack_layer *layer, enum unpack_reason reason,
                          uint64_t limit, const char *unit)
{
    if (!enter_stage(layer->job, reason == UNPACK_TOO_SLOW ? JOB_EXPIRED : JOB_EXHAUSTED))
        return;
    char details[128];
    snprintf(details, sizeof details, "unpacking stopped at its limit of %" PRIu64 " %s", limit,
             unit);
    add_gap(layer, reason, details);
}

/* ---- The budget ---- */

void job_add_input(struct unpack_job *job, uint64_t bytes, uint64_t ns)
{
    atomic_fetch_add_explicit(&job->input_bytes, bytes, memory_order_relaxed);
    atomic_fetch_add_explicit(&job->began, ns, memory_order_relaxed);
}

size_t job_spend_bytes(const struct unpack_layer *layer, size_t bytes)
{
    struct unpack_job *job = layer->job;
    uint64_t limit = job->options->limits.max_bytes;
    if (!limit)
        limit = UNPACK_DEFAULT_BYTES + UNPACK_BYTES_PER_INPUT_BYTE * job->input_bytes;
    uint64_t spent = atomic_fetch_add_explicit(&job->bytes, bytes, memory_order_relaxed);
    size_t granted = (size_t)MIN(bytes, limit - MIN(limit, spent));
    if (granted < bytes) {
        atomic_fetch_sub_explicit(&job->bytes, bytes - granted, memory_order_relaxed);
        stop_at_limit(layer, UNPACK_TOO_LARGE, limit, "bytes (max_bytes)");
    }
    return granted;
}

bool job_spend_member(const struct unpack_layer *layer)
{
    struct unpack_job *job = layer->job;
    if (atomic_fetch_add_explicit(&job->members, 1, memory_order_relaxed) < job->max_members)
        return true;
    atomic_fetch_sub_explicit(&job->members, 1, memory_order_relaxed);
    stop_at_limit(layer, UNPACK_TOO_MANY, job->max_members, "members (max_members)");
    return false;
}

bool job_allows_depth(const struct unpack_layer *layer, unsigned depth)
{
    if (depth <= layer->job->max_depth)
        return true;
    job_gap(layer, UNPACK_TOO_DEEP, "its contents pass the limit of %u layers (max_depth)",
            layer->job->max_depth);
    return false;
}

bool job_report_progress(struct unpack_job *job)
{
    const struct riffle_scan_options *scan = &job->options->scan.scan;
    if (scan->progress && pthread_equal(pthread_self(), job->caller)) {
        enum riffle_code code = scan->progress(scan->progress_context, job->progress);
        if (code != RIFFLE_OK && enter_stage(job, JOB_FAILED))
            error_set(job->err, code, "the scan was stopped");
    }
    return job_stage(job) != JOB_FAILED;
}

enum unpack_stage job_poll(const struct unpack_layer *layer)
{
    struct unpack_job *job = layer->job;
    const struct unpack_options *options = job->options;
    uint64_t began = job->began, now = clock_now();
    uint64_t allowed = MIN(options->limits.timeout_ms, UINT32_MAX) * MILLISECOND;
    if (!allowed)
        allowed = UNPACK_DEFAULT_MS * MILLISECOND + UNPACK_NS_PER_INPUT_BYTE * job->input_bytes;
    if (now > began + allowed)
        stop_at_limit(layer, UNPACK_TOO_SLOW, allowed / MILLISECOND, "ms (timeout)");
    else if (options->deadline && now > options->deadline && enter_stage(job, JOB_EXPIRED))
        add_gap(layer, UNPACK_TOO_SLOW, "unpacking stopped at the request's time limit");
    job_report_progress(job);
    return job_stage(job);
}

/* ---- Sharing work ---- */

struct shared_loop {
    struct unpack_job *job;
    pool_task *task;
    void *context;
    size_t count;
    atomic_size_t next;
    pthread_mutex_t lock;
    pthread_cond_t finished;
    size_t done; /* Under lock. */
};

static void await_others(struct shared_loop *loop)
{
    while (loop->done < loop->count) {
        uint64_t until = clock_now() + PROGRESS_INTERVAL;
        const struct timespec when = {(time_t)(until / SECOND), (long)(until % SECOND)};
        if (pthread_cond_clockwait(&loop->finished, &loop->lock, CLOCK_MONOTONIC, &when) == 0)
            continue;
        pthread_mutex_unlock(&loop->lock);
        job_report_progress(loop->job);
        pthread_mutex_lock(&loop->lock);
    }
}

/* Each worker takes tasks until none is left. So every task has begun by the time that the calling
 * thread waits, as the pool requires. */
static void take_tasks(void *context, size_t worker, unsigned slot)
{
    struct shared_loop *loop = context;
    size_t done = 0;
    for (size_t index; (index = atomic_fetch_add(&loop->next, 1)) < loop->count; done++)
        loop->task(loop->context, index, slot);
    pthread_mutex_lock(&loop->lock);
    loop->done += done;
    if (pthread_equal(pthread_self(), loop->job->caller))
        await_others(loop);
    else if (loop->done == loop->count)
        pthread_cond_signal(&loop->finished);
    pthread_mutex_unlock(&loop->lock);
}

unsigned job_width(const struct unpack_job *job)
{
    return pool_width(job->options->scan.scan.pool, job->options->scan.scan.threads);
}

void job_parallel(struct unpack_job *job, size_t count, pool_task *task, void *context)
{
    struct shared_loop loop = {.job = job,
                               .task = task,
                               .context = context,
                               .count = count,
                               .lock = PTHREAD_MUTEX_INITIALIZER,
                               .finished = PTHREAD_COND_INITIALIZER};
    unsigned width = job_width(job);
    pool_for(job->options->scan.scan.pool, width, MIN(count, width), take_tasks, &loop);
    pthread_cond_destroy(&loop.finished);
    pthread_mutex_destroy(&loop.lock);
}
