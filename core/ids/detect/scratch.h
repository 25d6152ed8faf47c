/* What one thread writes while it inspects one message. A set keeps these between messages. */
#ifndef RIFFLE_IDS_DETECT_SCRATCH_H
#define RIFFLE_IDS_DETECT_SCRATCH_H
#include "core/ids/detect/set.h"
#include "core/ids/detect/state.h"

enum {
    IDS_MAX_DECODED_INPUT = 65535 /* For one base64_decode, as in Suricata. */
};

struct ids_instance {
    struct span bytes;
    const char *shortfall; /* A transform met this limit, so the bytes cannot be trusted. */
};

struct ids_instances {
    const struct ids_instance *items;
    size_t count;
    uint64_t serial; /* Of the message that they are for. */
};

struct ids_scratch {
    struct ids_scratch *next;
    const struct ids_set *set;
    const struct ids_message *message;
    uint64_t serial;             /* Rises with each message, from 1. */
    struct arena arena;          /* For this message. Its `failed` fails the inspection. */
    struct ids_instances *views; /* Made when first asked for. */
    struct ids_candidates candidates;
    struct ids_searcher searcher;
    struct ids_budget budget;
    struct ids_session session;

    /* For the rule in hand. */
    uint64_t variables[IDS_MAX_VARIABLES];
    struct span decoded;
    uint8_t *decode_room[IDS_MAX_STEPS]; /* By step; allocated when first needed. */
    size_t failed_from[IDS_MAX_STEPS]; /* By monotone step: the least start that it failed from. */
};

/* NULL when out of memory. */
struct ids_scratch *ids_scratch_take(struct ids_set *set);
void ids_scratch_return(struct ids_set *set, struct ids_scratch *scratch);
void ids_scratch_free(struct ids_scratch *scratch);

/* views.c */
const struct ids_instances *ids_view_make(struct ids_scratch *scratch, uint32_t view);

static inline const struct ids_instances *ids_view(struct ids_scratch *scratch, uint32_t view)
{
    const struct ids_instances *instances = &scratch->views[view];
    return instances->serial == scratch->serial ? instances : ids_view_make(scratch, view);
}

/* transform.c. False when the result is absent. */
bool ids_transform(struct ids_scratch *scratch, const struct ids_transform *transform,
                   struct ids_instance *instance);

/* match.c. False also when undecided, which sets scratch->budget.shortfall. */
bool ids_group_matches(struct ids_scratch *scratch, const struct ids_group *group);

/* measure.c: the steps that compute. Each may move *cursor. */
bool ids_number_step(struct ids_scratch *scratch, const struct ids_step *step, struct span subject,
                     size_t *cursor);
bool ids_entropy_holds(const struct ids_entropy *entropy, struct span bytes);

/* Values are held within 2^61 either way, so that a few can be added. */
static inline int64_t ids_operand_value(const struct ids_scratch *scratch,
                                        struct ids_operand operand)
{
    const int64_t bound = INT64_C(1) << 61;
    if (!operand.variable)
        return operand.value;
    int64_t value = (int64_t)scratch->variables[operand.value];
    return MAX(MIN(value, bound), -bound);
}

/* A negative offset counts from the end, and no `bytes` is all that is left. */
static inline struct span ids_slice_of(const struct ids_scratch *scratch,
                                       const struct ids_slice *slice, struct span bytes)
{
    int64_t offset = ids_operand_value(scratch, slice->offset), len = (int64_t)bytes.len;
    int64_t count = ids_operand_value(scratch, slice->bytes);
    offset += offset < 0 ? len : 0;
    bytes = span_from(bytes, offset < 0 ? bytes.len : (size_t)MIN(offset, len));
    return count > 0 ? span_head(bytes, (size_t)MIN(count, len)) : bytes;
}
#endif
