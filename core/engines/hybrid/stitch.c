/* Splits a range across workers.
 *
 * Each chunk but the first is scanned as if no match were in progress at its start, and so finds
 * the matches that begin within it. What remains are matches that cross a cut, which concern only
 * the units that were awake at the cut or that looked back as far as it. For each such unit, the
 * true run and the chunk's own are repeated side by side until they agree, which most do within a
 * few bytes, and the ends that only the true run finds are pushed. Units are independent, so they
 * are stitched in parallel too. */
#include <stdatomic.h>

#include "core/base/pool.h"
#include "core/engines/hybrid/advance.h"
#include "core/engines/hybrid/inherit.h"
#include "core/engines/hybrid/sweep.h"

enum {
    FIRST_STRETCH = 16,
    LONGEST_STRETCH = 1 << 15
};

/* A unit's cursor at the end of a chunk. */
struct record {
    const struct saved *saved;
    const struct saved_cursor *cursor; /* NULL: it has none. */
    size_t chunk;
};

/* All that concerns one unit. */
struct seam {
    const struct record *records, *records_end;
    struct record latest; /* Where it truly stands. */
    struct saved truth;
};

/* What a chunk was given and what it leaves: for each unit that has any, its states that are never
 * left. */
struct estate {
    const struct saved *inherited;
    struct saved legacy;
};

struct stitch {
    const struct program *program;
    const struct split *split;
    const struct view *view;
    struct program_state *state;
    uint64_t to;
    size_t chunk_count;
    struct saved *ends;     /* By chunk; the first chunk's is in `state`. */
    struct estate *estates; /* By chunk. */
    struct saved inherited; /* From before the range. */
    atomic_size_t richest;  /* 1 + the finished chunk with the largest legacy, which it releases. */
    struct seam *seams;
};

static uint64_t chunk_end(const struct stitch *stitch, size_t chunk)
{
    return MIN(stitch->split->cuts[chunk + 1], stitch->to);
}

static const struct saved *best_legacy(const struct stitch *stitch, size_t richest)
{
    return richest ? &stitch->estates[richest - 1].legacy : &stitch->inherited;
}

/* Offers a finished chunk's legacy to those that have not begun. */
static void bequeath(struct stitch *stitch, size_t chunk, const struct saved *end, struct run *run)
{
    struct saved *legacy = &stitch->estates[chunk].legacy;
    run->sink->out_of_memory |= !inherit_find(end, run, legacy);
    size_t richest = stitch->richest;
    while (legacy->word_count > best_legacy(stitch, richest)->word_count &&
           !atomic_compare_exchange_weak(&stitch->richest, &richest, chunk + 1))
        continue;
}

static void scan_chunk(void *context, size_t chunk, unsigned slot)
{
    struct stitch *stitch = context;
    const struct program *program = stitch->program;
    const struct worker *worker = &stitch->split->workers[slot];
    struct run *run = worker->scratch;
    uint64_t from = stitch->split->cuts[chunk], to = chunk_end(stitch, chunk);
    if (chunk == 0) {
        program_advance(&program->matcher, worker, stitch->state, stitch->view, from, to);
        bequeath(stitch, chunk, &stitch->state->saved, run);
        return;
    }
    size_t richest = stitch->richest;
    const struct saved *inherited = best_legacy(stitch, richest <= chunk ? richest : 0);
    stitch->estates[chunk].inherited = inherited;
    run_begin(run, stitch->view, worker->sink, from, NULL);
    run->floor = from;
    for (size_t i = 0; i < inherited->count; i++) {
        struct saved_cursor heir = inherit_at(&inherited->cursors[i], stitch->view, from);
        run_restore(run, inherited, &heir, 1);
        run_wake(run, heir.unit, from, from, from);
        run->cursors[heir.unit].open = true;
        run->cursors[heir.unit].saved = NULL;
    }
    for (uint32_t u = 0; u < program->group_count && program->units[u].method == METHOD_ALWAYS; u++)
        run_wake(run, u, from, from, from);
    sweep_range(run, from, to, to);
    run_save(run, &stitch->ends[chunk], false);
    bequeath(stitch, chunk, &stitch->ends[chunk], run);
}

/* A sink that keeps all of its hits. */
struct list_sink {
    struct sink sink;
    struct hit first[8], *grown;
};

static void list_grow(struct sink *sink)
{
    struct list_sink *list = (struct list_sink *)sink;
    size_t count = (size_t)(sink->at - sink->hits);
    struct hit *hits = realloc(list->grown, 2 * count * sizeof *hits);
    if (!hits) {
        sink->out_of_memory = true;
        sink->at = sink->hits;
        return;
    }
    if (!list->grown)
        memcpy(hits, list->first, sizeof list->first);
    sink->hits = list->grown = hits;
    sink->at = hits + count;
    sink->limit = hits + 2 * count;
}

