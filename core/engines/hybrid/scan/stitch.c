/* Splits a range across workers, and stitches the chunks together.
 *
 * Each chunk but the first is scanned as if no match were in progress at its start, and so finds
 * the matches that begin within it. What remains are the matches that cross a cut. They concern
 * only the units that were awake at the cut, or that looked back as far as it ("open" cursors).
 * For each such unit two scans are replayed side by side from the cut: the true one, which
 * continues from the previous chunk, and the chunk's own. The ends that only the true one finds
 * are pushed. Once the chunk's own has all the NFA states of the true one, the rest of the chunk
 * was right.
 *
 * Take /ab+c/, and a cut at offset 3:
 *
 *   offset   0 1 2 | 3 4 5 6 7
 *   input    x a b | b c a b c
 *   true       a b   b c a b c    ends at 5 and 8
 *   own              - - a b c    ends at 8
 *
 * The second chunk has pushed 8. The replay pushes 5. After the `c` at offset 4 both scans have
 * the same states, so it stops at its next comparison, and the chunk's final cursor stands.
 *
 * Most units agree within a few bytes. One that never does reads the chunk again, so the cost
 * stays linear; sticky.h removes the commonest cause. Units are independent of each other, so
 * they are stitched in parallel too. */
#include <stdatomic.h>

#include "core/base/pool.h"
#include "core/engines/hybrid/scan/advance.h"
#include "core/engines/hybrid/scan/start.h"
#include "core/engines/hybrid/scan/step.h"
#include "core/engines/hybrid/scan/sticky.h"
#include "core/engines/hybrid/scan/trigger_scan.h"

enum {
    /* The two replays are compared after this many bytes, and then at doubling intervals. */
    FIRST_STRETCH = 16,
    LONGEST_STRETCH = 1 << 15
};

/* A unit's cursor at the end of a chunk. */
struct chunk_cursor {
    const struct saved_cursors *saved;
    const struct saved_cursor *cursor; /* NULL: it has none. */
    size_t chunk;
};

/* The stitching of one unit through all the chunks. */
struct unit_stitching {
    /* Its cursors at the ends of the chunks that have one, in order. */
    const struct chunk_cursor *records, *records_end;
    struct chunk_cursor latest; /* Where it truly stands. */
    /* Holds the cursor of the true replay. */
    struct saved_cursors truth;
};

/* The sticky states with which a chunk began, and those with which it ended. */
struct chunk_carry {
    const struct saved_cursors *sticky_in;
    struct saved_cursors sticky_out;
};

struct stitch {
    const struct hybrid_program *program;
    const struct split *split;
    const struct view *view;
    struct hybrid_state *state;
    uint64_t to;
    size_t chunk_count;
    struct saved_cursors *ends;     /* By chunk. The first chunk's lies in `state`. */
    struct chunk_carry *carries;    /* By chunk. */
    struct saved_cursors sticky_in; /* From before the range. */
    /* 1 + the finished chunk with the most sticky states, or 0. Storing it publishes that
     * chunk's sticky_out, which is not changed afterwards. */
    atomic_size_t largest;
    struct unit_stitching *stitchings;
    atomic_bool *gate_fired; /* By unit: in a chunk other than the first. Relaxed. */
};

static uint64_t chunk_end(const struct stitch *stitch, size_t chunk)
{
    return MIN(stitch->split->cuts[chunk + 1], stitch->to);
}

static const struct saved_cursors *largest_sticky(const struct stitch *stitch, size_t largest)
{
    return largest ? &stitch->carries[largest - 1].sticky_out : &stitch->sticky_in;
}

/* Offers a finished chunk's sticky states to the chunks that have not begun. */
static void publish_sticky(struct stitch *stitch, size_t chunk, const struct saved_cursors *end,
                           struct hybrid_scratch *scratch)
{
    struct saved_cursors *sticky_out = &stitch->carries[chunk].sticky_out;
    scratch->sink->out_of_memory |= !sticky_find(end, scratch, sticky_out);
    size_t largest = stitch->largest;
    while (sticky_out->word_count > largest_sticky(stitch, largest)->word_count &&
           !atomic_compare_exchange_weak(&stitch->largest, &largest, chunk + 1))
        continue;
}

