#include "tests/engines/hybrid/generate.h"

#include "core/base/util.h"

#define PICK(random, array) ((array)[random_below(random, ARRAY_LEN(array))])

static const char *const atoms[] = {
    "a",
    "b",
    "x",
    "\\n",
    " ",
    "ab",
    "qzj",
    "QZ",
    "jukebox",
    "(?i:zqx)",
    "[ab]",
    "[^a]",
    "[^\\n]",
    "[0-9]",
    "\\w",
    "\\W",
    "(?s:.)",
    "\\s",
    "[A-Z]",
    "[A-Z]{5}",
    "[qzj]",
    "[^\\w\\n]",
    "\\xfe\\xff",
    "[0-9A-F]{7}",
    "(?s:.*)",
    ".*",
    "jukebox[0-9a]{30}",
    "x[^\\n]+jukebox",
    "a[^\\n]{32}",
    "x(?s:.){34,60}",
};
static const char *const openings[] = {
    "^", "^", "^", "^(?s:.+)", "^(?:|(?s:.*)x)", "^(?:ab|(?s:.*)Q|\\w)", "(?:^|\\W)"};
static const char *const assertions[] = {"^", "$", "\\b", "\\B", "\\z", "(?m:^)", "(?m:$)"};
static const char *const repeats[] = {"?", "*", "+", "{2}", "{0,3}", "{1,2}", "{1,9}", "{2,}"};
static const char *const long_repeats[] = {"{0,70}", "{3,300}", "{66}",    "{20,}", "{0,12}",
                                           "{2,15}", "{32}",    "{33,50}", "{40,}"};

static void put(char *out, const char *text)
{
    size_t used = strlen(out), len = strlen(text);
    memcpy(out + used, text, len + 1);
}

static void put_sequence(struct random *random, char *out, unsigned depth)
{
    for (size_t n = random_between(random, 1, 4); n > 0 && strlen(out) < GENERATED_REGEX_BYTES / 2;
         n--) {
        size_t choice = random_below(random, 12);
        if (choice == 0) {
            put(out, PICK(random, assertions));
            continue;
        }
        bool group = choice < 3 && depth < 2;
        put(out, "(?:");
        if (group) {
            put_sequence(random, out, depth + 1);
            put(out, random_below(random, 3) ? "|" : "");
            put_sequence(random, out, depth + 1);
        } else {
            put(out, PICK(random, atoms));
        }
        put(out, ")");
        if ((choice == 3 && depth == 0) || choice == 4)
            put(out, PICK(random, long_repeats));
        else if (random_below(random, 3) == 0)
            put(out, PICK(random, repeats));
    }
}

void generate_regex(struct random *random, char out[GENERATED_REGEX_BYTES])
{
    out[0] = '\0';
    put(out, random_below(random, 4) ? "" : PICK(random, openings));
    put_sequence(random, out, 0);
    put(out, random_below(random, 8) ? "" : "$");
}

struct text_cursor {
    struct random *random;
    uint8_t *at, *end;
};

static const char filler[] = "aabx \n0A7qzjQZ.\xfe";

static void write_byte(struct text_cursor *w, const struct byteset *set)
{
    unsigned c = (uint8_t)filler[random_below(w->random, sizeof filler - 1)];
    if (!byteset_has(set, (uint8_t)c))
        c = byteset_next(set, (unsigned)random_below(w->random, 128));
    *w->at++ = (uint8_t)(c < 256 ? c : byteset_next(set, 0));
}

static void write_match(struct text_cursor *w, const struct regex *regex, uint32_t index)
{
    const struct regex_node *node = &regex->nodes[index];
    if (w->at == w->end)
        return;
    if (node->kind == REGEX_BYTE) {
        write_byte(w, &regex->sets[node->set]);
    } else if (node->kind == REGEX_ALT) {
        write_match(w, regex, regex->kids[node->first + random_below(w->random, node->count)]);
    } else if (node->kind == REGEX_CONCAT) {
        for (uint32_t k = 0; k < node->count; k++)
            write_match(w, regex, regex->kids[node->first + k]);
    } else if (node->kind == REGEX_REPEAT) {
        size_t spread = random_below(w->random, 6) ? 3 : 600;
        size_t times =
            node->min + random_below(w->random, MIN(spread, (size_t)node->max - node->min + 1));
        while (times-- > 0)
            write_match(w, regex, node->child);
    }
}

void generate_text(struct random *random, const struct regex *regexes, size_t count, uint8_t *text,
                   size_t len)
{
    struct text_cursor w = {random, text, text + len};
    while (w.at < w.end) {
        const struct regex *regex = &regexes[random_below(random, count)];
        uint8_t *before = w.at;
        write_match(&w, regex, regex->root);
        if (random_below(random, 4) == 0)
            w.at -= random_below(random, (size_t)(w.at - before));
        char fill = filler[random_below(random, sizeof filler - 1)];
        for (size_t n = random_below(random, random_below(random, 10) ? 3 : 400);
             n > 0 && w.at < w.end; n--)
            *w.at++ = (uint8_t)fill;
    }
    /* Let one rule have a chance of matching at the very end. */
    uint8_t tail[64];
    const struct regex *regex = &regexes[random_below(random, count)];
    w = (struct text_cursor){random, tail, tail + MIN(len, sizeof tail)};
    write_match(&w, regex, regex->root);
    if (w.at < w.end && random_below(random, 2))
        *w.at++ = '\n';
    memcpy(text + len - (size_t)(w.at - tail), tail, (size_t)(w.at - tail));
}
