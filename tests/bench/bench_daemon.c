/* What the socket costs: the same scans in this process and through riffled.
 *
 *     bench_daemon [FOLDER [bulk|packets]] */
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/bench/harness.h"
#include "tests/bench/wire.h"
#include "tests/bench/workload.h"

#define LARGE_BYTES ((size_t)1 << 30)
#define SCAN "{\"op\":\"scan\",\"set\":\"bench\""

enum {
    PAYLOAD_BYTES = 1 << 20,
    BULK_BYTES = 64 << 20,
    PACKET_BYTES = 1460,
    PACKETS = 20000,
    ROUNDS = 10,
};

struct rig {
    struct bench bench;
    struct wire_daemon daemon;
    int socket;
    struct riffle_set *set;
    struct buffer replies;
};

static void load(struct rig *rig, const struct patterns *patterns)
{
    struct riffle_error err;
    struct riffle_rules *rules = must(riffle_rules_new());
    const struct riffle_read_options pat = {.format = RIFFLE_FORMAT_PAT};
    riffle_set_unref(rig->set);
    if (riffle_rules_read_buffer(rules, "rules", (uint8_t *)patterns->text, patterns->len, &pat,
                                 &err) ||
        riffle_compile(rules, NULL, &rig->set, &err))
        die("%s", err.message);
    struct buffer request = {0};
    buffer_format(&request, "{\"op\":\"load\",\"set\":\"bench\",\"format\":\"pat\",\"size\":%zu}\n",
                  patterns->len);
    buffer_bytes(&request, patterns->text, patterns->len);
    wire_exchange(rig->socket, must(request.data), request.len, 1, &rig->replies);
    wire_count_matches(&rig->replies);
    buffer_fini(&request);
}

/* The input, over and over, in a file in memory. */
static int fill_file(struct workload_input input, size_t len)
{
    int fd = memfd_create("input", 0);
    for (size_t at = 0; at < len; at += input.len) {
        if (write(fd, input.data, MIN(input.len, len - at)) < 0)
            die("cannot fill a file of %zu bytes", len);
    }
    return fd;
}

static struct buffer frame_pieces(struct workload_input input, size_t piece, const char *fields)
{
    struct buffer requests = {0};
    for (size_t at = 0; at + piece <= input.len; at += piece) {
        buffer_format(&requests, SCAN "%s,\"size\":%zu}\n", fields, piece);
        buffer_bytes(&requests, input.data + at, piece);
    }
    if (requests.failed)
        die("out of memory");
    return requests;
}

struct timing {
    double seconds; /* The best so far, or 0. */
    uint64_t matches;
};

static void note(struct timing *timing, double start)
{
    double seconds = wall_seconds() - start;
    timing->seconds = timing->seconds ? MIN(timing->seconds, seconds) : seconds;
}

static void time_here(struct rig *rig, struct workload_input input, size_t piece,
                      struct riffle_scan_options options, struct timing *timing)
{
    struct riffle_result result = {0};
    struct riffle_error err;
    double start = wall_seconds();
    timing->matches = 0;
    for (size_t at = 0; at + piece <= input.len; at += piece) {
        if (riffle_scan(rig->set, input.data + at, piece, &options, &result, &err) != RIFFLE_OK)
            die("%s", err.message);
        timing->matches += result.match_count;
        for (size_t i = 0; i < result.count_count; i++)
            timing->matches += result.counts[i].count;
    }
    note(timing, start);
    riffle_result_fini(&result);
}

static void time_requests(struct rig *rig, const struct buffer *requests, size_t count,
                          struct timing *timing)
{
    double start = wall_seconds();
    wire_exchange(rig->socket, requests->data, requests->len, count, &rig->replies);
    note(timing, start);
    if (!timing->matches)
        timing->matches = wire_count_matches(&rig->replies);
}

