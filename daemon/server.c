/* Starting and stopping the daemon, and its signals. */
#include "daemon/server.h"

#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "core/base/cpu.h"
#include "core/engines/opencl/opencl.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/closer.h"
#include "daemon/runtime/log.h"
#include "daemon/runtime/thread.h"
#include "daemon/sets/builder.h"
#include "daemon/stats.h"
#include "daemon/systemd.h"

enum {
    MAX_IO_LOOPS = 16,
    MIN_RUNNING_TASKS = 8,
    /* A scan of many regexes takes about 5 MB of scratch, which then stays with its set. */
    BUDGET_PER_LONG_TASK = 16 << 20,
};

static void check_drain(evutil_socket_t fd, short events, void *argument)
{
    struct server *server = argument;
    if (builder_wind_down(server->context.builder) && !server->context.admitted) {
        event_base_loopbreak(loop_base(server->control));
    } else if (clock_passed(server->context.draining_since,
                            server->context.config->limits.drain_timeout_ms, clock_now())) {
        /* Their threads cannot all be interrupted, and nothing here needs saving. */
        log_write(LEVEL_WARNING, "stopping with %zu connections unfinished (drain_timeout)",
                  (size_t)server->context.admitted);
        _exit(EXIT_SUCCESS);
    }
}

static void begin_drain(struct server *server)
{
    const struct timeval interval = clock_timeval(5 * MILLISECOND);
    if (server->context.draining_since)
        return;
    server->context.draining_since = clock_now();
    systemd_stopping();
    listeners_drain(&server->listeners);
    log_write(LEVEL_INFO, "draining %zu connections", (size_t)server->context.admitted);
    event_add(server->drain_timer, &interval);
}

static void take_signal(evutil_socket_t fd, short events, void *argument)
{
    struct server *server = argument;
    struct signalfd_siginfo info;
    if (read(fd, &info, sizeof info) != sizeof info)
        return;
    if (info.ssi_signo == SIGHUP)
        builder_ask_reload(server->context.builder);
    else if (info.ssi_signo == SIGINT && server->context.draining_since)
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
    static log_ratelimit ratelimit;
    if (log_ratelimit_allows(&ratelimit))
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
    budget_meter_json();
    json_object_seed(0);
}

static bool fail(const struct riffle_error *err)
{
    log_error(LEVEL_ERROR, "", err);
    return false;
}

static void begin_reload(void *argument, bool all)
{
    struct server *server = argument;
    systemd_reloading();
    if (all)
        listeners_reopen(&server->listeners);
}

static void end_reload(void *argument, const struct fault *fault)
{
    systemd_ready(fault);
}

static bool start_threads(struct server *server, const sigset_t *signals)
{
    unsigned workers = riffle_pool_workers(server->context.pool);
    size_t io_loops = MIN(MAX(workers / 2, 1U), MAX_IO_LOOPS);
    size_t running = MAX(2 * workers, MIN_RUNNING_TASKS);
    size_t affordable = server->context.budget.limit / BUDGET_PER_LONG_TASK;
    server->context.workers = workers_new(running, MAX(2 * running, affordable));
    server->context.builder = builder_new(&(struct builder_options){
        &server->context.registry, server->context.tls, workers, begin_reload, end_reload, server});
    if (!server->context.workers || !server->context.builder || !closer_start())
        return false;
    struct event_base *base = loop_base(server->control);
    int fd = signalfd(-1, signals, SFD_NONBLOCK | SFD_CLOEXEC);
    server->signals =
        fd < 0 ? NULL : event_new(base, fd, EV_READ | EV_PERSIST, take_signal, server);
    server->drain_timer = event_new(base, -1, EV_PERSIST, check_drain, server);
    return server->signals && server->drain_timer && event_add(server->signals, NULL) == 0 &&
           systemd_start_watchdog(&server->context, server->control, &server->watchdog) &&
           listeners_start(&server->listeners, io_loops);
}

/* Sockets are bound before the rules are built, so early clients wait and are not refused. */
static bool start(struct server *server, bool check_only)
{
    const struct config *config = server->context.config;
    struct riffle_error err;
    sigset_t signals;
    if (!check_only)
        signals = block_signals();
    if (!registry_init(&server->context.registry, config) || !(server->control = loop_new()) ||
        !(server->context.pool = thread_pool_new((unsigned)config->workers, THREAD_SCAN))) {
        log_write(LEVEL_ERROR, "cannot start: out of memory, threads or descriptors");
        return false;
    }
    if (access_init(&server->context.access, config, &err) ||
        (config->certificate && tls_new(config, &server->context.tls, &err)) ||
        listeners_open(&server->listeners, &server->context, server->control, check_only, &err))
        return fail(&err);
    if (!builder_load_all(&server->context.registry, server->context.pool))
        return false;
    if (listeners_start_services(&server->listeners, check_only, &err))
        return fail(&err);
    if (check_only)
        return true;
    context_fit_connections(&server->context);
    if (!start_threads(server, &signals)) {
        log_write(LEVEL_ERROR, "cannot start: out of memory, threads or descriptors");
        return false;
    }
    log_write(LEVEL_INFO, "ready: riffle %s, %u workers, %s", riffle_version(),
              riffle_pool_workers(server->context.pool), cpu_isa_name(cpu_isa()));
    systemd_ready(NULL);
    return true;
}

static void stop(struct server *server)
{
    listeners_close(&server->listeners);
    workers_free(server->context.workers);
    builder_free(server->context.builder);
    listeners_fini(&server->listeners);
    closer_stop();
    int signal_fd = server->signals ? event_get_fd(server->signals) : -1;
    struct event *events[] = {server->signals, server->watchdog, server->drain_timer};
    for (size_t i = 0; i < ARRAY_LEN(events); i++) {
        if (events[i])
            event_free(events[i]);
    }
    if (signal_fd >= 0)
        close(signal_fd);
    loop_free(server->control);
    registry_fini(&server->context.registry);
    riffle_pool_free(server->context.pool);
    tls_free(server->context.tls);
    access_fini(&server->context.access);
}

int server_main(const struct config *config, bool check_only)
{
    struct server server = {
        .context = {.config = config,
                    .budget.limit = config->limits.max_buffered,
                    .take_stats = server_take_stats,
                    .is_healthy = server_is_healthy},
        .started = clock_now(),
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
