/* The rules that Hyperscan refuses, beside PCRE2's JIT asked for every end from every start,
 * and what confirming them costs in each way of calling. */
#include <limits.h>
#include <unistd.h>

#include "tests/bench/harness.h"
#include "tests/regex/oracle.h"

enum {
    WAY_BYTES = 2 << 20,
    ITEM_BYTES = 1460,
    ITEMS = 128, /* Spread over the input: PCRE2 alone would take minutes for all of it. */
};

struct outcome {
    double seconds;
    size_t incomplete;
};

static struct riffle_set *load(const char *folder, const char *name)
{
    char path[PATH_MAX];
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_set *set = NULL;
    struct riffle_error err;
    snprintf(path, sizeof path, "%s/patterns/%s.pat", folder, name);
    if (riffle_rules_read_path(rules, path, NULL, &err) || riffle_compile(rules, NULL, &set, &err))
        die("%s: %s", path, err.message);
    return set;
}

static uint8_t *read_input(const char *folder, const char *name, size_t *len)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/inputs/%s", folder, name);
    FILE *file = fopen(path, "rb");
    if (!file || fseek(file, 0, SEEK_END) != 0 || ftell(file) < WAY_BYTES)
        die("cannot read enough of %s", path);
    *len = (size_t)ftell(file);
    uint8_t *bytes = must(malloc(*len));
    rewind(file);
    if (fread(bytes, 1, *len, file) != *len)
        die("cannot read %s", path);
    fclose(file);
    return bytes;
}

/* The best of two scans. `counts` may be NULL. */
static struct outcome run_riffle(struct riffle_set *set, const uint8_t *data, size_t len,
                                 struct riffle_scan_options options, uint64_t *counts)
{
    struct outcome outcome = {.seconds = 1e9};
    struct riffle_result result = {0};
    struct riffle_error err;
    options.count = true;
    for (int round = 0; round < 2; round++) {
        double begun = wall_seconds();
        if (riffle_scan(set, data, len, &options, &result, &err))
            die("%s", err.message);
        double seconds = wall_seconds() - begun;
        outcome.seconds = MIN(outcome.seconds, seconds);
    }
    for (size_t i = 0; counts && i < result.count_count; i++)
        counts[result.counts[i].rule] = result.counts[i].count;
    outcome.incomplete = result.incomplete_count;
    riffle_result_fini(&result);
    return outcome;
}

/* Returns the seconds that PCRE2 takes to confirm the counts. */
static double run_pcre2(struct bench *bench, const struct riffle_set *set, const uint8_t *items,
                        const uint64_t *counts)
{
    static uint64_t starts[ITEM_BYTES + 1];
    double seconds = 0;
    for (uint32_t i = 0; i < riffle_set_count(set); i++) {
        struct riffle_rule rule = riffle_set_rule(set, i);
        pcre2_code *code = must(oracle_new(&rule, true));
        uint64_t count = 0;
        double begun = wall_seconds();
        for (size_t item = 0; item < ITEMS; item++) {
            if (!oracle_starts(code, items + item * ITEM_BYTES, ITEM_BYTES, false, starts))
                die("PCRE2 gave up on rule %s", rule.id);
            for (size_t end = 0; end <= ITEM_BYTES; end++)
                count += starts[end] != ORACLE_NO_MATCH;
        }
        seconds += wall_seconds() - begun;
        pcre2_code_free(code);
        if (count != counts[i])
            bench_fail(bench, "rule %s: %zu matches, and %zu by PCRE2", rule.id, (size_t)counts[i],
                       (size_t)count);
    }
    return seconds;
}

static void print_row(struct bench *bench, const char *folder, const char *rules, const char *input)
{
    static uint8_t items[ITEMS * ITEM_BYTES];
    size_t len, sizes[ITEMS];
    struct riffle_set *set = load(folder, rules);
    uint8_t *data = read_input(folder, input, &len);
    uint64_t *counts = must(calloc(riffle_set_count(set), sizeof *counts));
    for (size_t i = 0; i < ITEMS; i++) {
        sizes[i] = ITEM_BYTES;
        memcpy(items + i * ITEM_BYTES, data + i * (len / ITEMS), ITEM_BYTES);
    }
    struct outcome whole = run_riffle(set, data, len, (struct riffle_scan_options){0}, NULL);
    struct outcome batch =
        run_riffle(set, items, sizeof items,
                   (struct riffle_scan_options){.sizes = sizes, .item_count = ITEMS}, counts);
    if (whole.incomplete || batch.incomplete)
        bench_fail(bench, "%s is incomplete on %s", rules, input);
    printf("| %s | %s | %zu | %.1f | %.1f | %.0fx |\n", rules, input, riffle_set_count(set),
           (double)len / whole.seconds / 1e6, (double)sizeof items / batch.seconds / 1e6,
           run_pcre2(bench, set, items, counts) / batch.seconds);
    free(counts);
    free(data);
    riffle_set_unref(set);
}

