#include "daemon/systemd.h"

#include <inttypes.h>
#include <systemd/sd-daemon.h>

#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"
#include "daemon/server.h"

static atomic_bool stopping; /* A reload that ends during the drain must not say "ready". */

void supervisor_ready(const struct fault *fault)
{
    char text[sizeof fault->error];
    if (stopping)
        return;
    if (fault && fault->code)
        sd_notifyf(0, "READY=1\nSTATUS=Serving the old rules; reload failed: %s",
                   riffle_error_format(&fault->error, false, text, sizeof text));
    else
        sd_notify(0, "READY=1\nSTATUS=Serving");
}

void supervisor_reloading(void)
{
    if (!stopping)
        sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, clock_now() / MICROSECOND);
}

void supervisor_stopping(void)
{
    stopping = true;
    sd_notify(0, "STOPPING=1\nSTATUS=Draining");
}

bool supervisor_is_healthy(struct server *server)
{
    uint64_t now = clock_now(), beat = workers_load(server->workers).oldest_beat;
    uint64_t oldest = beat ? beat : now;
    for (size_t i = 0; i < server->site_count; i++)
        oldest = MIN(oldest, site_last_progress(&server->sites[i]));
    return !clock_passed(oldest, server->config->limits.stuck_timeout_ms, now);
}

static void report(evutil_socket_t fd, short events, void *server)
{
    static log_gate gate;
    if (supervisor_is_healthy(server))
        sd_notify(0, "WATCHDOG=1");
    else if (log_gate_opens(&gate))
        log_write(LEVEL_ERROR, "a thread is stuck (stuck_timeout); leaving the watchdog to expire");
}

bool supervisor_start_watchdog(struct server *server, struct event **timer)
{
    uint64_t limit_us;
    if (sd_watchdog_enabled(0, &limit_us) <= 0)
        return true;
    struct timeval interval = clock_timeval(limit_us * MICROSECOND / 4);
    *timer = event_new(loop_base(server->control), -1, EV_PERSIST, report, server);
    return *timer && event_add(*timer, &interval) == 0;
}
