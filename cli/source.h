/* One input, seen through a window of fixed size that slides forward as it is read. */
#ifndef RIFFLE_CLI_SOURCE_H
#define RIFFLE_CLI_SOURCE_H
#include "core/riffle.h"

/* After source_read(upto), the window reaches back at least this far from `upto`. */
#define SOURCE_HISTORY ((size_t)2 << 20)

struct place {
    uint64_t line; /* From 1. */
    uint64_t line_start;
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

    bool counts_lines;
    struct place *marks; /* The place at every MARK_BYTES from `base`, found when needed. */
    size_t mark_count;
};

/* A source is used for one input after another. capacity is well above SOURCE_HISTORY. */
bool source_init(struct source *source, size_t capacity, bool counts_lines);
void source_fini(struct source *source);

/* Borrows name and fd. */
void source_begin(struct source *source, const char *name, int fd);
RIFFLE_MUST_USE enum riffle_code source_rewind(struct source *source, struct riffle_error *err);

/* Reads until the window reaches `upto` or the input ends. A pipe or a device is given `patience`
 * seconds to get there. */
RIFFLE_MUST_USE enum riffle_code source_read(struct source *source, uint64_t upto, double patience,
                                             struct riffle_error *err);

static inline const uint8_t *source_at(const struct source *source, uint64_t offset)
{
    return source->data + (offset - source->base);
}

/* offset is within the window or at its end. */
struct place source_place(struct source *source, uint64_t offset);
#endif
