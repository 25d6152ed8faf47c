#include "daemon/ops/streams.h"

#include <inttypes.h>

#include "daemon/server.h"

struct stream *streams_add(struct streams *streams, struct server *server, struct fault *fault)
{
    if (streams->count >= server->config->limits.max_streams) {
        fault_set(fault, FAULT_OVERLOADED, "a connection may have %zu streams open (max_streams)",
                  streams->count);
        return NULL;
    }
    struct stream *stream = calloc(1, sizeof *stream);
    if (!stream || !ARRAY_RESERVE(streams->items, streams->capacity, streams->count + 1)) {
        free(stream);
        fault_nomem(fault);
        return NULL;
    }
    stream->number = ++streams->last_number;
    streams->items[streams->count++] = stream;
    server->metrics.streams++;
    return stream;
}

/* The index of the first stream with this number or a higher one. */
static size_t position_of(const struct streams *streams, uint64_t number)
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

struct stream *streams_find(const struct streams *streams, uint64_t number, struct fault *fault)
{
    size_t at = position_of(streams, number);
    if (at < streams->count && streams->items[at]->number == number)
        return streams->items[at];
    fault_set(fault, FAULT_BAD_REQUEST, "stream %" PRIu64 " is not open on this connection",
              number);
    return NULL;
}

void streams_remove(struct streams *streams, struct stream *stream, struct server *server)
{
    size_t at = position_of(streams, stream->number);
    memmove(streams->items + at, streams->items + at + 1,
            (--streams->count - at) * sizeof *streams->items);
    riffle_stream_free(stream->state);
    generation_unref(stream->generation);
    budget_hold(&server->budget, &stream->held, 0);
    server->metrics.streams--;
    free(stream);
}

void streams_fini(struct streams *streams, struct server *server)
{
    while (streams->count)
        streams_remove(streams, streams->items[streams->count - 1], server);
    free(streams->items);
}
