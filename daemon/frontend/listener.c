/* Finds, binds and accepts on the daemon's sockets, and hands each client to an I/O loop. */
#include "daemon/frontend/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "daemon/frontend/connection.h"
#include "daemon/runtime/closer.h"
#include "daemon/runtime/log.h"

enum {
    ACCEPTS_AT_ONCE = 64,
    ADDRESS_BYTES = 128,
};

static enum riffle_code add(struct listeners *listeners, struct listener listener,
                            struct riffle_error *err)
{
    if (!ARRAY_RESERVE(listeners->items, listeners->capacity, listeners->count + 1))
        return error_nomem(err);
    listeners->items[listeners->count++] = listener;
    return RIFFLE_OK;
}

/* A passed socket's FileDescriptorName says what it serves. */
static enum riffle_code inherit(struct listeners *listeners, int fd, const char *name,
                                struct riffle_error *err)
{
    struct listener listener = {.all = listeners, .inherited = true, .fd = fd};
    if (sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, 1) <= 0 ||
        !endpoint_of_socket(fd, &listener.endpoint) || evutil_make_socket_nonblocking(fd) != 0)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "passed descriptor %d is no listening stream socket", fd);
    listener.frontend = &frontends[FRONTEND_NATIVE];
    for (const struct frontend_ops *row = frontends; row < frontends + FRONTEND_COUNT; row++) {
        bool tls = row->tls_name && strcmp(name, row->tls_name) == 0;
        if (tls || strcmp(name, row->name) == 0) {
            listener.frontend = row;
            listener.tls = tls;
        }
    }
    return add(listeners, listener, err);
}

static enum riffle_code inherit_all(struct listeners *listeners, struct riffle_error *err)
{
    char **names = NULL;
    int count = sd_listen_fds_with_names(0, &names);
    enum riffle_code rc = RIFFLE_OK;
    for (int i = 0; i < count; i++) {
        if (rc == RIFFLE_OK)
            rc = inherit(listeners, SD_LISTEN_FDS_START + i, names[i], err);
        free(names[i]);
    }
    free(names);
    return rc;
}

/* An address that systemd has passed already only learns here what it serves. */
static enum riffle_code add_address(struct listeners *listeners, const struct address *address,
                                    const struct frontend_ops *frontend, struct riffle_error *err)
{
    struct endpoint endpoints[ENDPOINTS_MAX];
    size_t count;
    enum riffle_code rc = endpoints_resolve(address, endpoints, &count, err);
    for (size_t i = 0; rc == RIFFLE_OK && i < count; i++) {
        size_t at = 0;
        while (at < listeners->count &&
               !(listeners->items[at].inherited &&
                 endpoint_equal(&listeners->items[at].endpoint, endpoints + i)))
            at++;
        if (at == listeners->count)
            rc = add(listeners,
                     (struct listener){.all = listeners,
                                       .endpoint = endpoints[i],
                                       .has_alternative = count > 1,
                                       .fd = -1},
                     err);
        if (rc == RIFFLE_OK) {
            listeners->items[at].frontend = frontend;
            listeners->items[at].tls = address->kind == ADDRESS_TLS;
        }
    }
    return rc;
}

static bool serves(const struct listeners *listeners, enum frontend_id id)
{
    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->items[i].frontend == &frontends[id])
            return true;
    }
    return false;
}

static enum riffle_code add_configured(struct listeners *listeners, bool check_only,
                                       struct riffle_error *err)
{
    const char *config = (const char *)listeners->context->config;
    struct address address;
    for (const struct frontend_ops *row = frontends; row < frontends + FRONTEND_COUNT; row++) {
        const struct strings *list = (const void *)(config + row->addresses);
        for (size_t i = 0; i < list->count; i++) {
            if (address_parse(list->items[i], &address, err) ||
                add_address(listeners, &address, row, err))
                return err->code;
        }
    }
    if (serves(listeners, FRONTEND_NATIVE))
        return RIFFLE_OK;
    if (address_default_listen(!check_only, &address, err) != RIFFLE_OK)
        return err->code;
    return add_address(listeners, &address, &frontends[FRONTEND_NATIVE], err);
}

