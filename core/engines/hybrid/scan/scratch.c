/* The memory of a worker's scratch, and the saving and restoring of its cursors. */
#include "core/engines/hybrid/scan/scratch.h"

#include "core/engines/hybrid/scan/trigger_scan.h"

struct hybrid_scratch *hybrid_scratch_new(const struct hybrid_program *program)
{
    struct hybrid_scratch *scratch = calloc(1, sizeof *scratch);
    if (!scratch)
        return NULL;
    scratch->program = program;
    scratch->dfas = calloc(program->unit_count, sizeof *scratch->dfas);
    scratch->cursors = calloc(program->unit_count, sizeof *scratch->cursors);
    scratch->reported_epoch = calloc(program->rule_count, sizeof *scratch->reported_epoch);
    scratch->touched = calloc(program->unit_count, sizeof *scratch->touched);
    scratch->awake = calloc(program->unit_count, sizeof *scratch->awake);
    scratch->triggers = trigger_scan_new(scratch);
    bool ok = scratch->dfas && scratch->cursors && scratch->reported_epoch && scratch->touched &&
              scratch->awake && scratch->triggers;
    for (uint32_t u = 0; ok && u < program->unit_count; u++)
        ok = nfa_stepper_fit(&scratch->shared.stepper, &program->units[u].automaton.nfa);
    if (ok)
        return scratch;
    hybrid_scratch_free(scratch);
    return NULL;
}

size_t hybrid_scratch_bytes(const struct hybrid_scratch *scratch)
{
    size_t unit = sizeof *scratch->dfas + sizeof *scratch->cursors + sizeof *scratch->touched +
                  sizeof *scratch->awake;
    return sizeof *scratch + scratch->program->unit_count * unit +
           scratch->program->rule_count * sizeof *scratch->reported_epoch + scratch->shared.bytes +
           nfa_stepper_bytes(&scratch->shared.stepper) + trigger_scan_bytes(scratch->triggers) +
           saved_bytes(&scratch->spare) +
           scratch->possible.capacity * sizeof *scratch->possible.items;
}

void hybrid_scratch_free(struct hybrid_scratch *scratch)
{
    for (uint32_t u = 0; scratch->dfas && u < scratch->program->unit_count; u++)
        lazy_dfa_fini(&scratch->dfas[u]);
    nfa_stepper_fini(&scratch->shared.stepper);
    trigger_scan_free(scratch->triggers);
    saved_fini(&scratch->spare);
    free(scratch->possible.items);
    free(scratch->awake);
    free(scratch->touched);
    free(scratch->reported_epoch);
    free(scratch->cursors);
    free(scratch->dfas);
    free(scratch);
}

void hybrid_begin(struct hybrid_scratch *scratch, const struct view *view, struct sink *sink,
                  uint64_t quiet_end, const struct hybrid_hits *early)
{
    assert(view->base <= view->end);
    /* When the epoch wraps, old stamps could be taken for current ones. */
    if (++scratch->epoch == 0) {
        memset(scratch->cursors, 0, scratch->program->unit_count * sizeof *scratch->cursors);
        memset(scratch->reported_epoch, 0,
               scratch->program->rule_count * sizeof *scratch->reported_epoch);
        scratch->epoch = 1;
    }
    scratch->touched_count = scratch->awake_count = 0;
    scratch->view = view;
    scratch->sink = sink;
    scratch->floor = 0;
    scratch->early = early && early->count ? early : NULL;
    scratch->quiet_end = quiet_end;
    scratch->checked_end = scratch->early ? early->items[early->count - 1].end + 1 : quiet_end;
    bool newline = view->last && view->end > view->base && *view_at(view, view->end - 1) == '\n';
    scratch->last_newline = newline ? view->end - 1 : UINT64_MAX;
}

bool hybrid_was_pushed(const struct hybrid_scratch *scratch, uint32_t rule, uint64_t end)
{
    struct hit hit = {.end = end, .rule = rule};
    return end < scratch->quiet_end ||
           (scratch->early && bsearch(&hit, scratch->early->items, scratch->early->count,
                                      sizeof hit, hybrid_hit_compare));
}

void hybrid_restore(struct hybrid_scratch *scratch, const struct saved_cursors *saved,
                    const struct saved_cursor *cursors, size_t count)
{
    scratch->restored = saved;
    for (const struct saved_cursor *from = cursors; count > 0; from++, count--) {
        struct hybrid_cursor *cursor = hybrid_cursor(scratch, from->unit);
        assert(!cursor->entry && !cursor->saved);
        cursor->at = from->at;
        cursor->until = from->until;
        cursor->saved = from;
        cursor->awake = from->awake;
        if (from->awake)
            scratch->awake[scratch->awake_count++] = from->unit;
    }
}

/* Appends a cursor to `spare`. Its NFA states come from its DFA, or from where it was restored
 * if it has not moved since. */
static bool save_cursor(struct hybrid_scratch *scratch, uint32_t u,
                        const struct hybrid_cursor *cursor)
{
    struct saved_cursor saved = {.at = cursor->at,
                                 .until = cursor->until,
                                 .unit = u,
                                 .reported = cursor->reported,
                                 .open = cursor->open};
    const struct nfa_word *set = NULL;
    if (cursor->at != CURSOR_DONE && cursor->entry) {
        const struct lazy_dfa *dfa = &scratch->dfas[u];
        saved.set_len = lazy_dfa_state(dfa, cursor->entry)->set_len;
        saved.before = (uint8_t)lazy_dfa_state(dfa, cursor->entry)->before;
        set = lazy_dfa_set(dfa, &scratch->program->units[u].automaton.nfa, cursor->entry);
    } else if (cursor->at != CURSOR_DONE) {
        saved.set_len = cursor->saved->set_len;
        saved.before = cursor->saved->before;
        set = saved_set(scratch->restored, cursor->saved);
    }
    saved.awake = cursor->awake && cursor->at != CURSOR_DONE;
    return saved_add(&scratch->spare, saved, set);
}

void hybrid_save(struct hybrid_scratch *scratch, struct saved_cursors *out, bool all)
{
    saved_clear(&scratch->spare);
    for (uint32_t i = 0; i < scratch->touched_count; i++) {
        uint32_t u = scratch->touched[i];
        const struct hybrid_cursor *cursor = &scratch->cursors[u];
        bool done = cursor->at == CURSOR_DONE, has_run = cursor->entry || cursor->saved;
        bool needed = all || cursor->awake || cursor->open ||
                      (scratch->floor && cursor->reported) ||
                      scratch->program->units[u].reach > HYBRID_SHORT_REACH;
        if ((done || (has_run && needed)) && !save_cursor(scratch, u, cursor))
            scratch->sink->out_of_memory = true;
    }
    saved_swap(&scratch->spare, out);
}
