/* A run's memory, and its cursors on their way from and to a struct saved. */
#include "core/engines/hybrid/run.h"

#include "core/engines/hybrid/sweep.h"

struct run *run_new(const struct program *program)
{
    struct run *run = calloc(1, sizeof *run);
    if (!run)
        return NULL;
    run->program = program;
    run->dfas = calloc(program->unit_count, sizeof *run->dfas);
    run->cursors = calloc(program->unit_count, sizeof *run->cursors);
    run->reported = calloc(program->rule_count, sizeof *run->reported);
    run->touched = calloc(program->unit_count, sizeof *run->touched);
    run->awake = calloc(program->unit_count, sizeof *run->awake);
    run->sweep = sweep_new(run);
    bool ok =
        run->dfas && run->cursors && run->reported && run->touched && run->awake && run->sweep;
    for (uint32_t u = 0; ok && u < program->unit_count; u++)
        ok = nfa_stepper_fit(&run->shared.stepper, &program->units[u].source.nfa);
    if (ok)
        return run;
    run_free(run);
    return NULL;
}

size_t run_bytes(const struct run *run)
{
    size_t unit =
        sizeof *run->dfas + sizeof *run->cursors + sizeof *run->touched + sizeof *run->awake;
    return sizeof *run + run->program->unit_count * unit +
           run->program->rule_count * sizeof *run->reported + run->shared.bytes +
           nfa_stepper_bytes(&run->shared.stepper) + sweep_bytes(run->sweep) +
           saved_bytes(&run->spare) + run->possible.capacity * sizeof *run->possible.items;
}

void run_free(struct run *run)
{
    for (uint32_t u = 0; run->dfas && u < run->program->unit_count; u++)
        lazy_dfa_fini(&run->dfas[u]);
    nfa_stepper_fini(&run->shared.stepper);
    sweep_free(run->sweep);
    saved_fini(&run->spare);
    free(run->possible.items);
    free(run->awake);
    free(run->touched);
    free(run->reported);
    free(run->cursors);
    free(run->dfas);
    free(run);
}

void run_begin(struct run *run, const struct view *view, struct sink *sink, uint64_t quiet_end,
               const struct hit_list *early)
{
    if (++run->epoch == 0) {
        memset(run->cursors, 0, run->program->unit_count * sizeof *run->cursors);
        memset(run->reported, 0, run->program->rule_count * sizeof *run->reported);
        run->epoch = 1;
    }
    run->touched_count = run->awake_count = 0;
    run->view = view;
    run->sink = sink;
    run->floor = 0;
    run->early = early && early->count ? early : NULL;
    run->quiet_end = quiet_end;
    run->checked_end = run->early ? early->items[early->count - 1].end + 1 : quiet_end;
    bool newline = view->last && view->end > view->base && *view_at(view, view->end - 1) == '\n';
    run->last_newline = newline ? view->end - 1 : UINT64_MAX;
}

bool run_was_pushed(const struct run *run, uint32_t rule, uint64_t end)
{
    struct hit hit = {.end = end, .rule = rule};
    return end < run->quiet_end ||
           (run->early &&
            bsearch(&hit, run->early->items, run->early->count, sizeof hit, hit_compare));
}

void run_restore(struct run *run, const struct saved *saved, const struct saved_cursor *cursors,
                 size_t count)
{
    run->restored = saved;
    for (const struct saved_cursor *from = cursors; count > 0; from++, count--) {
        struct cursor *cursor = run_cursor(run, from->unit);
        cursor->at = from->at;
        cursor->until = from->until;
        cursor->saved = from;
        cursor->awake = from->awake;
        if (from->awake)
            run->awake[run->awake_count++] = from->unit;
    }
}

static bool save_cursor(struct run *run, uint32_t u, const struct cursor *cursor)
{
    struct saved_cursor saved = {.at = cursor->at,
                                 .until = cursor->until,
                                 .unit = u,
                                 .spoke = cursor->spoke,
                                 .open = cursor->open};
    const struct nfa_word *set = NULL;
    if (cursor->at != CURSOR_DONE && cursor->entry) {
        const struct lazy_dfa *dfa = &run->dfas[u];
        saved.set_len = lazy_dfa_state(dfa, cursor->entry)->set_len;
        saved.before = (uint8_t)lazy_dfa_state(dfa, cursor->entry)->before;
        set = lazy_dfa_set(dfa, &run->program->units[u].source.nfa, cursor->entry);
    } else if (cursor->at != CURSOR_DONE) {
        saved.set_len = cursor->saved->set_len;
        saved.before = cursor->saved->before;
        set = saved_set(run->restored, cursor->saved);
    }
    saved.awake = cursor->awake && cursor->at != CURSOR_DONE;
    return saved_add(&run->spare, saved, set);
}

void run_save(struct run *run, struct saved *out, bool all)
{
    saved_clear(&run->spare);
    for (uint32_t i = 0; i < run->touched_count; i++) {
        uint32_t u = run->touched[i];
        const struct cursor *cursor = &run->cursors[u];
        bool done = cursor->at == CURSOR_DONE, has_run = cursor->entry || cursor->saved;
        bool needed = all || cursor->awake || cursor->open || (run->floor && cursor->spoke) ||
                      run->program->units[u].reach > PROGRAM_SHORT_REACH;
        if ((done || (has_run && needed)) && !save_cursor(run, u, cursor))
            run->sink->out_of_memory = true;
    }
    saved_swap(&run->spare, out);
}
