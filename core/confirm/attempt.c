/* The callouts of a probe. They keep three things: the work left, the runs that each loop has
 * covered, and in a stream the offset from which ends depend on bytes that have not come.
 *
 * In UTF-8, PCRE2 is shown only the well-formed stretch around the start. */
#include "core/confirm/attempt.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "core/rules/text.h"

enum {
    ATTEMPT_COST = 40,
    CALLOUT_COST = 8,
    FIRST_BARE_LIMIT = 256, /* A bare probe is tried again with 8 times the limit. */
    LEAST_RUNS = 16,
    MAX_RUNS = 4096,
    STACK_BYTES = 64 << 20,
    HEAP_KIB = 256 << 10,
    GROWN_WORK = 1 << 16,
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
    uint32_t loop; /* Plus one. */
bool uncertain; /* It may have failed only for lack of a stream's next bytes. */
};

struct walk {
    struct attempt *attempt;
    const uint8_t *subject;
    uint64_t base, start; /* Offsets in the input; the next three are in the subject. */
    size_t len, commitment, last_position;
    bool open;              /* More of the subject is to come. */
    bool at_first, at_last; /* The subject's edges are the input's. */
    bool out_of_memory;
};

void pcre_tools_fini(struct pcre_tools *tools)
{
    pcre2_match_data_free(tools->data);
    pcre2_match_context_free(tools->context);
    pcre2_jit_stack_free(tools->stack);
    *tools = (struct pcre_tools){0};
}

static void forget_runs(struct experience *experience)
{
    free(experience->runs);
    experience->runs = NULL;
    experience->run_count = experience->evictions = 0;
}

void experience_clear(struct experience *experience)
{
    forget_runs(experience);
    experience->has_valid = false;
}

size_t experience_bytes(const struct experience *experience)
{
    return experience->run_count * sizeof *experience->runs;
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
    size_t len = run_length(walk, &loop->may_stop, run->bytes.from - walk->base, SIZE_MAX);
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
    attempt->work -= (int64_t)len;
    return GO_ON;
}

