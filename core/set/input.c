#include "core/set/input.h"

static size_t reported_bytes(const struct riffle_set *set)
{
    return set->rules->count / 8 + 1;
}

bool input_init(struct set_input *input, const struct riffle_set *set)
{
    *input = (struct set_input){.states = calloc(set->stateful_count + 1, sizeof *input->states)};
    for (size_t i = 0; input->states && i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        input->states[i] = matcher->ops->state_new(matcher);
        if (!input->states[i])
            return false;
    }
    return input->states;
}

void input_reset(struct set_input *input, const struct riffle_set *set)
{
    for (size_t i = 0; i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        if (matcher->ops->state_reset)
            matcher->ops->state_reset(matcher, input->states[i]);
    }
    if (input->reported_count)
        memset(input->reported, 0, reported_bytes(set));
    input->reported_count = 0;
}

size_t input_bytes(const struct set_input *input, const struct riffle_set *set)
{
    size_t bytes = input->reported ? reported_bytes(set) : 0;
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
    for (size_t i = 0; input->states && i < set->stateful_count; i++)
        if (input->states[i] && set->stages[i].matcher->ops->state_free)
            set->stages[i].matcher->ops->state_free(input->states[i]);
    free(input->states);
    free(input->reported);
    *input = (struct set_input){0};
}

bool input_mark_reported(struct set_input *input, const struct riffle_set *set, uint32_t rule)
{
    if (!input->reported && !(input->reported = calloc(reported_bytes(set), 1)))
        return false;
    input->reported[rule / 8] |= (uint8_t)(1U << rule % 8);
    input->reported_count++;
    return true;
}

uint64_t input_settled(const struct set_input *input, const struct riffle_set *set, uint64_t offset)
{
    uint64_t least = offset ? offset + 1 : 0; /* No matcher has been called at offset 0. */
    for (size_t i = 0; i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        if (matcher->ops->settled) {
            uint64_t settled = matcher->ops->settled(matcher, input->states[i]);
            least = MIN(least, settled);
        }
    }
    return least;
}
