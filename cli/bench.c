/* riffle bench: speed, compile time and memory of the user's rules on the user's data. A rule's
 * cost is measured by compiling it alone and scanning with it. There may be too many rules to
 * time them all, so those that the engines estimate to be costly, and those that match most, are
 * timed first. YARA rules depend on one another, so they are timed within a scan of the set. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/explanation.h"
#include "cli/notices.h"
#include "cli/source.h"
#include "cli/terminal.h"
#include "core/base/cpu.h"
#include "core/base/error.h"
#include "core/base/search.h"

/* The most of the file that is timed with the whole set, and with each single rule. */
#define SAMPLE_BYTES ((size_t)256 << 20)
#define RULE_SAMPLE_BYTES ((size_t)4 << 20)
#define SHOWN_RULES 10

/* The input, and how it is scanned. */
struct bench_input {
    const char *path;
    const uint8_t *data;
    size_t len, item_size;
    enum riffle_report report;
    double seconds; /* For the whole command. */
};

struct bench_timing {
    double first, best; /* Seconds. The first scan also builds whatever is built lazily. */
    struct ruleset_result result;
    unsigned rounds;
};

/* What is timed: a whole set, or else one rule that was compiled alone. */
struct bench_subject {
    const struct ruleset *rules;
    struct riffle_set *alone;
    uint64_t *rule_ns; /* As in struct ruleset_scan_options. */
};

struct rule_cost {
    uint32_t rule;
    double estimate_ns; /* For the whole input. It decides which rules are timed first. */
    double speed;       /* Measured, in bytes a second. */
    uint64_t matches;
};

struct bench_figures {
    unsigned workers;
    double compile[2], speed[2]; /* On one thread, and on all. */
    uint64_t matches;
    size_t undecided;
    struct rule_cost *costs; /* One for each rule. The first `measured` have a speed. */
    size_t measured;
};

/* Scans for about `seconds`, and at least twice. The caller frees timing->result. */
static enum riffle_code time_scans(const struct bench_input *input, struct bench_subject subject,
                                   struct riffle_pool *pool, double seconds,
                                   struct bench_timing *timing, struct riffle_error *err)
{
    size_t items = input->item_size ? (input->len + input->item_size - 1) / input->item_size : 0;
    size_t *sizes = items ? calloc(items, sizeof *sizes) : NULL;
    if (items && !sizes)
        return error_nomem(err);
    for (size_t i = 0; i < items; i++)
        sizes[i] = MIN(input->item_size, input->len - i * input->item_size);
    const struct ruleset_scan_options options = {
        .scan = {.report = input->report,
                 .count = true,
                 .sizes = sizes,
                 .item_count = items,
                 .pool = pool},
        .path = input->path,
        .rule_ns = subject.rule_ns,
    };
    enum riffle_code rc = RIFFLE_OK;
    double deadline = seconds_now() + seconds;
    timing->best = INFINITY;
    for (unsigned round = 0; !rc && (round < 2 || seconds_now() < deadline); round++) {
        double began = seconds_now();
        rc = subject.rules ? ruleset_scan(subject.rules, input->data, input->len, &options,
                                          &timing->result, err)
                           : riffle_scan(subject.alone, input->data, input->len, &options.scan,
                                         &timing->result.found, err);
        timing->rounds++;
        double took = fmax(seconds_now() - began, 1e-9);
        timing->first = round ? timing->first : took;
        timing->best = fmin(timing->best, took);
    }
    free(sizes);
    return rc;
}

