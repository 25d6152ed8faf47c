/* Searches the input for triggers in blocks of BITMAP_BITS bytes. The triggers first mark their
 * positions in a bitmap for each unit, which sorts them at no cost. Each marked unit is then
 * stepped through the block while its tables are in cache, and passes over the marks that it has
 * already read.
 *
 * Literal triggers come from the literal engine. A class trigger is the AND of its classes'
 * bitmaps, each shifted by its check's offset. A class's bitmap is made once for a block, on
 * first use, and a trigger that has few positions left tests them one by one. */
#include "core/engines/hybrid/scan/trigger_scan.h"

#include "core/engines/literal/literal.h"

enum {
    HIT_BUFFER = 256,
    /* With candidates in at most this many words of a full block, testing them singly beats
     * another AND, or making a bitmap and then the AND. */
    FEW_WORDS = 4,
    FEW_WORDS_UNMADE = 12,
    /* The kernels work on this many words at a time. */
    WORD_MULTIPLE = 8
};

/* The positions in the current block at which one unit's triggers fired. */
struct unit_marks {
    uint32_t unit;
    uint64_t filled; /* A bit for each word that is valid and not zero. */
    uint64_t words[BITMAP_WORDS];
};

struct class_bitmap {
    uint64_t block;                   /* Which block it was made for. */
    uint64_t words[BITMAP_WORDS + 2]; /* With the 64 bytes on each side of the block. */
};

/* Where a literal last ended. */
struct literal_end {
    uint64_t end;
    uint32_t epoch;
};

struct trigger_scan {
    struct sink sink; /* First, so that drain() finds the rest. */
    struct hybrid_scratch *scratch;
    void *literal_scratch;
    struct unit_marks *marks;
    size_t mark_count, mark_capacity;
    struct class_bitmap *bitmaps;
    struct literal_end *literal_ends; /* By literal. */
    uint64_t origin;                  /* Literals that end up to here were not looked for. */
    /* The current block's serial number and range. */
    uint64_t block, from, to;
    struct hit hits[HIT_BUFFER];
};

/* Whether the bytes around `last`, a trigger's last byte, pass its checks. A byte that a stream
 * has not brought yet passes. An offset before the input's start wraps around, and fails. */
static inline bool checks_pass(const struct hybrid_program *program, const struct view *view,
                               const struct hybrid_check *check, uint32_t count, uint64_t last)
{
    for (; count > 0; check++, count--) {
        uint64_t at = last + (uint64_t)(int64_t)check->offset;
        if (LIKELY(at < view->end)) {
            if (!byte_class_has(&program->classes[check->class], *view_at(view, at)))
                return false;
        } else if (check->offset <= 0 || view->last) {
            return false;
        }
    }
    return true;
}

/* Whether the unit has read the byte at `at` already, so that a trigger there tells it nothing. */
static inline bool has_read(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at)
{
    return scratch->cursors[unit].epoch == scratch->epoch && scratch->cursors[unit].at > at;
}

/* Marks positions in one word of the block for a unit. */
static inline void mark(struct trigger_scan *scan, uint32_t unit, unsigned word, uint64_t bits)
{
    assert(word < BITMAP_WORDS && bits);
    struct hybrid_cursor *cursor = hybrid_cursor(scan->scratch, unit);
    if (!cursor->mark) {
        if (!ARRAY_RESERVE(scan->marks, scan->mark_capacity, scan->mark_count + 1)) {
            scan->scratch->sink->out_of_memory = true;
            return;
        }
        scan->marks[scan->mark_count].unit = unit;
        scan->marks[scan->mark_count].filled = 0;
        cursor->mark = (uint32_t)++scan->mark_count;
    }
    struct unit_marks *marks = &scan->marks[cursor->mark - 1];
    marks->words[word] = (marks->words[word] & -(marks->filled >> word & 1)) | bits;
    marks->filled |= UINT64_C(1) << word;
}

/* Takes the literal engine's hits, and marks the triggers whose checks pass. */
static void drain(struct sink *sink)
{
    struct trigger_scan *scan = (struct trigger_scan *)sink;
    const struct hybrid_scratch *scratch = scan->scratch;
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_trigger *triggers = program->triggers[TRIGGER_LITERAL].items;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        uint64_t last = hit->end - 1, bit = last - scan->from;
        struct literal_end *literal_end = &scan->literal_ends[hit->rule];
        *literal_end = (struct literal_end){
            MAX(hit->end, literal_end->epoch == scratch->epoch ? literal_end->end : 0),
            scratch->epoch};
        const struct hybrid_trigger *end = triggers + program->literal_firsts[hit->rule + 1];
        for (const struct hybrid_trigger *t = triggers + program->literal_firsts[hit->rule];
             t < end; t++) {
            if (!has_read(scratch, t->unit, last) &&
                checks_pass(program, scratch->view, program->checks + t->first_check,
                            t->check_count, last))
                mark(scan, t->unit, (unsigned)(bit / 64), UINT64_C(1) << bit % 64);
        }
    }
    sink->at = sink->hits;
}

