/* Which rules can be decided from a source that has only some buffers and facts, such as a log. */
#include "core/ids/detect/scratch.h"

static bool has_buffer(const struct ids_coverage *available, unsigned buffer)
{
    unsigned twin = buffer == IDS_FILE_DATA       ? IDS_RESPONSE_BODY
                    : buffer == IDS_RESPONSE_BODY ? IDS_FILE_DATA
                                                  : buffer;
    return ids_bit(available->buffers, buffer) || ids_bit(available->buffers, twin) ||
           buffer == IDS_IP_SRC || buffer == IDS_IP_DST;
}

/* Whether the rule needs a protocol, a buffer or a fact that is not available, and so can never
 * match. */
static bool lacks(const struct ids_set *set, const struct ids_rule *rule,
                  const struct ids_coverage *available)
{
    if (!(rule->apps & ~available->unknown_apps))
        return true;
    for (size_t i = 0; i < rule->group_count; i++)
        if ((rule->groups[i].absence == ABSENT_ONLY && !available->knows_absence) ||
            !has_buffer(available, set->views[rule->groups[i].view].buffer))
            return true;
    for (size_t i = 0; i < rule->test_count; i++)
        if (rule->tests[i].kind == TEST_FACT && rule->tests[i].fact != IDS_FACT_IP_PROTO &&
            !ids_bit(available->facts, rule->tests[i].fact))
            return true;
    return false;
}

static struct span key_of(const struct ids_name *name)
{
    return (struct span){(const uint8_t *)&name->hash, sizeof name->hash};
}

/* Whether the rule waits for a bit that only rules which lack something can set. `setters` has for
 * each bit whether one that lacks nothing does. */
static bool waits_in_vain(const struct ids_rule *rule, const struct strmap *setters)
{
    bool possible = false;
    for (size_t i = 0; i < rule->test_count; i++) {
        const struct ids_test *test = &rule->tests[i];
        possible |= test->kind != TEST_IS_SET || test->range.negated ||
                    strmap_get(setters, 0, key_of(&test->name)) != 0;
        if (!test->or_next && !possible)
            return true;
        possible &= test->or_next;
    }
    return false;
}

struct ids_shortfall ids_set_shortfall(const struct ids_set *set,
                                       const struct ids_coverage *available)
{
    struct ids_shortfall shortfall = {0};
    struct strmap setters = {0};
    /* Without memory for the map, the rules that wait for bits go uncounted. */
    for (int lacking = 1; set->rule_count && lacking >= 0; lacking--)
        for (const struct ids_rule *rule = set->rules; rule < set->rules + set->rule_count; rule++)
            for (size_t i = 0; i < rule->effect_count && lacks(set, rule, available) == lacking;
                 i++)
                if (rule->effects[i].kind != EFFECT_UNSET)
                    strmap_put(&setters, 0, key_of(&rule->effects[i].name), !lacking);
    for (size_t i = 0; i < set->rule_count; i++) {
        const struct ids_rule *rule = &set->rules[i];
        bool lacking = lacks(set, rule, available) || waits_in_vain(rule, &setters);
        shortfall.rules += lacking;
        shortfall.passes += lacking && rule->signature.action == IDS_PASS;
    }
    strmap_fini(&setters);
    return shortfall;
}

static bool guards(const struct ids_rule *rule, const struct ids_rule *setter)
{
    for (size_t i = 0; i < setter->effect_count; i++)
        for (size_t j = 0; setter->effects[i].kind != EFFECT_UNSET && j < rule->test_count; j++)
            if (rule->tests[j].kind == TEST_IS_SET && rule->tests[j].range.negated &&
                rule->tests[j].name.hash == setter->effects[i].name.hash)
                return true;
    return false;
}

struct ids_doubts ids_set_doubts(const struct ids_set *set, uint32_t index,
                                 const struct ids_flow *flow, const struct ids_coverage *available)
{
    const struct ids_rule *rule = &set->rules[index];
    struct ids_flow back = *flow;
    ids_flow_reverse(&back);
    back.direction = ids_opposite(flow->direction);
    bool guarded = false;
    for (size_t i = 0; i < rule->test_count; i++)
        guarded |= rule->tests[i].kind == TEST_IS_SET && rule->tests[i].range.negated;
    struct ids_doubts doubts = {0};
    /* The order of evaluation has the `pass` rules first. */
    for (size_t rank = 0; rank < set->rule_count; rank++) {
        const struct ids_rule *other = &set->rules[set->order[rank]];
        bool passes = other->signature.action == IDS_PASS;
        if (!passes && (!guarded || doubts.isnotset))
            break;
        const struct ids_signature **doubt = passes ? &doubts.pass : &doubts.isnotset;
        if (!*doubt && (passes || guards(rule, other)) && lacks(set, other, available) &&
            (ids_header_fits(other, flow) || ids_header_fits(other, &back)))
            *doubt = &other->signature;
    }
    return doubts;
}
