/* Drains a worker's sink. Hits that no one asked for are dropped; the others are counted, or kept
 * as their rule's first so far, or become keys. A worker holds at most twice as many keys as are
 * wanted: it then keeps the earliest, and lowers the matchers' horizon to the last of those. */
#include "core/scan/pass.h"

static bool is_selected(const struct scan_query *query, uint32_t rule)
{
    return rule != RULE_NONE &&
           (!query->selected_tags || tags_allow(&query->set->tags, query->selected_tags, rule));
}

static bool is_in_bounds(const struct riffle_set *set, struct hit hit)
{
    const struct rule_part *part = rules_part(set->rules, hit.rule);
    const struct rule_extra *extra = part->block->extras[hit.rule - part->first];
    return hit.end >= extra->min_offset && (!extra->max_offset || hit.end <= extra->max_offset);
}

/* Gives the hits the set's indices, and returns how many are of use. */
static size_t filter(const struct scan_scratch *scratch, struct hit *hits, size_t count)
{
    const struct scan_query *query = scratch->pass->query;
    const uint8_t *traits = query->set->traits;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct hit hit = {.end = hits[i].end, .rule = map_rule(scratch->map, hits[i].rule)};
        hits[kept] = hit;
        kept += is_selected(query, hit.rule) &&
                !(traits && (traits[hit.rule] & TRAIT_BOUNDED) && !is_in_bounds(query->set, hit));
    }
    return kept;
}

/* Takes the hits of the rules that are reported once, and returns how many others there are.
 * Without `traits` all rules are. */
static size_t take_firsts(struct scan_scratch *scratch, struct hit *hits, size_t count,
                          const uint8_t *traits)
{
    size_t others = 0;
    if (!sparse_map_reserve(&scratch->firsts, count, scratch->set->rules->count)) {
        scratch->sink.out_of_memory = true;
        return 0;
    }
    const struct set_input input = *scratch->pass->input;
    for (size_t i = 0; i < count; i++) {
        struct hit hit = hits[i];
        if (traits && !(traits[hit.rule] & TRAIT_ONCE)) {
            hits[others++] = hit;
        } else if (!input_has_reported(&input, hit.rule)) {
            struct sparse_map_entry *first = sparse_map_entry(&scratch->firsts, hit.rule, hit.end);
            first->number = MIN(first->number, hit.end);
        }
    }
    return others;
}

static bool take_counts(struct scan_scratch *scratch, const struct hit *hits, size_t count)
{
    if (!sparse_map_reserve(&scratch->counts, count, scratch->set->rules->count))
        return false;
    struct sparse_map counts = scratch->counts;
    for (size_t i = 0; i < count; i++)
        sparse_map_entry(&counts, hits[i].rule, 0)->number++;
    scratch->counts = counts;
    return true;
}

static bool keep_earliest(struct scan_scratch *scratch)
{
    const struct scan_pass *pass = scratch->pass;
    struct keys *keys = &scratch->keys;
    size_t enough = scratch->key_limit == UINT64_MAX ? keys->count : keys->count / 2;
    if (enough < pass->wanted)
        return true;
    if (!keys_sort(keys))
        return false;
    keys->count = pass->wanted;
    scratch->key_limit = keys->items[keys->count - 1];
    if (!pass->stream)
        scratch->sink.horizon = pass_hit(pass, scratch->key_limit).end;
    return true;
}

static bool take_keys(struct scan_scratch *scratch, const struct hit *hits, size_t count)
{
    if (!scratch->pass->wanted)
        return true;
    if (!scan_scratch_reserve_keys(scratch, count))
        return false;
    uint64_t *out = scratch->keys.items + scratch->keys.count;
    const uint64_t base = scratch->pass->key_base, limit = scratch->key_limit;
    const unsigned bits = scratch->set->rule_bits;
    for (size_t i = 0; i < count; i++) {
        uint64_t key = (hits[i].end - base) << bits | hits[i].rule;
        *out = key;
        out += key < limit;
    }
    scratch->keys.count = (size_t)(out - scratch->keys.items);
    return keep_earliest(scratch);
}

void collect_hits(struct sink *sink)
{
    struct scan_scratch *scratch = (struct scan_scratch *)sink;
    const struct scan_query *query = scratch->pass->query;
    const uint8_t *traits = query->set->traits;
    enum riffle_report report = query->options.report;
    size_t count = (size_t)(sink->at - sink->hits);
    sink->at = sink->hits;
    scratch->collected = true;
    if (scratch->map || traits || query->selected_tags)
        count = filter(scratch, sink->hits, count);
    if (count && report == RIFFLE_REPORT_FIRST)
        count = take_firsts(scratch, sink->hits, count, NULL);
    else if (count && report == RIFFLE_REPORT_ALL && traits)
        count = take_firsts(scratch, sink->hits, count, traits);
    if (!count)
        return;
    bool counted = query->options.count && report == RIFFLE_REPORT_ALL;
    if (!(counted ? take_counts : take_keys)(scratch, sink->hits, count))
        sink->out_of_memory = true;
}

void collect_undecided(struct scan_scratch *scratch, uint32_t rule, const char *reason)
{
    scratch->collected = true;
    if (sparse_map_reserve(&scratch->undecided, 1, scratch->set->rules->count))
        sparse_map_entry(&scratch->undecided, rule, 0)->reason = reason;
    else
        scratch->sink.out_of_memory = true;
}

void collect_incomplete(struct sink *sink, uint32_t number, const char *reason)
{
    struct scan_scratch *scratch = (struct scan_scratch *)sink;
    uint32_t rule = map_rule(scratch->map, number);
    if (is_selected(scratch->pass->query, rule))
        collect_undecided(scratch, rule, reason);
}
