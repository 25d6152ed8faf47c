/* Measures cells of the matrix: one set of rules and one way of calling, on each of some inputs.
 * matrix.py runs it, and docs/performance.md gives the method.
 *
 *     matrix_cells CACHE WAY SECONDS RULES.pat INPUT...
 *
 * For each input it prints a line of tab-separated fields: the input's path, the MB/s of riffle and
 * of Hyperscan, the bytes that an open stream holds in each, and "same" or "DIFFERENT". */
#include <hs.h>
#include <math.h>

#include "tests/bench/measure.h"

enum {
    PACKET_BYTES = 1460,
    MANY_STREAMS = 10000,
    TRIAL_BYTES = 64 << 10, /* Scanned first, to tell how much fits in the time. */
    ROUNDS = 3,
    MOST_ROUNDS = 12,
};

static const struct way {
    const char *name;
    size_t call_bytes; /* 0: one call. */
    size_t streams;
    enum hyperscan_mode mode;
    bool counted; /* Matches are counted, and not listed. */
    bool unseen;  /* A new set scans the first half, and is timed on the second. */
} ways[] = {
    {"block", .counted = true, .unseen = true},
    {"starts", .mode = HYPERSCAN_STARTS},
    {"stream", PACKET_BYTES, 1, .mode = HYPERSCAN_STREAM},
    {"streams", PACKET_BYTES, MANY_STREAMS, .mode = HYPERSCAN_STREAM},
    {"call1460", .call_bytes = PACKET_BYTES},
    {"call256", .call_bytes = 256},
    {"call64", .call_bytes = 64},
};

/* What one engine found in one pass. Both do the same work for each match that they list. */
struct findings {
    uint64_t *counts; /* By rule. */
    uint64_t digest;  /* Of the matches' rules and offsets, in any order. */
    size_t stream_bytes;
};

struct cell {
    const struct way *way;
    const struct workload *workload;
    const struct hyperscan *peer;
    struct riffle_set *set;
    struct riffle_result result;
    struct findings ours, theirs;
};

static inline void add_match(struct findings *findings, uint32_t rule, uint64_t start, uint64_t end)
{
    findings->counts[rule]++;
    findings->digest += (end ^ start << 32) * (rule * UINT64_C(2) + 1);
}

static int on_peer_match(unsigned id, unsigned long long from, unsigned long long to,
                         unsigned flags, void *findings)
{
    add_match(findings, id, from, to);
    return 0;
}

static size_t call_bytes(const struct way *way, struct workload_input input, size_t at)
{
    return way->call_bytes ? MIN(way->call_bytes, input.len - at) : input.len;
}

static void peer_must(hs_error_t code)
{
    if (code != HS_SUCCESS)
        die("Hyperscan failed with code %d", code);
}

static void peer_pass(struct cell *cell, struct workload_input input)
{
    const struct way *way = cell->way;
    const struct hyperscan *peer = cell->peer;
    hs_stream_t **streams = (hs_stream_t **)must(calloc(way->streams + 1, sizeof *streams));
    for (size_t i = 0; i < way->streams; i++)
        peer_must(hs_open_stream(peer->database, 0, &streams[i]));
    for (size_t at = 0, next = 0, len; at < input.len; at += len) {
        const char *data = (const char *)input.data + at;
        len = call_bytes(way, input, at);
        peer_must(way->streams ? hs_scan_stream(streams[next], data, (unsigned)len, 0,
                                                peer->scratch, on_peer_match, &cell->theirs)
                               : hs_scan(peer->database, data, (unsigned)len, 0, peer->scratch,
                                         on_peer_match, &cell->theirs));
        next = next + 1 < way->streams ? next + 1 : 0;
    }
    for (size_t i = 0; i < way->streams; i++)
        peer_must(hs_close_stream(streams[i], peer->scratch, on_peer_match, &cell->theirs));
    if (way->streams)
        peer_must(hs_stream_size(peer->database, &cell->theirs.stream_bytes));
    free((void *)streams);
}

