/* A literal starts its length before its end. The other matches are sorted by rule, and each rule
 * is a task that finds its starts item by item. */
#include "core/scan/leftmost.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/scan/pass.h"

enum {
    INDEX_BITS = 64 - RULES_MAX_BITS,
};

struct search {
    struct scan_call *call;
    const uint8_t *data;
    size_t *offsets;    /* Of each item, and of the end. */
    struct keys sorted; /* The rule above the match's index. */
    struct keys tasks;  /* Where each rule begins in `sorted`, and the end. */
    uint64_t *ends, *starts;
    regex_finder_slot *finders;
};

static struct riffle_match *match_at(const struct search *search, size_t place)
{
    uint64_t index = search->sorted.items[place] & ((UINT64_C(1) << INDEX_BITS) - 1);
    return &search->call->result->matches[index];
}

static void search_rule(void *context, size_t task, unsigned slot)
{
    struct search *search = context;
    const struct riffle_set *set = search->call->query->set;
    struct scan_scratch *scratch = search->call->scratches[slot];
    size_t from = search->tasks.items[task], end = search->tasks.items[task + 1];
    uint32_t index = match_at(search, from)->rule;
    struct riffle_rule rule = rules_get(set->rules, index);
    while (from < end && scan_call_keeps_going(search->call, slot)) {
        uint32_t item = match_at(search, from)->item;
        struct regex_spans spans = {.data = search->data + search->offsets[item],
                                    .len = search->offsets[item + 1] - search->offsets[item],
                                    .ends = search->ends + from,
                                    .starts = search->starts + from};
        for (size_t at = from; at < end && match_at(search, at)->item == item; at++, spans.count++)
            search->ends[at] = match_at(search, at)->end;
        struct riffle_error err;
        if (regex_find_starts(&search->finders[index], &rule, set->options.regex.whole, &spans,
                              &err) != RIFFLE_OK) {
            scratch->sink.out_of_memory = true;
            return;
        }
        if (spans.incomplete)
            collect_undecided(scratch, index, spans.incomplete);
        for (size_t i = 0; i < spans.count; i++)
            match_at(search, from++)->start = spans.starts[i];
    }
}

static regex_finder_slot *finders_of(struct riffle_set *set)
{
    regex_finder_slot *finders = atomic_load(&set->finders);
    if (finders)
        return finders;
    regex_finder_slot *made = calloc(set->rules->count, sizeof *made);
    if (!made || atomic_compare_exchange_strong(&set->finders, &finders, made))
        return made;
    free((void *)made);
    return finders;
}

/* Gives literals their starts, and lists the other matches. */
static bool list_matches(struct search *search)
{
    const struct riffle_result *result = search->call->result;
    for (size_t i = 0; i < result->match_count; i++) {
        struct riffle_match *match = &result->matches[i];
        const struct rule_part *part = rules_part(search->call->query->set->rules, match->rule);
        size_t place = match->rule - part->first;
        if (layer_is_plain(part->block, place))
            match->start = match->end - part->block->records[place].length;
        else if (keys_reserve(&search->sorted, 1))
            search->sorted.items[search->sorted.count++] = (uint64_t)match->rule << INDEX_BITS | i;
        else
            return false;
    }
    return keys_sort(&search->sorted);
}

static bool prepare(struct search *search, size_t len)
{
    const struct riffle_scan_options *options = &search->call->query->options;
    size_t items = options->sizes ? options->item_count : 1, count = search->sorted.count;
    search->finders = finders_of(search->call->query->set);
    search->offsets = calloc(items + 1, sizeof *search->offsets);
    search->ends = malloc(2 * count * sizeof *search->ends);
    if (!search->finders || !search->offsets || !search->ends)
        return false;
    search->starts = search->ends + count;
    for (size_t i = 0; i < items; i++)
        search->offsets[i + 1] = search->offsets[i] + (options->sizes ? options->sizes[i] : len);
    for (size_t i = 0; i <= count; i++) {
        if (i && i < count && match_at(search, i)->rule == match_at(search, i - 1)->rule)
            continue;
        if (!keys_reserve(&search->tasks, 1))
            return false;
        search->tasks.items[search->tasks.count++] = i;
    }
    return true;
}

enum riffle_code leftmost_find_starts(struct scan_call *call, const uint8_t *data, size_t len)
{
    struct search search = {.call = call, .data = data};
    bool ok = list_matches(&search) && (!search.sorted.count || prepare(&search, len));
    if (ok && search.sorted.count)
        pool_for(call->query->options.pool, call->width, search.tasks.count - 1, search_rule,
                 &search);
    free(search.ends);
    free(search.offsets);
    keys_fini(&search.tasks);
    keys_fini(&search.sorted);
    return ok ? call->verdict : error_nomem(call->err);
}
