/* One call of unpack_scan(): its budget, and the ways in which it can end early. All threads that
 * work for the call share this. */
#ifndef RIFFLE_UNPACK_JOB_H
#define RIFFLE_UNPACK_JOB_H
#include <pthread.h>
#include <stdatomic.h>

#include "core/base/meter.h"
#include "core/base/pool.h"
#include "core/unpack/unpack.h"

/* How far the job has been stopped. It only ever rises. */
enum unpack_stage {
    JOB_RUNNING,
    JOB_EXHAUSTED, /* Bytes or members ran out. What has been read is still scanned. */
    JOB_EXPIRED,   /* Time ran out. Only the input itself is still scanned. */
    JOB_FAILED,    /* The call fails. */
};

struct unpack_job {
    const struct ruleset *set;
    const struct unpack_options *options;
    struct unpack_findings *findings;
    struct meter *meter; /* The calling thread's, or NULL. */
    size_t block_bytes;  /* The window of a layer that is streamed. */
    unsigned max_depth;
    uint64_t max_members;

    /* These are relaxed, since each is only compared with a limit. */
    _Atomic uint64_t bytes, members;
    _Atomic uint64_t input_bytes; /* Of the input itself, as far as they are known. */
    _Atomic uint64_t began;       /* It moves on by the time that the input itself takes. */
    _Atomic enum unpack_stage stage;
    atomic_uint archives; /* That helpers are reading now. */

    pthread_t caller;
    uint64_t progress;        /* What the progress function was last told. The caller's alone. */
    struct riffle_error *err; /* Written once, by the thread that sets JOB_FAILED. */
};

/* A layer that is being worked on. It lives on a stack or in a batch of members. */
struct unpack_layer {
    struct unpack_job *job;
    const struct unpack_layer *parent; /* NULL for the input itself. */
    const char *name;
    uint64_t number;
    unsigned depth;
};

static inline struct unpack_layer layer_inside(const struct unpack_layer *parent, const char *name,
                                               uint64_t number)
{
    return (struct unpack_layer){parent->job, parent, name, number, parent->depth + 1};
}

void job_init(struct unpack_job *job, const struct ruleset *set,
              const struct unpack_options *options, struct unpack_findings *findings,
              struct riffle_error *err);

static inline enum unpack_stage job_stage(const struct unpack_job *job)
{
    return atomic_load_explicit(&job->stage, memory_order_relaxed);
}

/* Make the call fail, unless it has failed already. They return false. */
bool job_fail(struct unpack_job *job, const struct riffle_error *err);
bool job_fail_nomem(struct unpack_job *job);

/* Notes that `bytes` more of the input itself are known, and that they took `ns` to read or scan,
 * which does not count against the budget. */
void job_add_input(struct unpack_job *job, uint64_t bytes, uint64_t ns);

/* Checks the clock, and on the calling thread asks the progress function. Call it between steps of
 * work on the layer, which a gap then names. Returns the stage. */
enum unpack_stage job_poll(const struct unpack_layer *layer);

/* Calls the progress function, if this is the calling thread. False once the call has failed. */
bool job_report_progress(struct unpack_job *job);

/* Spend from the budget, and leave a gap for the layer if it runs out. The first returns how many
 * of the bytes fit. */
size_t job_spend_bytes(const struct unpack_layer *layer, size_t bytes);
bool job_spend_member(const struct unpack_layer *layer);

/* Whether a layer at `depth` is allowed. If not, leaves a gap for `layer`. */
bool job_allows_depth(const struct unpack_layer *layer, unsigned depth);

/* Leaves a gap whose text is the reason's name and then the details. Once a limit has stopped the
 * job, its gap stands for all that follows, and this does nothing. */
void job_gap(const struct unpack_layer *layer, enum unpack_reason reason, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* pool_for() on the job's workers. The calling thread keeps reporting progress while it waits for
 * the others. */
void job_parallel(struct unpack_job *job, size_t count, pool_task *task, void *context);
unsigned job_width(const struct unpack_job *job);

/* A search of the text on the job's workers. */
static inline struct base64_search job_search(const struct unpack_job *job, struct span text)
{
    const struct riffle_scan_options *scan = &job->options->scan.scan;
    return (struct base64_search){.text = text, .pool = scan->pool, .threads = scan->threads};
}
#endif
