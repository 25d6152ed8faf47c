#include "core/set/set.h"

#include "core/engines/confirm/confirm_matcher.h"
#include "core/matcher/engine_names.h"
#include "core/matcher/explain.h"
#include "core/set/misfits.h"
#include "core/set/scan_scratch.h"

static const char *const engine_names[] = {ENGINE_NAMES_ELEMENTS};
static_assert(ARRAY_LEN(engine_names) == RIFFLE_ENGINE_OPENCL + 1, "each engine has one name");

const char *riffle_engine_name(enum riffle_engine engine)
{
    return (size_t)engine < ARRAY_LEN(engine_names) ? engine_names[engine] : "unknown";
}

bool riffle_engine_from_name(const char *name, enum riffle_engine *out)
{
    for (size_t i = 0; i < ARRAY_LEN(engine_names); i++) {
        if (strcmp(name, engine_names[i]) == 0) {
            *out = (enum riffle_engine)i;
            return true;
        }
    }
    return false;
}

struct riffle_set *riffle_set_ref(struct riffle_set *set)
{
    atomic_fetch_add_explicit(&set->references, 1, memory_order_relaxed);
    return set;
}

void riffle_set_unref(struct riffle_set *set)
{
    if (!set || atomic_fetch_sub_explicit(&set->references, 1, memory_order_acq_rel) > 1)
        return;
    scan_scratch_free(set);
    start_finder_free(atomic_load(&set->start_finder));
    tags_fini(&set->tags);
    free(set->id_owners);
    free(set->traits);
    free(set->stages);
    for (size_t i = 0; i < ARRAY_LEN(set->layers); i++) {
        layer_unref(set->layers[i].layer);
        free(set->layers[i].map);
    }
    riffle_rules_free(set->rules);
    free(set);
}

size_t riffle_set_count(const struct riffle_set *set)
{
    return set->rules->count;
}

const char *riffle_set_id(const struct riffle_set *set, uint32_t index)
{
    const struct rule_part *part = rules_part(set->rules, index);
    return block_id(part->block, index - part->first);
}

struct riffle_rule riffle_set_rule(const struct riffle_set *set, uint32_t index)
{
    return rules_get_written(set->rules, index);
}

const struct riffle_notice *riffle_set_skipped(const struct riffle_set *set, size_t *count)
{
    *count = set->rules->skipped.count;
    return set->rules->skipped.items;
}

const struct riffle_notice *riffle_set_warnings(const struct riffle_set *set, size_t *count)
{
    *count = set->rules->warnings.count;
    return set->rules->warnings.items;
}

struct riffle_rules *riffle_set_copy_rules(const struct riffle_set *set)
{
    return rules_copy(set->rules);
}

size_t riffle_set_bytes(const struct riffle_set *set)
{
    struct riffle_set *shared = (struct riffle_set *)set;
    size_t count = set->rules->count;
    size_t bytes = sizeof *set + rules_bytes(set->rules) + tags_bytes(&set->tags) +
                   set->stage_count * sizeof *set->stages + (set->traits ? count : 0) +
                   (set->id_owners ? count * sizeof *set->id_owners : 0);
    for (size_t i = 0; i < set->layer_count; i++) {
        const struct layer_use *use = &set->layers[i];
        bytes +=
            layer_bytes(use->layer) + (use->map ? use->layer->rule_count * sizeof *use->map : 0);
    }
    bytes += start_finder_bytes(atomic_load(&shared->start_finder));
    return bytes + scan_scratch_bytes(shared);
}

struct explained_stage {
    const struct riffle_set *set;
    const uint32_t *map;
};

/* Passes on what a matcher explains, with the set's own indices. */
static void explain_by_index(const void *context, struct explain *out, uint32_t number,
                             const char *method, const char *reason, double cost)
{
    const struct explained_stage *stage = context;
    const char *misfit = misfit_reason(stage->set, number);
    char text[512];
    if (misfit)
        snprintf(text, sizeof text, "not %s, because %s; as under auto: %s",
                 riffle_engine_name(stage->set->options.build.engine), misfit, reason);
    uint32_t rule = map_rule(stage->map, number);
    if (rule != RULE_NONE)
        out->rule(out, rule, method, misfit ? text : reason, cost);
}

void explain_set(const struct riffle_set *set, struct explain *out)
{
    for (size_t i = 0; i < set->stage_count; i++) {
        const struct set_stage *stage = &set->stages[i];
        const struct explained_stage context = {set, stage->map};
        struct explain_relay relay = explain_remap(out, explain_by_index, &context);
        stage->matcher->ops->explain(stage->matcher, &relay.explain);
    }
}

bool set_has_confirmed_rules(const struct riffle_set *set)
{
    for (size_t i = 0; i < set->stage_count; i++) {
        if (set->stages[i].matcher->ops == &confirm_matcher_ops)
            return true;
    }
    return false;
}
