/* Small items are handed out in groups, and each is scanned by one worker. A worker stages its
 * groups' matches, which are copied to the result in order after the round. A large item gets all
 * the workers. */
#include "core/scan/batch.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/scan/pass.h"

enum {
    LARGE_ITEM_BYTES = 256 << 10,
    ITEM_COST_BYTES = 32, /* Starting an item costs as much as scanning this many bytes. */
    MOST_GROUPS = 256,
    ITEMS_PER_LOOK = 8, /* However small, an item may use up a rule's whole work limit. */
    MATCHES_PER_WORKER = 4096,
};

struct group {
    const uint8_t *data;
    size_t first_item, item_count;
    unsigned slot;
    size_t staged_at, match_count, result_at;
};

struct batch {
    struct scan_call *call;
    const size_t *sizes;
    const uint8_t *start;
    const uint8_t *data; /* Of the next item. */
    size_t item, item_count, cost_left;
    struct group groups[MOST_GROUPS];
    size_t group_count;
};

static void scan_group(void *context, size_t index, unsigned slot)
{
    struct batch *batch = context;
    const struct scan_call *call = batch->call;
    struct group *group = &batch->groups[index];
    struct scan_pass pass = {.query = call->query, .scratches = &call->scratches[slot], .width = 1};
    pass.out = call->width > 1 ? &call->scratches[slot]->staged : call->result;
    pass.most_matches =
        call->query->options.max_matches - (call->width > 1 ? call->result->match_count : 0);
    group->slot = slot;
    group->staged_at = pass.out->match_count;
    const uint8_t *data = group->data;
    size_t item = group->first_item, end = item + group->item_count;
    size_t stride = call->query->options.progress ? 1 : group->item_count;
    while (item < end) {
        if (slot == 0)
            batch->call->done = (size_t)(data - batch->start);
        if (!scan_call_keeps_going(batch->call, slot))
            break;
        size_t until = MIN(item + stride, end);
        pass_items(&pass, data, item, until - item);
        while (until < end && item < until)
            data += batch->sizes[item++];
        item = until;
        stride = MIN(2 * stride, (size_t)ITEMS_PER_LOOK);
    }
    group->match_count = pass.out->match_count - group->staged_at;
}

static void copy_group(void *context, size_t index, unsigned slot)
{
    const struct batch *batch = context;
    const struct group *group = &batch->groups[index];
    if (group->match_count)
        memcpy(batch->call->result->matches + group->result_at,
               batch->call->scratches[group->slot]->staged.matches + group->staged_at,
               group->match_count * sizeof(struct riffle_match));
}

/* A worker that stopped short had filled the result by then, so nothing before the cut is missing.
 */
static bool gather_groups(struct batch *batch)
{
    const struct scan_call *call = batch->call;
    struct riffle_result *result = call->result;
    size_t total = result->match_count;
    for (size_t i = 0; i < batch->group_count; i++) {
        struct group *group = &batch->groups[i];
        size_t room = call->query->options.max_matches - total;
        result->truncated |=
            group->match_count > room || call->scratches[group->slot]->staged.truncated;
        group->match_count = MIN(group->match_count, room);
        group->result_at = total;
        total += group->match_count;
    }
    if (!scan_scratch_reserve_matches(call->scratches[0], result, total))
        return false;
    unsigned width = total - result->match_count > MATCHES_PER_WORKER ? call->width : 1;
    pool_for(call->query->options.pool, width, batch->group_count, copy_group, batch);
    result->match_count = total;
    return true;
}

static bool next_is_small(const struct batch *batch)
{
    return batch->item < batch->item_count && batch->sizes[batch->item] <= LARGE_ITEM_BYTES;
}

/* Returns the cost of the item. */
static size_t step(struct batch *batch)
{
    size_t size = batch->sizes[batch->item++];
    batch->data += size;
    batch->cost_left -= size + ITEM_COST_BYTES;
    return size + ITEM_COST_BYTES;
}

static void form_groups(struct batch *batch)
{
    const struct scan_call *call = batch->call;
    size_t left = scan_call_round_bytes(call, batch->cost_left);
    batch->group_count = 0;
    while (left && next_is_small(batch) && batch->group_count < MOST_GROUPS) {
        struct group group = {.data = batch->data, .first_item = batch->item};
        size_t share = call->width > 1 ? scan_call_piece_bytes(call, left) : left, cost = 0;
        for (; cost < share && next_is_small(batch); group.item_count++)
            cost += step(batch);
        left -= MIN(cost, left);
        batch->groups[batch->group_count++] = group;
    }
}

static enum riffle_code scan_small_items(struct batch *batch)
{
    struct scan_call *call = batch->call;
    form_groups(batch);
    for (unsigned i = 0; i < call->width; i++)
        result_empty(&call->scratches[i]->staged);
    pool_for(call->query->options.pool, call->width, batch->group_count, scan_group, batch);
    if (call->verdict != RIFFLE_OK)
        return call->verdict;
    if (scan_scratch_have_failed(call->scratches, call->width) ||
        (call->width > 1 && !gather_groups(batch)))
        return error_nomem(call->err);
    call->done = (size_t)(batch->data - batch->start);
    return RIFFLE_OK;
}

static enum riffle_code scan_large_item(struct batch *batch)
{
    struct scan_pass pass = pass_for_call(batch->call);
    pass.item = (uint32_t)batch->item;
    enum riffle_code rc = pass_whole(&pass, batch->data, batch->sizes[batch->item]);
    step(batch);
    return rc;
}

enum riffle_code batch_scan(struct scan_call *call, const uint8_t *data, size_t len)
{
    struct batch batch;
    batch.call = call;
    batch.sizes = call->query->options.sizes;
    batch.start = batch.data = data;
    batch.item = 0;
    batch.item_count = call->query->options.item_count;
    batch.cost_left = len + batch.item_count * ITEM_COST_BYTES;
    enum riffle_code rc = RIFFLE_OK;
    while (rc == RIFFLE_OK && batch.item < batch.item_count && !call->result->truncated) {
        if (batch.item)
            rc = scan_call_progress(call, 0);
        if (rc == RIFFLE_OK)
            rc = next_is_small(&batch) ? scan_small_items(&batch) : scan_large_item(&batch);
    }
    return rc;
}
