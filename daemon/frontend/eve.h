/* The EVE service: Suricata's events come in on a socket, and alerts go to a file. Peers live on
 * the control loop, and each has at most one batch of its bytes on a worker, so events keep their
 * order. Unless a comment says otherwise, these functions are for the control loop. */
#ifndef RIFFLE_DAEMON_FRONTEND_EVE_H
#define RIFFLE_DAEMON_FRONTEND_EVE_H
#include "proto/ids/eve.h"

struct listener;
struct listeners;
struct eve;

/* Once the sets are live. listeners->eve stays NULL when no listener is for EVE. With check_only
 * the settings are checked, and the file is not opened. */
RIFFLE_MUST_USE enum riffle_code eve_new(struct listeners *listeners, bool check_only,
                                         struct riffle_error *err);

/* Takes the descriptor of a new connection. */
void eve_accept(struct listener *listener, int fd);

/* These accept NULL. */
void eve_drain(struct eve *eve);  /* Each peer is closed once what it has sent is dealt with. */
void eve_reopen(struct eve *eve); /* From any thread. On failure the old file stays in use. */
void eve_free(struct eve *eve);   /* Once the workers have stopped. */

struct eve_figures {
    struct eve_totals totals;
    uint64_t lost_alerts; /* That could not be written. */
};
struct eve_figures eve_figures(struct eve *eve); /* From any thread. */
#endif
