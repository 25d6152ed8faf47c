/* Evaluating the candidate rules on a message, in Suricata's order, and acting on those that
 * match. For each rule the cheap conditions come first: the header, then the tests, then the
 * groups. */
#include "core/base/error.h"
#include "core/base/search.h"
#include "core/ids/detect/scratch.h"

/* An address or a port that the message does not give fits any rule. */
static bool endpoint_fits(const struct ids_endpoint *endpoint,
                          const struct ids_intervals *addresses, const struct ids_intervals *ports)
{
    return (!ports || !endpoint->has_port ||
            ids_intervals_contain(ports, (struct ids_point){.low = endpoint->port})) &&
           (!addresses || !endpoint->has_address ||
            ids_intervals_contain(addresses, endpoint->address));
}

static bool endpoints_fit(const struct ids_rule *rule, const struct ids_endpoint *src,
                          const struct ids_endpoint *dest)
{
    return endpoint_fits(dest, rule->dest, rule->dest_ports) &&
           endpoint_fits(src, rule->src, rule->src_ports);
}

bool ids_header_fits(const struct ids_rule *rule, const struct ids_flow *flow)
{
    if ((flow->app && !(flow->app & rule->apps)) ||
        (flow->direction && rule->direction && flow->direction != rule->direction))
        return false;
    if (flow->has_proto && rule->protos[0] && flow->proto != rule->protos[0] &&
        flow->proto != rule->protos[1])
        return false;
    if (flow->portless && (rule->src_ports || rule->dest_ports))
        return false;
    return endpoints_fit(rule, &flow->src, &flow->dest) ||
           (rule->both_ways && endpoints_fit(rule, &flow->dest, &flow->src));
}

/* For a value that is only a lower bound, whether the range holds for every higher one too. */
static bool value_holds(const struct ids_range *range, const struct ids_fact *fact)
{
    if (!fact->at_least)
        return ids_range_holds(range, fact->value);
    return range->negated ? fact->value > range->high
                          : fact->value >= range->low && range->high == UINT64_MAX;
}

/* A message can have several values of one fact. A plain test holds if any of them satisfies it,
 * and a negated test only if all do. */
static bool fact_holds(const struct ids_message *message, const struct ids_test *test)
{
    if (!ids_bit(message->has.facts, test->fact)) {
        if (test->fact == IDS_FACT_IP_PROTO && message->flow.has_proto)
            return ids_range_holds(&test->range, message->flow.proto);
        return test->kind == TEST_FACT_IF_GIVEN;
    }
    for (size_t i = 0; i < message->fact_count; i++)
        if (message->facts[i].fact == test->fact &&
            value_holds(&test->range, &message->facts[i]) != test->range.negated)
            return !test->range.negated;
    return test->range.negated;
}

static bool reputation_holds(const struct ids_scratch *scratch, const struct ids_test *test)
{
    const struct ids_flow *flow = &scratch->message->flow;
    const struct ids_endpoint *end = test->name.track == TRACK_SRC ? &flow->src : &flow->dest;
    if (!end->has_address)
        return false;
    int score = ids_reputation_of(&scratch->set->reputation, test->fact, end->address);
    return test->kind == TEST_NO_REPUTATION
               ? score < 0
               : score >= 0 && ids_range_holds(&test->range, (uint64_t)score);
}

static bool test_holds(struct ids_scratch *scratch, const struct ids_test *test)
{
    const struct ids_flow *flow = &scratch->message->flow;
    const struct ids_endpoint *known = flow->src.has_address ? &flow->src : &flow->dest;
    uint32_t value = 0, other = 0;
    switch (test->kind) {
    case TEST_SERVICE:
        return !flow->app || (flow->app & test->range.mask);
    case TEST_SAME_IP:
        return flow->src.has_address && flow->dest.has_address &&
               memcmp(&flow->src.address, &flow->dest.address, sizeof flow->src.address) == 0;
    case TEST_IP_VERSION:
        return !known->has_address ||
               ids_range_holds(&test->range, ids_address_is_v4(known->address) ? 4 : 6);
    case TEST_REPUTATION:
    case TEST_NO_REPUTATION:
        return reputation_holds(scratch, test);
    case TEST_IS_SET:
        return ids_state_get(&scratch->state_handle, test->name, &value) != test->range.negated;
    case TEST_FLOWINT:
        if (test->other)
            ids_state_get(&scratch->state_handle, (struct ids_name){test->other, TRACK_FLOW},
                          &other);
        return ids_state_get(&scratch->state_handle, test->name, &value) &&
               ids_range_holds(&test->range, (UINT64_C(1) << 32) + value - other);
    default:
        return fact_holds(scratch->message, test);
    }
}

