/* Cuts the bytes of a connection into the requests of the native protocol. */
#ifndef RIFFLE_PROTO_NATIVE_FRAME_H
#define RIFFLE_PROTO_NATIVE_FRAME_H
#include "core/base/arena.h"
#include "proto/codec.h"
#include "proto/native/reply.h"
#include "proto/native/string_decoder.h"

/* The most JSON values that one line may hold, apart from `sizes`. max_line alone would not bound
 * memory, because a parsed value takes far more room than its text. */
#define FRAME_MAX_VALUES 262144

/* One request. All zero is empty. The message's header is the line with the values of `data`,
 * `base64` and `sizes` emptied, and its payload is the bytes of `data`, `base64` or `size`. */
struct frame {
    struct message message;
    size_t *sizes;
    size_t size_count, size_capacity;
    size_t id_at; /* Where the value of `id` starts in the header, or 0. */

    /* request_parse() fills the rest, and the request points into it. */
    struct request_id id;
    json_t *root;         /* The parsed line, or NULL if it was simple enough to read in `line`. */
    char line[192];       /* A copy of a simple line, split in place. */
    uint64_t given;       /* A bit for each field that the line has. */
    struct arena defines; /* Holds the request's. */
    const char **tags;    /* The strings belong to `root`. */
};

static inline struct frame *frame_of(struct message *message)
{
    return (struct frame *)message;
}

/* Frees what the frame holds beside its message. */
void frame_fini(struct frame *frame);

/* Adds an item to `sizes`, or sets the fault if there would be more than `most`. */
void frame_add_size(struct frame *frame, uint64_t size, size_t most);

/* The order matters: the states within a line are together, and those that discard come last. */
enum framer_state {
    FRAMER_BETWEEN,      /* Between requests. */
    FRAMER_LINE,         /* In a line, outside any string. */
    FRAMER_STRING,       /* In a string that goes to the header. */
    FRAMER_DATA,         /* In the string of `data` or `base64`. */
    FRAMER_SIZES,        /* In the list of `sizes`. */
    FRAMER_PAYLOAD,      /* In the raw bytes that `size` announced. */
    FRAMER_SKIP_LINE,    /* In the rest of a line that was refused. */
    FRAMER_SKIP_PAYLOAD, /* In the raw bytes of a request that was refused. */
    FRAMER_LOST,         /* The start of the next request cannot be found. */
};

/* The state of one connection. Start with all zero but `limits`. */
struct framer {
    struct codec_limits limits;
    enum framer_state state;
    uint64_t remaining; /* The raw bytes that are still to come. */
    struct framer_line {
        size_t depth, values;         /* Open brackets, and the JSON values so far. */
        size_t string_at, string_end; /* The last string in the header, with its quotes. */
        size_t op_at, size_at, fd_at; /* Where these values start in the header, or 0. */
        bool escaped;                 /* The last byte was a backslash that escapes the next. */
        char lift;                    /* The character that would open a value to lift out, or 0. */
        struct string_decoder decoder;
        uint64_t number; /* The item of `sizes` that is being read. */
        enum {
            SIZES_FIRST,  /* After the opening bracket. */
            SIZES_NEXT,   /* After a comma. */
            SIZES_DIGITS, /* In a number. */
            SIZES_AFTER   /* After a number. */
        } sizes_state;
    } line;
};

/* Adds bytes to the frame, and returns how many were used. It stops when the frame is complete or a
 * large payload begins, and may leave a few bytes of a cut character, to be given again with those
 * that follow. A frame that passes a limit is completed at once with a fault, and later calls
 * discard the rest of it. */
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