/* ---- Ways of calling ---- */

enum {
    MANY_STREAMS = 200,
    WORD_RULES = 2000,
};

static const struct way {
    const char *name;
    size_t call_bytes, streams;
} ways[] = {
    {"block", WAY_BYTES, 0}, {"stream", ITEM_BYTES, 1}, {"streams", ITEM_BYTES, MANY_STREAMS},
    {"1460", ITEM_BYTES, 0}, {"256", 256, 0},           {"64", 64, 0},
};

struct way_outcome {
    double seconds;
    uint64_t matches;
    size_t stream_bytes; /* The mean, before the streams are closed. */
    bool incomplete;
};

static void add_result(struct way_outcome *outcome, enum riffle_code rc,
                       const struct riffle_result *result, const struct riffle_error *err)
{
    if (rc != RIFFLE_OK)
        die("%s", err->message);
    for (size_t i = 0; i < result->count_count; i++)
        outcome->matches += result->counts[i].count;
    outcome->incomplete |= result->incomplete_count > 0;
}

/* Several streams take consecutive parts of the input, and are written to in turn. */
static struct way_outcome run_way(struct riffle_set *set, const uint8_t *data,
                                  const struct way *way)
{
    const struct bench cpu_time = {.quick = true};
    const struct riffle_scan_options options = {.count = true};
    struct riffle_stream *streams[MANY_STREAMS] = {0};
    struct riffle_result result = {0};
    struct riffle_error err;
    struct way_outcome outcome = {.seconds = -bench_seconds(&cpu_time, 1)};
    size_t parts = MAX(way->streams, 1), part_bytes = WAY_BYTES / parts;
    for (size_t i = 0; i < way->streams; i++)
        add_result(&outcome, riffle_stream_open(set, &options, &streams[i], &err), &result, &err);
    for (size_t at = 0; at < part_bytes; at += way->call_bytes) {
        for (size_t i = 0, len = MIN(way->call_bytes, part_bytes - at); i < parts; i++) {
            const uint8_t *from = data + i * part_bytes + at;
            add_result(&outcome,
                       way->streams ? riffle_stream_feed(streams[i], from, len, &result, &err)
                                    : riffle_scan(set, from, len, &options, &result, &err),
                       &result, &err);
        }
    }
    for (size_t i = 0; i < way->streams; i++) {
        outcome.stream_bytes += riffle_stream_bytes(streams[i]) / way->streams;
        add_result(&outcome, riffle_stream_close(streams[i], &result, &err), &result, &err);
        riffle_stream_free(streams[i]);
    }
    outcome.seconds += bench_seconds(&cpu_time, 1);
    riffle_result_fini(&result);
    return outcome;
}

/* Takes the set. */
static void print_ways(struct bench *bench, const char *name, struct riffle_set *set,
                       const uint8_t *data)
{
    struct way_outcome best[ARRAY_LEN(ways)] = {0};
    printf("| %s |", name);
    for (size_t i = 0; i < ARRAY_LEN(ways); i++) {
        char cell[128];
        snprintf(cell, sizeof cell, "%s/%s", name, ways[i].name);
        for (int round = 0; round < 3 && bench_selects(bench, cell); round++) {
            struct way_outcome outcome = run_way(set, data, &ways[i]);
            if (round == 0 || outcome.seconds < best[i].seconds)
                best[i] = outcome;
        }
        printf(" %.0f%s |", best[i].seconds ? WAY_BYTES / best[i].seconds / 1e6 : 0,
               best[i].incomplete ? "*" : "");
    }
    if (!bench->only && !best[1].incomplete && best[0].matches != best[1].matches)
        bench_fail(bench, "%s: a block and a stream differ in their matches", name);
    printf(" %zu | %zu |\n", best[1].stream_bytes, best[2].stream_bytes);
    riffle_set_unref(set);
}

