/* The tokens of a rule file, and the reporting of errors at a place in it. */
#include <stdarg.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/yara/parse/parser.h"

enum {
    MAX_NAME = 128
};

bool yara_keywords_init(struct strmap *keywords)
{
    struct span rest = span_of(
        "all and any ascii at base64 base64wide condition contains defined endswith entrypoint "
        "false filesize for fullword global icontains iendswith iequals import in include int8 "
        "int8be int16 int16be int32 int32be istartswith matches meta nocase none not of or private "
        "rule startswith strings them true uint8 uint8be uint16 uint16be uint32 uint32be wide xor");
    while (rest.len)
        if (!strmap_put(keywords, 0, span_cut(&rest, ' '), 0))
            return false;
    return true;
}

/* ---- Errors ---- */

unsigned yara_line_of(struct yara_parser *parser, const uint8_t *at)
{
    for (; parser->counted > at; parser->counted--)
        parser->line -= parser->counted[-1] == '\n';
    for (const uint8_t *end; (end = memchr(parser->counted, '\n', (size_t)(at - parser->counted)));
         parser->counted = end + 1)
        parser->line++;
    parser->counted = at;
    return parser->line;
}

PRINTF_LIKE(4, 0)
static void record(struct yara_parser *parser, enum yara_failure failure, const uint8_t *at,
                   const char *format, va_list args)
{
    struct riffle_error *err = parser->loader->err;
    char message[sizeof err->message];
    if (parser->failure)
        return;
    parser->failure = failure;
    vsnprintf(message, sizeof message, format, args);
    error_set(err, RIFFLE_ERR_SYNTAX, "%s", message);

    const uint8_t *start = memrchr(parser->text.data, '\n', (size_t)(at - parser->text.data));
    start = start ? start + 1 : parser->text.data;
    struct span line = span_from(parser->text, (size_t)(start - parser->text.data));
    error_locate(err, parser->file, yara_line_of(parser, at),
                 text_column(start, (size_t)(at - start)));
    /* Rules are often indented with tabs, which an excerpt would show as escapes. */
    line = span_trim(span_head(line, span_find(line, '\n')));
    error_excerpt(err, line.data, line.len, at > line.data ? (size_t)(at - line.data) : 0);
}

void *yara_fail(struct yara_parser *parser, const uint8_t *at, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    record(parser, YARA_FAILURE_INVALID, at, format, args);
    va_end(args);
    return NULL;
}

void *yara_unsupported(struct yara_parser *parser, const uint8_t *at, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    record(parser, YARA_FAILURE_UNSUPPORTED, at, format, args);
    va_end(args);
    return NULL;
}

void *yara_unexpected(struct yara_parser *parser, const char *expected)
{
    struct span found = parser->token.text;
    if (parser->token.kind == YARA_TOKEN_END)
        return yara_fail(parser, found.data, "expected %s, found the end of the file", expected);
    return yara_fail(parser, found.data, "expected %s, found '%.*s'", expected, SPAN_ARGS(found));
}

void *yara_nomem(struct yara_parser *parser)
{
    parser->failure = YARA_FAILURE_FATAL;
    error_nomem(parser->loader->err);
    return NULL;
}

/* ---- Tokens ---- */

/* The byte at some distance from the current place, or 0 past the end. */
static uint8_t peek(const struct yara_parser *parser, size_t ahead)
{
    size_t left = (size_t)(parser->text.data + parser->text.len - parser->at);
    return ahead < left ? parser->at[ahead] : 0;
}

static struct span rest_of(const struct yara_parser *parser)
{
    return span_from(parser->text, (size_t)(parser->at - parser->text.data));
}

static bool read_word(struct yara_parser *parser, struct yara_token *token)
{
    uint8_t first = *parser->at++;
    while (ascii_is_word(peek(parser, 0)))
        parser->at++;
    struct span word = {token->text.data, (size_t)(parser->at - token->text.data)};
    if (!ascii_is_word(first)) {
        parser->at += first == '$' && peek(parser, 0) == '*';
        token->kind = YARA_TOKEN_STRING_NAME;
        return true;
    }
    bool reserved = strmap_get(&parser->loader->keywords, 0, word) != STRMAP_ABSENT;
    token->kind = reserved ? YARA_TOKEN_KEYWORD : YARA_TOKEN_NAME;
    return word.len <= MAX_NAME ||
           yara_fail(parser, word.data, "a name may have at most 128 characters");
}

static bool read_float(struct yara_parser *parser, struct yara_token *token, size_t len)
{
    while (ascii_is_digit(peek(parser, len)))
        len++;
    const char *digits = arena_printable(&parser->scratch, (struct span){parser->at, len});
    if (!digits)
        return yara_nomem(parser);
    parser->at += len;
    token->kind = YARA_TOKEN_FLOAT;
    token->value = yara_float(strtod(digits, NULL));
    return true;
}

static bool read_number(struct yara_parser *parser, struct yara_token *token)
{
    size_t digits = 0;
    while (ascii_is_digit(peek(parser, digits)))
        digits++;
    if (peek(parser, digits) == '.' && ascii_is_digit(peek(parser, digits + 1)))
        return read_float(parser, token, digits + 1);
    int base = peek(parser, 0) != '0'   ? 10
               : peek(parser, 1) == 'x' ? 16
               : peek(parser, 1) == 'o' ? 8
                                        : 10;
    if (base != 10 && (unsigned)ascii_hex_value(peek(parser, 2)) >= (unsigned)base)
        base = 10;
    int64_t number = 0;
    bool overflows = false;
    parser->at += base == 10 ? 0 : 2;
    for (int digit; (digit = ascii_hex_value(peek(parser, 0))) >= 0 && digit < base; parser->at++)
        overflows |= __builtin_mul_overflow(number, base, &number) ||
                     __builtin_add_overflow(number, digit, &number);
    if (base == 10 && (peek(parser, 0) == 'K' || peek(parser, 0) == 'M') &&
        peek(parser, 1) == 'B') {
        overflows |=
            __builtin_mul_overflow(number, *parser->at == 'K' ? 1 << 10 : 1 << 20, &number);
        parser->at += 2;
    }
    token->kind = YARA_TOKEN_INTEGER;
    token->value = yara_integer(number);
    return !overflows || yara_fail(parser, token->text.data, "the number does not fit in 63 bits");
}

