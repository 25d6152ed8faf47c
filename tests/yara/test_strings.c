/* Random regexes and hex strings must match where PCRE2 does when it is tried at every offset, and
 * as far. That holds for every instruction set, number of workers and size of chunk. */
#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <stdio.h>

#include "core/base/cpu.h"
#include "tests/yara/support.h"

#define PICK(random, choices) (choices)[random_below(random, ARRAY_LEN(choices))]

enum {
    LONGEST_INPUT = 700
};

/* One pattern, as YARA and PCRE2 write it. */
struct invention {
    struct random *random;
    char yara[8192], pcre[16384];
    bool lazy;
    bool lengths_differ; /* They do where a round of a group may match nothing. */
};

static void put(struct invention *out, const char *yara, const char *pcre)
{
    size_t ours = strlen(out->yara), theirs = strlen(out->pcre);
    ck_assert(ours + strlen(yara) < sizeof out->yara && theirs + strlen(pcre) < sizeof out->pcre);
    snprintf(out->yara + ours, sizeof out->yara - ours, "%s", yara);
    snprintf(out->pcre + theirs, sizeof out->pcre - theirs, "%s", pcre);
}

/* Returns whether the regex may match nothing. QZXW and JKV are rare enough to be atoms. */
static bool invent_regex(struct invention *out, unsigned depth)
{
    static const char *const singles[] = {"a",   "b",     "c",    "1",      " ",
                                          ".",   "[ab]",  "[^a]", "\\w",    "\\s",
                                          "\\W", "[A-Z]", "QZXW", "(QZXW)", "(JKV)"};
    static const char *const assertions[] = {"\\b", "\\B", "\\b", "^", "$"};
    static const char *const counts[] = {"*",   "?",     "{0,3}", "{0,40}", "+",
                                         "{2}", "{1,3}", "{2,}",  "{18}"};
    bool may_be_empty = true;
    for (size_t n = random_between(out->random, 1, depth ? 2 : 5); n > 0; n--) {
        size_t roll = random_below(out->random, 20), count = random_below(out->random, 20);
        const char *text = roll == 0 ? PICK(out->random, assertions) : PICK(out->random, singles);
        bool empty = false, is_group = roll > 15 && depth < 2;
        for (size_t k = 0, all = random_between(out->random, 1, 3); is_group && k < all; k++) {
            put(out, k ? "|" : "(", k ? "|" : "(");
            empty |= invent_regex(out, depth + 1);
        }
        put(out, is_group ? ")" : text, is_group ? ")" : text);
        bool repeats =
            roll > 0 && count < ARRAY_LEN(counts) && !(is_group && (count == 3 || count == 8));
        if (repeats) {
            put(out, counts[count], counts[count]);
            put(out, out->lazy ? "?" : "", out->lazy ? "?" : "");
        }
        out->lengths_differ |= repeats && empty;
        may_be_empty &= roll == 0 || empty || (repeats && count < 4);
    }
    return may_be_empty;
}

static void invent_hex(struct invention *out, unsigned depth)
{
    static const char *const bytes[][2] = {
        {"61 ", "a"}, {"62 ", "b"},     {"20 ", " "},     {"51 5A 58 57 ", "QZXW"},
        {"?? ", "."}, {"~61 ", "[^a]"}, {"6? ", "[`-o]"}, {"4A 4B 56 ", "JKV"}};
    static const char *const jumps[][2] = {{"[2] ", ".{2}"},        {"[0-3] ", ".{0,3}?"},
                                           {"[5-60] ", ".{5,60}?"}, {"[-] ", ".*?"},
                                           {"[30-] ", ".{30,}?"},   {"[1-300] ", ".{1,300}?"}};
    for (size_t i = 0, n = random_between(out->random, 1, depth ? 2 : 5); i < n; i++) {
        size_t jump = random_below(out->random, 12), byte = random_below(out->random, 10);
        if (i && jump < (depth ? 3 : ARRAY_LEN(jumps)))
            put(out, jumps[jump][0], jumps[jump][1]);
        if (byte < ARRAY_LEN(bytes) || depth == 2) {
            put(out, bytes[byte % ARRAY_LEN(bytes)][0], bytes[byte % ARRAY_LEN(bytes)][1]);
            continue;
        }
        for (int k = 0; k < 2; k++) {
            put(out, k ? "| " : "( ", k ? "|" : "(");
            invent_hex(out, depth + 1);
        }
        put(out, ") ", ")");
    }
}

