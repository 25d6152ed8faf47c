/* One input, seen through a window of fixed size that slides forward as it is read. */
#ifndef RIFFLE_CLI_SOURCE_H
#define RIFFLE_CLI_SOURCE_H
#include "core/base/util.h"
#include "core/riffle.h"

/* After source_read(upto), the window reaches back at least this far from `upto`. */
#define SOURCE_HISTORY ((size_t)2 << 20)

struct source_place {
    uint64_t line;       /* From 1. */
    uint64_t line_start; /* The offset of the first byte of that line. */
};

struct source {
    const char *name;
    int fd;
    bool rewinds;          /* A regular file, which began at offset `origin`. */
    uint64_t origin, size; /* size is 0 when unknown. */

    uint8_t *data; /* Holds [base, end) of the input. */
    size_t capacity;
    uint64_t base, end;
    bool ended;

    bool counts_lines;          /* Line numbers stay right as the window slides, at some cost. */
    struct source_place *marks; /* The place at every MARK_BYTES from `base`, found when needed. */
    size_t mark_count;
};

/* A source is used for one input after another. capacity is well above SOURCE_HISTORY. */
bool source_init(struct source *source, size_t capacity, bool counts_lines);
void source_fini(struct source *source);

/* Borrows name and fd. */
void source_begin(struct source *source, const char *name, int fd);

/* The same for an input that has been read already, and that fits in the window. */
void source_begin_bytes(struct source *source, const char *name, const uint8_t *bytes, size_t len);

/* Empties the window, and goes back to the start of an input that `rewinds`. */
RIFFLE_MUST_USE enum riffle_code source_rewind(struct source *source, struct riffle_error *err);

/* Reads until the window reaches `upto` or the input ends. A pipe or a device is given
 * `wait_seconds` seconds to get there. */
RIFFLE_MUST_USE enum riffle_code source_read(struct source *source, uint64_t upto,
                                             double wait_seconds, struct riffle_error *err);

static inline const uint8_t *source_at(const struct source *source, uint64_t offset)
{
    assert(offset >= source->base && offset <= source->end);
    return source->data + (offset - source->base);
}

/* The line that holds an offset, which is within the window or at its end. */
struct source_place source_place(struct source *source, uint64_t offset);
#endif
