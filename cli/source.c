#include "cli/source.h"

#include <errno.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/terminal.h"
#include "core/base/error.h"

/* Finding a line number reads at most this many bytes from the mark before it. */
#define MARK_BYTES ((size_t)1024)
#define LEAST_READ_BYTES ((size_t)64 << 10)

bool source_init(struct source *source, size_t capacity, bool counts_lines)
{
    assert(capacity > SOURCE_HISTORY);
    *source = (struct source){
        .data = malloc(capacity),
        .capacity = capacity,
        .counts_lines = counts_lines,
        .marks = calloc(capacity / MARK_BYTES + 1, sizeof *source->marks),
    };
    return source->data && source->marks;
}

void source_fini(struct source *source)
{
    free(source->marks);
    free(source->data);
}

static void empty_window(struct source *source)
{
    source->base = source->end = 0;
    source->ended = false;
    source->marks[0] = (struct source_place){.line = 1};
    source->mark_count = 1;
}

void source_begin(struct source *source, const char *name, int fd)
{
    struct stat info;
    off_t origin = lseek(fd, 0, SEEK_CUR);
    source->name = name;
    source->fd = fd;
    /* Files that the kernel makes up have no size, and may differ when read again. */
    source->rewinds =
        fstat(fd, &info) == 0 && S_ISREG(info.st_mode) && origin >= 0 && info.st_size > origin;
    source->origin = source->rewinds ? (uint64_t)origin : 0;
    source->size = source->rewinds ? (uint64_t)(info.st_size - origin) : 0;
    empty_window(source);
}

void source_begin_bytes(struct source *source, const char *name, const uint8_t *bytes, size_t len)
{
    assert(len < source->capacity);
    empty_window(source);
    memcpy(source->data, bytes, len);
    source->name = name;
    source->fd = -1;
    source->origin = 0;
    source->size = source->end = len;
    source->rewinds = source->ended = true;
}

enum riffle_code source_rewind(struct source *source, struct riffle_error *err)
{
    assert(source->rewinds);
    if (source->fd < 0)
        return RIFFLE_OK; /* All of it is in the window. */
    empty_window(source);
    if (lseek(source->fd, (off_t)source->origin, SEEK_SET) < 0)
        return error_set(err, RIFFLE_ERR_IO, "%s", strerror(errno));
    return RIFFLE_OK;
}

/* The place at `to`, given the place at `from`. */
static struct source_place walk_lines(const struct source *source, struct source_place place,
                                      uint64_t from, uint64_t to)
{
    const uint8_t *end = source_at(source, to);
    for (const uint8_t *at = source_at(source, from); (at = memchr(at, '\n', (size_t)(end - at)));)
        place =
            (struct source_place){place.line + 1, source->base + (uint64_t)(++at - source->data)};
    return place;
}

struct source_place source_place(struct source *source, uint64_t offset)
{
    assert(offset >= source->base && offset <= source->end);
    size_t mark = (size_t)(offset - source->base) / MARK_BYTES;
    for (; source->mark_count <= mark; source->mark_count++) {
        uint64_t to = source->base + source->mark_count * MARK_BYTES;
        source->marks[source->mark_count] =
            walk_lines(source, source->marks[source->mark_count - 1], to - MARK_BYTES, to);
    }
    return walk_lines(source, source->marks[mark], source->base + mark * MARK_BYTES, offset);
}

/* Drops the bytes before `base`, to make room at the end of the window. */
static void slide(struct source *source, uint64_t base)
{
    assert(base > source->base && base <= source->end);
    if (source->counts_lines)
        source->marks[0] = source_place(source, base);
    source->mark_count = 1;
    memmove(source->data, source_at(source, base), (size_t)(source->end - base));
    source->base = base;
}

/* False when the deadline passes first. An error counts as readable, so that read() reports it. */
static bool becomes_readable(int fd, double deadline)
{
    double left = deadline - seconds_now();
    struct pollfd wanted = {.fd = fd, .events = POLLIN};
    return left > 0 && poll(&wanted, 1, (int)(MIN(left, 1e6) * 1e3) + 1) != 0;
}

enum riffle_code source_read(struct source *source, uint64_t upto, double wait_seconds,
                             struct riffle_error *err)
{
    double deadline = source->rewinds ? 0 : seconds_now() + wait_seconds;
    while (source->end < upto && !source->ended) {
        if (!source->rewinds && !becomes_readable(source->fd, deadline))
            break;
        if (source->end - source->base == source->capacity)
            slide(source, MIN(upto - SOURCE_HISTORY, source->end));
        size_t used = (size_t)(source->end - source->base);
        size_t wanted = MIN(source->capacity - used, MAX(upto - source->end, LEAST_READ_BYTES));
        ssize_t got = read(source->fd, source->data + used, wanted);
        if (got < 0 && errno != EINTR && (errno != EAGAIN || source->rewinds))
            return error_set(err, RIFFLE_ERR_IO, "%s", strerror(errno));
        source->ended = got == 0;
        source->end += (uint64_t)MAX(got, 0);
    }
    return RIFFLE_OK;
}