static void add_result(struct cell *cell, enum riffle_code code, const struct riffle_error *err)
{
    const struct riffle_result *result = &cell->result;
    if (code != RIFFLE_OK || result->incomplete_count)
        die("%s: %s", cell->workload->name, code ? err->message : "a rule was not decided");
    for (size_t i = 0; i < result->count_count; i++)
        cell->ours.counts[result->counts[i].rule] += result->counts[i].count;
    for (size_t i = 0; i < result->match_count; i++) {
        const struct riffle_match *match = &result->matches[i];
        add_match(&cell->ours, match->rule, match->start, match->end);
    }
}

static void riffle_pass(struct cell *cell, struct workload_input input)
{
    const struct way *way = cell->way;
    const struct riffle_scan_options options = {
        .count = way->counted, .start = way->mode == HYPERSCAN_STARTS, .max_matches = SIZE_MAX};
    struct riffle_error err;
    struct riffle_stream **streams =
        (struct riffle_stream **)must(calloc(way->streams + 1, sizeof *streams));
    for (size_t i = 0; i < way->streams; i++)
        if (riffle_stream_open(cell->set, &options, &streams[i], &err))
            die("%s", err.message);
    for (size_t at = 0, next = 0, len; at < input.len; at += len) {
        const uint8_t *data = input.data + at;
        len = call_bytes(way, input, at);
        add_result(cell,
                   way->streams ? riffle_stream_feed(streams[next], data, len, &cell->result, &err)
                                : riffle_scan(cell->set, data, len, &options, &cell->result, &err),
                   &err);
        next = next + 1 < way->streams ? next + 1 : 0;
    }
    size_t held = 0;
    for (size_t i = 0; i < way->streams; i++) {
        held += riffle_stream_bytes(streams[i]);
        add_result(cell, riffle_stream_close(streams[i], &cell->result, &err), &err);
        riffle_stream_free(streams[i]);
    }
    cell->ours.stream_bytes = held / MAX(way->streams, (size_t)1);
    free((void *)streams);
}

static void forget(const struct cell *cell, struct findings *findings)
{
    memset(findings->counts, 0, cell->workload->rules.count * sizeof *findings->counts);
    findings->digest = 0;
}

/* The CPU seconds for one pass of one engine. */
static double time_pass(struct cell *cell, bool ours, struct workload_input input)
{
    forget(cell, ours ? &cell->ours : &cell->theirs);
    double began = cpu_seconds();
    (ours ? riffle_pass : peer_pass)(cell, input);
    return cpu_seconds() - began;
}

/* In a stream, Hyperscan sometimes reports an end again after the next one of the same rule. */
struct distinct_ends {
    struct findings *findings;
    struct {
        uint64_t last, before_last; /* Each is an end plus 1. */
    } * rules;
};

static int on_distinct_match(unsigned id, unsigned long long from, unsigned long long to,
                             unsigned flags, void *context)
{
    const struct distinct_ends *ends = context;
    if (to + 1 != ends->rules[id].last && to + 1 != ends->rules[id].before_last) {
        ends->rules[id].before_last = ends->rules[id].last;
        ends->rules[id].last = to + 1;
        add_match(ends->findings, id, from, to);
    }
    return 0;
}

/* Finds Hyperscan's matches again, untimed, one stream after another and without the repeats. */
static void drop_repeated_ends(struct cell *cell, struct workload_input input)
{
    const struct way *way = cell->way;
    forget(cell, &cell->theirs);
    for (size_t first = 0; first < way->streams; first++) {
        struct distinct_ends ends = {&cell->theirs,
                                     must(calloc(cell->workload->rules.count, sizeof *ends.rules))};
        hs_stream_t *stream;
        peer_must(hs_open_stream(cell->peer->database, 0, &stream));
        for (size_t at = first * PACKET_BYTES; at < input.len; at += way->streams * PACKET_BYTES)
            peer_must(hs_scan_stream(stream, (const char *)input.data + at,
                                     (unsigned)call_bytes(way, input, at), 0, cell->peer->scratch,
                                     on_distinct_match, &ends));
        peer_must(hs_close_stream(stream, cell->peer->scratch, on_distinct_match, &ends));
        free(ends.rules);
    }
}

static bool findings_agree(const struct cell *cell)
{
    return (cell->way->counted || cell->ours.digest == cell->theirs.digest) &&
           memcmp(cell->ours.counts, cell->theirs.counts,
                  cell->workload->rules.count * sizeof(uint64_t)) == 0;
}

