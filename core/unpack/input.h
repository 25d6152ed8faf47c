/* Reading a layer. A source produces bytes, and an input holds a window of them for a parser that
 * peeks and skips. A decoder is a source that reads from the input of the layer around it, so a
 * chain of them streams any depth of nesting through buffers of fixed size. */
#ifndef RIFFLE_UNPACK_INPUT_H
#define RIFFLE_UNPACK_INPUT_H
#include "core/unpack/job.h"

enum {
    SOURCE_LEAST_ROOM = 256,
};

/* The first member of each decoder's own struct. */
struct unpack_source {
    /* Writes up to `room` >= SOURCE_LEAST_ROOM bytes, and returns how many. It returns 0 only at
     * the end. A source that ends early has left a gap, or the job has stopped. */
    size_t (*read)(struct unpack_source *source, uint8_t *out, size_t room);
    uint64_t size_hint; /* The likely number of bytes, or 0. It may be wrong. */
};

struct unpack_input {
    const struct unpack_layer *layer;
    const uint8_t *data; /* Holds the layer's bytes from `base`. Those from `at` are unread. */
    uint64_t base;
    size_t at, end;
    bool ended; /* The window reaches the layer's end. */

    struct unpack_source *source;
    uint8_t *buffer;
    size_t capacity;
    bool charged;                   /* Its bytes are spent from the budget. */
    struct unpack_layer_scan *scan; /* If not NULL, it is fed each byte that enters the window. */

    /* For the input itself; see struct unpack_data. */
    bool mapped;
    size_t released; /* The pages of a mapping before this offset have been dropped. */
    int fd;
    uint64_t file_size;
};

/* These borrow the bytes, or the source. */
struct unpack_input input_of_bytes(const struct unpack_layer *layer, struct span bytes);
struct unpack_input input_of_source(const struct unpack_layer *layer, struct unpack_source *source);
void input_close(struct unpack_input *input);

void input_fill(struct unpack_input *input, size_t wanted);

/* All unread bytes of the window: at least `wanted`, unless the layer ends first. They stay valid
 * until the next peek that wants more than there are. */
static inline struct span input_peek(struct unpack_input *input, size_t wanted)
{
    if (input->end - input->at < wanted && !input->ended)
        input_fill(input, wanted);
    return (struct span){input->data + input->at, input->end - input->at};
}

/* Passes over bytes that have been peeked at. */
void input_skip(struct unpack_input *input, size_t len);

/* Reads and passes over the rest of the layer. */
void input_drain(struct unpack_input *input);

/* The layer's offset of the first unread byte. */
static inline uint64_t input_offset(const struct unpack_input *input)
{
    return input->base + input->at;
}

/* Whether the window holds the layer from its first byte to its last. */
static inline bool input_is_whole(const struct unpack_input *input)
{
    return input->ended && input->base == 0;
}

/* Tells the kernel that these bytes of a mapping are not needed soon, to keep memory flat. */
void input_release_pages(const uint8_t *bytes, size_t len);

/* A source that gives the rest of an input as it is. */
struct unpack_copier {
    struct unpack_source source;
    struct unpack_input *from;
};

struct unpack_copier input_copier(struct unpack_input *from);
#endif
