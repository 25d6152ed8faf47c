/* From rules to a set: one layer of all the rules, or the previous set's base and a small layer of
 * what it lacks; then the tables that scans look rules up in. */
#include "core/base/error.h"
#include "core/set/duplicate_ids.h"
#include "core/set/misfits.h"
#include "core/set/reuse.h"

static const size_t DEFAULT_MAX_BYTES = (size_t)1 << 30;

static struct layer_options options_for(const struct riffle_compile_options *given)
{
    return (struct layer_options){
        .build = {.engine = given->engine,
                  .isa = cpu_isa(),
                  .pool = given->pool,
                  .threads = given->threads,
                  .max_bytes = given->max_bytes ? given->max_bytes : DEFAULT_MAX_BYTES},
        .regex = {.whole = given->whole,
                  .max_pattern_bytes = given->max_pattern_bytes,
                  .max_nesting = given->max_nesting},
        .skip_invalid = given->skip_invalid,
    };
}

/* A forced engine is asked for one automaton of all the rules, so it is always built anew. */
static bool can_share(const struct layer_options *a, const struct layer_options *b)
{
    return a->build.engine == RIFFLE_ENGINE_AUTO && b->build.engine == RIFFLE_ENGINE_AUTO &&
           a->build.isa == b->build.isa && a->build.max_bytes == b->build.max_bytes &&
           a->regex.whole == b->regex.whole && a->regex.max_nesting == b->regex.max_nesting &&
           a->regex.max_pattern_bytes == b->regex.max_pattern_bytes;
}

static enum riffle_code build_added(struct riffle_set *set, const struct u32_list *indices,
                                    struct riffle_error *err)
{
    struct riffle_rules *added = riffle_rules_new();
    enum riffle_code rc = added ? RIFFLE_OK : error_nomem(err);
    for (size_t i = 0; i < indices->count && rc == RIFFLE_OK; i++) {
        struct riffle_rule rule = rules_get(set->rules, indices->items[i]);
        rule.flags = rules_flags(set->rules, indices->items[i]);
        rc = rules_add(added, &rule, err);
    }
    if (rc == RIFFLE_OK)
        rc = layer_new(added, &set->options, &set->rules->skipped, &set->layers[1].layer, err);
    riffle_rules_free(added);
    return rc;
}

static enum riffle_code build_layers(struct riffle_set *set, const struct riffle_set *previous,
                                     struct riffle_error *err)
{
    struct u32_list lacking;
    set->layer_count = 1;
    /* An exception acts only on the indicators of its own layer. */
    if (!previous || !can_share(&set->options, &previous->options) ||
        ((rules_any_flags(set->rules) | rules_any_flags(previous->rules)) & RULE_EXCEPTION) ||
        !reuse_plan(previous, set->rules, &set->layers[0].map, &lacking))
        return layer_new(set->rules, &set->options, &set->rules->skipped, &set->layers[0].layer,
                         err);
    set->layers[0].layer = layer_ref(previous->layers[0].layer);
    set->layers[1].map = lacking.items;
    set->layer_count += lacking.count > 0;
    return lacking.count ? build_added(set, &lacking, err) : RIFFLE_OK;
}

/* Where the rule at `index` is once those at the rising `gone` are. */
static uint32_t index_without(const struct u32_list *gone, uint32_t index)
{
    size_t below = 0;
    for (size_t above = gone->count; below < above;) {
        size_t middle = below + (above - below) / 2;
        if (gone->items[middle] < index)
            below = middle + 1;
        else
            above = middle;
    }
    bool is_gone = below < gone->count && gone->items[below] == index;
    return is_gone || index == RULE_NONE ? RULE_NONE : index - (uint32_t)below;
}

static bool renumber(struct layer_use *use, const struct u32_list *gone)
{
    size_t count = use->layer->rule_count;
    uint32_t *map = use->map ? use->map : malloc((count + 1) * sizeof *map);
    for (uint32_t i = 0; map && i < count; i++)
        map[i] = index_without(gone, map_rule(use->map, i));
    use->map = map;
    return map;
}

/* Takes the rules that the last layer skipped out of the set. */
static bool drop_invalid(struct riffle_set *set)
{
    const struct layer_use *last = &set->layers[set->layer_count - 1];
    struct u32_list gone = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < last->layer->invalid.count; i++) {
        uint32_t index = map_rule(last->map, last->layer->invalid.items[i]);
        ok = index == RULE_NONE || u32_list_add(&gone, index);
    }
    for (size_t i = 0; ok && gone.count && i < set->layer_count; i++)
        ok = renumber(&set->layers[i], &gone);
    ok = ok && rules_drop(set->rules, gone.items, gone.count);
    free(gone.items);
    return ok;
}

