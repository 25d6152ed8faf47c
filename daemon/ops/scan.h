/* The operations scan, open, feed and close. Each fills the response of a prepared call, or returns
 * false after setting its fault. */
#ifndef RIFFLE_DAEMON_OPS_SCAN_H
#define RIFFLE_DAEMON_OPS_SCAN_H
#include "daemon/ops/call.h"

/* The options that a prepared scan or open asks for, within the daemon's limits. */
struct ruleset_scan_options scan_options(const struct call *call,
                                         enum riffle_code (*progress)(void *context, uint64_t done),
                                         void *context);

/* Orders the matches that a stream has given, some of which became certain only after later ones.
 */
void scan_sort_matches(struct riffle_result *result);

bool scan_answer(struct call *call, struct response *response);
bool scan_answer_open(struct call *call, struct response *response);
bool scan_answer_feed(struct call *call, struct response *response);
bool scan_answer_close(struct call *call, struct response *response);
#endif
