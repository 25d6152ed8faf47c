#include "core/unpack/input.h"

#include <sys/mman.h>
#include <unistd.h>

#include "core/unpack/findings.h"
#include "core/unpack/format.h"
#include "core/unpack/layer_scan.h"

enum {
    FIRST_CAPACITY = 4 << 10,
    RELEASE_BYTES = 4 << 20, /* The pages of a mapping are dropped in steps of this size. */
};

struct unpack_input input_of_bytes(const struct unpack_layer *layer, struct span bytes)
{
    return (struct unpack_input){.layer = layer,
                                 .data = bytes.len ? bytes.data : (const uint8_t *)"",
                                 .end = bytes.len,
                                 .ended = true};
}

struct unpack_input input_of_source(const struct unpack_layer *layer, struct unpack_source *source)
{
    return (struct unpack_input){.layer = layer, .data = (const uint8_t *)"", .source = source};
}

void input_close(struct unpack_input *input)
{
    meter_refund(input->layer->job->meter, input->capacity);
    free(input->buffer);
    input->buffer = NULL;
    input->capacity = 0;
}

/* Drops the bytes that have been read, except a few, by which the layer's end can be judged. */
static void slide(struct unpack_input *input)
{
    size_t dropped = input->at - MIN(input->at, (size_t)FORMAT_TAIL_BYTES);
    if (!dropped)
        return;
    memmove(input->buffer, input->buffer + dropped, input->end - dropped);
    input->base += dropped;
    input->at -= dropped;
    input->end -= dropped;
}

/* Most layers are small, so the buffer grows only as it is filled, up to about `most`. */
static bool make_room(struct unpack_input *input, size_t most)
{
    if (input->capacity - input->end >= SOURCE_LEAST_ROOM)
        return true;
    uint64_t capacity = (uint64_t)input->capacity * 4, hint = input->source->size_hint;
    if (!capacity)
        capacity = hint ? MIN(hint, most) : FIRST_CAPACITY;
    capacity = MIN(capacity, most) + SOURCE_LEAST_ROOM;
    bool allowed = meter_charge(input->layer->job->meter, (size_t)capacity - input->capacity);
    uint8_t *buffer = allowed ? realloc(input->buffer, (size_t)capacity) : NULL;
    if (!buffer)
        return job_fail_nomem(input->layer->job);
    input->data = input->buffer = buffer;
    input->capacity = (size_t)capacity;
    return true;
}

/* The input itself is read to its end whatever the budget says. */
static bool may_read(const struct unpack_input *input)
{
    if (!input->charged)
        return job_report_progress(input->layer->job);
    /* Once its own scan has had enough, a layer is read only for what is inside it. */
    bool scanning = !input->scan || input->scan->stream;
    return job_poll(input->layer) == JOB_RUNNING &&
           (scanning ? findings_want(input->layer) : findings_want_inside(input->layer, 0));
}

void input_fill(struct unpack_input *input, size_t wanted)
{
    assert(!input->ended && input->at <= input->end);
    slide(input);
    size_t first = input->end, goal = input->at + MAX(wanted, input->layer->job->block_bytes);
    input->ended = !may_read(input);
    while (!input->ended && input->end < goal) {
        if (!make_room(input, goal)) {
            input->ended = true;
            break;
        }
        size_t room = MIN(input->capacity, goal + SOURCE_LEAST_ROOM) - input->end;
        size_t got = input->source->read(input->source, input->buffer + input->end, room);
        assert(got <= room);
        size_t granted = input->charged && got ? job_spend_bytes(input->layer, got) : got;
        input->end += granted;
        input->ended = !got || granted < got;
    }
    if (input->scan && input->end > first)
        layer_scan_feed(input->scan, (struct span){input->data + first, input->end - first});
}

void input_release_pages(const uint8_t *bytes, size_t len)
{
    size_t into_page = (uintptr_t)bytes % (uintptr_t)sysconf(_SC_PAGESIZE);
    madvise((void *)(bytes - into_page), len + into_page, MADV_DONTNEED);
}

void input_skip(struct unpack_input *input, size_t len)
{
    assert(len <= input->end - input->at);
    input->at += len;
    if (input->mapped && input->at >= input->released + RELEASE_BYTES) {
        input_release_pages(input->data + input->released, input->at - input->released);
        input->released = input->at;
    }
}

void input_drain(struct unpack_input *input)
{
    for (input->at = input->end; !input->ended; input->at = input->end)
        input_fill(input, 1);
}

static size_t read_copy(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct unpack_input *from = ((struct unpack_copier *)source)->from;
    struct span bytes = span_head(input_peek(from, 1), room);
    memcpy(out, bytes.data, bytes.len);
    input_skip(from, bytes.len);
    return bytes.len;
}

struct unpack_copier input_copier(struct unpack_input *from)
{
    return (struct unpack_copier){{read_copy, from->ended ? from->end - from->at : 0}, from};
}
