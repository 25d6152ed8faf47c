/* Variants of the workloads on one worker: small sets, where Hyperscan is at its best, and inputs
 * made to defeat a filter. */
#include "tests/bench/sections.h"

#define RACE_SECONDS 0.25
#define HOSTILE_BYTES ((size_t)2 << 20)
#define HEADING "| Workload | Rules | Hyperscan, MB/s | riffle, MB/s | One worker |"

/* Prints the columns of HEADING. */
static void compare(struct bench *bench, const struct workload *workload, struct riffle_set *set,
                    struct series *speed)
{
    struct runner runners[] = {runner_for_peer(workload, hyperscan_get(bench, workload)),
                               runner_for_set(workload, set, 1)};
    race(bench, runners, ARRAY_LEN(runners), RACE_SECONDS);
    runner_check(bench, &runners[1], &runners[0]);
    double theirs = runners[0].best, ours = runners[1].best;
    printf("| %s | %zu | %.0f | %.0f | %.2fx |", workload->name, workload->rules.count,
           megabytes_per_second(workload, theirs), megabytes_per_second(workload, ours),
           theirs / ours);
    series_add(speed, workload->name, theirs / ours);
    runner_fini(&runners[0]);
    runner_fini(&runners[1]);
}

void section_small(struct bench *bench, const struct workloads *list)
{
    struct series literals = {0}, regexes = {0};
    puts(HEADING "\n| --- | ---: | ---: | ---: | ---: |");
    for (const struct workload *base = list->items; base < list->items + list->count; base++) {
        if (base->item_size || base->added)
            continue;
        for (size_t count = 1; count <= MIN(base->rules.count, (size_t)100); count *= 10) {
            char suffix[24];
            snprintf(suffix, sizeof suffix, "%zu", count);
            struct workload small = workload_variant(base, suffix);
            if (!bench_selects(bench, small.name))
                continue;
            small.rules = patterns_sample(&base->rules, count);
            struct riffle_set *set = build_or_die(bench, &small);
            compare(bench, &small, set, base->rules.literal ? &literals : &regexes);
            putchar('\n');
            riffle_set_unref(set);
            patterns_fini(&small.rules);
        }
    }
    const struct target targets[] = {
        {"Small sets of literals", &literals, EACH_AT_LEAST, 0.95},
        {"Small sets of regexes", &regexes, EACH_AT_LEAST, 0.95},
    };
    targets_print(targets, ARRAY_LEN(targets));
}

static void run_hostile(struct bench *bench, const struct workload *workload, struct series *speed,
                        struct series *growth)
{
    struct riffle_set *set = build_or_die(bench, workload);
    compare(bench, workload, set, speed);
    double ratio = time_ten_copies(bench, workload, set);
    printf(" %.1fx |\n", ratio);
    series_add(growth, workload->name, ratio);
    riffle_set_unref(set);
}

static void run_floods(struct bench *bench, struct series *speed, struct series *growth)
{
    static const struct {
        const char *name;
        size_t shortest, longest;
    } floods[] = {{"8", 8, 8}, {"500", 500, 500}, {"1-100", 1, 100}};
    struct workload base = {.name = "flood", .input = {must(malloc(HOSTILE_BYTES)), HOSTILE_BYTES}};
    memset(base.input.data, 'a', HOSTILE_BYTES);
    for (size_t i = 0; i < ARRAY_LEN(floods); i++) {
        struct workload flood = workload_variant(&base, floods[i].name);
        if (!bench_selects(bench, flood.name))
            continue;
        flood.rules = generate_flood_rules(floods[i].shortest, floods[i].longest);
        run_hostile(bench, &flood, speed, growth);
        patterns_fini(&flood.rules);
    }
    free(base.input.data);
}

void section_hostile(struct bench *bench, const struct workloads *list)
{
    struct series near_misses = {0}, floods = {0}, growth = {0};
    puts(HEADING " Time for 10x the input |\n| --- | ---: | ---: | ---: | ---: | ---: |");
    for (const struct workload *base = list->items; base < list->items + list->count; base++) {
        struct workload near = workload_variant(base, "near-misses");
        if (!base->rules.literal || base->item_size || !bench_selects(bench, near.name))
            continue;
        struct input misses = generate_near_misses(&base->rules, HOSTILE_BYTES);
        near.input = misses;
        run_hostile(bench, &near, &near_misses, &growth);
        free(misses.data);
    }
    run_floods(bench, &floods, &growth);
    const struct target targets[] = {
        {"Near misses", &near_misses, EACH_AT_LEAST, 0.7},
        {"Floods", &floods, EACH_AT_LEAST, 0.7},
        {"Time for 10x the input", &growth, EACH_AT_MOST, 12},
    };
    targets_print(targets, ARRAY_LEN(targets));
}
