/* Reads any bytes as indicators, and as a file whose content must tell its format. The first byte
 * chooses the name and the options. What loads as indicators then scans the text that it came from,
 * in one call and as a stream, which must agree. */
#include "core/rules/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A sum that does not depend on the order of the matches. */
static uint64_t digest_of(const struct riffle_result *result)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < result->match_count; i++)
        sum += (result->matches[i].end * 65599 + 1) * (result->matches[i].rule + UINT64_C(7));
    return sum;
}

static void scan_both_ways(struct riffle_set *set, const uint8_t *text, size_t len, size_t step)
{
    struct riffle_scan_options options = {.start = true, .max_matches = SIZE_MAX};
    struct riffle_result result = {0};
    struct riffle_stream *stream;
    struct riffle_error err;
    enum riffle_code rc = riffle_scan(set, text, len, &options, &result, &err);
    assert(rc == RIFFLE_OK);
    for (size_t i = 0; i < result.match_count; i++)
        assert(result.matches[i].start < result.matches[i].end);
    uint64_t left = digest_of(&result);

    options.start = false;
    rc = riffle_stream_open(set, &options, &stream, &err);
    for (size_t at = 0; rc == RIFFLE_OK && at < len; at += step) {
        rc = riffle_stream_feed(stream, text + at, MIN(step, len - at), &result, &err);
        left -= digest_of(&result);
    }
    rc = rc ? rc : riffle_stream_close(stream, &result, &err);
    assert(rc == RIFFLE_OK && left == digest_of(&result));
    riffle_stream_free(stream);
    riffle_result_fini(&result);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const names[] = {"f", "f.txt", "f.csv", "f.hosts"};
    if (!size)
        return 0;
    const struct riffle_read_options options = {.format = data[0] & 4 ? RIFFLE_FORMAT_INDICATORS
                                                                      : RIFFLE_FORMAT_AUTO,
                                                .caseless = data[0] & 8};
    struct riffle_rules *rules = riffle_rules_new();
    struct riffle_error err;
    enum riffle_code rc = riffle_rules_set_column(rules, data[0] & 16 ? "url,2" : NULL, &err);
    rc = rc ? rc
            : riffle_rules_read_buffer(rules, names[data[0] & 3], data + 1, size - 1, &options,
                                       &err);
    assert(rc == RIFFLE_OK || (err.code == rc && !rules->count));
    if (!(rules_any_flags(rules) & RULE_INDICATOR)) {
        riffle_rules_free(rules);
        return 0;
    }
    struct riffle_set *set;
    rc = riffle_compile(rules, NULL, &set, &err);
    assert(rc == RIFFLE_OK);
    scan_both_ways(set, data + 1, size - 1, 1 + 3 * (size_t)(data[0] >> 5));
    riffle_set_unref(set);
    return 0;
}
