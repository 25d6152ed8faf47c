/* Most files number their rules in rising order, which proves that the ids differ at no cost. Only
 * blocks that break the order are hashed, and their ids are looked up in the others by bisection.
 */
#include "core/set/duplicate_ids.h"

#include <stdio.h>
#include <xxhash.h>

struct id_table {
    const struct riffle_rules *rules;
    struct id_slot {
        uint32_t hash, rule_plus_one;
    } * slots;
    size_t mask;
};

struct id {
    const char *text;
    size_t len;
};

static struct id id_at(const struct rule_block *block, size_t index)
{
    return (struct id){block_id(block, index), block_id_len(block, index)};
}

static int compare(struct id a, struct id b)
{
    return id_compare(a.text, a.len, b.text, b.len);
}

static bool table_init(struct id_table *table, const struct riffle_rules *rules, size_t count)
{
    size_t size = 16;
    while (size < count + count / 2)
        size *= 2;
    *table = (struct id_table){rules, calloc(size, sizeof *table->slots), size - 1};
    return table->slots;
}

/* Returns the first rule that was added with this one's id. */
static uint32_t table_add(struct id_table *table, struct id id, uint32_t rule)
{
    uint32_t hash = (uint32_t)XXH3_64bits(id.text, id.len);
    size_t at = hash & table->mask;
    for (; table->slots[at].rule_plus_one; at = (at + 1) & table->mask) {
        uint32_t other = table->slots[at].rule_plus_one - 1;
        if (table->slots[at].hash == hash &&
            strcmp(rules_get(table->rules, other).id, id.text) == 0)
            return other;
    }
    table->slots[at] = (struct id_slot){hash, rule + 1};
    return rule;
}

static bool rising_blocks_have(const struct rule_block *const *blocks, size_t count, struct id id)
{
    for (; count > 1; count -= count / 2)
        blocks += compare(id_at(blocks[count / 2], 0), id) <= 0 ? count / 2 : 0;
    if (!count || compare(id_at(*blocks, (*blocks)->count - 1), id) < 0)
        return false;
    size_t at = 0;
    for (size_t left = (*blocks)->count; left > 1; left -= left / 2)
        at += compare(id_at(*blocks, at + left / 2), id) <= 0 ? left / 2 : 0;
    return compare(id_at(*blocks, at), id) == 0;
}

/* `blocks` are the rising ones, and the other blocks hold `strays` rules. */
static bool strays_differ(const struct riffle_rules *rules, const struct rule_block *const *blocks,
                          size_t rising, size_t strays)
{
    struct id_table table;
    bool differ = table_init(&table, rules, strays);
    for (size_t p = 0, next = 0; differ && p < rules->part_count; p++) {
        const struct rule_part *part = &rules->parts[p];
        if (next < rising && blocks[next] == part->block) {
            next++;
            continue;
        }
        for (uint32_t i = 0; differ && i < part->block->count; i++)
            differ = !rising_blocks_have(blocks, rising, id_at(part->block, i)) &&
                     table_add(&table, id_at(part->block, i), part->first + i) == part->first + i;
    }
    free(table.slots);
    return differ;
}

/* False also when it cannot tell. */
static bool ids_surely_differ(const struct riffle_rules *rules)
{
    const struct rule_block **blocks = malloc((rules->part_count + 1) * sizeof *blocks);
    if (!blocks)
        return false;
    size_t rising = 0, strays = 0;
    for (size_t p = 0; p < rules->part_count; p++) {
        const struct rule_block *block = rules->parts[p].block;
        const struct rule_block *last = rising ? blocks[rising - 1] : NULL;
        if (block->ids_fall ||
            (last && compare(id_at(last, last->count - 1), id_at(block, 0)) >= 0))
            strays += block->count;
        else
            blocks[rising++] = block;
    }
    bool differ =
        !strays || (strays <= rules->count / 4 && strays_differ(rules, blocks, rising, strays));
    free(blocks);
    return differ;
}

static bool warn(struct riffle_rules *rules, uint32_t index, uint32_t owner, uint8_t *warned)
{
    struct riffle_rule rule = rules_get(rules, index), first = rules_get(rules, owner);
    if (warned[owner] || (rule.line == first.line && rule.file == first.file))
        return true;
    warned[owner] = 1;
    char message[320];
    snprintf(message, sizeof message, "the id is also that of the rule at %s:%u; both report it",
             first.file ? first.file : "line", first.line);
    return notices_add_for(&rules->warnings, &rule, message);
}

bool duplicate_ids_find(struct riffle_rules *rules, uint32_t **owners)
{
    *owners = NULL;
    if (ids_surely_differ(rules))
        return true;
    struct id_table table;
    uint32_t *firsts = malloc((rules->count + 1) * sizeof *firsts);
    uint8_t *warned = calloc(rules->count + 1, 1);
    bool ok = table_init(&table, rules, rules->count) && firsts && warned, shared = false;
    for (size_t p = 0; ok && p < rules->part_count; p++) {
        const struct rule_part *part = &rules->parts[p];
        for (uint32_t i = 0, index = part->first; ok && i < part->block->count; i++, index++) {
            firsts[index] = table_add(&table, id_at(part->block, i), index);
            shared = shared || firsts[index] != index;
            ok = firsts[index] == index || warn(rules, index, firsts[index], warned);
        }
    }
    if (ok && shared)
        *owners = firsts;
    else
        free(firsts);
    free(warned);
    free(table.slots);
    return ok;
}
