#include "daemon/server.h"

#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "core/base/cpu.h"
#include "core/engines/opencl/opencl.h"
#include "daemon/frontend/eve.h"
#include "daemon/frontend/http.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"
#include "daemon/runtime/thread.h"
#include "daemon/sets/builder.h"
#include "daemon/systemd.h"

enum {
    MOST_TURNED_AWAY = 256,
    MOST_SITES = 16,
    FEWEST_PLACES = 8,
};

enum admission server_admit(struct server *server, struct fault *fault)
{
    static log_gate gate;
    size_t most = server->config->limits.max_connections, turned_away = server->turned_away;
    if (server->connections < most + turned_away) {
        server->connections++;
        metrics_add(&server->metrics.accepted, 1);
        return ADMIT;
    }
    metrics_add(&server->metrics.refused, 1);
    fault_set(fault, FAULT_OVERLOADED, "the daemon has %zu connections (max_connections)", most);
    if (log_gate_opens(&gate))
        log_write(LEVEL_WARNING, "refusing clients: %s", fault->error.message);
    if (turned_away >= MOST_TURNED_AWAY)
        return DROP;
    server->turned_away++;
    server->connections++;
    return TURN_AWAY;
}

void server_dismiss(struct server *server, enum admission admission)
{
    server->connections -= admission != DROP;
    server->turned_away -= admission == TURN_AWAY;
}

static void check_drain(evutil_socket_t fd, short events, void *context)
{
    struct server *server = context;
    if (builder_wind_down(server->builder) && !server->connections) {
        event_base_loopbreak(loop_base(server->control));
    } else if (clock_passed(server->draining_since, server->config->limits.drain_timeout_ms,
                            clock_now())) {
        /* Their threads cannot all be interrupted, and nothing here needs saving. */
        log_write(LEVEL_WARNING, "stopping with %zu connections unfinished (drain_timeout)",
                  (size_t)server->connections);
        _exit(EXIT_SUCCESS);
    }
}

static void begin_drain(struct server *server)
{
    const struct timeval interval = clock_timeval(5 * MILLISECOND);
    if (server->draining_since)
        return;
    server->draining_since = clock_now();
    supervisor_stopping();
    listeners_drain(&server->listeners);
    eve_drain(server->eve);
    log_write(LEVEL_INFO, "draining %zu connections", (size_t)server->connections);
    event_add(server->drain_timer, &interval);
}

static void take_signal(evutil_socket_t fd, short events, void *context)
{
    struct server *server = context;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof info) != sizeof info)
        return;
    if (info.ssi_signo == SIGHUP)
        builder_ask_reload(server->builder);
    else if (info.ssi_signo == SIGINT && server->draining_since)
        _exit(EXIT_FAILURE);
    else
        begin_drain(server);
}

static sigset_t block_signals(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    return set;
}

static void log_device_error(const char *message)
{
    static log_gate gate;
    if (log_gate_opens(&gate))
        log_write(LEVEL_WARNING, "%s; the CPU finishes the scan", message);
}

static void tune_process(void)
{
    signal(SIGPIPE, SIG_IGN);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Keep the memory of one request for the next: fresh pages cost more than a fast scan. */
    mallopt(M_MMAP_THRESHOLD, 8 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);
    json_object_seed(0);
}

static bool fail(const struct riffle_error *err)
{
    log_error(LEVEL_ERROR, "", err);
    return false;
}

static void begin_reload(void *context, bool all)
{
    struct server *server = context;
    supervisor_reloading();
    if (all)
        eve_reopen(server->eve);
}

static void end_reload(void *context, const struct fault *fault)
{
    supervisor_ready(fault);
}

static bool start_threads(struct server *server, const sigset_t *signals)
{
    unsigned workers = riffle_pool_workers(server->pool);
    size_t sites = MIN(MAX(workers / 2, 1U), MOST_SITES);
    server->workers = workers_new(MAX(2 * workers, FEWEST_PLACES));
    server->builder = builder_new(&(struct builder_options){&server->registry, server->tls, workers,
                                                            begin_reload, end_reload, server});
    server->sites = calloc(sites, sizeof *server->sites);
    if (!server->workers || !server->builder || !server->sites)
        return false;
    while (server->site_count < sites) {
        if (!site_start(&server->sites[server->site_count++], server))
            return false;
    }
    struct event_base *base = loop_base(server->control);
    int fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
    server->signals =
        fd < 0 ? NULL : event_new(base, fd, EV_READ | EV_PERSIST, take_signal, server);
    server->drain_timer = event_new(base, -1, EV_PERSIST, check_drain, server);
    return server->signals && server->drain_timer && event_add(server->signals, NULL) == 0 &&
           supervisor_start_watchdog(server, &server->watchdog);
}

/* Sockets are bound before the rules are built, so early clients wait and are not refused. */
static bool start(struct server *server, bool check_only)
{
    const struct config *config = server->config;
    struct riffle_error err;
    sigset_t signals;
    if (!check_only)
        signals = block_signals();
    if (!registry_init(&server->registry, config) || !(server->control = loop_new()) ||
        !(server->pool = thread_pool_new((unsigned)config->workers, THREAD_SCAN))) {
        log_write(LEVEL_ERROR, "cannot start: out of memory, threads or descriptors");
        return false;
    }
    if (access_init(&server->access, config, &err) ||
        (config->certificate && tls_new(config, &server->tls, &err)) ||
        listeners_open(&server->listeners, server, check_only, &err))
        return fail(&err);
    if (!builder_load_all(&server->registry, server->pool))
        return false;
    if (eve_new(server, check_only, &server->eve, &err))
        return fail(&err);
    if (check_only)
        return true;
    if (!start_threads(server, &signals) || !listeners_start(&server->listeners)) {
        log_write(LEVEL_ERROR, "cannot start: out of memory, threads or descriptors");
        return false;
    }
    log_write(LEVEL_INFO, "ready: riffle %s, %u workers, %s", riffle_version(),
              riffle_pool_workers(server->pool), cpu_isa_name(cpu_isa()));
    supervisor_ready(NULL);
    return true;
}

static void stop(struct server *server)
{
    workers_free(server->workers);
    for (size_t i = 0; i < server->site_count; i++)
        site_stop(&server->sites[i]);
    free(server->sites);
    builder_free(server->builder);
    eve_free(server->eve);
    listeners_close(&server->listeners);
    http_free(server->http);
    int signal_fd = server->signals ? event_get_fd(server->signals) : -1;
    struct event *events[] = {server->signals, server->watchdog, server->drain_timer};
    for (size_t i = 0; i < ARRAY_LEN(events); i++) {
        if (events[i])
            event_free(events[i]);
    }
    if (signal_fd >= 0)
        close(signal_fd);
    loop_free(server->control);
    registry_fini(&server->registry);
    riffle_pool_free(server->pool);
    tls_free(server->tls);
    access_fini(&server->access);
}

int server_main(const struct config *config, bool check_only)
{
    struct server server = {
        .config = config,
        .budget.limit = config->limits.max_buffered,
        .metrics.started = clock_now(),
    };
    tune_process();
    opencl_on_error(log_device_error);
    bool ok = start(&server, check_only);
    if (ok && check_only)
        puts("The configuration and the rules are valid.");
    else if (ok)
        ok = event_base_dispatch(loop_base(server.control)) == 0;
    stop(&server);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
