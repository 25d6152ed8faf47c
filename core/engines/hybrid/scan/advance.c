/* Scans a range of one input in order: restores its cursors, fires the triggers, and leaves the
 * state to edge.h. */
#include "core/engines/hybrid/scan/advance.h"

#include "core/engines/hybrid/scan/edge.h"
#include "core/engines/hybrid/scan/start.h"
#include "core/engines/hybrid/scan/step.h"
#include "core/engines/hybrid/scan/trigger_scan.h"

/* Begins a pass with the input's saved cursors. */
static inline void resume_input(struct hybrid_scratch *scratch, struct sink *sink,
                                const struct hybrid_state *state, const struct view *view)
{
    hybrid_begin(scratch, state, view, sink, state->committed, 0);
    if (state->early_count) {
        scratch->early = hybrid_state_early(state);
        scratch->early_count = state->early_count;
        scratch->checked_end = scratch->early[state->early_count - 1].end + 1;
    }
    if (state->cursor_count) {
        struct saved_cursors saved = hybrid_state_cursors(state);
        hybrid_restore(scratch, &saved, saved.cursors, saved.count);
    }
}

void hybrid_advance(struct hybrid_scratch *scratch, struct sink *sink, struct hybrid_state *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    assert(view->base <= from && from <= to && to <= view->end);
    assert((from < to || view->last) && state->generation == scratch->program->generation);
    const struct hybrid_program *program = scratch->program;
    bool at_edge = to == view->end;
    uint64_t before_newline = to - (at_edge && to > view->base && *view_at(view, to - 1) == '\n');
    uint64_t limit = view->last ? to : before_newline;

    resume_input(scratch, sink, state, view);
    if (!state->begun && program->common.group_count)
        hybrid_start_groups(scratch, MIN(limit, (uint64_t)BITMAP_BITS));
    if (!state->begun && program->triggers[TRIGGER_START].count)
        trigger_scan_start(scratch, MIN(limit, (uint64_t)BITMAP_BITS));
    if (from == to)
        hybrid_step_awake(scratch, limit);
    trigger_scan_range(scratch, from, to, limit);
    if (at_edge && program->triggers[TRIGGER_END].count)
        trigger_scan_end(scratch, before_newline, to + 1, limit);
    if (at_edge && view->last) {
        if (scratch->awake_count)
            hybrid_finish(scratch);
        state->unsettled = 0;
        return;
    }
    state->begun = true;
    if (at_edge)
        hybrid_end_write(scratch, state, limit);
    else
        hybrid_pause(scratch, state, limit, NULL, 0);
}

/* What a sleeping unit has put off depends on its plan. So each unit whose plan has changed now
 * reads all that it has put off, and is left awake, to fall asleep by its new plan. A newline that
 * ended the last write has not been searched for the new triggers, so it stays awake for that. */
void hybrid_migrate(struct hybrid_scratch *scratch, struct sink *sink, struct hybrid_state *state,
                    const struct view *view, uint64_t from)
{
    const struct hybrid_program *program = scratch->program;
    uint32_t generation = state->generation;
    assert(generation <= program->generation && state->committed <= from);
    state->generation = program->generation;
    if (!state->begun)
        return;
    resume_input(scratch, sink, state, view);
    for (uint32_t u = program->common.group_count; u < program->common.unit_count; u++) {
        const struct hybrid_unit *unit = &program->units[u];
        if (unit->generation <= generation)
            continue;
        hybrid_wake_whole(scratch, u, state->committed, from);
        if (hybrid_latch_is_set(state, unit))
            state->latched[unit->latch_index / 64] ^= UINT64_C(1) << unit->latch_index % 64;
    }
    struct hybrid_hits *early = &scratch->possible;
    if (!ARRAY_RESERVE(early->items, early->capacity, scratch->early_count)) {
        sink->out_of_memory = true;
        return;
    }
    for (early->count = 0; early->count < scratch->early_count; early->count++)
        early->items[early->count] = scratch->early[early->count];
    hybrid_pause(scratch, state, state->committed, early->items, early->count);
}
