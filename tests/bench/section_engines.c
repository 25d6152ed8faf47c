/* Every contender as a row: the read of memory that bounds them all, the two peers, and each of
 * riffle's engines, forced. Some take minutes on a large set, so each cell runs in a child process
 * under a time limit, on the first MiB of the input. */
#include <math.h>

#include "tests/bench/peer_re2.h"
#include "tests/bench/sections.h"

#define PREFIX_BYTES ((size_t)1 << 20)
#define RE2_FIRST_BYTES ((size_t)16 << 10)
#define RACE_SECONDS 0.05
#define BOX_SECONDS 2
#define DEVICE_BOX_SECONDS 8 /* The driver may have to compile the kernels. */
#define SAMPLE_RULES 10
#define MAX_COLUMNS 16

struct trial {
    struct bench *bench;
    const struct workload *workload;
    const struct runner *reference; /* Hyperscan, after its scan. */
    enum riffle_engine engine;
};

struct cell {
    double speed; /* MB/s; 0 when there is none. */
    char note[48];
    unsigned failures;
};

static void try_engine(const void *context, void *result)
{
    const struct trial *trial = context;
    struct cell *cell = result;
    struct riffle_error err;
    if (trial->engine == RIFFLE_ENGINE_OPENCL)
        trial->bench->quick = false; /* This thread's CPU time leaves out the device's. */
    struct riffle_set *set =
        build_set(trial->bench, &trial->workload->rules, trial->engine, 1, &err);
    if (!set) {
        snprintf(cell->note, sizeof cell->note, "%s",
                 err.code == RIFFLE_ERR_TOO_LARGE ? "too large"
                 : err.code == RIFFLE_ERR_DEVICE  ? "no device"
                                                  : "-");
        return;
    }
    struct runner runner = runner_for_set(trial->workload, set, 1);
    runner_scan(trial->bench, &runner);
    unsigned before = trial->bench->failures;
    runner_check(trial->bench, &runner, trial->reference);
    cell->failures = trial->bench->failures - before;
    cell->speed = megabytes_per_second(trial->workload, runner.best);
    race(trial->bench, &runner, 1, RACE_SECONDS);
    cell->speed = megabytes_per_second(trial->workload, runner.best);
    runner_fini(&runner);
    riffle_set_unref(set);
}

/* The number of (item, rule) pairs with a match, or -1. */
static int64_t scan_with_re2(struct re2_set *set, const struct workload *workload)
{
    const struct workload_input *input = &workload->input;
    size_t step = workload->item_size ? workload->item_size : input->len;
    int64_t pairs = 0;
    for (size_t at = 0; at < input->len; at += step) {
        int64_t rules = re2_set_match(set, input->data + at, MIN(step, input->len - at));
        if (rules < 0)
            return -1;
        pairs += rules;
    }
    return pairs;
}

/* Takes longer and longer prefixes, each twice, so that the lazy DFA is warm. The cell keeps the
 * longest that fits the time. RE2's dialect differs, so unequal counts are only noted. */
static void try_re2(const void *context, void *result)
{
    const struct trial *trial = context;
    struct cell *cell = result;
    size_t refused;
    struct re2_set *set = re2_set_new(&trial->workload->rules, &refused);
    struct workload prefix = *trial->workload;
    for (size_t len = RE2_FIRST_BYTES; set && len <= PREFIX_BYTES; len *= 4) {
        prefix.input.len = MIN(len, trial->workload->input.len);
        scan_with_re2(set, &prefix);
        double began = bench_seconds(trial->bench, 1);
        int64_t pairs = scan_with_re2(set, &prefix);
        double seconds = bench_seconds(trial->bench, 1) - began;
        if (pairs < 0)
            break;
        cell->speed = megabytes_per_second(&prefix, seconds);
        if (refused)
            snprintf(cell->note, sizeof cell->note, "refuses %zu", refused);
        else if ((uint64_t)pairs != hyperscan_count_pairs(trial->reference->peer, &prefix))
            snprintf(cell->note, sizeof cell->note, "counts differ");
    }
    if (cell->speed == 0)
        snprintf(cell->note, sizeof cell->note, "too large");
    re2_set_free(set);
}

static void print_speed(double speed)
{
    printf(" %.*f", speed < 10 ? 1 : 0, speed);
}

