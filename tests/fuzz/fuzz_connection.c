/* Sends any bytes to a real connection, on a real loop with real workers, through each codec. The
 * input's first byte picks the front end, and its second how the client behaves. The connection
 * must end, give back all that it held, and find the same however the bytes were cut. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/frontend/connection.h"
#include "daemon/runtime/closer.h"
#include "daemon/runtime/log.h"
#include "daemon/sets/builder.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

enum behaviour {
    HAS_NO_RIGHTS = 1 << 0,
    IS_TURNED_AWAY = 1 << 1,
    VANISHES = 1 << 2,      /* It closes without reading. */
    PASSES_A_FILE = 1 << 3, /* With its first bytes. */
    SENDS_FILLER = 1 << 4, /* Each FILLER_MARK stands for FILLER_BYTES, so payloads can be large. */
    MEETS_A_FULL_BUDGET = 1 << 5,
};

enum {
    FILLER_MARK = '~',
    FILLER_BYTES = 256 << 10,
    MOST_FILLERS = 5,
    MOST_COMPARED_BYTES = 4096,
};

static struct config config;
static struct context context = {.config = &config};
static struct io_loop io;
static void *services[FRONTEND_COUNT];
static atomic_uint rights;
static int passed_file;

static void require(bool condition)
{
    if (!condition)
        abort();
}

/* This replaces the daemon's own, by which the client would be an admin. The readers of rules have
 * their own targets. */
unsigned access_rights(const struct access *access, int fd, const SSL *ssl)
{
    return rights;
}

static struct stats *take_stats(struct context *unused)
{
    struct stats *stats = calloc(1, sizeof *stats);
    require(stats);
    stats->version = stats->isa = "";
    return stats;
}

static bool is_healthy(struct context *unused)
{
    return true;
}

static void set(const char *section, const char *key, const char *value)
{
    struct riffle_error err;
    require(config_apply(&config, section, key, value, "", &err) == RIFFLE_OK);
}

static int file_of(const char *text, char *path, size_t size)
{
    snprintf(path, size, "/tmp/riffle-XXXXXX");
    int fd = mkstemp(path);
    require(fd >= 0 && write(fd, text, strlen(text)) > 0);
    return fd;
}

static void start(void)
{
    char patterns[32], signatures[32];
    struct riffle_error err;
    signal(SIGPIPE, SIG_IGN);
    log_init(LEVEL_ERROR);
    budget_meter_json();
    passed_file = file_of("1:/secret/\n2:/x\\d+\\b/\n3:/(a+)b\\1/\n", patterns, sizeof patterns);
    close(file_of("alert ip any any -> any any (content:\"secret\"; sid:1;)\n"
                  "alert http any any -> any any (http.uri; content:\"secret\"; sid:2;)\n",
                  signatures, sizeof signatures));
    config_init(&config);
    set("set default", "path", patterns);
    set("set default", "format", "pat");
    set("set ids", "path", signatures);
    set("set ids", "format", "ids");
    set("eve", "alerts", "/dev/null");
    set("packets", "alerts", "/dev/null");
    set("limits", "max_line", "2K");
    set("limits", "max_payload", "1M");
    set("limits", "max_batch", "16");
    set("limits", "max_streams", "4");
    context.budget.limit = 8 << 20;
    context.take_stats = take_stats;
    context.is_healthy = is_healthy;
    require(config_finish(&config, &err) == RIFFLE_OK &&
            registry_init(&context.registry, &config) && (context.pool = riffle_pool_new(1)) &&
            builder_load_all(&context.registry, context.pool));
    unlink(patterns);
    unlink(signatures);
    context_fit_connections(&context);
    require((context.workers = workers_new(2, 2)) && closer_start() &&
            io_loop_start(&io, &context, 1));
    for (size_t id = 0; id < FRONTEND_COUNT; id++)
        require(!frontends[id].start || !frontends[id].start(&context, false, &services[id], &err));
}

static ssize_t send_piece(int fd, const void *bytes, size_t len, bool with_file)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){(void *)bytes, len}, .msg_iovlen = 1};
    if (with_file) {
        message.msg_control = control;
        message.msg_controllen = sizeof control;
        *CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
        memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &passed_file, sizeof(int));
    }
    return sendmsg(fd, &message, 0);
}

