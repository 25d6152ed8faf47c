/* jansson reads a byte at a time through a callback, which costs more than deciding 30,000 rules.
 * This builds the same tree from plain objects, arrays, strings and integers, and hands everything
 * else to jansson: fractions, escaped keys, deep nesting, and every error. */
#include "proto/json/quick_json.h"

#include <errno.h>
#include <math.h>

#include "core/base/meter.h"
#include "proto/json/buffer.h"

enum {
    MAX_DEPTH = 16,  /* Bounds the recursion. Deeper text goes to jansson. */
    MAX_DIGITS = 18, /* Any number of this length fits in 63 bits. */
};

struct json_cursor {
    const uint8_t *at, *end;
    bool unique_keys;
    struct buffer text; /* For strings with escapes. */
};

/* Whether the request's meter has refused memory that jansson has taken all the same. */
static bool is_over_budget(void)
{
    return !meter_charge(meter_current, 0);
}

/* The next byte that is not blank, or 0. */
static uint8_t peek(struct json_cursor *in)
{
    for (; in->at < in->end; in->at++)
        if (*in->at != ' ' && *in->at != '\t' && *in->at != '\r' && *in->at != '\n')
            return *in->at;
    return 0;
}

static bool take(struct json_cursor *in, uint8_t c)
{
    bool found = peek(in) == c;
    in->at += found;
    return found;
}

/* Moves past the characters that stand for themselves in a string. */
static void skip_plain(struct json_cursor *in)
{
    for (size_t len = 1; len; in->at += len) {
        uint32_t point;
        in->at += json_plain_length(in->at, (size_t)(in->end - in->at));
        bool wide = in->at<in->end && * in->at> 0x7f;
        len = wide ? utf8_decode(in->at, (size_t)(in->end - in->at), &point) : 0;
    }
}

/* Appends the meaning of a one-letter escape or of \u00XX. False for any other. */
static bool read_escape(struct json_cursor *in)
{
    static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
    if (in->end - in->at < 2 || in->at[0] != '\\')
        return false;
    const char *letter = memchr(letters, in->at[1], sizeof letters - 1);
    if (letter) {
        buffer_bytes(&in->text, meanings + (letter - letters), 1);
        in->at += 2;
        return true;
    }
    if (in->end - in->at < 6 || memcmp(in->at, "\\u00", 4) != 0)
        return false;
    int high = ascii_hex_value(in->at[4]), low = ascii_hex_value(in->at[5]);
    if (high < 0 || low < 0)
        return false;
    uint8_t point = (uint8_t)(high << 4 | low), pair[] = {0xc0 | point >> 6, point & 0xbf};
    buffer_bytes(&in->text, point < 0x80 ? &point : pair, point < 0x80 ? 1 : 2);
    in->at += 6;
    return true;
}

/* Reads a string from just after its opening quote. One without escapes is not copied first. */
static json_t *read_string(struct json_cursor *in)
{
    for (in->text.len = 0;;) {
        const uint8_t *start = in->at;
        skip_plain(in);
        size_t len = (size_t)(in->at - start);
        bool closed = in->at < in->end && *in->at == '"';
        in->at += closed;
        if (closed && !in->text.len)
            return json_stringn_nocheck((const char *)start, len);
        if (!in->text.capacity && !buffer_reserve(&in->text, 1000))
            return NULL;
        buffer_bytes(&in->text, start, len);
        if (closed)
            return in->text.failed ? NULL : json_stringn_nocheck(in->text.data, in->text.len);
        if (!read_escape(in))
            return NULL;
    }
}

/* Reads the digits of an integer. A fraction or an exponent is left unread, which makes the
 * caller fail and hand the text to jansson. */
static json_t *read_integer(struct json_cursor *in)
{
    bool negative = take(in, '-');
    const uint8_t *start = in->at;
    json_int_t value = 0;
    for (; in->at < in->end && ascii_is_digit(*in->at) && in->at - start < MAX_DIGITS; in->at++)
        value = value * 10 + (*in->at - '0');
    if (in->at == start || (*start == '0' && in->at - start > 1))
        return NULL;
    return json_integer(negative ? -value : value);
}

static json_t *read_word(struct json_cursor *in, const char *word, json_t *value)
{
    size_t len = strlen(word);
    if ((size_t)(in->end - in->at) < len || memcmp(in->at, word, len) != 0)
        return NULL;
    in->at += len;
    return value;
}

static json_t *read_value(struct json_cursor *in, unsigned depth);

static bool read_member(struct json_cursor *in, json_t *object, unsigned depth)
{
    if (!take(in, '"'))
        return false;
    const char *key = (const char *)in->at;
    skip_plain(in);
    size_t len = (size_t)((const char *)in->at - key), size = json_object_size(object);
    return in->at < in->end && *in->at++ == '"' && take(in, ':') &&
           json_object_setn_new_nocheck(object, key, len, read_value(in, depth)) == 0 &&
           (!in->unique_keys || json_object_size(object) > size);
}