static bool warn_of_empty_matches(struct riffle_set *set, const struct layer_use *use)
{
    for (size_t i = 0; i < use->layer->match_empty.count; i++) {
        uint32_t index = map_rule(use->map, use->layer->match_empty.items[i]);
        if (index == RULE_NONE)
            continue;
        struct riffle_rule rule = rules_get(set->rules, index);
        if (!notices_add_for(&set->rules->warnings, &rule,
                             "the rule matches the empty input, so it may match at every offset; "
                             "add flag V if that is meant"))
            return false;
    }
    return true;
}

static void add_stages(struct riffle_set *set, bool stateful)
{
    for (size_t i = 0; i < set->layer_count; i++) {
        const struct layer_use *use = &set->layers[i];
        for (size_t j = 0; j < use->layer->matchers.count; j++) {
            const struct matcher *matcher = use->layer->matchers.items[j];
            if ((matcher->ops->state_new != NULL) == stateful)
                set->stages[set->stage_count++] = (struct set_stage){matcher, use->map};
            set->history = MAX(set->history, matcher->history);
            if (!matcher->ops->state_new)
                set->lookback = MAX(set->lookback, MAX(matcher->history, matcher->good_range / 4));
        }
        set->needs_every_end |= use->layer->needs_every_end;
    }
}

static bool list_stages(struct riffle_set *set)
{
    size_t count = 1;
    for (size_t i = 0; i < set->layer_count; i++)
        count += set->layers[i].layer->matchers.count;
    set->stages = calloc(count, sizeof *set->stages);
    if (!set->stages)
        return false;
    set->history = 1;
    add_stages(set, true);
    set->stateful_count = set->stage_count;
    add_stages(set, false);
    return true;
}

static bool list_traits(struct riffle_set *set)
{
    if (!(rules_any_flags(set->rules) & (RIFFLE_ONCE | RULE_BOUNDED)))
        return true;
    set->traits = malloc(set->rules->count + 1);
    for (size_t p = 0; set->traits && p < set->rules->part_count; p++) {
        const struct rule_part *part = &set->rules->parts[p];
        for (size_t i = 0; i < part->block->count; i++) {
            uint32_t flags = part->block->records[i].flags;
            set->traits[part->first + i] =
                (flags & RIFFLE_ONCE ? TRAIT_ONCE : 0) | (flags & RULE_BOUNDED ? TRAIT_BOUNDED : 0);
        }
    }
    return set->traits;
}

static bool finish(struct riffle_set *set)
{
    bool ok = drop_invalid(set);
    for (size_t i = 0; ok && i < set->layer_count; i++)
        ok = warn_of_empty_matches(set, &set->layers[i]);
    while (set->rules->count > (size_t)1 << set->rule_bits)
        set->rule_bits++;
    set->options.build.pool = NULL;
    ok = ok && misfits_warn(set) && list_stages(set) && list_traits(set) &&
         tags_init(&set->tags, set->rules) && duplicate_ids_find(set->rules, &set->id_owners);
    set->hits_are_matches = !set->traits && !set->layers[0].map && !set->layers[1].map;
    return ok;
}

enum riffle_code riffle_compile(struct riffle_rules *rules,
                                const struct riffle_compile_options *options,
                                struct riffle_set **out, struct riffle_error *err)
{
    static const struct riffle_compile_options defaults;
    options = options ? options : &defaults;
    *out = NULL;
    struct riffle_set *set = rules && !rules->out_of_memory ? calloc(1, sizeof *set) : NULL;
    if (!set) {
        riffle_rules_free(rules);
        return error_nomem(err);
    }
    atomic_init(&set->references, 1);
    set->rules = rules;
    set->options = options_for(options);

    enum riffle_code rc =
        (unsigned)options->engine > RIFFLE_ENGINE_OPENCL
            ? error_set(err, RIFFLE_ERR_ARGUMENT, "there is no engine %d", (int)options->engine)
            : build_layers(set, options->previous, err);
    if (rc == RIFFLE_OK && !finish(set))
        rc = error_nomem(err);
    if (rc == RIFFLE_OK)
        *out = set;
    else
        riffle_set_unref(set);
    return rc;
}
