/* The EVE front end: Suricata's events come in as a feed of lines, and alerts go to a file. These
 * are the functions of its row in frontend.c. */
#ifndef RIFFLE_DAEMON_FRONTEND_EVE_H
#define RIFFLE_DAEMON_FRONTEND_EVE_H
#include "daemon/frontend/frontend.h"

/* Finds the set of IDS rules with this name, or with none the only one. Errors name the section. */
RIFFLE_MUST_USE enum riffle_code eve_choose_set(struct context *context, const char *section,
                                                const char *name, struct named_set **out,
                                                struct riffle_error *err);

RIFFLE_MUST_USE enum riffle_code eve_start(struct context *context, bool check_only, void **service,
                                           struct riffle_error *err);
void eve_stop(void *service);
void eve_reopen(void *service);
void eve_add_stats(void *service, struct stats_figures *figures);
struct ingest *eve_ingest_new(void *service);
#endif
