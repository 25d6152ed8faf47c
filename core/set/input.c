#include "core/set/input.h"

bool input_init(struct set_input *input, const struct riffle_set *set, void **states)
{
    *input = (struct set_input){.states = states};
    for (size_t i = 0; i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        input->states[i] = matcher->ops->state_new(matcher);
        if (!input->states[i])
            return false;
    }
    return true;
}

size_t input_bytes(const struct set_input *input, const struct riffle_set *set)
{
    size_t bytes = input->reported ? input_reported_bytes(set) : 0;
    for (size_t i = 0; input->states && i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        bytes += sizeof *input->states;
        if (matcher->ops->state_bytes)
            bytes += matcher->ops->state_bytes(matcher, input->states[i]);
    }
    return bytes;
}

void input_fini(struct set_input *input, const struct riffle_set *set)
{
    for (size_t i = 0; input->states && i < set->stateful_count; i++) {
        if (input->states[i] && set->stages[i].matcher->ops->state_free)
            set->stages[i].matcher->ops->state_free(input->states[i]);
        input->states[i] = NULL;
    }
    free(input->reported);
    *input = (struct set_input){0};
}

bool input_mark_reported(struct set_input *input, const struct riffle_set *set, uint32_t rule)
{
    if (!input->reported && !(input->reported = calloc(input_reported_bytes(set), 1)))
        return false;
    input->reported[rule / 8] |= (uint8_t)(1U << rule % 8);
    input->reported_count++;
    return true;
}
