/* The input is taken in blocks. Triggers first mark their positions in a bitmap for each unit,
 * which puts them in order at no cost. Each marked unit then runs through the block while its
 * tables are in cache, passing over the marks that it has already read.
 *
 * A class trigger is the AND of shifted bitmaps of its classes. A class's bitmap is made once for
 * a block, on first use, and a trigger with few positions left tests them one by one. */
#include "core/engines/hybrid/sweep.h"

#include "core/engines/literal/literal.h"

enum {
    HIT_BUFFER = 256,
    FEW_WORDS = 4,
    FEW_WORDS_UNMADE = 12,
    WORD_MULTIPLE = 8
};

struct marks {
    uint32_t unit;
    uint64_t filled; /* A bit for each word that is valid and not zero. */
    uint64_t words[BITMAP_WORDS];
};

struct class_bitmap {
    uint64_t block;                   /* Which block it was made for. */
    uint64_t words[BITMAP_WORDS + 2]; /* With the 64 bytes on each side of the block. */
};

/* Where a literal last ended. */
struct sighting {
    uint64_t end;
    uint32_t epoch;
};

struct sweep {
    struct sink sink; /* First, so that drain() finds the rest. */
    struct run *run;
    void *literal_scratch;
    struct marks *marks;
    size_t mark_count, mark_capacity;
    struct class_bitmap *bitmaps;
    struct sighting *sightings; /* By literal. */
    uint64_t origin;            /* Literals that end up to here were not looked for. */
    uint64_t block, from, to;
    struct hit hits[HIT_BUFFER];
};

/* Whether the bytes around `last` allow the trigger. Those not yet in view are given the benefit of
 * the doubt. */
static inline bool probes_pass(const struct program *program, const struct view *view,
                               const struct probe *probe, uint32_t count, uint64_t last)
{
    for (; count > 0; probe++, count--) {
        uint64_t at = last + (uint64_t)(int64_t)probe->offset;
        if (LIKELY(at < view->end)) {
            if (!byte_class_has(&program->classes[probe->class], *view_at(view, at)))
                return false;
        } else if (probe->offset <= 0 || view->last) {
            return false;
        }
    }
    return true;
}

static inline bool has_read(const struct run *run, uint32_t unit, uint64_t at)
{
    return run->cursors[unit].epoch == run->epoch && run->cursors[unit].at > at;
}

static inline void mark(struct sweep *sweep, uint32_t unit, unsigned word, uint64_t bits)
{
    struct cursor *cursor = run_cursor(sweep->run, unit);
    if (!cursor->mark) {
        if (!ARRAY_RESERVE(sweep->marks, sweep->mark_capacity, sweep->mark_count + 1)) {
            sweep->run->sink->out_of_memory = true;
            return;
        }
        sweep->marks[sweep->mark_count].unit = unit;
        sweep->marks[sweep->mark_count].filled = 0;
        cursor->mark = (uint32_t)++sweep->mark_count;
    }
    struct marks *marks = &sweep->marks[cursor->mark - 1];
    marks->words[word] = (marks->words[word] & -(marks->filled >> word & 1)) | bits;
    marks->filled |= UINT64_C(1) << word;
}

static void drain(struct sink *sink)
{
    struct sweep *sweep = (struct sweep *)sink;
    const struct run *run = sweep->run;
    const struct program *program = run->program;
    const struct trigger *triggers = program->triggers[TRIGGER_LITERAL].items;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        uint64_t last = hit->end - 1, bit = last - sweep->from;
        struct sighting *sighting = &sweep->sightings[hit->rule];
        *sighting = (struct sighting){
            MAX(hit->end, sighting->epoch == run->epoch ? sighting->end : 0), run->epoch};
        const struct trigger *end = triggers + program->literal_firsts[hit->rule + 1];
        for (const struct trigger *t = triggers + program->literal_firsts[hit->rule]; t < end;
             t++) {
            if (!has_read(run, t->unit, last) &&
                probes_pass(program, run->view, program->probes + t->first_probe, t->probe_count,
                            last))
                mark(sweep, t->unit, (unsigned)(bit / 64), UINT64_C(1) << bit % 64);
        }
    }
    sink->at = sink->hits;
}

static void mark_literals(struct sweep *sweep)
{
    const struct matcher *literals = sweep->run->program->literals;
    struct worker worker = {sweep->literal_scratch, &sweep->sink};
    literals->ops->advance(literals, &worker, NULL, sweep->run->view, sweep->from, sweep->to);
    drain(&sweep->sink);
    sweep->run->sink->out_of_memory |= sweep->sink.out_of_memory;
    sweep->sink.out_of_memory = false;
}

