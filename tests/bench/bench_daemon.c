/* What the socket costs: the same scans in this process and through riffled.
 *
 *     bench_daemon [FOLDER [bulk|payloads|packets|files]] */
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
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
    ROUNDS = 5,
    FILES = 100000,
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

static struct workload_input bulk_input(const struct workload *workload)
{
    struct workload_input input =
        input_repeat(workload->input, BULK_BYTES / workload->input.len + 1);
    input.len = BULK_BYTES;
    return input;
}

static void descriptor_row(struct rig *rig, const struct workload *workload)
{
    struct workload_input input = bulk_input(workload);
    int fd = fill_file(input, input.len);
    const struct riffle_scan_options one = {.count = true};
    const struct riffle_scan_options two = {.count = true, .pool = rig->bench.pair};
    struct timing whole = {0}, paired = {0}, passed = {0}, passed_pair = {0};
    for (int round = 0; round < ROUNDS; round++) {
        time_here(rig, input, input.len, one, &whole);
        time_descriptor(rig, fd, SCAN ",\"count\":true,\"fd\":true,\"threads\":1}\n", &passed);
        time_here(rig, input, input.len, two, &paired);
        time_descriptor(rig, fd, SCAN ",\"count\":true,\"fd\":true,\"threads\":2}\n", &passed_pair);
    }
    const char *name = workload->name;
    printf("| %s | %.0f | %.0f%% | %.0f%% |\n", name, (double)input.len / 1e6 / whole.seconds,
           share(rig, name, whole, passed), share(rig, name, paired, passed_pair));
    close(fd);
    free(input.data);
}

/* Each request is sent only when the one before it has been answered. */
static void time_in_turn(struct rig *rig, const struct buffer *requests, size_t count,
                         struct timing *timing)
{
    size_t size = requests->len / count;
    struct buffer all = {0};
    double start = wall_seconds();
    for (size_t i = 0; i < count; i++) {
        wire_exchange(rig->socket, requests->data + i * size, size, 1, &rig->replies);
        buffer_bytes(&all, rig->replies.data, rig->replies.len);
    }
    note(timing, start);
    timing->matches = wire_count_matches(&all);
    buffer_fini(&all);
}

static void payload_row(struct rig *rig, const struct workload *workload)
{
    static const struct {
        size_t bytes;
        bool pipelined;
    } cases[] = {{1 << 20, true}, {1 << 20, false}, {8 << 20, false}, {BULK_BYTES, false}};
    struct workload_input input = bulk_input(workload);
    double fastest = 1e9, socket_seconds = 1e9, megabytes = (double)input.len / 1e6;
    printf("| %s |", workload->name);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        size_t piece = cases[i].bytes;
        struct buffer requests = frame_pieces(input, piece, ",\"count\":true,\"threads\":1");
        struct timing here = {0}, there = {0};
        for (int round = 0; round < ROUNDS; round++) {
            time_here(rig, input, piece, (struct riffle_scan_options){.count = true}, &here);
            (cases[i].pipelined ? time_requests : time_in_turn)(rig, &requests, input.len / piece,
                                                                &there);
        }
        printf(" %.0f%% |", share(rig, workload->name, here, there));
        double seconds = wire_socket_seconds(input.data, input.len);
        socket_seconds = MIN(socket_seconds, seconds);
        fastest = MIN(fastest, here.seconds);
        buffer_fini(&requests);
    }
    printf(" %.0f | %.0f |\n", megabytes / fastest, megabytes / socket_seconds);
    free(input.data);
}

/* Prints the heading, and a row for each workload of literals. */
static void bulk_table(struct rig *rig, const struct workloads *workloads, const char *heading,
                       void (*row)(struct rig *rig, const struct workload *workload))
{
    puts(heading);
    for (size_t i = 0; i < workloads->count; i++) {
        if (workloads->items[i].rules.literal && !workloads->items[i].item_size) {
            load(rig, &workloads->items[i].rules);
            row(rig, &workloads->items[i]);
        }
    }
}

static const char descriptor_heading[] =
    "### Through the daemon: a descriptor\n\n"
    "64 MiB, with matches counted. A share is of the same scan's speed in one process.\n\n"
    "| Workload | In process, MB/s | One thread | Two threads |\n| --- | ---: | ---: | ---: |";

static const char payload_heading[] =
    "\n### Through the daemon: raw payloads\n\n"
    "The same, over a Unix socket and with one thread scanning. Unless they are pipelined, each "
    "request waits for the reply before it.\n\n"
    "| Workload | 1 MiB, pipelined | 1 MiB | 8 MiB | 64 MiB | In process, MB/s "
    "| The socket alone, MB/s |\n| --- | ---: | ---: | ---: | ---: | ---: | ---: |";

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

