#include "tests/regex/expect.h"

#include <stdio.h>

#include "core/base/error.h"
#include "tests/regex/oracle.h"

/* Check's own assertions write to a file even when they hold, which is too slow here. */
#define REQUIRE(condition, ...)                                                                    \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg(__VA_ARGS__);                                                             \
    } while (0)

static const char flag_letters[] = "-ismHLV8Wx"; /* By bit. */

void matches_add(struct matches *matches, struct riffle_match match)
{
    REQUIRE(ARRAY_RESERVE(matches->items, matches->capacity, matches->count + 1), "no memory");
    matches->items[matches->count++] = match;
}

void matches_add_result(struct matches *matches, const struct riffle_result *result)
{
    for (size_t i = 0; i < result->match_count; i++)
        matches_add(matches, result->matches[i]);
    matches->incomplete += result->incomplete_count;
}

static int compare_matches(const void *a, const void *b)
{
    const struct riffle_match *x = a, *y = b;
    if (x->end != y->end)
        return x->end < y->end ? -1 : 1;
    return (x->rule > y->rule) - (x->rule < y->rule);
}

void matches_sort(struct matches *matches)
{
    if (matches->count)
        qsort(matches->items, matches->count, sizeof *matches->items, compare_matches);
}

void matches_fini(struct matches *matches)
{
    free(matches->items);
    *matches = (struct matches){0};
}

struct riffle_rule rule_of(const char *pattern, const char *flags)
{
    struct riffle_rule rule = {.pattern = (const uint8_t *)pattern, .length = strlen(pattern)};
    for (; *flags; flags++)
        rule.flags |= 1U << (strchr(flag_letters, *flags) - flag_letters);
    return rule;
}

struct riffle_set *set_of(const struct riffle_rule *rules, size_t count,
                          const struct riffle_compile_options *options)
{
    struct riffle_rules *list = riffle_rules_new();
    struct riffle_set *set = NULL;
    struct riffle_error err;
    enum riffle_code rc = RIFFLE_OK;
    char text[1024];
    for (size_t i = 0; i < count && rc == RIFFLE_OK; i++) {
        struct riffle_rule rule = rules[i];
        snprintf(text, sizeof text, "%zu", i);
        rule.id = text;
        rc = riffle_rules_add(list, &rule, &err);
    }
    if (rc == RIFFLE_OK)
        rc = riffle_compile(list, options, &set, &err);
    if (rc == RIFFLE_ERR_TOO_LARGE && options && options->engine != RIFFLE_ENGINE_AUTO)
        return NULL;
    REQUIRE(rc == RIFFLE_OK, "%s", riffle_error_format(&err, true, text, sizeof text));
    return set;
}

bool example_ask_oracle(struct regex_example *example, bool whole, bool jit)
{
    uint64_t *starts = malloc((example->len + 1) * sizeof *starts);
    bool ok = true;
    REQUIRE(starts, "no memory");
    example->expected.count = 0;
    for (uint32_t i = 0; ok && i < riffle_set_count(example->set); i++) {
        struct riffle_rule rule = riffle_set_rule(example->set, i);
        pcre2_code *code = oracle_new(&rule, jit);
        ok = code && oracle_starts(code, example->data, example->len, whole, starts);
        pcre2_code_free(code);
        uint64_t last = rule.max_offset ? MIN(rule.max_offset, example->len) : example->len;
        for (uint64_t end = rule.min_offset; ok && end <= last; end++) {
            if (starts[end] == ORACLE_NO_MATCH || end - starts[end] < rule.min_length)
                continue;
            matches_add(&example->expected, (struct riffle_match){starts[end], end, i, 0});
            if (rule.flags & RIFFLE_ONCE)
                break;
        }
    }
    free(starts);
    matches_sort(&example->expected);
    return ok;
}

static struct matches wanted_by(const struct regex_example *example,
                                struct riffle_scan_options options)
{
    struct matches wanted = {0};
    bool *seen = calloc(riffle_set_count(example->set), sizeof *seen);
    REQUIRE(seen, "no memory");
    for (size_t i = 0; i < example->expected.count; i++) {
        struct riffle_match match = example->expected.items[i];
        match.start = options.start ? match.start : 0;
        if (options.report == RIFFLE_REPORT_ALL ||
            (options.report == RIFFLE_REPORT_FIRST ? !seen[match.rule] : i == 0))
            matches_add(&wanted, match);
        seen[match.rule] = true;
    }
    free(seen);
    return wanted;
}