/* Makes the input as long as the slower engine takes about `seconds` for, within what there is.
 * Many streams get two to six writes each, from the input repeated. */
static struct workload_input fit_input(struct cell *cell, struct workload_input input,
                                       double seconds)
{
    struct workload_input trial = {input.data, MIN(input.len, (size_t)TRIAL_BYTES)};
    const struct way *way = cell->way;
    cell->way = &(struct way){
        .call_bytes = way->call_bytes, .streams = MIN(way->streams, (size_t)1), .mode = way->mode};
    time_pass(cell, true, trial);
    double slower = fmax(time_pass(cell, false, trial), time_pass(cell, true, trial));
    cell->way = way;
    double bytes = (double)trial.len * seconds / slower;
    if (way->streams <= 1)
        return (struct workload_input){
            input.data, (size_t)fmin(fmax(bytes, 2 * TRIAL_BYTES), (double)input.len)};
    size_t turn = way->streams * PACKET_BYTES,
           len = turn * (size_t)fmin(fmax(10 * bytes / (double)turn, 2), 6);
    struct workload_input repeated = input_repeat(input, len / input.len + 1);
    free(input.data);
    return (struct workload_input){repeated.data, len};
}

static bool measure_cell(const struct bench *bench, struct cell *cell, const char *path,
                         double seconds)
{
    const struct way *way = cell->way;
    cell->set = build_or_die(bench, cell->workload);
    struct workload_input input = fit_input(cell, input_read(".", path), seconds);
    struct workload_input warming = {input.data, way->unseen ? input.len / 2 : 0};
    struct workload_input timed = {input.data + warming.len, input.len - warming.len};
    double best[2] = {INFINITY, INFINITY}, deadline = cpu_seconds() + seconds / 2;
    unsigned rounds = way->streams > 1 ? 1 : ROUNDS;
    for (unsigned round = 0; round < rounds || (round < MOST_ROUNDS && cpu_seconds() < deadline);
         round++) {
        if (way->unseen) {
            riffle_set_unref(cell->set);
            cell->set = build_or_die(bench, cell->workload);
        }
        for (int ours = 0; ours < 2; ours++) {
            if (warming.len)
                time_pass(cell, ours, warming);
            best[ours] = fmin(best[ours], time_pass(cell, ours, timed));
        }
    }
    if (way->streams && !findings_agree(cell))
        drop_repeated_ends(cell, timed);
    bool same = findings_agree(cell);
    printf("%s\t%.2f\t%.2f\t%zu\t%zu\t%s\n", path, (double)timed.len / best[1] / 1e6,
           (double)timed.len / best[0] / 1e6, cell->ours.stream_bytes, cell->theirs.stream_bytes,
           same ? "same" : "DIFFERENT");
    riffle_set_unref(cell->set);
    free(input.data);
    return same;
}

int main(int argc, char **argv)
{
    const struct way *way = ways;
    while (argc > 5 && way < ways + ARRAY_LEN(ways) && strcmp(way->name, argv[2]) != 0)
        way++;
    double seconds = argc > 5 ? strtod(argv[3], NULL) : 0;
    if (!(seconds > 0) || way == ways + ARRAY_LEN(ways))
        die("usage: matrix_cells CACHE WAY SECONDS RULES.pat INPUT...");
    const struct bench bench = {.cache = argv[1]};
    struct workload_input text = input_read(".", argv[4]);
    struct workload workload = {.rules = patterns_parse(argv[4], (char *)text.data, text.len),
                                .peer_mode = way->mode};
    snprintf(workload.name, sizeof workload.name, "%s", argv[4]);
    hyperscan_drop_refused(&bench, &workload);
    struct cell cell = {.way = way,
                        .workload = &workload,
                        .peer = hyperscan_get(&bench, &workload),
                        .ours.counts = must(calloc(workload.rules.count, sizeof(uint64_t))),
                        .theirs.counts = must(calloc(workload.rules.count, sizeof(uint64_t)))};
    bool same = true;
    for (int i = 5; i < argc; i++)
        same &= measure_cell(&bench, &cell, argv[i], seconds);
    free(cell.theirs.counts);
    free(cell.ours.counts);
    riffle_result_fini(&cell.result);
    hyperscan_free_all();
    patterns_fini(&workload.rules);
    return same ? 0 : 1;
}