static void time_descriptor(struct rig *rig, int fd, const char *line, struct timing *timing)
{
    double start = wall_seconds();
    wire_pass(rig->socket, line, fd);
    wire_exchange(rig->socket, NULL, 0, 1, &rig->replies);
    note(timing, start);
    timing->matches = wire_count_matches(&rig->replies);
}

/* The speed of `there` as a share of the speed of `here`. */
static double share(struct rig *rig, const char *name, struct timing here, struct timing there)
{
    if (here.matches != there.matches)
        bench_fail(&rig->bench, "%s: %ju matches here, and %ju through riffled", name,
                   (uintmax_t)here.matches, (uintmax_t)there.matches);
    return 100 * here.seconds / there.seconds;
}

static void bulk_row(struct rig *rig, const struct workload *workload)
{
    struct workload_input input =
        input_repeat(workload->input, BULK_BYTES / workload->input.len + 1);
    input.len = BULK_BYTES;
    int fd = fill_file(input, input.len);
    struct buffer requests = frame_pieces(input, PAYLOAD_BYTES, ",\"count\":true,\"threads\":1");
    const struct riffle_scan_options one = {.count = true};
    const struct riffle_scan_options two = {.count = true, .pool = rig->bench.pair};
    struct timing whole = {0}, paired = {0}, pieces = {0}, passed = {0}, passed_pair = {0},
                  sent = {0};
    double socket_seconds = 1e9;
    load(rig, &workload->rules);
    for (int round = 0; round < ROUNDS; round++) {
        time_here(rig, input, input.len, one, &whole);
        time_descriptor(rig, fd, SCAN ",\"count\":true,\"fd\":true,\"threads\":1}\n", &passed);
        time_here(rig, input, input.len, two, &paired);
        time_descriptor(rig, fd, SCAN ",\"count\":true,\"fd\":true,\"threads\":2}\n", &passed_pair);
        time_here(rig, input, PAYLOAD_BYTES, one, &pieces);
        time_requests(rig, &requests, input.len / PAYLOAD_BYTES, &sent);
        double seconds = wire_socket_seconds(requests.data, requests.len);
        socket_seconds = MIN(socket_seconds, seconds);
    }
    const char *name = workload->name;
    double megabytes = (double)input.len / 1e6;
    printf("| %s | %.0f | %.0f%% | %.0f%% | %.0f%% | %.0f | %.0f |\n", name,
           megabytes / whole.seconds, share(rig, name, whole, passed),
           share(rig, name, paired, passed_pair), share(rig, name, pieces, sent),
           megabytes / sent.seconds, megabytes / socket_seconds);
    buffer_fini(&requests);
    close(fd);
    free(input.data);
}

static void bulk_table(struct rig *rig, const struct workloads *workloads)
{
    puts("### Through the daemon: bulk\n\n"
         "64 MiB, with matches counted. A share is of the same scan's speed in one process. "
         "Payloads "
         "are 1 MiB each, pipelined, and scanned by one thread.\n\n"
         "| Workload | In process, MB/s | Descriptor | Descriptor, two threads | Payloads "
         "| Payloads, MB/s | The socket alone, MB/s |\n"
         "| --- | ---: | ---: | ---: | ---: | ---: | ---: |");
    for (size_t i = 0; i < workloads->count; i++) {
        if (workloads->items[i].rules.literal && !workloads->items[i].item_size)
            bulk_row(rig, &workloads->items[i]);
    }
}

static void pipelined_row(struct rig *rig, struct workload_input input, enum riffle_report report)
{
    const char *name = report == RIFFLE_REPORT_ALL ? "all" : "first";
    struct buffer requests = frame_pieces(
        input, PACKET_BYTES, report == RIFFLE_REPORT_ALL ? "" : ",\"report\":\"first\"");
    struct timing here = {0}, there = {0};
    for (int round = 0; round < ROUNDS; round++) {
        time_here(rig, input, PACKET_BYTES, (struct riffle_scan_options){.report = report}, &here);
        time_requests(rig, &requests, PACKETS, &there);
    }
    printf("| Pipelined on one connection, report `%s` | %.0f a second, %.0f%% of in process |\n",
           name, PACKETS / there.seconds, share(rig, name, here, there));
    buffer_fini(&requests);
}

