/* Fails each allocation of a whole session in turn. The session must then fail for lack of memory,
 * or give the right matches all the same; the sanitizer sees to leaks. The linker sends the
 * library's calls here. */
#include "tests/support/support.h"

#include "core/riffle.h"

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);
void *__wrap_malloc(size_t size);
void *__wrap_calloc(size_t count, size_t size);
void *__wrap_realloc(void *old, size_t size);

static size_t countdown; /* The allocation that brings it to 0 fails. */

static bool fails(void)
{
    return countdown && --countdown == 0;
}

void *__wrap_malloc(size_t size)
{
    return fails() ? NULL : __real_malloc(size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return fails() ? NULL : __real_calloc(count, size);
}

void *__wrap_realloc(void *old, size_t size)
{
    return fails() ? NULL : __real_realloc(old, size);
}

static const char text[] = "ushers say 42 hers";
static struct riffle_error err;

static const struct session {
    const char *name, *rules;
    size_t matches; /* Of the rules with the tag, or of all when there is none. */
    const char *tag;
} sessions[] = {
    {"a.txt", "he\nshe\n\xe9\nhers\na1\na2\na3\na4\na5\na6\na7\na8\na9\nb1\nb2\nb3\nb4\nb5", 5,
     NULL},
    {"a.pat", "1:/he/H\n1:/\\d+/\n2:/(/\n3:/x*/{max_offset=1}", 5, NULL},
    {"a.json", "[{\"id\":1,\"literal\":\"he\",\"tags\":[\"t\"],\"note\":1},{\"id\":2}]", 2, "t"},
};

static enum riffle_code load(const struct session *session, struct riffle_set **set)
{
    struct riffle_set *previous = *set;
    struct riffle_read_options reading = {.skip_invalid = true, .previous = previous};
    struct riffle_compile_options options = {.skip_invalid = true, .previous = previous};
    struct riffle_rules *rules = riffle_rules_new();
    enum riffle_code rc =
        rules ? riffle_rules_read_buffer(rules, session->name, (const uint8_t *)session->rules,
                                         strlen(session->rules), &reading, &err)
              : RIFFLE_OK;
    *set = NULL;
    if (rc == RIFFLE_OK)
        rc = riffle_compile(rules, &options, set, &err);
    else
        riffle_rules_free(rules);
    riffle_set_unref(previous);
    return rc;
}

static enum riffle_code scan(const struct session *session, struct riffle_set *set, size_t *found)
{
    struct riffle_scan_options options = {.tags = &session->tag, .tag_count = session->tag != NULL};
    struct riffle_result result = {0};
    struct riffle_stream *stream;
    enum riffle_code rc = riffle_stream_open(set, &options, &stream, &err);
    for (size_t at = 0; rc == RIFFLE_OK && at < sizeof text; at++) {
        rc = text[at] ? riffle_stream_feed(stream, (const uint8_t *)text + at, 1, &result, &err)
                      : riffle_stream_close(stream, &result, &err);
        *found += result.match_count;
    }
    riffle_stream_free(stream);
    for (int i = 0; rc == RIFFLE_OK && i < 2; i++) {
        options.count = i;
        options.start = !i;
        rc = riffle_scan(set, (const uint8_t *)text, strlen(text), &options, &result, &err);
        *found += result.match_count;
        for (size_t j = 0; j < result.count_count; j++)
            *found += result.counts[j].count;
    }
    riffle_result_fini(&result);
    return rc;
}

START_TEST(no_failed_allocation_loses_a_match)
{
    const struct session *session = &sessions[_i];
    size_t failures = 0;
    for (size_t nth = 1, unused = 0; !unused; nth++) {
        struct riffle_set *set = NULL;
        size_t found = 0;
        countdown = nth;
        enum riffle_code rc = load(session, &set);
        if (rc == RIFFLE_OK)
            rc = load(session, &set);
        if (rc == RIFFLE_OK)
            rc = scan(session, set, &found);
        riffle_set_unref(set);
        unused = countdown;
        countdown = 0;
        ck_assert_msg(rc == RIFFLE_OK ? found == 3 * session->matches
                                      : rc == RIFFLE_ERR_NOMEM && err.code == rc && !unused,
                      "allocation %zu: code %d, %zu matches", nth, (int)rc, found);
        failures += rc != RIFFLE_OK;
    }
    ck_assert_uint_gt(failures, 20);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_failed_allocation_loses_a_match, 0, ARRAY_LEN(sessions));
}
