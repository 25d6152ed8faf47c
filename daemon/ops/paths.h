/* Scans a file or a folder that a client names by its path, which only clamd's clients do. */
#ifndef RIFFLE_DAEMON_OPS_PATHS_H
#define RIFFLE_DAEMON_OPS_PATHS_H
#include "daemon/ops/call.h"

/* Fills the response's `files` for a prepared scan that has a path. False after a fault. */
bool paths_answer(struct call *call, struct response *response);
#endif