static int compare_seconds(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* One request at a time, until `busy` has its reply, or all the packets once if that is -1. */
static void latency_row(struct rig *rig, const char *name, const struct buffer *requests, int busy,
                        int pause_ms)
{
    double *times = NULL;
    size_t count = 0, capacity = 0, size = requests->len / PACKETS;
    struct pollfd watch = {.fd = busy, .events = POLLIN};
    do {
        if (!ARRAY_RESERVE(times, capacity, count + 1))
            die("out of memory");
        double start = wall_seconds();
        wire_exchange(rig->socket, requests->data + count % PACKETS * size, size, 1, &rig->replies);
        times[count++] = wall_seconds() - start;
    } while (busy < 0 ? count < PACKETS : poll(&watch, 1, pause_ms) == 0);
    qsort(times, count, sizeof *times, compare_seconds);
    printf("| %s | median %.0f µs, 99th percentile %.0f µs, of %zu |\n", name,
           times[count / 2] * 1e6, times[count * 99 / 100] * 1e6, count);
    free(times);
}

static void packet_table(struct rig *rig, const struct workload *workload)
{
    struct workload_input input =
        input_repeat(workload->input, PACKETS * PACKET_BYTES / workload->input.len + 1);
    input.len = PACKETS * PACKET_BYTES;
    load(rig, &workload->rules);
    printf("\n### Through the daemon: 1,460-byte requests on %s\n\n"
           "| Case | Result |\n| --- | --- |\n",
           workload->name);
    pipelined_row(rig, input, RIFFLE_REPORT_ALL);
    pipelined_row(rig, input, RIFFLE_REPORT_FIRST);

    struct buffer requests = frame_pieces(input, PACKET_BYTES, "");
    latency_row(rig, "One at a time", &requests, -1, 0);
    int busy = wire_connect(&rig->daemon), fd = fill_file(workload->input, LARGE_BYTES);
    wire_peak_bytes(&rig->daemon);
    size_t before = wire_peak_bytes(&rig->daemon);
    for (int pause_ms = 0; pause_ms <= 1; pause_ms++) {
        wire_pass(busy, SCAN ",\"count\":true,\"fd\":true}\n", fd);
        latency_row(rig,
                    pause_ms ? "The same, with 1 ms between requests"
                             : "One at a time, while a 1 GiB scan uses every worker",
                    &requests, busy, pause_ms);
        wire_exchange(busy, NULL, 0, 1, &rig->replies);
        wire_count_matches(&rig->replies);
    }
    printf("| The daemon's peak memory | %.0f MB before that scan, %.0f MB during it |\n",
           (double)before / 1e6, (double)wire_peak_bytes(&rig->daemon) / 1e6);
    close(fd);
    close(busy);
    buffer_fini(&requests);
    free(input.data);
}

int main(int argc, char **argv)
{
    struct rig rig = {.daemon = wire_start()};
    struct workloads workloads = {0};
    rig.bench = (struct bench){.only = argc > 2 ? argv[2] : NULL, .pair = must(riffle_pool_new(2))};
    if (argc > 1)
        workloads_read(&workloads, argv[1]);
    else
        generate_stand_ins(&workloads);
    rig.socket = wire_connect(&rig.daemon);
    if (bench_selects(&rig.bench, "bulk"))
        bulk_table(&rig, &workloads);
    if (bench_selects(&rig.bench, "packets") && workloads.count)
        packet_table(&rig, &workloads.items[0]);
    close(rig.socket);
    wire_stop(&rig.daemon);
    workloads_fini(&workloads);
    buffer_fini(&rig.replies);
    riffle_set_unref(rig.set);
    riffle_pool_free(rig.bench.pair);
    return rig.bench.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
