/* libevent 2.1 tells its user of requests but not of connections, and the limits on connections,
 * buffered bytes and slow peers need them. It does ask for each connection's bufferevent, and then
 * makes the connection that bufferevent's callback argument, where it is picked up a moment later.
 */
#include "daemon/frontend/http.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <poll.h>

#include "daemon/frontend/http_peer.h"
#include "daemon/net/tls.h"
#include "daemon/runtime/clock.h"
#include "daemon/runtime/timeouts.h"
#include "proto/native/reply.h"

#define SWEEP_INTERVAL (50 * MILLISECOND)

enum {
    HEADER_BYTES = 64 << 10
};

/* One listener's server. It outlives the listener, for the sake of its connections. */
struct http_listener {
    struct listener *listener;
    struct evhttp *evhttp;
    struct evhttp_bound_socket *socket;
    struct http_listener *next;
};

struct http {
    struct http_listener *doors;
    LIST_HEAD(, http_peer) peers;
    struct event *timer;
};

void http_write_refusal(struct buffer *out, const struct fault *fault)
{
    struct buffer body = {0};
    reply_fault(&body, NULL, fault);
    buffer_format(out,
                  "HTTP/1.1 %d %s\r\nContent-Type: application/json\r\nContent-Length: %zu\r\n"
                  "Connection: close\r\n\r\n",
                  http_status_of(fault->code), fault_name(fault->code), body.len);
    buffer_bytes(out, body.data, body.len);
    out->failed |= body.failed;
    buffer_fini(&body);
}

void http_peer_release(struct http_peer *peer)
{
    if (peer->connection || peer->call)
        return;
    LIST_REMOVE(peer, link);
    budget_hold(&peer->context->budget, &peer->held, 0);
    context_release(peer->context, peer->admission);
    event_free(peer->soon);
    free(peer);
}

static void on_refused_input(struct bufferevent *stream, void *argument)
{
    evbuffer_drain(bufferevent_get_input(stream), SIZE_MAX);
    ((struct http_peer *)argument)->heard_at = clock_now();
}

static void on_refused_end(struct bufferevent *stream, short events, void *argument)
{
    evhttp_connection_free(((struct http_peer *)argument)->connection);
}

/* Takes the connection from libevent's parser, sends peer->refusal, and discards what follows. */
static void refuse(struct http_peer *peer)
{
    struct buffer response = {0};
    http_write_refusal(&response, &peer->refusal);
    counter_add(&peer->context->counters.errors[peer->refusal.code], 1);
    peer->refused_at = peer->heard_at = clock_now();
    bufferevent_setcb(peer->stream, on_refused_input, NULL, on_refused_end, peer);
    if (!response.failed)
        bufferevent_write(peer->stream, response.data, response.len);
    bufferevent_enable(peer->stream, EV_READ | EV_WRITE);
    buffer_fini(&response);
}

/* Runs before libevent's parser sees the bytes. */
static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *argument)
{
    struct http_peer *peer = argument;
    if (!change->n_added || peer->refused_at)
        return;
    peer->heard_bytes += change->n_added;
    if (!peer->unanswered || peer->heard_bytes >= PROGRESS_BYTES) {
        peer->heard_at = clock_now();
        peer->heard_bytes = 0;
    }
    peer->unanswered += change->n_added;
    if (!budget_claim(&peer->context->budget, &peer->held, peer->unanswered, &peer->refusal) &&
        !peer->call)
        refuse(peer);
}

/* libevent answers a body that is too large with HTML, and closes while the client still sends. */
static void on_output(struct evbuffer *output, const struct evbuffer_cb_info *change,
                      void *argument)
{
    struct http_peer *peer = argument;
    const size_t version = strlen("HTTP/1.1 ");
    if (change->orig_size || peer->refused_at || peer->call)
        return;
    struct evbuffer_iovec first;
    if (evbuffer_peek(output, 1, NULL, &first, 1) > 0 && first.iov_len >= version + 3 &&
        memcmp((char *)first.iov_base + version, "413", 3) == 0)
        event_active(peer->soon, EV_TIMEOUT, 0);
}