static const uint64_t *class_bits(struct sweep *sweep, uint32_t index, size_t words)
{
    struct class_bitmap *bitmap = &sweep->bitmaps[index];
    if (bitmap->block == sweep->block)
        return bitmap->words + 1;
    const struct program *program = sweep->run->program;
    const struct byte_class *class = &program->classes[index];
    const struct view *view = sweep->run->view;
    size_t len = MIN(sweep->to + 64, view->end) - sweep->from,
           before = MIN(sweep->from, (uint64_t)64);
    const uint8_t *data = view_at(view, sweep->from);
    uint64_t *bits = bitmap->words + 1, unseen = view->last ? 0 : UINT64_MAX;
    bitmap->block = sweep->block;
    bitmap->words[0] = 0;
    if (before == 64) {
        program->kernels->classify(class, data - 64, len + 64, bitmap->words);
    } else {
        for (size_t i = 1; i <= before; i++)
            bitmap->words[0] |= (uint64_t)byte_class_has(class, *(data - i)) << (64 - i);
        program->kernels->classify(class, data, len, bits);
    }
    if (len % 64)
        bits[len / 64] |= unseen << len % 64;
    for (size_t i = (len + 63) / 64; i <= words; i++)
        bits[i] = unseen;
    return bits;
}

/* `inside` has a bit for each byte of the block. */
static void mark_classes(struct sweep *sweep, const struct trigger *trigger, const uint64_t *inside,
                         size_t words)
{
    const struct program *program = sweep->run->program;
    const struct probe *probe = program->probes + trigger->first_probe;
    const uint64_t *left = inside;
    uint64_t kept[BITMAP_WORDS], filled = UINT64_MAX >> (64 - words);
    uint32_t count = trigger->probe_count;
    for (; count > 0; probe++, count--) {
        bool made = sweep->bitmaps[probe->class].block == sweep->block;
        size_t few = (made ? FEW_WORDS : FEW_WORDS_UNMADE) * words / BITMAP_WORDS;
        if ((size_t)__builtin_popcountll(filled) <= few)
            break;
        const uint64_t *bits = class_bits(sweep, probe->class, words) + (probe->offset > 0);
        filled =
            program->kernels->and_shifted(kept, left, bits, (unsigned)-probe->offset % 64, words);
        left = kept;
    }
    for (; filled; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t bits = left[word];
        for (uint64_t rest = count ? bits : 0; rest; rest &= rest - 1) {
            uint64_t last = sweep->from + word * 64 + (unsigned)__builtin_ctzll(rest);
            if (!probes_pass(program, sweep->run->view, probe, count, last))
                bits ^= rest & -rest;
        }
        if (bits)
            mark(sweep, trigger->unit, word, bits);
    }
}

static void mark_all_classes(struct sweep *sweep)
{
    const struct trigger_list *list = &sweep->run->program->triggers[TRIGGER_CLASSES];
    size_t len = sweep->to - sweep->from;
    size_t words = (len + 64 * WORD_MULTIPLE - 1) / (64 * WORD_MULTIPLE) * WORD_MULTIPLE;
    uint64_t inside[BITMAP_WORDS];
    memset(inside, 0xff, sizeof inside);
    for (size_t i = len / 64; i < words; i++)
        inside[i] = i == len / 64 ? (UINT64_C(1) << len % 64) - 1 : 0;
    sweep->block++;
    for (size_t i = 0; i < list->count; i++) {
        uint32_t unit = list->items[i].unit;
        if (!has_read(sweep->run, unit, sweep->to - 1) &&
            sweep->from <= sweep->run->program->units[unit].last_wake)
            mark_classes(sweep, &list->items[i], inside, words);
    }
}

/* Whether a match at `at`, or later in the block, could hold one of the unit's gate literals. */
static bool gate_is_open(struct sweep *sweep, uint32_t u, uint64_t at)
{
    struct run *run = sweep->run;
    const struct unit *unit = &run->program->units[u];
    struct cursor *cursor = &run->cursors[u];
    uint64_t seen = sweep->origin;
    for (uint32_t i = 0; i < unit->gate_count; i++) {
        const struct sighting *sighting =
            &sweep->sightings[run->program->gates[unit->first_gate + i]];
        seen = MAX(seen, sighting->epoch == run->epoch ? sighting->end : 0);
    }
    if (seen <= cursor->gate_shut)
        return false;
    if (seen >= at)
        return true;
    if (unit->reach == REGEX_UNBOUNDED || at - seen < unit->reach) {
        /* What the unit has read is not searched again. */
        uint64_t low = MIN(MAX(seen, cursor->at), at);
        if (!run->program->kernels->find_last(&unit->stops, view_at(run->view, low), at - low))
            return true;
    }
    cursor->gate_shut = seen;
    return false;
}

