/* The engine as a matcher: where the table is cut, and how a scan is shared among workers. */
#include "core/engines/opencl/engine.h"

#include <stdio.h>

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/aho/describe.h"
#include "core/engines/opencl/pipeline.h"

enum {
    MAX_DEPTH = 64,        /* Bounds the device's work for each position, whatever the input. */
    BLOCK_BYTES = 4 << 20, /* The defaults of struct opencl_options. */
    MIN_BYTES = 4 << 10,
    MAX_ENTRIES = 1 << 29, /* The kernels index the table with 32 bits. */
};

static const struct opencl_engine *engine_of(const struct matcher *matcher)
{
    return (const struct opencl_engine *)matcher;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct aho_text text = aho_text_of(view, from, to, matcher->history, worker->sink);
    if (from < to)
        opencl_pipeline_scan(worker->scratch, engine_of(matcher), &text);
}

/* A split's chunks, divided into `count` ranges of consecutive chunks. */
struct worker_shares {
    const struct matcher *matcher;
    const struct split *split;
    const struct view *view;
    size_t count;
};

static void scan_share(void *context, size_t index, unsigned slot)
{
    const struct worker_shares *shares = context;
    const struct split *split = shares->split;
    advance(shares->matcher, &split->workers[slot], NULL, shares->view,
            split->cuts[split->count * index / shares->count],
            split->cuts[split->count * (index + 1) / shares->count]);
}

/* Each worker takes consecutive chunks as one range, so that its pipeline stays full. */
static void split_chunks(const struct matcher *matcher, const struct split *split, void *state,
                         const struct view *view)
{
    size_t workers = pool_width(split->pool, split->width);
    struct worker_shares shares = {matcher, split, view, MIN(workers, split->count)};
    pool_for(split->pool, split->width, shares.count, scan_share, &shares);
}

static void *scratch_new(const struct matcher *matcher)
{
    return opencl_pipeline_new(engine_of(matcher)->device);
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return opencl_pipeline_bytes(scratch);
}

static void scratch_free(void *scratch)
{
    opencl_pipeline_free(scratch);
}

static size_t bytes(const struct matcher *matcher)
{
    const struct opencl_engine *engine = engine_of(matcher);
    size_t total = sizeof *engine + aho_dictionary_bytes(&engine->dictionary);
    for (size_t i = 0; i < engine->dictionary.count; i++)
        total += engine->tables[i].rows * aho_row_bytes(&engine->dictionary.parts[i]);
    return total;
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    const struct opencl_engine *engine = engine_of(matcher);
    char reason[200];
    snprintf(reason, sizeof reason, "a failureless walk that begins on %s",
             engine->device->info.name);
    for (size_t i = 0; i < engine->dictionary.count; i++)
        aho_describe(&engine->dictionary.parts[i], "opencl", reason, engine->tables[i].rows, out);
}

static void destroy(struct matcher *matcher)
{
    struct opencl_engine *engine = (struct opencl_engine *)matcher;
    for (size_t i = 0; i < ARRAY_LEN(engine->tables); i++)
        opencl_table_fini(&engine->tables[i], engine->device);
    aho_dictionary_fini(&engine->dictionary);
    free(engine->counts);
    free(engine);
}

static const struct matcher_ops ops = {
    .advance = advance,
    .split = split_chunks,
    .scratch_new = scratch_new,
    .scratch_bytes = scratch_bytes,
    .scratch_free = scratch_free,
    .bytes = bytes,
    .explain = explain,
    .free = destroy,
};

static struct opencl_options with_defaults(struct opencl_options options,
                                           const struct opencl_device_info *info)
{
    if (!options.memory_bytes)
        options.memory_bytes = (size_t)MIN(info->memory_bytes, (uint64_t)SIZE_MAX);
    if (!options.block_bytes)
        options.block_bytes = MIN((size_t)BLOCK_BYTES, options.memory_bytes / 256 + 1);
    if (!options.min_bytes)
        options.min_bytes = MIN_BYTES;
    return options;
}

/* Returns how many states get rows on the device. The top of the trie is cut by depth or by
 * memory. Tables take at most a quarter of the device, which leaves room for the workers' blocks
 * and for the next generation during a reload. */
static uint32_t device_rows(const struct opencl_engine *engine, const struct aho *aho, size_t spare)
{
    uint32_t depth = engine->options.depth ? engine->options.depth : MAX_DEPTH;
    uint32_t rows = aho->level[MIN(depth, aho->longest + 1)];
    if (!engine->options.depth)
        rows = MIN(rows, aho_top_states(aho));
    spare = MIN(spare, engine->options.memory_bytes / 4 / engine->dictionary.count);
    spare = (size_t)MIN((uint64_t)spare, engine->device->info.max_buffer_bytes);
    return MIN(MIN(rows, aho_rows_within(aho, spare)), MAX_ENTRIES / aho->letters);
}

static enum riffle_code add_tables(struct opencl_engine *engine, const struct build *build,
                                   struct riffle_error *err)
{
    size_t spare = build->max_bytes - MIN(build->max_bytes, bytes(&engine->base));
    enum riffle_code code = RIFFLE_OK;
    for (size_t i = 0, parts = engine->dictionary.count; i < parts && code == RIFFLE_OK; i++) {
        struct aho *aho = &engine->dictionary.parts[i];
        size_t flood_bytes = aho_flood_bytes(spare / parts);
        uint32_t rows = device_rows(engine, aho, spare / parts - flood_bytes);
        uint32_t kept = MIN(rows, aho_rows_within(aho, flood_bytes));
        code = opencl_table_init(&engine->tables[i], engine->device, aho, rows, kept, build, err);
    }
    return code;
}

enum riffle_code opencl_engine_new(const struct literal *literals, size_t count,
                                   const struct build *build, struct opencl_options options,
                                   struct opencl_engine **out, struct riffle_error *err)
{
    const struct opencl_device *device = opencl_device(err);
    if (!device)
        return RIFFLE_ERR_DEVICE;
    struct opencl_engine *engine = calloc(1, sizeof *engine);
    if (!engine)
        return error_nomem(err);
    engine->base.ops = &ops;
    engine->device = device;
    engine->options = with_defaults(options, &device->info);
    engine->counts = calloc(1, sizeof *engine->counts);
    enum riffle_code code =
        engine->counts ? aho_dictionary_init(&engine->dictionary, literals, count, build, err)
                       : error_nomem(err);
    if (code == RIFFLE_OK)
        code = add_tables(engine, build, err);
    if (code != RIFFLE_OK) {
        destroy(&engine->base);
        return code;
    }
    engine->base.history = aho_dictionary_history(&engine->dictionary);
    engine->base.good_range = OPENCL_GOOD_RANGE;
    *out = engine;
    return RIFFLE_OK;
}

enum riffle_code opencl_matcher_new(const struct literal *literals, size_t count,
                                    const struct build *build, struct matcher **out,
                                    struct riffle_error *err)
{
    struct opencl_engine *engine;
    enum riffle_code code =
        opencl_engine_new(literals, count, build, (struct opencl_options){0}, &engine, err);
    if (code == RIFFLE_OK)
        *out = &engine->base;
    return code;
}
