/* Failure links, outputs and table rows, level by level (Strauss, Kourie, Watson and Cleophas,
 * "Process-based Aho-Corasick Failure Function Construction"). What a state and its children need
 * comes from shallower levels alone, so the states of a level can be done in any order. They go to
 * the pool in batches, since a task for each would cost more than its work. */
#include "core/base/pool.h"
#include "core/engines/aho/automaton.h"

enum {
    BATCH_STATES = 2048,
    BATCH_ROWS = 256,
};

struct level {
    struct aho *aho;
    uint32_t from, to, batch;
    uint32_t done; /* States before this have their rows and their children's links. */
};

static void append_outputs(struct aho *aho, struct aho_node *node, uint32_t inherited)
{
    if (!node->terminal) {
        node->output = inherited;
        return;
    }
    struct aho_output *last = &aho->outputs[node->output];
    while (last->next)
        last++;
    last->next = inherited;
}

static void link_children(struct aho *aho, uint32_t state, bool has_links)
{
    struct aho_node *nodes = aho->nodes;
    for (uint32_t child = nodes[state].child, end = nodes[state + 1].child; child < end; child++) {
        uint32_t entry = has_links ? nodes[child].fail | AHO_MATCH
                         : state   ? aho_step(aho, nodes[state].fail, aho->labels[child])
                                   : 0;
        nodes[child].fail = entry & ~AHO_MATCH;
        if (entry & AHO_MATCH)
            append_outputs(aho, &nodes[child], nodes[entry & ~AHO_MATCH].output);
    }
}

/* A row is that of the state's failure link, but for the trie's own edges. */
static void fill_row(const struct aho *aho, uint32_t state)
{
    const struct aho_node *nodes = aho->nodes;
    uint32_t *entries = aho->complete.entries, *row = entries + (size_t)state * aho->letters;
    if (state)
        memcpy(row, entries + (size_t)nodes[state].fail * aho->letters, aho_row_bytes(aho));
    else
        memset(row, 0, aho_row_bytes(aho));
    for (uint32_t child = nodes[state].child; child < nodes[state + 1].child; child++)
        row[aho->labels[child]] = child | (nodes[child].output ? AHO_MATCH : 0);
}

static void link_batch(void *context, size_t index, unsigned slot)
{
    const struct level *level = context;
    uint32_t from = level->from + (uint32_t)index * level->batch;
    for (uint32_t state = from, to = MIN(from + level->batch, level->to); state < to; state++) {
        link_children(level->aho, state, state < level->done);
        if (state >= level->done && state < level->aho->complete.states)
            fill_row(level->aho, state);
    }
}

static void run_batches(struct level *level, pool_task *task, const struct build *build)
{
    size_t batches = (level->to - level->from + level->batch - 1) / level->batch;
    pool_for(batches > 2 ? build->pool : NULL, build->threads, batches, task, level);
}

void aho_link_rest(struct aho *aho, uint32_t done, const struct build *build)
{
    for (uint32_t depth = 0; depth <= aho->longest; depth++) {
        struct level level = {aho, aho->level[depth], aho->level[depth + 1], BATCH_STATES, done};
        if (level.from < aho->complete.states && aho->letters > 16)
            level.batch = BATCH_ROWS;
        run_batches(&level, link_batch, build);
    }
}

bool aho_link(struct aho *aho, uint32_t rows, const struct build *build)
{
    if (!aho_table_init(&aho->complete, aho, rows))
        return false;
    aho_link_rest(aho, 0, build);
    return true;
}

static void fill_hot_batch(void *context, size_t index, unsigned slot)
{
    const struct level *top = context;
    const struct aho *aho = top->aho;
    const struct aho_node *nodes = aho->nodes;
    uint32_t from = (uint32_t)index * top->batch;
    for (uint32_t state = from, to = MIN(from + top->batch, top->to); state < to; state++) {
        uint32_t *row = aho->hot.entries + (size_t)state * aho->letters;
        memset(row, 0, aho_row_bytes(aho));
        for (uint32_t child = nodes[state].child; child < nodes[state + 1].child; child++)
            row[aho->labels[child]] = child | (nodes[child].terminal ? AHO_MATCH : 0);
    }
}

bool aho_fill_hot(struct aho *aho, uint32_t rows, const struct build *build)
{
    if (!aho_table_init(&aho->hot, aho, rows))
        return false;
    struct level top = {.aho = aho, .to = rows, .batch = BATCH_STATES};
    run_batches(&top, fill_hot_batch, build);
    return true;
}
