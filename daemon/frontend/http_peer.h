/* One HTTP connection: what http.c, which keeps it, shares with http_routes.c, which answers it. */
#ifndef RIFFLE_DAEMON_FRONTEND_HTTP_PEER_H
#define RIFFLE_DAEMON_FRONTEND_HTTP_PEER_H
#include <event2/http.h>

#include "daemon/frontend/listener.h"
#include "daemon/ops/call.h"

struct http_peer {
    struct context *context;
    struct listener *listener;
    struct bufferevent *stream;           /* The connection's. */
    struct evhttp_connection *connection; /* NULL once libevent has closed it. */
    enum admission admission;
    struct fault refusal;
    struct event *soon; /* Runs once libevent has finished what it is doing. */
    LIST_ENTRY(http_peer) link;

    struct evhttp_request *request; /* With `call`: the scan that is on a worker. */
    struct call *call;
    struct evbuffer *body; /* That worker's until it has copied it. */

    size_t unanswered; /* Bytes received since the last request was complete. */
    size_t held;       /* Of the budget. */
    uint64_t heard_at, heard_bytes, refused_at;
};

/* Answers a request now, or sets peer->call and answers when that is done. */
void http_route(struct http_peer *peer, struct evhttp_request *request);

/* Frees the peer if its connection has closed and nothing of it runs. */
void http_peer_release(struct http_peer *peer);

int http_status_of(enum fault_code code);
#endif
