#include "daemon/systemd.h"

#include <inttypes.h>
#include <systemd/sd-daemon.h>

#include "daemon/runtime/clock.h"
#include "daemon/runtime/log.h"

static atomic_bool stopping; /* A reload that ends during the drain must not say "ready". */

void systemd_ready(const struct fault *fault)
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

void systemd_reloading(void)
{
    if (!stopping)
        sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, clock_now() / MICROSECOND);
}

void systemd_stopping(void)
{
    stopping = true;
    sd_notify(0, "STOPPING=1\nSTATUS=Draining");
}

static void report(evutil_socket_t fd, short events, void *argument)
{
    static log_ratelimit ratelimit;
    struct context *context = argument;
    if (context->is_healthy(context))
        sd_notify(0, "WATCHDOG=1");
    else if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_ERROR, "a thread is stuck (stuck_timeout); leaving the watchdog to expire");
}

bool systemd_start_watchdog(struct context *context, struct loop *loop, struct event **timer)
{
    uint64_t limit_us;
    if (sd_watchdog_enabled(0, &limit_us) <= 0)
        return true;
    struct timeval interval = clock_timeval(limit_us * MICROSECOND / 4);
    *timer = event_new(loop_base(loop), -1, EV_PERSIST, report, context);
    return *timer && event_add(*timer, &interval) == 0;
}
