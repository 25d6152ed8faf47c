/* Each part of confirmation alone, on cases with known answers. They include the worked examples
 * of the comments, and the savings of work that no comparison of matches can see. */
#include <stdio.h>

#include "core/base/utf8.h"
#include "core/engines/confirm/marks.h"
#include "core/engines/confirm/verifier.h"
#include "core/set/set.h"
#include "tests/regex/expect.h"

enum {
    LIST_BYTES = 128
};

/* One rule's verifier, with all that it writes. */
struct fixture {
    struct verifier verifier;
    struct verify_scratch scratch;
    struct verify_state state;
    struct reverse_cache cache;
    struct view view;
};

static void fixture_init(struct fixture *f, const char *pattern, const char *flags,
                         const char *data)
{
    struct riffle_rule rule = rule_of(pattern, flags);
    struct riffle_error err;
    *f = (struct fixture){.view = {(const uint8_t *)data, 0, strlen(data), true}};
    ck_assert_msg(verifier_init(&f->verifier, &rule, false, cpu_isa(), &err) == RIFFLE_OK, "%s: %s",
                  pattern, err.message);
}

static void fixture_fini(struct fixture *f)
{
    reverse_cache_fini(&f->cache);
    verify_state_fini(&f->state);
    verify_scratch_fini(&f->scratch);
    verifier_fini(&f->verifier);
}

/* The tables write lists of offsets as text, with a space between each two. */
static size_t read_list(const char *list, uint64_t *numbers)
{
    size_t count = 0;
    for (char *rest; *list; list = rest)
        numbers[count++] = strtoull(list, &rest, 10);
    return count;
}

static void append(char *list, uint64_t number)
{
    size_t len = strlen(list);
    snprintf(list + len, LIST_BYTES - len, "%s%zu", len ? " " : "", (size_t)number);
}

/* ---- The reverse search ---- */

static struct reverse_search search_from(struct fixture *f, const uint64_t *ends, size_t count,
                                         uint64_t floor, char *starts)
{
    struct reverse_search search = {.program = &f->verifier.reverse,
                                    .cache = &f->cache,
                                    .shared = &f->scratch.shared,
                                    .checkpoints = &f->state.checkpoints,
                                    .view = &f->view,
                                    .ends = ends,
                                    .count = count,
                                    .floor = floor,
                                    .starts = &f->scratch.starts};
    ck_assert(reverse_search_run(&search));
    starts[0] = 0;
    for (uint64_t back; bitset_pop(search.starts, &back);)
        append(starts, ends[count - 1] - back);
    return search;
}

/* (?!xy) makes a tree approximate without changing what it matches. */
static const struct reverse_case {
    const char *name, *pattern, *data, *ends;
    uint64_t floor;
    const char *starts;
    bool past_floor;
} reverse_cases[] = {
    {"threads merge", "a[^;]*b(?!xy)", "a;a-ab-b", "6 8", 0, "2 4", false},
    {"jumps over a gap", "ab(?!xy)", "ab-ab-ab", "2 8", 0, "0 6", false},
    {"alive at the floor", "a.*b(?!xy)", "a-a-b", "5", 2, "2", true},
    {"dead before the floor", "a-b(?!xy)", "----a-b", "7", 1, "4", false},
    {"assertions are mirrored", "\\ba+(?!xy)", "baa aa", "3 6", 0, "4", false},
    {"an anchor", "^a+(?!xy)", "aaa", "3", 0, "0", false},
    {"an empty match", "a*(?!xy)", "ba", "0 2", 0, "0 1 2", false},
    {"a backreference is its group", "([ab])\\1", "-ab", "3", 0, "1", false},
};

START_TEST(the_reverse_search_finds_every_possible_start)
{
    const struct reverse_case *c = &reverse_cases[_i];
    struct fixture f;
    uint64_t ends[8];
    char starts[LIST_BYTES];
    fixture_init(&f, c->pattern, "", c->data);
    struct reverse_search search =
        search_from(&f, ends, read_list(c->ends, ends), c->floor, starts);
    ck_assert_msg(strcmp(starts, c->starts) == 0, "%s: %s", c->name, starts);
    ck_assert_msg(search.past_floor == c->past_floor, "%s: past_floor", c->name);
    fixture_fini(&f);
}
END_TEST