static void write_file(const char *folder, const char *name, const void *bytes, size_t len)
{
    char path[128];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0600);
    if (fd < 0 || write(fd, bytes, len) != (ssize_t)len || close(fd) != 0)
        die("cannot write %s", path);
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place)
{
    return remove(path);
}

/* Runs `riffle scan --json` with two flags on the files, and counts the bytes that it prints. */
static void time_command(const char *folder, const char *const flags[2], struct timing *timing)
{
    char program[4096], files[64];
    const char *build = getenv("RIFFLE_BUILD");
    snprintf(program, sizeof program, "%s/riffle", build ? build : "build");
    snprintf(files, sizeof files, "%s/files", folder);
    int out = memfd_create("output", 0), status = 0;
    double start = wall_seconds();
    pid_t pid = fork();
    if (pid == 0) {
        dup2(out, STDOUT_FILENO);
        /* It would name each file that looks packed. */
        dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
        execl(program, program, "scan", "--json", "--report=first", flags[0], flags[1], files,
              NULL);
        _exit(2);
    }
    if (pid < 0 || waitpid(pid, &status, 0) < 0 || !WIFEXITED(status) || WEXITSTATUS(status) > 1)
        die("%s failed", program);
    note(timing, start);
    timing->matches = (uint64_t)lseek(out, 0, SEEK_END);
    close(out);
}

static void files_row(struct rig *rig, const char *folder, const char *name,
                      const struct patterns *patterns)
{
    char rules[96], connect[320];
    struct timing here = {0}, there = {0};
    snprintf(rules, sizeof rules, "--rules=%s/rules.pat", folder);
    snprintf(connect, sizeof connect, "--connect=%s", rig->daemon.address.text);
    write_file(folder, "rules.pat", patterns->text, patterns->len);
    load(rig, patterns);
    for (int round = 0; round < 3; round++) {
        time_command(folder, (const char *[]){rules, "--threads=1"}, &here);
        time_command(folder, (const char *[]){connect, "--set=bench"}, &there);
    }
    printf("| %s | %.2f | %.2f | %.0f%% |\n", name, here.seconds, there.seconds,
           share(rig, name, here, there));
    unlink(rules + strlen("--rules="));
}

static void files_table(struct rig *rig, const struct workload *workload)
{
    /* Making so many files on a disk can take far longer than the benchmark. */
    struct statvfs memory;
    bool in_memory =
        statvfs("/dev/shm", &memory) == 0 && memory.f_bavail * memory.f_frsize > LARGE_BYTES;
    char folder[32], name[96];
    snprintf(folder, sizeof folder, "%s/riffle-bench-XXXXXX", in_memory ? "/dev/shm" : "/tmp");
    const struct workload_input input = workload->input;
    snprintf(name, sizeof name, "%s/files", (char *)must(mkdtemp(folder)));
    mkdir(name, 0700);
    for (size_t i = 0, at = 0; i < FILES; i++) {
        size_t len = MIN(100 + i * 7919 % 3900, input.len);
        at = at + 2 * len <= input.len ? at + len : 0;
        snprintf(name, sizeof name, "%s/files/%zu", folder, i / 1000);
        if (i % 1000 == 0)
            mkdir(name, 0700);
        snprintf(name, sizeof name, "files/%zu/%zu", i / 1000, i);
        write_file(folder, name, input.data + at, len);
    }
    puts("\n### Through the daemon: 100,000 files of 100 to 4,000 bytes\n\n"
         "`riffle scan --json --report first` on a folder in the page cache.\n\n"
         "| Rules | With `--rules`, s | Through the daemon, s | Its share of that speed |\n"
         "| --- | ---: | ---: | ---: |");
    char one[] = "1:/a rare phrase/\n";
    files_row(rig, folder, "One literal", &(struct patterns){.text = one, .len = strlen(one)});
    files_row(rig, folder, workload->name, &workload->rules);
    nftw(folder, remove_one, 8, FTW_DEPTH | FTW_PHYS);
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
        bulk_table(&rig, &workloads, descriptor_heading, descriptor_row);
    if (bench_selects(&rig.bench, "payloads"))
        bulk_table(&rig, &workloads, payload_heading, payload_row);
    if (bench_selects(&rig.bench, "packets") && workloads.count)
        packet_table(&rig, &workloads.items[0]);
    if (bench_selects(&rig.bench, "files") && workloads.count)
        files_table(&rig, &workloads.items[0]);
    close(rig.socket);
    wire_stop(&rig.daemon);
    workloads_fini(&workloads);
    buffer_fini(&rig.replies);
    riffle_set_unref(rig.set);
    riffle_pool_free(rig.bench.pair);
    return rig.bench.failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
