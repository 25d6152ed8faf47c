/* What the connections of the ICAP front end share. These are its struct frontend_ops. */
#ifndef RIFFLE_DAEMON_FRONTEND_ICAP_H
#define RIFFLE_DAEMON_FRONTEND_ICAP_H
#include "daemon/ops/context.h"

enum riffle_code icap_start(struct context *context, bool check_only, void **service,
                            struct riffle_error *err);
void icap_stop(void *service);
#endif
