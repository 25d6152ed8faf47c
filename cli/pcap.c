/* riffle pcap: IDS rules on captured packets. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/commands.h"
#include "cli/ids_rules.h"
#include "cli/terminal.h"
#include "config/value.h"
#include "core/base/pool.h"
#include "proto/ids/packets.h"

enum {
    READ_BYTES = 256 << 10,
    IDLE_MS = 250,     /* A pipe that is silent for this long has its flows flushed. */
    FLUSH_SECONDS = 2, /* So has a busy one, this often. */
    MOST_NAMED = 100,  /* Undecided rules past these are only counted. */
};

struct pcap_session {
    struct packet_reader reader; /* First, for its callbacks. */
    const char *path;
    uint64_t problems, evicted;
    uint8_t bytes[READ_BYTES];
};

static volatile sig_atomic_t stopping;

static void stop(int number)
{
    stopping = 1;
}

static void name_problem(struct packet_reader *reader, const char *text)
{
    struct pcap_session *session = (struct pcap_session *)reader;
    if (session->problems++ < MOST_NAMED)
        complain("%s: %s", session->path, text);
}

static void print_alerts(struct packet_reader *reader)
{
    if (!reader->alerts.len || reader->alerts.failed)
        return;
    progress_clear();
    fwrite(reader->alerts.data, 1, reader->alerts.len, stdout);
    fflush(stdout);
    reader->alerts.len = 0;
}

/* Thresholds and xbits run on the packets' time, so they cannot go back with it. */
static void forget(struct packet_reader *reader)
{
    struct ids_state *fresh = ids_state_new(NULL);
    reader->alerts.failed |= !fresh;
    if (!fresh)
        return;
    ((struct pcap_session *)reader)->evicted += ids_state_stats(reader->state).evicted;
    ids_state_free(reader->state);
    reader->state = fresh;
}

/* Reads to the end, or until a signal. A pipe may be live, so what waits in its flows is inspected
 * now and then. A file's flows are left to its packets alone. */
static enum command_status read_capture(struct pcap_session *session, int fd,
                                        const struct stat *file)
{
    struct packet_reader *reader = &session->reader;
    struct riffle_error err;
    enum riffle_code rc = RIFFLE_OK;
    bool live = !S_ISREG(file->st_mode), ended = false;
    double flushed = seconds_now();
    for (uint64_t done = 0; rc == RIFFLE_OK && !ended && !ferror(stdout);) {
        bool ready = !live || poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, IDLE_MS) > 0;
        ssize_t got = ready ? read(fd, session->bytes, sizeof session->bytes) : 0;
        if (got < 0 && errno != EINTR && errno != EAGAIN)
            return complain("%s: %s", session->path, strerror(errno));
        ended = ready && !got;
        if (got > 0)
            rc = packet_reader_feed(reader, (struct span){session->bytes, (size_t)got}, &err);
        if (rc == RIFFLE_OK && live && (!ready || seconds_now() - flushed > FLUSH_SECONDS)) {
            rc = packet_reader_run(reader, IDS_SENSOR_FLUSH, &err);
            flushed = seconds_now();
        }
        print_alerts(reader);
        if (stopping && rc == RIFFLE_OK)
            return live ? STATUS_CLEAN : complain("%s: interrupted", session->path);
        done += (uint64_t)MAX(got, 0);
        if (!live)
            progress_show(session->path, done, (uint64_t)file->st_size);
    }
    if (rc == RIFFLE_OK && ended)
        rc = packet_reader_finish(reader, &err);
    return rc == RIFFLE_OK ? STATUS_CLEAN : complain("%s: %s", session->path, err.message);
}

