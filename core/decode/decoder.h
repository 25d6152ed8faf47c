/* Undoes HTTP's content and transfer codings (gzip, deflate, br and zstd) piece by piece, in
 * bounded memory. Whatever cannot be decoded to its last byte is an error, so that a caller never
 * takes a part of a body for all of it. This folder is linked into the programs, not into
 * libriffle. */
#ifndef RIFFLE_DECODE_DECODER_H
#define RIFFLE_DECODE_DECODER_H
#include "core/base/span.h"
#include "core/riffle.h"

enum decoder_coding {
    DECODER_GZIP,
    DECODER_DEFLATE, /* With zlib's header, as the standard says, or without, as some send it. */
    DECODER_BROTLI,
    DECODER_ZSTD,
};

#define DECODER_MAX_CODINGS 4

/* Codings in the order in which the sender applied them. All zero is none. */
struct decoder_codings {
    uint8_t count, items[DECODER_MAX_CODINGS];
};

/* Appends those that a header's value lists, such as "gzip, br". `identity` and empty items add
 * nothing. RIFFLE_ERR_ARGUMENT for an unknown name, and RIFFLE_ERR_TOO_LARGE for too many. */
RIFFLE_MUST_USE enum riffle_code decoder_codings_add(struct decoder_codings *codings,
                                                     struct span list, struct riffle_error *err);

/* Takes decoded bytes. It is also called with none, so that it is heard from at least once for each
 * 64 KiB that any coding reads or writes. Any code but RIFFLE_OK, with *err filled, stops the work.
 */
typedef enum riffle_code decoder_sink(void *context, const uint8_t *bytes, size_t len,
                                      struct riffle_error *err);

struct decoder_options {
    struct decoder_codings codings; /* With none, the bytes pass through. */
    uint64_t max_bytes;             /* The most that each coding may give. */
    const char *max_bytes_name;     /* What the error calls that limit, such as "max_payload". */
    size_t max_window;              /* The most history that a coding may ask for; 0 is 16 MiB. */
    decoder_sink *sink;
    void *context;
};

/* One thread uses a decoder at a time. NULL when out of memory. */
struct decoder *decoder_new(const struct decoder_options *options);
void decoder_free(struct decoder *decoder);

/* Decodes the next bytes, which may be cut anywhere. What precedes an error still reaches the sink.
 * RIFFLE_ERR_SYNTAX is damaged input, including bytes after its end; RIFFLE_ERR_TOO_LARGE is a
 * limit. After an error the decoder can only be freed. Growth is charged to meter_current. */
RIFFLE_MUST_USE enum riffle_code decoder_feed(struct decoder *decoder, const uint8_t *bytes,
                                              size_t len, struct riffle_error *err);

/* The input has ended. RIFFLE_ERR_SYNTAX if it was cut short. No input at all is an empty body. */
RIFFLE_MUST_USE enum riffle_code decoder_finish(const struct decoder *decoder,
                                                struct riffle_error *err);

/* The memory that it holds now. */
size_t decoder_bytes(const struct decoder *decoder);
#endif
