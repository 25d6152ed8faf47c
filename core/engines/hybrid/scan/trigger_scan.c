/* Searches the input for triggers in blocks of BITMAP_BITS bytes. The triggers first mark their
 * positions (marks.h). Each marked unit is then stepped through the block while its tables are in
 * cache, and passes over the marks that it has already read. Literal triggers come from the
 * literal engine, and class triggers from class_scan.h. */
#include "core/engines/hybrid/scan/trigger_scan.h"

#include "core/engines/hybrid/scan/class_scan.h"
#include "core/engines/hybrid/scan/marks.h"
#include "core/engines/hybrid/scan/step.h"
#include "core/engines/literal/literal.h"

enum {
    HIT_BUFFER = 256
};

struct trigger_scan {
    struct sink sink; /* First, so that drain() finds the rest. */
    struct hybrid_scratch *scratch;
    const struct hybrid_program *program;
    struct worker literal_worker;
    struct class_scan *classes; /* NULL without class triggers. */
    struct hit hits[HIT_BUFFER];
};

/* Takes the literal engine's hits, and marks the triggers whose checks pass. */
static void drain(struct sink *sink)
{
    struct trigger_scan *scan = (struct trigger_scan *)sink;
    struct hybrid_scratch *scratch = scan->scratch;
    const struct hybrid_program *program = scan->program;
    const struct hybrid_trigger *triggers = program->triggers[TRIGGER_LITERAL].items;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        if (hit->rule & PLAIN_LITERAL) {
            sink_push(scratch->sink, hit->rule & ~PLAIN_LITERAL, hit->end);
            continue;
        }
        uint64_t last = hit->end - 1, bit = last - scratch->block_from;
        const struct hybrid_trigger *end = triggers + program->literal_firsts[hit->rule + 1];
        for (const struct hybrid_trigger *t = triggers + program->literal_firsts[hit->rule];
             t < end; t++) {
            hybrid_charge(scratch, &scratch->cursors[t->unit], WORK_HIT);
            if (!hybrid_has_read(scratch, t->unit, last) &&
                hybrid_checks_pass(program, scratch->view, program->checks + t->first_check,
                                   t->check_count, last))
                hybrid_mark(scratch, t, (unsigned)(bit / 64), UINT64_C(1) << bit % 64);
        }
    }
    sink->at = sink->hits;
}

/* Wakes a unit at each of its marks that it has not read past. */
static void wake_marked(struct hybrid_scratch *scratch, const struct hybrid_marks *marks,
                        uint64_t limit)
{
    struct hybrid_cursor *cursor = &scratch->cursors[marks->unit];
    const struct hybrid_unit *unit = &scratch->program->units[marks->unit];
    cursor->marks[0] = 0;
    if (hybrid_is_too_late(unit, scratch->block_from) ||
        (unit->gate_reach != NO_REACH && unit->latch_reach == NO_REACH && !cursor->marks[1] &&
         !cursor->gate_end && !hybrid_has_run(cursor)))
        return;
    for (uint64_t filled = marks->filled; filled; filled &= filled - 1) {
        unsigned word = (unsigned)__builtin_ctzll(filled);
        uint64_t base = scratch->block_from + word * 64;
        for (uint64_t bits = marks->words[word]; bits && cursor->at < base + 64;) {
            if (cursor->at > base && !(bits &= UINT64_MAX << (cursor->at - base)))
                break;
            /* Neighbouring marks are one wake. */
            unsigned first = (unsigned)__builtin_ctzll(bits);
            uint64_t carried = bits + (bits & -bits), after = carried & ~bits;
            unsigned end = after ? (unsigned)__builtin_ctzll(after) : 64;
            hybrid_wake(scratch, marks->unit, base + first, base + end, limit);
            bits &= carried;
        }
    }
}

/* Reduces a block's gates to the range in which they lie. */
static void note_gates(struct hybrid_scratch *scratch, const struct hybrid_marks *marks)
{
    struct hybrid_cursor *cursor = &scratch->cursors[marks->unit];
    unsigned first = (unsigned)__builtin_ctzll(marks->filled);
    unsigned last = 63 - (unsigned)__builtin_clzll(marks->filled);
    cursor->marks[1] = 0;
    cursor->gate_fired = true;
    if (cursor->gate_end <= cursor->at)
        cursor->gate_first =
            scratch->block_from + first * 64 + (unsigned)__builtin_ctzll(marks->words[first]);
    uint64_t end =
        scratch->block_from + last * 64 + 64 - (unsigned)__builtin_clzll(marks->words[last]);
    cursor->gate_end = MAX(cursor->gate_end, end);
}

static void wake_all_marked(struct hybrid_scratch *scratch, uint64_t limit)
{
    for (size_t i = 0; i < scratch->mark_count; i++) {
        if (!scratch->marks[i].gate)
            wake_marked(scratch, &scratch->marks[i], limit);
    }
    for (size_t i = 0; i < scratch->mark_count; i++) {
        if (scratch->marks[i].gate)
            note_gates(scratch, &scratch->marks[i]);
    }
    scratch->mark_count = 0;
}

