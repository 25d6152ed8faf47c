/* The instances of each view in the message in hand, each worked out at most once. */
#include "core/ids/detect/scratch.h"

static size_t gather(struct ids_scratch *scratch, unsigned buffer, struct ids_instance **out)
{
    const struct ids_message *message = scratch->message;
    buffer = ids_message_source(message, buffer);
    if (!ids_bit(message->has.buffers, buffer))
        return 0;
    size_t count = 0;
    for (size_t i = 0; i < message->item_count; i++)
        count += message->items[i].buffer == buffer;
    *out = arena_alloc(&scratch->arena, count * sizeof **out);
    count = 0;
    for (size_t i = 0; *out && i < message->item_count; i++)
        if (message->items[i].buffer == buffer)
            (*out)[count++] = (struct ids_instance){.bytes = message->items[i].bytes};
    return count;
}

static size_t derive(struct ids_scratch *scratch, const struct ids_view *view,
                     struct ids_instance **out)
{
    const struct ids_instances *parent = ids_view(scratch, view->parent);
    *out = arena_alloc(&scratch->arena, parent->count * sizeof **out);
    /* A view serves every rule, so it does not spend the time of the one that asked first. */
    struct ids_budget *budget = &scratch->budget, asker = *budget;
    size_t count = 0;
    for (size_t i = 0; *out && i < parent->count; i++) {
        struct ids_instance instance = parent->items[i];
        ids_budget_begin_rule(budget, 0);
        bool present = ids_transform(scratch, &view->transform, &instance);
        if (budget->shortfall)
            instance.shortfall = budget->shortfall;
        if (present || instance.shortfall)
            (*out)[count++] = instance;
    }
    ids_budget_begin_rule(budget, asker.retries_left);
    budget->shortfall = asker.shortfall;
    return count;
}

const struct ids_instances *ids_view_make(struct ids_scratch *scratch, uint32_t view)
{
    const struct ids_view *plan = &scratch->set->views[view];
    struct ids_instance *items = NULL;
    size_t count = plan->transform.kind == TRANSFORM_NONE ? gather(scratch, plan->buffer, &items)
                                                          : derive(scratch, plan, &items);
    scratch->views[view] = (struct ids_instances){items, count, scratch->serial};
    return &scratch->views[view];
}
