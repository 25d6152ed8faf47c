/* Opens text in UTF-16 or UTF-32: its one member is the same text in UTF-8. */
#include "core/base/utf8.h"
#include "core/unpack/walk.h"

enum {
    REPLACEMENT = 0xfffd,
    LONGEST_CHARACTER = 4, /* In bytes, in all three encodings. */
};

struct unicode_source {
    struct unpack_source source;
    struct unpack_input *input;
    struct unpack_encoding encoding;
};

static inline uint32_t pair_at(const uint8_t *bytes, bool big_endian)
{
    return (uint32_t)bytes[!big_endian] << 8 | bytes[big_endian];
}

/* Reads one character from `len` > 0 bytes, and returns how many it took. */
static inline size_t read_character(struct unpack_encoding encoding, const uint8_t *bytes,
                                    size_t len, uint32_t *point)
{
    bool big = encoding.big_endian;
    if (len < encoding.unit_bytes) {
        *point = REPLACEMENT;
        return len;
    }
    uint32_t first = pair_at(bytes, big), second = len >= 4 ? pair_at(bytes + 2, big) : 0;
    size_t taken = encoding.unit_bytes;
    if (encoding.unit_bytes == 4) {
        first = big ? first << 16 | second : second << 16 | first;
    } else if ((first & 0xfc00) == 0xd800 && (second & 0xfc00) == 0xdc00) {
        first = 0x10000 + ((first & 0x3ff) << 10 | (second & 0x3ff));
        taken = 4;
    }
    *point = utf8_is_scalar(first) ? first : REPLACEMENT;
    return taken;
}

static size_t read_unicode(struct unpack_source *source, uint8_t *out, size_t room)
{
    const struct unicode_source *self = (const struct unicode_source *)source;
    const struct unpack_encoding encoding = self->encoding;
    const struct span text = input_peek(self->input, LONGEST_CHARACTER);
    size_t stop = self->input->ended ? text.len : text.len - LONGEST_CHARACTER + 1;
    size_t at = 0, len = 0;
    while (at < stop && len + LONGEST_CHARACTER <= room) {
        uint32_t point;
        at += read_character(encoding, text.data + at, text.len - at, &point);
        if (point < 0x80)
            out[len++] = (uint8_t)point;
        else
            len += utf8_encode(point, out + len);
    }
    input_skip(self->input, at);
    return len;
}

void open_unicode(struct unpack_input *input)
{
    const struct span head = input_peek(input, 0);
    struct unicode_source source = {{read_unicode, head.len}, input, format_encoding_of(head)};
    assert(source.encoding.unit_bytes);
    input_skip(input, source.encoding.mark_bytes);
    struct unpack_members members = {.parent = input->layer};
    members_add(&members, span_of(source.encoding.unit_bytes == 2 ? "utf-16" : "utf-32"), 0,
                &source.source, false);
    members_finish(&members);
}
