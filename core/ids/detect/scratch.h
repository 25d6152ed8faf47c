/* The working memory that one thread writes while it inspects one message, and the functions
 * that evaluate a rule with it. A set keeps a list of idle scratch between messages, so it has
 * as many as there were threads inspecting at once. */
#ifndef RIFFLE_IDS_DETECT_SCRATCH_H
#define RIFFLE_IDS_DETECT_SCRATCH_H
#include "core/ids/detect/set.h"
#include "core/ids/detect/state.h"

enum {
    IDS_MAX_DECODED_INPUT = 65535 /* For one base64_decode, as in Suricata. */
};

/* One string of bytes of a view. A buffer such as dns.query can have several in a message. */
struct ids_instance {
    struct span bytes;
    const char *incomplete_reason; /* Why the bytes cannot be trusted, or NULL. */
    bool cut;                      /* The bytes are only the start of the buffer. */
};

/* The instances of one view, which are valid while `serial` is that of the scratch. */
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
    struct ids_state_handle state_handle;

    /* For the rule being evaluated. */
    uint64_t variables[IDS_MAX_VARIABLES];
    struct span decoded;
    uint8_t *decode_room[IDS_MAX_STEPS]; /* By step; allocated when first needed. */
    size_t failed_from[IDS_MAX_STEPS]; /* By monotone step: the least start that it failed from. */
};

/* Takes idle scratch from the set, or makes a new one. Returns NULL when out of memory. */
struct ids_scratch *ids_scratch_take(struct ids_set *set);
void ids_scratch_return(struct ids_set *set, struct ids_scratch *scratch);
void ids_scratch_free(struct ids_scratch *scratch);

/* inspect.c. Whether the rule's header and direction allow a message of this flow. */
bool ids_header_fits(const struct ids_rule *rule, const struct ids_flow *flow);

/* views.c. Computes a view's instances for the current message. */
const struct ids_instances *ids_view_make(struct ids_scratch *scratch, uint32_t view);

/* A view's instances, which are computed at most once for each message. */
static inline const struct ids_instances *ids_view(struct ids_scratch *scratch, uint32_t view)
{
    assert(view < scratch->set->view_count);
    const struct ids_instances *instances = &scratch->views[view];
    return instances->serial == scratch->serial ? instances : ids_view_make(scratch, view);
}

/* transform.c. Replaces the instance's bytes by their transform. Returns false if the result is
 * absent. */
bool ids_transform(struct ids_scratch *scratch, const struct ids_transform *transform,
                   struct ids_instance *instance);

/* match.c. Whether some instance of the group's view matches its steps. Also returns false if a
 * limit left that undecided, and then sets scratch->budget.incomplete_reason. */
bool ids_group_matches(struct ids_scratch *scratch, const struct ids_group *group);

/* byte_ops.c. Evaluates byte_test, byte_jump, byte_extract or byte_math. All but the first move
 * *cursor. */
bool ids_number_step(struct ids_scratch *scratch, const struct ids_step *step, struct span subject,
                     size_t *cursor);
bool ids_entropy_holds(const struct ids_entropy *entropy, struct span bytes);

/* The operand's number, or its variable's value. That is clamped to 2^61 either way, so that a
 * few can be added without overflow. */
static inline int64_t ids_operand_value(const struct ids_scratch *scratch,
                                        struct ids_operand operand)
{
    const int64_t bound = INT64_C(1) << 61;
    if (!operand.variable)
        return operand.value;
    assert(operand.value >= 0 && operand.value < IDS_MAX_VARIABLES);
    int64_t value = (int64_t)scratch->variables[operand.value];
    return MAX(MIN(value, bound), -bound);
}

/* The part of `bytes` that a slice names. A negative offset counts from the end, and without a
 * count the slice goes on to the end. */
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