/* Replaces *out with the cursors that stitching or a later wake may need. */
static void save_chunk(const struct stitch *stitch, struct hybrid_scratch *scratch,
                       struct saved_cursors *out)
{
    saved_clear(&scratch->spare);
    for (uint32_t i = 0; i < scratch->touched_count; i++) {
        uint32_t u = scratch->touched[i];
        const struct hybrid_cursor *cursor = &scratch->cursors[u];
        /* A gate among the bytes that the unit has read is not noted. */
        if (scratch->program->units[u].gate_reach != NO_REACH && (cursor->at || cursor->gate_fired))
            atomic_store_explicit(&stitch->gate_fired[u], true, memory_order_relaxed);
        if (cursor->at == CURSOR_DONE || cursor->awake || cursor->open || cursor->reported ||
            (hybrid_has_run(cursor) && !hybrid_unit_is_short(&scratch->program->units[u])))
            hybrid_save_cursor(scratch, u);
    }
    saved_swap(&scratch->spare, out);
}

/* Scans one chunk. The first continues from the input's state, and the others start from nothing
 * but sticky states. */
static void scan_chunk(void *context, size_t chunk, unsigned slot)
{
    struct stitch *stitch = context;
    const struct hybrid_program *program = stitch->program;
    const struct worker *worker = &stitch->split->workers[slot];
    struct hybrid_scratch *scratch = worker->scratch;
    uint64_t from = stitch->split->cuts[chunk], to = chunk_end(stitch, chunk);
    if (chunk == 0) {
        hybrid_advance(scratch, worker->sink, stitch->state, stitch->view, from, to);
        stitch->ends[0] = hybrid_state_cursors(stitch->state);
        publish_sticky(stitch, chunk, &stitch->ends[0], scratch);
        return;
    }
    size_t largest = stitch->largest;
    /* The states of a later chunk do not hold here. */
    const struct saved_cursors *sticky_in = largest_sticky(stitch, largest <= chunk ? largest : 0);
    stitch->carries[chunk].sticky_in = sticky_in;
    hybrid_begin(scratch, stitch->state, stitch->view, worker->sink, from, from);
    for (size_t i = 0; i < sticky_in->count; i++) {
        struct saved_cursor sticky_cursor =
            sticky_cursor_at(&sticky_in->cursors[i], stitch->view, from);
        hybrid_restore(scratch, sticky_in, &sticky_cursor, 1);
        hybrid_wake(scratch, sticky_cursor.unit, from, from, from);
        scratch->cursors[sticky_cursor.unit].open = true;
        scratch->cursors[sticky_cursor.unit].saved = NULL;
    }
    for (uint32_t u = 0;
         u < program->common.group_count && program->units[u].method == METHOD_ALWAYS; u++)
        hybrid_wake(scratch, u, from, from, from);
    trigger_scan_range(scratch, from, to, to);
    save_chunk(stitch, scratch, &stitch->ends[chunk]);
    publish_sticky(stitch, chunk, &stitch->ends[chunk], scratch);
}

/* A sink that keeps all of its hits. */
struct list_sink {
    struct sink sink;
    struct hit first[8], *grown;
};

static void list_grow(struct sink *sink)
{
    struct list_sink *list = (struct list_sink *)sink;
    size_t count = sink_count(sink);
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
    sink_init(&list->sink, list->first, ARRAY_LEN(list->first), list_grow);
}

/* The true scan of one unit and a chunk's own, side by side. */
struct replay_pair {
    const struct stitch *stitch;
    const struct worker *worker;
    uint32_t unit;
    struct list_sink true_hits, own_hits;
    struct saved_cursors own;
};

/* Steps the unit over [from, to) from `start`, and follows no match that begins before `floor`.
 * Replaces the sink's hits and *out. Returns whether the unit ends in a hot state. */
