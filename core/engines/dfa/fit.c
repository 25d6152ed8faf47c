/* Builds as many of the rules as a bounded effort allows.
 *
 * Real sets hold a few rules whose automata explode, and nothing short of building one tells which.
 * An attempt takes time in proportion to the bytes that it reaches, so effort is counted in bytes:
 * a success costs its size, and a failure costs the limit that stopped it. Rules are tried in
 * rounds with a rising limit, so the effort goes to the cheapest first:
 *
 *     1,000 rules at 256 KiB each    say 800 fit and cost 20 MiB, and 200 fail and cost 50 MiB
 *       200 rules at 1 MiB each      say 100 fit
 *       100 rules at 3 MiB each      until the effort left is too little to double the limit
 *
 * What is spent is summed in the rules' order, so the outcome is the same on any number of threads.
 */
#include "core/base/error.h"
#include "core/engines/dfa/build.h"
#include "core/engines/dfa/groups.h"

enum {
    FIRST_LIMIT_BYTES = 256 << 10,
    LIMIT_GROWTH = 4,
    BYTES_PER_STEP = 2, /* A step in the NFA takes about as long as filling this many bytes. */
    RULE_EFFORT_BYTES = 4 << 10, /* What an attempt costs besides its automaton. */
    /* The effort for attempts and for merges, as parts of the memory budget. With the default of
     * 1 GiB, each takes two or three seconds. */
    ATTEMPT_SHARE = 2,
    MERGE_SHARE = 4,
    /* Each group costs a pass over the input, so more than these would make a scan take minutes
     * for each MB. There is no use in building many more rules than so many groups can hold. */
    MAX_GROUPS = 1024,
    MAX_SFA_RULES = 4096,
    MAX_PAREM_RULES = 32768,
    FEW_RULES = 8, /* With no more than these, the last round has the whole budget to share. */
};

#define DEFAULT_BUDGET ((size_t)1 << 30)

struct fitting {
    struct group_compiler compiler;
    uint8_t *misfits;
    size_t *waiting; /* The rules that are still to be built, in order. */
    size_t waiting_count;
    size_t effort_left;
};

/* Books the outcome of an attempt within `limit`. False when it ran out of memory. */
static bool settle(struct fitting *fitting, size_t index, size_t limit)
{
    struct group_slot *slot = &fitting->compiler.slots[index];
    size_t effort = slot->sfa_failed ? limit / 2 : limit; /* An SFA's bytes are quicker to fill. */
    if (slot->code == RIFFLE_OK) {
        effort = MAX(group_bytes(&slot->group), sfa_work(&slot->group.sfa) / GROUP_WORK_PER_BYTE);
        fitting->misfits[index] =
            group_charge(&fitting->compiler, slot) ? MISFIT_NONE : MISFIT_BUDGET;
    } else {
        fitting->misfits[index] = slot->sfa_failed ? MISFIT_SFA : MISFIT_DFA;
    }
    fitting->effort_left -= MIN(fitting->effort_left, effort + RULE_EFFORT_BYTES);
    return slot->code != RIFFLE_ERR_NOMEM;
}

/* Attempts the waiting rules until the effort runs out, and keeps those that were too large. */
static bool run_round(struct fitting *fitting, size_t limit)
{
    struct group_compiler *compiler = &fitting->compiler;
    size_t kept = 0, count;
    compiler->max_steps = limit / BYTES_PER_STEP;
    for (size_t first = 0; first < fitting->waiting_count && fitting->effort_left; first += count) {
        const size_t *indexes = fitting->waiting + first;
        size_t room = compiler->build->max_bytes - compiler->used_bytes, each = MIN(limit, room);
        /* The attempts that run together must fit the memory together. */
        count = MIN(fitting->waiting_count - first,
                    MIN(room / MAX(each, 1U), (size_t)GROUP_BATCH_RULES));
        if (count > 1)
            group_compile_each(compiler, indexes, count, each);
        else
            group_compile_alone(compiler, indexes[0], each, GROUP_WORK_PER_BYTE * MAX(limit, 1U));
        count = MAX(count, 1U);
        for (size_t i = 0; i < count; i++) {
            if (!settle(fitting, indexes[i], each))
                return false;
            if (fitting->misfits[indexes[i]] != MISFIT_NONE)
                fitting->waiting[kept++] = indexes[i];
        }
    }
    fitting->waiting_count = kept;
    return true;
}

