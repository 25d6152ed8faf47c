/* Reads a body in HTTP's chunked coding, strictly: every line ends with CR LF, and a size is only
 * hexadecimal digits. A proxy in front may read anything looser differently. Extensions and
 * trailers are passed over, except for trailers that would change what the body means. */
#ifndef RIFFLE_PROTO_HTTP_CHUNKED_H
#define RIFFLE_PROTO_HTTP_CHUNKED_H
#include "core/base/span.h"
#include "proto/fault.h"

#define CHUNKED_MAX_LINE_BYTES 8192

/* All zero is the start of a body. */
struct chunked {
    enum {
        CHUNKED_SIZE,     /* Before a line that gives a size. */
        CHUNKED_DATA,     /* In a chunk, of which `remaining` bytes are to come. */
        CHUNKED_DATA_END, /* Before the empty line that ends a chunk. */
        CHUNKED_TRAILER,  /* After the last chunk. */
        CHUNKED_DONE,
    } state;
    uint64_t remaining;
    size_t ignored; /* The bytes of extensions and trailers that data has not made up for. */
};

/* Takes one line, or a part of a chunk, which goes to *data. Returns the bytes used, which is 0
 * while a line is incomplete, and after setting the fault. */
size_t chunked_step(struct chunked *chunked, struct span in, struct span *data,
                    struct fault *fault);

/* In CHUNKED_DATA: says that the caller has taken `len` bytes of the chunk by itself. */
void chunked_advance(struct chunked *chunked, size_t len);
#endif
