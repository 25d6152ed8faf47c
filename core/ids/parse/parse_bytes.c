/* The keywords that read a number from a buffer, or measure it. */
#include <math.h>
#include <stdio.h>

#include "core/ids/parse/parser.h"

enum {
    MAX_BINARY_BYTES = 8,
    MAX_DIGITS = 23,
};

/* Reads the number or variable that byte_test compares with, or that byte_math computes with. */
static bool parse_right_side(struct ids_parser *p, struct span text, struct ids_number *number)
{
    /* A leading 0 means octal here, as it does to Suricata and Snort. */
    if (text.len && !ascii_is_letter(text.data[0]) && text.data[0] != '_')
        return span_scan_number(text, 0, &number->value) == text.len ||
               span_number(text, &number->value) || parser_expected(p, "a number", text);
    uint8_t variable = 0;
    bool known = parse_variable(p, text, &variable);
    number->value = variable;
    number->value_variable = true;
    return known;
}

static bool parse_base(struct span word, struct ids_number *number)
{
    static const char *const names[] = {"oct", "dec", "hex", NULL};
    static const uint8_t bases[] = {8, 10, 16};
    int choice = span_choice(word, names);
    if (choice >= 0)
        number->base = bases[choice];
    return choice >= 0;
}

static bool parse_byte_order(struct span word, struct ids_number *number)
{
    static const char *const names[] = {"big", "little", "dce", NULL};
    int choice = span_choice(word, names);
    if (choice >= 0) {
        number->little = choice == 1;
        number->dce = choice == 2;
    }
    return choice >= 0;
}

static bool parse_align(struct ids_parser *p, struct span argument, struct ids_number *number)
{
    number->align = span_is(argument, "2") ? 2 : 4;
    return !argument.len || number->align == 2 || span_is(argument, "4") ||
           parser_expected(p, "an alignment of 2 or 4", argument);
}

/* One of the options that may follow the fixed fields, in any order. */
static bool parse_number_option(struct ids_parser *p, struct span word, struct span argument,
                                struct ids_step *step)
{
    struct ids_number *number = &step->number;
    bool jump = step->kind == STEP_BYTE_JUMP, scales = jump || step->kind == STEP_BYTE_EXTRACT;
    if (parse_base(word, number) || parse_byte_order(word, number))
        return true;
    if (span_is(word, "endian"))
        return parse_byte_order(argument, number) || parser_expected(p, "big or little", argument);
    if (span_is(word, "string")) {
        number->string = true;
        return !argument.len || parse_base(argument, number) ||
               parser_expected(p, "dec, hex or oct", argument);
    }
    if (span_is(word, "bitmask"))
        return (span_number(argument, &number->bitmask) && number->bitmask) ||
               parser_expected(p, "a bitmask other than 0", argument);
    if (scales && span_is(word, "multiplier"))
        return parse_u32(p, argument, 1, &number->multiplier);
    if (scales && span_is(word, "align"))
        return parse_align(p, argument, number);
    if (jump && span_is(word, "post_offset"))
        return parse_operand(p, argument, -INT32_MAX, &number->post_offset);
    bool *flag = span_is(word, "relative")                 ? &step->relative
                 : jump && span_is(word, "from_beginning") ? &number->from_beginning
                 : jump && span_is(word, "from_end")       ? &number->from_end
                                                           : NULL;
    if (flag)
        *flag = true;
    return flag || parser_expected(p, "an option such as relative, little or string", word);
}

static bool parse_number_options(struct ids_parser *p, struct span rest, struct ids_step *step)
{
    while (rest.len) {
        struct span argument = span_cut(&rest, ','), word = span_word(&argument);
        if (!parse_number_option(p, word, argument, step))
            return false;
    }
    return true;
}

/* `result` names the variable that the step defines, if it is of that kind. */
static bool add_number_step(struct ids_parser *p, struct ids_step *step, struct span result)
{
    struct ids_number *number = &step->number;
    if (!number->bytes.variable &&
        number->bytes.value > (number->string ? MAX_DIGITS : MAX_BINARY_BYTES))
        return parser_expected(p, "at most 8 bytes, or 23 with 'string'", p->option->value);
    int group;
    if (!draft_current_group(p, step->relative, &group))
        return false;
    if (step->kind == STEP_BYTE_EXTRACT || step->kind == STEP_BYTE_MATH) {
        if (!result.len)
            return parser_expected(p, "a name for the result", result);
        if (p->draft.variable_count == IDS_MAX_VARIABLES)
            return parser_skip(p, "the rule has more than %d variables", IDS_MAX_VARIABLES);
        number->result = (uint8_t)p->draft.variable_count++;
        p->variables[number->result] = result;
    }
    return draft_add_step(p, group, step);
}