/* All tests must hold, except that those joined by or_next are alternatives. */
static bool tests_hold(struct ids_scratch *scratch, const struct ids_rule *rule)
{
    assert(!rule->test_count || !rule->tests[rule->test_count - 1].or_next);
    bool held = false;
    for (size_t i = 0; i < rule->test_count; i++) {
        held = held || test_holds(scratch, &rule->tests[i]);
        if (rule->tests[i].or_next)
            continue;
        if (!held)
            return false;
        held = false;
    }
    return true;
}

/* Whether all groups match. If one met a limit, *incomplete_reason says which, unless another
 * group surely fails, which decides the rule all the same. That cannot be trusted if groups
 * share variables, since the unfinished one may not have set them. */
static bool groups_match(struct ids_scratch *scratch, const struct ids_rule *rule,
                         const char **incomplete_reason)
{
    for (size_t i = 0; i < rule->group_count; i++) {
        if (*incomplete_reason && rule->has_variables)
            break;
        ids_budget_begin_rule(&scratch->budget, scratch->set->work_limit);
        if (ids_group_matches(scratch, &rule->groups[i]))
            continue;
        *incomplete_reason = scratch->budget.incomplete_reason;
        if (!*incomplete_reason)
            return false;
    }
    return !*incomplete_reason;
}

static bool is_listed(const struct ids_intervals *addresses, const struct ids_endpoint *end)
{
    return end->has_address && ids_intervals_contain(addresses, end->address);
}

static bool is_suppressed(const struct ids_set *set, const struct ids_signature *rule,
                          const struct ids_flow *flow)
{
    for (size_t i = 0; i < set->suppression_count; i++) {
        const struct ids_suppression *line = &set->suppressions[i];
        if ((!line->sid || line->sid == rule->sid) && (!line->gid || line->gid == rule->gid) &&
            (!line->addresses || (line->by_src && is_listed(line->addresses, &flow->src)) ||
             (line->by_dest && is_listed(line->addresses, &flow->dest))))
            return true;
    }
    return false;
}

/* Applies a matching rule's effects, and adds its alert if no `pass` rule or threshold
 * suppresses it. As in Suricata, the effects apply in either case. */
static void act(struct ids_scratch *scratch, uint32_t index, struct ids_verdict *verdict)
{
    const struct ids_rule *rule = &scratch->set->rules[index];
    if (scratch->message->origin.logged && ids_state_is_repeat(&scratch->state_handle, rule))
        return;
    for (size_t i = 0; i < rule->effect_count; i++)
        ids_state_apply(&scratch->state_handle, &rule->effects[i]);
    bool passes = rule->signature.action == IDS_PASS;
    bool deferred = scratch->message->defers_thresholds && !passes && !rule->ends_flow;
    if (verdict->passed || !(rule->alerts || passes || rule->ends_flow) ||
        (!passes && is_suppressed(scratch->set, &rule->signature, &scratch->message->flow)) ||
        !(deferred || ids_state_admit(&scratch->state_handle, rule)))
        return;
    verdict->passed = passes;
    if (rule->ends_flow)
        ids_state_pass_flow(&scratch->state_handle);
    if (!rule->alerts)
        return;
    if (ARRAY_RESERVE(verdict->alerts, verdict->alert_capacity, verdict->alert_count + 1))
        verdict->alerts[verdict->alert_count++] = index;
    else
        scratch->arena.failed = true;
}

/* Whether an earlier inspection of the same bytes has already decided the rule. */
static bool is_decided(const struct ids_scratch *scratch, const struct ids_rule *rule)
{
    const struct ids_message *message = scratch->message;
    bool unchanged = message->unchanged && rule->group_count;
    for (size_t i = 0; unchanged && i < rule->group_count; i++)
        unchanged =
            !rule->groups[i].absence &&
            ids_bit(message->unchanged->buffers, scratch->set->views[rule->groups[i].view].buffer);
    return unchanged || (message->matched && ids_matched_has(message->matched, ids_rule_id(rule)));
}

static void decide(struct ids_scratch *scratch, uint32_t rank, struct ids_verdict *verdict)
{
    assert(rank < scratch->set->rule_count);
    uint32_t index = scratch->set->order[rank];
    const struct ids_rule *rule = &scratch->set->rules[index];
    const char *incomplete_reason = NULL;
    const struct ids_message *message = scratch->message;
    if ((message->units && !(message->units & rule->units)) ||
        !ids_header_fits(rule, &message->flow) || !tests_hold(scratch, rule) ||
        is_decided(scratch, rule) || scratch->budget.stopped)
        return;
    if (groups_match(scratch, rule, &incomplete_reason)) {
        scratch->arena.failed |=
            message->matched && !ids_matched_add(message->matched, ids_rule_id(rule));
        act(scratch, index, verdict);
    }
    if (!incomplete_reason)
        return;
    if (ARRAY_RESERVE(verdict->incomplete, verdict->incomplete_capacity,
                      verdict->incomplete_count + 1))
        verdict->incomplete[verdict->incomplete_count++] =
            (struct riffle_incomplete){.reason = incomplete_reason, .rule = index};
    else
        scratch->arena.failed = true;
}

