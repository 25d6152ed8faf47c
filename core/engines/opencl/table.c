/* Builds the complete Aho-Corasick table on the device, level by level, after De Natale (see
 * table.cl and docs/papers.md). The trie tells how many states each level has, so all levels are
 * enqueued without waiting for any. */
#include "core/engines/opencl/table.h"

#include "core/base/error.h"

struct device_table_builder {
    struct opencl_table *table;
    struct opencl_queue queue;
    struct opencl_kernel fill_edges, complete_level;
    cl_mem first_child, labels, terminal, fail, queues[2], queue_lens;
    uint32_t reached; /* The states with rows, and their children. */
    uint32_t *words;  /* reached + 1 of them, for copies to and from the device. */
};

/* The number of states at this depth that have rows on the device. */
static uint32_t level_rows(const struct opencl_table *table, uint32_t depth)
{
    assert(depth < table->depth);
    return MIN(table->aho->level[depth + 1], table->rows) - table->aho->level[depth];
}

static void upload_trie(struct device_table_builder *builder)
{
    struct opencl_queue *queue = &builder->queue;
    struct opencl_table *table = builder->table;
    const struct aho *aho = table->aho;
    for (uint32_t state = 0; state <= table->rows; state++)
        builder->words[state] = aho->nodes[state].child;
    builder->first_child =
        opencl_buffer_new(queue, ((size_t)table->rows + 1) * sizeof(cl_uint), builder->words);
    uint8_t *terminal = (uint8_t *)builder->words;
    for (uint32_t state = 0; state < builder->reached; state++)
        terminal[state] = aho->nodes[state].terminal;
    builder->terminal = opencl_buffer_new(queue, builder->reached, terminal);
    builder->labels = opencl_buffer_new(queue, builder->reached, aho->labels);
    table->letter_of = opencl_buffer_new(queue, sizeof aho->letter_of, aho->letter_of);
    table->entries = opencl_buffer_new(queue, table->rows * aho_row_bytes(aho), NULL);
}

/* Writes the failureless table, over whatever the rows held. */
static void fill_edges(struct device_table_builder *builder)
{
    const struct opencl_table *table = builder->table;
    const struct opencl_argument arguments[] = {
        OPENCL_ARGUMENT(table->entries),      OPENCL_ARGUMENT(table->rows),
        OPENCL_ARGUMENT(table->aho->letters), OPENCL_ARGUMENT(builder->first_child),
        OPENCL_ARGUMENT(builder->labels),     OPENCL_ARGUMENT(builder->terminal),
    };
    opencl_launch(&builder->queue, &builder->fill_edges, (size_t)table->rows * table->aho->letters,
                  arguments, ARRAY_LEN(arguments));
}

/* Completes the rows, with one launch for each level. Each launch reads one of the two queues
 * and writes the other. */
static void complete_levels(struct device_table_builder *builder)
{
    static const cl_uint root[2] = {0, 0};
    struct opencl_queue *queue = &builder->queue;
    const struct opencl_table *table = builder->table;
    size_t widest = 1;
    for (uint32_t depth = 0; depth < table->depth; depth++)
        widest = MAX(widest, (size_t)level_rows(table, depth));
    for (size_t i = 0; i < ARRAY_LEN(builder->queues); i++)
        builder->queues[i] = opencl_buffer_new(queue, widest * sizeof root, NULL);
    memset(builder->words, 0, table->depth * sizeof(cl_uint));
    builder->queue_lens = opencl_buffer_new(queue, table->depth * sizeof(cl_uint), builder->words);
    builder->fail = opencl_buffer_new(queue, builder->reached * sizeof(cl_uint), NULL);
    opencl_write(queue, builder->queues[0], root, sizeof root);

    for (cl_uint depth = 0; depth < table->depth; depth++) {
        cl_uint len = level_rows(table, depth);
        const struct opencl_argument arguments[] = {
            OPENCL_ARGUMENT(table->entries),
            OPENCL_ARGUMENT(table->rows),
            OPENCL_ARGUMENT(table->aho->letters),
            OPENCL_ARGUMENT(builder->fail),
            OPENCL_ARGUMENT(builder->queues[depth % 2]),
            OPENCL_ARGUMENT(len),
            OPENCL_ARGUMENT(builder->queues[1 - depth % 2]),
            OPENCL_ARGUMENT(builder->queue_lens),
            OPENCL_ARGUMENT(depth),
        };
        opencl_launch(queue, &builder->complete_level, (size_t)len * table->aho->letters, arguments,
                      ARRAY_LEN(arguments));
    }
}