START_TEST(a_checkpoint_stops_a_later_search)
{
    static char data[0x2000];
    const uint64_t ends[] = {0x1b40, 0x1d20};
    struct fixture f;
    char starts[LIST_BYTES];
    memset(data, '-', sizeof data - 1);
    data[5] = data[7000] = 'a';
    data[ends[0] - 1] = data[ends[1] - 1] = 'b';
    fixture_init(&f, "a.*b(?!xy)", "", data);
    ck_assert_uint_ge(search_from(&f, ends, 1, 0, starts).steps, ends[0]);
    ck_assert_str_eq(starts, "5");
    ck_assert_uint_le(search_from(&f, ends + 1, 1, 0, starts).steps, ends[1] - 0x1800);
    ck_assert_str_eq(starts, "7000");
    fixture_fini(&f);
}
END_TEST

/* ---- Instrumenting ---- */

static const struct shape_case {
    const char *pattern, *flags;
    size_t loops, memoryless, group_loops, skips;
    bool bounded_ahead;
} shape_cases[] = {
    {"a.*b(?!cd)", "", 1, 1, 0, 0, true},         {"a.{0,9}b(?!cd)", "", 1, 0, 0, 0, true},
    {"(?:ab|c)*d(?!ef)", "", 0, 0, 1, 0, true},   {"(?:a+b){2}(?!cd)", "", 1, 0, 0, 0, true},
    {"(\\w+)=.*;key=\\1", "s", 2, 1, 0, 1, true}, {"(\\w+)=.*;\\1", "s", 2, 1, 0, 0, true},
    {"a(?=.*bc)", "", 1, 1, 0, 0, false},         {"a.*(*PRUNE)b", "", 0, 0, 0, 0, false},
};

START_TEST(loops_get_the_callouts_that_suit_them)
{
    const struct shape_case *c = &shape_cases[_i];
    struct fixture f;
    fixture_init(&f, c->pattern, c->flags, "");
    const struct instrumented *got = &f.verifier.pattern;
    size_t memoryless = 0;
    for (size_t i = 0; i < got->loop_count; i++)
        memoryless += got->loops[i].memoryless;
    ck_assert_msg(got->loop_count == c->loops && memoryless == c->memoryless &&
                      got->group_loop_count == c->group_loops && got->skip_count == c->skips,
                  "%s: %zu, %zu, %zu, %zu", c->pattern, got->loop_count, memoryless,
                  got->group_loop_count, got->skip_count);
    ck_assert_msg((got->ahead != INSTRUMENTED_UNBOUNDED) == c->bounded_ahead, "%s", c->pattern);
    fixture_fini(&f);
}
END_TEST

/* ---- Attempts ---- */

static bool note_end(void *list, uint64_t start, uint64_t end)
{
    append(list, end);
    return true;
}

/* Attempts are run from each of `starts`; the result and `undecided` are those of the last. */
static const struct attempt_case {
    const char *name, *pattern, *flags, *data, *starts;
    int64_t work;
    const char *ends;
    uint64_t undecided;
    enum pcre_attempt_result result;
    bool last;
} attempt_cases[] = {
    {"every end", "a.*b(?!cd)", "", "a-ab-bcd-b", "0", 9999, "4 10", UINT64_MAX, ATTEMPT_DONE,
     true},
    {"a covered run is not tried again", "a.*b(?!cd)", "", "a-ab-bcd-b", "0 2", 9999, "4 10",
     UINT64_MAX, ATTEMPT_DONE, true},
    {"a run with another capture is", "(.)-.*\\1", "", "a-b-ab", "0 2", 9999, "5 6", UINT64_MAX,
     ATTEMPT_DONE, true},
    {"a literal skip", "(.)=.*;key\\1", "s", "a=;keyb;keya", "0", 9999, "12", UINT64_MAX,
     ATTEMPT_DONE, true},
    {"a lookahead runs out", "a.*b(?!cd)", "", "a-ab-bc", "0", 9999, "4", 6, ATTEMPT_DONE, false},
    {"a lookahead is decided", "ab(?!cd)", "", "abce", "0", 9999, "2", 5, ATTEMPT_DONE, false},
    {"inside a character", "(.)\\1", "8", "éé", "1", 9999, "", UINT64_MAX, ATTEMPT_DONE, true},
    {"up to an ill-formed byte", "(a).*\\1", "8", "aa\377a", "0", 9999, "2", UINT64_MAX,
     ATTEMPT_DONE, true},
    {"no work left", "(a|a)*\\1b", "", "aaaaaaaaaaaaaaaaaaaa", "0", 9999, "", UINT64_MAX,
     ATTEMPT_OUT_OF_WORK, true},
    {"PCRE2's own limit", "(*LIMIT_MATCH=5)(a|a)*\\1b", "", "aaaaaaaaaaaa", "0", 1 << 30, "",
     UINT64_MAX, ATTEMPT_TOO_DEEP, true},
};

