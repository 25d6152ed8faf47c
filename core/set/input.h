/* What is remembered of one input from one part of it to the next. */
#ifndef RIFFLE_SET_INPUT_H
#define RIFFLE_SET_INPUT_H
#include "core/set/set.h"

struct set_input {
    void **states;     /* By stage, for those with state. The array is borrowed. */
    uint8_t *reported; /* A bit for each rule whose first match is out, or NULL. */
    size_t reported_count;
};

/* `states` has a NULL for each stage with state. False when out of memory; input_fini() is needed
 * either way. */
bool input_init(struct set_input *input, const struct riffle_set *set, void **states);

static inline size_t input_reported_bytes(const struct riffle_set *set)
{
    return set->rules->count / 8 + 1;
}

/* Goes back to offset 0. */
static inline void input_reset(struct set_input *input, const struct riffle_set *set)
{
    for (size_t i = 0; i < set->stateful_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        if (matcher->ops->state_reset)
            matcher->ops->state_reset(matcher, input->states[i]);
    }
    if (UNLIKELY(input->reported_count)) {
        memset(input->reported, 0, input_reported_bytes(set));
        input->reported_count = 0;
    }
}

size_t input_bytes(const struct set_input *input, const struct riffle_set *set);
void input_fini(struct set_input *input, const struct riffle_set *set);

/* False when out of memory. */
bool input_mark_reported(struct set_input *input, const struct riffle_set *set, uint32_t rule);

static inline bool input_has_reported(const struct set_input *input, uint32_t rule)
{
    return input->reported_count && input->reported[rule / 8] >> rule % 8 & 1;
}

/* Every match that ends before the result has been pushed, once `offset` bytes are consumed. */
static inline uint64_t input_settled(const struct set_input *input, const struct riffle_set *set,
                                     uint64_t offset)
{
    uint64_t least = offset ? offset + 1 : 0; /* No matcher has been called at offset 0. */
    for (size_t i = 0; i < set->stateful_count; i++) {
        uint64_t settled = matcher_settled(set->stages[i].matcher, input->states[i]);
        least = MIN(least, settled);
    }
    return least;
}
#endif