static enum command_status read_path(struct pcap_session *session, const char *path)
{
    bool piped = strcmp(path, "-") == 0;
    session->path = piped ? "standard input" : path;
    int fd = piped ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
    struct stat file;
    enum command_status status = fd >= 0 && fstat(fd, &file) == 0
                                     ? read_capture(session, fd, &file)
                                     : complain("%s: %s", session->path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return status;
}

/* Says what was read, and also what could not be inspected, since no alerts may mean either. */
static void print_summary(const struct pcap_session *session, const uint64_t *counts,
                          const struct ruleset *rules)
{
    progress_clear();
    fprintf(stderr, "%s alert%s from %s packet%s (%s) in %s flow%s\n",
            format_count(counts[IDS_COUNT_ALERTS]).text, plural(counts[IDS_COUNT_ALERTS]),
            format_count(counts[IDS_COUNT_PACKETS]).text, plural(counts[IDS_COUNT_PACKETS]),
            format_size((double)counts[IDS_COUNT_BYTES]).text,
            format_count(counts[IDS_COUNT_FLOWS]).text, plural(counts[IDS_COUNT_FLOWS]));
    const char *heading = "Not fully inspected:\n";
    for (size_t i = IDS_COUNT_UNDECODED_PACKETS; i < IDS_COUNTERS; i++) {
        if (!counts[i])
            continue;
        fprintf(stderr, "%s%13s  %s\n", heading, format_count(counts[i]).text,
                ids_counters[i].help);
        heading = "";
    }
    struct ids_coverage coverage = ids_inspector_coverage();
    size_t lacking = ids_set_shortfall(ruleset_ids(rules), &coverage).rules;
    if (lacking)
        fprintf(
            stderr,
            "%s of %s rule%s could not fire: riffle does not decode a protocol or field that they "
            "need\n",
            format_count(lacking).text, format_count(rules->count).text, plural(rules->count));
    ids_rules_print_left_out(rules,
                             session->evicted + ids_state_stats(session->reader.state).evicted);
}

static enum command_status read_all(struct pcap_session *session, const struct args *args,
                                    const struct ruleset *rules)
{
    struct sigaction action = {.sa_handler = stop, .sa_flags = SA_RESETHAND | SA_RESTART};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    enum command_status status = STATUS_CLEAN;
    for (size_t i = 0; i < MAX(args->operand_count, 1) && !stopping && !ferror(stdout); i++) {
        enum command_status own = read_path(session, args->operand_count ? args->operands[i] : "-");
        status = MAX(status, own);
    }
    struct riffle_error err;
    if (packet_reader_run(&session->reader, IDS_SENSOR_END, &err))
        status = complain_of(&err);
    print_alerts(&session->reader);
    struct ids_sensor_stats stats = ids_sensor_stats(session->reader.sensor);
    if (!ferror(stdout) && (status == STATUS_CLEAN || stats.counts[IDS_COUNT_PACKETS]))
        print_summary(session, stats.counts, rules);
    return stats.counts[IDS_COUNT_UNDECIDED] ? STATUS_TROUBLE : status;
}

static enum command_status run_session(const struct args *args, const struct local_rules *rules,
                                       const struct ids_sensor_limits *limits)
{
    struct pcap_session *session = calloc(1, sizeof *session);
    if (!session)
        return complain("out of memory");
    /* Threads are used only when asked for, since they can change the order of xbits. */
    struct riffle_pool *pool = args_has(args, "threads") ? rules->pool : NULL;
    session->reader = (struct packet_reader){.set = ruleset_ids(rules->set),
                                             .state = ids_state_new(NULL),
                                             .pool = pool,
                                             .complain = name_problem,
                                             .drain = print_alerts,
                                             .rewound = forget};
    enum command_status status =
        session->reader.state && packet_reader_init(&session->reader, limits, pool_width(pool, 0))
            ? read_all(session, args, rules->set)
            : complain("out of memory");
    packet_reader_fini(&session->reader);
    ids_state_free(session->reader.state);
    free(session);
    return status;
}

static bool read_size(const struct args *args, const char *name, size_t *out)
{
    const char *text = args_value(args, name);
    uint64_t size = 0;
    if (text && (!value_bytes(text, &size) || !size || size > SIZE_MAX / 4)) {
        args_mistake(args, "--%s expects a size such as 64K or 16M, found '%s'", name, text);
        return false;
    }
    *out = (size_t)size;
    return true;
}

static enum command_status run_pcap(const struct args *args)
{
    struct ids_sensor_limits limits = {.midstream = args_has(args, "midstream")};
    uint64_t flows = 0;
    if (!args_number(args, "max-flows", 1, UINT32_MAX, &flows) ||
        !read_size(args, "max-memory", &limits.max_memory) ||
        !read_size(args, "stream-depth", &limits.stream_depth) ||
        !read_size(args, "body-limit", &limits.body_limit))
        return STATUS_TROUBLE;
    limits.max_flows = (size_t)flows;
    if (!args->operand_count && isatty(STDIN_FILENO))
        return args_mistake(args, "name a capture, or pipe one in");
    struct local_rules rules = {0};
    enum command_status status =
        ids_rules_open(args, &rules) ? run_session(args, &rules, &limits) : STATUS_TROUBLE;
    local_rules_fini(&rules);
    return status;
}

static const struct command_flag pcap_flags[] = {
    {"midstream", NULL, "TCP flows without a handshake count as established", 0, false},
    {"stream-depth", "SIZE", "Reassemble this much of each direction (default: 1M)", 0, false},
    {"body-limit", "SIZE", "Decode this much of each body or mail (default: 100K)", 0, false},
    {"max-flows", "N", "Track at most N flows (default: 262144)", 0, false},
    {"max-memory", "SIZE", "Keep at most this much for all flows (default: 256M)", 0, false},
    {"skip-invalid", NULL, "Leave out invalid rules", 0, false},
    {0},
};

const struct command pcap_command = {
    .name = "pcap",
    .summary = "Apply Suricata or Snort rules to captured packets",
    .usage = "--rules PATH [FLAGS] [FILE...]",
    .details =
        "Reads pcap or pcapng, plain or gzip, from the files or from standard input (-). Alerts\n"
        "go to standard output as EVE lines, and a summary of what could not be inspected to\n"
        "standard error. Flows go on from one file to the next, unless time goes back. Packets\n"
        "are inspected on one thread unless --threads is given.\n\n"
        "Exits with 0, alerts or not, or with 2 after an error, a capture that is cut short, or a\n"
        "rule that was not decided.\n\n"
        "Examples:\n"
        "  riffle pcap --rules et-open.rules --var HOME_NET=192.0.2.0/24 day.pcap.gz > "
        "alerts.json\n"
        "  tcpdump -i eth0 -U -w - | riffle pcap --rules rules/ -\n",
    .flags = {rules_flags, pcap_flags},
    .max_operands = SIZE_MAX,
    .run = run_pcap,
};
