/* A shuffle filter's shape is chosen for input that resembles its literals. Most input does not,
 * and then fewer taps do as well. Each worker therefore tries a light shape for as long as the taps
 * that it spares are worth more than the candidates that it lets through. */
#ifndef RIFFLE_LITERAL_LIGHT_H
#define RIFFLE_LITERAL_LIGHT_H
#include "core/engines/literal/cost.h"

enum {
    LIGHT_TAPS = 4,
    LIGHT_WIDE_TAPS = 1,
    LIGHT_MOST_CREDIT = 2000, /* In cycles. */
    LIGHT_REST_BYTES = 16 * BLOCK_BYTES,
};

struct light {
    struct shuffle_filter filter;
    float saving, credit; /* In cycles: for each byte, and so far. */
    size_t rest;          /* Bytes that the full shape takes before the next try. */
};

/* For each byte. Not above 0 when the filter is light already. */
static inline float light_saving(const struct shuffle_filter *full, enum isa isa)
{
    return (float)(cost_of_shuffles(isa, full->shape.taps, full->shape.wide_taps) -
                   cost_of_shuffles(isa, LIGHT_TAPS, LIGHT_WIDE_TAPS));
}

static inline size_t light_filter(struct light *light, const struct kernels *kernels,
                                  const struct shuffle_filter *full, const uint8_t *block,
                                  size_t len, struct candidates *out)
{
    if (light->rest) {
        light->rest -= MIN(light->rest, len);
        return kernels->shuffle(full, block, len, out);
    }
    size_t count = kernels->shuffle(&light->filter, block, len, out);
    light->credit +=
        light->saving * (float)len - (float)count * (float)(cost_of_candidate(1) + COST_SURPRISE);
    light->credit = MIN(light->credit, (float)LIGHT_MOST_CREDIT);
    if (light->credit < 0) {
        light->credit = LIGHT_MOST_CREDIT / 10.0F;
        light->rest = LIGHT_REST_BYTES;
    }
    return count;
}
#endif
