/* Gathers the rules' triggers into tables in which each literal and each class occurs once. */
#include <xxhash.h>

#include "core/base/error.h"
#include "core/engines/hybrid/program.h"
#include "core/engines/literal/literal.h"

struct spelling {
    uint8_t bytes[SUFFIX_MAX_LEN], len;
    bool caseless;
};

struct literal_use {
    struct spelling spelling;
    struct trigger trigger;
    bool gate;
};

struct indexer {
    struct program *program;
    uint32_t *class_slots; /* A hash table of class indices plus one. */
    struct byteset *class_sets;
    size_t slot_count;
    struct literal_use *uses;
    size_t use_count;
};

static uint32_t intern_class(struct indexer *x, const struct byteset *set)
{
    struct program *program = x->program;
    size_t at = XXH3_64bits(set, sizeof *set) % x->slot_count;
    for (; x->class_slots[at]; at = (at + 1) % x->slot_count) {
        if (memcmp(&x->class_sets[x->class_slots[at] - 1], set, sizeof *set) == 0)
            return x->class_slots[at] - 1;
    }
    x->class_sets[program->class_count] = *set;
    x->class_slots[at] = (uint32_t)++program->class_count;
    return x->class_slots[at] - 1;
}

static bool add_trigger(struct trigger_list *list, struct trigger trigger)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = trigger;
    return true;
}

static void add_uses(struct indexer *x, const struct trigger_plan *from, struct trigger trigger)
{
    const struct suffixes *literals = &from->literals;
    bool gate = from->kind == TRIGGER_GATE;
    x->program->units[trigger.unit].gate_count += gate ? literals->count : 0;
    for (unsigned i = 0; i < literals->count; i++) {
        struct spelling spelling = {.len = literals->lens[i]};
        suffix_bytes(literals, i, spelling.bytes);
        for (unsigned k = 0; literals->caseless && k < spelling.len; k++) {
            spelling.caseless |= ascii_is_letter(spelling.bytes[k]);
            spelling.bytes[k] = ascii_lower(spelling.bytes[k]);
        }
        x->uses[x->use_count++] = (struct literal_use){spelling, trigger, gate};
    }
}

static bool add_kind(struct indexer *x, const struct plan *const *plans, enum trigger_kind kind)
{
    struct program *program = x->program;
    for (uint32_t unit = program->group_count; unit < program->unit_count; unit++) {
        const struct plan *plan = plans[unit - program->group_count];
        for (size_t i = 0; i < plan->trigger_count; i++) {
            const struct trigger_plan *from = &plan->triggers[i];
            if (from->kind != kind)
                continue;
            struct trigger trigger = {unit, (uint32_t)program->probe_count, from->probe_count};
            for (unsigned k = 0; k < from->probe_count; k++)
                program->probes[program->probe_count++] =
                    (struct probe){from->probes[k].offset, intern_class(x, &from->probes[k].bytes)};
            if (kind == TRIGGER_LITERAL || kind == TRIGGER_GATE)
                add_uses(x, from, trigger);
            else if (!add_trigger(&program->triggers[kind], trigger))
                return false;
        }
    }
    return true;
}

static int compare_uses(const void *left, const void *right)
{
    const struct literal_use *a = left, *b = right;
    int order = memcmp(&a->spelling, &b->spelling, sizeof a->spelling);
    return order ? order
                 : (a->trigger.unit > b->trigger.unit) - (a->trigger.unit < b->trigger.unit);
}

static enum riffle_code index_literals(struct indexer *x, const struct build *build,
                                       struct riffle_error *err)
{
    struct program *program = x->program;
    qsort(x->uses, x->use_count, sizeof *x->uses, compare_uses);
    struct literal *literals = calloc(x->use_count, sizeof *literals);
    program->literal_firsts = calloc(x->use_count + 1, sizeof *program->literal_firsts);
    for (struct unit *unit = program->units; unit < program->units + program->unit_count; unit++)
        unit->first_gate = (uint32_t)(program->gate_count += unit->gate_count);
    program->gates = calloc(program->gate_count + 1, sizeof *program->gates);
    struct trigger_list *list = &program->triggers[TRIGGER_LITERAL];
    bool ok = literals && program->literal_firsts && program->gates;
    for (size_t i = 0; ok && i < x->use_count; i++) {
        const struct spelling *spelling = &x->uses[i].spelling;
        if (i == 0 || memcmp(spelling, &x->uses[i - 1].spelling, sizeof *spelling) != 0) {
            uint32_t number = (uint32_t)program->literal_count++;
            literals[number] =
                (struct literal){spelling->bytes, spelling->len, number, spelling->caseless};
        }
        if (x->uses[i].gate)
            program->gates[--program->units[x->uses[i].trigger.unit].first_gate] =
                (uint32_t)program->literal_count - 1;
        else
            ok = add_trigger(list, x->uses[i].trigger);
        program->literal_firsts[program->literal_count] = (uint32_t)list->count;
    }
    enum riffle_code rc =
        ok ? literal_matcher_new(literals, program->literal_count, build, &program->literals, err)
           : error_nomem(err);
    free(literals);
    return rc;
}

static bool index_probes(struct indexer *x, const struct plan *const *plans)
{
    struct program *program = x->program;
    if (!add_kind(x, plans, TRIGGER_CLASSES))
        return false;
    program->bitmap_class_count = program->class_count;
    if (!add_kind(x, plans, TRIGGER_LITERAL) || !add_kind(x, plans, TRIGGER_END) ||
        !add_kind(x, plans, TRIGGER_GATE))
        return false;
    program->classes = calloc(program->class_count + 1, sizeof *program->classes);
    for (size_t i = 0; program->classes && i < program->class_count; i++)
        program->classes[i] = byte_class_from(&x->class_sets[i]);
    return program->classes;
}

enum riffle_code program_index_triggers(struct program *program, const struct plan *const *plans,
                                        const struct build *build, struct riffle_error *err)
{
    size_t probes = 1, uses = 1;
    for (uint32_t i = 0; i < program->unit_count - program->group_count; i++) {
        for (size_t k = 0; k < plans[i]->trigger_count; k++) {
            probes += plans[i]->triggers[k].probe_count;
            uses += plans[i]->triggers[k].literals.count;
        }
    }
    struct indexer x = {
        .program = program,
        .slot_count = 2 * probes,
        .class_slots = calloc(2 * probes, sizeof *x.class_slots),
        .class_sets = calloc(probes, sizeof *x.class_sets),
        .uses = calloc(uses, sizeof *x.uses),
    };
    program->probes = calloc(probes, sizeof *program->probes);
    enum riffle_code rc = RIFFLE_OK;
    if (!x.class_slots || !x.class_sets || !x.uses || !program->probes || !index_probes(&x, plans))
        rc = error_nomem(err);
    else if (x.use_count)
        rc = index_literals(&x, build, err);
    free(x.uses);
    free(x.class_sets);
    free(x.class_slots);
    return rc;
}
