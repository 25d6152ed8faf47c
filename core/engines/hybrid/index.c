/* Gathers the triggers of all rules into the program's tables. Each distinct literal and byte
 * class is stored once, so the input is searched for it once however many rules use it. */
#include <xxhash.h>

#include "core/base/error.h"
#include "core/base/index_table.h"
#include "core/base/search.h"
#include "core/engines/hybrid/scan/program.h"
#include "core/engines/literal/literal.h"

/* A literal in a canonical form, which memcmp() can compare: the unused bytes are zero, and a
 * caseless one is in lower case. */
struct trigger_literal {
    uint8_t bytes[SUFFIX_MAX_LEN], len;
    bool caseless;
};

/* One trigger's or gate's interest in one literal. */
struct literal_use {
    struct trigger_literal spelling;
    struct hybrid_trigger trigger;
    bool gate;
};

struct trigger_indexer {
    struct hybrid_program *program;
    struct index_table class_table; /* Over class_sets. It has room for every check. */
    struct byteset *class_sets;

    struct literal_use *uses;
    size_t use_count;
};

/* Returns the index that the class has in the program, and adds the class if it is new. */
static uint32_t intern_class(struct trigger_indexer *x, const struct byteset *set)
{
    struct hybrid_program *program = x->program;
    struct index_table_probe probe = index_table_probe(XXH3_64bits(set, sizeof *set));
    for (uint32_t index; index_table_next(&x->class_table, &probe, &index);) {
        if (memcmp(&x->class_sets[index], set, sizeof *set) == 0)
            return index;
    }
    index_table_add(&x->class_table, &probe, (uint32_t)program->class_count);
    x->class_sets[program->class_count] = *set;
    return (uint32_t)program->class_count++;
}

static bool add_trigger(struct hybrid_trigger_list *list, struct hybrid_trigger trigger)
{
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + 1))
        return false;
    list->items[list->count++] = trigger;
    return true;
}

/* Records a use for each literal of a trigger or gate. */
static void add_uses(struct trigger_indexer *x, const struct plan_trigger *from,
                     struct hybrid_trigger trigger)
{
    assert(from->kind == TRIGGER_LITERAL || from->kind == TRIGGER_GATE);
    const struct suffixes *literals = &from->literals;
    bool gate = from->kind == TRIGGER_GATE;
    x->program->units[trigger.unit].gate_count += gate ? literals->count : 0;
    for (unsigned i = 0; i < literals->count; i++) {
        struct trigger_literal spelling = {.len = literals->lens[i]};
        suffix_bytes(literals, i, spelling.bytes);
        for (unsigned k = 0; literals->caseless && k < spelling.len; k++) {
            spelling.caseless |= ascii_is_letter(spelling.bytes[k]);
            spelling.bytes[k] = ascii_lower(spelling.bytes[k]);
        }
        x->uses[x->use_count++] = (struct literal_use){spelling, trigger, gate};
    }
}

/* Adds every rule's triggers of one kind, with their byte checks. Those that have literals are
 * only collected here, since they are stored in the order of their literals. */
static bool add_kind(struct trigger_indexer *x, const struct plan *const *plans,
                     enum plan_trigger_kind kind)
{
    struct hybrid_program *program = x->program;
    for (uint32_t unit = program->group_count; unit < program->unit_count; unit++) {
        const struct plan *plan = plans[unit - program->group_count];
        for (size_t i = 0; i < plan->trigger_count; i++) {
            const struct plan_trigger *from = &plan->triggers[i];
            if (from->kind != kind)
                continue;
            struct hybrid_trigger trigger = {unit, (uint32_t)program->check_count,
                                             from->check_count};
            for (unsigned k = 0; k < from->check_count; k++)
                program->checks[program->check_count++] = (struct hybrid_check){
                    from->checks[k].offset, intern_class(x, &from->checks[k].bytes)};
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
    return order ? order : SEARCH_ORDER(a->trigger.unit, b->trigger.unit);
}

/* Numbers the distinct literals, lists the triggers of each and the gates of each unit, and
 * builds the matcher that finds them. */
static enum riffle_code index_literals(struct trigger_indexer *x, const struct build *build,
                                       struct riffle_error *err)
{
    struct hybrid_program *program = x->program;
    qsort(x->uses, x->use_count, sizeof *x->uses, compare_uses);
    struct literal *literals = calloc(x->use_count, sizeof *literals);
    program->literal_firsts = calloc(x->use_count + 1, sizeof *program->literal_firsts);
    /* Each first_gate begins at the end of its unit's range, and falls as the range is filled. */
    for (struct hybrid_unit *unit = program->units; unit < program->units + program->unit_count;
         unit++)
        unit->first_gate = (uint32_t)(program->gate_count += unit->gate_count);
    program->gates = calloc(program->gate_count + 1, sizeof *program->gates);
    struct hybrid_trigger_list *list = &program->triggers[TRIGGER_LITERAL];
    bool ok = literals && program->literal_firsts && program->gates;
    for (size_t i = 0; ok && i < x->use_count; i++) {
        const struct trigger_literal *spelling = &x->uses[i].spelling;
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

/* Class triggers go first, so that the classes which need a bitmap have the lowest indices. */
static bool index_checks(struct trigger_indexer *x, const struct plan *const *plans)
{
    struct hybrid_program *program = x->program;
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

enum riffle_code hybrid_index_triggers(struct hybrid_program *program,
                                       const struct plan *const *plans, const struct build *build,
                                       struct riffle_error *err)
{
    size_t checks = 1, uses = 1;
    for (uint32_t i = 0; i < program->unit_count - program->group_count; i++) {
        for (size_t k = 0; k < plans[i]->trigger_count; k++) {
            checks += plans[i]->triggers[k].check_count;
            uses += plans[i]->triggers[k].literals.count;
        }
    }
    struct trigger_indexer x = {
        .program = program,
        .class_sets = calloc(checks, sizeof *x.class_sets),
        .uses = calloc(uses, sizeof *x.uses),
    };
    program->checks = calloc(checks, sizeof *program->checks);
    enum riffle_code rc = RIFFLE_OK;
    if (!index_table_reserve(&x.class_table, checks) || !x.class_sets || !x.uses ||
        !program->checks || !index_checks(&x, plans))
        rc = error_nomem(err);
    else if (x.use_count)
        rc = index_literals(&x, build, err);
    free(x.uses);
    free(x.class_sets);
    index_table_fini(&x.class_table);
    return rc;
}
