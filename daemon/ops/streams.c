/* Streams get rising numbers, so appending keeps the table sorted for a binary search. */
#include "daemon/ops/streams.h"

#include <inttypes.h>

#include "daemon/ops/context.h"

struct stream_entry *stream_table_add(struct stream_table *streams, struct context *context,
                                      struct fault *fault)
{
    if (streams->count >= context->config->limits.max_streams) {
        fault_set(fault, FAULT_OVERLOADED, "a connection may have %zu streams open (max_streams)",
                  streams->count);
        return NULL;
    }
    struct stream_entry *stream = calloc(1, sizeof *stream);
    if (!stream || !ARRAY_RESERVE(streams->items, streams->capacity, streams->count + 1)) {
        free(stream);
        fault_nomem(fault);
        return NULL;
    }
    stream->number = ++streams->last_number;
    streams->items[streams->count++] = stream;
    context->counters.streams++;
    return stream;
}

/* The index of the first stream with this number or a higher one. */
static size_t position_of(const struct stream_table *streams, uint64_t number)
{
    size_t low = 0, high = streams->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (streams->items[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct stream_entry *stream_table_find(const struct stream_table *streams, uint64_t number,
                                       struct fault *fault)
{
    size_t at = position_of(streams, number);
    if (at < streams->count && streams->items[at]->number == number)
        return streams->items[at];
    fault_set(fault, FAULT_BAD_REQUEST, "stream %" PRIu64 " is not open on this connection",
              number);
    return NULL;
}

bool stream_table_resize(struct stream_table *streams, struct stream_entry *stream, size_t bytes,
                         struct budget *budget, struct fault *fault)
{
    size_t total = streams->held - stream->bytes + bytes;
    struct fault ignored = {0};
    stream->bytes = bytes;
    /* The client can close other streams, so only this one's size decides whether it could fit. */
    return budget_claim(budget, &streams->held, total, &ignored) ||
           budget_refuse(budget, bytes, fault);
}

void stream_table_remove(struct stream_table *streams, struct stream_entry *stream,
                         struct context *context)
{
    size_t at = position_of(streams, stream->number);
    memmove(streams->items + at, streams->items + at + 1,
            (--streams->count - at) * sizeof *streams->items);
    ruleset_stream_free(stream->state);
    generation_unref(stream->generation);
    budget_hold(&context->budget, &streams->held, streams->held - stream->bytes);
    context->counters.streams--;
    free(stream);
}

void stream_table_fini(struct stream_table *streams, struct context *context)
{
    while (streams->count)
        stream_table_remove(streams, streams->items[streams->count - 1], context);
    free(streams->items);
}