START_TEST(an_attempt_lists_the_certain_ends)
{
    const struct attempt_case *c = &attempt_cases[_i];
    struct fixture f;
    uint64_t starts[8];
    char ends[LIST_BYTES] = "";
    fixture_init(&f, c->pattern, c->flags, c->data);
    f.view.last = c->last;
    struct pcre_attempt attempt = {.pattern = &f.verifier.pattern,
                                   .kernels = f.verifier.kernels,
                                   .pcre = &f.scratch.pcre,
                                   .memo = &f.state.memo,
                                   .stretches = &f.scratch.stretches,
                                   .view = &f.view,
                                   .found = note_end,
                                   .context = ends,
                                   .work = c->work};
    enum pcre_attempt_result result = ATTEMPT_OUT_OF_MEMORY;
    for (size_t i = 0, count = read_list(c->starts, starts); i < count; i++)
        result = pcre_attempt_run(&attempt, starts[i]);
    ck_assert_msg(result == c->result && attempt.undecided == c->undecided &&
                      strcmp(ends, c->ends) == 0,
                  "%s: result %d, undecided from %zu, ends %s", c->name, (int)result,
                  (size_t)attempt.undecided, ends);
    fixture_fini(&f);
}
END_TEST

START_TEST(marks_serve_only_starts_that_are_no_earlier)
{
    struct marks marks = {0};
    ck_assert(!marks_revisit(&marks, 10, 20));
    ck_assert(marks_revisit(&marks, 10, 20));
    ck_assert(marks_revisit(&marks, 15, 20));
    ck_assert(!marks_revisit(&marks, 15, 21));
    ck_assert(!marks_revisit(&marks, 12, 20));
    free(marks.bits.words);
}
END_TEST

/* ---- Words that need no PCRE2 ---- */

/* The candidate ends at the end of `before`. */
static const struct glance_case {
    const char *pattern, *before, *after;
    bool accepted;
} glance_cases[] = {
    {"\\bkey\\b", "é key", " é", true},   {"\\bkey\\b", "key", "", true},
    {"\\bkey\\b", "ékey", " ", false},    {"\\bkey\\b", " key", "é", false},
    {"\\bk\\w*\\b", "é keys", ".", true}, {"\\bk\\w*\\b", "ékeys", ".", false},
    {"\\b-", " -", " ", false},           {"\\Bkey", " key", " ", false},
    {"\\bx?-", " -", " ", false},         {"\\bkey(?!ab)", " key", "ab", false},
};

START_TEST(a_word_among_ascii_is_accepted_at_once)
{
    const struct glance_case *c = &glance_cases[_i];
    char data[32];
    struct fixture f;
    snprintf(data, sizeof data, "%s%s", c->before, c->after);
    fixture_init(&f, c->pattern, "i8W", data);
    ck_assert_msg(verifier_accepts_at_once(&f.verifier, &f.view, strlen(c->before)) == c->accepted,
                  "%s in %s", c->pattern, data);
    fixture_fini(&f);
}
END_TEST

/* ---- Costs ---- */

struct cost_totals {
    struct cost_listener listener;
    uint64_t by_rule[3];
};

static void add_cost(struct cost_listener *listener, uint32_t rule, uint64_t ns)
{
    ck_assert_uint_lt(rule, 3);
    ((struct cost_totals *)listener)->by_rule[rule] += ns;
}

