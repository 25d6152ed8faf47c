#include "core/unpack/mail_header.h"

#include "core/unpack/base64.h"
#include "core/unpack/format.h"
#include "core/unpack/unpack.h"

enum {
    LONGEST_NAME = 76,   /* Of a field. */
    LONGEST_LINE = 1000, /* Of those that may come before a header. */
    LONGEST_CHARSET = 64,
};

static bool begins(struct span text, const char *prefix)
{
    size_t len = strlen(prefix);
    return text.len >= len && memcmp(text.data, prefix, len) == 0;
}

static struct span after_line(struct span text)
{
    return span_from(text, span_find(text, '\n') + 1);
}

struct span mail_first_line(struct span text)
{
    struct span line = span_head(text, span_find(text, '\n'));
    line.len -= line.len && line.data[line.len - 1] == '\r';
    return line;
}

/* The name of the field with which the text begins. It is empty if there is none. */
static struct span field_name(struct span text)
{
    size_t len = 0, most = MIN(text.len, (size_t)LONGEST_NAME);
    while (len < most && (ascii_is_word(text.data[len]) || text.data[len] == '-' ||
                          (len && text.data[len] == '.')))
        len++;
    size_t colon = len;
    while (colon < most && (text.data[colon] == ' ' || text.data[colon] == '\t'))
        colon++;
    bool is_field = len && ascii_is_letter(text.data[0]) && begins(span_from(text, colon), ":");
    return span_head(text, is_field ? len : 0);
}

/* Whether the line is the one that comes before the header in an mbox or in HTTP. */
static bool is_start_line(struct span line)
{
    return begins(line, "From ") || begins(line, "HTTP/1.") ||
           (line.len > 9 && begins(span_from(line, line.len - 9), " HTTP/1."));
}

/* Notes one field, with the lines that continue it. Mail programs heed the first of each name. */
static void note_field(struct mail_header *header, struct span name, struct span field)
{
    static const char *const names[] = {"content-type",
                                        "content-transfer-encoding",
                                        "content-disposition",
                                        "mime-version",
                                        "received",
                                        "message-id",
                                        "return-path",
                                        "subject",
                                        "from",
                                        NULL};
    struct span *const values[] = {&header->type, &header->encoding, &header->disposition};
    int index = span_choice(name, names);
    header->is_mail |= index >= 0;
    if (index >= 0 && index < (int)ARRAY_LEN(values) && !values[index]->len)
        *values[index] = span_trim(span_from(field, span_find(field, ':') + 1));
}

struct mail_header mail_header_parse(struct span text)
{
    struct mail_header header = {0};
    struct span rest = text;
    if (!field_name(rest).len && is_start_line(mail_first_line(span_head(rest, LONGEST_LINE))))
        rest = after_line(rest);
    /* A line that is no field ends the header. If fields and an empty line follow, it is a broken
     * line within the header instead, and a mail program may well read on. */
    struct mail_header at_broken_line = {0};
    while (rest.len) {
        header.len = text.len - rest.len;
        if (begins(rest, "\n") || begins(rest, "\r\n")) {
            header.len = text.len - after_line(rest).len;
            header.complete = true;
            return header;
        }
        struct span name = field_name(rest), field = rest;
        if (!name.len) {
            if (at_broken_line.complete)
                return at_broken_line;
            at_broken_line = header;
            at_broken_line.complete = true;
            if (!header.is_mail || begins(rest, "--") || !field_name(after_line(rest)).len)
                return at_broken_line;
        } else {
            at_broken_line.complete = false;
        }
        do
            rest = after_line(rest);
        while (begins(rest, " ") || begins(rest, "\t"));
        if (name.len)
            note_field(&header, name, span_head(field, field.len - rest.len));
    }
    header.len = text.len;
    return header;
}

bool mail_value_is(struct span value, const char *word)
{
    span_eat(&value, "\"");
    return span_eat(&value, word);
}

bool mail_begins_mbox_message(struct span text)
{
    return begins(text, "From ") && field_name(after_line(span_head(text, LONGEST_LINE))).len;
}

size_t mail_mark_bytes(struct span head)
{
    return begins(head, "\xef\xbb\xbf") ? 3 : 0;
}

enum mail_kind mail_kind_of(struct span head)
{
    head = span_from(head, mail_mark_bytes(head));
    if (begins(head, "--") || begins(head, "\r\n--")) {
        struct span first = begins(head, "--") ? head : span_from(head, 2);
        if (span_find(span_head(first, LONGEST_LINE), '\n') >= MIN(first.len, LONGEST_LINE))
            return MAIL_NONE;
        struct mail_header part = mail_header_parse(after_line(first));
        return part.disposition.len || part.type.len || part.encoding.len ? MAIL_FORM : MAIL_NONE;
    }
    if (!head.len || !ascii_is_letter(head.data[0]))
        return MAIL_NONE;
    struct mail_header header = mail_header_parse(head);
    if (!header.is_mail)
        return MAIL_NONE;
    if (mail_begins_mbox_message(head))
        return MAIL_MBOX;
    /* A header that outlasts `head` may yet say anything. */
    bool packed = mail_value_is(header.type, "multipart/") ||
                  mail_value_is(header.type, "message/") || mail_is_encrypted(&header) ||
                  (header.encoding.len && !mail_encoding_is_identity(header.encoding)) ||
                  mail_has_encoded_word(span_head(head, header.len)) ||
                  (!header.complete && head.len + 3 >= UNPACK_HINT_BYTES) ||
                  format_by_signature(span_from(head, header.len));
    return packed ? MAIL_MESSAGE : MAIL_NONE;
}

