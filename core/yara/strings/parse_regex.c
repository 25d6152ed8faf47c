/* YARA's dialect of regular expressions. It differs from PCRE in ways that real rules rely on: `$`
 * holds only at the very end, {,n} is a quantifier, an unknown escape is the character itself, and
 * [\w-z] is the range from w to z. There are no flags in groups, lookaround or backreferences. */
#include "core/yara/strings/tree.h"

enum {
    MAX_REPEAT = 32767 /* The greatest count that YARA accepts in braces. */
};

static struct yara_node *parse_choice(struct yara_tree_builder *in, unsigned depth);

static bool next_is(const struct yara_tree_builder *in, uint8_t c)
{
    return in->at < in->end && *in->at == c;
}

static bool eat(struct yara_tree_builder *in, uint8_t c)
{
    bool found = next_is(in, c);
    in->at += found;
    return found;
}

/* Adds the class of \w, \s, \d or their opposites. Returns false for any other letter. */
static bool add_shorthand(struct byteset *set, uint8_t letter)
{
    uint8_t kind = ascii_lower(letter);
    if (kind != 'w' && kind != 's' && kind != 'd')
        return false;
    for (unsigned c = 0; c < 256; c++) {
        bool member = kind == 'w'   ? ascii_is_word((uint8_t)c)
                      : kind == 's' ? span_is_space((uint8_t)c)
                                    : ascii_is_digit((uint8_t)c);
        if (member == (kind == letter))
            byteset_add(set, (uint8_t)c);
    }
    return true;
}

/* Reads one character, which may be escaped. */
static bool read_character(struct yara_tree_builder *in, uint8_t *out)
{
    static const char letters[] = "ntrfa", meanings[] = "\n\t\r\f\a";
    const uint8_t *at = in->at;
    size_t left = (size_t)(in->end - at);
    if (*at != '\\') {
        *out = *in->at++;
    } else if (left < 2) {
        return yara_tree_fail(in, "expected a character after the backslash");
    } else if (at[1] != 'x') {
        const char *known = memchr(letters, at[1], sizeof letters - 1);
        *out = known ? (uint8_t)meanings[known - letters] : at[1];
        in->at += 2;
    } else if (left < 4 || ascii_hex_value(at[2]) < 0 || ascii_hex_value(at[3]) < 0) {
        return yara_tree_fail(in, "expected two hex digits after \\x");
    } else {
        *out = (uint8_t)(ascii_hex_value(at[2]) * 16 + ascii_hex_value(at[3]));
        in->at += 4;
    }
    return true;
}

static bool read_class_item(struct yara_tree_builder *in, struct byteset *set)
{
    const uint8_t *item = in->at;
    uint8_t low = 0, high = 0;
    if (!read_character(in, &low))
        return false;
    if (next_is(in, '-') && in->end - in->at >= 2 && in->at[1] != ']') {
        in->at++;
        if (!read_character(in, &high))
            return false;
        if (high < low) {
            in->at = item;
            return yara_tree_fail(in, "the range of characters ends before it starts");
        }
        byteset_add_range(set, low, high);
    } else if (*item != '\\' && (low < ' ' || low > '~')) {
        in->at = item;
        return yara_tree_fail(in,
                              "expected printable ASCII in a class; write other bytes as \\xHH");
    } else if (*item != '\\' || !add_shorthand(set, item[1])) {
        byteset_add(set, low);
    }
    return true;
}

static struct yara_node *add_class(struct yara_tree_builder *in, const struct byteset *set)
{
    return yara_tree_add(in, (struct yara_node){.kind = YARA_NODE_BYTE,
                                                .class = yara_class_of_set(in->classes, set)});
}

static struct yara_node *parse_class(struct yara_tree_builder *in)
{
    const uint8_t *open = in->at++;
    struct byteset set = {0};
    bool negated = eat(in, '^');
    if (eat(in, ']'))
        byteset_add(&set, ']');
    while (!eat(in, ']')) {
        if (in->at == in->end) {
            in->at = open;
            return yara_tree_fail(in, "this [ has no closing ]");
        }
        if (!read_class_item(in, &set))
            return NULL;
    }
    for (unsigned c = 'a'; in->nocase && c <= 'z'; c++)
        if (byteset_has(&set, (uint8_t)c) || byteset_has(&set, (uint8_t)(c ^ 0x20)))
            byteset_union(&set, &in->classes->items[in->classes->either_case[c - 'a']].set);
    if (negated)
        byteset_invert(&set);
    return add_class(in, &set);
}

/* Reads digits into a number that stops growing past MAX_REPEAT. Returns whether there was one. */
static bool read_count(const uint8_t **at, const uint8_t *end, uint32_t *count)
{
    const uint8_t *first = *at;
    for (*count = 0; *at < end && ascii_is_digit(**at); ++*at)
        *count = MIN(*count * 10 + (uint32_t)(**at - '0'), (uint32_t)MAX_REPEAT + 1);
    return *at > first;
}

/* Returns where the quantifier at the current place ends, or NULL if there is none. Braces that
 * hold anything but {n}, {n,}, {,m} or {n,m} are plain characters. */
static const uint8_t *peek_quantifier(const struct yara_tree_builder *in, struct yara_lengths *out)
{
    if (next_is(in, '*') || next_is(in, '+') || next_is(in, '?')) {
        *out = (struct yara_lengths){*in->at == '+', *in->at == '?' ? 1 : YARA_UNBOUNDED};
        return in->at + 1;
    }
    if (!next_is(in, '{'))
        return NULL;
    const uint8_t *at = in->at + 1;
    bool has_min = read_count(&at, in->end, &out->min);
    out->max = out->min;
    if (has_min && at < in->end && *at == '}')
        return at + 1;
    while (at < in->end && *at == ' ')
        at++;
    if (at == in->end || *at++ != ',')
        return NULL;
    while (at < in->end && *at == ' ')
        at++;
    if (!read_count(&at, in->end, &out->max))
        out->max = YARA_UNBOUNDED;
    return at < in->end && *at == '}' ? at + 1 : NULL;
}