static void replace_too_large(struct http_peer *peer)
{
    struct evbuffer *output = bufferevent_get_output(peer->stream);
    evbuffer_unfreeze(output, true);
    evbuffer_drain(output, SIZE_MAX);
    fault_set(&peer->refusal, FAULT_TOO_LARGE, "a request may carry %zu bytes (max_payload)",
              (size_t)peer->context->config->limits.max_payload);
    refuse(peer);
}

static void on_close(struct evhttp_connection *connection, void *argument)
{
    struct http_peer *peer = argument;
    evbuffer_remove_cb(bufferevent_get_input(peer->stream), on_input, peer);
    evbuffer_remove_cb(bufferevent_get_output(peer->stream), on_output, peer);
    event_del(peer->soon);
    peer->connection = NULL;
    if (peer->call)
        peer->call->cancelled = true;
    http_peer_release(peer);
}

static void adopt(struct http_peer *peer)
{
    struct bufferevent *stream = peer->stream;
    bufferevent_data_cb reader;
    void *connection;
    bufferevent_getcb(stream, &reader, NULL, NULL, &connection);
    peer->admission = context_admit(peer->context, &peer->refusal);
    peer->connection = reader ? connection : NULL;
    LIST_INSERT_HEAD(&peer->listener->all->http->peers, peer, link);
    if (!peer->connection) {
        http_peer_release(peer);
    } else {
        evhttp_connection_set_closecb(peer->connection, on_close, peer);
        if (peer->admission == DROP ||
            !evbuffer_add_cb(bufferevent_get_input(stream), on_input, peer) ||
            !evbuffer_add_cb(bufferevent_get_output(stream), on_output, peer))
            evhttp_connection_free(peer->connection);
        else if (peer->admission == TURN_AWAY)
            refuse(peer);
    }
    bufferevent_decref(stream);
}

static void on_soon(evutil_socket_t fd, short events, void *argument)
{
    struct http_peer *peer = argument;
    if (peer->connection)
        replace_too_large(peer);
    else
        adopt(peer);
}

/* After NULL libevent makes a plain bufferevent, whose requests on_request() refuses. */
static struct bufferevent *new_stream(struct event_base *base, void *argument)
{
    struct listener *listener = argument;
    struct bufferevent *stream = NULL;
    SSL *ssl = listener->tls ? tls_session(listener->all->context->tls) : NULL;
    if (ssl) /* Handed over, also on failure. */
        stream = bufferevent_openssl_socket_new(base, -1, ssl, BUFFEREVENT_SSL_ACCEPTING,
                                                BEV_OPT_CLOSE_ON_FREE);
    else if (!listener->tls)
        stream = bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    struct http_peer *peer = stream ? malloc(sizeof *peer) : NULL;
    if (!peer)
        return stream;
    *peer = (struct http_peer){.context = listener->all->context,
                               .listener = listener,
                               .stream = stream,
                               .heard_at = clock_now()};
    peer->soon = event_new(base, -1, 0, on_soon, peer);
    if (peer->soon) {
        bufferevent_incref(stream);
        event_active(peer->soon, EV_TIMEOUT, 0);
    } else {
        free(peer);
    }
    return stream;
}

static void on_request(struct evhttp_request *request, void *argument)
{
    struct listener *listener = argument;
    struct http_peer *peer;
    LIST_FOREACH(peer, &listener->all->http->peers, link)
    {
        if (peer->connection == evhttp_request_get_connection(request))
            break;
    }
    if (!peer) {
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
        return;
    }
    peer->unanswered = evbuffer_get_length(bufferevent_get_input(peer->stream));
    peer->heard_at = clock_now();
    budget_hold(&peer->context->budget, &peer->held, peer->unanswered);
    http_route(peer, request);
}

