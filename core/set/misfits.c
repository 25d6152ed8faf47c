/* A forced engine never shares a layer with an earlier set, so its set has just one. */
#include "core/set/misfits.h"

#include <stdio.h>

#include "core/engines/dfa/build.h"

enum {
    MAX_WARNINGS = 1000
};

const char *misfit_reason(const struct riffle_set *set, uint32_t number)
{
    static const char *const reasons[] = {
        [MISFIT_DFA] = "its DFA is too large",
        [MISFIT_SFA] = "its SFA is too large",
        [MISFIT_BUDGET] = "other rules used up the budget",
    };
    const struct layer *layer = set->layers[0].layer;
    assert(!layer->misfits || (set->layer_count == 1 && number < layer->rule_count));
    return layer->misfits ? reasons[layer->misfits[number]] : NULL;
}

bool misfits_warn(struct riffle_set *set)
{
    const struct layer_use *use = &set->layers[0];
    const char *engine = riffle_engine_name(set->options.build.engine);
    size_t total = 0, warned = 0;
    for (uint32_t i = 0; use->layer->misfits && i < use->layer->rule_count; i++)
        total += misfit_reason(set, i) != NULL;
    for (uint32_t i = 0; warned < MIN(total, (size_t)MAX_WARNINGS); i++) {
        const char *reason = misfit_reason(set, i);
        if (!reason)
            continue;
        char message[256], rest[80] = "";
        if (++warned == MAX_WARNINGS && total > warned)
            snprintf(rest, sizeof rest, "; so do %zu later rules, which explain lists",
                     total - warned);
        snprintf(message, sizeof message, "it runs as under auto, not on engine %s, because %s%s",
                 engine, reason, rest);
        struct riffle_rule rule = rules_get(set->rules, map_rule(use->map, i));
        if (!notices_add_for(&set->rules->warnings, &rule, message))
            return false;
    }
    return true;
}
