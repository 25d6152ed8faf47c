/* http-parser can do this too, but as Debian builds it, it takes any two bytes for the end of a
 * chunk. A wrong size would then hide those bytes from the scan. */
#include "proto/http/chunked.h"

enum {
    MAX_IGNORED_BYTES = 64 << 10
};

static bool read_size(struct chunked *chunked, struct span line, struct fault *fault)
{
    size_t digits = 0;
    uint64_t size = 0;
    for (; digits < line.len && ascii_hex_value(line.data[digits]) >= 0; digits++)
        size = size >> 60 ? UINT64_MAX : size << 4 | (unsigned)ascii_hex_value(line.data[digits]);
    struct span rest = span_trim(span_from(line, digits));
    if (!digits || (rest.len && rest.data[0] != ';'))
        return fault_set(fault, FAULT_BAD_REQUEST, "a chunk's size must be a hexadecimal number");
    chunked->remaining = size;
    chunked->state = size ? CHUNKED_DATA : CHUNKED_TRAILER;
    chunked->ignored += line.len - MIN(digits, 16);
    return true;
}

static bool read_trailer(struct chunked *chunked, struct span line, struct fault *fault)
{
    static const char *const framing[] = {"content-length", "content-encoding", "transfer-encoding",
                                          NULL};
    size_t colon = span_find(line, ':');
    struct span name = span_trim(span_head(line, colon));
    if (!line.len)
        chunked->state = CHUNKED_DONE;
    else if (colon == line.len)
        return fault_set(fault, FAULT_BAD_REQUEST, "only header fields may follow the last chunk");
    else if (span_choice(name, framing) >= 0)
        return fault_set(fault, FAULT_BAD_REQUEST, "%.*s may not follow the body", SPAN_ARGS(name));
    chunked->ignored += line.len;
    return true;
}

/* The line comes without its LF. */
static bool read_line(struct chunked *chunked, struct span line, struct fault *fault)
{
    if (span_find(line, '\r') + 1 != line.len)
        return fault_set(fault, FAULT_BAD_REQUEST, "a line of a chunked body must end with CR LF");
    line.len--;
    if (chunked->state == CHUNKED_SIZE)
        return read_size(chunked, line, fault);
    if (chunked->state == CHUNKED_TRAILER)
        return read_trailer(chunked, line, fault);
    chunked->state = CHUNKED_SIZE;
    return !line.len || fault_set(fault, FAULT_BAD_REQUEST, "a chunk is longer than its size says");
}

void chunked_advance(struct chunked *chunked, size_t len)
{
    assert(chunked->state == CHUNKED_DATA && len <= chunked->remaining);
    chunked->ignored -= MIN(chunked->ignored, len);
    chunked->remaining -= len;
    if (!chunked->remaining)
        chunked->state = CHUNKED_DATA_END;
}

size_t chunked_step(struct chunked *chunked, struct span in, struct span *data, struct fault *fault)
{
    assert(chunked->state != CHUNKED_DONE);
    *data = (struct span){0};
    if (chunked->state == CHUNKED_DATA) {
        *data = span_head(in, (size_t)MIN(chunked->remaining, in.len));
        chunked_advance(chunked, data->len);
        return data->len;
    }
    size_t len = span_find(span_head(in, CHUNKED_MAX_LINE_BYTES), '\n');
    if (len == CHUNKED_MAX_LINE_BYTES)
        return fault_set(fault, FAULT_BAD_REQUEST, "a line of a chunked body may take %d bytes",
                         CHUNKED_MAX_LINE_BYTES);
    if (len == in.len || !read_line(chunked, span_head(in, len), fault))
        return 0;
    if (chunked->ignored > MAX_IGNORED_BYTES)
        return fault_set(fault, FAULT_BAD_REQUEST,
                         "chunk extensions and trailers may take %d bytes", MAX_IGNORED_BYTES);
    return len + 1;
}
