/* One walk writes both the pattern and a sample. Choices about the pattern come from the spec's
 * seed and choices about the sample from another generator, so a regex has any number of samples.
 */
#include "tests/regex/random_regex.h"

#include <stdio.h>

#include "core/base/util.h"

struct regex_generator {
    struct random_regex spec;
    struct random shape, *sampling;
    struct random_text *pattern, *sample;
    unsigned captures;
    size_t captured_from, captured_to; /* The last capture's part of the sample. */
};

/* The text of an atom, and two characters that it takes. */
struct char_choice {
    const char *text, *samples[2];
};

static const struct char_choice characters[] = {
    {"a", {"a", "a"}},
    {"a", {"a", "A"}},
    {"b", {"b", "b"}},
    {"b", {"b", "b"}},
    {"c", {"c", "c"}},
    {"K", {"K", "k"}},
    {"1", {"1", "1"}},
    {"\\ ", {" ", " "}},
    {"-", {"-", "-"}},
    {"\\n", {"\n", "\n"}},
    {"\\r", {"\r", "\r"}},
    {"\\x61", {"a", "a"}},
    {".", {"a", "-"}},
    {".", {"b", "\n"}},
    {"\\N", {"c", " "}},
    {"[ab]", {"a", "b"}},
    {"[^a]", {"b", "\n"}},
    {"[a-c1]", {"c", "1"}},
    {"[^\\n-]", {"a", " "}},
    {"\\w", {"a", "_"}},
    {"\\W", {"-", "\n"}},
    {"\\d", {"1", "2"}},
    {"\\s", {" ", "\n"}},
    {"\\S", {"b", "-"}},
    {"\\h", {" ", "\t"}},
    {"\\V", {"a", " "}},
    {"[[:upper:]]", {"A", "K"}},
    {"\\Q-\\E", {"-", "-"}},
    {"[[:^alpha:]]", {"1", "-"}},
    {"[\\s\\S]", {"a", "\n"}},
};
static const struct char_choice wide_characters[] = {
    {"é", {"é", "É"}},          {"\\x{20ac}", {"€", "€"}}, {"[é-ÿ]", {"é", "ÿ"}},
    {"[^é]", {"€", "😀"}},       {"\\pL", {"é", "ж"}},      {"\\P{Ll}", {"É", "€"}},
    {"\\p{Greek}", {"σ", "Σ"}}, {"σ", {"σ", "ς"}},         {".", {"😀", "é"}},
    {"k", {"k", "\u212a"}},     {"\\w", {"ж", "a"}},       {"[a😀€]", {"😀", "€"}},
};
static const char *const assertions[] = {"^",   "$",   "\\b", "\\b",    "\\B",
                                         "\\A", "\\z", "\\Z", "(?m:^)", "(?m:$)"};
static const char *const settings[] = {"(?i)", "(?-i)", "(?s)", "(?m)", "(?U)", "(?#c)", "(?x) "};
static const char *const words[] = {"alpha",    "bravo-1", "cab",  "abacab",
                                    "Kilo bar", "1212",    "aaaaa"};

#define PICK(random, array) (array)[random_below(random, ARRAY_LEN(array))]

static void put_bytes(struct random_text *buffer, const void *bytes, size_t len)
{
    if (len > sizeof buffer->bytes - buffer->len)
        return;
    memmove(buffer->bytes + buffer->len, bytes, len);
    buffer->len += len;
}

static void put(struct random_text *buffer, const char *text)
{
    put_bytes(buffer, text, strlen(text));
}

static bool one_in(struct regex_generator *in, size_t n)
{
    return random_below(&in->shape, n) == 0;
}

static void generate_branches(struct regex_generator *in, unsigned depth);
static void generate_sequence(struct regex_generator *in, unsigned depth);

static void generate_character(struct regex_generator *in)
{
    struct char_choice choice = in->spec.utf && one_in(in, 2) ? PICK(&in->shape, wide_characters)
                                                              : PICK(&in->shape, characters);
    put(in->pattern, choice.text);
    put(in->sample, PICK(in->sampling, choice.samples));
}

static void generate_group(struct regex_generator *in, const char *opening, unsigned depth)
{
    put(in->pattern, opening);
    generate_branches(in, depth - 1);
    put(in->pattern, ")");
}