static void list_init(struct list_sink *list)
{
    list->grown = NULL;
    list->sink = (struct sink){.hits = list->first,
                               .at = list->first,
                               .limit = list->first + ARRAY_LEN(list->first),
                               .drain = list_grow,
                               .horizon = UINT64_MAX};
}

/* Two runs of one unit, side by side. */
struct pair {
    const struct stitch *stitch;
    const struct worker *worker;
    uint32_t unit;
    struct list_sink true_hits, own_hits;
    struct saved own;
};

/* Runs the unit over [from, to), from `start` and following no match that begins before `floor`.
 * Returns whether it ends in a hot state. */
static bool replay(struct pair *pair, struct record start, uint64_t floor, uint64_t from,
                   uint64_t to, struct sink *sink, struct saved *out)
{
    struct run *run = pair->worker->scratch;
    sink->at = sink->hits;
    run_begin(run, pair->stitch->view, sink, from, NULL);
    run->floor = floor;
    run_restore(run, start.saved, start.cursor, start.cursor != NULL);
    run_wake(run, pair->unit, from, to, to);
    run_save(run, out, true);
    return !(run->cursors[pair->unit].entry & LAZY_COLD);
}

/* Both lists are in the order of hit_compare(). The chunk's own can have more than the true one: a
 * rule that has reported all that is wanted is dropped from a run, and may still be inherited. */
static void push_difference(struct pair *pair)
{
    const struct hit *own = pair->own_hits.sink.hits, *own_end = pair->own_hits.sink.at;
    for (const struct hit *hit = pair->true_hits.sink.hits; hit < pair->true_hits.sink.at; hit++) {
        while (own < own_end && hit_compare(own, hit) < 0)
            own++;
        if (own == own_end || hit_compare(own, hit) != 0)
            sink_push(pair->worker->sink, hit->rule, hit->end);
    }
}

/* Each holds one cursor. */
static bool has_all_states(const struct saved *own, const struct saved *truth)
{
    const struct nfa_word *word = own->words;
    for (size_t i = 0, k = 0; i < truth->word_count; i++) {
        while (k < own->word_count && word[k].index < truth->words[i].index)
            k++;
        if (k == own->word_count || word[k].index != truth->words[i].index ||
            truth->words[i].bits & ~word[k].bits)
            return false;
    }
    return true;
}

/* Pushes what the chunk missed and moves seam->latest to its end. False when out of memory. */
static bool mend(struct pair *pair, struct seam *seam, size_t chunk, const struct record *record)
{
    uint64_t floor = pair->stitch->split->cuts[chunk], to = chunk_end(pair->stitch, chunk),
             at = floor;
    bool open = record && record->cursor->open, hot = true, agreed = false;
    struct record own = {0};
    struct saved_cursor heir;
    const struct saved *inherited = pair->stitch->estates[chunk].inherited;
    for (size_t i = 0; i < inherited->count; i++) {
        if (inherited->cursors[i].unit == pair->unit) {
            heir = inherit_at(&inherited->cursors[i], pair->stitch->view, floor);
            own = (struct record){inherited, &heir, chunk};
        }
    }
    for (uint64_t stretch = FIRST_STRETCH; at < to && !agreed;
         stretch = MIN(stretch * 2, LONGEST_STRETCH)) {
        uint64_t next = at + MIN(stretch, to - at);
        hot = replay(pair, seam->latest, 0, at, next, &pair->true_hits.sink, &seam->truth);
        /* A chunk that pushed nothing is repeated only while it may soon agree. */
        bool compared = (record && record->cursor->spoke) || at - floor <= (to - floor) / 16;
        pair->own_hits.sink.at = pair->own_hits.sink.hits;
        if (compared)
            replay(pair, own, floor, at, next, &pair->own_hits.sink, &pair->own);
        if (pair->true_hits.sink.out_of_memory || pair->own_hits.sink.out_of_memory)
            return false;
        push_difference(pair);
        seam->latest = (struct record){&seam->truth, seam->truth.cursors, chunk};
        own = (struct record){&pair->own, pair->own.cursors, chunk};
        agreed = (compared && has_all_states(&pair->own, &seam->truth)) || (!hot && !open);
        at = next;
    }
    seam->truth.cursors->awake = hot && at == to;
    if (record && (record->cursor->at == CURSOR_DONE || (agreed && record->cursor->at >= at)))
        seam->latest = *record;
    return true;
}

