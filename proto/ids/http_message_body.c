/* Undoing a body's Content-Encoding. libhtp can, but it passes compressed bytes on in silence when
 * it runs short of time. */
#define ZLIB_CONST
#include <zlib.h>

#include "core/base/error.h"
#include "proto/ids/http_message.h"

enum {
    MAX_ENCODINGS = 2 /* As in Suricata. */
};

/* Inflates as much as is sound. Nothing at all means that the bytes are not of this format. */
static void inflate_into(struct buffer *out, struct span in, int window_bits)
{
    z_stream stream = {.next_in = in.data, .avail_in = (uInt)MIN(in.len, UINT32_MAX)};
    int status = inflateInit2(&stream, window_bits);
    while (status == Z_OK && out->len <= HTTP_MESSAGE_MAX_INFLATED_BYTES &&
           buffer_reserve(out, 64 << 10)) {
        stream.next_out = (uint8_t *)out->data + out->len;
        stream.avail_out = 64 << 10;
        status = inflate(&stream, Z_SYNC_FLUSH);
        out->len = (size_t)((char *)stream.next_out - out->data);
        if (status == Z_STREAM_END && stream.avail_in)
            status = inflateReset(&stream);
    }
    out->failed |= status == Z_MEM_ERROR;
    inflateEnd(&stream);
}

enum riffle_code http_message_inflate(struct buffer *body, struct span encodings,
                                      struct riffle_error *err)
{
    static const char *const known[] = {"gzip", "x-gzip", "deflate", "x-deflate", NULL};
    for (int layers = 0; encodings.len && layers < MAX_ENCODINGS;) {
        if (span_choice(span_cut(&encodings, ','), known) < 0)
            continue;
        struct buffer plain = {0};
        inflate_into(&plain, span_of_buffer(body), MAX_WBITS + 32);
        if (!plain.len)
            inflate_into(&plain, span_of_buffer(body), -MAX_WBITS);
        bool inflated = plain.len || plain.failed;
        buffer_fini(inflated ? body : &plain);
        if (inflated)
            *body = plain;
        if (inflated && body->len > HTTP_MESSAGE_MAX_INFLATED_BYTES)
            return error_set(err, RIFFLE_ERR_TOO_LARGE, "the HTTP body inflates to over %d MiB",
                             HTTP_MESSAGE_MAX_INFLATED_BYTES >> 20);
        layers++;
    }
    return RIFFLE_OK;
}
