/* The front end for packets: a capture comes in as a feed of bytes (PCAP-over-IP), and alerts go to
 * a file. These are the functions of its row in frontend.c. */
#ifndef RIFFLE_DAEMON_FRONTEND_PACKETS_H
#define RIFFLE_DAEMON_FRONTEND_PACKETS_H
#include "daemon/frontend/frontend.h"

RIFFLE_MUST_USE enum riffle_code packets_start(struct context *context, bool check_only,
                                               void **service, struct riffle_error *err);
void packets_stop(void *service);
void packets_reopen(void *service);
void packets_add_stats(void *service, struct stats_figures *figures);
struct ingest *packets_ingest_new(void *service);
#endif
