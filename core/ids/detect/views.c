/* Computing a view's instances for the current message. That is done only when a filter or a
 * rule first asks for the view, and the result is kept in the scratch's arena. */
#include "core/ids/detect/scratch.h"

static size_t gather_address(struct ids_scratch *scratch, const struct ids_endpoint *end,
                             struct ids_instance **out)
{
    uint8_t *bytes = end->has_address ? arena_alloc(&scratch->arena, 16) : NULL;
    if (!bytes || !(*out = arena_alloc(&scratch->arena, sizeof **out)))
        return 0;
    **out = (struct ids_instance){.bytes = {bytes, ids_address_bytes(end->address, bytes)}};
    return 1;
}

/* Lists the message's instances of a plain buffer, and returns how many there are. */
static size_t gather(struct ids_scratch *scratch, unsigned buffer, struct ids_instance **out)
{
    const struct ids_message *message = scratch->message;
    buffer = ids_message_source(message, buffer);
    if (!ids_bit(message->has.buffers, buffer))
        return buffer == IDS_IP_SRC   ? gather_address(scratch, &message->flow.src, out)
               : buffer == IDS_IP_DST ? gather_address(scratch, &message->flow.dest, out)
                                      : 0;
    size_t count = 0;
    for (size_t i = 0; i < message->item_count; i++)
        count += message->items[i].buffer == buffer;
    *out = arena_alloc(&scratch->arena, count * sizeof **out);
    count = 0;
    for (size_t i = 0; *out && i < message->item_count; i++)
        if (message->items[i].buffer == buffer)
            (*out)[count++] = (struct ids_instance){
                message->items[i].bytes, message->items[i].unknown, message->items[i].cut};
    return count;
}

/* Applies the view's transform to each instance of its parent, and returns how many results
 * there are. */
static size_t derive(struct ids_scratch *scratch, const struct ids_view *view,
                     struct ids_instance **out)
{
    const struct ids_instances *parent = ids_view(scratch, view->parent);
    *out = arena_alloc(&scratch->arena, parent->count * sizeof **out);
    /* A view serves every rule, so its cost is not charged to the rule that asked first. */
    struct ids_budget *budget = &scratch->budget, saved = *budget;
    size_t count = 0;
    for (size_t i = 0; *out && i < parent->count; i++) {
        struct ids_instance instance = parent->items[i];
        ids_budget_begin_rule(budget, 0);
        bool present = ids_transform(scratch, &view->transform, &instance);
        if (budget->incomplete_reason)
            instance.incomplete_reason = budget->incomplete_reason;
        if (present || instance.incomplete_reason)
            (*out)[count++] = instance;
    }
    ids_budget_begin_rule(budget, saved.retries_left);
    budget->incomplete_reason = saved.incomplete_reason;
    return count;
}

const struct ids_instances *ids_view_make(struct ids_scratch *scratch, uint32_t view)
{
    const struct ids_view *definition = &scratch->set->views[view];
    assert(definition->parent <= view);
    struct ids_instance *items = NULL;
    size_t count = definition->transform.kind == TRANSFORM_NONE
                       ? gather(scratch, definition->buffer, &items)
                       : derive(scratch, definition, &items);
    scratch->views[view] = (struct ids_instances){items, count, scratch->serial};
    return &scratch->views[view];
}
