/* Sources for the body of a mail: one part of it, and the two transfer encodings. */
#ifndef RIFFLE_UNPACK_MAIL_BODY_H
#define RIFFLE_UNPACK_MAIL_BODY_H
#include "core/unpack/base64.h"
#include "core/unpack/input.h"

enum {
    MAIL_BOUNDARY_BYTES = 1000 /* The standard allows 70. */
};

/* Gives the bytes up to the next line that separates parts, and leaves the input after that line.
 * Without a boundary it gives one message of an mbox. */
struct mail_part_source {
    struct unpack_source source;
    struct unpack_input *input;
    struct span boundary;
    bool begun, ended;
    bool was_last; /* It ended at the closing boundary, or with the input. */
};

struct mail_part_source mail_part_source(struct unpack_input *input, struct span boundary);

/* Decodes the rest of an input. Bytes that do not fit the encoding are passed over in base64, and
 * kept in quoted-printable, as mail programs do. */
struct mail_decoder {
    struct unpack_source source;
    struct unpack_input *input;
    struct base64_decoder base64;
};

struct mail_decoder mail_base64_decoder(struct unpack_input *input);
struct mail_decoder mail_quoted_printable_decoder(struct unpack_input *input);
#endif