static void report(const struct regex_example *example, const char *way, const char *fault,
                   struct riffle_match match)
{
    struct riffle_rule rule = riffle_set_rule(example->set, match.rule);
    char pattern[600], around[600], flags[16] = {0};
    size_t from = match.end - MIN(match.end, 100), to = MIN(example->len, match.end + 40);
    error_escape(pattern, sizeof pattern, rule.pattern, rule.length);
    error_escape(around, sizeof around, example->data + from, to - from);
    for (size_t bit = 1, len = 0; flag_letters[bit]; bit++)
        if (rule.flags >> bit & 1)
            flags[len++] = flag_letters[bit];
    ck_abort_msg("%s, %s: %s [%zu, %zu) of rule %u of %zu, /%s/%s min_length %zu; bytes %zu to %zu "
                 "of %zu are \"%s\"",
                 example->note, way, fault, (size_t)match.start, (size_t)match.end, match.rule,
                 riffle_set_count(example->set), pattern, flags, (size_t)rule.min_length, from, to,
                 example->len, around);
}

static void compare(const struct regex_example *example, struct riffle_scan_options options,
                    const struct matches *got, const char *kind, size_t cut)
{
    struct matches wanted = wanted_by(example, options);
    size_t i = 0;
    while (i < MIN(wanted.count, got->count) &&
           memcmp(&wanted.items[i], &got->items[i], sizeof *got->items) == 0)
        i++;
    if (i < MAX(wanted.count, got->count) && !got->incomplete) {
        char way[128];
        snprintf(way, sizeof way, "%s cut at %zu, report %d, chunk_size %zu, pool %d", kind, cut,
                 (int)options.report, options.chunk_size, options.pool != NULL);
        if (i == got->count ||
            (i < wanted.count && compare_matches(&wanted.items[i], &got->items[i]) <= 0))
            report(example, way, "missed", wanted.items[i]);
        report(example, way, "wrongly found", got->items[i]);
    }
    matches_fini(&wanted);
}

static void take(const struct regex_example *example, enum riffle_code rc,
                 struct riffle_result *result, const struct riffle_error *err, struct matches *got)
{
    REQUIRE(rc == RIFFLE_OK, "%s: %s", example->note, err->message);
    if (result->incomplete_count &&
        !(example->costly && strstr(result->incomplete[0].reason, "work limit")))
        report(example, "incomplete", result->incomplete[0].reason,
               (struct riffle_match){.rule = result->incomplete[0].rule});
    matches_add_result(got, result);
}

void expect_scan(const struct regex_example *example, struct riffle_scan_options options)
{
    struct riffle_result result = {0};
    struct riffle_error err;
    struct matches got = {0};
    options.max_matches = SIZE_MAX;
    take(example, riffle_scan(example->set, example->data, example->len, &options, &result, &err),
         &result, &err, &got);
    compare(example, options, &got, "scan", 0);
    riffle_result_fini(&result);
    matches_fini(&got);
}

void expect_stream(const struct regex_example *example, struct riffle_scan_options options,
                   const size_t *cuts, size_t cut_count)
{
    struct riffle_stream *stream;
    struct riffle_result result = {0};
    struct riffle_error err;
    struct matches got = {0};
    options.max_matches = SIZE_MAX;
    take(example, riffle_stream_open(example->set, &options, &stream, &err), &result, &err, &got);
    for (size_t i = 0, from = 0; i <= cut_count; i++) {
        size_t to = i < cut_count ? cuts[i] : example->len;
        take(example, riffle_stream_feed(stream, example->data + from, to - from, &result, &err),
             &result, &err, &got);
        from = to;
    }
    take(example, riffle_stream_close(stream, &result, &err), &result, &err, &got);
    matches_sort(&got);
    compare(example, options, &got, "stream", cut_count ? cuts[0] : 0);
    riffle_stream_free(stream);
    riffle_result_fini(&result);
    matches_fini(&got);
}

void expect_stream_by(const struct regex_example *example, struct riffle_scan_options options,
                      size_t write_size)
{
    size_t count = example->len / write_size, *cuts = calloc(count + 1, sizeof *cuts);
    REQUIRE(cuts, "no memory");
    for (size_t i = 0; i < count; i++)
        cuts[i] = (i + 1) * write_size;
    expect_stream(example, options, cuts, count);
    free(cuts);
}

void expect_at_every_cut(const struct regex_example *example, struct riffle_pool *pool)
{
    expect_stream_by(example, (struct riffle_scan_options){0}, 1);
    for (size_t cut = 0; cut <= example->len; cut++) {
        /* Waking workers is most of the time, so only a few sizes get them. */
        expect_scan(example, (struct riffle_scan_options){.chunk_size = cut,
                                                          .pool = cut % 32 == 3 ? pool : NULL});
        expect_stream(example, (struct riffle_scan_options){0}, &cut, 1);
    }
}
