/* Notes where triggers fire in the current block. Each unit's positions go into a bitmap, which
 * sorts them at no cost. */
#ifndef RIFFLE_HYBRID_MARKS_H
#define RIFFLE_HYBRID_MARKS_H
#include "core/engines/hybrid/scan/scratch.h"

/* Whether the bytes around `last`, a trigger's last byte, pass its checks. A byte that a stream
 * has not brought yet passes. An offset before the input's start wraps around. */
static inline bool hybrid_checks_pass(const struct hybrid_program *program, const struct view *view,
                                      const struct hybrid_check *check, uint32_t count,
                                      uint64_t last)
{
    for (; count > 0; check++, count--) {
        const struct graph_neighbour *allowed = &program->classes[check->class].allowed;
        uint64_t at = last + (uint64_t)(int64_t)check->offset;
        if (LIKELY(at < view->end)) {
            if (!byteset_has(&allowed->bytes, *view_at(view, at)))
                return false;
        } else if (!allowed->or_outside && (check->offset <= 0 || view->last)) {
            return false;
        }
    }
    return true;
}

/* Whether a trigger at `at` or later can no longer lead to a match of an anchored unit. */
static inline bool hybrid_is_too_late(const struct hybrid_unit *unit, uint64_t at)
{
    return unit->anchored && unit->lead.reach != REGEX_UNBOUNDED && at > unit->lead.reach;
}

/* Whether the unit has read the byte at `at` already, so that a trigger there tells it nothing. */
static inline bool hybrid_has_read(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at)
{
    return scratch->cursors[unit].epoch == scratch->epoch && scratch->cursors[unit].at > at;
}

/* Marks positions in one word of the block for a trigger's unit. */
static inline void hybrid_mark(struct hybrid_scratch *scratch, const struct hybrid_trigger *trigger,
                               unsigned word, uint64_t bits)
{
    assert(word < BITMAP_WORDS && bits);
    uint32_t *index = &hybrid_cursor(scratch, trigger->unit)->marks[trigger->gate];
    if (!*index) {
        if (!ARRAY_RESERVE(scratch->marks, scratch->mark_capacity, scratch->mark_count + 1)) {
            scratch->sink->out_of_memory = true;
            return;
        }
        struct hybrid_marks *added = &scratch->marks[scratch->mark_count];
        added->unit = trigger->unit;
        added->gate = trigger->gate;
        added->filled = 0;
        *index = (uint32_t)++scratch->mark_count;
    }
    struct hybrid_marks *marks = &scratch->marks[*index - 1];
    marks->words[word] = (marks->words[word] & -(marks->filled >> word & 1)) | bits;
    marks->filled |= UINT64_C(1) << word;
}
#endif