static void mark_literals(struct trigger_scan *scan)
{
    const struct matcher *literals = scan->scratch->program->literals;
    struct worker worker = {scan->literal_scratch, &scan->sink};
    matcher_advance(literals, &worker, NULL, scan->scratch->view, scan->from, scan->to);
    drain(&scan->sink);
    scan->scratch->sink->out_of_memory |= scan->sink.out_of_memory;
    scan->sink.out_of_memory = false;
}

/* Returns the current block's bitmap for a class. The word before it and the word after it are
 * valid too. */
static const uint64_t *class_bits(struct trigger_scan *scan, uint32_t index, size_t words)
{
    assert(index < scan->scratch->program->bitmap_class_count && words <= BITMAP_WORDS);
    struct class_bitmap *bitmap = &scan->bitmaps[index];
    if (bitmap->block == scan->block)
        return bitmap->words + 1;
    const struct hybrid_program *program = scan->scratch->program;
    const struct byte_class *class = &program->classes[index];
    const struct view *view = scan->scratch->view;
    size_t len = MIN(scan->to + 64, view->end) - scan->from, before = MIN(scan->from, (uint64_t)64);
    const uint8_t *data = view_at(view, scan->from);
    uint64_t *bits = bitmap->words + 1, unseen = view->last ? 0 : UINT64_MAX;
    bitmap->block = scan->block;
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

/* Marks the positions at which a class trigger fires. `inside` has a bit for each byte of the
 * block. */
static void mark_classes(struct trigger_scan *scan, const struct hybrid_trigger *trigger,
                         const uint64_t *inside, size_t words)
{
    const struct hybrid_program *program = scan->scratch->program;
    const struct hybrid_check *check = program->checks + trigger->first_check;
    const uint64_t *left = inside;
    uint64_t kept[BITMAP_WORDS], filled = UINT64_MAX >> (64 - words);
    uint32_t count = trigger->check_count;
    for (; count > 0; check++, count--) {
        bool made = scan->bitmaps[check->class].block == scan->block;
        size_t few = (made ? FEW_WORDS : FEW_WORDS_UNMADE) * words / BITMAP_WORDS;
        if ((size_t)__builtin_popcountll(filled) <= few)
            break;
        const uint64_t *bits = class_bits(scan, check->class, words) + (check->offset > 0);
        filled =
            program->kernels->and_shifted(kept, left, bits, (unsigned)-check->offset % 64, words);
        left = kept;
    }
    for (; filled; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t bits = left[word];
        for (uint64_t rest = count ? bits : 0; rest; rest &= rest - 1) {
            uint64_t last = scan->from + word * 64 + (unsigned)__builtin_ctzll(rest);
            if (!checks_pass(program, scan->scratch->view, check, count, last))
                bits ^= rest & -rest;
        }
        if (bits)
            mark(scan, trigger->unit, word, bits);
    }
}

static void mark_all_classes(struct trigger_scan *scan)
{
    const struct hybrid_trigger_list *list = &scan->scratch->program->triggers[TRIGGER_CLASSES];
    size_t len = scan->to - scan->from;
    size_t words = (len + 64 * WORD_MULTIPLE - 1) / (64 * WORD_MULTIPLE) * WORD_MULTIPLE;
    uint64_t inside[BITMAP_WORDS];
    memset(inside, 0xff, sizeof inside);
    for (size_t i = len / 64; i < words; i++)
        inside[i] = i == len / 64 ? (UINT64_C(1) << len % 64) - 1 : 0;
    scan->block++;
    for (size_t i = 0; i < list->count; i++) {
        uint32_t unit = list->items[i].unit;
        if (!has_read(scan->scratch, unit, scan->to - 1) &&
            scan->from <= scan->scratch->program->units[unit].last_wake)
            mark_classes(scan, &list->items[i], inside, words);
    }
}

/* Whether a match that crosses a trigger at `at`, or later in the block, could hold one of the
 * unit's gate literals. The start of the range counts as an occurrence, since what came before
 * it is unknown. */
static bool gate_is_open(struct trigger_scan *scan, uint32_t u, uint64_t at)
{
    struct hybrid_scratch *scratch = scan->scratch;
    const struct hybrid_unit *unit = &scratch->program->units[u];
    struct hybrid_cursor *cursor = &scratch->cursors[u];
    uint64_t seen = scan->origin;
    for (uint32_t i = 0; i < unit->gate_count; i++) {
        const struct literal_end *literal_end =
            &scan->literal_ends[scratch->program->gates[unit->first_gate + i]];
        seen = MAX(seen, literal_end->epoch == scratch->epoch ? literal_end->end : 0);
    }
    if (seen <= cursor->gate_expired)
        return false;
    if (seen >= at)
        return true;
    if (unit->reach == REGEX_UNBOUNDED || at - seen < unit->reach) {
        /* What the unit has read is not searched again. */
        uint64_t low = MIN(MAX(seen, cursor->at), at);
        if (!scratch->program->kernels->find_last(&unit->stops, view_at(scratch->view, low),
                                                  at - low))
            return true;
    }
    cursor->gate_expired = seen;
    return false;
}

/* Wakes a unit at each of its marks that it has not read past. */
static void wake_marked(struct trigger_scan *scan, const struct unit_marks *marks, uint64_t limit)
{
    struct hybrid_cursor *cursor = &scan->scratch->cursors[marks->unit];
    cursor->mark = 0;
    if (scan->from > scan->scratch->program->units[marks->unit].last_wake)
        return;
    if (scan->scratch->program->units[marks->unit].gate_count) {
        unsigned word = (unsigned)__builtin_ctzll(marks->filled);
        if (!gate_is_open(scan, marks->unit,
                          scan->from + word * 64 + (unsigned)__builtin_ctzll(marks->words[word])))
            return;
    }
    for (uint64_t filled = marks->filled; filled && cursor->at < scan->to; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t base = scan->from + word * 64;
        for (uint64_t bits = marks->words[word]; bits && cursor->at < base + 64; bits &= bits - 1) {
            if (cursor->at > base && !(bits &= UINT64_MAX << (cursor->at - base)))
                break;
            /* Neighbouring marks are one wake. */
            unsigned first = (unsigned)__builtin_ctzll(bits);
            uint64_t after = (bits + (bits & -bits)) & ~bits;
            unsigned end = after ? (unsigned)__builtin_ctzll(after) : 64;
            hybrid_wake(scan->scratch, marks->unit, base + first, base + end, limit);
        }
    }
}

void trigger_scan_range(struct hybrid_scratch *scratch, uint64_t from, uint64_t to, uint64_t limit)
{
    assert(from <= to && limit <= to && to - limit <= 1);
    struct trigger_scan *scan = scratch->triggers;
    const struct hybrid_program *program = scratch->program;
    if (!program->literals && !program->triggers[TRIGGER_CLASSES].count &&
        scratch->awake_count <= 1) {
        hybrid_step_awake(scratch, limit);
        return;
    }
    scan->origin = from;
    for (scan->from = from; scan->from < to; scan->from = scan->to) {
        scan->to = scan->from + MIN(to - scan->from, (uint64_t)BITMAP_BITS);
        uint64_t block_limit = MIN(scan->to, limit);
        hybrid_step_awake(scratch, block_limit);
        scan->mark_count = 0;
        if (program->literals)
            mark_literals(scan);
        if (program->triggers[TRIGGER_CLASSES].count)
            mark_all_classes(scan);
        for (size_t i = 0; i < scan->mark_count; i++)
            wake_marked(scan, &scan->marks[i], block_limit);
        /* With one literal and nothing awake, the blocks before its next occurrence can be
         * skipped. */
        if (program->literal_count == 1 && !scratch->awake_count &&
            !program->triggers[TRIGGER_CLASSES].count)
            scan->to = literal_quiet_until(program->literals, scratch->view, scan->to, to);
    }
}

void trigger_scan_end(struct hybrid_scratch *scratch, uint64_t at, uint64_t until, uint64_t to)
{
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_END];
    uint64_t end = scratch->view->end;
    for (size_t i = 0; i < list->count; i++) {
        const struct hybrid_trigger *t = &list->items[i];
        const struct hybrid_check *checks = program->checks + t->first_check;
        if (checks_pass(program, scratch->view, checks, t->check_count, end - 1) ||
            (at < end && checks_pass(program, scratch->view, checks, t->check_count, at - 1)))
            hybrid_wake(scratch, t->unit, at, until, to);
    }
}

