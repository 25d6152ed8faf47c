/* Gathers the plans of all rules into a program's tables. Each distinct literal and byte class is
 * stored once, so the input is searched for it once however many rules use it. Plans are not kept:
 * a rule whose plan stays the same is copied from the tables of the program before. */
#include "core/engines/hybrid/scan/program.h"

#include <xxhash.h>

#include "core/base/error.h"
#include "core/base/index_table.h"
#include "core/base/search.h"
#include "core/engines/literal/literal.h"

enum {
    FEW_END_TRIGGERS = 4 /* So many are quicker to try than to filter. */
};

/* One trigger's interest in one literal. */
struct literal_use {
    struct hybrid_spelling spelling;
    struct hybrid_trigger trigger;
};

struct program_builder {
    struct hybrid_program *program;
    const struct hybrid_program *base;
    const struct plan *const *plans;
    struct index_table class_table;
    struct literal_use *uses;
    size_t use_count, check_count, class_count, stage_count, mask_count;
    size_t use_capacity, check_capacity, class_capacity, stage_capacity;
    size_t trigger_capacities[TRIGGER_KINDS];
    bool out_of_memory;
};

/* Returns the index that the class has in the program, and adds the class if it is new. */
static uint32_t intern_class(struct program_builder *x, const struct graph_neighbour *allowed)
{
    struct hybrid_program *program = x->program;
    const struct byteset *set = &allowed->bytes;
    if (!index_table_reserve(&x->class_table, 1) ||
        !ARRAY_RESERVE(program->classes, x->class_capacity, x->class_count + 1)) {
        x->out_of_memory = true;
        return 0;
    }
    struct index_table_probe probe = index_table_probe(XXH3_64bits(set, sizeof *set));
    for (uint32_t index; index_table_next(&x->class_table, &probe, &index);) {
        const struct graph_neighbour *known = &program->classes[index].allowed;
        if (memcmp(&known->bytes, set, sizeof *set) == 0 &&
            known->or_outside == allowed->or_outside)
            return index;
    }
    index_table_add(&x->class_table, &probe, (uint32_t)x->class_count);
    program->classes[x->class_count] = (struct hybrid_class){*allowed, byte_class_from(set)};
    return (uint32_t)x->class_count++;
}

static void add_check(struct program_builder *x, int offset, const struct graph_neighbour *allowed)
{
    struct hybrid_check check = {offset, intern_class(x, allowed)};
    if (ARRAY_RESERVE(x->program->checks, x->check_capacity, x->check_count + 1))
        x->program->checks[x->check_count++] = check;
    else
        x->out_of_memory = true;
}

/* One with a literal is only collected here, since those are stored in the order of their
 * literals. `spelling` is NULL for the other kinds, and once they are in that order. */
static void add_trigger(struct program_builder *x, enum plan_trigger_kind kind,
                        struct hybrid_trigger trigger, const struct hybrid_spelling *spelling)
{
    struct hybrid_trigger_list *list = &x->program->triggers[kind];
    if (spelling && ARRAY_RESERVE(x->uses, x->use_capacity, x->use_count + 1))
        x->uses[x->use_count++] = (struct literal_use){*spelling, trigger};
    else if (!spelling && ARRAY_RESERVE(list->items, x->trigger_capacities[kind], list->count + 1))
        list->items[list->count++] = trigger;
    else
        x->out_of_memory = true;
}

static struct hybrid_spelling spelling_of(const struct suffixes *literals, unsigned index)
{
    struct hybrid_spelling spelling = {.len = literals->lens[index]};
    suffix_bytes(literals, index, spelling.bytes);
    for (unsigned k = 0; literals->caseless && k < spelling.len; k++) {
        spelling.caseless |= ascii_is_letter(spelling.bytes[k]);
        spelling.bytes[k] = ascii_lower(spelling.bytes[k]);
    }
    return spelling;
}

static void add_planned(struct program_builder *x, uint32_t unit, const struct plan_trigger *from)
{
    struct hybrid_trigger trigger = {unit, (uint32_t)x->check_count, (uint8_t)from->check_count,
                                     from->gate};
    for (unsigned k = 0; k < from->check_count; k++)
        add_check(x, from->checks[k].offset, &from->checks[k].allowed);
    if (from->kind != TRIGGER_LITERAL)
        add_trigger(x, from->kind, trigger, NULL);
    for (unsigned i = 0; from->kind == TRIGGER_LITERAL && i < from->literals.count; i++) {
        struct hybrid_spelling spelling = spelling_of(&from->literals, i);
        add_trigger(x, from->kind, trigger, &spelling);
    }
}

