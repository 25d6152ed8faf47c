/* Cuts the bytes of a connection into requests. */
#ifndef RIFFLE_PROTO_NATIVE_FRAME_H
#define RIFFLE_PROTO_NATIVE_FRAME_H
#include "proto/json/string_decoder.h"

/* JSON values in one line, apart from `sizes`. A parsed value takes far more room than its text. */
#define FRAME_MAX_VALUES 262144

struct frame_limits {
    size_t line; /* Bytes, apart from what `data`, `base64` and `sizes` hold. */
    size_t payload, batch;
};

/* One request. All zero is empty. */
struct frame {
    struct buffer header;  /* The line, with `data`, `base64` and `sizes` emptied. */
    struct buffer payload; /* The bytes of `data`, `base64` or `size`. */
    size_t *sizes;
    size_t size_count, size_capacity;
    size_t id_at; /* Where the value of `id` starts in the header, or 0. */
    bool wants_fd;
    bool complete;
    struct fault fault;
};

void frame_fini(struct frame *frame);
size_t frame_bytes(const struct frame *frame);

enum framer_state {
    FRAMER_BETWEEN,
    FRAMER_LINE,
    FRAMER_STRING,
    FRAMER_BULK,
    FRAMER_SIZES,
    FRAMER_PAYLOAD,
    FRAMER_SKIP_LINE, /* These two discard the rest of a request that was refused. */
    FRAMER_SKIP_PAYLOAD,
    FRAMER_LOST, /* The start of the next request cannot be found. */
};

/* Start with all zero but `limits`. */
struct framer {
    struct frame_limits limits;
    enum framer_state state;
    uint64_t remaining; /* Of a raw payload. */
    struct framer_line {
        size_t depth, values;
        size_t string_at, string_end; /* The last string in the header, with its quotes. */
        size_t size_at, fd_at;
        bool escaped;
        char lift; /* The character that would open a value to lift out, or 0. */
        struct bulk bulk;
        uint64_t number; /* In `sizes`. */
        enum {
            SIZES_FIRST,
            SIZES_NEXT,
            SIZES_DIGITS,
            SIZES_AFTER
        } sizes_state;
    } line;
};

/* Adds bytes to the frame, and returns how many were used. It stops when the frame is complete, and
 * may leave a few bytes of a cut character, to be given again with those that follow. A frame that
 * passes a limit is completed at once with a fault, and later calls discard the rest of it. */
size_t framer_feed(struct framer *framer, struct frame *frame, const uint8_t *bytes, size_t len);

/* In FRAMER_PAYLOAD the caller may read straight into the frame: up to *len bytes at the result,
 * reported with framer_filled(). NULL when memory ran out, which completes the frame. */
uint8_t *framer_space(struct framer *framer, struct frame *frame, size_t *len);
void framer_filled(struct framer *framer, struct frame *frame, size_t len);

/* Completes a frame whose fault the caller has set, and frees its payload. */
void framer_refuse(struct framer *framer, struct frame *frame);

/* The input has ended. Completes the frame if one was begun. */
void framer_end(struct framer *framer, struct frame *frame);
#endif