struct trigger_scan *trigger_scan_new(struct hybrid_scratch *scratch)
{
    const struct matcher *literals = scratch->program->literals;
    struct trigger_scan *scan = calloc(1, sizeof *scan);
    if (!scan)
        return NULL;
    scan->scratch = scratch;
    sink_init(&scan->sink, scan->hits, HIT_BUFFER, drain);
    scan->bitmaps = calloc(scratch->program->bitmap_class_count + 1, sizeof *scan->bitmaps);
    scan->literal_ends = calloc(scratch->program->literal_count + 1, sizeof *scan->literal_ends);
    if (scan->bitmaps && scan->literal_ends &&
        (!literals || matcher_scratch_new(literals, &scan->literal_scratch)))
        return scan;
    trigger_scan_free(scan);
    return NULL;
}

size_t trigger_scan_bytes(const struct trigger_scan *scan)
{
    const struct hybrid_program *program = scan->scratch->program;
    return sizeof *scan + scan->mark_capacity * sizeof *scan->marks +
           program->bitmap_class_count * sizeof *scan->bitmaps +
           program->literal_count * sizeof *scan->literal_ends +
           matcher_scratch_bytes(program->literals, scan->literal_scratch);
}

void trigger_scan_free(struct trigger_scan *scan)
{
    if (!scan)
        return;
    matcher_scratch_free(scan->scratch->program->literals, scan->literal_scratch);
    free(scan->literal_ends);
    free(scan->bitmaps);
    free(scan->marks);
    free(scan);
}