static void generate_lookaround(struct regex_generator *in, unsigned depth)
{
    size_t sample_len = in->sample->len;
    bool negative = one_in(in, 2);
    if (one_in(in, 2)) {
        put(in->pattern, negative ? "(?<!" : "(?<=");
        for (size_t i = random_between(&in->shape, 1, 3); i > 0; i--) {
            generate_character(in);
            if (one_in(in, 4))
                put(in->pattern, one_in(in, 2) ? "|" : PICK(&in->shape, assertions));
        }
        put(in->pattern, ")");
    } else if (depth == 0 || one_in(in, 2)) {
        put(in->pattern, negative ? "(?!" : "(?=");
        generate_character(in);
        put(in->pattern, one_in(in, 4) ? "|$)" : ")");
    } else {
        generate_group(in, negative ? "(?!" : "(?=", depth);
    }
    if (random_below(in->sampling, 2))
        in->sample->len = sample_len;
}

static void generate_reference(struct regex_generator *in, const char *before, const char *after)
{
    char text[32];
    snprintf(text, sizeof text, "%s%zu%s", before, 1 + random_below(&in->shape, in->captures),
             after);
    put(in->pattern, text);
    if (in->captured_to <= in->sample->len)
        put_bytes(in->sample, in->sample->bytes + in->captured_from,
                  in->captured_to - in->captured_from);
}

static void generate_conditional(struct regex_generator *in, unsigned depth)
{
    put(in->pattern, "(?");
    if (in->captures && one_in(in, 2))
        generate_reference(in, "(", ")");
    else
        generate_lookaround(in, depth - 1);
    generate_sequence(in, depth - 1);
    if (one_in(in, 2)) {
        put(in->pattern, "|");
        generate_sequence(in, depth - 1);
    }
    put(in->pattern, ")");
}

/* These two return whether a quantifier may follow. */
static bool generate_irregular(struct regex_generator *in, unsigned depth)
{
    static const char *const oddities[] = {"\\K",       "(*PRUNE)", "(*COMMIT)", "(*THEN)",
                                           "(*ACCEPT)", "(*F)",     "(?C1)",     "[[:<:]]"};
    size_t kind = random_below(&in->shape, 24);
    if (kind < 6 && in->captures) {
        generate_reference(in, kind ? "\\g{" : "(?", kind ? "}" : ")");
    } else if (kind >= 6 && kind < 9 && depth) {
        generate_group(in, "(?>", depth);
    } else if (kind == 9 && depth) {
        generate_conditional(in, depth);
    } else if (kind == 10) {
        put(in->pattern, "\\X");
        put(in->sample, in->spec.utf ? "e\u0301" : "a");
    } else if (kind == 11) {
        put(in->pattern, PICK(&in->shape, oddities));
        return false;
    } else {
        generate_lookaround(in, depth);
        return one_in(in, 8);
    }
    return true;
}

static bool generate_atom(struct regex_generator *in, unsigned depth)
{
    size_t kind = random_below(&in->shape, 40), from = in->sample->len;
    if (kind < 8 && in->spec.beyond)
        return generate_irregular(in, depth);
    if (kind >= 8 && kind < 12) {
        put(in->pattern, kind == 8 ? PICK(&in->shape, settings) : PICK(&in->shape, assertions));
        return false;
    }
    if (kind >= 12 && kind < 16 && depth) {
        in->captures++;
        generate_group(in, "(", depth);
        in->captured_from = from;
        in->captured_to = in->sample->len;
    } else if (kind >= 16 && kind < 19 && depth) {
        generate_group(in, one_in(in, 4) ? "(?i:" : "(?:", depth);
    } else if (kind == 19 && one_in(in, 2)) {
        put(in->pattern, "\\R");
        put(in->sample, random_below(in->sampling, 2) ? "\r\n" : "\n");
    } else if (kind >= 20 && kind < 30 && in->spec.words) {
        const char *word = PICK(&in->shape, words);
        put(in->pattern, word);
        put(in->sample, word);
        return false;
    } else {
        generate_character(in);
    }
    return true;
}