/* Copies the triggers of one kind whose units keep their plans. */
static void add_kept(struct program_builder *x, enum plan_trigger_kind kind)
{
    const struct hybrid_program *base = x->base;
    for (size_t i = 0, literal = 0; i < base->triggers[kind].count; i++) {
        struct hybrid_trigger trigger = base->triggers[kind].items[i];
        while (kind == TRIGGER_LITERAL && base->literal_firsts[literal + 1] <= i)
            literal++;
        if (x->plans[trigger.unit])
            continue;
        const struct hybrid_check *check = base->checks + trigger.first_check;
        trigger.first_check = (uint32_t)x->check_count;
        for (unsigned k = 0; k < trigger.check_count; k++)
            add_check(x, check[k].offset, &base->classes[check[k].class].allowed);
        add_trigger(x, kind, trigger, kind == TRIGGER_LITERAL ? &base->spellings[literal] : NULL);
    }
}

static void add_kind(struct program_builder *x, enum plan_trigger_kind kind)
{
    add_kept(x, kind);
    for (uint32_t u = 0; u < x->program->common.unit_count; u++) {
        for (size_t i = 0; x->plans[u] && i < x->plans[u]->trigger_count; i++) {
            if (x->plans[u]->triggers[i].kind == kind)
                add_planned(x, u, &x->plans[u]->triggers[i]);
        }
    }
}

/* Numbers the classes of the class triggers' eager checks before all others. */
static void add_eager_classes(struct program_builder *x)
{
    const struct hybrid_program *base = x->base;
    for (size_t i = 0; i < base->triggers[TRIGGER_CLASSES].count; i++) {
        const struct hybrid_trigger *t = &base->triggers[TRIGGER_CLASSES].items[i];
        for (unsigned k = 0; !x->plans[t->unit] && k < MIN(t->check_count, PLAN_EAGER_CHECKS); k++)
            intern_class(x, &base->classes[base->checks[t->first_check + k].class].allowed);
    }
    for (uint32_t u = 0; u < base->common.unit_count; u++) {
        for (size_t i = 0; x->plans[u] && i < x->plans[u]->trigger_count; i++) {
            const struct plan_trigger *t = &x->plans[u]->triggers[i];
            for (unsigned k = 0;
                 t->kind == TRIGGER_CLASSES && k < MIN(t->check_count, PLAN_EAGER_CHECKS); k++)
                intern_class(x, &t->checks[k].allowed);
        }
    }
    x->program->eager_class_count = x->class_count;
}

static void add_stage(struct program_builder *x, struct byteset stops, uint32_t max)
{
    bool any = byteset_next(&stops, 0) < 256;
    struct hybrid_stage stage = {
        any ? intern_class(x, &(struct graph_neighbour){.bytes = stops}) : NO_STOPS, max};
    if (ARRAY_RESERVE(x->program->stages, x->stage_capacity, x->stage_count + 1))
        x->program->stages[x->stage_count++] = stage;
    else
        x->out_of_memory = true;
}

/* Stores a plan's lead, or with NULL the one that `lead` has in the base. */
static void add_lead(struct program_builder *x, struct hybrid_lead *lead,
                     const struct lead *planned)
{
    uint32_t first = (uint32_t)x->stage_count;
    for (uint32_t i = 0; planned && i < planned->stage_count; i++) {
        struct byteset stops = planned->stages[i].bytes;
        byteset_invert(&stops);
        add_stage(x, stops, planned->stages[i].max);
    }
    for (uint32_t i = 0; !planned && i < lead->stage_count; i++) {
        struct hybrid_stage kept = x->base->stages[lead->first_stage + i];
        add_stage(x,
                  kept.stops == NO_STOPS ? (struct byteset){0}
                                         : x->base->classes[kept.stops].allowed.bytes,
                  kept.max);
    }
    *lead = (struct hybrid_lead){planned ? planned->reach : lead->reach, first,
                                 (uint32_t)x->stage_count - first};
}

