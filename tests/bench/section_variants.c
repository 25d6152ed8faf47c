/* Variants of the workloads on one worker: small sets, where Hyperscan is at its best, random
 * bytes, and inputs made to defeat a filter. */
#include <math.h>

#include "tests/bench/sections.h"
#include "tests/support/random.h"

#define RACE_SECONDS 0.25
#define HOSTILE_BYTES ((size_t)2 << 20)
#define HEADING "| Workload | Rules | Hyperscan, MB/s | riffle, MB/s | One worker |"

enum {
    DRAWS = 5
};

/* In seconds. */
struct times {
    double theirs, ours;
};

static struct times compare(struct bench *bench, const struct workload *workload,
                            struct riffle_set *set)
{
    struct runner runners[] = {runner_for_peer(workload, hyperscan_get(bench, workload)),
                               runner_for_set(workload, set, 1)};
    race(bench, runners, ARRAY_LEN(runners), RACE_SECONDS);
    runner_check(bench, &runners[1], &runners[0]);
    struct times times = {runners[0].best, runners[1].best};
    runner_fini(&runners[0]);
    runner_fini(&runners[1]);
    return times;
}

/* Prints the columns of HEADING, and returns the last. */
static double print_times(const struct workload *workload, struct times times)
{
    printf("| %s | %zu | %.0f | %.0f | %.2fx |", workload->name, workload->rules.count,
           megabytes_per_second(workload, times.theirs), megabytes_per_second(workload, times.ours),
           times.theirs / times.ours);
    return times.theirs / times.ours;
}

/* Prints the worst of the draws, and their mean. */
static void run_draws(struct bench *bench, struct workload small, size_t count,
                      struct series *speed)
{
    const struct patterns all = small.rules;
    struct times worst = {0};
    double log_sum = 0;
    for (unsigned draw = 0; draw < DRAWS; draw++) {
        small.rules = patterns_sample(&all, count, draw);
        struct riffle_set *set = build_or_die(bench, &small);
        struct times times = compare(bench, &small, set);
        double ratio = times.theirs / times.ours;
        if (draw == 0 || ratio < worst.theirs / worst.ours)
            worst = times;
        log_sum += log(ratio);
        series_add(speed, small.name, ratio);
        riffle_set_unref(set);
        patterns_fini(&small.rules);
    }
    small.rules = (struct patterns){.count = count};
    print_times(&small, worst);
    printf(" %.2fx |\n", exp(log_sum / DRAWS));
}

void section_small(struct bench *bench, const struct workloads *list)
{
    struct series literals = {0}, regexes = {0};
    puts(HEADING " Mean of all samples |\n| --- | ---: | ---: | ---: | ---: | ---: |");
    for (const struct workload *base = list->items; base < list->items + list->count; base++) {
        if (base->item_size || base->added)
            continue;
        for (size_t count = 1; count <= MIN(base->rules.count, (size_t)100); count *= 10) {
            char suffix[24];
            snprintf(suffix, sizeof suffix, "%zu", count);
            struct workload small = workload_variant(base, suffix);
            if (bench_selects(bench, small.name))
                run_draws(bench, small, count, base->rules.literal ? &literals : &regexes);
        }
    }
    const struct target targets[] = {
        {"Small sets of literals", &literals, EACH_AT_LEAST, 0.95},
        {"Small sets of regexes", &regexes, EACH_AT_LEAST, 0.95},
    };
    targets_print(targets, ARRAY_LEN(targets));
}

void section_noise(struct bench *bench, const struct workloads *list)
{
    struct random random = {1};
    struct workload_input input = {must(malloc(HOSTILE_BYTES)), HOSTILE_BYTES};
    for (size_t i = 0; i < input.len; i++)
        input.data[i] = (uint8_t)random_next(&random);
    puts(HEADING "\n| --- | ---: | ---: | ---: | ---: |");
    for (const struct workload *base = list->items; base < list->items + list->count; base++) {
        struct workload noise = workload_variant(base, "noise");
        if (base->item_size || base->added || !bench_selects(bench, noise.name))
            continue;
        noise.input = input;
        struct riffle_set *set = build_or_die(bench, &noise);
        print_times(&noise, compare(bench, &noise, set));
        putchar('\n');
        riffle_set_unref(set);
    }
    free(input.data);
}

static void run_hostile(struct bench *bench, const struct workload *workload, struct series *speed,
                        struct series *growth)
{
    struct riffle_set *set = build_or_die(bench, workload);
    series_add(speed, workload->name, print_times(workload, compare(bench, workload, set)));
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
        struct workload_input misses = generate_near_misses(&base->rules, HOSTILE_BYTES);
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
