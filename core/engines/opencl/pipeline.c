/* Scans on the device. The text is sent in blocks of start positions. Three blocks are under way
 * at once, each on a queue of its own, so that one is copied while the next is walked and the
 * CPU finishes the third.
 *
 * Nothing is pushed for a block until all of its events have been read back and checked. A block
 * that floods, or on which the device fails, can therefore be given to Aho-Corasick as a whole
 * without a match being lost or pushed twice. */
#include "core/engines/opencl/pipeline.h"

#include "core/engines/opencl/errors.h"

enum {
    STAGES = 3,
    GROUPS_PER_UNIT = 8,    /* Work-groups that keep one compute unit busy. */
    MAX_ROUNDS = 64,        /* Positions for each work-item. */
    TOP_BYTES = 16 << 10,   /* Of local memory, for the first rows. */
    KERNEL_LOCAL = 4 << 10, /* The local memory that the kernel needs besides. */
    FIRST_CAPACITY = 1024,  /* Events that a result buffer holds at first. */
    COLD_STEPS = 8,         /* The CPU's budget for each start. */
};

/* The walks of one block through one automaton. */
struct walk_pass {
    struct opencl_kernel kernel;
    cl_mem events, count;
    cl_uint capacity;
};

/* What one block that is under way holds on the device. */
struct pipeline_stage {
    struct opencl_queue queue;
    cl_mem text;
    size_t text_capacity;
    struct walk_pass passes[2];
    size_t start;   /* Where the block is in the text. */
    cl_uint starts; /* The positions that walks start from. */
    cl_uint len;    /* The bytes that those walks may read. */
};

struct opencl_pipeline {
    const struct opencl_device *device;
    struct pipeline_stage stages[STAGES];
    struct aho_event *events;
    size_t event_capacity;
};

/* Waits for the device, which may still be reading the caller's text. */
static void stage_fini(struct pipeline_stage *stage, const struct opencl_device *device)
{
    opencl_queue_fini(&stage->queue);
    for (size_t i = 0; i < ARRAY_LEN(stage->passes); i++) {
        opencl_kernel_fini(&stage->passes[i].kernel, device);
        opencl_buffer_free(device, stage->passes[i].events);
        opencl_buffer_free(device, stage->passes[i].count);
    }
    opencl_buffer_free(device, stage->text);
    *stage = (struct pipeline_stage){0};
}

struct opencl_pipeline *opencl_pipeline_new(const struct opencl_device *device)
{
    struct opencl_pipeline *pipeline = calloc(1, sizeof *pipeline);
    if (pipeline)
        pipeline->device = device;
    return pipeline;
}

void opencl_pipeline_free(struct opencl_pipeline *pipeline)
{
    if (!pipeline)
        return;
    for (size_t i = 0; i < STAGES; i++)
        stage_fini(&pipeline->stages[i], pipeline->device);
    free(pipeline->events);
    free(pipeline);
}

size_t opencl_pipeline_bytes(const struct opencl_pipeline *pipeline)
{
    size_t bytes = sizeof *pipeline + pipeline->event_capacity * sizeof *pipeline->events;
    for (const struct pipeline_stage *stage = pipeline->stages; stage < pipeline->stages + STAGES;
         stage++)
        bytes += stage->text_capacity +
                 sizeof(struct aho_event) * (stage->passes[0].capacity + stage->passes[1].capacity);
    return bytes;
}

/* With more events than this, a linear scan is cheaper than fetching and finishing them. */
static cl_uint flood_limit(const struct pipeline_stage *stage)
{
    return stage->starts / 8 + 64;
}

static void reserve_events(struct pipeline_stage *stage, struct walk_pass *pass, cl_uint capacity)
{
    opencl_buffer_free(stage->queue.device, pass->events);
    pass->events = opencl_buffer_new(&stage->queue, capacity * sizeof(struct aho_event), NULL);
    pass->capacity = capacity;
}