/* Checks that each level queued as many states as the trie has there. A launch that failed
 * without an error would leave a queue short, and some links unwritten. */
static void verify_queues(struct device_table_builder *builder)
{
    const struct opencl_table *table = builder->table;
    opencl_read(&builder->queue, builder->queue_lens, 0, builder->words,
                table->depth * sizeof(cl_uint));
    for (uint32_t depth = 1; depth < table->depth; depth++) {
        if (builder->words[depth - 1] != level_rows(table, depth))
            opencl_check(&builder->queue, CL_EXEC_STATUS_ERROR_FOR_EVENTS_IN_WAIT_LIST,
                         "building the table");
    }
}

static bool build_on_device(struct device_table_builder *builder, struct aho *aho,
                            const struct build *build)
{
    struct opencl_queue *queue = &builder->queue;
    opencl_kernel_init(&builder->fill_edges, queue, "fill_edges");
    opencl_kernel_init(&builder->complete_level, queue, "complete_level");
    upload_trie(builder);
    fill_edges(builder);
    complete_levels(builder);
    opencl_await(queue, &builder->fill_edges);
    opencl_await(queue, &builder->complete_level);
    verify_queues(builder);
    opencl_read(queue, builder->table->entries, 0, aho->complete.entries,
                aho->complete.states * aho_row_bytes(aho));
    opencl_read(queue, builder->fail, 0, builder->words, builder->reached * sizeof(cl_uint));
    if (queue->failed)
        return false;

    /* Scans need the failureless rows. The device restores them while the CPU links the rest. */
    fill_edges(builder);
    for (uint32_t state = 1; state < builder->reached; state++)
        aho->nodes[state].fail = builder->words[state];
    aho_link_rest(aho, builder->table->rows, build);
    return opencl_await(queue, &builder->fill_edges);
}

enum riffle_code opencl_table_init(struct opencl_table *table, const struct opencl_device *device,
                                   struct aho *aho, uint32_t rows, uint32_t kept_rows,
                                   const struct build *build, struct riffle_error *err)
{
    assert(kept_rows >= 1 && kept_rows <= rows && rows <= aho->states);
    assert((uint64_t)rows * aho->letters < 1 << 30);
    *table = (struct opencl_table){.aho = aho, .rows = rows};
    while (aho->level[table->depth] < rows)
        table->depth++;
    struct device_table_builder builder = {.table = table, .reached = aho->nodes[rows].child};
    builder.words = malloc(((size_t)builder.reached + 1) * sizeof *builder.words);
    if (!builder.words || !aho_table_init(&aho->complete, aho, kept_rows)) {
        free(builder.words);
        return error_nomem(err);
    }
    opencl_queue_init(&builder.queue, device);
    bool built = build_on_device(&builder, aho, build);
    if (!built)
        *err = builder.queue.error;

    opencl_queue_fini(&builder.queue);
    opencl_kernel_fini(&builder.fill_edges, device);
    opencl_kernel_fini(&builder.complete_level, device);
    const cl_mem buffers[] = {builder.first_child, builder.labels,    builder.terminal,
                              builder.fail,        builder.queues[0], builder.queues[1],
                              builder.queue_lens};
    for (size_t i = 0; i < ARRAY_LEN(buffers); i++)
        opencl_buffer_free(device, buffers[i]);
    free(builder.words);
    return built ? RIFFLE_OK : RIFFLE_ERR_DEVICE;
}

void opencl_table_fini(struct opencl_table *table, const struct opencl_device *device)
{
    opencl_buffer_free(device, table->entries);
    opencl_buffer_free(device, table->letter_of);
    *table = (struct opencl_table){0};
}
