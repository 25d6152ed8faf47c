/* The operations scan, open, feed and close. Each fills the response of a prepared call, or returns
 * false after setting its fault. */
#ifndef RIFFLE_DAEMON_OPS_SCAN_H
#define RIFFLE_DAEMON_OPS_SCAN_H
#include "daemon/ops/call.h"

bool scan_answer(struct call *call, struct response *response);
bool scan_answer_open(struct call *call, struct response *response);
bool scan_answer_feed(struct call *call, struct response *response);
bool scan_answer_close(struct call *call, struct response *response);
#endif