/* A rule for each of some long words, which are spread over the text. */
static struct riffle_set *word_rules(const uint8_t *text, const char *suffix, unsigned flags)
{
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_set *set = NULL;
    struct riffle_error err;
    for (size_t i = 0; i < WORD_RULES; i++) {
        size_t at = i * (WAY_BYTES / (WORD_RULES + 100)), len = 0;
        for (; len < 9 && at < WAY_BYTES; at++)
            len = ascii_is_letter(text[at]) ? len + 1 : 0;
        for (at -= len; at + len < WAY_BYTES && len < 20 && ascii_is_letter(text[at + len]);)
            len++;
        char id[16], pattern[64];
        snprintf(id, sizeof id, "%zu", i);
        snprintf(pattern, sizeof pattern, "\\b%.*s%s\\b", (int)len, text + at, suffix);
        const struct riffle_rule rule = {
            .id = id, .pattern = (uint8_t *)pattern, .length = strlen(pattern), .flags = flags};
        if (riffle_rules_add(rules, &rule, &err))
            die("%s", err.message);
    }
    if (riffle_compile(rules, NULL, &set, &err))
        die("%s", err.message);
    return set;
}

static const struct real_pair {
    const char *rules, *input;
} pairs[] = {
    {"et-regexes-beyond", "traffic.bin"},
    {"crs-regexes-beyond", "access.log"},
    {"user-agents-beyond", "access.log"},
};

static void print_all_ways(struct bench *bench, const char *folder)
{
    static const struct {
        const char *name, *suffix;
        unsigned flags;
    } words[] = {
        {"words", "", RIFFLE_CASELESS},
        {"words-utf8", "", RIFFLE_CASELESS | RIFFLE_UTF8 | RIFFLE_UCP},
        {"stems", "[a-z]*", RIFFLE_CASELESS},
        {"stems-utf8", "[a-z]*", RIFFLE_CASELESS | RIFFLE_UTF8 | RIFFLE_UCP},
    };
    printf("\nMB/s by CPU time on 2 MiB, best of three, and the bytes that an open stream holds. "
           "Writes have %d\n"
           "bytes, and * marks a rule that passed a stream's window. `words` are %d rules "
           "`\\bword\\b` from\n"
           "English text and `stems` are `\\bword[a-z]*\\b`, with flag `i`, which needs no "
           "confirming, or `i8W`.\n\n",
           ITEM_BYTES, WORD_RULES);
    printf("| Rules | Block | One stream | %d streams | Calls of 1460 | 256 | 64 | One stream "
           "holds | Each of %d |\n"
           "| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |\n",
           MANY_STREAMS, MANY_STREAMS);
    size_t len;
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
        uint8_t *data = read_input(folder, pairs[i].input, &len);
        print_ways(bench, pairs[i].rules, load(folder, pairs[i].rules), data);
        free(data);
    }
    uint8_t *text = read_input(folder, "english.txt", &len);
    for (size_t i = 0; i < ARRAY_LEN(words); i++)
        print_ways(bench, words[i].name, word_rules(text, words[i].suffix, words[i].flags), text);
    free(text);
}

/* Usage: bench_confirm FOLDER [RULES/WAY], where the second is a glob that picks cells to profile.
 */
int main(int argc, char **argv)
{
    struct bench bench = {.only = argc > 2 ? argv[2] : NULL};
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/patterns/et-regexes-beyond.pat", argc > 1 ? argv[1] : "");
    puts("### Rules that Hyperscan refuses\n");
    if (argc < 2 || access(path, R_OK) != 0) {
        puts("Skipped: this needs a data folder with the patterns/*-beyond.pat files.");
        return EXIT_SUCCESS;
    }
    printf(
        "One thread. The items are %d of %d bytes, spread over the input. PCRE2's JIT runs each\n"
        "rule from each start, which is how it lists every end, and its counts are equal.\n\n",
        ITEMS, ITEM_BYTES);
    puts("| Rules | Input | Count | Whole input, MB/s | Items, MB/s | Items, beside PCRE2 |\n"
         "| --- | --- | ---: | ---: | ---: | ---: |");
    for (size_t i = 0; !bench.only && i < ARRAY_LEN(pairs); i++)
        print_row(&bench, argv[1], pairs[i].rules, pairs[i].input);
    print_all_ways(&bench, argv[1]);
    return bench.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