/* Compiles one rule alone, and sets cost->speed. */
static enum riffle_code time_rule(const struct bench_input *input, const struct ruleset *rules,
                                  const struct rules_choice *choice, struct rule_cost *cost,
                                  struct riffle_error *err)
{
    const struct riffle_compile_options compiling = {.engine = choice->settings.engine,
                                                     .whole = choice->settings.whole};
    struct riffle_rule rule = riffle_set_rule(ruleset_patterns(rules), cost->rule);
    struct riffle_rules *alone = riffle_rules_new();
    enum riffle_code rc = alone ? riffle_rules_add(alone, &rule, err) : error_nomem(err);
    if (rc) {
        riffle_rules_free(alone);
        return rc;
    }
    struct riffle_set *set;
    rc = riffle_compile(alone, &compiling, &set, err);
    if (rc)
        return rc;
    struct bench_input sample = *input;
    sample.len = MIN(input->len, RULE_SAMPLE_BYTES);
    struct bench_timing timing = {0};
    rc = time_scans(&sample, (struct bench_subject){.alone = set}, NULL, 0, &timing, err);
    cost->speed = rc ? 0 : (double)sample.len / timing.best;
    ruleset_result_fini(&timing.result);
    riffle_set_unref(set);
    return rc;
}

static int by_estimate(const void *left, const void *right)
{
    const struct rule_cost *a = left, *b = right;
    if (a->estimate_ns != b->estimate_ns)
        return a->estimate_ns > b->estimate_ns ? -1 : 1;
    return SEARCH_ORDER(a->rule, b->rule);
}

static int by_speed(const void *left, const void *right)
{
    const struct rule_cost *a = left, *b = right;
    return SEARCH_ORDER(a->speed, b->speed);
}

/* Times single rules for 60% of the allowed time, and sorts those that it reached, slowest
 * first. */
static enum riffle_code rank_rules(const struct bench_input *input, const struct ruleset *rules,
                                   const struct rules_choice *choice,
                                   const struct explanation *explanation,
                                   struct bench_figures *figures, struct riffle_error *err)
{
    const double nanoseconds_a_match = 20;
    for (uint32_t i = 0; i < rules->count; i++) {
        struct rule_cost *cost = &figures->costs[i];
        cost->rule = i;
        cost->estimate_ns = explanation->rules[i].cost * (double)input->len / 1024 +
                            nanoseconds_a_match * (double)cost->matches;
    }
    qsort(figures->costs, rules->count, sizeof *figures->costs, by_estimate);
    enum riffle_code rc = RIFFLE_OK;
    double deadline = seconds_now() + input->seconds * 0.6;
    do {
        rc = time_rule(input, rules, choice, &figures->costs[figures->measured++], err);
        progress_show("timing each rule", figures->measured * MIN(input->len, RULE_SAMPLE_BYTES),
                      0);
    } while (!rc && figures->measured < rules->count && seconds_now() < deadline);
    qsort(figures->costs, figures->measured, sizeof *figures->costs, by_speed);
    progress_clear();
    return rc;
}

/* The same for a kind that times its own rules. A rule's speed is that of the set if nothing but
 * that rule took time. */
static enum riffle_code profile_rules(const struct bench_input *input, const struct ruleset *rules,
                                      struct bench_figures *figures, struct riffle_error *err)
{
    uint64_t *rule_ns = calloc(rules->count, sizeof *rule_ns);
    if (!rule_ns)
        return error_nomem(err);
    struct bench_timing timing = {0};
    enum riffle_code rc =
        time_scans(input, (struct bench_subject){.rules = rules, .rule_ns = rule_ns}, NULL,
                   input->seconds * 0.6, &timing, err);
    for (uint32_t i = 0; i < rules->count; i++) {
        figures->costs[i].rule = i;
        figures->costs[i].speed =
            rule_ns[i] ? 1e9 * (double)input->len * timing.rounds / (double)rule_ns[i] : INFINITY;
        figures->measured += rule_ns[i] > 0;
    }
    qsort(figures->costs, rules->count, sizeof *figures->costs, by_speed);
    ruleset_result_fini(&timing.result);
    free(rule_ns);
    return rc;
}

