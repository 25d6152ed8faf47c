/* The contenders take turns, so that a slow spell of the machine hits them alike, and each keeps
 * its best time. Both count matches for each rule and store no offsets. */
#include "tests/bench/measure.h"

#include <inttypes.h>
#include <malloc.h>
#include <math.h>

/* A turn repeats a short scan, so that it is not timed only on caches that a rival has filled. */
#define TURN_SECONDS 0.004

struct runner runner_for_set(const struct workload *workload, struct riffle_set *set,
                             unsigned threads)
{
    struct runner runner = {
        .workload = workload,
        .set = set,
        .threads = threads,
        .best = INFINITY,
        .counts = must(calloc(workload->rules.count, sizeof *runner.counts)),
    };
    size_t step = workload->item_size, len = workload->input.len;
    if (step) {
        runner.sizes = must(calloc(len / step + 1, sizeof *runner.sizes));
        for (size_t at = 0; at < len; at += step)
            runner.sizes[runner.item_count++] = MIN(step, len - at);
    }
    return runner;
}

struct runner runner_for_peer(const struct workload *workload, const struct hyperscan *peer)
{
    struct runner runner = runner_for_set(workload, NULL, 1);
    runner.peer = peer;
    return runner;
}

void runner_fini(struct runner *runner)
{
    riffle_result_fini(&runner->result);
    free(runner->sizes);
    free(runner->counts);
}

double runner_scan(const struct bench *bench, struct runner *runner)
{
    const struct workload *workload = runner->workload;
    const struct riffle_scan_options options = {
        .report = workload->report,
        .count = true,
        .sizes = runner->sizes,
        .item_count = runner->item_count,
        .pool = runner->threads > 1 ? bench->pair : NULL,
    };
    struct riffle_error err;
    double began = bench_seconds(bench, runner->threads);
    if (runner->peer)
        hyperscan_scan(runner->peer, workload, runner->counts);
    else if (riffle_scan(runner->set, workload->input.data, workload->input.len, &options,
                         &runner->result, &err))
        die("%s: %s", workload->name, err.message);
    double seconds = bench_seconds(bench, runner->threads) - began;
    runner->best = MIN(runner->best, seconds);
    return seconds;
}

void runner_check(struct bench *bench, struct runner *runner, const struct runner *reference)
{
    const struct workload *workload = runner->workload;
    const struct riffle_result *result = &runner->result;
    if (riffle_set_count(runner->set) != workload->rules.count || result->incomplete_count) {
        bench_fail(bench, "%s: riffle loaded %zu of %zu rules and left %zu undecided",
                   workload->name, riffle_set_count(runner->set), workload->rules.count,
                   result->incomplete_count);
        return;
    }
    memset(runner->counts, 0, workload->rules.count * sizeof *runner->counts);
    uint64_t total = 0;
    for (size_t i = 0; i < result->count_count; i++)
        total += runner->counts[result->counts[i].rule] = result->counts[i].count;
    for (uint32_t rule = 0; rule < workload->rules.count; rule++) {
        if (runner->counts[rule] == reference->counts[rule])
            continue;
        bench_fail(bench, "%s: rule %s has %" PRIu64 " matches on %u threads, Hyperscan %" PRIu64,
                   workload->name, riffle_set_id(runner->set, rule), runner->counts[rule],
                   runner->threads, reference->counts[rule]);
        return;
    }
    if (workload->expected >= 0 && total != (uint64_t)workload->expected)
        bench_fail(bench, "%s: found %" PRIu64 " matches, but workloads.json says %" PRId64,
                   workload->name, total, workload->expected);
}

void race(const struct bench *bench, struct runner *runners, size_t count, double seconds)
{
    unsigned least_rounds = bench->quick ? 2 : 3;
    double deadline = wall_seconds() + (bench->quick ? seconds / 4 : seconds);
    for (unsigned round = 0; round < least_rounds || wall_seconds() < deadline; round++)
        for (size_t i = 0; i < count; i++)
            for (double spent = 0; spent < TURN_SECONDS;)
                spent += runner_scan(bench, &runners[i]);
}

double time_ten_copies(const struct bench *bench, const struct workload *workload,
                       struct riffle_set *set)
{
    struct workload joined = *workload;
    joined.input = input_repeat(workload->input, 10);
    struct workload apart = joined;
    apart.item_size = workload->input.len;
    struct runner runners[] = {runner_for_set(&joined, set, 1), runner_for_set(&apart, set, 1)};
    race(bench, runners, ARRAY_LEN(runners), 0.2);
    double ratio = 10 * runners[0].best / runners[1].best;
    runner_fini(&runners[0]);
    runner_fini(&runners[1]);
    free(joined.input.data);
    return ratio;
}

struct riffle_set *build_set(const struct bench *bench, const struct patterns *rules,
                             enum riffle_engine engine, unsigned threads, struct riffle_error *err)
{
    struct riffle_pool *pool = threads > 1 ? bench->pair : NULL;
    const struct riffle_read_options reading = {.format = RIFFLE_FORMAT_PAT, .pool = pool};
    const struct riffle_compile_options options = {.engine = engine, .pool = pool};
    struct riffle_rules *list = must(riffle_rules_new());
    struct riffle_set *set;
    if (riffle_rules_read_buffer(list, "rules", (const uint8_t *)rules->text, rules->len, &reading,
                                 err)) {
        riffle_rules_free(list);
        return NULL;
    }
    return riffle_compile(list, &options, &set, err) ? NULL : set;
}

static struct riffle_set *build_auto(const struct bench *bench, const struct workload *workload,
                                     unsigned threads)
{
    struct riffle_error err;
    char text[sizeof err];
    struct riffle_set *set = build_set(bench, &workload->rules, RIFFLE_ENGINE_AUTO, threads, &err);
    if (!set)
        die("%s: %s", workload->name, riffle_error_format(&err, false, text, sizeof text));
    return set;
}

struct riffle_set *build_or_die(const struct bench *bench, const struct workload *workload)
{
    return build_auto(bench, workload, 1);
}

double time_compile(const struct bench *bench, const struct workload *workload, unsigned threads,
                    double seconds)
{
    double build = INFINITY, first_scan = INFINITY, later_scan = INFINITY;
    double deadline = wall_seconds() + (bench->quick ? seconds / 4 : seconds);
    for (unsigned round = 0; round < (bench->quick ? 1 : 2) || wall_seconds() < deadline; round++) {
        malloc_trim(0); /* A real load has no warm pages left from the one before. */
        double began = bench_seconds(bench, threads);
        struct riffle_set *set = build_auto(bench, workload, threads);
        build = fmin(build, bench_seconds(bench, threads) - began);
        struct runner runner = runner_for_set(workload, set, threads);
        first_scan = fmin(first_scan, runner_scan(bench, &runner));
        later_scan = fmin(later_scan, runner_scan(bench, &runner));
        runner_fini(&runner);
        riffle_set_unref(set);
    }
    return build + fmax(first_scan - later_scan, 0);
}