/* Starts the walks of the stage's block through one table, without waiting. */
static void launch(struct pipeline_stage *stage, struct walk_pass *pass,
                   const struct opencl_table *table)
{
    static const cl_uint zero = 0;
    struct opencl_queue *queue = &stage->queue;
    if (!pass->count) {
        opencl_kernel_init(&pass->kernel, queue, "walk");
        pass->count = opencl_buffer_new(queue, sizeof zero, NULL);
        reserve_events(stage, pass, FIRST_CAPACITY);
    }
    size_t top_bytes = MIN((uint64_t)TOP_BYTES, queue->device->info.local_bytes - KERNEL_LOCAL);
    cl_uint top_rows = MIN(aho_rows_within(table->aho, top_bytes), table->rows);
    /* A work-item takes further positions only when the device has groups enough to stay busy. */
    size_t busy = pass->kernel.group * GROUPS_PER_UNIT * MAX(queue->device->info.compute_units, 1U);
    size_t rounds = MIN(stage->starts / busy + 1, (size_t)MAX_ROUNDS);
    cl_uint span = (cl_uint)(pass->kernel.group * rounds), flood = flood_limit(stage);
    const struct opencl_argument arguments[] = {
        OPENCL_ARGUMENT(stage->text),
        OPENCL_ARGUMENT(stage->len),
        OPENCL_ARGUMENT(stage->starts),
        OPENCL_ARGUMENT(span),
        OPENCL_ARGUMENT(table->letter_of),
        OPENCL_ARGUMENT(table->entries),
        OPENCL_ARGUMENT(table->rows),
        OPENCL_ARGUMENT(table->aho->letters),
        {top_rows * aho_row_bytes(table->aho), NULL},
        OPENCL_ARGUMENT(top_rows),
        OPENCL_ARGUMENT(pass->events),
        OPENCL_ARGUMENT(pass->capacity),
        OPENCL_ARGUMENT(pass->count),
        OPENCL_ARGUMENT(flood),
    };
    opencl_write(queue, pass->count, &zero, sizeof zero);
    opencl_launch(queue, &pass->kernel, (stage->starts + rounds - 1) / rounds, arguments,
                  ARRAY_LEN(arguments));
}

/* Copies a block to the device and starts its walks, without waiting. */
static void submit(struct pipeline_stage *stage, const struct opencl_engine *engine,
                   const struct aho_text *text, size_t start, size_t starts)
{
    assert(starts >= 1 && starts <= engine->options.block_bytes);
    assert(start + starts <= text->len);
    size_t depth = MAX(engine->tables[0].depth, engine->tables[1].depth);
    stage->start = start;
    stage->starts = (cl_uint)starts;
    stage->len = (cl_uint)MIN(starts + depth - 1, text->len - start);
    if (!stage->queue.handle)
        opencl_queue_init(&stage->queue, engine->device);
    if (stage->len > stage->text_capacity) {
        stage->text_capacity = MIN((size_t)stage->len * 2, engine->options.block_bytes + depth);
        opencl_buffer_free(engine->device, stage->text);
        stage->text = opencl_buffer_new(&stage->queue, stage->text_capacity, NULL);
    }
    opencl_write(&stage->queue, stage->text, text->bytes + start, stage->len);
    for (size_t i = 0; i < engine->dictionary.count; i++)
        launch(stage, &stage->passes[i], &engine->tables[i]);
}

/* Waits for the walks and returns the number of their events, which may be more than the buffer
 * holds. */
static cl_uint await_count(struct pipeline_stage *stage, struct walk_pass *pass)
{
    cl_uint count = 0;
    opencl_await(&stage->queue, &pass->kernel);
    opencl_read(&stage->queue, pass->count, 0, &count, sizeof count);
    return stage->queue.failed ? 0 : count;
}