static bool replay(struct replay_pair *pair, struct chunk_cursor start, uint64_t floor,
                   uint64_t from, uint64_t to, struct sink *sink, struct saved_cursors *out)
{
    struct hybrid_scratch *scratch = pair->worker->scratch;
    sink->at = sink->hits;
    hybrid_begin(scratch, pair->stitch->state, pair->stitch->view, sink, from, floor);
    scratch->blind_end = to;
    hybrid_restore(scratch, start.saved, start.cursor, start.cursor != NULL);
    hybrid_wake(scratch, pair->unit, from, to, to);
    saved_clear(&scratch->spare);
    hybrid_save_cursor(scratch, pair->unit);
    saved_swap(&scratch->spare, out);
    const struct hybrid_cursor *cursor = &scratch->cursors[pair->unit];
    return cursor->at != CURSOR_DONE && !(cursor->entry & LAZY_COLD);
}

/* Pushes the hits that only the true replay found. Both lists are in the order of
 * hybrid_hit_compare(). The chunk's own can have more than the true one, because a rule that has
 * reported all that is wanted is dropped from a pass, and may still come in as a sticky state. */
static void push_difference(struct replay_pair *pair)
{
    const struct hit *own = pair->own_hits.sink.hits, *own_end = pair->own_hits.sink.at;
    for (const struct hit *hit = pair->true_hits.sink.hits; hit < pair->true_hits.sink.at; hit++) {
        while (own < own_end && hybrid_hit_compare(own, hit) < 0)
            own++;
        if (own == own_end || hybrid_hit_compare(own, hit) != 0)
            sink_push(pair->worker->sink, hit->rule, hit->end);
    }
}

/* Whether `own` has all the bits of `truth`. Both are words of rising index. */
static bool has_bits(const struct nfa_word *own, size_t own_len, const struct nfa_word *truth,
                     size_t truth_len)
{
    for (size_t i = 0, k = 0; i < truth_len; i++) {
        while (k < own_len && own[k].index < truth[i].index)
            k++;
        if (k == own_len || own[k].index != truth[i].index || truth[i].bits & ~own[k].bits)
            return false;
    }
    return true;
}

/* Whether the one cursor in `own` has every NFA state and deadline of the one in `truth`. */
static bool has_all_states(const struct saved_cursors *own, const struct saved_cursors *truth)
{
    assert(own->count == 1 && truth->count == 1);
    const struct saved_cursor *a = own->cursors, *b = truth->cursors;
    return has_bits(own->words, a->set_len, truth->words, b->set_len) &&
           has_bits(own->words + a->set_len, a->deadline_len, truth->words + b->set_len,
                    b->deadline_len);
}

/* Pushes what the chunk missed for one unit, and moves stitching->latest to the chunk's end.
 * `record` is the chunk's own final cursor, or NULL. Returns false when out of memory. */