static void wake_marked(struct sweep *sweep, const struct marks *marks, uint64_t limit)
{
    struct cursor *cursor = &sweep->run->cursors[marks->unit];
    cursor->mark = 0;
    if (sweep->from > sweep->run->program->units[marks->unit].last_wake)
        return;
    if (sweep->run->program->units[marks->unit].gate_count) {
        unsigned word = (unsigned)__builtin_ctzll(marks->filled);
        if (!gate_is_open(sweep, marks->unit,
                          sweep->from + word * 64 + (unsigned)__builtin_ctzll(marks->words[word])))
            return;
    }
    for (uint64_t filled = marks->filled; filled && cursor->at < sweep->to; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t base = sweep->from + word * 64;
        for (uint64_t bits = marks->words[word]; bits && cursor->at < base + 64; bits &= bits - 1) {
            if (cursor->at > base && !(bits &= UINT64_MAX << (cursor->at - base)))
                break;
            /* Neighbouring marks are one wake. */
            unsigned first = (unsigned)__builtin_ctzll(bits);
            uint64_t after = (bits + (bits & -bits)) & ~bits;
            unsigned end = after ? (unsigned)__builtin_ctzll(after) : 64;
            run_wake(sweep->run, marks->unit, base + first, base + end, limit);
        }
    }
}

void sweep_range(struct run *run, uint64_t from, uint64_t to, uint64_t limit)
{
    struct sweep *sweep = run->sweep;
    const struct program *program = run->program;
    if (!program->literals && !program->triggers[TRIGGER_CLASSES].count && run->awake_count <= 1) {
        run_awake(run, limit);
        return;
    }
    sweep->origin = from;
    for (sweep->from = from; sweep->from < to; sweep->from = sweep->to) {
        sweep->to = sweep->from + MIN(to - sweep->from, (uint64_t)BITMAP_BITS);
        uint64_t block_limit = MIN(sweep->to, limit);
        run_awake(run, block_limit);
        sweep->mark_count = 0;
        if (program->literals)
            mark_literals(sweep);
        if (program->triggers[TRIGGER_CLASSES].count)
            mark_all_classes(sweep);
        for (size_t i = 0; i < sweep->mark_count; i++)
            wake_marked(sweep, &sweep->marks[i], block_limit);
        if (program->literal_count == 1 && !run->awake_count &&
            !program->triggers[TRIGGER_CLASSES].count)
            sweep->to = literal_quiet_until(program->literals, run->view, sweep->to, to);
    }
}

void sweep_end(struct run *run, uint64_t at, uint64_t until, uint64_t to)
{
    const struct program *program = run->program;
    const struct trigger_list *list = &program->triggers[TRIGGER_END];
    uint64_t end = run->view->end;
    for (size_t i = 0; i < list->count; i++) {
        const struct trigger *t = &list->items[i];
        const struct probe *probes = program->probes + t->first_probe;
        if (probes_pass(program, run->view, probes, t->probe_count, end - 1) ||
            (at < end && probes_pass(program, run->view, probes, t->probe_count, at - 1)))
            run_wake(run, t->unit, at, until, to);
    }
}

struct sweep *sweep_new(struct run *run)
{
    const struct matcher *literals = run->program->literals;
    struct sweep *sweep = calloc(1, sizeof *sweep);
    if (!sweep)
        return NULL;
    sweep->run = run;
    sweep->sink = (struct sink){.hits = sweep->hits,
                                .at = sweep->hits,
                                .limit = sweep->hits + HIT_BUFFER,
                                .drain = drain,
                                .horizon = UINT64_MAX};
    sweep->bitmaps = calloc(run->program->bitmap_class_count + 1, sizeof *sweep->bitmaps);
    sweep->sightings = calloc(run->program->literal_count + 1, sizeof *sweep->sightings);
    bool needs_scratch = literals && literals->ops->scratch_new;
    sweep->literal_scratch = needs_scratch ? literals->ops->scratch_new(literals) : NULL;
    if (sweep->bitmaps && sweep->sightings && (sweep->literal_scratch || !needs_scratch))
        return sweep;
    sweep_free(sweep);
    return NULL;
}

size_t sweep_bytes(const struct sweep *sweep)
{
    const struct program *program = sweep->run->program;
    const struct matcher *literals = program->literals;
    size_t bytes = sizeof *sweep + sweep->mark_capacity * sizeof *sweep->marks +
                   program->bitmap_class_count * sizeof *sweep->bitmaps +
                   program->literal_count * sizeof *sweep->sightings;
    if (sweep->literal_scratch && literals->ops->scratch_bytes)
        bytes += literals->ops->scratch_bytes(literals, sweep->literal_scratch);
    return bytes;
}

void sweep_free(struct sweep *sweep)
{
    if (!sweep)
        return;
    if (sweep->literal_scratch)
        sweep->run->program->literals->ops->scratch_free(sweep->literal_scratch);
    free(sweep->sightings);
    free(sweep->bitmaps);
    free(sweep->marks);
    free(sweep);
}