static int compare_incomplete(const void *a, const void *b)
{
    const struct riffle_incomplete *x = a, *y = b;
    return SEARCH_ORDER(x->rule, y->rule);
}

/* Evaluates the rules in the order of their ranks, and sorts the results by rule index. */
static void decide_all(struct ids_scratch *scratch, bool every_rule, struct ids_verdict *verdict)
{
    size_t bytes = 0;
    for (size_t i = 0; i < scratch->message->item_count; i++)
        bytes += scratch->message->items[i].bytes.len;
    ids_budget_begin_message(&scratch->budget, bytes, scratch->message->progress);
    if (every_rule) {
        for (uint32_t rank = 0; rank < scratch->set->rule_count; rank++)
            decide(scratch, rank, verdict);
    } else {
        ids_candidates_find(scratch);
        for (uint32_t rank = 0; ids_candidates_pop(&scratch->candidates, &rank);)
            decide(scratch, rank, verdict);
    }
    search_sort_u32(verdict->alerts, verdict->alert_count);
    if (verdict->incomplete_count > 1)
        qsort(verdict->incomplete, verdict->incomplete_count, sizeof *verdict->incomplete,
              compare_incomplete);
}

static enum riffle_code inspect(struct ids_set *set, struct ids_state *state,
                                const struct ids_message *message, bool every_rule,
                                struct ids_verdict *verdict, struct riffle_error *err)
{
    verdict->alert_count = verdict->incomplete_count = 0;
    struct ids_scratch *scratch = message->arena.failed ? NULL : ids_scratch_take(set);
    if (!scratch)
        return error_nomem(err);
    scratch->message = message;
    scratch->serial++;
    ids_state_handle_begin(&scratch->state_handle, state, message);
    verdict->passed = scratch->state_handle.flow_passed;
    if (!verdict->passed)
        decide_all(scratch, every_rule, verdict);
    bool failed = scratch->arena.failed || scratch->state_handle.failed;
    enum riffle_code stopped = scratch->budget.stopped;
    scratch->budget.stopped = RIFFLE_OK;
    ids_scratch_return(set, scratch);
    if (stopped)
        return error_set(err, stopped, "the inspection was stopped");
    return failed ? error_nomem(err) : RIFFLE_OK;
}

enum riffle_code ids_inspect(struct ids_set *set, struct ids_state *state,
                             const struct ids_message *message, struct ids_verdict *verdict,
                             struct riffle_error *err)
{
    return inspect(set, state, message, false, verdict, err);
}

enum riffle_code ids_inspect_every_rule(struct ids_set *set, struct ids_state *state,
                                        const struct ids_message *message,
                                        struct ids_verdict *verdict, struct riffle_error *err)
{
    return inspect(set, state, message, true, verdict, err);
}

enum riffle_code ids_inspect_payload(struct ids_set *set, const uint8_t *data, size_t len,
                                     struct ids_verdict *verdict, struct riffle_error *err)
{
    struct ids_message message = {.partial = true};
    ids_message_add(&message, IDS_PAYLOAD, (struct span){data, len});
    enum riffle_code rc = ids_inspect(set, NULL, &message, verdict, err);
    ids_message_fini(&message);
    size_t kept = 0;
    for (size_t i = 0; i < verdict->alert_count; i++)
        if (set->rules[verdict->alerts[i]].group_count)
            verdict->alerts[kept++] = verdict->alerts[i];
    verdict->alert_count = kept;
    return rc;
}

bool ids_admit(const struct ids_set *set, struct ids_state *state, uint32_t index,
               const struct ids_flow *flow)
{
    assert(index < set->rule_count);
    const struct ids_rule *rule = &set->rules[index];
    if (!rule->threshold_count || rule->ends_flow || rule->signature.action == IDS_PASS)
        return true;
    const struct ids_message message = {.flow = *flow};
    struct ids_state_handle handle = {0};
    ids_state_handle_begin(&handle, state, &message);
    /* Without memory for the count, an alert too many is better than one lost. */
    return ids_state_admit(&handle, rule) || handle.failed;
}
