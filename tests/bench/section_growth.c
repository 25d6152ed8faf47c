/* How riffle grows: from a tenth of a set's rules to all of them, and from an input to ten copies
 * of it. Copies keep the mix of bytes the same, so that only the length differs. */
#include "tests/bench/sections.h"

#define COMPILE_SECONDS 0.6
#define BASE_BYTES ((size_t)2 << 20)
#define FEED_BYTES ((size_t)64 << 10)

struct summary {
    struct series compile, memory, scan, scan_memory, stream;
};

static double bytes_after_scan(const struct bench *bench, const struct workload *workload)
{
    struct riffle_set *set = build_or_die(bench, workload);
    struct runner runner = runner_for_set(workload, set, 1);
    runner_scan(bench, &runner);
    double bytes = (double)riffle_set_bytes(set);
    runner_fini(&runner);
    riffle_set_unref(set);
    return bytes;
}

/* The most that a stream holds between writes. */
static double stream_bytes(const struct workload *workload, struct riffle_set *set)
{
    const struct riffle_scan_options options = {.report = workload->report, .count = true};
    const struct workload_input *input = &workload->input;
    struct riffle_result result = {0};
    struct riffle_stream *stream;
    struct riffle_error err;
    size_t most = 0;
    if (riffle_stream_open(set, &options, &stream, &err))
        die("%s: %s", workload->name, err.message);
    for (size_t at = 0; at < input->len; at += FEED_BYTES) {
        if (riffle_stream_feed(stream, input->data + at, MIN(FEED_BYTES, input->len - at), &result,
                               &err))
            die("%s: %s", workload->name, err.message);
        most = MAX(most, riffle_stream_bytes(stream));
    }
    riffle_stream_free(stream);
    riffle_result_fini(&result);
    return (double)most;
}

static void print_growth(struct series *series, const char *name, double ratio)
{
    printf(" %.2fx |", ratio);
    series_add(series, name, ratio);
}

/* A few rules can cost more than all the rest, so the whole is set against the mean of its tenths.
 */
static void grow_rules(const struct bench *bench, const struct workload *all, struct summary *sum)
{
    double seconds = 0, bytes = 0;
    for (size_t first = 0; first < 10; first++) {
        struct workload tenth = *all;
        tenth.rules = patterns_tenth(&all->rules, first);
        seconds += time_compile(bench, &tenth, 1, COMPILE_SECONDS / 10) / 10;
        bytes += bytes_after_scan(bench, &tenth) / 10;
        patterns_fini(&tenth.rules);
    }
    print_growth(&sum->compile, all->name, time_compile(bench, all, 1, COMPILE_SECONDS) / seconds);
    print_growth(&sum->memory, all->name, bytes_after_scan(bench, all) / bytes);
}

static void grow_input(const struct bench *bench, const struct workload *once, struct summary *sum)
{
    struct workload longer = *once;
    longer.input = input_repeat(once->input, 10);
    struct riffle_set *set = build_or_die(bench, once);
    struct runner runner = runner_for_set(once, set, 1);
    runner_scan(bench, &runner);
    double bytes = (double)riffle_set_bytes(set);
    print_growth(&sum->scan, once->name, time_ten_copies(bench, once, set));
    print_growth(&sum->scan_memory, once->name, (double)riffle_set_bytes(set) / bytes);
    double state = stream_bytes(&longer, set);
    print_growth(&sum->stream, once->name, state / stream_bytes(once, set));
    printf(" %.1f |\n", state / 1e3);
    runner_fini(&runner);
    riffle_set_unref(set);
    free(longer.input.data);
}

static void run_growth(const struct bench *bench, struct workload workload, struct summary *sum)
{
    workload.input.len = MIN(workload.input.len, BASE_BYTES);
    printf("| %s | %zu |", workload.name, workload.rules.count);
    grow_rules(bench, &workload, sum);
    grow_input(bench, &workload, sum);
}

void section_growth(struct bench *bench, const struct workloads *list)
{
    struct summary sum = {0};
    puts("| Workload | Rules | 10x rules: compile | 10x rules: memory | 10x input: time | "
         "10x input: memory | 10x input: stream state | Stream state, kB |\n"
         "| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");
    for (const struct workload *at = list->items; at < list->items + list->count; at++)
        if (!at->item_size && at->rules.count >= 10 && bench_selects(bench, at->name))
            run_growth(bench, *at, &sum);

    struct workload million = {.name = "million-hosts", .input = list->items[0].input};
    if (bench_selects(bench, million.name)) {
        million.rules = generate_host_names(1000000);
        run_growth(bench, million, &sum);
        patterns_fini(&million.rules);
    }
    const struct target targets[] = {
        {"Compile time for 10x the rules", &sum.compile, EACH_AT_MOST, 12},
        {"Memory for 10x the rules", &sum.memory, EACH_AT_MOST, 12},
        {"Scan time for 10x the input", &sum.scan, EACH_AT_MOST, 12},
        {"Memory for 10x the input", &sum.scan_memory, EACH_AT_MOST, 1.2},
        {"Stream state for 10x the input", &sum.stream, EACH_AT_MOST, 1.2},
    };
    targets_print(targets, ARRAY_LEN(targets));
}