/* Reads up to the delimiter that the token starts with, and gives what lies between. */
static bool read_delimited(struct yara_parser *parser, const char *what, struct span *out)
{
    struct span rest = rest_of(parser);
    size_t i = 1;
    while (i < rest.len && rest.data[i] != rest.data[0] && rest.data[i] != '\n')
        i += rest.data[i] == '\\' && i + 1 < rest.len && rest.data[i + 1] != '\n' ? 2 : 1;
    if (i == rest.len || rest.data[i] == '\n')
        return yara_fail(parser, rest.data, "this %s is not closed on its line", what);
    *out = (struct span){rest.data + 1, i - 1};
    parser->at += i + 1;
    return true;
}

static bool read_text(struct yara_parser *parser, struct yara_token *token)
{
    static const char letters[] = "trn\"\\", meanings[] = "\t\r\n\"\\";
    struct span raw = {0};
    if (!read_delimited(parser, "string", &raw))
        return false;
    token->kind = YARA_TOKEN_TEXT;
    token->value = yara_text(raw);
    if (span_find(raw, '\\') == raw.len)
        return true;
    uint8_t *bytes = arena_alloc(&parser->scratch, raw.len);
    if (!bytes)
        return yara_nomem(parser);
    size_t len = 0;
    for (const uint8_t *at = raw.data, *end = at + raw.len; at < end; len++) {
        const char *known = *at == '\\' ? memchr(letters, at[1], sizeof letters - 1) : NULL;
        if (*at != '\\') {
            bytes[len] = *at++;
        } else if (known) {
            bytes[len] = (uint8_t)meanings[known - letters];
            at += 2;
        } else if (at[1] == 'x' && ascii_hex_value(at[2]) >= 0 && ascii_hex_value(at[3]) >= 0) {
            bytes[len] = (uint8_t)(ascii_hex_value(at[2]) * 16 + ascii_hex_value(at[3]));
            at += 4;
        } else {
            return yara_fail(parser, at,
                             "expected one of \\\\ \\\" \\t \\r \\n \\xHH after the backslash");
        }
    }
    token->value = yara_text((struct span){bytes, len});
    return true;
}

static bool read_regex(struct yara_parser *parser, struct yara_token *token)
{
    struct span body = {0};
    if (!read_delimited(parser, "regex (division is written \\)", &body))
        return false;
    parser->at += peek(parser, 0) == 'i';
    parser->at += peek(parser, 0) == 's';
    token->kind = YARA_TOKEN_REGEX;
    token->value = yara_text(body);
    return true;
}

static bool read_token(struct yara_parser *parser, struct yara_token *token)
{
    uint8_t c = peek(parser, 0), next = peek(parser, 1);
    if (ascii_is_digit(c))
        return read_number(parser, token);
    if (ascii_is_word(c) || c == '$' || c == '#' || c == '@' || (c == '!' && next != '='))
        return read_word(parser, token);
    if (c == '"' || c == '/')
        return (c == '"' ? read_text : read_regex)(parser, token);
    if (c < ' ' || c > '~')
        return yara_fail(parser, parser->at,
                         "byte 0x%02x may stand only in a string or a comment; is it a curly quote "
                         "or a no-break space?",
                         c);
    bool is_pair = (next == '=' && strchr("<>=!", c)) || (next == c && strchr("<>.", c));
    parser->at += 1 + is_pair;
    token->kind = YARA_TOKEN_SYMBOL;
    return true;
}

bool yara_advance(struct yara_parser *parser)
{
    const uint8_t *end = parser->text.data + parser->text.len;
    bool ok = yara_skip_blanks(&parser->at, end);
    /* Joining files leaves byte-order marks between rules. */
    while (ok && peek(parser, 0) == 0xef && peek(parser, 1) == 0xbb && peek(parser, 2) == 0xbf) {
        parser->at += 3;
        ok = yara_skip_blanks(&parser->at, end);
    }
    struct yara_token token = {.text.data = parser->at};
    if (!ok)
        yara_fail(parser, parser->at, "this comment is never closed");
    else if (parser->at < end)
        ok = read_token(parser, &token);
    token.text.len = (size_t)(parser->at - token.text.data);
    token.kind = ok ? token.kind : YARA_TOKEN_END;
    parser->token = token;
    return ok;
}

bool yara_accept(struct yara_parser *parser, const char *text)
{
    if (!yara_sees(parser, text))
        return false;
    yara_advance(parser);
    return true;
}

bool yara_expect(struct yara_parser *parser, const char *text)
{
    char quoted[24];
    if (yara_sees(parser, text))
        return yara_advance(parser);
    snprintf(quoted, sizeof quoted, "'%s'", text);
    return yara_unexpected(parser, quoted);
}

bool yara_take(struct yara_parser *parser, enum yara_token_kind kind, const char *expected,
               struct yara_token *out)
{
    *out = parser->token;
    return out->kind == kind ? yara_advance(parser) : yara_unexpected(parser, expected) != NULL;
}
