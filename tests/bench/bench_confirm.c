/* The rules that Hyperscan refuses, beside PCRE2's JIT asked for every end from every start. */
#include <limits.h>
#include <unistd.h>

#include "tests/bench/harness.h"
#include "tests/regex/oracle.h"

enum {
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
    if (!file || fseek(file, 0, SEEK_END) != 0 || ftell(file) < (long)ITEMS * ITEM_BYTES)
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

int main(int argc, char **argv)
{
    struct bench bench = {0};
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
    print_row(&bench, argv[1], "et-regexes-beyond", "traffic.bin");
    print_row(&bench, argv[1], "crs-regexes-beyond", "access.log");
    print_row(&bench, argv[1], "user-agents-beyond", "access.log");
    return bench.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