/* May free the peer. */
static void check(struct http_peer *peer, uint64_t now)
{
    const struct limits *limits = &peer->context->config->limits;
    size_t unsent = evbuffer_get_length(bufferevent_get_output(peer->stream));
    struct pollfd watch = {.fd = bufferevent_getfd(peer->stream), .events = POLLRDHUP};
    uint64_t drain_ms = peer->unanswered ? DRAIN_BEGUN_MS : DRAIN_QUIET_MS;
    budget_hold(&peer->context->budget, &peer->held, peer->unanswered + unsent);
    if (peer->refused_at) {
        if (clock_passed(peer->refused_at, DISCARD_MS, now) ||
            clock_passed(peer->heard_at, LINGER_QUIET_MS, now))
            evhttp_connection_free(peer->connection);
    } else if (peer->call || unsent) {
        peer->heard_at = now;
        if (peer->call && poll(&watch, 1, 0) > 0)
            peer->call->cancelled = true;
    } else if (peer->unanswered && clock_passed(peer->heard_at, limits->stall_timeout_ms, now)) {
        fault_set(&peer->refusal, FAULT_TIMEOUT, "the request stopped arriving (stall_timeout)");
        refuse(peer);
    } else if (peer->context->draining_since && clock_passed(peer->heard_at, drain_ms, now)) {
        evhttp_connection_free(peer->connection);
    }
}

static void sweep(evutil_socket_t fd, short events, void *argument)
{
    struct http *http = argument;
    uint64_t now = clock_now();
    for (struct http_peer *peer = LIST_FIRST(&http->peers), *next; peer; peer = next) {
        next = LIST_NEXT(peer, link);
        if (peer->connection)
            check(peer, now);
    }
    for (struct http_listener *door = http->doors; door; door = door->next) {
        if (door->socket) /* It may have been paused. */
            evconnlistener_enable(evhttp_bound_socket_get_listener(door->socket));
    }
}

/* libevent gives this callback its own server for an argument, so the doors are found here. */
static _Thread_local struct http *served;

static void on_accept_error(struct evconnlistener *acceptor, void *evhttp)
{
    for (struct http_listener *door = served->doors; door; door = door->next) {
        if (door->evhttp == evhttp && !listener_shed(door->listener))
            evconnlistener_disable(acceptor);
    }
}

static bool start_service(struct listeners *all)
{
    const struct timeval interval = clock_timeval(SWEEP_INTERVAL);
    struct http *http = served = all->http = calloc(1, sizeof *http);
    if (http)
        http->timer = event_new(loop_base(all->control), -1, EV_PERSIST, sweep, http);
    return http && http->timer && event_add(http->timer, &interval) == 0;
}

bool http_listen(struct listener *listener)
{
    struct context *context = listener->all->context;
    const struct limits *limits = &context->config->limits;
    struct event_base *base = loop_base(listener->all->control);
    if (!listener->all->http && !start_service(listener->all))
        return false;
    struct http_listener *door = listener->door = calloc(1, sizeof *door);
    if (!door)
        return false;
    *door = (struct http_listener){listener, evhttp_new(base), NULL, listener->all->http->doors};
    listener->all->http->doors = door;
    if (!door->evhttp)
        return false;
    /* libevent has one timeout for idle peers and for those that do not read. */
    struct timeval timeout = clock_timeval(limits->stall_timeout_ms * MILLISECOND + SECOND);
    if (limits->stall_timeout_ms)
        evhttp_set_timeout_tv(door->evhttp, &timeout);
    evhttp_set_max_body_size(door->evhttp, (ev_ssize_t)limits->max_payload);
    evhttp_set_max_headers_size(door->evhttp, (ev_ssize_t)MIN(limits->max_line, HEADER_BYTES));
    evhttp_set_bevcb(door->evhttp, new_stream, listener);
    evhttp_set_gencb(door->evhttp, on_request, listener);
    struct evconnlistener *acceptor =
        evconnlistener_new(base, NULL, NULL, LEV_OPT_CLOSE_ON_EXEC, 0, listener->fd);
    if (!acceptor)
        return false;
    evconnlistener_set_error_cb(acceptor, on_accept_error);
    door->socket = evhttp_bind_listener(door->evhttp, acceptor); /* Handed over on success. */
    if (!door->socket)
        evconnlistener_free(acceptor);
    return door->socket;
}

void http_unlisten(struct listener *listener)
{
    struct http_listener *door = listener->door;
    if (door && door->socket) {
        evhttp_del_accept_socket(door->evhttp, door->socket);
        door->socket = NULL;
    }
}

void http_free(struct http *http)
{
    if (!http)
        return;
    for (struct http_listener *door = http->doors, *next; door; door = next) {
        next = door->next;
        if (door->evhttp)
            evhttp_free(door->evhttp);
        free(door);
    }
    if (http->timer)
        event_free(http->timer);
    free(http);
}