static void print_trial(void (*task)(const void *, void *), const struct trial *trial)
{
    struct cell cell = {0};
    unsigned box = trial->engine == RIFFLE_ENGINE_OPENCL ? DEVICE_BOX_SECONDS : BOX_SECONDS;
    bool finished = run_time_boxed(task, trial, &cell, sizeof cell, box);
    trial->bench->failures += cell.failures;
    if (cell.speed > 0)
        print_speed(cell.speed);
    if (cell.note[0])
        printf(cell.speed > 0 ? " (%s)" : " %s", cell.note);
    else if (cell.speed == 0 && !finished)
        printf(" over %u s", box);
    printf(" |");
}

/* memchr for a byte that is absent is the C library's fastest pass over memory. */
static double read_speed(size_t len)
{
    uint8_t *volatile data = must(malloc(len));
    memset(data, 1, len);
    double best = INFINITY;
    for (int round = 0; round < 10; round++) {
        double began = wall_seconds();
        if (memchr(data, 0, len))
            die("memory changed while it was read");
        best = fmin(best, wall_seconds() - began);
    }
    free(data);
    return (double)len / best / 1e6;
}

static void print_rows(struct bench *bench, const struct runner *columns, size_t count,
                       bool literal)
{
    printf("| Reading memory |");
    double limit = read_speed(PREFIX_BYTES);
    for (size_t i = 0; i < count; i++)
        printf(" %.0f |", limit);
    printf("\n| Hyperscan |");
    for (size_t i = 0; i < count; i++) {
        print_speed(megabytes_per_second(columns[i].workload, columns[i].best));
        printf(" |");
    }
    printf("\n| RE2::Set |");
    for (size_t i = 0; i < count; i++)
        print_trial(try_re2, &(struct trial){bench, columns[i].workload, &columns[i], 0});
    for (enum riffle_engine engine = 0; engine <= RIFFLE_ENGINE_OPENCL; engine++) {
        bool for_regexes = engine >= RIFFLE_ENGINE_DFA && engine <= RIFFLE_ENGINE_PAREM;
        if (engine != RIFFLE_ENGINE_AUTO && for_regexes == literal)
            continue;
        printf("\n| `%s` |", riffle_engine_name(engine));
        for (size_t i = 0; i < count; i++) {
            const struct workload *workload = columns[i].workload;
            if (!for_regexes || workload->rules.count <= SAMPLE_RULES)
                print_trial(try_engine, &(struct trial){bench, workload, &columns[i], engine});
            else
                printf(" - |");
        }
    }
    putchar('\n');
}

/* A whole set of regexes seldom fits a forced engine, so those get ten of its rules. */
static void print_table(struct bench *bench, const struct workloads *list, bool literal)
{
    struct workload chosen[MAX_COLUMNS];
    struct runner columns[MAX_COLUMNS];
    size_t count = 0;
    for (const struct workload *at = list->items; at < list->items + list->count; at++) {
        if (at->rules.literal != literal || at->item_size || count + 2 > MAX_COLUMNS ||
            !bench_selects(bench, at->name))
            continue;
        chosen[count++] = *at;
        if (!literal) {
            chosen[count] = workload_variant(at, "10");
            chosen[count++].rules = patterns_sample(&at->rules, SAMPLE_RULES, 0);
        }
    }
    if (!count)
        return;
    printf("| %s, MB/s |", literal ? "Literals" : "Regexes");
    for (size_t i = 0; i < count; i++) {
        chosen[i].input.len = MIN(chosen[i].input.len, PREFIX_BYTES);
        chosen[i].expected = -1;
        columns[i] = runner_for_peer(&chosen[i], hyperscan_get(bench, &chosen[i]));
        race(bench, &columns[i], 1, RACE_SECONDS);
        printf(" %s |", chosen[i].name);
    }
    printf("\n| --- |");
    for (size_t i = 0; i < count; i++)
        printf(" ---: |");
    putchar('\n');
    print_rows(bench, columns, count, literal);
    putchar('\n');
    for (size_t i = 0; i < count; i++) {
        runner_fini(&columns[i]);
        if (!literal && i % 2)
            patterns_fini(&chosen[i].rules);
    }
}

void section_engines(struct bench *bench, const struct workloads *list)
{
    print_table(bench, list, true);
    print_table(bench, list, false);
    printf("Memory beyond the caches (256 MiB) is read at %.0f MB/s.\n",
           read_speed((size_t)256 << 20));
}