static size_t invent_input(struct random *random, uint8_t *out)
{
    static const char *const parts[] = {"a",  "a", "b",    "c",    "1",  " ",
                                        "\n", "A", "QZXW", "qzxw", "JKV"};
    size_t len = 0, most = random_below(random, random_below(random, 3) ? 60 : LONGEST_INPUT);
    while (len + 4 <= most) {
        const char *part = PICK(random, parts);
        for (size_t n = random_below(random, 12) ? 1 : 25; n > 0 && len + 4 <= most; n--)
            for (const char *c = part; *c; c++)
                out[len++] = (uint8_t)*c;
    }
    return len;
}

/* Writes conditions that hold only if $a has exactly PCRE2's matches. False if PCRE2 gave up. */
static bool write_claims(FILE *out, const struct invention *invention, pcre2_code *code,
                         struct span input, size_t width)
{
    pcre2_match_data *data = pcre2_match_data_create(1, NULL);
    pcre2_match_context *context = pcre2_match_context_create(NULL);
    pcre2_set_match_limit(context, 20000);
    size_t count = 0, middle = input.len / 2, early = 0;
    int rc = 0;
    for (size_t at = 0; at < input.len && rc >= PCRE2_ERROR_NOMATCH; at++) {
        rc = pcre2_match(code, input.data, input.len, at, PCRE2_ANCHORED, data, context);
        if (rc < 0)
            continue;
        early += at <= middle;
        if (++count > 12 && count % 16)
            continue;
        fprintf(out, "@a[%zu] == %zu and $a at %zu and ", count, at * width, at * width);
        if (!invention->lengths_differ)
            fprintf(out, "!a[%zu] == %zu and ", count,
                    (pcre2_get_ovector_pointer(data)[1] - at) * width);
    }
    fprintf(out, "#a in (0..%zu) == %zu and #a + 0 == %zu and %s $a", middle * width, early, count,
            count ? "" : "not");
    pcre2_match_context_free(context);
    pcre2_match_data_free(data);
    return rc >= PCRE2_ERROR_NOMATCH;
}

/* Returns whether the pattern could be checked. */
static bool check_one(struct random *random, struct riffle_pool *pool)
{
    struct invention invention = {.random = random, .lazy = !random_below(random, 3)};
    bool is_hex = !random_below(random, 3), nocase = !is_hex && !random_below(random, 4);
    bool dotall = is_hex || random_below(random, 2), may_be_empty = false;
    if (is_hex)
        invent_hex(&invention, 0);
    else
        may_be_empty = invent_regex(&invention, 0);
    /* YARA takes .{2,}? as a jump, which passes newlines. */
    dotall |= strstr(invention.yara, ".{2,}?") != NULL;
    /* A wide string that may be empty would also match between the two bytes of a character. */
    size_t width = !is_hex && !may_be_empty && !random_below(random, 4) ? 2 : 1, offset;
    uint8_t input[LONGEST_INPUT], stored[2 * LONGEST_INPUT] = {0};
    size_t len = invent_input(random, input), size;
    for (size_t i = 0; i < len; i++)
        stored[i * width] = input[i];

    int error;
    pcre2_code *code =
        pcre2_compile((PCRE2_SPTR)invention.pcre, PCRE2_ZERO_TERMINATED,
                      PCRE2_DOLLAR_ENDONLY | PCRE2_NO_START_OPTIMIZE | PCRE2_NO_AUTO_POSSESS |
                          (nocase ? PCRE2_CASELESS : 0) | (dotall ? PCRE2_DOTALL : 0),
                      &error, &offset, NULL);
    ck_assert_msg(code, "%s", invention.pcre);
    char *rule;
    FILE *out = open_memstream(&rule, &size);
    if (is_hex)
        fprintf(out, "rule t { strings: $a = { %s} condition: ", invention.yara);
    else
        fprintf(out, "rule t { strings: $a = /%s/%s%s %s condition: ", invention.yara,
                nocase ? "i" : "", dotall ? "s" : "", width == 2 ? "wide" : "");
    bool checked = write_claims(out, &invention, code, (struct span){input, len}, width);
    fputs(" }", out);
    fclose(out);
    if (checked) {
        cpu_cap_isa((enum isa)random_below(random, cpu_best_isa() + 1));
        struct yara_set *set = load_rules(rule, NULL);
        const struct riffle_scan_options scan = {
            .pool = pool,
            .chunk_size = random_below(random, 2) ? random_between(random, 1, 200) : 0};
        struct verdicts got = scan_input(set, (struct span){stored, len * width},
                                         &(struct yara_scan_options){.scan = &scan});
        ck_assert_msg(strcmp(got.names, "t ") == 0, "'%s' for %.900s on \"%.*s\"", got.names, rule,
                      (int)len, input);
        yara_set_free(set);
    }
    free(rule);
    pcre2_code_free(code);
    return checked;
}

