/* Builds all of the rules, or refuses them.
 *
 * Rules are first attempted in parallel, each within a small part of the budget. One that needs
 * more is built again alone, with all the workers and all of the budget that is left. So memory
 * stays within the budget, and the rule that is refused is the first that does not fit, whatever
 * the timing of the threads. */
#include "core/engines/dfa/build.h"

#include "core/base/error.h"
#include "core/engines/dfa/groups.h"

/* The SFAs of a set share the work that its budget allows, or the default budget if that is more.
 */
#define LEAST_WORK (GROUP_WORK_PER_BYTE << 30)

/* Reports the failure of the rule at `index`. */
static enum riffle_code refuse(const struct group_compiler *compiler, size_t index,
                               struct riffle_error *err)
{
    const struct group_slot *entry = &compiler->slots[index];
    const struct riffle_rule *rule = compiler->rules[index].source;
    if (entry->code != RIFFLE_ERR_TOO_LARGE)
        return error_nomem(err);
    size_t left = compiler->build->max_bytes - compiler->used_bytes;
    error_set(err, RIFFLE_ERR_TOO_LARGE,
              "rule %.100s: its %s needs more than %d states, or more work or memory than the %zu "
              "bytes left of the "
              "budget allow; engine auto takes every rule",
              rule->id, entry->sfa_failed ? "SFA" : "DFA",
              entry->sfa_failed ? SFA_MAX_STATES : DFA_MAX_STATES, left);
    error_locate(err, rule->file, rule->line, rule->column);
    return RIFFLE_ERR_TOO_LARGE;
}

/* Attempts `count` rules in parallel, then charges them to the budget in order, building again
 * those that failed. */
static enum riffle_code compile_batch(struct group_compiler *compiler, size_t first, size_t count,
                                      uint64_t *work_left, struct riffle_error *err)
{
    assert(count > 0 && count <= GROUP_BATCH_RULES);
    const size_t max_bytes = compiler->build->max_bytes;
    size_t indexes[GROUP_BATCH_RULES];
    for (size_t i = 0; i < count; i++)
        indexes[i] = first + i;
    if (count > 1)
        group_compile_each(
            compiler, indexes, count,
            MIN((max_bytes - compiler->used_bytes) / count, (size_t)GROUP_ATTEMPT_BYTES));
    for (size_t i = first; i < first + count; i++) {
        struct group_slot *slot = &compiler->slots[i];
        if (!group_charge(compiler, slot)) {
            group_compile_alone(compiler, i, max_bytes - compiler->used_bytes, *work_left);
            if (!group_charge(compiler, slot))
                return refuse(compiler, i, err);
        }
        *work_left -= MIN(*work_left, sfa_work(&slot->group.sfa));
    }
    return RIFFLE_OK;
}

static enum riffle_code add_matchers(struct group_compiler *compiler, struct matcher_list *out,
                                     struct riffle_error *err)
{
    size_t before = out->count, bytes_left = compiler->build->max_bytes;
    for (size_t i = 0; i < compiler->count; i++) {
        struct group_slot *slot = &compiler->slots[i];
        if (!slot->group.rules ||
            !(slot->code = group_add_matcher(slot, compiler->build, &bytes_left, out)))
            continue;
        while (out->count > before)
            matcher_free(out->items[--out->count]);
        compiler->used_bytes = compiler->build->max_bytes - bytes_left;
        return refuse(compiler, i, err);
    }
    return RIFFLE_OK;
}

static enum riffle_code compile_all(struct group_compiler *compiler, struct matcher_list *out,
                                    struct riffle_error *err)
{
    uint64_t work_left =
        MAX(GROUP_WORK_PER_BYTE * MIN(compiler->build->max_bytes, UINT64_MAX / GROUP_WORK_PER_BYTE),
            LEAST_WORK);
    for (size_t first = 0; first < compiler->count; first += GROUP_BATCH_RULES) {
        size_t count = MIN(compiler->count - first, (size_t)GROUP_BATCH_RULES);
        enum riffle_code code = compile_batch(compiler, first, count, &work_left, err);
        if (code != RIFFLE_OK)
            return code;
    }
    return group_merge_all(compiler, SIZE_MAX) ? add_matchers(compiler, out, err)
                                               : error_nomem(err);
}

enum riffle_code dfa_build_matchers(const struct regex_rule *rules, size_t count,
                                    const struct build *build, struct matcher_list *out,
                                    struct riffle_error *err)
{
    struct group_compiler compiler;
    enum riffle_code code = group_compiler_init(&compiler, rules, count, build)
                                ? compile_all(&compiler, out, err)
                                : error_nomem(err);
    group_compiler_fini(&compiler);
    return code;
}
