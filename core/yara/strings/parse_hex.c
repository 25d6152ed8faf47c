/* Hex strings, such as { 4D 5A ?0 ~00 [2-8] ( 01 | 02 03 ) }. A jump is a lazy repeat. */
#include "core/yara/strings/tree.h"

static struct yara_node *parse_sequence(struct yara_tree_builder *in, unsigned depth);

/* The next character that is no blank or comment, or 0 at the end. */
static uint8_t peek(struct yara_tree_builder *in)
{
    return yara_skip_blanks(&in->at, in->end) && in->at < in->end ? *in->at : 0;
}

static bool eat(struct yara_tree_builder *in, uint8_t c)
{
    bool found = peek(in) == c;
    in->at += found;
    return found;
}

static struct yara_node *parse_byte(struct yara_tree_builder *in)
{
    const uint8_t *first = in->at;
    bool negated = eat(in, '~');
    unsigned value = 0, mask = 0;
    for (int i = 0; i < 2; i++, in->at++) {
        uint8_t c = in->at < in->end ? *in->at : 0;
        if (c != '?' && ascii_hex_value(c) < 0)
            return yara_tree_fail(in, i || negated ? "expected a hex digit or ?; a byte has two"
                                                   : "expected a byte, a jump, ( or the closing }");
        value = value << 4 | (c == '?' ? 0 : (unsigned)ascii_hex_value(c));
        mask = mask << 4 | (c == '?' ? 0 : 0xf);
    }
    if (negated && !mask) {
        in->at = first;
        return yara_tree_fail(in, "~?? matches no byte");
    }
    uint32_t class = mask ? value : in->classes->any;
    if (negated || (mask && mask != 0xff)) {
        struct byteset set = {0};
        for (unsigned c = 0; c < 256; c++)
            if (((c & mask) == value) != negated)
                byteset_add(&set, (uint8_t)c);
        class = yara_class_of_set(in->classes, &set);
    }
    return yara_tree_add(in, (struct yara_node){.kind = YARA_NODE_BYTE, .class = class});
}

/* Leaves *out alone if no number follows. */
static bool read_number(struct yara_tree_builder *in, uint32_t *out)
{
    if (!ascii_is_digit(peek(in)))
        return false;
    for (*out = 0; in->at < in->end && ascii_is_digit(*in->at); in->at++)
        *out = yara_length_cap((uint64_t)*out * 10 + (uint64_t)(*in->at - '0'));
    return true;
}

static struct yara_node *parse_jump(struct yara_tree_builder *in, unsigned depth)
{
    const uint8_t *open = in->at++;
    struct yara_node jump = {YARA_NODE_REPEAT, .max = YARA_UNBOUNDED, .lazy = true};
    bool has_min = read_number(in, &jump.min), is_range = eat(in, '-');
    if (!is_range)
        jump.max = jump.min;
    else if (has_min)
        read_number(in, &jump.max);
    if ((!has_min && !is_range) || !eat(in, ']'))
        return yara_tree_fail(in, "expected a jump such as [4], [2-8], [2-] or [-]");
    const char *problem = !is_range && !jump.min ? "a jump must be at least one byte long"
                          : jump.min > INT32_MAX ? "the jump is too long"
                          : jump.min > jump.max  ? "the jump's least length is above its greatest"
                          : depth && jump.max > YARA_MAX_SHORT_JUMP
                              ? "a jump within ( ) may be at most 200 bytes long"
                              : NULL;
    if (problem) {
        in->at = open;
        return yara_tree_fail(in, problem);
    }
    jump.child =
        yara_tree_add(in, (struct yara_node){.kind = YARA_NODE_BYTE, .class = in->classes->any});
    return jump.child ? yara_tree_add(in, jump) : NULL;
}

static struct yara_node *parse_choice(struct yara_tree_builder *in, unsigned depth)
{
    if (depth == YARA_MAX_GROUP_DEPTH)
        return yara_tree_fail(in, "groups are nested too deeply");
    struct yara_node choice = {.kind = YARA_NODE_CHOICE}, **link = &choice.child;
    in->at++;
    do {
        if (!(*link = parse_sequence(in, depth + 1)))
            return NULL;
        link = &(*link)->next;
    } while (eat(in, '|'));
    return eat(in, ')') ? yara_tree_add(in, choice) : yara_tree_fail(in, "expected | or )");
}

static struct yara_node *parse_sequence(struct yara_tree_builder *in, unsigned depth)
{
    struct yara_node sequence = {.kind = YARA_NODE_SEQUENCE}, **link = &sequence.child;
    const uint8_t *last_jump = NULL; /* Set while the latest item is a jump. */
    for (uint8_t c; (c = peek(in)) != '}' && c != '|' && c != ')'; link = &(*link)->next) {
        last_jump = c == '[' ? in->at : NULL;
        if (last_jump && !sequence.child)
            return yara_tree_fail(in, "a jump needs a byte before it");
        *link = c == '['   ? parse_jump(in, depth)
                : c == '(' ? parse_choice(in, depth)
                           : parse_byte(in);
        if (!*link)
            return NULL;
    }
    if (last_jump) {
        in->at = last_jump;
        return yara_tree_fail(in, "a jump needs a byte after it");
    }
    return sequence.child ? yara_tree_add(in, sequence) : yara_tree_fail(in, "expected a byte");
}

struct yara_node *yara_parse_hex(struct yara_tree_builder *builder)
{
    struct yara_node *tree = parse_sequence(builder, 0);
    if (tree && !eat(builder, '}'))
        return yara_tree_fail(builder, "expected the closing }; alternatives need ( and )");
    return tree;
}
