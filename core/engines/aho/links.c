/* Computes failure links, lists of outputs and table rows, level by level, after Strauss,
 * Kourie, Watson and Cleophas (see docs/papers.md).
 *
 * A child's failure link is where its letter leads from its parent's failure link, and that is a
 * shallower state. So the states of one level can be done in any order, on any thread. They go
 * to the pool in batches, since a task for each would cost more than its work. */
#include "core/engines/aho/automaton.h"
#include "core/engines/aho/share.h"

enum {
    /* The states in one task, and the smaller number for states that each have a wide row to
     * fill. */
    BATCH_STATES = 256,
    BATCH_ROWS = 64,
};

/* The states [from, to), to be done `batch` at a time. */
struct level_job {
    struct aho *aho;
    uint32_t from, to, batch;
    uint32_t done; /* States before this have their rows and their children's links. */
};

/* Joins the outputs of the node's failure link to the end of its own. A node's own outputs,
 * which are duplicates of one literal, are consecutive. */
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

/* Gives the state's children their failure links, unless they have them already, and their
 * outputs. */
static void link_children(struct aho *aho, uint32_t state, bool has_links)
{
    struct aho_node *nodes = aho->nodes;
    for (uint32_t child = nodes[state].child, end = nodes[state + 1].child; child < end; child++) {
        uint32_t entry = has_links ? nodes[child].fail | AHO_MATCH
                         : state   ? aho_step(aho, nodes[state].fail, aho->labels[child])
                                   : 0;
        assert((entry & ~AHO_MATCH) < child);
        nodes[child].fail = entry & ~AHO_MATCH;
        if (entry & AHO_MATCH)
            append_outputs(aho, &nodes[child], nodes[entry & ~AHO_MATCH].output);
    }
}

/* A state's row is a copy of its failure link's row, except for the trie's own edges. */
static void fill_row(const struct aho *aho, uint32_t state)
{
    assert(state == 0 || aho->nodes[state].fail < state);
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
    const struct level_job *level = context;
    uint32_t from = level->from + (uint32_t)index * level->batch;
    for (uint32_t state = from, to = MIN(from + level->batch, level->to); state < to; state++) {
        link_children(level->aho, state, state < level->done);
        if (state >= level->done && state < level->aho->complete.states)
            fill_row(level->aho, state);
    }
}

static void run_batches(struct level_job *level, pool_task *task, const struct build *build)
{
    size_t batches = (level->to - level->from + level->batch - 1) / level->batch;
    aho_share(build, batches, task, level);
}

void aho_link_rest(struct aho *aho, uint32_t done, const struct build *build)
{
    assert(aho->complete.states >= 1 && done <= aho->states);
    for (uint32_t depth = 0; depth <= aho->longest; depth++) {
        struct level_job level = {aho, aho->level[depth], aho->level[depth + 1], BATCH_STATES,
                                  done};
        if (level.from < aho->complete.states && aho->letters > 16)
            level.batch = BATCH_ROWS;
        run_batches(&level, link_batch, build);
    }
}

bool aho_link(struct aho *aho, uint32_t rows, const struct build *build)
{
    if (!aho_table_init(&aho->complete, aho, rows))
        return false;
    aho_share_page_faults(build,
                          &(struct aho_array){aho->complete.entries, rows * aho_row_bytes(aho)}, 1);
    aho_link_rest(aho, 0, build);
    return true;
}

static void fill_hot_batch(void *context, size_t index, unsigned slot)
{
    const struct level_job *top = context;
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
    struct level_job top = {.aho = aho, .to = rows, .batch = BATCH_STATES};
    run_batches(&top, fill_hot_batch, build);
    return true;
}