static void add_unit(struct program_builder *x, uint32_t u)
{
    struct hybrid_program *program = x->program;
    struct hybrid_unit *unit = &program->units[u];
    const struct plan *plan = x->plans[u];
    *unit = x->base->units[u];
    add_lead(x, &unit->lead, plan ? &plan->lead : NULL);
    add_lead(x, &unit->whole, plan ? &plan->whole : NULL);
    add_lead(x, &unit->gap_loop, plan ? &plan->gap.loop : NULL);
    if (plan) {
        unit->gap = plan->gap.state;
        unit->gap_reach = plan->gap.reach;
        unit->gate_reach = plan->gated ? (uint8_t)plan->gate_reach : NO_REACH;
        unit->latch_reach = (uint8_t)MIN(plan->latch_reach, (uint32_t)NO_REACH);
        unit->generation = program->generation;
        unit->fingerprint = hybrid_fingerprint(plan);
    }
    if (unit->method == METHOD_ALWAYS)
        return;
    /* All states of an anchored group are hot, so it sleeps once no match is in progress. */
    size_t words = 2 * (size_t)unit->automaton.nfa.word_count;
    uint64_t *masks = program->masks + x->mask_count;
    if (unit->method == METHOD_ANCHORED)
        memset(masks, 0xff, words * sizeof *masks);
    else
        memcpy(masks, plan ? plan->hot : unit->automaton.hot, words * sizeof *masks);
    unit->automaton.hot = masks;
    x->mask_count += words;
}

static void list_watched(struct hybrid_program *program)
{
    for (int anchored = 0; anchored < 2; anchored++) {
        program->unanchored_watched_count = program->watched_count;
        for (uint32_t u = program->common.group_count; u < program->common.unit_count; u++) {
            const struct hybrid_unit *unit = &program->units[u];
            if (!hybrid_unit_is_short(unit) && unit->gate_reach == NO_REACH &&
                unit->anchored == anchored)
                program->watched[program->watched_count++] = u;
        }
    }
}

