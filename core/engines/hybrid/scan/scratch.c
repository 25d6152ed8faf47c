/* The memory of a worker's scratch, and the saving and restoring of its cursors. */
#include "core/engines/hybrid/scan/scratch.h"

#include "core/engines/hybrid/scan/counters.h"
#include "core/engines/hybrid/scan/trigger_scan.h"

bool hybrid_scratch_init(struct hybrid_scratch *scratch, struct hybrid_program *program)
{
    const struct hybrid_common *common = &program->common;
    scratch->program = program;
    scratch->dfas = calloc(common->unit_count, sizeof *scratch->dfas);
    scratch->cursors = calloc(common->unit_count, sizeof *scratch->cursors);
    scratch->deadlines = calloc(common->deadline_words + 1, sizeof *scratch->deadlines);
    scratch->reported_epoch = calloc(common->rule_count, sizeof *scratch->reported_epoch);
    scratch->touched = calloc(common->unit_count, sizeof *scratch->touched);
    scratch->awake = calloc(common->unit_count, sizeof *scratch->awake);
    scratch->triggers = trigger_scan_new(scratch, program);
    bool ok = scratch->dfas && scratch->cursors && scratch->deadlines && scratch->reported_epoch &&
              scratch->touched && scratch->awake && scratch->triggers;
    for (uint32_t u = 0; ok && u < common->unit_count; u++)
        ok = nfa_stepper_fit(&scratch->shared.stepper, &program->units[u].automaton.nfa);
    return ok;
}

bool hybrid_scratch_adopt(struct hybrid_scratch *scratch, struct hybrid_program *program)
{
    struct trigger_scan *triggers = trigger_scan_new(scratch, program);
    if (!triggers) {
        hybrid_program_unref(program);
        return false;
    }
    /* A cached state says whether it is cold, which depends on the plan. */
    for (uint32_t u = 0; u < program->common.unit_count; u++) {
        if (program->units[u].generation != scratch->program->units[u].generation)
            lazy_dfa_clear(&scratch->dfas[u], &scratch->shared);
    }
    trigger_scan_free(scratch->triggers);
    hybrid_program_unref(scratch->program);
    scratch->triggers = triggers;
    scratch->program = program;
    return true;
}

size_t hybrid_scratch_bytes(const struct hybrid_scratch *scratch)
{
    const struct hybrid_common *common = &scratch->program->common;
    size_t unit = sizeof *scratch->dfas + sizeof *scratch->cursors + sizeof *scratch->touched +
                  sizeof *scratch->awake;
    return common->unit_count * unit + common->deadline_words * sizeof *scratch->deadlines +
           common->rule_count * sizeof *scratch->reported_epoch + scratch->shared.bytes +
           nfa_stepper_bytes(&scratch->shared.stepper) + trigger_scan_bytes(scratch->triggers) +
           scratch->mark_capacity * sizeof *scratch->marks + saved_bytes(&scratch->spare) +
           scratch->possible.capacity * sizeof *scratch->possible.items;
}

void hybrid_scratch_fini(struct hybrid_scratch *scratch)
{
    for (uint32_t u = 0; scratch->dfas && u < scratch->program->common.unit_count; u++)
        lazy_dfa_fini(&scratch->dfas[u]);
    nfa_stepper_fini(&scratch->shared.stepper);
    trigger_scan_free(scratch->triggers);
    saved_fini(&scratch->spare);
    free(scratch->possible.items);
    free(scratch->marks);
    free(scratch->awake);
    free(scratch->touched);
    free(scratch->reported_epoch);
    free(scratch->deadlines);
    free(scratch->cursors);
    free(scratch->dfas);
    hybrid_program_unref(scratch->program);
}

/* When the epoch wraps, old stamps could be taken for current ones. */
void hybrid_restart_epochs(struct hybrid_scratch *scratch)
{
    const struct hybrid_common *common = &scratch->program->common;
    for (uint32_t u = 0; u < common->unit_count; u++)
        scratch->cursors[u].epoch = 0;
    memset(scratch->reported_epoch, 0, common->rule_count * sizeof *scratch->reported_epoch);
    scratch->epoch = 1;
}

bool hybrid_was_pushed(const struct hybrid_scratch *scratch, uint32_t rule, uint64_t end)
{
    struct hit hit = {.end = end, .rule = rule};
    return end < scratch->quiet_end ||
           (scratch->early_count &&
            bsearch(&hit, scratch->early, scratch->early_count, sizeof hit, hybrid_hit_compare));
}

void hybrid_restore(struct hybrid_scratch *scratch, const struct saved_cursors *saved,
                    const struct saved_cursor *cursors, size_t count)
{
    if (count)
        scratch->restored = *saved;
    for (const struct saved_cursor *from = cursors; count > 0; from++, count--) {
        struct hybrid_cursor *cursor = hybrid_cursor(scratch, from->unit);
        assert(!hybrid_has_run(cursor));
        cursor->at = from->at;
        cursor->until = from->at + from->forced;
        cursor->gate_end = MAX(cursor->gate_end, from->gate_end);
        cursor->saved = from;
        cursor->awake = from->awake;
        if (from->awake)
            scratch->awake[scratch->awake_count++] = from->unit;
        if (from->deadline_len)
            hybrid_restore_deadlines(scratch, from->unit, saved_set(saved, from) + from->set_len,
                                     from->deadline_len);
    }
}

void hybrid_save_cursor(struct hybrid_scratch *scratch, uint32_t unit)
{
    const struct hybrid_cursor *cursor = &scratch->cursors[unit];
    struct saved_cursor saved = {
        .at = cursor->at, .unit = unit, .reported = cursor->reported, .open = cursor->open};
    const struct nfa_word *set = NULL;
    if (cursor->at != CURSOR_DONE) {
        assert(cursor->until <= cursor->at + UINT8_MAX);
        saved.gate_end = cursor->gate_end > cursor->at ? cursor->gate_end : 0;
        saved.forced = (uint8_t)(MAX(cursor->until, cursor->at) - cursor->at);
        saved.awake = cursor->awake;
        saved.set_len = hybrid_cursor_set(scratch, unit, &set);
        unsigned before = cursor->entry
                              ? lazy_dfa_state(&scratch->dfas[unit], cursor->entry)->before
                          : cursor->saved ? cursor->saved->before
                                          : hybrid_before(scratch->view, cursor->at);
        saved.before = before & 3;
    }
    struct saved_cursors *spare = &scratch->spare;
    if (!saved_add(spare, saved, set))
        scratch->sink->out_of_memory = true;
    else if (cursor->counting && saved.set_len)
        spare->cursors[spare->count - 1].deadline_len =
            hybrid_save_deadlines(scratch, unit, set, saved.set_len);
}
