/* Cutting a file into rules. A rule on one line, as nearly all are, is not copied. */
#include "core/ids/parse/reader.h"

#include "core/ids/parse/parser.h"

static struct span line_text(const struct text_line *line)
{
    return span_trim((struct span){line->bytes, line->len});
}

static bool ends_with(struct span text, uint8_t c)
{
    return text.len && text.data[text.len - 1] == c;
}

static bool starts_rule(struct span text)
{
    struct span word = span_word(&text);
    return parse_is_action(word) && span_find(word, ';') == word.len;
}

/* A '#' disables a rule's continuation lines too, and Snort 3 has two kinds of long comment. */
static void skip_comment(struct ids_reader *reader, struct span text)
{
    const char *cdropped = span_is(text, "#begin") ? "#end" : text.data[0] == '/' ? "*/" : NULL;
    for (struct text_line next = reader->line; cdropped;) {
        if (memmem(text.data, text.len, cdropped, strlen(cdropped))) {
            reader->line = next;
            return;
        }
        /* A comment that is never closed hides nothing. */
        if (!text_next_line(reader->text, &next))
            return;
        text = line_text(&next);
    }
    for (struct text_line next = reader->line;
         ends_with(text, '\\') && text_next_line(reader->text, &next); reader->line = next) {
        text = line_text(&next);
        if (starts_rule(text))
            return;
    }
}

/* Whether the line ends a rule: with ")", or with ";)" and then a comment or a stray semicolon. */
static bool is_closed(struct span text)
{
    if (ends_with(text, ')'))
        return true;
    const uint8_t *close = memrchr(text.data, ')', text.len);
    if (!close)
        return false;
    struct span tail = span_trim(span_from(text, (size_t)(close + 1 - text.data)));
    return ends_with(span_trim(span_head(text, (size_t)(close - text.data))), ';') &&
           (tail.data[0] == '#' || span_is(tail, ";"));
}

static bool add_piece(struct ids_reader *reader, struct span text)
{
    if (!ARRAY_RESERVE(reader->pieces, reader->piece_capacity, reader->piece_count + 1))
        return false;
    reader->pieces[reader->piece_count++] = (struct ids_piece){
        reader->line, (size_t)(text.data - reader->line.bytes), reader->rule.len};
    return true;
}

/* Joins a rule's lines until it is closed, the file ends or another rule starts. Blank lines and
 * comments after a rule that is never closed are left out of it. */
static bool join_lines(struct ids_reader *reader, struct span text)
{
    for (size_t kept = 0;;) {
        bool continued = ends_with(text, '\\');
        size_t len = reader->rule.len + text.len - continued;
        if (!add_piece(reader, text) ||
            !ARRAY_RESERVE(reader->joined, reader->joined_capacity, len + 1))
            return false;
        memcpy(reader->joined + reader->rule.len, text.data, text.len - continued);
        struct span own = span_trim(text);
        bool within = reader->rule.len && reader->joined[reader->rule.len - 1] != '\n';
        bool filler = !own.len || (own.data[0] == '#' && !within);
        kept = filler ? kept : len;
        struct text_line next = reader->line;
        if ((!continued && !filler && is_closed(own)) || !text_next_line(reader->text, &next) ||
            (!continued && starts_rule(line_text(&next)))) {
            reader->rule = (struct span){reader->joined, kept};
            return true;
        }
        reader->joined[len] = '\n';
        reader->rule.len = len + !continued;
        reader->line = next;
        text = (struct span){next.bytes, next.len};
    }
}

bool ids_reader_next(struct ids_reader *reader)
{
    while (text_next_line(reader->text, &reader->line)) {
        struct span text = line_text(&reader->line);
        if (!text.len)
            continue;
        if (text.data[0] == '#' || span_is(span_head(text, 2), "/*")) {
            skip_comment(reader, text);
            continue;
        }
        reader->piece_count = 0;
        reader->rule.len = 0;
        /* A stray line is reported by itself. */
        if (is_closed(text) || !(starts_rule(text) || ends_with(text, '\\'))) {
            reader->failed = !add_piece(reader, text);
            reader->rule = text;
        } else {
            reader->failed = !join_lines(reader, text);
        }
        return !reader->failed;
    }
    return false;
}

const struct text_line *ids_reader_locate(const struct ids_reader *reader, const uint8_t *at,
                                          size_t *offset)
{
    assert(reader->piece_count > 0);
    size_t place = (uintptr_t)at - (uintptr_t)reader->rule.data;
    if (place > reader->rule.len)
        place = 0;
    const struct ids_piece *piece = &reader->pieces[reader->piece_count - 1];
    while (piece > reader->pieces && (piece->at > place || !piece->line.len))
        piece--;
    *offset = MIN(piece->skipped + place - piece->at, piece->line.len);
    return &piece->line;
}

void ids_reader_fini(struct ids_reader *reader)
{
    free(reader->pieces);
    free(reader->joined);
}