static json_t *read_container(struct json_cursor *in, unsigned depth)
{
    bool is_object = *in->at++ == '{', ok = depth < MAX_DEPTH;
    uint8_t close = is_object ? '}' : ']';
    json_t *container = is_object ? json_object() : json_array();
    if (take(in, close))
        return container;
    do
        ok = ok && (is_object ? read_member(in, container, depth + 1)
                              : json_array_append_new(container, read_value(in, depth + 1)) == 0);
    while (ok && take(in, ',') && !is_over_budget());
    if (ok && !is_over_budget() && take(in, close))
        return container;
    json_decref(container);
    return NULL;
}

static json_t *read_value(struct json_cursor *in, unsigned depth)
{
    switch (peek(in)) {
    case '{':
    case '[':
        return read_container(in, depth);
    case '"':
        in->at++;
        return read_string(in);
    case 't':
        return read_word(in, "true", json_true());
    case 'f':
        return read_word(in, "false", json_false());
    case 'n':
        return read_word(in, "null", json_null());
    default:
        return read_integer(in);
    }
}

/* The length of the string or the number at the start of the text, or else 1. */
static size_t token_length(const char *text, size_t len)
{
    size_t at = 1;
    if (text[0] == '"') {
        while (at < len && text[at] != '"')
            at += text[at] == '\\' ? 2 : 1;
        return MIN(at + 1, len);
    }
    while ((text[0] == '-' || ascii_is_digit((uint8_t)text[0])) && at < len && text[at] &&
           strchr("0123456789+-.eE", text[at]))
        at++;
    return at;
}

/* `token` is terminated. */
static bool is_huge(const char *token, size_t len)
{
    char *end;
    errno = 0;
    if (token[0] != '-' && !ascii_is_digit((uint8_t)token[0]))
        return false;
    if (strpbrk(token, ".eE"))
        return isinf(strtod(token, &end)) && end == token + len;
    long long value = strtoll(token, &end, 10);
    return value && errno == ERANGE && end == token + len;
}

/* Parses a copy of the text in which each huge number has quotes. */
static json_t *load_quoted(const char *text, size_t len, size_t flags, json_error_t *error)
{
    struct buffer copy = {.metered = true};
    for (size_t at = 0, size; at < len; at += size) {
        size = token_length(text + at, len - at);
        if (!buffer_reserve(&copy, size + 2))
            break;
        char *token = memcpy(copy.data + copy.len, text + at, size);
        token[size] = '\0';
        copy.len += size;
        if (is_huge(token, size)) {
            memmove(token + 1, token, size);
            token[0] = token[size + 1] = '"';
            copy.len += 2;
        }
    }
    json_t *root = copy.failed ? NULL : quick_json_load(copy.data, copy.len, flags, error);
    buffer_fini(&copy);
    return root;
}

/* Gives jansson the next part of the text, which ends early once it has taken too much memory. */
static size_t supply(void *to, size_t room, void *argument)
{
    struct json_cursor *in = argument;
    size_t len = is_over_budget() ? 0 : MIN(room, (size_t)(in->end - in->at));
    memcpy(to, in->at, len);
    in->at += len;
    return len;
}

static json_t *load_within_budget(const char *text, size_t len, size_t flags, json_error_t *error)
{
    if (!len)
        return json_loadb(text, len, flags, error);
    struct json_cursor in = {.at = (const uint8_t *)text, .end = (const uint8_t *)text + len};
    json_t *root = json_load_callback(supply, &in, flags, error);
    if (!is_over_budget())
        return root;
    json_decref(root);
    *error = (json_error_t){.text = "out of memory"};
    error->text[JSON_ERROR_TEXT_LENGTH - 1] = json_error_out_of_memory; /* For json_error_code(). */
    return NULL;
}

static json_t *load_slowly(const char *text, size_t len, size_t flags, json_error_t *error)
{
    size_t plain = flags & ~QUICK_JSON_QUOTE_HUGE;
    json_t *root = load_within_budget(text, len, plain, error);
    if (root || flags == plain || json_error_code(error) != json_error_numeric_overflow)
        return root;
    return load_quoted(text, len, plain, error);
}

json_t *quick_json_load(const char *text, size_t len, size_t flags, json_error_t *error)
{
    if (!len)
        return load_slowly(text, len, flags, error);
    struct json_cursor in = {.at = (const uint8_t *)text,
                             .end = (const uint8_t *)text + len,
                             .unique_keys = flags & JSON_REJECT_DUPLICATES};
    json_t *root = peek(&in) == '{' ? read_container(&in, 0) : NULL;
    buffer_fini(&in.text);
    if (root && !peek(&in) && in.at == in.end)
        return root;
    json_decref(root);
    return load_slowly(text, len, flags, error);
}