bool mail_encoding_is_identity(struct span encoding)
{
    static const char *const words[] = {"7bit",  "8bit", "binary", "7-bit",
                                        "8-bit", "none", "plain"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        if (mail_value_is(encoding, words[i]))
            return true;
    return !encoding.len;
}

bool mail_is_encrypted(const struct mail_header *header)
{
    uint8_t kind[16];
    if (!mail_value_is(header->type, "application/pkcs7-mime") &&
        !mail_value_is(header->type, "application/x-pkcs7-mime"))
        return mail_value_is(header->type, "multipart/encrypted");
    struct span text = {kind, mail_parameter(header->type, "smime-type", kind, sizeof kind)};
    return !span_is(text, "signed-data") && !span_is(text, "certs-only");
}

/* ---- Parameters ---- */

/* Splits off a value, which is quoted or runs to the next semicolon. */
static struct span cut_value(struct span *rest, bool *quoted)
{
    struct span text = span_trim(*rest);
    *quoted = begins(text, "\"");
    if (!*quoted) {
        *rest = text;
        return span_cut(rest, ';');
    }
    size_t end = 1;
    while (end < text.len && text.data[end] != '"')
        end += text.data[end] == '\\' ? 2 : 1;
    *rest = span_from(text, end);
    span_cut(rest, ';');
    return span_from(span_head(text, end), 1);
}

/* Appends a value. An extended one has %XX escapes. Browsers send a Windows path's backslashes as
 * they are, so a backslash escapes only a quote or another backslash. */
static size_t append_value(struct span value, bool quoted, bool extended, uint8_t *out, size_t len,
                           size_t size)
{
    for (size_t i = 0; i < value.len && len < size; i++) {
        uint8_t c = value.data[i];
        struct span next = span_from(value, i + 1);
        if (extended && c == '%' && mail_hex_pair(next) >= 0) {
            c = (uint8_t)mail_hex_pair(next);
            i += 2;
        } else if (quoted && c == '\\' && (begins(next, "\"") || begins(next, "\\"))) {
            c = value.data[++i];
        } else if (c == '\r' || c == '\n') {
            continue;
        }
        out[len++] = c;
    }
    return len;
}

size_t mail_parameter(struct span value, const char *name, uint8_t *out, size_t size)
{
    size_t len = 0;
    bool in_sections = false; /* The value comes as name*, or as name*0, name*1 and so on. */
    for (span_cut(&value, ';'); value.len;) {
        size_t equals = 0;
        while (equals < value.len && value.data[equals] != '=' && value.data[equals] != ';')
            equals++;
        struct span key = span_trim(span_head(value, equals));
        bool has_value = begins(span_from(value, equals), "="), quoted = false;
        value = span_from(value, equals + 1);
        struct span text = has_value ? cut_value(&value, &quoted) : (struct span){0};
        if (!has_value || !span_eat(&key, name) || (key.len ? key.data[0] != '*' : len > 0))
            continue;
        bool extended = key.len && key.data[key.len - 1] == '*';
        if (key.len && !in_sections) {
            in_sections = true;
            len = 0;
            /* The character set and the language come first, each ended by an apostrophe. */
            for (int i = 0; extended && i < 2 && span_find(text, '\'') < text.len; i++)
                text = span_from(text, span_find(text, '\'') + 1);
        }
        len = append_value(text, quoted, extended, out, len, size);
    }
    return len;
}

/* ---- Encoded words ---- */

/* If the text begins with =?charset?B?...?= or its Q form, returns its length and its parts. */
static size_t parse_word(struct span text, bool *is_base64, struct span *encoded)
{
    if (!begins(text, "=?"))
        return 0;
    size_t mark = 2 + span_find(span_head(span_from(text, 2), LONGEST_CHARSET), '?');
    if (mark + 3 > text.len || text.data[mark] != '?' || text.data[mark + 2] != '?')
        return 0;
    uint8_t letter = ascii_lower(text.data[mark + 1]);
    struct span rest = span_from(text, mark + 3);
    *is_base64 = letter == 'b';
    *encoded = span_head(rest, span_find(rest, '?'));
    bool valid = (letter == 'b' || letter == 'q') && begins(span_from(rest, encoded->len), "?=");
    return valid ? mark + 3 + encoded->len + 2 : 0;
}

bool mail_has_encoded_word(struct span text)
{
    bool is_base64;
    struct span encoded;
    while ((text = span_from(text, span_find(text, '='))).len) {
        if (parse_word(text, &is_base64, &encoded))
            return true;
        text = span_from(text, 1);
    }
    return false;
}

static uint8_t *decode_word(struct span encoded, bool is_base64, uint8_t *to)
{
    if (is_base64)
        return to + base64_decode_letters(encoded.data, encoded.len, to);
    for (size_t i = 0; i < encoded.len; i++) {
        uint8_t c = encoded.data[i];
        int escaped = c == '=' ? mail_hex_pair(span_from(encoded, i + 1)) : -1;
        if (escaped >= 0)
            i += 2;
        else if (c == '_')
            c = ' ';
        *to++ = escaped >= 0 ? (uint8_t)escaped : c;
    }
    return to;
}

size_t mail_decode_words(struct span text, uint8_t *out)
{
    uint8_t *to = out, *after_word = NULL; /* Set while only white space has followed a word. */
    while (text.len) {
        bool is_base64;
        struct span encoded;
        size_t len = parse_word(text, &is_base64, &encoded);
        if (len) {
            to = after_word = decode_word(encoded, is_base64, after_word ? after_word : to);
        } else {
            after_word = span_is_space(text.data[0]) ? after_word : NULL;
            *to++ = text.data[len++];
        }
        text = span_from(text, len);
    }
    return (size_t)(to - out);
}
