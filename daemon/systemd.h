/* What the daemon tells systemd. Without NOTIFY_SOCKET these do nothing. */
#ifndef RIFFLE_DAEMON_SYSTEMD_H
#define RIFFLE_DAEMON_SYSTEMD_H
#include <event2/event.h>

#include "proto/fault.h"

struct server;

/* From any thread. `fault` is that of the reload just ended, or NULL. */
void supervisor_ready(const struct fault *fault);
void supervisor_reloading(void);
void supervisor_stopping(void);

/* Whether every loop and worker has shown progress within stuck_timeout. */
bool supervisor_is_healthy(struct server *server);

/* If systemd asks for it, starts a timer on the control loop that reports while the server is
 * healthy. *timer is then the caller's to free. False on failure. */
bool supervisor_start_watchdog(struct server *server, struct event **timer);
#endif
