/* Makes the patterns that a string stands for under its modifiers. */
#include "core/yara/strings/pattern.h"

enum {
    MAX_TEXT_PATTERNS = 12, /* ascii and wide, base64 and base64wide, at three alignments. */
    MAX_XOR_ATOM = 16,      /* There is one for each key, so they are kept short. */
};

struct maker {
    struct yara_tree_builder *builder;
    struct arena *keep;
    unsigned flags;
    struct yara_string *string;
};

static bool reserve_patterns(struct maker *maker, size_t count)
{
    *maker->string = (struct yara_string){
        .patterns = arena_alloc(maker->keep, count * sizeof(struct yara_pattern)),
        .greedy = maker->builder->has_greedy,
    };
    return maker->string->patterns;
}

static bool add_pattern(struct maker *maker, const struct yara_node *tree, bool wide)
{
    struct yara_pattern *pattern = &maker->string->patterns[maker->string->pattern_count++];
    *pattern = (struct yara_pattern){.wide = wide, .fullword = maker->flags & YARA_FULLWORD};
    return tree && yara_compile_steps(maker->builder, maker->keep, tree, pattern) &&
           yara_choose_anchors(maker->builder, maker->keep, tree, pattern);
}

static bool wants_ascii(unsigned flags)
{
    return flags & YARA_ASCII || !(flags & YARA_WIDE);
}

static bool add_widths(struct maker *maker, const struct yara_node *tree)
{
    return (!wants_ascii(maker->flags) || add_pattern(maker, tree, false)) &&
           (!(maker->flags & YARA_WIDE) || add_pattern(maker, tree, true));
}

bool yara_string_of_tree(struct yara_tree_builder *builder, struct arena *keep,
                         const struct yara_node *tree, unsigned flags, struct yara_string *out)
{
    struct maker maker = {builder, keep, flags, out};
    size_t widths = (size_t)wants_ascii(flags) + !!(flags & YARA_WIDE), alternatives = 0;
    if (tree->kind != YARA_NODE_CHOICE || !(flags & YARA_FULLWORD))
        return reserve_patterns(&maker, widths) && add_widths(&maker, tree);
    /* YARA tries each alternative on its own, so /cmd|cmdlet/ fullword is found in "cmdlet". */
    for (const struct yara_node *child = tree->child; child; child = child->next)
        alternatives++;
    bool ok = reserve_patterns(&maker, widths * alternatives);
    for (const struct yara_node *child = tree->child; ok && child; child = child->next)
        ok = add_widths(&maker, child);
    return ok;
}

/* Changes a pattern of plain text into one for that text under each key. */
static bool apply_keys(struct maker *maker, const struct yara_modifiers *modifiers,
                       struct yara_pattern *pattern)
{
    assert(pattern->steps[1].op == YARA_STEP_MATCH && pattern->anchor_count == 1);
    struct yara_step steps[] = {pattern->steps[0], pattern->steps[1]};
    steps[0].op = YARA_STEP_XOR;
    pattern->steps = arena_copy(maker->keep, steps, sizeof steps);
    pattern->first = YARA_NONE;
    pattern->least_key = modifiers->least_key;
    pattern->greatest_key = modifiers->greatest_key;

    struct yara_anchor *anchor = pattern->anchors;
    if (anchor->literal_len > MAX_XOR_ATOM) {
        uint32_t dropped = (anchor->literal_len - MAX_XOR_ATOM) / 2U;
        anchor->literal += dropped;
        anchor->lead.max = anchor->lead.min += dropped;
        anchor->literal_len = MAX_XOR_ATOM;
    }
    /* With so many keys, one byte of the literal tells nothing. */
    anchor->literal_bits -= (float)(modifiers->greatest_key - modifiers->least_key) / 32;
    anchor->width = (uint8_t)MIN(steps[0].min - anchor->lead.min, (uint32_t)MAX_XOR_ATOM);
    assert(anchor->width >= MAX(anchor->literal_len, 1));
    anchor->test_count = 0;
    anchor->bits = (float)(4 * MIN(anchor->width - 1, 2));
    return pattern->steps;
}

/* The characters that encode the text when `shift` bytes come before it in its first group of
 * three. Those that also depend on its neighbours are left out. */
static struct span encode_base64(struct arena *arena, struct span text, size_t shift,
                                 const uint8_t *alphabet)
{
    size_t first = (8 * shift + 5) / 6, past = 8 * (shift + text.len) / 6, len = 0;
    uint8_t *out = arena_alloc(arena, past);
    for (size_t i = first; out && i < past; i++) {
        size_t bit = 6 * i - 8 * shift, byte = bit / 8;
        unsigned pair = text.data[byte] * 256U + (byte + 1 < text.len ? text.data[byte + 1] : 0);
        out[len++] = alphabet[pair >> (10 - bit % 8) & 63];
    }
    return (struct span){out, len};
}

static bool add_base64(struct maker *maker, struct span text, const uint8_t *alphabet)
{
    for (size_t shift = 0; shift < 3; shift++) {
        struct span encoded = encode_base64(maker->builder->arena, text, shift, alphabet);
        if (!encoded.data)
            return false;
        if (!encoded.len)
            continue;
        const struct yara_node *tree = yara_tree_of_text(maker->builder, encoded);
        if ((maker->flags & YARA_BASE64 && !add_pattern(maker, tree, false)) ||
            (maker->flags & YARA_BASE64_WIDE && !add_pattern(maker, tree, true)))
            return false;
    }
    return true;
}

/* With base64, `ascii` and `wide` say what was encoded, and not how the result is stored. */
static bool make_base64(struct maker *maker, struct span text, const uint8_t *alphabet)
{
    uint8_t *wide = arena_alloc(maker->builder->arena, 2 * text.len);
    if (!wide || !reserve_patterns(maker, MAX_TEXT_PATTERNS))
        return false;
    for (size_t i = 0; i < 2 * text.len; i++)
        wide[i] = i % 2 ? 0 : text.data[i / 2];
    return (!wants_ascii(maker->flags) || add_base64(maker, text, alphabet)) &&
           (!(maker->flags & YARA_WIDE) ||
            add_base64(maker, (struct span){wide, 2 * text.len}, alphabet));
}

bool yara_string_of_text(struct yara_tree_builder *builder, struct arena *keep, struct span text,
                         const struct yara_modifiers *modifiers, struct yara_string *out)
{
    assert(text.len > 0);
    struct maker maker = {builder, keep, modifiers->flags, out};
    if (maker.flags & (YARA_BASE64 | YARA_BASE64_WIDE))
        return make_base64(&maker, text, modifiers->alphabet);
    const struct yara_node *tree = yara_tree_of_text(builder, text);
    bool ok = tree && yara_string_of_tree(builder, keep, tree, maker.flags, out);
    for (uint32_t i = 0; ok && maker.flags & YARA_XOR && i < out->pattern_count; i++)
        ok = apply_keys(&maker, modifiers, &out->patterns[i]);
    return ok;
}
