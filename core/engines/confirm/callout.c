/* The callouts keep three things: the work left, what each loop has covered, and in a stream the
 * offset from which ends depend on bytes that have not come. */
#include "core/engines/confirm/callout.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "core/engines/confirm/marks.h"

enum {
    CALLOUT_COST = 8,
    LEAST_RUNS = 16,
    MAX_RUNS = 4096,
};
enum {
    GO_ON = 0,
    BACKTRACK = 1,
};

struct span {
    uint64_t from, to;
};

/* From `start`, the loop was entered at bytes.from and can take all of `bytes`. */
struct covered_run {
    struct span bytes, keys[PROBE_MAX_KEYS];
    uint64_t start;
    uint32_t loop;  /* Plus one. */
    bool uncertain; /* It may have failed only for lack of a stream's next bytes. */
};

bool callout_prepare(struct experience *experience, const struct probe *probe)
{
    size_t count = probe->round_count + probe->leap_count;
    if (experience->mark_count < count &&
        (experience->marks = calloc(count, sizeof *experience->marks)))
        experience->mark_count = count;
    return experience->mark_count == count;
}

static void forget_runs(struct experience *experience)
{
    free(experience->runs);
    experience->runs = NULL;
    experience->run_count = experience->evictions = 0;
}

void callout_forget(struct experience *experience)
{
    while (experience->mark_count)
        free(experience->marks[--experience->mark_count].bits.words);
    free(experience->marks);
    experience->marks = NULL;
    forget_runs(experience);
}

void experience_clear(struct experience *experience)
{
    callout_forget(experience);
    experience->has_valid = false;
}

size_t experience_bytes(const struct experience *experience)
{
    size_t bytes = experience->run_count * sizeof *experience->runs;
    for (size_t i = 0; i < experience->mark_count; i++)
        bytes += sizeof *experience->marks + experience->marks[i].bits.capacity * sizeof(uint64_t);
    return bytes;
}

/* What began at `from` has run out of bytes. Further than the probe's `ahead`, that happens only on
 * a way that could not have succeeded. */
static void doubt(struct attempt *attempt, uint64_t from)
{
    if (attempt->view->end - from < attempt->probe->ahead)
        attempt->uncertain = MIN(attempt->uncertain, from);
}

/* ---- Loops ---- */

static struct span capture_of(const struct walk *walk, const pcre2_callout_block *block, size_t i)
{
    if (i >= block->capture_top || block->offset_vector[2 * i] == PCRE2_UNSET)
        return (struct span){UINT64_MAX, UINT64_MAX};
    return (struct span){walk->base + block->offset_vector[2 * i],
                         walk->base + block->offset_vector[2 * i + 1]};
}

static bool same_text(const struct view *view, struct span a, struct span b)
{
    if (a.from == UINT64_MAX || b.from == UINT64_MAX)
        return a.from == b.from;
    return a.to - a.from == b.to - b.from &&
           memcmp(view_at(view, a.from), view_at(view, b.from), a.to - a.from) == 0;
}

/* The slot for a run with these keys, or NULL. A cache that overflows starts again, larger. */
static struct covered_run *slot_for(struct attempt *attempt, const struct covered_run *wanted)
{
    struct experience *experience = attempt->experience;
    size_t count = experience->run_count;
    if (count == 0 || (experience->evictions > count / 8 && count < MAX_RUNS)) {
        forget_runs(experience);
        count = count ? 4 * count : LEAST_RUNS;
        experience->runs = calloc(count, sizeof *experience->runs);
        if (!experience->runs)
            return NULL;
        experience->run_count = count;
    }
    uint64_t hash = wanted->loop;
    for (uint32_t i = 0; i < attempt->probe->key_count; i++) {
        struct span key = wanted->keys[i];
        if (key.to > key.from)
            hash = XXH3_64bits_withSeed(view_at(attempt->view, key.from), key.to - key.from, hash);
        attempt->work -= (int64_t)(key.to - key.from) / 4;
    }
    return &experience->runs[hash & (count - 1)];
}