static struct ids_step number_step(enum ids_step_kind kind, uint8_t base)
{
    return (struct ids_step){.kind = (uint8_t)kind, .number = {.multiplier = 1, .base = base}};
}

bool parse_byte_test(struct ids_parser *p, struct span value, int variant)
{
    /* In the order of enum ids_operator. */
    static const char *const operators[] = {"=", "<", ">", "<=", ">=", "&", "^", NULL};
    struct ids_step step = number_step(STEP_BYTE_TEST, 0);
    struct ids_number *number = &step.number;
    if (!parse_operand(p, span_cut(&value, ','), 0, &number->bytes))
        return false;
    struct span field = span_cut(&value, ','), sign = field;
    step.negated = span_eat(&sign, "!");
    int operation = step.negated && !sign.len ? OP_EQUAL : span_choice(sign, operators);
    if (operation < 0)
        return parser_expected(p, "one of = < > <= >= & ^, perhaps after !", field);
    number->operation = (uint8_t)operation;
    return parse_right_side(p, span_cut(&value, ','), number) &&
           parse_operand(p, span_cut(&value, ','), -INT32_MAX, &number->offset) &&
           parse_number_options(p, value, &step) && add_number_step(p, &step, value);
}

/* Reads the two leading fields: how many bytes, and at what offset. */
static bool parse_place(struct ids_parser *p, struct span *value, struct ids_number *number)
{
    return parse_operand(p, span_cut(value, ','), 0, &number->bytes) &&
           parse_operand(p, span_cut(value, ','), -INT32_MAX, &number->offset);
}

bool parse_byte_jump(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = number_step(STEP_BYTE_JUMP, 0);
    return parse_place(p, &value, &step.number) && parse_number_options(p, value, &step) &&
           add_number_step(p, &step, value);
}

bool parse_byte_extract(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = number_step(STEP_BYTE_EXTRACT, 10);
    if (!parse_place(p, &value, &step.number))
        return false;
    struct span name = span_cut(&value, ',');
    return parse_number_options(p, value, &step) && add_number_step(p, &step, name);
}

bool parse_byte_math(struct ids_parser *p, struct span value, int variant)
{
    static const char *const names[] = {"bytes", "offset", "oper", "rvalue", "result", NULL};
    /* In the order of enum ids_operator, from OP_ADD. */
    static const char *const operators[] = {"+", "-", "*", "/", "<<", ">>", NULL};
    struct ids_step step = number_step(STEP_BYTE_MATH, 10);
    struct span missing = span_from(value, value.len);
    struct span fields[] = {missing, missing, missing, missing, missing};
    while (value.len) {
        struct span argument = span_cut(&value, ','), word = span_word(&argument);
        int field = span_choice(word, names);
        if (field >= 0)
            fields[field] = argument;
        else if (!parse_number_option(p, word, argument, &step))
            return false;
    }
    int operation = span_choice(fields[2], operators);
    if (operation < 0)
        return parser_expected(p, "'oper' and one of + - * / << >>", fields[2]);
    step.number.operation = (uint8_t)(OP_ADD + operation);
    return parse_operand(p, fields[0], 0, &step.number.bytes) &&
           parse_operand(p, fields[1], -INT32_MAX, &step.number.offset) &&
           parse_right_side(p, fields[3], &step.number) && add_number_step(p, &step, fields[4]);
}

