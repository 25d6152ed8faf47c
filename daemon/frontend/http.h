/* The HTTP service, on libevent's server and the control loop. */
#ifndef RIFFLE_DAEMON_FRONTEND_HTTP_H
#define RIFFLE_DAEMON_FRONTEND_HTTP_H
#include "daemon/frontend/listener.h"
#include "proto/fault.h"
#include "proto/json/buffer.h"

struct http;

/* Begins and ends accepting on the listener's socket, which stays the listener's. */
bool http_listen(struct listener *listener);
void http_unlisten(struct listener *listener);

/* Once no request is running. Accepts NULL. */
void http_free(struct http *http);

/* A whole response that reports the fault and closes the connection. */
void http_write_refusal(struct buffer *out, const struct fault *fault);
#endif
