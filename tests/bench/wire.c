#include "tests/bench/wire.h"

#include <errno.h>
#include <jansson.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/harness.h"

enum {
    READ_BYTES = 1 << 20
};

struct wire_daemon wire_start(void)
{
    struct wire_daemon daemon = {.folder = "/tmp/riffle-bench-XXXXXX"};
    const char *build = getenv("RIFFLE_BUILD");
    char program[4096], text[64];
    struct riffle_error err;
    snprintf(program, sizeof program, "%s/riffled", build ? build : "build");
    snprintf(text, sizeof text, "unix:%s/socket", (char *)must(mkdtemp(daemon.folder)));
    if (address_parse(text, &daemon.address, &err) != RIFFLE_OK || (daemon.pid = fork()) < 0)
        die("cannot start %s", program);
    if (daemon.pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGTERM);
        execl(program, program, "--listen", text, "--option", "log.level=error", NULL);
        _exit(EXIT_FAILURE);
    }
    return daemon;
}

void wire_stop(struct wire_daemon *daemon)
{
    kill(daemon->pid, SIGTERM);
    waitpid(daemon->pid, NULL, 0);
    rmdir(daemon->folder);
}

size_t wire_peak_bytes(const struct wire_daemon *daemon)
{
    char text[256];
    size_t kilobytes = 0;
    snprintf(text, sizeof text, "/proc/%d/status", (int)daemon->pid);
    FILE *file = must(fopen(text, "r"));
    while (fgets(text, sizeof text, file)) {
        if (strncmp(text, "VmHWM:", 6) == 0)
            kilobytes = strtoull(text + 6, NULL, 10);
    }
    fclose(file);
    snprintf(text, sizeof text, "/proc/%d/clear_refs", (int)daemon->pid);
    file = must(fopen(text, "w"));
    fputs("5", file);
    fclose(file);
    return kilobytes << 10;
}

int wire_connect(const struct wire_daemon *daemon)
{
    const struct sockaddr_un *address = &daemon->address.local;
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    while (connect(fd, (const struct sockaddr *)address, sizeof *address) != 0) {
        if (fd < 0 || waitpid(daemon->pid, NULL, WNOHANG) != 0)
            die("cannot reach riffled; is it built, and RIFFLE_BUILD right?");
        poll(NULL, 0, 5);
    }
    return fd;
}

void wire_pass(int socket, const char *line, int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
    struct iovec vector = {(char *)line, strlen(line)};
    struct msghdr message = {.msg_iov = &vector,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *part = CMSG_FIRSTHDR(&message);
    *part = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(part), &fd, sizeof fd);
    if (sendmsg(socket, &message, 0) < 0)
        die("cannot send to riffled: %s", strerror(errno));
}

/* Returns how many lines ended. */
static size_t read_some(int socket, struct buffer *replies)
{
    if (!buffer_reserve(replies, READ_BYTES))
        die("out of memory");
    char *at = replies->data + replies->len;
    ssize_t got = read(socket, at, READ_BYTES);
    if (got <= 0)
        die("riffled closed the connection");
    replies->len += (size_t)got;
    size_t lines = 0;
    for (char *end = at + got; (at = memchr(at, '\n', (size_t)(end - at))); at++)
        lines++;
    return lines;
}

void wire_exchange(int socket, const void *requests, size_t len, size_t count,
                   struct buffer *replies)
{
    replies->len = 0;
    for (size_t sent = 0, lines = 0; lines < count;) {
        if (sent < len) {
            ssize_t taken = send(socket, (const char *)requests + sent, len - sent, MSG_DONTWAIT);
            sent += (size_t)MAX(taken, 0);
        }
        struct pollfd watch = {.fd = socket, .events = POLLIN | POLLOUT};
        if (sent == len || (poll(&watch, 1, -1) > 0 && watch.revents != POLLOUT))
            lines += read_some(socket, replies);
    }
}

uint64_t wire_count_matches(const struct buffer *replies)
{
    uint64_t total = 0;
    for (const char *at = replies->data, *end; at < replies->data + replies->len; at = end + 1) {
        end = rawmemchr(at, '\n');
        json_t *reply = json_loadb(at, (size_t)(end - at), 0, NULL), *count;
        if (!json_is_true(json_object_get(reply, "ok")))
            die("riffled answered %.*s", (int)MIN(end - at, 500), at);
        total += json_array_size(json_object_get(reply, "matches"));
        const char *rule;
        json_object_foreach (json_object_get(reply, "counts"), rule, count)
            total += (uint64_t)json_integer_value(count);
        json_decref(reply);
    }
    return total;
}

static void *discard(void *socket)
{
    void *block = must(malloc(READ_BYTES));
    while (read(*(int *)socket, block, READ_BYTES) > 0)
        continue;
    free(block);
    return NULL;
}

double wire_socket_seconds(const void *bytes, size_t len)
{
    int pair[2];
    pthread_t reader;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, pair) != 0 ||
        pthread_create(&reader, NULL, discard, &pair[1]) != 0)
        die("cannot make a socket and its reader");
    double start = wall_seconds();
    if (write(pair[0], bytes, len) != (ssize_t)len)
        die("cannot write to a socket");
    close(pair[0]);
    pthread_join(reader, NULL);
    double seconds = wall_seconds() - start;
    close(pair[1]);
    return seconds;
}