void trigger_scan_start(struct hybrid_scratch *scratch, uint64_t limit)
{
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_START];
    scratch->block_from = 0;
    for (const struct hybrid_trigger *t = list->items; t < list->items + list->count; t++) {
        hybrid_charge(scratch, &scratch->cursors[t->unit], WORK_HIT);
        if (hybrid_checks_pass(program, scratch->view, program->checks + t->first_check,
                               t->check_count, UINT64_MAX))
            hybrid_mark(scratch, t, 0, 1);
    }
    if (scratch->mark_count)
        wake_all_marked(scratch, limit);
}

void trigger_scan_range(struct hybrid_scratch *scratch, uint64_t from, uint64_t to, uint64_t limit)
{
    assert(from <= to && limit <= to && to - limit <= 1 && !scratch->mark_count);
    struct trigger_scan *scan = scratch->triggers;
    const struct hybrid_program *program = scratch->program;
    if (!program->literals && !scan->classes && scratch->awake_count <= 1) {
        hybrid_step_awake(scratch, limit);
        return;
    }
    for (uint64_t end; from < to; from = end) {
        end = from + MIN(to - from, (uint64_t)BITMAP_BITS);
        scratch->block_from = from;
        if (scratch->awake_count)
            hybrid_step_awake(scratch, MIN(end, limit));
        if (program->literals) {
            matcher_advance(program->literals, &scan->literal_worker, NULL, scratch->view, from,
                            end);
            if (scan->sink.at != scan->hits)
                drain(&scan->sink);
        }
        if (scan->classes)
            class_scan_block(scan->classes, scratch, end);
        if (scratch->mark_count)
            wake_all_marked(scratch, MIN(end, limit));
        /* With one literal and nothing awake, the blocks before its next occurrence can be
         * skipped. */
        if (end < to && program->literal_count == 1 && !scratch->awake_count && !scan->classes)
            end = literal_quiet_until(program->literals, scratch->view, end, to);
    }
    if (UNLIKELY(scan->sink.out_of_memory))
        scratch->sink->out_of_memory = true;
}

/* The triggers of one word of the list whose checks of the two bytes before `end` pass. */
static uint64_t filter_ends(const struct hybrid_scratch *scratch, size_t word, uint64_t end)
{
    const struct hybrid_program *program = scratch->program;
    if (!program->end_filter || end < 2)
        return UINT64_MAX;
    const uint8_t *last = view_at(scratch->view, end - 1);
    size_t words = hybrid_end_filter_words(program);
    return program->end_filter[last[0] * words + word] &
           program->end_filter[(256 + last[-1]) * words + word];
}

void trigger_scan_end(struct hybrid_scratch *scratch, uint64_t at, uint64_t until, uint64_t to)
{
    const struct hybrid_program *program = scratch->program;
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_END];
    uint64_t end = scratch->view->end;
    for (size_t word = 0; word < hybrid_end_filter_words(program); word++) {
        uint64_t rest =
            filter_ends(scratch, word, end) | (at < end ? filter_ends(scratch, word, at) : 0);
        for (; rest; rest &= rest - 1) {
            size_t index = word * 64 + (unsigned)__builtin_ctzll(rest);
            if (index >= list->count)
                break;
            const struct hybrid_trigger *t = &list->items[index];
            const struct hybrid_check *checks = program->checks + t->first_check;
            hybrid_charge(scratch, &scratch->cursors[t->unit], WORK_HIT);
            if (hybrid_checks_pass(program, scratch->view, checks, t->check_count, end - 1) ||
                (at < end &&
                 hybrid_checks_pass(program, scratch->view, checks, t->check_count, at - 1)))
                hybrid_wake(scratch, t->unit, at, until, to);
        }
    }
}

struct trigger_scan *trigger_scan_new(struct hybrid_scratch *scratch,
                                      const struct hybrid_program *program)
{
    struct trigger_scan *scan = calloc(1, sizeof *scan);
    if (!scan)
        return NULL;
    scan->scratch = scratch;
    scan->program = program;
    scan->literal_worker.sink = &scan->sink;
    sink_init(&scan->sink, scan->hits, HIT_BUFFER, drain);
    if ((!program->triggers[TRIGGER_CLASSES].count || (scan->classes = class_scan_new(program))) &&
        (!program->literals ||
         matcher_scratch_new(program->literals, &scan->literal_worker.scratch)))
        return scan;
    trigger_scan_free(scan);
    return NULL;
}

size_t trigger_scan_bytes(const struct trigger_scan *scan)
{
    return sizeof *scan + class_scan_bytes(scan->classes) +
           matcher_scratch_bytes(scan->program->literals, scan->literal_worker.scratch);
}

void trigger_scan_free(struct trigger_scan *scan)
{
    if (!scan)
        return;
    matcher_scratch_free(scan->program->literals, scan->literal_worker.scratch);
    class_scan_free(scan->classes);
    free(scan);
}