static bool make_end_filter(struct hybrid_program *program)
{
    const struct hybrid_trigger_list *list = &program->triggers[TRIGGER_END];
    if (list->count <= FEW_END_TRIGGERS)
        return true;
    size_t words = hybrid_end_filter_words(program), bytes = words * 2 * 256 * sizeof(uint64_t);
    program->end_filter = malloc(bytes);
    if (!program->end_filter)
        return false;
    program->bytes += bytes;
    memset(program->end_filter, 0xff, bytes);
    for (size_t i = 0; i < list->count; i++) {
        const struct hybrid_check *check = program->checks + list->items[i].first_check;
        for (unsigned k = 0; k < list->items[i].check_count; k++, check++) {
            for (size_t c = 0; check->offset >= -1 && c < 256; c++) {
                bool allowed =
                    byteset_has(&program->classes[check->class].allowed.bytes, (uint8_t)c);
                program->end_filter[((size_t)-check->offset * 256 + c) * words + i / 64] &=
                    ~((uint64_t)!allowed << i % 64);
            }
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

/* Numbers the distinct literals, lists the triggers of each, and builds the matcher that finds
 * them and the plain strings. */
static enum riffle_code index_literals(struct program_builder *x, const struct build *build,
                                       struct riffle_error *err)
{
    struct hybrid_program *program = x->program;
    size_t plain_count = program->common.plain_count, count = 0;
    if (x->use_count)
        qsort(x->uses, x->use_count, sizeof *x->uses, compare_uses);
    struct literal *literals = malloc((x->use_count + plain_count) * sizeof *literals);
    program->spellings = malloc((x->use_count + 1) * sizeof *program->spellings);
    program->literal_firsts = calloc(x->use_count + 1, sizeof *program->literal_firsts);
    x->out_of_memory |= !literals || !program->spellings || !program->literal_firsts;
    for (size_t i = 0; !x->out_of_memory && i < x->use_count; i++) {
        const struct hybrid_spelling *spelling = &x->uses[i].spelling;
        if (i == 0 || memcmp(spelling, &x->uses[i - 1].spelling, sizeof *spelling) != 0) {
            program->spellings[count] = *spelling;
            literals[count] = (struct literal){spelling->bytes, spelling->len, (uint32_t)count,
                                               spelling->caseless};
            count++;
        }
        add_trigger(x, TRIGGER_LITERAL, x->uses[i].trigger, NULL);
        program->literal_firsts[count] = (uint32_t)i + 1;
    }
    program->literal_count = count;
    program->bytes += x->use_count * (sizeof *program->spellings + sizeof(uint32_t));
    for (size_t i = 0; !x->out_of_memory && i < plain_count; i++)
        literals[count++] = program->common.plain[i];
    enum riffle_code rc =
        x->out_of_memory ? error_nomem(err)
                         : literal_matcher_new(literals, count, build, &program->literals, err);
    free(literals);
    return rc;
}

/* Gives back the room that an array does not use, and returns its size. */
static size_t fit(void *array_address, size_t count, size_t capacity, size_t size)
{
    void *array;
    memcpy(&array, array_address, sizeof array);
    void *fitted = count && count < capacity ? realloc(array, count * size) : NULL;
    if (!fitted)
        return capacity * size;
    memcpy(array_address, &fitted, sizeof fitted);
    return count * size;
}

static enum riffle_code fill(struct program_builder *x, const struct build *build,
                             struct riffle_error *err)
{
    struct hybrid_program *program = x->program;
    size_t units = program->common.unit_count, words = 1;
    assert(units > 0);
    for (size_t u = 0; u < units; u++)
        words += 2 * (size_t)x->base->units[u].automaton.nfa.word_count;
    program->units = malloc(units * sizeof *program->units);
    program->watched = malloc(units * sizeof *program->watched);
    program->masks = malloc(words * sizeof *program->masks);
    if (!program->units || !program->watched || !program->masks)
        return error_nomem(err);
    add_eager_classes(x);
    add_kind(x, TRIGGER_CLASSES);
    program->bitmap_class_count = x->class_count;
    add_kind(x, TRIGGER_LITERAL);
    add_kind(x, TRIGGER_END);
    add_kind(x, TRIGGER_START);
    for (uint32_t u = 0; u < units; u++)
        add_unit(x, u);
    list_watched(program);
    if (x->out_of_memory || !make_end_filter(program))
        return error_nomem(err);
    enum riffle_code rc =
        x->use_count || program->common.plain_count ? index_literals(x, build, err) : RIFFLE_OK;
    program->bytes +=
        sizeof *program + units * (sizeof *program->units + sizeof *program->watched) +
        words * sizeof *program->masks +
        fit(&program->checks, x->check_count, x->check_capacity, sizeof *program->checks) +
        fit(&program->classes, x->class_count, x->class_capacity, sizeof *program->classes) +
        fit(&program->stages, x->stage_count, x->stage_capacity, sizeof *program->stages);
    for (int kind = 0; kind < TRIGGER_KINDS; kind++) {
        struct hybrid_trigger_list *list = &program->triggers[kind];
        program->bytes +=
            fit(&list->items, list->count, x->trigger_capacities[kind], sizeof *list->items);
    }
    return rc;
}

enum riffle_code hybrid_program_new(const struct hybrid_program *base,
                                    const struct plan *const *plans, uint32_t generation,
                                    const struct build *build, struct hybrid_program **out,
                                    struct riffle_error *err)
{
    struct program_builder x = {calloc(1, sizeof *x.program), base, plans, .uses = NULL};
    if (!x.program)
        return error_nomem(err);
    x.program->common = base->common;
    x.program->generation = generation;
    atomic_init(&x.program->references, 1);
    enum riffle_code rc = fill(&x, build, err);
    free(x.uses);
    index_table_fini(&x.class_table);
    if (rc == RIFFLE_OK)
        *out = x.program;
    else
        hybrid_program_unref(x.program);
    return rc;
}

void hybrid_program_unref(struct hybrid_program *program)
{
    if (!program || atomic_fetch_sub_explicit(&program->references, 1, memory_order_acq_rel) > 1)
        return;
    for (int kind = 0; kind < TRIGGER_KINDS; kind++)
        free(program->triggers[kind].items);
    matcher_free(program->literals);
    free(program->spellings);
    free(program->literal_firsts);
    free(program->checks);
    free(program->classes);
    free(program->stages);
    free(program->masks);
    free(program->end_filter);
    free(program->watched);
    free(program->units);
    free(program);
}

uint64_t hybrid_fingerprint(const struct plan *plan)
{
    uint64_t hash = 0;
    for (const struct plan_trigger *t = plan->triggers; t < plan->triggers + plan->trigger_count;
         t++) {
        hash = XXH3_64bits_withSeed(t->literals.words, t->literals.count * sizeof(uint64_t),
                                    hash + t->kind * 2 + t->gate);
        for (const struct plan_check *c = t->checks; c < t->checks + t->check_count; c++)
            hash = XXH3_64bits_withSeed(&c->allowed.bytes, sizeof c->allowed.bytes,
                                        hash + (unsigned)c->offset);
    }
    return hash;
}