static enum riffle_code open_one(struct listener *listener, bool check_only,
                                 struct riffle_error *err)
{
    const struct context *context = listener->all->context;
    char text[ADDRESS_BYTES];
    endpoint_format(&listener->endpoint, listener->tls, text, sizeof text);
    if (listener->tls && !context->tls)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "%s needs 'certificate' and 'key' in [tls]",
                         text);
    if (!listener->tls && !endpoint_is_local(&listener->endpoint) &&
        !context->config->allow_plain_tcp)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "%s is plain TCP off loopback; use tls:, or set allow_plain_tcp in "
                         "[listen] (--allow-plain-tcp)",
                         text);
    if (check_only || listener->inherited)
        return RIFFLE_OK;
    listener->fd = endpoint_listen(&listener->endpoint, (unsigned)context->config->socket_mode,
                                   context->access.socket_group);
    if (listener->fd >= 0) {
        endpoint_of_socket(listener->fd, &listener->endpoint); /* Port 0 has become a real one. */
        return RIFFLE_OK;
    }
    /* `localhost` has an IPv6 address even where IPv6 is off. */
    bool lacks_ipv6 = listener->endpoint.address.any.sa_family == AF_INET6 &&
                      (errno == EAFNOSUPPORT || errno == EADDRNOTAVAIL);
    error_set(err, RIFFLE_ERR_IO, "cannot listen on %s: %s", text, strerror(errno));
    return lacks_ipv6 && listener->has_alternative ? RIFFLE_OK : RIFFLE_ERR_IO;
}

enum riffle_code listeners_open(struct listeners *listeners, struct context *context,
                                struct loop *control, bool check_only, struct riffle_error *err)
{
    listeners->context = context;
    listeners->control = control;
    enum riffle_code rc = check_only ? RIFFLE_OK : inherit_all(listeners, err);
    if (rc == RIFFLE_OK)
        rc = add_configured(listeners, check_only, err);
    for (size_t i = 0; rc == RIFFLE_OK && i < listeners->count; i++)
        rc = open_one(&listeners->items[i], check_only, err);
    return rc;
}

static void take_spare(struct listeners *listeners)
{
    if (!listeners->has_spare)
        listeners->spare_fd = open("/dev/null", O_RDONLY | O_CLOEXEC);
    listeners->has_spare = listeners->spare_fd >= 0;
}

static void *service_of(const struct listener *listener)
{
    return listener->all->services[listener->frontend - frontends];
}

/* Sends the error if that takes no handshake, and closes. */
static void drop(const struct listener *listener, int fd, const struct fault *fault)
{
    const struct codec_setup setup = frontend_setup(listener->all->context, service_of(listener));
    struct buffer reply = {0};
    codec_encode_refusal(listener->frontend->codec, &setup, fault, &reply);
    if (!listener->tls && !reply.failed && reply.len)
        send(fd, reply.data, reply.len, MSG_DONTWAIT);
    buffer_fini(&reply);
    closer_close_connection(fd);
}

/* After accept() has failed with errno: turns one waiting client away if descriptors have run out.
 * False when that did not help, and the caller should pause. */
static bool shed(struct listener *listener)
{
    static log_ratelimit ratelimit;
    struct listeners *listeners = listener->all;
    bool no_descriptors = errno == EMFILE || errno == ENFILE;
    if (!no_descriptors && errno != ENOMEM && errno != ENOBUFS)
        return true; /* One client's trouble. */
    struct fault fault = {0};
    fault_set(&fault, FAULT_OVERLOADED, "the daemon cannot accept: %s", strerror(errno));
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "refusing clients: %s", fault.error.message);
    int fd = -1;
    if (no_descriptors && listeners->has_spare) {
        close(listeners->spare_fd);
        listeners->has_spare = false;
        fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    }
    if (fd >= 0) {
        counter_add(&listener->all->context->counters.refused, 1);
        drop(listener, fd, &fault);
    }
    take_spare(listeners);
    return fd >= 0;
}

static void accept_one(struct listener *listener, int fd)
{
    struct listeners *all = listener->all;
    struct fault fault = {0};
    const struct connection_setup setup = {
        .frontend = listener->frontend,
        .service = service_of(listener),
        .fd = fd,
        .tls = listener->tls,
        .admission = context_admit(all->context, &fault),
        .refusal = &fault,
    };
    /* Otherwise a read would drop urgent bytes, and close the descriptors that came with them. */
    setsockopt(fd, SOL_SOCKET, SO_OOBINLINE, &(int){1}, sizeof(int));
    struct io_loop *io = &all->io_loops[all->next_io_loop++ % all->io_loop_count];
    if (setup.admission == DROP || !connection_start(io, &setup)) {
        fault_nomem(&fault);
        context_release(all->context, setup.admission);
        drop(listener, fd, &fault);
    }
}

/* False when accepting should pause. */
static bool accept_some(struct listener *listener, size_t most)
{
    for (size_t i = 0; i < most; i++) {
        int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0)
            accept_one(listener, fd);
        else if (errno == EAGAIN)
            break;
        else if (!shed(listener))
            return false;
    }
    return true;
}

