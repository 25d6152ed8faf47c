/* What is remembered of one input from one part of it to the next. */
#ifndef RIFFLE_SET_INPUT_H
#define RIFFLE_SET_INPUT_H
#include "core/set/set.h"

struct set_input {
    void **states;     /* By stage, for those with state. */
    uint8_t *reported; /* A bit for each rule whose first match is out, or NULL. */
    size_t reported_count;
};

/* False when out of memory; input_fini() is needed either way. */
bool input_init(struct set_input *input, const struct riffle_set *set);

/* Goes back to offset 0. */
void input_reset(struct set_input *input, const struct riffle_set *set);
size_t input_bytes(const struct set_input *input, const struct riffle_set *set);
void input_fini(struct set_input *input, const struct riffle_set *set);

/* False when out of memory. */
bool input_mark_reported(struct set_input *input, const struct riffle_set *set, uint32_t rule);

static inline bool input_has_reported(const struct set_input *input, uint32_t rule)
{
    return input->reported_count && input->reported[rule / 8] >> rule % 8 & 1;
}

/* Every match that ends before the result has been pushed, once `offset` bytes are consumed. */
uint64_t input_settled(const struct set_input *input, const struct riffle_set *set,
                       uint64_t offset);
#endif
