/* The walk reads the punctuation itself, and calls jansson once for each value. */
#include "core/rules/json_walk.h"

#include "core/base/error.h"
#include "core/base/utf8.h"

/* The next byte, or 0 at the end of the text. */
static uint8_t peek(const struct json_walk *walk)
{
    return walk->place.at < walk->text->len ? walk->text->bytes[walk->place.at] : 0;
}

/* Moves `count` bytes on, and keeps the line and the column up to date. */
static void step(struct json_walk *walk, size_t count)
{
    struct json_place *place = &walk->place;
    for (size_t end = MIN(place->at + count, walk->text->len); place->at < end;) {
        uint8_t byte = walk->text->bytes[place->at++];
        place->column += !utf8_is_continuation(byte);
        if (byte == '\n')
            *place = (struct json_place){place->at, place->at, place->line + 1, 1};
    }
}

static void step_to_token(struct json_walk *walk, size_t count)
{
    step(walk, count);
    while (text_is_blank(peek(walk)) || peek(walk) == '\n')
        step(walk, 1);
}

void json_walk_init(struct json_walk *walk, const char *name, const struct text *text,
                    struct riffle_error *err)
{
    *walk = (struct json_walk){
        .name = name, .text = text, .place = {.line = 1, .column = 1}, .err = err};
    step_to_token(walk, 0);
}

enum riffle_code json_walk_locate(const struct json_walk *walk, struct json_place place,
                                  struct riffle_error *err)
{
    assert(place.line_start <= place.at && place.at <= walk->text->len);
    const uint8_t *bytes = walk->text->bytes;
    size_t end = place.at;
    while (end < MIN(walk->text->len, place.at + sizeof err->excerpt) && bytes[end] != '\n' &&
           bytes[end] != '\r')
        end++;
    error_locate(err, walk->name, place.line, place.column);
    error_excerpt(err, bytes + place.line_start, end - place.line_start,
                  place.at - place.line_start);
    return err->code;
}

void json_walk_expected(struct json_walk *walk, const char *what)
{
    if (walk->broken)
        return;
    error_set(walk->err, RIFFLE_ERR_SYNTAX, "expected %s%s", what,
              walk->place.at < walk->text->len ? "" : ", found the end of the file");
    json_walk_locate(walk, walk->place, walk->err);
    walk->broken = true;
}

bool json_walk_take(struct json_walk *walk, char byte)
{
    if (walk->broken || peek(walk) != (uint8_t)byte)
        return false;
    step_to_token(walk, 1);
    return true;
}

bool json_walk_more(struct json_walk *walk, char close, size_t done)
{
    assert(close == '}' || close == ']');
    if (json_walk_take(walk, close))
        return false;
    if (done && !json_walk_take(walk, ','))
        json_walk_expected(walk, close == '}' ? "',' or '}'" : "',' or ']'");
    return !walk->broken;
}

/* The length, with both quotes, of a string of printable ASCII without escapes, and 0 for
 * anything else. Most strings are of that kind, and need not go through jansson's parser. */
static size_t plain_string_length(const uint8_t *at, size_t left)
{
    size_t len = 1;
    if (!left || at[0] != '"')
        return 0;
    while (len < left && at[len] >= ' ' && at[len] <= '~' && at[len] != '"' && at[len] != '\\')
        len++;
    return len < left && at[len] == '"' ? len + 1 : 0;
}

/* Breaks the walk with jansson's error, whose position counts from the start of the value. */
static void report(struct json_walk *walk, const json_error_t *fault)
{
    walk->broken = true;
    if (json_error_code(fault) == json_error_out_of_memory || !fault->text[0]) {
        error_nomem(walk->err);
        return;
    }
    step(walk, fault->position > 0 ? (size_t)fault->position - 1 : 0);
    bool escape = strstr(fault->text, "invalid escape");
    error_set(walk->err, RIFFLE_ERR_SYNTAX, "invalid JSON: %s%s", fault->text,
              escape ? "; a backslash of a regex is written \\\\" : "");
    json_walk_locate(walk, walk->place, walk->err);
}

json_t *json_walk_value(struct json_walk *walk)
{
    if (walk->broken)
        return NULL;
    const uint8_t *at = walk->text->bytes + walk->place.at;
    size_t left = walk->text->len - walk->place.at, len = plain_string_length(at, left);
    json_error_t fault;
    fault.text[0] = fault.text[JSON_ERROR_TEXT_LENGTH - 1] = '\0';
    json_t *value =
        len ? json_stringn_nocheck((const char *)at + 1, len - 2)
            : json_loadb((const char *)at, left,
                         JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL, &fault);
    if (value)
        step_to_token(walk, len ? len : (size_t)fault.position);
    else
        report(walk, &fault);
    return value;
}

json_t *json_walk_key(struct json_walk *walk)
{
    if (peek(walk) != '"')
        json_walk_expected(walk, "a field's name in double quotes");
    json_t *key = json_walk_value(walk);
    if (json_walk_take(walk, ':'))
        return key;
    json_walk_expected(walk, "':'");
    json_decref(key);
    return NULL;
}