/* Counts the walks that go on. An event outside the block or the trie is the device's fault. */
static size_t count_survivors(struct pipeline_stage *stage, const struct opencl_table *table,
                              const struct aho_event *events, size_t count)
{
    size_t survivors = 0;
    for (size_t i = 0; i < count && !stage->queue.failed; i++) {
        if (events[i].end > stage->len || events[i].state >= table->aho->states)
            opencl_check(&stage->queue, CL_INVALID_VALUE, "checking the device's results");
        survivors += events[i].state >= table->rows;
    }
    return survivors;
}

/* Fetches one automaton's events, launching again if they did not fit, and pushes their matches.
 * Returns false, with nothing pushed, after a flood or a failure. */
static bool finish_pass(struct opencl_pipeline *pipeline, struct pipeline_stage *stage, size_t part,
                        const struct opencl_engine *engine, const struct aho_text *text)
{
    const struct opencl_table *table = &engine->tables[part];
    struct walk_pass *pass = &stage->passes[part];
    cl_uint count = await_count(stage, pass);
    if (count > pass->capacity && count <= flood_limit(stage)) {
        engine->counts->retries++;
        reserve_events(stage, pass, MIN(2 * count, flood_limit(stage)));
        launch(stage, pass, table);
        count = await_count(stage, pass);
    }
    if (count > MIN(pass->capacity, flood_limit(stage)) ||
        !ARRAY_RESERVE(pipeline->events, pipeline->event_capacity, count))
        return false;
    opencl_read(&stage->queue, pass->events, 0, pipeline->events, count * sizeof(struct aho_event));
    size_t survivors = count_survivors(stage, table, pipeline->events, count);
    if (stage->queue.failed || !aho_finish(table->aho, text, stage->start, pipeline->events, count,
                                           table->rows, (size_t)stage->starts * COLD_STEPS))
        return false;
    engine->counts->device_starts += stage->starts;
    engine->counts->survivors += survivors;
    return true;
}

static void scan_on_cpu(const struct opencl_engine *engine, size_t part,
                        const struct aho_text *text, size_t start, size_t stop)
{
    engine->counts->linear_starts += stop - start;
    aho_scan_ac(&engine->dictionary.parts[part], text, start, stop);
}

/* False when the device failed. The block's matches are pushed either way. */
static bool collect(struct opencl_pipeline *pipeline, struct pipeline_stage *stage,
                    const struct opencl_engine *engine, const struct aho_text *text)
{
    for (size_t part = 0; part < engine->dictionary.count; part++) {
        if (!finish_pass(pipeline, stage, part, engine, text))
            scan_on_cpu(engine, part, text, stage->start, stage->start + stage->starts);
    }
    if (!stage->queue.failed)
        return true;
    opencl_note_error(&stage->queue.error);
    stage_fini(stage, pipeline->device);
    return false;
}

/* Small enough that a range fills the pipeline, and large enough to pay for a launch. */
static size_t block_size(const struct opencl_engine *engine, size_t len)
{
    size_t most = engine->options.block_bytes;
    return MIN(MAX(len / (STAGES + 1) + 1, most / 16 + 1), most);
}

void opencl_pipeline_scan(struct opencl_pipeline *pipeline, const struct opencl_engine *engine,
                          const struct aho_text *text)
{
    assert(pipeline->device == engine->device);
    size_t block = block_size(engine, text->len), start = 0, submitted = 0, collected = 0;
    bool use_device = text->len - text->from >= engine->options.min_bytes;
    for (;;) {
        if (use_device && submitted - collected < STAGES && aho_wanted(text, start)) {
            size_t starts = MIN(block, text->len - start);
            submit(&pipeline->stages[submitted++ % STAGES], engine, text, start, starts);
            start += starts;
        } else if (collected < submitted) {
            use_device &= collect(pipeline, &pipeline->stages[collected++ % STAGES], engine, text);
        } else {
            break;
        }
    }
    for (size_t part = 0; part < engine->dictionary.count && aho_wanted(text, start); part++)
        scan_on_cpu(engine, part, text, start, text->len);
}
