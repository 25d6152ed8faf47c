/* Drains a lane's sink. Hits that no one asked for are dropped; the others are counted, or kept as
 * their rule's first so far, or become keys. A lane holds at most twice as many keys as are wanted:
 * it then keeps the earliest, and lowers the matchers' horizon to the last of those. */
#include "core/scan/run.h"

static bool is_selected(const struct query *query, uint32_t rule)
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
static size_t filter(const struct scan_scratch *lane, struct hit *hits, size_t count)
{
    const struct query *query = lane->run->query;
    const uint8_t *traits = query->set->traits;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct hit hit = {.end = hits[i].end, .rule = map_rule(lane->map, hits[i].rule)};
        hits[kept] = hit;
        kept += is_selected(query, hit.rule) &&
                !(traits && (traits[hit.rule] & TRAIT_BOUNDED) && !is_in_bounds(query->set, hit));
    }
    return kept;
}

/* Takes the hits of the rules that are reported once, and returns how many others there are.
 * Without `traits` all rules are. */
static size_t take_firsts(struct scan_scratch *lane, struct hit *hits, size_t count,
                          const uint8_t *traits)
{
    size_t others = 0;
    if (!sparse_map_reserve(&lane->firsts, count, lane->set->rules->count)) {
        lane->sink.out_of_memory = true;
        return 0;
    }
    const struct input input = *lane->run->input;
    for (size_t i = 0; i < count; i++) {
        struct hit hit = hits[i];
        if (traits && !(traits[hit.rule] & TRAIT_ONCE)) {
            hits[others++] = hit;
        } else if (!input_has_reported(&input, hit.rule)) {
            struct sparse_map_entry *first = sparse_map_entry(&lane->firsts, hit.rule, hit.end);
            first->number = MIN(first->number, hit.end);
        }
    }
    return others;
}

static bool take_counts(struct scan_scratch *lane, const struct hit *hits, size_t count)
{
    if (!sparse_map_reserve(&lane->counts, count, lane->set->rules->count))
        return false;
    struct sparse_map counts = lane->counts;
    for (size_t i = 0; i < count; i++)
        sparse_map_entry(&counts, hits[i].rule, 0)->number++;
    lane->counts = counts;
    return true;
}

static bool keep_earliest(struct scan_scratch *lane)
{
    const struct run *run = lane->run;
    struct keys *keys = &lane->keys;
    size_t enough = lane->key_limit == UINT64_MAX ? keys->count : keys->count / 2;
    if (enough < run->wanted)
        return true;
    if (!keys_sort(keys))
        return false;
    keys->count = run->wanted;
    lane->key_limit = keys->items[keys->count - 1];
    if (!run->stream)
        lane->sink.horizon = run_hit(run, lane->key_limit).end;
    return true;
}

static bool take_keys(struct scan_scratch *lane, const struct hit *hits, size_t count)
{
    if (!lane->run->wanted)
        return true;
    if (!keys_reserve(&lane->keys, count))
        return false;
    uint64_t *out = lane->keys.items + lane->keys.count;
    const uint64_t base = lane->run->key_base, limit = lane->key_limit;
    const unsigned bits = lane->set->rule_bits;
    for (size_t i = 0; i < count; i++) {
        uint64_t key = (hits[i].end - base) << bits | hits[i].rule;
        *out = key;
        out += key < limit;
    }
    lane->keys.count = (size_t)(out - lane->keys.items);
    return keep_earliest(lane);
}

void collect_hits(struct sink *sink)
{
    struct scan_scratch *lane = (struct scan_scratch *)sink;
    const struct query *query = lane->run->query;
    const uint8_t *traits = query->set->traits;
    enum riffle_report report = query->options.report;
    size_t count = (size_t)(sink->at - sink->hits);
    sink->at = sink->hits;
    if (lane->map || traits || query->selected_tags)
        count = filter(lane, sink->hits, count);
    if (count && report == RIFFLE_REPORT_FIRST)
        count = take_firsts(lane, sink->hits, count, NULL);
    else if (count && report == RIFFLE_REPORT_ALL && traits)
        count = take_firsts(lane, sink->hits, count, traits);
    if (!count)
        return;
    bool counted = query->options.count && report == RIFFLE_REPORT_ALL;
    if (!(counted ? take_counts : take_keys)(lane, sink->hits, count))
        sink->out_of_memory = true;
}

void collect_undecided(struct scan_scratch *lane, uint32_t rule, const char *reason)
{
    if (sparse_map_reserve(&lane->undecided, 1, lane->set->rules->count))
        sparse_map_entry(&lane->undecided, rule, 0)->reason = reason;
    else
        lane->sink.out_of_memory = true;
}

static void note_incomplete(struct sink *sink, uint32_t number, const char *reason)
{
    struct scan_scratch *lane = (struct scan_scratch *)sink;
    uint32_t rule = map_rule(lane->map, number);
    if (is_selected(lane->run->query, rule))
        collect_undecided(lane, rule, reason);
}

void collect_begin(struct run *run)
{
    const struct riffle_scan_options *options = &run->query->options;
    bool any = options->report == RIFFLE_REPORT_ANY;
    /* One match more than fits shows that the result is truncated. */
    size_t room = options->count ? SIZE_MAX : run->most_matches - run->out->match_count;
    run->wanted = any ? 1 : MIN(room, SIZE_MAX - 1) + 1;
    for (unsigned i = 0; i < run->width; i++) {
        struct scan_scratch *lane = run->lanes[i];
        lane->run = run;
        lane->keys.count = 0;
        lane->key_limit = UINT64_MAX;
        sparse_map_clear(&lane->firsts);
        /* A small buffer lowers the horizon sooner. */
        lane->sink.limit = lane->hits + (any && !run->stream ? 1 : LANE_HITS);
        lane->sink.drain = collect_hits;
        lane->sink.incomplete = note_incomplete;
        lane->sink.horizon = UINT64_MAX;
        lane->sink.first_only =
            options->report != RIFFLE_REPORT_ALL && !run->query->set->needs_every_end;
    }
}