static void on_pending(evutil_socket_t fd, short events, void *argument)
{
    const struct timeval pause = clock_timeval(20 * MILLISECOND);
    struct listener *listener = argument;
    bool goes_on = accept_some(listener, ACCEPTS_AT_ONCE);
    event_assign(listener->event, event_get_base(listener->event), listener->fd,
                 goes_on ? EV_READ : 0, on_pending, listener);
    event_add(listener->event, goes_on ? NULL : &pause);
}

static bool start_one(struct listener *listener)
{
    const int yes = 1;
    char text[ADDRESS_BYTES];
    log_write(LEVEL_INFO, "listening on %s%s",
              endpoint_format(&listener->endpoint, listener->tls, text, sizeof text),
              listener->frontend->log_suffix);
    /* Accepted sockets inherit it. */
    setsockopt(listener->fd, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
    listener->event =
        event_new(loop_base(listener->all->control), listener->fd, EV_READ, on_pending, listener);
    return listener->event && event_add(listener->event, NULL) == 0;
}

enum riffle_code listeners_start_services(struct listeners *listeners, bool check_only,
                                          struct riffle_error *err)
{
    for (size_t id = 0; id < FRONTEND_COUNT; id++) {
        if (frontends[id].start && serves(listeners, id) &&
            frontends[id].start(listeners->context, check_only, &listeners->services[id], err))
            return err->code;
    }
    return RIFFLE_OK;
}

void listeners_reopen(const struct listeners *listeners)
{
    for (size_t id = 0; id < FRONTEND_COUNT; id++) {
        if (frontends[id].reopen && listeners->services[id])
            frontends[id].reopen(listeners->services[id]);
    }
}

void listeners_add_stats(const struct listeners *listeners, struct stats_figures *figures)
{
    for (size_t id = 0; id < FRONTEND_COUNT; id++) {
        if (frontends[id].add_stats)
            frontends[id].add_stats(listeners->services[id], figures);
    }
}

bool listeners_start(struct listeners *listeners, size_t io_loop_count)
{
    if (!(listeners->io_loops = calloc(io_loop_count, sizeof *listeners->io_loops)))
        return false;
    while (listeners->io_loop_count < io_loop_count) {
        if (!io_loop_start(&listeners->io_loops[listeners->io_loop_count++], listeners->context,
                           io_loop_count))
            return false;
    }
    take_spare(listeners);
    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->items[i].fd >= 0 && !start_one(&listeners->items[i]))
            return false;
    }
    return true;
}

static void remove_file(const struct listener *listener)
{
    if (!listener->inherited && listener->endpoint.address.any.sa_family == AF_UNIX)
        unlink(listener->endpoint.address.local.sun_path);
}

static void close_one(struct listener *listener)
{
    if (listener->event)
        event_free(listener->event);
    /* Clients that still wait may have sent descriptors. */
    closer_close(listener->fd);
    listener->fd = -1;
}

void listeners_drain(struct listeners *listeners)
{
    for (size_t i = 0; i < listeners->count; i++) {
        struct listener *listener = &listeners->items[i];
        if (listener->fd < 0 || (listener->frontend->answers_probes && !listener->inherited))
            continue;
        remove_file(listener);
        /* Those who wait on systemd's socket are the next daemon's. Those on ours would be lost. */
        if (!listener->inherited)
            accept_some(listener, SOMAXCONN);
        close_one(listener);
    }
}

void listeners_close(struct listeners *listeners)
{
    for (size_t i = 0; i < listeners->count; i++) {
        if (listeners->items[i].fd >= 0) {
            remove_file(&listeners->items[i]);
            close_one(&listeners->items[i]);
        }
    }
    if (listeners->has_spare)
        close(listeners->spare_fd);
    for (size_t i = 0; i < listeners->io_loop_count; i++)
        io_loop_close_all(&listeners->io_loops[i]);
    const struct timespec moment = clock_timespec(MILLISECOND);
    while (listeners->context && context_connections(listeners->context))
        nanosleep(&moment, NULL);
}

void listeners_fini(struct listeners *listeners)
{
    for (size_t i = 0; i < listeners->io_loop_count; i++)
        io_loop_stop(&listeners->io_loops[i]);
    for (size_t id = 0; id < FRONTEND_COUNT; id++) {
        if (frontends[id].stop && listeners->services[id])
            frontends[id].stop(listeners->services[id]);
    }
    free(listeners->io_loops);
    free(listeners->items);
}