static int visit_committed_loop(struct walk *walk, const struct point *point,
                                const pcre2_callout_block *block)
{
    struct entry entry = look_up(walk, point, block);
    if (is_covered(&entry)) {
if (entry.slot->uncertain && !entry.run.uncertain) walk->attempt->uncertain = walk->base + walk->commitment;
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
        attempt->uncertain =
            MIN(attempt->uncertain, walk->base + (point->committed ? walk->commitment : position));
}

static void note_end(struct walk *walk, size_t position)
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

static int on_callout(pcre2_callout_block *block, void *context)
{
    struct walk *walk = context;
    struct attempt *attempt = walk->attempt;
    const struct probe *probe = attempt->probe;
    const struct point *point = &probe->points[probe->point_at[block->pattern_position]];
    size_t position = block->current_position;
    attempt->work -= CALLOUT_COST;
    if (point->committed && !point->opens && position > walk->last_position)
        attempt->work -= (int64_t)(position - walk->last_position);
    walk->last_position = position;
    if (attempt->work < 0)
        return PCRE2_ERROR_CALLOUT;
    if (walk->open)
        watch_end_of_view(walk, point, block);
    switch (point->kind) {
    case POINT_END:
        note_end(walk, position);
        return BACKTRACK;
    case POINT_LOOP:
        return enter_loop(walk, point, block);
    case POINT_COMMITTED_LOOP:
    case POINT_LOOP_FAILED:
        return visit_committed_loop(walk, point, block);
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

/* ---- The subject ---- */

/* Finds the well-formed stretch that reaches `start`, as far back as the probe looks. */
static void find_valid(struct attempt *attempt, uint64_t start)
{
    const struct view *view = attempt->view;
    struct experience *known = attempt->experience;
    uint64_t from = start - MIN(attempt->probe->behind, start - view->base), wanted = from;
    if (known->has_valid && known->valid_from <= start && start <= known->valid_to &&
        (known->valid_from <= wanted || known->valid_from_is_fault))
        return;
    for (;;) {
        uint64_t to = from + text_utf8_prefix(view_at(view, from), view->end - from);
        attempt->work -= (int64_t)(to - from) / 2 + 1;
        if (to >= start) {
            known->has_valid = true;
            known->valid_from = from;
            known->valid_to = to;
            known->valid_from_is_fault = from > wanted + 3;
            return;
        }
        from = to + 1;
    }
}

/* False when `start` is inside a character. */
static bool choose_subject(struct walk *walk)
{
    struct attempt *attempt = walk->attempt;
    const struct view *view = attempt->view;
    uint64_t from = view->base, to = view->end;
    if (attempt->probe->utf) {
        find_valid(attempt, walk->start);
        from = attempt->experience->valid_from;
        to = attempt->experience->valid_to;
        if (walk->start < to && (*view_at(view, walk->start) & 0xc0) == 0x80)
            return false;
    }
    walk->subject = view->data ? view_at(view, from) : (const uint8_t *)"";
    walk->base = from;
    walk->len = to - from;
    walk->commitment = walk->last_position = walk->start - from;
    /* What looks like a fault in the last three bytes may be a character's beginning. */
    walk->open = !view->last && view->end - to < 4;
    walk->at_first = from == 0;
    walk->at_last = to == view->end;
    if (!walk->open)
        return true;
    uint64_t blind = attempt->probe->bare ? MIN(attempt->probe->ahead, to - walk->start) : 0;
    attempt->uncertain = to - blind + !attempt->probe->bare;
    return true;
}

/* ---- Running ---- */

static bool prepare(struct pcre_tools *tools)
{
    if (tools->context)
        return true;
    tools->data = pcre2_match_data_create(1, NULL);
    tools->context = pcre2_match_context_create(NULL);
    if (!tools->data || !tools->context) {
        pcre_tools_fini(tools);
        return false;
    }
    pcre2_set_depth_limit(tools->context, UINT32_MAX);
    pcre2_set_heap_limit(tools->context, HEAP_KIB);
    return true;
}

static bool grow_stack(struct pcre_tools *tools)
{
    if (tools->stack || !(tools->stack = pcre2_jit_stack_create(1 << 16, STACK_BYTES, NULL)))
        return false;
    pcre2_jit_stack_assign(tools->context, NULL, tools->stack);
    return tools->grown = true;
}

static int match(struct walk *walk)
{
    struct attempt *attempt = walk->attempt;
    struct pcre_tools *tools = attempt->tools;
    uint32_t options = PCRE2_NO_UTF_CHECK | (walk->at_first ? 0 : PCRE2_NOTBOL) |
                       (walk->at_last ? 0 : PCRE2_NOTEOL);
    uint32_t limit = attempt->probe->bare ? FIRST_BARE_LIMIT : UINT32_MAX;
    pcre2_set_callout(tools->context, on_callout, walk);
    for (;;) {
        attempt->work -= ATTEMPT_COST + (attempt->probe->bare ? limit : 0);
        if (attempt->work < 0)
            return PCRE2_ERROR_CALLOUT;
        pcre2_set_match_limit(tools->context, limit);
        int rc = pcre2_match(attempt->probe->code, walk->subject, walk->len,
                             walk->start - walk->base, options, tools->data, tools->context);
        if (rc >= PCRE2_ERROR_NOMATCH)
            return rc;
        forget_runs(attempt->experience); /* Some of them were not followed to the end. */
        if (rc == PCRE2_ERROR_MATCHLIMIT && limit <= UINT32_MAX / 8)
            limit *= 8;
        else if (rc != PCRE2_ERROR_JIT_STACKLIMIT || !grow_stack(tools))
            return rc;
    }
}

enum attempt_result attempt_run(struct attempt *attempt, uint64_t start)
{
    struct walk walk = {.attempt = attempt, .start = start};
    int64_t allowed = attempt->work;
    attempt->uncertain = UINT64_MAX;
    if (!prepare(attempt->tools))
        return ATTEMPT_OUT_OF_MEMORY;
    if (!choose_subject(&walk))
        return ATTEMPT_DONE;
    int rc = match(&walk);
    attempt->tools->grown |= allowed - attempt->work > GROWN_WORK;
    if (rc >= 0) /* (*ACCEPT) ends a match without passing the last callout. */
        note_end(&walk, pcre2_get_ovector_pointer(attempt->tools->data)[1]);
    if (walk.out_of_memory || rc == PCRE2_ERROR_NOMEMORY)
        return ATTEMPT_OUT_OF_MEMORY;
    if (rc >= PCRE2_ERROR_NOMATCH)
        return ATTEMPT_DONE;
    return rc == PCRE2_ERROR_CALLOUT ? ATTEMPT_OUT_OF_WORK : ATTEMPT_TOO_DEEP;
}
