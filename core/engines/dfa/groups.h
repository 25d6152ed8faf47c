/* The steps that turn rules into matchers: a group for each rule, products of groups, and a matcher
 * for each group. build.c and fit.c put them together in two ways. */
#ifndef RIFFLE_DFA_GROUPS_H
#define RIFFLE_DFA_GROUPS_H
#include "core/engines/dfa/matcher.h"
#include "core/regex/regex.h"

enum {
    /* The number of rules that are attempted in parallel, and the most that each may use. */
    GROUP_BATCH_RULES = 64,
    GROUP_ATTEMPT_BYTES = 8 << 20,
};

/* Compression saves memory but no time. So an SFA is also bounded by sfa_work(), as a multiple of
 * the bytes that it may take. */
#define GROUP_WORK_PER_BYTE UINT64_C(16)

/* There is one slot for each rule. A slot is empty if its rule was not built, or once its group has
 * been merged into another. */
struct group_slot {
    struct dfa_group group;
    size_t allowance; /* Its rules' share of the budget. */
    enum riffle_code code;
    bool sfa_failed; /* The DFA was built, and `code` is the SFA's failure. */
};

struct group_compiler {
    const struct regex_rule *rules;
    size_t count;
    const struct build *build;
    struct group_slot *slots;
    size_t used_bytes;
    uint64_t max_steps; /* In the NFA, for one rule. With 0 they follow from its bytes. */
};

/* False when out of memory. Call group_compiler_fini() in either case. */
bool group_compiler_init(struct group_compiler *compiler, const struct regex_rule *rules,
                         size_t count, const struct build *build);
void group_compiler_fini(struct group_compiler *compiler);

/* Estimates the memory of the group's matcher. */
size_t group_bytes(const struct dfa_group *group);

/* Makes the empty slot at `index` a group of that one rule, on all the workers. On failure the
 * slot stays empty, and its code says why. */
void group_compile_alone(struct group_compiler *compiler, size_t index, size_t max_bytes,
                         uint64_t max_work);

/* The same for several rules at once, each on one worker and within `max_bytes`. */
void group_compile_each(struct group_compiler *compiler, const size_t *indexes, size_t count,
                        size_t max_bytes);

/* Charges a slot's group to the budget. If it does not fit, empties the slot and returns false. */
bool group_charge(struct group_compiler *compiler, struct group_slot *slot);

/* Merges neighbours in rounds for as long as their product stays small, because every group costs
 * one pass over the input. The products that are tried take about `effort_bytes` in all. False
 * when out of memory. */
bool group_merge_all(struct group_compiler *compiler, size_t effort_bytes);

/* Empties a slot into a matcher, and appends that. A matcher has fixed parts that group_bytes()
 * leaves out, so its bytes are taken from *bytes_left anew. Fails with RIFFLE_ERR_TOO_LARGE if they
 * are not there, or with RIFFLE_ERR_NOMEM. */
RIFFLE_MUST_USE enum riffle_code group_add_matcher(struct group_slot *slot,
                                                   const struct build *build, size_t *bytes_left,
                                                   struct matcher_list *out);
#endif
