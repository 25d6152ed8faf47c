/* Scans standard input as a stream with the rules of a file or a folder, and prints each match.
 *
 *     cc scan_file.c $(pkg-config --cflags --libs riffle) -o scan_file
 *     ./scan_file words.txt < input
 *
 * Exits with 0 when nothing matched, 1 when something did, and 2 when that could not be told. */
#include <inttypes.h>
#include <riffle.h>
#include <stdio.h>

enum {
    CLEAN,
    MATCHED,
    FAILED
};

static int fail(const struct riffle_error *err)
{
    char text[1024];
    fprintf(stderr, "%s\n", riffle_error_format(err, true, text, sizeof text));
    return FAILED;
}

static enum riffle_code load(const char *path, struct riffle_set **set, struct riffle_error *err)
{
    struct riffle_rules *rules = riffle_rules_new();
    enum riffle_code rc = rules ? riffle_rules_read_path(rules, path, NULL, err) : RIFFLE_OK;
    if (rc == RIFFLE_OK)
        return riffle_compile(rules, NULL, set, err); /* Takes the rules, and fails on NULL. */
    riffle_rules_free(rules);
    return rc;
}

static int print(const struct riffle_set *set, const struct riffle_result *result)
{
    for (size_t i = 0; i < result->match_count; i++)
        printf("rule %s ends at %" PRIu64 "\n", riffle_set_id(set, result->matches[i].rule),
               result->matches[i].end);
    for (size_t i = 0; i < result->incomplete_count; i++)
        fprintf(stderr, "rule %s is undecided: %s\n",
                riffle_set_id(set, result->incomplete[i].rule), result->incomplete[i].reason);
    return result->incomplete_count ? FAILED : result->match_count ? MATCHED : CLEAN;
}

static int scan(struct riffle_set *set, FILE *input)
{
    const struct riffle_scan_options options = {.max_matches = SIZE_MAX};
    struct riffle_stream *stream;
    struct riffle_error err;
    if (riffle_stream_open(set, &options, &stream, &err) != RIFFLE_OK)
        return fail(&err);

    struct riffle_result result = {0};
    enum riffle_code rc = RIFFLE_OK;
    int status = CLEAN;
    for (size_t len = 1; len && rc == RIFFLE_OK;) {
        static uint8_t block[1 << 16];
        len = fread(block, 1, sizeof block, input);
        rc = len ? riffle_stream_feed(stream, block, len, &result, &err)
                 : riffle_stream_close(stream, &result, &err);
        int latest = rc == RIFFLE_OK ? print(set, &result) : fail(&err);
        status = latest > status ? latest : status;
    }
    riffle_result_fini(&result);
    riffle_stream_free(stream);
    if (!ferror(input))
        return status;
    fputs("cannot read the input\n", stderr);
    return FAILED;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fputs("usage: scan_file RULES < INPUT\n", stderr);
        return FAILED;
    }
    struct riffle_set *set;
    struct riffle_error err;
    if (load(argv[1], &set, &err) != RIFFLE_OK)
        return fail(&err);
    int status = scan(set, stdin);
    riffle_set_unref(set);
    return status;
}