static bool stitch_cut(struct replay_pair *pair, struct unit_stitching *stitching, size_t chunk,
                       const struct chunk_cursor *record)
{
    assert(chunk > 0 && (!record || record->chunk == chunk));
    uint64_t floor = pair->stitch->split->cuts[chunk], to = chunk_end(pair->stitch, chunk),
             at = floor;
    bool open = record && record->cursor->open, hot = true, agreed = false;
    struct chunk_cursor own = {0};
    struct saved_cursor sticky_cursor;
    const struct saved_cursors *sticky_in = pair->stitch->carries[chunk].sticky_in;
    for (size_t i = 0; i < sticky_in->count; i++) {
        if (sticky_in->cursors[i].unit == pair->unit) {
            sticky_cursor = sticky_cursor_at(&sticky_in->cursors[i], pair->stitch->view, floor);
            own = (struct chunk_cursor){sticky_in, &sticky_cursor, chunk};
        }
    }
    for (uint64_t stretch = FIRST_STRETCH; at < to && !agreed;
         stretch = MIN(stretch * 2, LONGEST_STRETCH)) {
        uint64_t next = at + MIN(stretch, to - at);
        hot =
            replay(pair, stitching->latest, 0, at, next, &pair->true_hits.sink, &stitching->truth);
        /* A chunk that pushed nothing is repeated only while it may soon agree. */
        bool compared = (record && record->cursor->reported) || at - floor <= (to - floor) / 16;
        pair->own_hits.sink.at = pair->own_hits.sink.hits;
        if (compared)
            replay(pair, own, floor, at, next, &pair->own_hits.sink, &pair->own);
        if (pair->true_hits.sink.out_of_memory || pair->own_hits.sink.out_of_memory)
            return false;
        push_difference(pair);
        stitching->latest =
            (struct chunk_cursor){&stitching->truth, stitching->truth.cursors, chunk};
        own = (struct chunk_cursor){&pair->own, pair->own.cursors, chunk};
        agreed = (compared && has_all_states(&pair->own, &stitching->truth)) || (!hot && !open);
        at = next;
    }
    stitching->truth.cursors->awake = hot && at == to;
    if (record && (record->cursor->at == CURSOR_DONE || (agreed && record->cursor->at >= at)))
        stitching->latest = *record;
    return true;
}

/* Follows one unit through the chunks in order, and stitches each cut that a match of it may
 * cross. */
static void stitch_unit(void *context, size_t index, unsigned slot)
{
    const struct stitch *stitch = context;
    struct unit_stitching *stitching = &stitch->stitchings[index];
    const struct chunk_cursor *next = stitching->records;
    struct replay_pair pair = {stitch, &stitch->split->workers[slot], next->cursor->unit,
                               .own = {0}};
    list_init(&pair.true_hits);
    list_init(&pair.own_hits);
    for (size_t chunk = next->chunk; chunk < stitch->chunk_count; chunk++) {
        const struct saved_cursor *latest = stitching->latest.cursor;
        const struct chunk_cursor *record =
            next < stitching->records_end && next->chunk == chunk ? next++ : NULL;
        if (latest && latest->at == CURSOR_DONE)
            break;
        if (chunk == 0 || !((latest && latest->awake) || (record && record->cursor->open))) {
            stitching->latest = record ? *record : stitching->latest;
        } else if (!stitch_cut(&pair, stitching, chunk, record)) {
            pair.worker->sink->out_of_memory = true;
            stitching->latest.cursor = NULL;
            break;
        }
    }
    saved_fini(&pair.own);
    free(pair.true_hits.grown);
    free(pair.own_hits.grown);
}

/* Sorts the chunks' final cursors by unit, then chunk, and sets up a stitching for each unit
 * that has any. Returns their number. `ends` is zeroed work space, by unit. */
static size_t gather(struct stitch *stitch, struct chunk_cursor *records, uint32_t *ends)
{
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++) {
        for (size_t i = 0; i < stitch->ends[chunk].count; i++)
            ends[stitch->ends[chunk].cursors[i].unit]++;
    }
    size_t count = 0;
    for (uint32_t u = 0, first = 0; u < stitch->program->common.unit_count; u++) {
        uint32_t len = ends[u];
        if (len)
            stitch->stitchings[count++] = (struct unit_stitching){
                .records = records + first, .records_end = records + first + len};
        ends[u] = first;
        first += len;
    }
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++) {
        const struct saved_cursors *saved = &stitch->ends[chunk];
        for (size_t i = 0; i < saved->count; i++)
            records[ends[saved->cursors[i].unit]++] =
                (struct chunk_cursor){saved, &saved->cursors[i], chunk};
    }
    return count;
}

/* Stores where each unit truly stands. One whose gate has fired in a later chunk is saved as if
 * that could have been anywhere in the range. Returns false when out of memory. */
