/* Pairs the old rules with the new. A block that both lists share pairs at once; the other rules
 * pair through a hash table, by all that a matcher is built from. Ids, tags and order may differ.
 */
#include "core/set/reuse.h"

#include <xxhash.h>

struct pairing {
    const struct riffle_rules *before, *after;
    uint32_t *became;              /* By old index: the new one, or RULE_NONE. */
    bool *old_shared, *new_shared; /* By part. */
    uint32_t *heads, *next; /* Chains of the unpaired old rules, by place in `olds`, plus 1. */
    uint32_t *olds;
    size_t mask;
};

/* Rules that were removed still cost scan time, and the added ones cost a second pass. */
static size_t most_changes(size_t rule_count)
{
    return MIN(rule_count / 16, 256 + rule_count / 256);
}

/* Returns how many old rules are left. */
static size_t pair_blocks(struct pairing *pairing)
{
    const struct riffle_rules *before = pairing->before, *after = pairing->after;
    size_t left = 0, hint = 0;
    for (size_t p = 0; p < before->part_count; p++) {
        const struct rule_part *old = &before->parts[p];
        uint32_t first = RULE_NONE, step = 0;
        /* A block that only the old list holds is not worth the search. */
        bool held = atomic_load_explicit(&old->block->references, memory_order_relaxed) > 1;
        for (size_t tried = 0; held && !step && tried < after->part_count; tried++) {
            hint = (hint + 1) % after->part_count;
            if (after->parts[hint].block == old->block && !pairing->new_shared[hint]) {
                pairing->old_shared[p] = pairing->new_shared[hint] = true;
                first = after->parts[hint].first;
                step = 1;
            }
        }
        uint32_t *became = pairing->became + old->first, count = (uint32_t)old->block->count;
        for (uint32_t i = 0; i < count; i++)
            became[i] = first + i * step;
        left += step ? 0 : count;
    }
    return left;
}

static uint32_t *chain_for(const struct pairing *pairing, const struct rule_block *block,
                           size_t index)
{
    const struct rule_record *record = &block->records[index];
    return &pairing->heads[XXH3_64bits(block->text + record->at, record->length) & pairing->mask];
}

static bool index_rest(struct pairing *pairing, size_t count)
{
    size_t size = 16;
    while (size < count)
        size *= 2;
    pairing->mask = size - 1;
    pairing->heads = calloc(size + 2 * count, sizeof *pairing->heads);
    if (!pairing->heads)
        return false;
    pairing->next = pairing->heads + size;
    pairing->olds = pairing->next + count;
    /* Backwards, so that equal rules pair in their order. */
    for (size_t p = pairing->before->part_count; p-- > 0;) {
        const struct rule_part *part = &pairing->before->parts[p];
        for (size_t i = pairing->old_shared[p] ? 0 : part->block->count; i-- > 0; count--) {
            uint32_t *head = chain_for(pairing, part->block, i);
            pairing->olds[count - 1] = part->first + (uint32_t)i;
            pairing->next[count - 1] = *head;
            *head = (uint32_t)count;
        }
    }
    return true;
}

static bool match_alike(const struct riffle_rule *a, const struct riffle_rule *b)
{
    return a->length == b->length && !((a->flags ^ b->flags) & RULE_MATCHING_FLAGS) &&
           a->min_offset == b->min_offset && a->max_offset == b->max_offset &&
           a->min_length == b->min_length && memcmp(a->pattern, b->pattern, a->length) == 0;
}

static bool pair_rule(const struct pairing *pairing, const struct rule_part *part, uint32_t index)
{
    struct riffle_rule rule = block_rule(part->block, index);
    uint32_t *link = chain_for(pairing, part->block, index);
    for (; *link; link = &pairing->next[*link - 1]) {
        struct riffle_rule old = rules_get(pairing->before, pairing->olds[*link - 1]);
        old.flags = rules_flags(pairing->before, pairing->olds[*link - 1]);
        if (match_alike(&rule, &old)) {
            pairing->became[pairing->olds[*link - 1]] = part->first + index;
            *link = pairing->next[*link - 1];
            return true;
        }
    }
    return false;
}

static bool pair_rest(const struct pairing *pairing, size_t limit, struct u32_list *fresh)
{
    for (size_t p = 0; p < pairing->after->part_count; p++) {
        const struct rule_part *part = &pairing->after->parts[p];
        for (uint32_t i = 0; !pairing->new_shared[p] && i < part->block->count; i++)
            if (!pair_rule(pairing, part, i) &&
                (fresh->count == limit || !u32_list_add(fresh, part->first + i)))
                return false;
    }
    return true;
}

static int rising(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

/* The rules that the previous set had added to its base are built again with the fresh ones. */
static bool add_survivors(const struct riffle_set *previous, const uint32_t *became,
                          struct u32_list *lacking)
{
    const struct layer_use *added = &previous->layers[1];
    for (size_t i = 0; added->layer && i < added->layer->rule_count; i++)
        if (added->map[i] != RULE_NONE && became[added->map[i]] != RULE_NONE &&
            !u32_list_add(lacking, became[added->map[i]]))
            return false;
    if (lacking->count)
        qsort(lacking->items, lacking->count, sizeof *lacking->items, rising);
    return true;
}

/* Takes *became when it is the map. */
static uint32_t *map_base(const struct layer_use *base, uint32_t **became)
{
    uint32_t *map = base->map ? malloc((base->layer->rule_count + 1) * sizeof *map) : *became;
    if (!base->map)
        *became = NULL;
    for (size_t i = 0; base->map && map && i < base->layer->rule_count; i++)
        map[i] = base->map[i] == RULE_NONE ? RULE_NONE : (*became)[base->map[i]];
    return map;
}

bool reuse_plan(const struct riffle_set *previous, const struct riffle_rules *rules, uint32_t **map,
                struct u32_list *lacking)
{
    const struct riffle_rules *before = previous->rules;
    const struct layer_use *base = &previous->layers[0];
    size_t built = base->layer->rule_count - base->layer->invalid.count;
    size_t limit = most_changes(rules->count);
    *map = NULL;
    *lacking = (struct u32_list){0};
    if (MAX(built, rules->count) - MIN(built, rules->count) > limit)
        return false;

    struct pairing pairing = {.before = before, .after = rules};
    pairing.became = malloc((before->count + 1) * sizeof *pairing.became);
    pairing.old_shared = calloc(before->part_count + rules->part_count + 1, sizeof(bool));
    if (pairing.became && pairing.old_shared) {
        pairing.new_shared = pairing.old_shared + before->part_count;
        bool paired = index_rest(&pairing, pair_blocks(&pairing)) &&
                      pair_rest(&pairing, limit, lacking) &&
                      add_survivors(previous, pairing.became, lacking);
        size_t kept = rules->count - lacking->count;
        if (paired && lacking->count + (built - kept) <= limit)
            *map = map_base(base, &pairing.became);
    }
    free(pairing.heads);
    free(pairing.old_shared);
    free(pairing.became);
    if (!*map) {
        free(lacking->items);
        *lacking = (struct u32_list){0};
    }
    return *map;
}