static struct yara_node *parse_group(struct yara_tree_builder *in, unsigned depth)
{
    const uint8_t *open = in->at++;
    if (depth == YARA_MAX_GROUP_DEPTH)
        return yara_tree_fail(in, "groups are nested too deeply");
    if (next_is(in, '?'))
        return yara_tree_fail(in, "YARA's regexes have no (?...) groups; use plain parentheses");
    struct yara_node *inner = parse_choice(in, depth + 1);
    if (!inner || eat(in, ')'))
        return inner;
    in->at = open;
    return yara_tree_fail(in, "this ( has no closing )");
}

/* Parses what a quantifier may follow. */
static struct yara_node *parse_single(struct yara_tree_builder *in, unsigned depth)
{
    struct yara_lengths unused;
    struct byteset set = {0};
    uint8_t c = 0;
    if (peek_quantifier(in, &unused))
        return yara_tree_fail(in, "the quantifier has nothing to repeat");
    if (next_is(in, '('))
        return parse_group(in, depth);
    if (next_is(in, '['))
        return parse_class(in);
    if (eat(in, '.')) {
        if (!in->dotall)
            byteset_add(&set, '\n');
        byteset_invert(&set);
        return add_class(in, &set);
    }
    if (next_is(in, '\\') && in->end - in->at >= 2) {
        if (ascii_is_digit(in->at[1]))
            return yara_tree_fail(in, "YARA's regexes have no backreferences");
        if (add_shorthand(&set, in->at[1])) {
            in->at += 2;
            return add_class(in, &set);
        }
    }
    if (!read_character(in, &c))
        return NULL;
    return yara_tree_add(
        in, (struct yara_node){.kind = YARA_NODE_BYTE,
                               .class = yara_class_of_byte(in->classes, c, in->nocase)});
}

static bool eat_assertion(struct yara_tree_builder *in, enum yara_assertion *out)
{
    if (next_is(in, '^') || next_is(in, '$')) {
        *out = *in->at++ == '^' ? YARA_AT_START : YARA_AT_END;
        return true;
    }
    if (!next_is(in, '\\') || in->end - in->at < 2 || ascii_lower(in->at[1]) != 'b')
        return false;
    *out = in->at[1] == 'b' ? YARA_AT_BOUNDARY : YARA_AT_NO_BOUNDARY;
    in->at += 2;
    return true;
}

static struct yara_node *parse_repeat(struct yara_tree_builder *in, unsigned depth)
{
    enum yara_assertion assertion;
    if (eat_assertion(in, &assertion))
        return yara_tree_add(in, (struct yara_node){YARA_NODE_ASSERT, .assertion = assertion});
    struct yara_lengths times;
    bool is_dot = next_is(in, '.');
    struct yara_node *single = parse_single(in, depth);
    const uint8_t *after = single ? peek_quantifier(in, &times) : NULL;
    if (!after)
        return single;
    if (times.min > MAX_REPEAT || times.max == MAX_REPEAT + 1)
        return yara_tree_fail(in, "a repeat count may be at most 32767");
    if (times.max < times.min)
        return yara_tree_fail(in, "the repeat's least count is above its greatest");
    bool is_long_gap = is_dot && *in->at == '{' && times.max > YARA_MAX_SHORT_JUMP;
    in->at = after;
    bool lazy = eat(in, '?');
    *(lazy ? &in->has_lazy : &in->has_greedy) = true;
    return yara_tree_add(
        in, (struct yara_node){YARA_NODE_REPEAT, .min = times.min, .max = times.max, .lazy = lazy,
                               .is_long_gap = is_long_gap && lazy, .child = single});
}

static struct yara_node *parse_sequence(struct yara_tree_builder *in, unsigned depth)
{
    struct yara_node sequence = {.kind = YARA_NODE_SEQUENCE}, **link = &sequence.child;
    for (; in->at < in->end && *in->at != '|' && *in->at != ')'; link = &(*link)->next)
        if (!(*link = parse_repeat(in, depth)))
            return NULL;
    return sequence.child && !sequence.child->next ? sequence.child : yara_tree_add(in, sequence);
}

static struct yara_node *parse_choice(struct yara_tree_builder *in, unsigned depth)
{
    if (in->at == in->end || *in->at == '|' || *in->at == ')')
        return yara_tree_fail(in, "expected something to match");
    struct yara_node *first = parse_sequence(in, depth);
    if (!first || !next_is(in, '|'))
        return first;
    for (struct yara_node *last = first; eat(in, '|'); last = last->next)
        if (!(last->next = parse_sequence(in, depth)))
            return NULL;
    return yara_tree_add(in, (struct yara_node){YARA_NODE_CHOICE, .child = first});
}

struct yara_node *yara_parse_regex(struct yara_tree_builder *builder)
{
    struct yara_node *tree = parse_choice(builder, 0);
    if (tree && builder->at < builder->end)
        return yara_tree_fail(builder, "this ) has no opening (");
    return tree;
}

void yara_regex_gaps_to_jumps(const struct yara_tree_builder *builder, struct yara_node *tree)
{
    if (tree->kind != YARA_NODE_SEQUENCE || !tree->child)
        return;
    for (struct yara_node *node = tree->child->next; node && node->next; node = node->next)
        if (node->is_long_gap)
            node->child->class = builder->classes->any;
}