START_TEST(matches_are_those_of_pcre2)
{
    struct random random = {test_seed()};
    struct riffle_pool *pool = riffle_pool_new(3);
    size_t rounds = test_rounds(1500), checked = 0;
    for (size_t i = 0; i < rounds; i++)
        checked += check_one(&random, pool);
    ck_assert_uint_gt(checked, rounds * 8 / 10);
    riffle_pool_free(pool);
}
END_TEST

/* Each input is `unit`, repeated to 200,000 bytes, between `head` and `tail`. Work that grew with
 * the square of its size would pass the limit, and leave the rule undecided. */
static const struct long_case {
    const char *string, *head, *unit, *tail, *condition;
} long_cases[] = {
    {"/foo.*bar/", "foo", "x", "bar", "!a == filesize"},
    {"{ 41 [-] 42 }", "", "A", "", "not $a"},
    {"{ 41 [-] 42 }", "", "A", "B", "#a + 0 == 200000"},
    {"{ 41 [0-5000] 41 [0-5000] 42 }", "", "A", "", "not $a"},
    {"/a.*b.*c/", "", "ab", "", "not $a"},
    {"/(a|aa)*b/", "", "a", "-b", "#a == 1"},
    {"/(a*)*b/", "", "a", "", "not $a"},
    {"/([a-z]{4})+==/", "", "word", "=", "not $a"},
    {"/[a-z]+@example/", "", "x", "@example", "#a + 0 == 200000"},
    {"/\\w+!/ wide", "", "\x01", "", "not $a"},
    {"\"QZXW\"", "", "QZXW", "", "#a + 0 == 50000 and @a[50000] == 199996"},
    {"\"QZXW\"", "", "QZXW", "", "for all i in (1..#a) : ($a in (@a[i]..@a[i] + 3))"},
    {"/[a-z]+/ fullword", "", "x", "", "#a == 1 and !a == filesize"},
};

START_TEST(long_matches_take_linear_work)
{
    const struct long_case *c = &long_cases[_i];
    char rule[256], *input;
    size_t len;
    snprintf(rule, sizeof rule, "rule t { strings: $a = %s condition: %s }", c->string,
             c->condition);
    FILE *out = open_memstream(&input, &len);
    fputs(c->head, out);
    for (size_t i = 0; i < 200000 / strlen(c->unit); i++)
        fputs(c->unit, out);
    fputs(c->tail, out);
    fclose(out);
    struct yara_set *set = load_rules(rule, &(struct yara_load_options){.limits.max_work = 1});
    struct verdicts got =
        scan_input(set, (struct span){(const uint8_t *)input, len}, &(struct yara_scan_options){0});
    ck_assert_msg(strcmp(got.names, "t ") == 0, "'%s' for %s", got.names, rule);
    yara_set_free(set);
    free(input);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, matches_are_those_of_pcre2);
    tcase_add_loop_test(tests, long_matches_take_linear_work, 0, ARRAY_LEN(long_cases));
}