bool parse_isdataat(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = {.kind = STEP_ISDATAAT, .negated = span_eat(&value, "!")};
    if (!parse_operand(p, span_cut(&value, ','), 0, &step.at))
        return false;
    while (value.len) {
        struct span word = span_cut(&value, ',');
        step.relative |= span_is(word, "relative");
        if (!span_is(word, "relative") && !span_is(word, "rawbytes"))
            return parser_expected(p, "relative or rawbytes", word);
    }
    int group;
    if (!draft_current_group(p, step.relative, &group))
        return false;
    bool fixed = step.relative && !step.at.variable;
    /* To Snort, 0 is the byte after the match. Suricata calls that 1, and has no use for 0. */
    if (fixed && p->draft.snort3 && step.at.value == 0)
        step.at.value = 1;
    if (fixed && step.negated && step.at.value == 0)
        snprintf(p->warning, sizeof p->warning,
                 "as in Suricata, isdataat:!0,relative never holds; write !1 for the end");
    /* Suricata reads this as `endswith`, which differs for a negated content. */
    unsigned count = p->draft.step_count;
    if (fixed && step.negated && step.at.value == 1 && !p->draft.snort3 && count &&
        p->step_groups[count - 1] == group && p->steps[count - 1].kind == STEP_CONTENT) {
        p->steps[count - 1].content.endswith = true;
        return true;
    }
    return draft_add_step(p, group, &step);
}

/* bsize measures the current buffer, dsize the payload and urilen the URI. */
bool parse_length(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = {.kind = STEP_LENGTH};
    if (!parse_range(p, span_cut(&value, ','), -1, &step.length))
        return false;
    bool raw = variant == LENGTH_URILEN && span_is(value, "raw");
    step.relative = variant == LENGTH_BSIZE && span_is(value, "relative");
    if (value.len && !raw && !step.relative &&
        !(variant == LENGTH_URILEN && span_is(value, "norm")))
        return parser_expected(p, variant == LENGTH_URILEN ? "raw or norm" : "';'", value);
    int group;
    if (variant == LENGTH_BSIZE)
        return draft_current_group(p, false, &group) && draft_add_step(p, group, &step);

    /* These have a group to themselves, which later relative options must not follow. */
    p->draft.per_packet |= variant == LENGTH_DSIZE;
    p->draft.has_dsize |= variant == LENGTH_DSIZE;
    const char *buffer = variant == LENGTH_DSIZE ? "payload" : raw ? "http.uri.raw" : "http.uri";
    if (!draft_group(p, (uint32_t)ids_buffer_find(span_of(buffer)), true, &group))
        return false;
    p->closed[group] = true;
    return draft_add_step(p, group, &step);
}

/* Reads a number such as 7.5, whatever the locale. */
static bool read_decimal(struct span text, double *out)
{
    struct span whole = span_cut(&text, '.');
    uint64_t units, fraction = 0;
    text = span_head(text, 15);
    if (!span_number(whole, &units) || (text.len && !span_number(text, &fraction)))
        return false;
    *out = (double)units + (double)fraction / pow(10, (double)text.len);
    return true;
}

static bool read_entropy_range(struct span text, struct ids_step *step)
{
    struct ids_entropy *entropy = &step->entropy;
    step->negated = span_eat(&text, "!");
    bool below = span_eat(&text, "<"), above = !below && span_eat(&text, ">");
    bool equal = span_eat(&text, "=");
    entropy->low = -INFINITY;
    entropy->high = INFINITY;
    if (below || above) {
        entropy->low_open = entropy->high_open = !equal;
        return read_decimal(text, below ? &entropy->high : &entropy->low);
    }
    size_t middle = MIN(span_find(text, '<'), span_find(text, '-'));
    struct span high = span_from(text, middle);
    entropy->low_open = entropy->high_open = span_eat(&high, "<>") || span_eat(&high, "-");
    return read_decimal(span_head(text, middle), &entropy->low) &&
           read_decimal(entropy->low_open ? high : text, &entropy->high);
}

bool parse_entropy(struct ids_parser *p, struct span value, int variant)
{
    struct ids_step step = {.kind = STEP_ENTROPY};
    struct span range = span_from(value, value.len);
    while (value.len) {
        struct span argument = span_cut(&value, ',');
        if (span_eat(&argument, "value")) {
            range = argument;
            continue;
        }
        struct span word = span_word(&argument);
        if (!parse_slice_field(p, word, argument, &step.entropy.slice))
            return false;
    }
    if (!read_entropy_range(range, &step))
        return parser_expected(p, "'value' and a comparison such as >= 7.5", range);
    int group;
    return draft_current_group(p, false, &group) && draft_add_step(p, group, &step);
}