/* Loads the rules afresh and times them: on one thread in slot 0, on all in slot 1. */
static enum riffle_code time_set(const struct bench_input *input, struct rules_choice choice,
                                 int slot, struct local_rules *local, struct bench_figures *figures,
                                 struct riffle_error *err)
{
    choice.threads = slot ? figures->workers : 1;
    local_rules_fini(local);
    enum riffle_code rc = local_rules_load(&choice, local, err);
    if (rc)
        return rc;
    const struct ruleset *rules = local->set;
    bool scans = ruleset_can(rules, RULESET_SCAN);
    if (!scans || !rules->count) {
        error_set(err, RIFFLE_ERR_ARGUMENT, "%s",
                  scans ? "there are no rules to time"
                        : "bench times literals, regexes and YARA rules; for IDS rules, 'riffle "
                          "explain' names the costly ones");
        return RIFFLE_ERR_ARGUMENT;
    }
    free(figures->costs);
    figures->costs = calloc(rules->count, sizeof *figures->costs);
    struct bench_timing timing = {0};
    rc = figures->costs ? time_scans(input, (struct bench_subject){.rules = rules}, local->pool,
                                     input->seconds * 0.2, &timing, err)
                        : error_nomem(err);
    figures->matches = 0;
    for (size_t i = 0; !rc && i < timing.result.found.count_count; i++) {
        const struct riffle_count *count = &timing.result.found.counts[i];
        figures->matches += figures->costs[count->rule].matches = count->count;
    }
    figures->undecided = timing.result.found.incomplete_count;
    figures->compile[slot] = local->load_seconds + timing.first - timing.best;
    figures->speed[slot] = rc ? 0 : (double)input->len / timing.best;
    ruleset_result_fini(&timing.result);
    return rc;
}

static void print_readable(const struct bench_input *input, const struct ruleset *rules,
                           const struct explanation *explanation,
                           const struct bench_figures *figures)
{
    printf("%s rule%s on %s, with %s: %s match%s\n\n", format_count(rules->count).text,
           plural(rules->count), format_size((double)input->len).text, cpu_isa_name(cpu_isa()),
           format_count(figures->matches).text, figures->matches == 1 ? "" : "es");
    printf("Threads      Scan    Compile\n");
    for (int slot = 0; slot <= (figures->workers > 1); slot++)
        printf("%7u %7s/s %10s\n", slot ? figures->workers : 1,
               format_size(figures->speed[slot]).text, format_seconds(figures->compile[slot]).text);
    printf("\nMemory after scanning: %s\n", format_size((double)ruleset_bytes(rules)).text);
    if (figures->undecided)
        printf("Rules that could not be decided: %zu\n", figures->undecided);
    printf("\nCostliest rules, each %s (%s of %s timed):\n"
           "      Scan      Matches  Method\n",
           ruleset_patterns(rules) ? "scanned alone" : "by its own share of a scan",
           format_count(figures->measured).text, format_count(rules->count).text);
    for (size_t i = 0; i < MIN(figures->measured, (size_t)SHOWN_RULES); i++) {
        const struct rule_cost *cost = &figures->costs[i];
        printf("%8s/s %12s  %-10s ", format_size(cost->speed).text,
               format_count(cost->matches).text, explanation->rules[cost->rule].method);
        print_rule_label(rules, cost->rule);
        putchar('\n');
    }
}

static enum command_status print_json(const struct bench_input *input, const struct ruleset *rules,
                                      const struct explanation *explanation,
                                      const struct bench_figures *figures)
{
    struct buffer out = {0};
    buffer_text(&out, "{");
    notices_write_json(&out, rules);
    buffer_format(&out, ",\"input_bytes\":%zu,\"matches\":%" PRIu64 ",\"incomplete\":%zu",
                  input->len, figures->matches, figures->undecided);
    buffer_format(&out, ",\"isa\":\"%s\",\"runs\":[", cpu_isa_name(cpu_isa()));
    for (int slot = 0; slot <= (figures->workers > 1); slot++)
        buffer_format(&out, "%s{\"threads\":%u,\"scan_mb_s\":%.3f,\"compile_ms\":%.3f}",
                      slot ? "," : "", slot ? figures->workers : 1, figures->speed[slot] / 1e6,
                      figures->compile[slot] * 1e3);
    buffer_format(&out, "],\"timed_rules\":%zu,\"costly\":[", figures->measured);
    for (size_t i = 0; i < MIN(figures->measured, (size_t)SHOWN_RULES); i++) {
        const struct rule_cost *cost = &figures->costs[i];
        buffer_text(&out, i ? ",{\"rule\":" : "{\"rule\":");
        buffer_string(&out, ruleset_id(rules, cost->rule));
        buffer_text(&out, ",\"method\":");
        buffer_string(&out, explanation->rules[cost->rule].method);
        buffer_format(&out, ",\"scan_mb_s\":%.3f,\"matches\":%" PRIu64 "}", cost->speed / 1e6,
                      cost->matches);
    }
    buffer_text(&out, "]}\n");
    return print_buffer(&out);
}

