/* Confirmation through the public interface: when a stream reports a match, and what happens at
 * the limits of the window and of the work budget. */
#include "core/engines/confirm/verifier.h"
#include "tests/regex/expect.h"

/* The input is written a byte at a time. `told` has a mark under each byte whose write must bring
 * a match, and then one for closing. */
static const struct timing_case {
    const char *pattern;
    uint64_t min_length;
    const char *data, *told;
} timing_cases[] = {
    {"ab", 0, "abab", " ^ ^ "},
    {"ab\\b", 0, "ab ab", "  ^  ^"},
    {"a$", 0, "a\na\n", "    ^"},
    {"(?<=ab)c", 0, "abc", "  ^ "},
    {"(a|b)\\1", 0, "abba", "  ^  "},
    {"car(?!go)", 0, "carp cargo carg", "   ^           ^"},
    {"a(?=\\s*=)", 0, "a   = a ", "    ^    "},
    {"a.*b(?=c)", 0, "ab abc b", "     ^   "},
    {"(?>a+b?)", 0, "aac", "  ^ "},
    {"a.*b", 4, "ab b", "   ^ "},
};

START_TEST(a_stream_tells_as_soon_as_it_is_certain)
{
    const struct timing_case *c = &timing_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, "");
    rule.min_length = c->min_length;
    struct riffle_set *set = set_of(&rule, 1, NULL);
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    char told[32] = {0};
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    for (size_t i = 0; i <= strlen(c->data); i++) {
        const uint8_t *byte = (const uint8_t *)c->data + i;
        ck_assert_int_eq(*byte ? riffle_stream_feed(stream, byte, 1, &result, &err)
                               : riffle_stream_close(stream, &result, &err),
                         RIFFLE_OK);
        told[i] = result.match_count ? '^' : ' ';
    }
    ck_assert_msg(strcmp(told, c->told) == 0, "%s: \"%s\"", c->pattern, told);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    riffle_set_unref(set);
}
END_TEST

/* `filler` over and over for `gap` bytes, between `head` and `tail`. */
static uint8_t *stretch(const char *head, const char *filler, size_t gap, const char *tail,
                        size_t *len)
{
    *len = strlen(head) + gap + strlen(tail);
    char *text = malloc(*len + 1);
    ck_assert_ptr_nonnull(text);
    char *at = stpcpy(text, head);
    for (size_t i = 0, period = strlen(filler); i < gap; i++)
        *at++ = filler[i % period];
    stpcpy(at, tail);
    return (uint8_t *)text;
}

/* A write_size of 0 is one scan, with starts. */
static struct matches scan_or_stream(struct riffle_set *set, const uint8_t *data, size_t len,
                                     size_t write_size)
{
    struct riffle_scan_options options = {.start = !write_size, .max_matches = SIZE_MAX};
    struct riffle_stream *stream = NULL;
    struct riffle_result result = {0};
    struct riffle_error err;
    struct matches got = {0};
    enum riffle_code rc = write_size ? riffle_stream_open(set, &options, &stream, &err)
                                     : riffle_scan(set, data, len, &options, &result, &err);
    for (size_t at = 0; stream && rc == RIFFLE_OK && at < len; at += write_size) {
        rc = riffle_stream_feed(stream, data + at, MIN(write_size, len - at), &result, &err);
        matches_add_result(&got, &result);
    }
    if (stream && rc == RIFFLE_OK) {
        ck_assert_uint_lt(riffle_stream_bytes(stream), 2 << 20);
        rc = riffle_stream_close(stream, &result, &err);
    }
    ck_assert_int_eq(rc, RIFFLE_OK);
    matches_add_result(&got, &result);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    return got;
}

enum {
    INSIDE = VERIFIER_WINDOW_BYTES - 8,
    OUTSIDE = 3 * VERIFIER_WINDOW_BYTES,
    UNDECIDED = -1,
};

