/* The header of a mail, of a part of one, or of an HTTP message (RFC 5322, 2045, 2047 and 2231).
 * Mail programs accept much that the standards do not, so nothing here refuses anything. */
#ifndef RIFFLE_UNPACK_MAIL_HEADER_H
#define RIFFLE_UNPACK_MAIL_HEADER_H
#include "core/base/span.h"

enum mail_kind {
    MAIL_NONE,    /* Not MIME, or with nothing to decode. */
    MAIL_MESSAGE, /* A header and a body. */
    MAIL_MBOX,
    MAIL_FORM, /* A multipart body without its header, as HTTP carries it. */
};

enum mail_kind mail_kind_of(struct span head);

/* The length of the byte order mark that an editor may have put before the mail. */
size_t mail_mark_bytes(struct span head);

/* The first line of the text, without its end. */
struct span mail_first_line(struct span text);

/* Whether the text begins with "From " and a line that is followed by a header's field. */
bool mail_begins_mbox_message(struct span text);

/* The spans point into the text that was parsed, and are empty for a field that is absent. */
struct mail_header {
    size_t len;    /* With the empty line after it. */
    bool complete; /* Its end was seen. */
    bool is_mail;  /* It has a field that is particular to mail. */
    struct span type, encoding, disposition;
};

struct mail_header mail_header_parse(struct span text);

/* Whether a field's value begins with the word, in any case. */
bool mail_value_is(struct span value, const char *word);

/* Whether a transfer encoding leaves the bytes as they are. */
bool mail_encoding_is_identity(struct span encoding);

/* Whether the body is encrypted with S/MIME or PGP. */
bool mail_is_encrypted(const struct mail_header *header);

/* Copies a parameter of a field's value, decoded, and returns its length, which is at most `size`.
 * It is 0 if there is none. */
size_t mail_parameter(struct span value, const char *name, uint8_t *out, size_t size);

bool mail_has_encoded_word(struct span text);

/* Copies text with its encoded words, such as =?utf-8?Q?caf=C3=A9?=, decoded. The result is no
 * longer than the text, and `out` may be the text itself. Returns its length. */
size_t mail_decode_words(struct span text, uint8_t *out);

/* The byte for which the two hex digits at the start of `text` stand, or -1. */
static inline int mail_hex_pair(struct span text)
{
    int high = text.len >= 2 ? ascii_hex_value(text.data[0]) : -1;
    int low = high >= 0 ? ascii_hex_value(text.data[1]) : -1;
    return low >= 0 ? high << 4 | low : -1;
}
#endif
