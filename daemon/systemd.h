/* What the daemon tells systemd. Without NOTIFY_SOCKET these do nothing. */
#ifndef RIFFLE_DAEMON_SYSTEMD_H
#define RIFFLE_DAEMON_SYSTEMD_H
#include <event2/event.h>

#include "daemon/ops/context.h"

/* From any thread. `fault` is that of the reload just ended, or NULL. */
void systemd_ready(const struct fault *fault);
void systemd_reloading(void);
void systemd_stopping(void);

/* If systemd asks for it, starts a timer on the loop that reports while the server is
 * healthy. *timer is then the caller's to free. False on failure. */
bool systemd_start_watchdog(struct context *context, struct loop *loop, struct event **timer);
#endif