static bool store_result(const struct stitch *stitch, size_t stitching_count)
{
    struct saved_cursors all = {0};
    struct hybrid_state *state = stitch->state;
    uint64_t from = stitch->split->cuts[0];
    uint64_t earliest = MAX(from - MIN(from, (uint64_t)PLAN_SHORT_REACH), state->oldest);
    const struct unit_stitching *next = stitch->stitchings, *end = next + stitching_count;
    bool ok = true;
    for (uint32_t u = 0; ok && u < stitch->program->common.unit_count; u++) {
        struct chunk_cursor latest = {0};
        if (next < end && next->records->cursor->unit == u)
            latest = next++->latest;
        bool fired =
            stitch->gate_fired[u] && !hybrid_latch_is_set(state, &stitch->program->units[u]);
        if (!latest.cursor && !fired)
            continue;
        struct saved_cursor cursor = {
            .at = earliest, .unit = u, .before = hybrid_before(stitch->view, earliest) & 3};
        cursor = latest.cursor ? *latest.cursor : cursor;
        cursor.gate_end = fired ? stitch->to : cursor.gate_end;
        ok = saved_add(&all, cursor, latest.cursor ? saved_set(latest.saved, latest.cursor) : NULL);
    }
    ok = ok && hybrid_state_store(state, &all, NULL, 0);
    state->committed = stitch->to;
    saved_fini(&all);
    return ok;
}

static bool stitch_chunks(struct stitch *stitch)
{
    const struct split *split = stitch->split;
    size_t record_count = 1, unit_count = stitch->program->common.unit_count;
    stitch->gate_fired = calloc(unit_count, sizeof *stitch->gate_fired);
    if (!stitch->gate_fired)
        return false;
    pool_for(split->pool, split->width, stitch->chunk_count, scan_chunk, stitch);
    for (size_t chunk = 0; chunk < stitch->chunk_count; chunk++)
        record_count += stitch->ends[chunk].count;

    struct chunk_cursor *records = calloc(record_count, sizeof *records);
    uint32_t *ends = calloc(unit_count, sizeof *ends);
    stitch->stitchings = calloc(MIN(unit_count, record_count), sizeof *stitch->stitchings);
    bool ok = records && ends && stitch->stitchings;
    size_t stitching_count = ok ? gather(stitch, records, ends) : 0;
    pool_for(split->pool, split->width, stitching_count, stitch_unit, stitch);
    ok = ok && store_result(stitch, stitching_count);
    for (size_t i = 0; i < stitching_count; i++)
        saved_fini(&stitch->stitchings[i].truth);
    free(stitch->gate_fired);
    free(stitch->stitchings);
    free(ends);
    free(records);
    return ok;
}

void hybrid_split(const struct split *split, struct hybrid_state *state, const struct view *view)
{
    struct hybrid_scratch *scratch = split->workers[0].scratch;
    assert(split->count > 0 && split->count <= SPLIT_MAX_CHUNKS);
    uint64_t from = split->cuts[0], to = split->cuts[split->count];
    struct saved_cursors ends[SPLIT_MAX_CHUNKS];
    struct chunk_carry carries[SPLIT_MAX_CHUNKS];
    /* The view's last byte is left to hybrid_advance(), which knows about edges. */
    struct stitch stitch = {
        scratch->program,  split, view, state, .to = to - (to == view->end), .ends = ends,
        .carries = carries};
    stitch.chunk_count = split->count - (split->cuts[split->count - 1] == stitch.to);
    if (stitch.chunk_count > 1) {
        memset(ends, 0, stitch.chunk_count * sizeof *ends);
        memset(carries, 0, stitch.chunk_count * sizeof *carries);
        struct saved_cursors saved = hybrid_state_cursors(state);
        if (!sticky_find(&saved, scratch, &stitch.sticky_in) || !stitch_chunks(&stitch))
            split->workers[0].sink->out_of_memory = true;
        saved_fini(&stitch.sticky_in);
        for (size_t chunk = 0; chunk < stitch.chunk_count; chunk++) {
            if (chunk > 0)
                saved_fini(&ends[chunk]);
            saved_fini(&carries[chunk].sticky_out);
        }
        from = stitch.to;
    }
    if (from < to)
        hybrid_advance(scratch, split->workers[0].sink, state, view, from, to);
}