START_TEST(all_rules_share_one_matcher_which_knows_the_costliest)
{
    static const char data[] = "plain aaaaaaaaaaaaaaab key=key";
    const struct riffle_rule rules[] = {rule_of("pla+in", ""), rule_of("(key)=\\1", ""),
                                        rule_of("(a|a)+\\1b(?=cd)?", "")};
    struct riffle_set *set = set_of(rules, ARRAY_LEN(rules), NULL);
    struct riffle_result result = {0};
    struct riffle_error err;
    struct cost_totals totals = {{add_cost}, {0}};
    ck_assert(!riffle_scan(set, (const uint8_t *)data, strlen(data), NULL, &result, &err));
    ck_assert(result.match_count == 3 && set->stage_count == 1);
    set->stages[0].matcher->ops->costs(set->stages[0].matcher, &totals.listener);
    ck_assert(totals.by_rule[1] > totals.by_rule[0] && totals.by_rule[2] > 100 * totals.by_rule[1]);
    riffle_result_fini(&result);
    riffle_set_unref(set);
}
END_TEST

/* ---- Stretches of UTF-8 ---- */

START_TEST(a_stretch_is_well_formed_and_reaches_as_far_as_it_was_asked_to)
{
    static const char *const pieces[] = {"a", "é", "€", "😀", "\xff", "\x80", "\xe2\x82"};
    static const uint64_t spans[] = {16, 200, 700, UINT64_MAX};
    static uint8_t data[4100];
    static bool bad[sizeof data], inside[sizeof data];
    struct random random = {test_seed() + _i};
    size_t len = 0;
    while (len < 4000) {
        size_t piece = random_below(&random, random_below(&random, 1 + 40 * _i) ? 4 : 7);
        len = (size_t)((uint8_t *)mempcpy(data + len, pieces[piece], strlen(pieces[piece])) - data);
    }
    memset(inside, 0, sizeof inside);
    memset(bad, 0, sizeof bad);
    for (size_t at = 0; at < len;) {
        uint32_t c;
        size_t step = utf8_decode(data + at, len - at, &c);
        for (bad[at++] = !step; step > 1; step--)
            inside[at++] = true;
    }
    const struct view view = {data, 0, len, true};
    struct utf8_stretches known = {0};
    for (int round = 0; round < 2000; round++) {
        uint64_t start = random_below(&random, len + 1), from = start, to = start;
        uint64_t behind = spans[random_below(&random, 4)], ahead = spans[random_below(&random, 4)];
        while (from > 0 && !bad[from - 1] && start - from < behind - 3)
            from--;
        while (to < len && !bad[to] && to - start < ahead - 3)
            to++;
        struct utf8_stretch got = utf8_stretch_around(&known, &view, start, behind, ahead);
        if (got.from > from || got.to < to || inside[got.from] || inside[got.to] ||
            memchr(bad + got.from, true, got.to - got.from))
            ck_abort_msg("round %d: [%zu, %zu) for %zu", round, (size_t)got.from, (size_t)got.to,
                         (size_t)start);
        known.count *= round % 50 != 0;
    }
    free(known.items);
}
END_TEST

/* The second look-up cannot have read the bytes again, or it would have met the error. */
START_TEST(a_long_stretch_is_validated_once)
{
    static uint8_t data[5000];
    const struct view view = {data, 0, sizeof data, true};
    struct utf8_stretches known = {0};
    ck_assert_uint_eq(utf8_stretch_around(&known, &view, 100, 16, UINT64_MAX).to, sizeof data);
    data[3000] = 0xff;
    ck_assert_uint_eq(utf8_stretch_around(&known, &view, 50, 16, UINT64_MAX).to, sizeof data);
    ck_assert_uint_eq(known.count, 1);
    free(known.items);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, all_rules_share_one_matcher_which_knows_the_costliest);
    tcase_add_loop_test(tests, a_word_among_ascii_is_accepted_at_once, 0, ARRAY_LEN(glance_cases));
    tcase_add_loop_test(tests, a_stretch_is_well_formed_and_reaches_as_far_as_it_was_asked_to, 0,
                        4);
    tcase_add_test(tests, a_long_stretch_is_validated_once);
    tcase_add_loop_test(tests, the_reverse_search_finds_every_possible_start, 0,
                        ARRAY_LEN(reverse_cases));
    tcase_add_test(tests, a_checkpoint_stops_a_later_search);
    tcase_add_loop_test(tests, loops_get_the_callouts_that_suit_them, 0, ARRAY_LEN(shape_cases));
    tcase_add_loop_test(tests, an_attempt_lists_the_certain_ends, 0, ARRAY_LEN(attempt_cases));
    tcase_add_test(tests, marks_serve_only_starts_that_are_no_earlier);
}
