/* From the workers' keys to ordered matches. Each worker's keys are sorted by a worker of their
 * own. The range of keys is then cut into parts, and each part is merged straight into its place in
 * the result. */
#include "core/base/pool.h"
#include "core/scan/pass.h"

enum {
    KEYS_PER_WORKER = 2048,
    PARTS_PER_WORKER = 4,
};

struct merge {
    const struct scan_pass *pass;
    uint64_t limit;              /* Keys from this one on stay. */
    const struct keys *splitter; /* Its quantiles cut the range. */
    size_t splitter_count, parts;
    struct riffle_match *out;
    size_t room;
};

static bool count_match(struct scan_scratch *scratch, uint32_t rule)
{
    if (!sparse_map_reserve(&scratch->counts, 1, scratch->set->rules->count))
        return false;
    sparse_map_entry(&scratch->counts, rule, 0)->number++;
    return true;
}

static bool gather_firsts(const struct scan_pass *pass)
{
    struct sparse_map *all = &pass->scratches[0]->firsts;
    for (unsigned i = 1; i < pass->width; i++) {
        struct sparse_map *some = &pass->scratches[i]->firsts;
        if (some->count && !sparse_map_reserve(all, some->count, pass->query->set->rules->count))
            return false;
        for (size_t j = 0; j < some->count; j++) {
            uint64_t end = some->entries[j].number;
            struct sparse_map_entry *first = sparse_map_entry(all, some->entries[j].rule, end);
            first->number = MIN(first->number, end);
        }
        sparse_map_clear(some);
    }
    return true;
}

/* A literal's hits never wait for later bytes, so none can come before one that is known. */
static bool is_surely_first(const struct riffle_set *set, struct sparse_map_entry first,
                            uint64_t settled)
{
    if (first.number <= settled)
        return true;
    const struct rule_part *part = rules_part(set->rules, first.rule);
    return layer_is_plain(part->block, first.rule - part->first);
}

/* Makes matches of the first hits that no other can come before. */
static bool release_firsts(const struct scan_pass *pass, uint64_t settled)
{
    const struct riffle_set *set = pass->query->set;
    struct scan_scratch *scratch = pass->scratches[0];
    struct sparse_map *firsts = &scratch->firsts;
    size_t count = firsts->count;
    if (!scan_scratch_reserve_keys(scratch, count))
        return false;
    sparse_map_clear(firsts);
    for (size_t i = 0; i < count; i++) {
        struct sparse_map_entry first = firsts->entries[i];
        if (!is_surely_first(set, first, settled)) {
            sparse_map_entry(firsts, first.rule, first.number);
            continue;
        }
        if (settled != UINT64_MAX && !input_mark_reported(pass->input, set, first.rule))
            return false;
        if (!pass->query->options.count)
            scratch->keys.items[scratch->keys.count++] = pass_key(pass, first.number, first.rule);
        else if (!count_match(scratch, first.rule))
            return false;
    }
    return true;
}

static void sort_worker_keys(void *context, size_t index, unsigned slot)
{
    struct scan_scratch *scratch = ((const struct scan_pass *)context)->scratches[index];
    if (!keys_sort(&scratch->keys))
        scratch->sink.out_of_memory = true;
}

static uint64_t part_start(const struct merge *merge, size_t part)
{
    if (part == 0 || part == merge->parts)
        return part ? merge->limit : 0;
    return merge->splitter->items[merge->splitter_count * part / merge->parts];
}

struct cursor {
    const uint64_t *at, *end;
};

/* Moves the cursor with the least key to the front, and returns the least key of the others. */
static uint64_t bring_least_forward(struct cursor *cursors, size_t count)
{
    uint64_t next = UINT64_MAX;
    for (size_t i = 1; i < count; i++) {
        struct cursor other = cursors[i];
        if (*other.at < *cursors[0].at) {
            cursors[i] = cursors[0];
            cursors[0] = other;
        }
        next = MIN(next, *cursors[i].at);
    }
    return next;
}

static void merge_part(void *context, size_t part, unsigned slot)
{
    const struct merge *merge = context;
    const struct scan_pass *pass = merge->pass;
    struct cursor cursors[SCAN_WORKERS_MAX];
    size_t count = 0, place = 0;
    for (unsigned i = 0; i < pass->width; i++) {
        const struct keys *keys = &pass->scratches[i]->keys;
        size_t from = part ? keys_below(keys, part_start(merge, part)) : 0;
        size_t to = keys_below(keys, part_start(merge, part + 1));
        place += from;
        if (from < to)
            cursors[count++] = (struct cursor){keys->items + from, keys->items + to};
    }
    const unsigned bits = pass->query->set->rule_bits;
    const uint64_t base = pass->key_base, mask = (UINT64_C(1) << bits) - 1;
    const uint32_t item = pass->item;
    while (count && place < merge->room) {
        uint64_t next = bring_least_forward(cursors, count);
        const uint64_t *at = cursors[0].at;
        const uint64_t *end = at + MIN((size_t)(cursors[0].end - at), merge->room - place);
        struct riffle_match *out = merge->out + place;
        for (; at < end && *at <= next; at++)
            *out++ = (struct riffle_match){
                .end = (*at >> bits) + base, .rule = (uint32_t)(*at & mask), .item = item};
        place = (size_t)(out - merge->out);
        cursors[0].at = at;
        if (at == cursors[0].end)
            cursors[0] = cursors[--count];
    }
}