static bool run_rounds(struct fitting *fitting, size_t budget)
{
    size_t limit = FIRST_LIMIT_BYTES;
    fitting->effort_left = budget / ATTEMPT_SHARE;
    while (run_round(fitting, limit)) {
        if (!fitting->waiting_count)
            return true;
        size_t share = fitting->effort_left / fitting->waiting_count;
        if (limit >= GROUP_ATTEMPT_BYTES && fitting->compiler.count <= FEW_RULES)
            return run_round(fitting, budget / fitting->waiting_count);
        if (share < 2 * limit || limit >= fitting->compiler.build->max_bytes)
            return true;
        /* A last round with all that is left beats two that split it. */
        limit = share / LIMIT_GROWTH < limit * 3 ? share : limit * LIMIT_GROWTH;
    }
    return false;
}

/* Marks a group's rules as left out. They are at `first` and after, in the order of the rules. */
static void leave_out(struct fitting *fitting, size_t first, const uint32_t *numbers, size_t count)
{
    for (size_t i = first, done = 0; done < count; i++) {
        assert(i < fitting->compiler.count);
        if (fitting->compiler.rules[i].rule == numbers[done]) {
            fitting->misfits[i] = MISFIT_BUDGET;
            done++;
        }
    }
}

/* The fewest rules that a group must hold to be among the MAX_GROUPS largest. *ties is how many of
 * the groups of just that size are. */
static size_t least_group_size(const struct group_compiler *compiler, size_t *ties)
{
    for (size_t size = 1;; size++) {
        size_t larger = 0;
        for (size_t i = 0; i < MIN(compiler->count, (size_t)MAX_PAREM_RULES); i++)
            larger += compiler->slots[i].group.rule_count > size;
        if (larger <= MAX_GROUPS) {
            *ties = MAX_GROUPS - larger;
            return size;
        }
    }
}

static bool add_matchers(struct fitting *fitting, struct matcher_list *out)
{
    const struct group_compiler *compiler = &fitting->compiler;
    size_t bytes_left = compiler->build->max_bytes;
    size_t ties, least = least_group_size(compiler, &ties);
    enum riffle_code code = RIFFLE_OK;
    uint32_t *numbers = calloc(compiler->count + 1, sizeof *numbers);
    for (size_t i = 0; numbers && code != RIFFLE_ERR_NOMEM && i < compiler->count; i++) {
        struct group_slot *slot = &compiler->slots[i];
        size_t count = slot->group.rule_count;
        if (!slot->group.rules)
            continue;
        memcpy(numbers, slot->group.rules, count * sizeof *numbers);
        bool kept = count > least || (count == least && ties);
        ties -= kept && count == least;
        code = kept ? group_add_matcher(slot, compiler->build, &bytes_left, out)
                    : RIFFLE_ERR_TOO_LARGE;
        if (code == RIFFLE_ERR_TOO_LARGE)
            leave_out(fitting, i, numbers, count);
    }
    bool ok = numbers && code != RIFFLE_ERR_NOMEM;
    free(numbers);
    return ok;
}

enum riffle_code dfa_build_fitting(const struct regex_rule *rules, size_t count,
                                   const struct build *build, uint8_t *misfits,
                                   struct matcher_list *out, struct riffle_error *err)
{
    size_t most = build->engine == RIFFLE_ENGINE_SFA ? MAX_SFA_RULES : MAX_PAREM_RULES;
    struct fitting fitting = {.misfits = misfits,
                              .waiting = calloc(count + 1, sizeof *fitting.waiting),
                              .waiting_count = MIN(count, most)};
    bool ok = group_compiler_init(&fitting.compiler, rules, count, build) && fitting.waiting;
    for (size_t i = 0; ok && i < count; i++) {
        fitting.waiting[i] = i;
        misfits[i] = MISFIT_BUDGET;
    }
    /* A small budget limits memory, and need not make the search hasty. */
    size_t budget = MIN(MAX(build->max_bytes, DEFAULT_BUDGET), SIZE_MAX / GROUP_WORK_PER_BYTE);
    ok = ok && run_rounds(&fitting, budget) &&
         group_merge_all(&fitting.compiler, budget / MERGE_SHARE) && add_matchers(&fitting, out);
    group_compiler_fini(&fitting.compiler);
    free(fitting.waiting);
    return ok ? RIFFLE_OK : error_nomem(err);
}