static enum command_status measure(const struct bench_input *input,
                                   const struct rules_choice *choice, bool json)
{
    struct bench_figures figures = {.workers = choice->threads ? choice->threads : cpu_count()};
    struct local_rules rules = {0};
    struct explanation explanation = {0};
    struct riffle_error err;
    enum command_status status = STATUS_TROUBLE;
    enum riffle_code rc = time_set(input, *choice, 0, &rules, &figures, &err);
    if (!rc && figures.workers > 1)
        rc = time_set(input, *choice, 1, &rules, &figures, &err);
    if (!rc && explanation_gather(rules.set, NULL, &explanation)) {
        rc = ruleset_patterns(rules.set)
                 ? rank_rules(input, rules.set, choice, &explanation, &figures, &err)
                 : profile_rules(input, rules.set, &figures, &err);
        status = STATUS_CLEAN;
    }
    if (rc)
        status = complain_of(&err);
    else if (!status && json)
        status = print_json(input, rules.set, &explanation, &figures);
    else if (!status)
        print_readable(input, rules.set, &explanation, &figures);
    explanation_fini(&explanation);
    local_rules_fini(&rules);
    free(figures.costs);
    return status;
}

static enum command_status read_sample(const char *path, struct source *source)
{
    if (!source_init(source, SAMPLE_BYTES, false))
        return complain("out of memory");
    int fd = strcmp(path, "-") == 0 ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return complain("%s: %s", path, strerror(errno));
    struct riffle_error err;
    source_begin(source, path, fd);
    enum riffle_code rc = source_read(source, SAMPLE_BYTES, INFINITY, &err);
    close(fd);
    if (rc || !source->end)
        return complain("%s: %s", path, rc ? err.message : "there is nothing to scan");
    if (!source->ended)
        complain("%s: timing the first %zu MiB", path, SAMPLE_BYTES >> 20);
    return STATUS_CLEAN;
}

static enum command_status run_bench(const struct args *args)
{
    struct rules_choice choice;
    struct source source = {0};
    uint64_t item_size = 0, seconds = 3;
    unsigned report = RIFFLE_REPORT_ALL;
    enum command_status status = STATUS_TROUBLE;
    if (rules_parse_flags(args, false, &choice) &&
        args_number(args, "item-size", 1, SAMPLE_BYTES, &item_size) &&
        args_number(args, "seconds", 1, 3600, &seconds) &&
        args_choice(args, "report", report_names, &report))
        status = read_sample(args->operands[0], &source);
    if (!status) {
        const struct bench_input input = {args->operands[0],          source.data,
                                          (size_t)source.end,         (size_t)item_size,
                                          (enum riffle_report)report, (double)seconds};
        status = measure(&input, &choice, args_has(args, "json"));
    }
    source_fini(&source);
    free(choice.paths);
    return status;
}

static const struct command_flag bench_flags[] = {
    {"item-size", "BYTES", "Cut the file into independent items, like packets", 0, false},
    {"report", "MODE", "all (default), first of each rule, or any one match", 0, false},
    {"seconds", "N", "Measure for about this long (default 3)", 0, false},
    {0},
};

const struct command bench_command = {
    .name = "bench",
    .summary = "Measure speed, compile time and memory, and find the slowest rules",
    .usage = "[FLAGS] --rules PATH FILE",
    .details = "Compile time includes reading the rules and whatever the first scan builds.\n\n"
               "Examples:\n"
               "  riffle bench --rules secrets.pat sample.log\n"
               "  riffle bench --rules waf.pat --item-size 1460 --report first traffic.bin\n",
    .flags = {rules_flags, compile_flags, bench_flags, json_flags},
    .min_operands = 1,
    .max_operands = 1,
    .run = run_bench,
};
