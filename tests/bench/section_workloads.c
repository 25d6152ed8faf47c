/* The main table: scan speed, compile time and memory of each workload, beside Hyperscan. */
#include "core/base/cpu.h"
#include "tests/bench/sections.h"

#define RACE_SECONDS 2.5
#define COMPILE_SECONDS 0.6
#define FREE_BYTES                                                                                 \
    4e6 /* A set this small is within its memory target whatever the peer's size.                  \
         */

/* Times are in seconds; those for two threads are 0 when they were left out. */
struct figures {
    const struct hyperscan *peer;
    double peer_scan, scan, pair_scan, avx2_scan, compile, pair_compile;
    size_t bytes;
};

struct summary {
    struct series literals, regexes, added_literals, added_regexes, pair_gain, pair, avx2;
    struct series compile, compile_gain, memory;
};

static struct riffle_set *build_for_avx2(const struct bench *bench, const struct workload *workload)
{
    enum isa usual = cpu_isa();
    if (usual <= ISA_AVX2)
        return NULL;
    cpu_cap_isa(ISA_AVX2);
    struct riffle_set *set = build_or_die(bench, workload);
    struct runner runner = runner_for_set(workload, set, 1);
    runner_scan(bench, &runner); /* What the first scan builds is held to AVX2 too. */
    runner_fini(&runner);
    cpu_cap_isa(usual);
    return set;
}

static struct figures measure(struct bench *bench, const struct workload *workload)
{
    struct figures figures = {.peer = hyperscan_get(bench, workload)};
    struct riffle_set *set = build_or_die(bench, workload), *held = build_for_avx2(bench, workload);
    struct runner runners[4] = {runner_for_peer(workload, figures.peer),
                                runner_for_set(workload, set, 1)};
    size_t count = 2;
    if (!bench->one_worker)
        runners[count++] = runner_for_set(workload, set, 2);
    if (held)
        runners[count++] = runner_for_set(workload, held, 1);
    race(bench, runners, count, RACE_SECONDS);

    figures.peer_scan = runners[0].best;
    figures.scan = runners[1].best;
    figures.pair_scan = bench->one_worker ? 0 : runners[2].best;
    figures.avx2_scan = held ? runners[count - 1].best : figures.scan;
    figures.bytes = riffle_set_bytes(set);
    for (size_t i = 1; i < count; i++)
        runner_check(bench, &runners[i], &runners[0]);
    for (size_t i = 0; i < count; i++)
        runner_fini(&runners[i]);
    riffle_set_unref(held);
    riffle_set_unref(set);

    figures.compile = time_compile(bench, workload, 1, COMPILE_SECONDS);
    figures.pair_compile =
        bench->one_worker ? 0 : time_compile(bench, workload, 2, COMPILE_SECONDS);
    return figures;
}

static void print_speedup(double before, double after)
{
    if (after > 0)
        printf(" %.2fx |", before / after);
    else
        printf(" - |");
}

static void print_row(const struct workload *workload, const struct figures *f)
{
    printf("| %s | %zu | %.0f | %.0f |", workload->name, workload->rules.count,
           megabytes_per_second(workload, f->peer_scan), megabytes_per_second(workload, f->scan));
    print_speedup(f->peer_scan, f->scan);
    print_speedup(f->peer_scan, f->pair_scan);
    print_speedup(f->scan, f->pair_scan);
    if (cpu_isa() > ISA_AVX2)
        print_speedup(f->peer_scan, f->avx2_scan);
    printf(" %.1f | %.1fx |", f->compile * 1e3, f->peer->compile_seconds / f->compile);
    print_speedup(f->compile, f->pair_compile);
    printf(" %.1f | %.2fx |\n", (double)f->bytes / 1e6,
           (double)f->bytes / (double)f->peer->database_bytes);
}

static void summarise(struct summary *sum, const struct workload *workload, const struct figures *f)
{
    const char *name = workload->name;
    bool literal = workload->rules.literal;
    if (workload->added) {
        series_add(literal ? &sum->added_literals : &sum->added_regexes, name,
                   f->peer_scan / f->scan);
        return;
    }
    series_add(literal ? &sum->literals : &sum->regexes, name, f->peer_scan / f->scan);
    if (f->pair_scan > 0 && !workload->item_size) {
        series_add(&sum->pair_gain, name, f->scan / f->pair_scan);
        series_add(&sum->pair, name, f->peer_scan / f->pair_scan);
    }
    if (cpu_isa() >= ISA_AVX2)
        series_add(&sum->avx2, name, f->peer_scan / f->avx2_scan);
    series_add(&sum->compile, name, f->peer->compile_seconds / f->compile);
    if (f->pair_compile > 0 && workload->rules.count >= (literal ? 10000 : 1000))
        series_add(&sum->compile_gain, name, f->compile / f->pair_compile);
    double allowed = MAX(3.0 * (double)f->peer->database_bytes, FREE_BYTES);
    series_add(&sum->memory, name, (double)f->bytes / allowed);
}

void section_workloads(struct bench *bench, const struct workloads *list)
{
    bool wider = cpu_isa() > ISA_AVX2;
    printf("| Workload | Rules | Hyperscan, MB/s | riffle, MB/s | One worker | Two workers | "
           "Second worker |%s Compile, ms | Compile speed | Second thread | Memory, MB | "
           "Memory ratio |\n| --- |",
           wider ? " Held to AVX2 |" : "");
    for (int column = 0; column < 11 + wider; column++)
        printf(" ---: |");
    putchar('\n');

    struct summary sum = {0};
    for (const struct workload *at = list->items; at < list->items + list->count; at++) {
        if (!bench_selects(bench, at->name))
            continue;
        struct figures figures = measure(bench, at);
        print_row(at, &figures);
        summarise(&sum, at, &figures);
    }
    const struct target targets[] = {
        {"Literals, one worker", &sum.literals, MEAN_AT_LEAST, 1.5},
        {"Literals, one worker", &sum.literals, EACH_AT_LEAST, 0.95},
        {"Regexes, one worker", &sum.regexes, MEAN_AT_LEAST, 2},
        {"Regexes, one worker", &sum.regexes, EACH_AT_LEAST, 0.95},
        {"DNA, one worker", &sum.added_literals, EACH_AT_LEAST, 1.5},
        {"Motifs, one worker", &sum.added_regexes, EACH_AT_LEAST, 2},
        {"One input, two workers against one", &sum.pair_gain, MEAN_AT_LEAST, 1.8},
        {"One input, two workers", &sum.pair, MEAN_AT_LEAST, 3},
        {"Held to AVX2", &sum.avx2, MEAN_AT_LEAST, 1},
        {"Compile speed", &sum.compile, MEAN_AT_LEAST, 10},
        {"Compile of large sets, two threads against one", &sum.compile_gain, MEAN_AT_LEAST, 1.6},
        {"Memory, against 3x Hyperscan's or 4 MB", &sum.memory, EACH_AT_MOST, 1},
    };
    targets_print(targets, ARRAY_LEN(targets));
}
