/* What the daemon knows of itself: its figures, and whether it is stuck. For any thread. */
#ifndef RIFFLE_DAEMON_STATS_H
#define RIFFLE_DAEMON_STATS_H
#include "daemon/ops/context.h"

/* These are the callbacks of a context that is part of a struct server. */

/* A snapshot, for the caller to free. NULL when out of memory. */
struct stats *server_take_stats(struct context *context);

/* Whether every loop and worker has shown progress within stuck_timeout. */
bool server_is_healthy(struct context *context);
#endif
