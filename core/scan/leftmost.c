/* Gives the matches of a result their starts, with the set's start finder. Many matches are divided
 * among the workers, in consecutive parts. */
#include "core/scan/leftmost.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/indicator/indicator.h"
#include "core/scan/pass.h"

enum {
    /* A part may have to read the input before its first match again, so there are few. */
    LEAST_PART_MATCHES = 1024,
};

/* What the parts share. */
struct leftmost_search {
    struct scan_call *call;
    struct start_finder *finder;
    const uint8_t *data;
    const size_t *offsets; /* Of each item, and of the end. */
    size_t part_count;
};

/* The context of one part's callbacks. */
struct leftmost_worker {
    struct scan_call *call;
    unsigned slot;
};

static void note_incomplete(void *context, uint32_t rule, const char *reason)
{
    const struct leftmost_worker *worker = context;
    collect_undecided(worker->call->scratches[worker->slot], rule, reason);
}

static bool keep_going(void *context)
{
    const struct leftmost_worker *worker = context;
    return scan_call_keeps_going(worker->call, worker->slot);
}

/* The start finder takes each match of an indicator to be one byte long. */
static void find_indicator_starts(const struct riffle_rules *rules,
                                  const struct start_request *request)
{
    for (struct riffle_match *match = request->matches; match < request->matches + request->count;
         match++) {
        const struct rule_part *part = rules_part(rules, match->rule);
        const size_t *item = &request->offsets[match->item];
        if (part->block->records[match->rule - part->first].flags & RULE_INDICATOR)
            match->start = indicator_start(part->block, match->rule - part->first,
                                           request->data + item[0], item[1] - item[0], match->end);
    }
}

static void search_part(void *context, size_t part, unsigned slot)
{
    const struct leftmost_search *search = context;
    const struct riffle_result *result = search->call->result;
    size_t from = result->match_count * part / search->part_count;
    size_t to = result->match_count * (part + 1) / search->part_count;
    const struct start_request request = {
        .matches = result->matches + from,
        .count = to - from,
        .data = search->data,
        .offsets = search->offsets,
        .incomplete = note_incomplete,
        .keep_going = keep_going,
        .context = &(struct leftmost_worker){search->call, slot},
    };
    if (!start_finder_run(search->finder, &request))
        search->call->scratches[slot]->sink.out_of_memory = true;
    const struct riffle_rules *rules = search->call->query->set->rules;
    if (rules_any_flags(rules) & RULE_INDICATOR)
        find_indicator_starts(rules, &request);
}

static struct riffle_rule rule_at(const void *rules, uint32_t index)
{
    struct riffle_rule rule = rules_get(rules, index);
    rule.length = rules_flags(rules, index) & RULE_INDICATOR ? 1 : rule.length;
    return rule;
}

/* The set's finder, made now if need be. NULL when out of memory. */
static struct start_finder *finder_of(struct riffle_set *set)
{
    struct start_finder *finder = atomic_load(&set->start_finder);
    if (finder)
        return finder;
    struct start_finder *made =
        start_finder_new(set->rules->count, set->options.regex.whole, rule_at, set->rules);
    if (!made || atomic_compare_exchange_strong(&set->start_finder, &finder, made))
        return made;
    start_finder_free(made);
    return finder;
}

/* NULL when out of memory. */
static size_t *item_offsets(const struct riffle_scan_options *options)
{
    size_t *offsets = calloc(options->item_count + 1, sizeof *offsets);
    for (size_t i = 0; offsets && i < options->item_count; i++)
        offsets[i + 1] = offsets[i] + options->sizes[i];
    return offsets;
}

enum riffle_code leftmost_find_starts(struct scan_call *call, const uint8_t *data, size_t len)
{
    const struct riffle_scan_options *options = &call->query->options;
    size_t count = call->result->match_count;
    if (count == 0)
        return RIFFLE_OK;
    const size_t one_item[] = {0, len};
    size_t *offsets = options->sizes ? item_offsets(options) : NULL;
    struct leftmost_search search = {
        .call = call,
        .finder = finder_of(call->query->set),
        .data = data,
        .offsets = options->sizes ? offsets : one_item,
        .part_count = MIN((size_t)call->width, (count - 1) / LEAST_PART_MATCHES + 1),
    };
    bool ok = search.finder && search.offsets;
    if (ok)
        pool_for(options->pool, call->width, search.part_count, search_part, &search);
    free(offsets);
    return ok ? call->verdict : error_nomem(call->err);
}
