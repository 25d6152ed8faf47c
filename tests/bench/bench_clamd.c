/* riffled beside a real clamd, through the same client and on the same literals. Each request is an
 * INSTREAM on a connection of its own, as mail filters send them. Times are by the wall clock, so
 * nothing else should run. Without clamd, from Debian's clamav-daemon, there is nothing to show. */
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/harness.h"
#include "tests/bench/workload.h"

#define CLAMD "/usr/sbin/clamd"

enum {
    RULES = 5000,
    SMALL_BYTES = 4 << 10,
    LARGE_BYTES = 20 << 20, /* Under clamd's default limits, past which it skips the input. */
    CHUNK_BYTES = 64 << 10,
    ROUNDS = 3,
};

struct scanner {
    pid_t pid;
    struct sockaddr_un address;
};

/* Starts a server in the current folder, where it is to make the socket. */
static struct scanner start(const char *socket_name, char *const *command)
{
    struct scanner scanner = {.pid = fork(), .address.sun_family = AF_UNIX};
    snprintf(scanner.address.sun_path, sizeof scanner.address.sun_path, "%s", socket_name);
    if (scanner.pid < 0)
        die("cannot start %s", command[0]);
    if (scanner.pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        if (freopen("/dev/null", "w", stdout))
            execv(command[0], command);
        _exit(EXIT_FAILURE);
    }
    return scanner;
}

static void put(int fd, const void *bytes, size_t len)
{
    if (send(fd, bytes, len, MSG_NOSIGNAL) != (ssize_t)len)
        die("a scanner closed the connection");
}

/* Whether the scanner found something in the bytes. */
static bool scan(const struct scanner *scanner, const uint8_t *bytes, size_t len)
{
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    while (connect(fd, (const struct sockaddr *)&scanner->address, sizeof scanner->address) != 0) {
        if (fd < 0 || waitpid(scanner->pid, NULL, WNOHANG) != 0)
            die("cannot reach %s", scanner->address.sun_path);
        poll(NULL, 0, 5);
    }
    put(fd, "zINSTREAM", sizeof "zINSTREAM");
    for (size_t at = 0, size = 1; size; at += size) {
        size = MIN(len - at, CHUNK_BYTES);
        put(fd, (uint8_t[]){0, (uint8_t)(size >> 16), (uint8_t)(size >> 8), (uint8_t)size}, 4);
        if (size)
            put(fd, bytes + at, size);
    }
    char reply[512] = "";
    if (recv(fd, reply, sizeof reply - 1, 0) <= 0 || strstr(reply, "ERROR"))
        die("%s answered '%s'", scanner->address.sun_path, reply);
    close(fd);
    return strcmp(reply, "stream: OK") != 0;
}

/* Requests a second. Each takes other bytes, and clamd's cache of clean files is off. */
static double rate(const struct scanner *scanner, struct workload_input input, size_t size)
{
    double began = wall_seconds(), now = began;
    size_t count = 0;
    for (; now - began < 0.5; count++, now = wall_seconds())
        if (scan(scanner, input.data + count * size % (input.len - size + 1), size))
            die("%s found something in a clean input", scanner->address.sun_path);
    return (double)count / (now - began);
}

/* Writes the same literals for both, and returns the last in `literal`. */
static size_t write_rules(uint8_t *literal)
{
    struct patterns names = generate_host_names(RULES);
    FILE *theirs = must(fopen("rules.ndb", "w")), *ours = must(fopen("rules.pat", "w"));
    size_t len = 0;
    for (size_t i = 0; i < names.count; i++) {
        len = pattern_literal(&names.items[i], literal);
        fprintf(ours, "%zu:/%s/\n", i, names.items[i].regex);
        fprintf(theirs, "Rule%zu:0:*:", i);
        for (size_t k = 0; k < len; k++)
            fprintf(theirs, "%02x", literal[k]);
        fputc('\n', theirs);
    }
    fclose(theirs);
    fclose(ours);
    patterns_fini(&names);
    return len;
}

static void compare(const struct scanner scanners[2], const char *name, struct workload_input input)
{
    struct workload_input large = input_repeat(input, LARGE_BYTES / input.len + 1);
    for (size_t size = SMALL_BYTES; size; size = size == SMALL_BYTES ? LARGE_BYTES : 0) {
        double best[2] = {0}, unit = size == SMALL_BYTES ? 1 : (double)size / 1e6;
        for (int turn = 0; turn < 2 * ROUNDS; turn++) {
            double measured = rate(&scanners[turn % 2], large, size);
            best[turn % 2] = MAX(best[turn % 2], measured);
        }
        printf("| %s | %s | %.0f | %.0f | %.1fx |\n", name,
               size == SMALL_BYTES ? "4 KiB requests a second" : "MB/s in 20 MiB requests",
               best[0] * unit, best[1] * unit, best[1] / best[0]);
    }
    free(large.data);
    free(input.data);
}

int main(void)
{
    if (access(CLAMD, X_OK) != 0) {
        puts("Skipped: clamd is not installed.");
        return 0;
    }
    const char *build = getenv("RIFFLE_BUILD");
    char folder[] = "/tmp/riffle-bench-XXXXXX", program[4096];
    char *absolute = must(realpath(build ? build : "build", NULL));
    snprintf(program, sizeof program, "%s/riffled", absolute);
    free(absolute);
    /* These are on every Debian system. The program's first bytes are left out, so that clamd
     * does not parse it. */
    struct workload_input text = input_read("/usr/share/common-licenses", "GPL-3");
    struct workload_input code = input_read("/usr/bin", "perl");
    memset(code.data, 0, 4);

    if (chdir(must(mkdtemp(folder))) != 0)
        die("cannot enter %s", folder);
    uint8_t literal[256];
    size_t len = write_rules(literal);
    FILE *config = must(fopen("clamd.conf", "w"));
    fprintf(config,
            "LocalSocket %s/clamd\nDatabaseDirectory %s\nForeground yes\nDisableCache yes\n",
            folder, folder);
    fclose(config);
    const struct scanner scanners[] = {
        start("clamd", (char *[]){CLAMD, "-c", "clamd.conf", NULL}),
        start("riffled", (char *[]){program, "--listen", "unix:native", "--clamd", "unix:riffled",
                                    "--rules", "a=rules.pat", "--option", "log.level=error", NULL}),
    };
    if (!scan(&scanners[0], literal, len) || !scan(&scanners[1], literal, len))
        die("a scanner missed one of the literals");

    puts("| Input | Figure | clamd | riffled | Ratio |\n| --- | --- | ---: | ---: | ---: |");
    compare(scanners, "Text", text);
    compare(scanners, "Machine code", code);
    for (size_t i = 0; i < ARRAY_LEN(scanners); i++) {
        kill(scanners[i].pid, SIGTERM);
        waitpid(scanners[i].pid, NULL, 0);
    }
    return unlink("rules.ndb") || unlink("rules.pat") || unlink("clamd.conf") || rmdir(folder);
}