static size_t run_length(const struct walk *walk, const struct byte_class *stops, size_t position,
                         size_t most)
{
    const uint8_t *from = walk->subject + position;
    size_t len = MIN(walk->len - position, most), at = 0;
    for (; at < MIN(len, 8); at++)
        if (byte_class_has(stops, from[at]))
            return at;
    return at == len ? len : at + walk->attempt->kernels->find(stops, from + at, len - at);
}

/* A loop's entry, and its place in the cache. */
struct entry {
    struct covered_run run, *slot;
    bool same_keys;
};

static struct entry look_up(struct walk *walk, const struct point *point,
                            const pcre2_callout_block *block)
{
    struct attempt *attempt = walk->attempt;
    struct entry entry;
    entry.run.bytes.from = walk->base + block->current_position;
    entry.run.start = walk->start;
    entry.run.loop = point->loop + 1;
    entry.run.uncertain = walk->base + walk->commitment >= attempt->uncertain;
    for (uint32_t i = 0; i < attempt->probe->key_count; i++)
        entry.run.keys[i] = capture_of(walk, block, i + 1);
    entry.slot = slot_for(attempt, &entry.run);
    entry.same_keys = entry.slot && entry.slot->loop == entry.run.loop;
    for (uint32_t i = 0; entry.same_keys && i < attempt->probe->key_count; i++)
        entry.same_keys = same_text(attempt->view, entry.slot->keys[i], entry.run.keys[i]);
    return entry;
}

static bool is_covered(const struct entry *entry)
{
    return entry->same_keys && entry->slot->bytes.from <= entry->run.bytes.from &&
           entry->run.bytes.from <= entry->slot->bytes.to;
}

/* Puts the run ahead into the cache, and returns its length. */
static size_t cover(const struct walk *walk, struct entry *entry)
{
    struct covered_run *run = &entry->run;
    const struct loop *loop = &walk->attempt->probe->loops[run->loop - 1];
    size_t position = run->bytes.from - walk->base;
    size_t len =
        loop->leaps ? walk->len - position : run_length(walk, &loop->may_stop, position, SIZE_MAX);
    run->bytes.to = run->bytes.from + len;
    if (entry->slot && len > 0) {
        walk->attempt->experience->evictions += entry->slot->loop && !entry->same_keys;
        *entry->slot = *run;
    }
    return len;
}

static int enter_loop(struct walk *walk, const struct point *point,
                      const pcre2_callout_block *block)
{
    struct attempt *attempt = walk->attempt;
    const struct loop *loop = &attempt->probe->loops[point->loop];
    size_t len = 0;
    if (walk->base + block->current_position >= attempt->uncertain)
        return BACKTRACK;
    if (loop->memoryless) {
        struct entry entry = look_up(walk, point, block);
        if (is_covered(&entry) && (!attempt->leftmost || entry.slot->start <= walk->start))
            return BACKTRACK;
        len = cover(walk, &entry);
    }
    if (!loop->memoryless || loop->wide)
        len = run_length(walk, &loop->must_stop, block->current_position,
                         loop->max == REGEX_UNBOUNDED ? SIZE_MAX : loop->max);
    attempt->work -= (int64_t)(loop->leaps ? len / 32 : len);
    return GO_ON;
}

static int aim(struct walk *walk, const struct point *point, size_t position)
{
    const struct attempt *attempt = walk->attempt;
    const struct probe *probe = attempt->probe;
    if (position == walk->len)
        return BACKTRACK;
    uint64_t landing = marks_next_landing(
        &attempt->experience->marks[probe->round_count + point->loop], &probe->leaps[point->loop],
        attempt->kernels, attempt->view, walk->base + position + 1);
    walk->landing = landing - walk->base;
    return walk->landing < walk->len ? GO_ON : BACKTRACK;
}