/* With a count of UNDECIDED there is no match, and the rule is incomplete. */
static const struct long_case {
    const char *pattern, *flags;
    uint64_t min_length;
    const char *head, *filler;
    size_t gap;
    const char *tail;
    int in_scan, in_stream;
} long_cases[] = {
    {"(x)-*\\1", "", 0, "x", "-", INSIDE, "x", 1, 1},
    {"(x)-*\\1", "", 0, "x", "-", OUTSIDE, "x", 1, UNDECIDED},
    {"x(?=-*y)", "", 0, "x", "-", INSIDE, "y", 1, 1},
    {"x(?!-*y)", "", 0, "x", "-", INSIDE, "y", 0, 0},
    {"x(?=-*y)", "", 0, "x", "-", OUTSIDE, "y", 1, UNDECIDED},
    {"x(?!-*y)", "", 0, "x", "-", OUTSIDE, "z", 1, UNDECIDED},
    {"(\\w)\\1(?!ab)", "", 0, "aa", "-ab", OUTSIDE, "-ccab-dd", 2, 2},
    {"(x).*key=\\1", "s", 0, "x", "-", INSIDE - 12, "key=ykey=x", 1, 1},
    {"y(?<=x-{60000}y)", "", 0, "x", "-", 60000, "y", 1, 1},
    /* min_length has no window. */
    {"x.*y", "s", OUTSIDE + 2, "x", "-x", OUTSIDE, "y", 1, 1},
    {"x.*y", "s", OUTSIDE + 3, "x", "-x", OUTSIDE, "y", 0, 0},
    /* PCRE2 alone needs quadratic or exponential time for these. */
    {"(?:a+)+(?=bc)", "", 0, "", "a", 5000, "bd", 0, 0},
    {"a.*b.*c(?!de)", "s", 0, "", "abcde", 60000, "", 0, 0},
    {"(?:\\w\\w|-)*=(?!ab)", "", 0, "", "ab-", 60000, "=ab", 0, 0},
    {"(?=.*xy)\\w+-", "", 0, "", "a-", 60000, "", 0, 0},
    {"^(a|a)*\\1(?=bc)", "", 0, "", "a", 60, "bd", UNDECIDED, UNDECIDED},
    {"(|^(?1)?)x(?=yz)", "", 0, "x", "y", 2, "", UNDECIDED, UNDECIDED},
    {"(*sr:y+)x(?=yz)", "", 0, "", "y", 300000, "xyy", UNDECIDED, UNDECIDED},
    {"(*LIMIT_MATCH=5)(a|a)*\\1(?=bc)", "", 0, "", "a", 12, "bd", UNDECIDED, UNDECIDED},
    /* Deep backtracking, with the JIT and without. */
    {"x(?:(?!yz).)*yz", "", 0, "x", "ay", 40000, "yz", 1, 1},
    {"(*NO_JIT)x(?:(?!yz).)*yz", "", 0, "x", "ay", 40000, "yz", 1, 1},
    {"a.{0,32767}b", "", 0, "a", "-", 32767, "bb", 1, 1},
    {"a.{0,32767}b", "", 32769, "", "a", 100000, "b", 1, 1},
    {"x(?:a{60000}b){70}", "", 0, "x", "a", 60000, "b", 0, 0},
};

START_TEST(long_inputs_are_decided_or_incomplete)
{
    const struct long_case *c = &long_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, c->flags);
    rule.min_length = c->min_length;
    struct riffle_set *set = set_of(&rule, 1, NULL);
    size_t len;
    uint8_t *data = stretch(c->head, c->filler, c->gap, c->tail, &len);
    for (size_t write_size = 0; write_size <= 9973; write_size += 9973) {
        struct matches got = scan_or_stream(set, data, len, write_size);
        int wanted = write_size ? c->in_stream : c->in_scan;
        ck_assert_msg(got.count == (size_t)MAX(wanted, 0) && !got.incomplete == (wanted >= 0),
                      "%s in writes of %zu: %zu matches, %zu incomplete", c->pattern, write_size,
                      got.count, got.incomplete);
        matches_fini(&got);
    }
    free(data);
    riffle_set_unref(set);
}
END_TEST

/* Each input is written in pieces of 1,000 bytes, and ends inside what may become a match. */
static const struct memory_case {
    const char *pattern, *flags;
    uint64_t min_length;
    const char *filler, *tail, *rest;
    size_t most_bytes;
} memory_cases[] = {
    {"\\b(\\w+)=\\1\\b", "", 0, "ab=cd ef=ef ", " key=ke", "y", 4000},
    {"\\bst[a-z]*\\b", "i8W", 0, "stem é street", " star", "t", 4000},
    {"<(\\w+)>.*</\\1>", "", 0, "<a> b </c>\n", "<p> text </", "p>", 4000},
    {"x(?=-*y)", "", 0, "x--z ", "x---", "y", 4000},
    {"x\\w{1,30}", "", 20, "xab ", " x123456789012345678", "9", 4000},
    {"(x).*y\\1", "s", 0, "-", "x-y", "x", 2 * VERIFIER_WINDOW_BYTES},
};

START_TEST(a_stream_holds_only_what_a_match_can_reach)
{
    const struct memory_case *c = &memory_cases[_i];
    struct riffle_rule rule = rule_of(c->pattern, c->flags);
    rule.min_length = c->min_length;
    struct riffle_set *set = set_of(&rule, 1, NULL);
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    size_t len, most = 0;
    uint8_t *data = stretch("", c->filler, OUTSIDE, c->tail, &len);
    ck_assert_int_eq(riffle_stream_open(set, NULL, &stream, &err), RIFFLE_OK);
    for (size_t at = 0; at < len; at += 1000) {
        ck_assert_int_eq(riffle_stream_feed(stream, data + at, MIN(1000, len - at), &result, &err),
                         RIFFLE_OK);
        ck_assert_uint_eq(result.incomplete_count, 0);
        most = MAX(most, riffle_stream_bytes(stream));
    }
    struct matches got = {0};
    ck_assert(
        !riffle_stream_feed(stream, (const uint8_t *)c->rest, strlen(c->rest), &result, &err));
    matches_add_result(&got, &result);
    ck_assert(!riffle_stream_close(stream, &result, &err));
    matches_add_result(&got, &result);
    ck_assert_msg(got.count == 1 && !got.incomplete && most <= c->most_bytes,
                  "%s: %zu matches, %zu bytes", c->pattern, got.count, most);
    matches_fini(&got);
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    riffle_set_unref(set);
    free(data);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_stream_holds_only_what_a_match_can_reach, 0,
                        ARRAY_LEN(memory_cases));
    tcase_add_loop_test(tests, a_stream_tells_as_soon_as_it_is_certain, 0, ARRAY_LEN(timing_cases));
    tcase_add_loop_test(tests, long_inputs_are_decided_or_incomplete, 0, ARRAY_LEN(long_cases));
}
