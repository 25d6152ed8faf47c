/* The numbers, variables and comparisons that many keywords take. */
#include "core/ids/parse/parser.h"

bool parse_u32(struct ids_parser *p, struct span text, uint32_t least, uint32_t *out)
{
    uint64_t number;
    if (!span_number(span_trim(span_unquote(text)), &number) || number < least ||
        number > UINT32_MAX)
        return parser_expected(
            p, least ? "a number from 1 to 4294967295" : "a number up to 4294967295", text);
    *out = (uint32_t)number;
    return true;
}

bool parse_variable(struct ids_parser *p, struct span name, uint8_t *out)
{
    for (unsigned i = p->draft.variable_count; i-- > 0;) {
        if (span_same(p->variables[i], name)) {
            *out = (uint8_t)i;
            return true;
        }
    }
    return parser_expected(p, "a number, or a variable of an earlier byte_extract or byte_math",
                           name);
}

bool parse_operand(struct ids_parser *p, struct span text, int32_t least, struct ids_operand *out)
{
    struct span digits = text = span_unquote(text);
    if (text.len && (ascii_is_letter(text.data[0]) || text.data[0] == '_')) {
        uint8_t variable = 0;
        bool known = parse_variable(p, text, &variable);
        *out = (struct ids_operand){.value = variable, .given = true, .variable = true};
        return known;
    }
    bool negative = span_eat(&digits, "-");
    if (!negative)
        span_eat(&digits, "+");
    uint64_t number;
    if (!span_number(digits, &number) || number > INT32_MAX)
        return parser_expected(p, "a number below 2^31", text);
    *out =
        (struct ids_operand){.value = negative ? -(int32_t)number : (int32_t)number, .given = true};
    if (out->value < least)
        return parser_expected(p, least ? "a number above 0" : "a number that is not negative",
                               text);
    return true;
}

bool parse_slice_field(struct ids_parser *p, struct span word, struct span number,
                       struct ids_slice *out)
{
    if (span_is(word, "offset"))
        return parse_operand(p, number, -INT32_MAX, &out->offset);
    if (span_is(word, "bytes"))
        return parse_operand(p, number, 0, &out->bytes);
    return parser_expected(p, "one of its options, such as 'offset 4' or 'bytes 8'", word);
}

/* Reads a number, a fact's named value, or a size such as 4kb. */
static bool read_bound(struct span text, int fact, uint64_t *out)
{
    static const char *const units[] = {"", "b", "kb", "kib", "mb", "mib", "gb", "gib", NULL};
    text = span_trim(text);
    if (fact >= 0 ? ids_fact_value((unsigned)fact, text, out) : span_number(text, out))
        return true;
    size_t used = text.len && ascii_is_digit(text.data[0]) ? span_scan_number(text, 10, out) : 0;
    int unit = span_choice(span_trim(span_from(text, used)), units);
    return used && unit >= 0 && !__builtin_mul_overflow(*out, UINT64_C(1) << (unit / 2 * 10), out);
}

/* Leaves out the ends of the range, which may leave nothing. */
static void open_range(struct ids_range *range, bool low, bool high)
{
    if ((low && range->low++ == UINT64_MAX) || (high && range->high-- == 0)) {
        range->low = 1;
        range->high = 0;
    }
}

/* Reads MASK=VALUE or MASK!=VALUE, the part after the ampersand. */
static bool read_masked(struct span text, int fact, struct ids_range *out)
{
    struct span mask = span_cut(&text, '=');
    if (mask.len && mask.data[mask.len - 1] == '!') {
        out->negated = !out->negated;
        mask.len--;
    }
    if (!read_bound(mask, fact, &out->mask) || !read_bound(text, fact, &out->low))
        return false;
    out->high = out->low;
    return true;
}

static bool read_range(struct span text, int fact, struct ids_range *out)
{
    *out = (struct ids_range){.high = UINT64_MAX, .mask = UINT64_MAX};
    out->negated = span_eat(&text, "!");
    if (span_eat(&text, "&"))
        return read_masked(text, fact, out);
    bool below = span_eat(&text, "<"), above = !below && span_eat(&text, ">");
    bool equal = span_eat(&text, "==") || span_eat(&text, "=");
    if (below || above) {
        if (!read_bound(text, fact, below ? &out->high : &out->low))
            return false;
        open_range(out, above && !equal, below && !equal);
        return true;
    }
    if (read_bound(text, fact, &out->low)) {
        out->high = out->low;
        return true;
    }
    size_t middle = MIN(span_find(text, '<'), span_find(text, '-'));
    struct span high = span_from(text, middle);
    bool closed = span_eat(&high, "<=>");
    if (!(closed || span_eat(&high, "<>") || span_eat(&high, "-")) ||
        !read_bound(span_head(text, middle), fact, &out->low) ||
        !read_bound(high, fact, &out->high))
        return false;
    open_range(out, !closed, !closed);
    return true;
}

bool parse_range(struct ids_parser *p, struct span text, int fact, struct ids_range *out)
{
    return read_range(span_trim(span_unquote(text)), fact, out) ||
           parser_expected(p, "a comparison such as 5, !5, <5, >=5 or 2<>9", text);
}