/* Sends the bytes in pieces while it reads, until the daemon has closed. */
static void converse(int fd, struct span rest, size_t piece, unsigned behaviour,
                     struct buffer *replies)
{
    for (bool with_file = behaviour & PASSES_A_FILE; rest.len || !(behaviour & VANISHES);) {
        struct pollfd watch = {.fd = fd, .events = rest.len ? POLLIN | POLLOUT : POLLIN};
        if (!rest.len)
            shutdown(fd, SHUT_WR);
        if (poll(&watch, 1, -1) < 0)
            continue;
        if (watch.revents & POLLOUT) {
            ssize_t sent = send_piece(fd, rest.data, MIN(rest.len, piece), with_file);
            rest = span_from(rest, sent > 0 ? (size_t)sent : rest.len);
            with_file = false;
            continue;
        }
        require(buffer_reserve(replies, FILLER_BYTES));
        ssize_t got = recv(fd, replies->data + replies->len, FILLER_BYTES, 0);
        if (got <= 0)
            return;
        replies->len += (size_t)got;
    }
}

/* With a `piece` the socket keeps the pieces apart, so that each read gets exactly one. */
static struct buffer run(enum frontend_id id, unsigned behaviour, struct span bytes, size_t piece)
{
    int pair[2];
    size_t others = 0;
    struct buffer replies = {0};
    struct fault refusal = {0};
    require(!socketpair(AF_UNIX, (piece ? SOCK_SEQPACKET : SOCK_STREAM) | SOCK_NONBLOCK, 0, pair));
    rights = behaviour & HAS_NO_RIGHTS ? 0 : RIGHT_SCAN;
    context.max_connections = behaviour & IS_TURNED_AWAY ? 0 : 1;
    if (behaviour & MEETS_A_FULL_BUDGET)
        budget_hold(&context.budget, &others, context.budget.limit - (300 << 10));
    require(connection_start(
        &io, &(struct connection_setup){&frontends[id], services[id], pair[1], false,
                                        context_admit(&context, &refusal), &refusal}));
    converse(pair[0], bytes, piece ? piece : SIZE_MAX, behaviour, &replies);
    close(pair[0]);
    while (context_connections(&context))
        usleep(20);
    budget_hold(&context.budget, &others, 0);
    require(!budget_used(&context.budget) && !context.counters.streams);
    return replies;
}

/* The words by which each protocol reports a success, a match or a clean input. */
static void compare(const struct buffer *a, const struct buffer *b)
{
    static const char *const words[] = {"\"ok\":true", "\"end\":", "FOUND", ": OK", "ICAP/1.0 204"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        size_t len = strlen(words[i]), counts[2] = {0};
        for (size_t at = 0; at + len <= MAX(a->len, b->len); at++) {
            counts[0] += at + len <= a->len && memcmp(a->data + at, words[i], len) == 0;
            counts[1] += at + len <= b->len && memcmp(b->data + at, words[i], len) == 0;
        }
        require(counts[0] == counts[1]);
    }
}

static struct buffer with_filler(struct span bytes)
{
    struct buffer all = {0};
    for (size_t i = 0, fillers = 0; i < bytes.len; i++) {
        size_t len = bytes.data[i] == FILLER_MARK && fillers++ < MOST_FILLERS ? FILLER_BYTES : 1;
        require(buffer_reserve(&all, len));
        memset(all.data + all.len, bytes.data[i], len);
        all.len += len;
    }
    return all;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!context.workers)
        start();
    if (size < 3)
        return 0;
    enum frontend_id id = (data[0] & 0xf) % FRONTEND_COUNT;
    unsigned behaviour = data[1] & 0x3f;
    struct span bytes = {data + 2, size - 2};
    struct buffer filled = behaviour & SENDS_FILLER ? with_filler(bytes) : (struct buffer){0};
    struct buffer whole = run(
        id, behaviour, filled.len ? (struct span){(uint8_t *)filled.data, filled.len} : bytes, 0);
    if (!filled.len && bytes.len <= MOST_COMPARED_BYTES && whole.len < BUDGET_SMALL_BYTES) {
        struct buffer cut = run(id, behaviour, bytes, 1 + size / 32 + size % 7);
        if (!behaviour)
            compare(&whole, &cut);
        buffer_fini(&cut);
    }
    buffer_fini(&whole);
    buffer_fini(&filled);
    return 0;
}
