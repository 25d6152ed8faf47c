/* Sums what the matchers say of each rule, and keeps the greatest sums. */
#include "core/set/costs.h"

#include "core/base/search.h"
#include "core/set/set.h"

struct cost_list {
    struct cost_listener listener;
    const struct riffle_set *set;
    const uint32_t *map; /* Of the stage that is speaking. */
    struct set_rule_cost *items;
    size_t count, capacity;
    bool out_of_memory;
};

static void add_cost(struct cost_listener *listener, uint32_t number, uint64_t estimated_ns)
{
    struct cost_list *list = (struct cost_list *)listener;
    uint32_t rule = map_rule(list->map, number);
    if (rule == RULE_NONE || !estimated_ns)
        return;
    if (ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        list->items[list->count++] =
            (struct set_rule_cost){map_rule(list->set->id_owners, rule), estimated_ns};
    else
        list->out_of_memory = true;
}

static int compare_rules(const void *left, const void *right)
{
    const struct set_rule_cost *a = left, *b = right;
    return SEARCH_ORDER(a->rule, b->rule);
}

/* Inserts a sum into the sorted list of the `most` greatest, and returns the list's new length. */
static size_t offer(struct set_rule_cost *out, size_t count, size_t most, struct set_rule_cost sum)
{
    size_t place = count;
    for (; place > 0 && out[place - 1].ns < sum.ns; place--) {
        if (place < most)
            out[place] = out[place - 1];
    }
    if (place < most)
        out[place] = sum;
    return MIN(count + 1, most);
}

size_t set_costliest(const struct riffle_set *set, struct set_rule_cost *out, size_t most)
{
    struct cost_list list = {.listener.add = add_cost, .set = set};
    for (size_t i = 0; i < set->stage_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        list.map = set->stages[i].map;
        if (matcher->ops->costs)
            matcher->ops->costs(matcher, &list.listener);
    }
    if (list.count)
        qsort(list.items, list.count, sizeof *list.items, compare_rules);
    size_t count = 0;
    for (size_t i = 0; !list.out_of_memory && i < list.count;) {
        struct set_rule_cost sum = list.items[i++];
        while (i < list.count && list.items[i].rule == sum.rule)
            sum.ns += list.items[i++].ns;
        count = offer(out, count, most, sum);
    }
    free(list.items);
    return count;
}