static void stitch_unit(void *context, size_t index, unsigned slot)
{
    const struct stitch *stitch = context;
    struct seam *seam = &stitch->seams[index];
    const struct record *next = seam->records;
    struct pair pair = {stitch, &stitch->split->workers[slot], next->cursor->unit, .own = {0}};
    list_init(&pair.true_hits);
    list_init(&pair.own_hits);
    for (size_t chunk = next->chunk; chunk < stitch->chunk_count; chunk++) {
        const struct saved_cursor *latest = seam->latest.cursor;
        const struct record *record =
            next < seam->records_end && next->chunk == chunk ? next++ : NULL;
        if (latest && latest->at == CURSOR_DONE)
            break;
        if (chunk == 0 || !((latest && latest->awake) || (record && record->cursor->open))) {
            seam->latest = record ? *record : seam->latest;
        } else if (!mend(&pair, seam, chunk, record)) {
            pair.worker->sink->out_of_memory = true;
            seam->latest.cursor = NULL;
            break;
        }
    }
    saved_fini(&pair.own);
    free(pair.true_hits.grown);
    free(pair.own_hits.grown);
}

/* Lists the records by unit, then chunk, and gives each unit that has any a seam. */
static size_t gather(struct stitch *stitch, struct record *records, uint32_t *ends)
{
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++) {
        for (size_t i = 0; i < stitch->ends[chunk].count; i++)
            ends[stitch->ends[chunk].cursors[i].unit]++;
    }
    size_t count = 0;
    for (uint32_t u = 0, first = 0; u < stitch->program->unit_count; u++) {
        uint32_t len = ends[u];
        if (len)
            stitch->seams[count++] =
                (struct seam){.records = records + first, .records_end = records + first + len};
        ends[u] = first;
        first += len;
    }
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++) {
        const struct saved *saved = &stitch->ends[chunk];
        for (size_t i = 0; i < saved->count; i++)
            records[ends[saved->cursors[i].unit]++] =
                (struct record){saved, &saved->cursors[i], chunk};
    }
    return count;
}

static bool stitch_chunks(struct stitch *stitch)
{
    const struct split *split = stitch->split;
    struct program_state *state = stitch->state;
    size_t record_count = 1, unit_count = stitch->program->unit_count;
    pool_for(split->pool, split->width, stitch->chunk_count, scan_chunk, stitch);
    saved_swap(&state->saved, &stitch->ends[0]);
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++)
        record_count += stitch->ends[chunk].count;

    struct record *records = calloc(record_count, sizeof *records);
    uint32_t *ends = calloc(unit_count, sizeof *ends);
    stitch->seams = calloc(MIN(unit_count, record_count), sizeof *stitch->seams);
    bool ok = records && ends && stitch->seams;
    size_t seam_count = ok ? gather(stitch, records, ends) : 0;
    pool_for(split->pool, split->width, seam_count, stitch_unit, stitch);
    for (size_t i = 0; i < seam_count; i++) {
        struct record latest = stitch->seams[i].latest;
        if (latest.cursor)
            ok &= saved_add(&state->saved, *latest.cursor, saved_set(latest.saved, latest.cursor));
        saved_fini(&stitch->seams[i].truth);
    }
    state->committed = state->settled = stitch->to;
    free(stitch->seams);
    free(ends);
    free(records);
    return ok;
}

void program_split(const struct matcher *matcher, const struct split *split, void *state,
                   const struct view *view)
{
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    struct saved ends[SPLIT_MAX_CHUNKS];
    struct estate estates[SPLIT_MAX_CHUNKS];
    /* The view's last byte is left to program_advance(), which knows about edges. */
    struct stitch stitch = {(const struct program *)matcher,
                            split,
                            view,
                            state,
                            .to = to - (to == view->end),
                            .ends = ends,
                            .estates = estates};
    stitch.chunk_count = split->count - (split->cuts[split->count - 1] == stitch.to);
    if (stitch.chunk_count > 1) {
        memset(ends, 0, stitch.chunk_count * sizeof *ends);
        memset(estates, 0, stitch.chunk_count * sizeof *estates);
        if (!inherit_find(&stitch.state->saved, split->workers[0].scratch, &stitch.inherited) ||
            !stitch_chunks(&stitch))
            split->workers[0].sink->out_of_memory = true;
        saved_fini(&stitch.inherited);
        for (size_t chunk = 0; chunk < stitch.chunk_count; chunk++) {
            saved_fini(&ends[chunk]);
            saved_fini(&estates[chunk].legacy);
        }
        from = stitch.to;
    }
    if (from < to)
        program_advance(matcher, &split->workers[0], state, view, from, to);
}