static void generate_repeat(struct regex_generator *in, size_t from, bool simple)
{
    size_t most = simple && one_in(in, 4) ? (in->spec.words ? 80 : 12) : 3;
    size_t kind = random_below(&in->shape, 7), min = random_below(&in->shape, most);
    size_t max = min + random_below(&in->shape, most);
    char text[32] = {"?*+"[MIN(kind, 2)]};
    if (kind < 4) {
        min = kind >= 2;
        max = kind ? min + most : 1;
    } else if (kind == 4) {
        snprintf(text, sizeof text, "{%zu,}", min);
    } else {
        max = kind == 5 ? min : max;
        snprintf(text, sizeof text, "{%zu,%zu}", min, max);
    }
    put(in->pattern, text);
    if (one_in(in, 4))
        put(in->pattern, in->spec.beyond && one_in(in, 2) ? "+" : "?");

    size_t len = in->sample->len - from, rounds = random_between(in->sampling, min, max);
    if (random_below(in->sampling, 4) == 0)
        rounds = max + random_below(in->sampling, 2);
    in->sample->len = rounds ? in->sample->len : from;
    for (; rounds > 1; rounds--)
        put_bytes(in->sample, in->sample->bytes + from, len);
}

static void generate_sequence(struct regex_generator *in, unsigned depth)
{
    for (size_t i = one_in(in, 20) ? 0 : random_between(&in->shape, 1, 2 + depth); i > 0; i--) {
        size_t from = in->sample->len;
        if (generate_atom(in, depth) && one_in(in, 3))
            generate_repeat(in, from, in->pattern->bytes[in->pattern->len - 1] != ')');
    }
}

static void generate_branches(struct regex_generator *in, unsigned depth)
{
    size_t count = one_in(in, 3) ? random_between(&in->shape, 2, 3) : 1;
    size_t taken = random_below(in->sampling, count);
    for (size_t i = 0; i < count; i++) {
        size_t sample_len = in->sample->len;
        put(in->pattern, i ? "|" : "");
        generate_sequence(in, depth);
        if (i != taken) {
            in->sample->len = sample_len;
            in->captured_to = in->captured_to > sample_len ? SIZE_MAX : in->captured_to;
        }
    }
}

static unsigned generate(struct random_regex spec, struct random *sampling,
                         struct random_text *pattern, struct random_text *sample)
{
    static const char *const newlines[] = {"(*CR)", "(*CRLF)", "(*ANY)", "(*ANYCRLF)"};
    struct regex_generator in = {.spec = spec,
                                 .shape = {spec.seed},
                                 .sampling = sampling,
                                 .pattern = pattern,
                                 .sample = sample};
    pattern->len = sample->len = 0;
    if (spec.beyond && one_in(&in, 40))
        put(pattern, PICK(&in.shape, newlines));
    generate_branches(&in, (unsigned)random_between(&in.shape, 1, 3));
    unsigned flags = RIFFLE_ALLOW_EMPTY | (spec.utf ? RIFFLE_UTF8 : 0);
    flags |= one_in(&in, 4) ? RIFFLE_CASELESS : 0;
    flags |= one_in(&in, 3) ? RIFFLE_DOTALL : 0;
    flags |= one_in(&in, 4) ? RIFFLE_MULTILINE : 0;
    return flags | (one_in(&in, spec.utf ? 4 : 30) ? RIFFLE_UCP : 0);
}

struct riffle_rule random_regex_rule(struct random_regex spec, struct random_text *pattern)
{
    struct random_text sample;
    unsigned flags = generate(spec, &(struct random){0}, pattern, &sample);
    return (struct riffle_rule){.pattern = pattern->bytes, .length = pattern->len, .flags = flags};
}

void random_regex_sample(struct random_regex spec, struct random *random,
                         struct random_text *sample)
{
    struct random_text pattern;
    generate(spec, random, &pattern, sample);
}

void random_regex_noise(bool utf, struct random *random, struct random_text *noise)
{
    static const char *const high_bytes[] = {"\x85", "\xa0", "\xe9", "\xc9", "\xff"};
    noise->len = 0;
    for (size_t i = random_below(random, 5); i > 0; i--) {
        struct char_choice choice = utf && random_below(random, 3) == 0
                                        ? PICK(random, wide_characters)
                                        : PICK(random, characters);
        bool high = !utf && random_below(random, 20) == 0;
        put(noise, high ? PICK(random, high_bytes) : PICK(random, choice.samples));
    }
}