static int begin_round(const struct walk *walk, const struct point *point, size_t position)
{
    const struct attempt *attempt = walk->attempt;
    uint64_t offset = walk->base + position;
    bool useless = offset >= attempt->uncertain ||
                   marks_revisit(&attempt->experience->marks[point->loop], walk->start, offset);
    return useless ? BACKTRACK : GO_ON;
}

static int visit_committed_loop(struct walk *walk, const struct point *point,
                                const pcre2_callout_block *block)
{
    struct entry entry = look_up(walk, point, block);
    if (is_covered(&entry)) {
        if (entry.slot->uncertain)
            doubt(walk->attempt, walk->base + walk->commitment);
    } else if (point->kind == POINT_COMMITTED_LOOP) {
        return GO_ON;
    } else {
        cover(walk, &entry);
    }
    return BACKTRACK;
}

/* ---- Callouts ---- */

static size_t longest_capture(const struct walk *walk, const pcre2_callout_block *block)
{
    size_t longest = 0;
    for (size_t i = 1; i <= walk->attempt->probe->key_count; i++) {
        struct span span = capture_of(walk, block, i);
        longest = MAX(longest, span.to - span.from);
    }
    return longest;
}

static void watch_end_of_view(struct walk *walk, const struct point *point,
                              const pcre2_callout_block *block)
{
    struct attempt *attempt = walk->attempt;
    size_t position = block->current_position, need = point->need;
    if (point->opens)
        walk->commitment = position;
    if (point->kind == POINT_BACKREF && point->committed)
        need += longest_capture(walk, block) * (attempt->probe->utf ? 3 : 1);
    if ((point->kind == POINT_LINE_END || point->kind == POINT_TEXT_END) && position < walk->len)
        need += walk->subject[position] == '\n';
    if (position + need > walk->len)
        doubt(attempt, walk->base + (point->committed ? walk->commitment : position));
}

void callout_note_end(struct walk *walk, size_t position)
{
    struct attempt *attempt = walk->attempt;
    const struct probe *probe = attempt->probe;
    uint64_t start = walk->start, end = walk->base + position;
    if (start == end && (probe->not_empty || (probe->not_empty_at_start && end == 0)))
        return;
    if (end < attempt->uncertain && !attempt->found(attempt->context, start, end)) {
        walk->out_of_memory = true;
        attempt->work = -1;
    }
}

int callout_handle(pcre2_callout_block *block, void *context)
{
    struct walk *walk = context;
    struct attempt *attempt = walk->attempt;
    const struct probe *probe = attempt->probe;
    const struct point *point = &probe->points[probe->point_at[block->pattern_position]];
    size_t position = block->current_position;
    attempt->work -= CALLOUT_COST;
    if (point->committed && !point->opens && position > walk->last_position)
        attempt->work -= (int64_t)(position - walk->last_position);
    if (probe->rereads && walk->base + position > walk->start)
        attempt->work -= (int64_t)(walk->base + position - walk->start) / 4;
    walk->last_position = position;
    if (attempt->work < 0)
        return PCRE2_ERROR_CALLOUT;
    if (point->kind == POINT_STRIDE)
        return position + point->need <= walk->landing ? GO_ON : BACKTRACK;
    if (walk->open)
        watch_end_of_view(walk, point, block);
    switch (point->kind) {
    case POINT_END:
        callout_note_end(walk, position);
        return BACKTRACK;
    case POINT_LOOP:
        return enter_loop(walk, point, block);
    case POINT_COMMITTED_LOOP:
    case POINT_LOOP_FAILED:
        return visit_committed_loop(walk, point, block);
    case POINT_ROUND:
        return begin_round(walk, point, position);
    case POINT_AIM:
        return aim(walk, point, position);
    case POINT_BACKREF:
        attempt->work -= (int64_t)MIN(longest_capture(walk, block), walk->len - position) / 8;
        return GO_ON;
    case POINT_TEXT_START:
        return walk->at_first ? GO_ON : BACKTRACK;
    case POINT_TEXT_END:
        return walk->at_last ? GO_ON : BACKTRACK;
    default:
        return GO_ON;
    }
}