/* Leaves the keys from `limit` on, all in the first worker. */
static bool keep_rest(const struct scan_pass *pass, uint64_t limit)
{
    struct keys *rest = &pass->scratches[0]->keys;
    for (unsigned i = 0; i < pass->width; i++) {
        struct keys *keys = &pass->scratches[i]->keys;
        size_t from = keys_below(keys, limit), count = pass->wanted ? keys->count - from : 0;
        keys->count = 0;
        if (!count)
            continue;
        if (!scan_scratch_reserve_keys(pass->scratches[0], count))
            return false;
        memmove(rest->items + rest->count, keys->items + from, count * sizeof *rest->items);
        rest->count += count;
    }
    return true;
}

/* Delivers the first `count` of the keys below the merge's limit. */
static bool deliver_sorted(struct scan_pass *pass, struct merge *merge, size_t count)
{
    const struct riffle_scan_options *options = &pass->query->options;
    struct riffle_result *out = pass->out;
    pass->wanted -= count;
    if (options->count) {
        struct riffle_match first = {0};
        merge->out = &first;
        merge->room = merge->parts = 1;
        merge_part(merge, 0, 0);
        return count_match(pass->scratches[0], first.rule);
    }
    merge->room = MIN(count, pass->most_matches - out->match_count);
    out->truncated = out->truncated || merge->room < count;
    if (!merge->room)
        return true;
    if (!scan_scratch_reserve_matches(pass->scratches[0], out, out->match_count + merge->room))
        return false;
    merge->out = out->matches + out->match_count;
    out->match_count += merge->room;
    merge->parts = pass->width > 1 && count > KEYS_PER_WORKER ? pass->width * PARTS_PER_WORKER : 1;
    if (merge->parts == 1)
        merge_part(merge, 0, 0);
    else
        pool_for(options->pool, pass->width, merge->parts, merge_part, merge);
    return true;
}

/* Delivers the keys of a lone worker, if all of them are ready and fit in the result. That is the
 * usual case, and needs no merge. Returns false if it does not apply. */
static bool deliver_all_keys(struct scan_pass *pass, uint64_t below)
{
    struct keys *keys = &pass->scratches[0]->keys;
    struct riffle_result *out = pass->out;
    size_t count = keys->count;
    if (pass->width > 1 || pass->query->options.count || count >= pass->wanted ||
        out->match_count + count > out->match_capacity || (count > 1 && !keys_sort(keys)) ||
        (count && pass_hit(pass, keys->items[count - 1]).end >= below))
        return false;
    const unsigned bits = pass->query->set->rule_bits;
    const uint64_t base = pass->key_base, mask = (UINT64_C(1) << bits) - 1;
    const uint32_t item = pass->item;
    for (size_t i = 0, first = out->match_count; i < count; i++) {
        uint64_t key = keys->items[i];
        out->matches[first + i] = (struct riffle_match){
            .end = (key >> bits) + base, .rule = (uint32_t)(key & mask), .item = item};
    }
    out->match_count += count;
    pass->wanted -= count;
    keys->count = 0;
    return true;
}

static bool deliver_keys(struct scan_pass *pass, uint64_t below)
{
    if (deliver_all_keys(pass, below))
        return true;
    size_t total = 0, ready = 0;
    for (unsigned i = 0; i < pass->width; i++)
        total += pass->scratches[i]->keys.count;
    if (!total)
        return true;
    if (pass->width == 1)
        sort_worker_keys(pass, 0, 0);
    else
        pool_for(pass->query->options.pool, total > KEYS_PER_WORKER ? pass->width : 1, pass->width,
                 sort_worker_keys, pass);

    struct merge merge = {.pass = pass,
                          .limit = below == UINT64_MAX ? below : pass_key(pass, below, 0)};
    for (unsigned i = 0; i < pass->width; i++) {
        if (pass->scratches[i]->sink.out_of_memory)
            return false;
        size_t count = keys_below(&pass->scratches[i]->keys, merge.limit);
        ready += count;
        if (count > merge.splitter_count) {
            merge.splitter = &pass->scratches[i]->keys;
            merge.splitter_count = count;
        }
    }
    ready = MIN(ready, pass->wanted);
    return (!ready || deliver_sorted(pass, &merge, ready)) && keep_rest(pass, merge.limit);
}

void deliver(struct scan_pass *pass, uint64_t settled, uint64_t below)
{
    bool ok =
        gather_firsts(pass) && (!pass->scratches[0]->firsts.count || release_firsts(pass, settled));
    if (!ok || !deliver_keys(pass, MAX(below, pass->key_base)))
        pass->scratches[0]->sink.out_of_memory = true;
    if (pass->input->reported_count == pass->query->set->rules->count &&
        !pass->scratches[0]->keys.count)
        pass->wanted = 0;
}
