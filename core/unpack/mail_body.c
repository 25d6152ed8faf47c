#include "core/unpack/mail_body.h"

#include "core/unpack/mail_header.h"

enum {
    PADDING_BYTES = 100, /* The most blanks that are accepted at the end of a line. */
    LOOKAHEAD_BYTES = MAIL_BOUNDARY_BYTES + PADDING_BYTES + 16,
};

/* The length of the blanks and the line's end with which the text begins, or SIZE_MAX if something
 * else comes first. The end of the text counts as the end of a line. */
static size_t rest_of_line(struct span text)
{
    size_t at = 0;
    for (; at < text.len && text.data[at] != '\n'; at++)
        if (at == PADDING_BYTES || !span_is_space(text.data[at]))
            return SIZE_MAX;
    return MIN(at + 1, text.len);
}

/* ---- Parts ---- */

/* Whether the part ends before the line with which `text` begins. If so, *len is what to skip. */
static bool is_separator(struct mail_part_source *part, struct span text, size_t *len)
{
    const struct span boundary = part->boundary;
    *len = 0;
    if (!boundary.len)
        return mail_begins_mbox_message(text);
    if (text.len < 2 + boundary.len || memcmp(text.data, "--", 2) != 0 ||
        memcmp(text.data + 2, boundary.data, boundary.len) != 0)
        return false;
    size_t at = 2 + boundary.len;
    bool closes = text.len >= at + 2 && memcmp(text.data + at, "--", 2) == 0;
    at += closes ? 2 : 0;
    size_t rest = rest_of_line(span_from(text, at));
    if (rest == SIZE_MAX)
        return false;
    part->was_last = closes;
    *len = at + rest;
    return true;
}

/* The line break before a separator belongs to the separator. */
static size_t read_part(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct mail_part_source *part = (struct mail_part_source *)source;
    if (part->ended)
        return 0;
    const struct span text = input_peek(part->input, (size_t)2 * LOOKAHEAD_BYTES);
    const char *mark = part->boundary.len ? "\n--" : "\nFrom ";
    size_t len = MIN(room, part->input->ended ? text.len : text.len - LOOKAHEAD_BYTES);
    size_t skip = 0, taken = len;
    if (!part->begun && part->boundary.len && is_separator(part, text, &skip)) {
        part->ended = true;
        len = 0;
        taken = skip;
    }
    /* A break just after the last byte counts too, since that byte may be its CR. */
    size_t searched = MIN(text.len, len + strlen(mark));
    for (size_t at = 0; !part->ended; at++) {
        const uint8_t *found = memmem(text.data + at, searched - at, mark, strlen(mark));
        if (!found)
            break;
        at = (size_t)(found - text.data);
        if (is_separator(part, span_from(text, at + 1), &skip)) {
            part->ended = true;
            len = at - (at && text.data[at - 1] == '\r');
            taken = at + 1 + skip;
        }
    }
    part->begun = true;
    if (!text.len)
        part->ended = part->was_last = true;
    memcpy(out, text.data, len);
    input_skip(part->input, taken);
    return len;
}

struct mail_part_source mail_part_source(struct unpack_input *input, struct span boundary)
{
    assert(boundary.len <= MAIL_BOUNDARY_BYTES);
    return (struct mail_part_source){{read_part, 0}, input, boundary, false, false, false};
}

/* ---- Transfer encodings ---- */

static size_t read_base64(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct mail_decoder *self = (struct mail_decoder *)source;
    uint8_t *to = out;
    for (struct span text; to == out && (text = span_head(input_peek(self->input, 1), room)).len;) {
        for (size_t at = 0; at < text.len; at++) {
            at += base64_decode(&self->base64, span_from(text, at), &to);
            if (at < text.len && text.data[at] == '=')
                self->base64.count = 0; /* Some senders join pieces that are each padded. */
        }
        input_skip(self->input, text.len);
    }
    return (size_t)(to - out);
}

static size_t read_quoted_printable(struct unpack_source *source, uint8_t *out, size_t room)
{
    struct unpack_input *input = ((struct mail_decoder *)source)->input;
    size_t len = 0;
    for (struct span text; len < room && (text = input_peek(input, PADDING_BYTES + 4)).len;) {
        size_t plain = span_find(span_head(text, room - len), '=');
        if (plain) {
            memcpy(out + len, text.data, plain);
            len += plain;
            input_skip(input, plain);
            continue;
        }
        int escaped = mail_hex_pair(span_from(text, 1));
        size_t soft_break = rest_of_line(span_from(text, 1));
        if (soft_break != SIZE_MAX) {
            input_skip(input, 1 + soft_break);
        } else {
            out[len++] = escaped >= 0 ? (uint8_t)escaped : '=';
            input_skip(input, escaped >= 0 ? 3 : 1);
        }
    }
    return len;
}

struct mail_decoder mail_base64_decoder(struct unpack_input *input)
{
    return (struct mail_decoder){{read_base64, input_copier(input).source.size_hint}, input, {0}};
}

struct mail_decoder mail_quoted_printable_decoder(struct unpack_input *input)
{
    return (struct mail_decoder){
        {read_quoted_printable, input_copier(input).source.size_hint}, input, {0}};
}
