#include "cli/client.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "cli/terminal.h"
#include "cli/transport.h"
#include "core/base/error.h"

#define DEFAULT_TIMEOUT_S 300
#define READ_BYTES ((size_t)64 << 10)
#define MAX_REPLY_BYTES ((size_t)1 << 30)

/* Unless systemd holds its socket, a daemon that restarts refuses connections for a moment. */
#define RECONNECT_SECONDS 10U
#define RECONNECT_PAUSE_US 50000
#define MAX_RECONNECTS 3 /* With no reply between them. */

struct client {
    struct client_transport transport;
    struct buffer received; /* Bytes of replies that have not been returned yet. */
    bool broken;
    char refusal[32];
    bool lost;           /* The connection ended where a reply was due. */
    unsigned reconnects; /* Since the last reply. */

    /* For requests that were sent ahead. While there is a thread, it has all of the client. */
    pthread_t thread;
    bool has_thread;
    const struct buffer *ahead;
    size_t owed;                 /* Their replies that have not arrived. */
    struct buffer collected;     /* Those that have. */
    struct riffle_error failure; /* What ended the connection meanwhile, until it is reported. */
};

const struct command_flag set_flags[] = {{"set", "NAME", "The daemon's rule set", 's', false}, {0}};

const struct command_flag client_flags[] = {
    {"connect", "ADDRESS", "The daemon: unix:PATH, tcp:HOST:PORT or tls:HOST:PORT", 'c', false},
    {"timeout", "SECONDS", "Give up on a silent daemon (default 300; 0 never)", 0, false},
    {"tls-ca", "FILE", "Trust this issuer in place of the system's", 0, false},
    {"tls-cert", "FILE", "Present this client certificate", 0, false},
    {"tls-key", "FILE", "Its private key, when that is a file of its own", 0, false},
    {0},
};

/* A closed stdout should end the program quietly, but a lost daemon deserves a message, and
 * OpenSSL writes without MSG_NOSIGNAL. So SIGPIPE is ignored only while we talk to the daemon. */
static sighandler_t ignore_sigpipe(void)
{
    return signal(SIGPIPE, SIG_IGN);
}

static bool parse_flags(const struct args *args, struct client_transport *transport)
{
    struct riffle_error err;
    const char *text = args_value(args, "connect");
    if (text ? address_parse(text, &transport->address, &err)
             : address_default_connect(&transport->address, &err)) {
        complain_of(&err);
        return false;
    }
    uint64_t timeout_s = DEFAULT_TIMEOUT_S;
    if (!args_number(args, "timeout", 0, 1000000, &timeout_s))
        return false;
    transport->timeout_s = (unsigned)timeout_s;
    transport->ca = args_value(args, "tls-ca");
    transport->cert = args_value(args, "tls-cert");
    transport->key = args_value(args, "tls-key");
    if ((transport->ca || transport->cert) && transport->address.kind != ADDRESS_TLS)
        args_mistake(args, "the flags for TLS need --connect tls:HOST:PORT");
    else if (transport->key && !transport->cert)
        args_mistake(args, "--tls-key needs --tls-cert");
    else
        return true;
    return false;
}

struct client *client_open(const struct args *args)
{
    struct client *client = calloc(1, sizeof *client);
    if (!client) {
        complain("out of memory");
        return NULL;
    }
    if (!parse_flags(args, &client->transport)) {
        free(client);
        return NULL;
    }
    struct riffle_error err;
    sighandler_t usual = ignore_sigpipe();
    enum riffle_code rc = transport_connect(&client->transport, &err);
    signal(SIGPIPE, usual);
    if (!rc)
        return client;
    complain_of(&err);
    if (!args_has(args, "connect"))
        fprintf(stderr, "Start riffled, or name a daemon with --connect%s.\n",
                strcmp(args->command->name, "scan") == 0 ? ", or scan without one with --rules"
                                                         : "");
    client_free(client);
    return NULL;
}

/* Waits until the requests that were sent ahead have been answered. */
static void await_owed(struct client *client)
{
    if (client->has_thread)
        pthread_join(client->thread, NULL);
    client->has_thread = false;
}

void client_free(struct client *client)
{
    if (!client)
        return;
    await_owed(client);
    sighandler_t usual = ignore_sigpipe();
    transport_close(&client->transport);
    signal(SIGPIPE, usual);
    buffer_fini(&client->received);
    buffer_fini(&client->collected);
    free(client);
}

bool client_passes_descriptors(const struct client *client)
{
    return client->transport.address.kind == ADDRESS_UNIX;
}

bool client_is_broken(const struct client *client)
{
    return client->broken;
}

const char *client_refusal(const struct client *client)
{
    return client->refusal;
}

/* Sends the request as one line, with the payload after it or its descriptor beside it. */
static enum riffle_code send_request(struct client *client, json_t *request,
                                     const struct client_payload *payload, struct riffle_error *err)
{
    assert(!payload || payload->data || client_passes_descriptors(client));
    bool raw = payload && payload->data;
    if (payload && json_object_set_new(request, raw ? "size" : "fd",
                                       raw ? json_integer((json_int_t)payload->len) : json_true()))
        return error_nomem(err);
    char *line = json_dumps(request, JSON_COMPACT);
    if (!line)
        return error_nomem(err);
    size_t len = strlen(line);
    line[len++] = '\n';
    enum riffle_code rc =
        transport_send(&client->transport, line, len, payload && !raw ? payload->fd : -1, err);
    free(line);
    if (!rc && raw)
        rc = transport_send(&client->transport, payload->data, payload->len, -1, err);
    return rc;
}

/* Reads one line and parses it. NULL when there is none, or when it is not a reply of riffled. */
static json_t *receive_reply(struct client *client, struct riffle_error *err)
{
    struct buffer *in = &client->received;
    const char *end = in->len ? memchr(in->data, '\n', in->len) : NULL;
    while (!end && in->len < MAX_REPLY_BYTES) {
        size_t got;
        if (!buffer_reserve(in, READ_BYTES)) {
            error_nomem(err);
            return NULL;
        }
        if (transport_receive(&client->transport, in->data + in->len, READ_BYTES, &got, err)) {
            client->lost = err->code == RIFFLE_ERR_IO;
            return NULL;
        }
        end = memchr(in->data + in->len, '\n', got);
        in->len += got;
    }
    size_t len = end ? (size_t)(end + 1 - in->data) : in->len;
    json_t *reply = json_loadb(in->data, len, JSON_ALLOW_NUL, NULL);
    if (!json_is_boolean(json_object_get(reply, "ok"))) {
        error_set(err, RIFFLE_ERR_IO, "%s does not answer like riffled: %.*s",
                  client->transport.address.text, (int)MIN(len - 1, (size_t)60), in->data);
        json_decref(reply);
        return NULL;
    }
    in->len -= len;
    memmove(in->data, in->data + len, in->len);
    return reply;
}

/* Turns an error reply into *err, and remembers its code for client_refusal(). */
static void note_refusal(struct client *client, json_t *reply, struct riffle_error *err)
{
    const char *code = "error", *message = "the daemon gave no reason";
    const char *excerpt = "";
    int caret = 0;
    json_unpack(reply, "{s:{s?s, s?s, s?s, s?i}}", "error", "code", &code, "message", &message,
                "excerpt", &excerpt, "caret", &caret);
    snprintf(client->refusal, sizeof client->refusal, "%s", code);
    error_set(err, RIFFLE_ERR_ARGUMENT, "%s (%s)", message, code);
    error_escape(err->excerpt, sizeof err->excerpt, (const uint8_t *)excerpt, strlen(excerpt));
    err->caret = (unsigned)MIN((size_t)caret, sizeof err->excerpt);
}

/* Says in an error that it arose on a connection which replaced a lost one. */
static void add_loss(struct riffle_error *err)
{
    const struct riffle_error cause = *err;
    error_set(err, cause.code, "the daemon closed the connection, and then: %s", cause.message);
}

/* Reads once, and moves the replies that are owed and complete to `collected`. */
static void receive_owed(struct client *client)
{
    struct buffer *in = &client->received;
    size_t got = 0, end = 0;
    if (in->len >= MAX_REPLY_BYTES || !buffer_reserve(in, READ_BYTES))
        error_nomem(&client->failure);
    else if (!transport_receive(&client->transport, in->data + in->len, READ_BYTES, &got,
                                &client->failure))
        in->len += got;
    for (size_t at = in->len - got; client->owed && at < in->len; client->owed--) {
        const char *newline = memchr(in->data + at, '\n', in->len - at);
        if (!newline)
            break;
        at = end = (size_t)(newline + 1 - in->data);
    }
    if (end) {
        buffer_bytes(&client->collected, in->data, end);
        memmove(in->data, in->data + end, in->len -= end);
    }
}

/* The daemon stops reading while its replies are not read, so those are taken whenever it does. */
static void *exchange_ahead(void *argument)
{
    struct client *client = argument;
    const struct buffer *requests = client->ahead;
    for (size_t at = 0; (client->owed || at < requests->len) && !client->failure.code;) {
        size_t room = at < requests->len ? transport_room(&client->transport) : 0;
        size_t len = MIN(room, requests->len - at);
        if (!len)
            receive_owed(client);
        else if (!transport_send(&client->transport, requests->data + at, len, -1,
                                 &client->failure))
            at += len;
    }
    client->owed = 0;
    return NULL;
}

/* Copying to the socket takes about as long as a local scan would, so a thread does it. Without one
 * nothing is sent, and the replies are missing. The thread inherits a blocked SIGPIPE. */
void client_send_ahead(struct client *client, const struct buffer *requests, size_t count)
{
    assert(!client->has_thread);
    if (!count || client->broken || client->failure.code)
        return;
    sigset_t blocked, usual;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGPIPE);
    client->ahead = requests;
    client->owed = count;
    pthread_sigmask(SIG_BLOCK, &blocked, &usual);
    client->has_thread = pthread_create(&client->thread, NULL, exchange_ahead, client) == 0;
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
}

void client_collect(struct client *client, struct buffer *lines)
{
    await_owed(client);
    struct buffer spare = {.data = lines->data, .capacity = lines->capacity};
    *lines = client->collected;
    client->collected = spare;
    if (lines->failed)
        lines->len = 0; /* After a gap, the others would be taken for the wrong requests'. */
}

/* Reports what ended the connection while requests were being sent ahead. */
static void report_failure(struct client *client, struct riffle_error *err)
{
    *err = client->failure;
    client->failure.code = RIFFLE_OK;
    client->lost = err->code == RIFFLE_ERR_IO;
    client->broken = true;
}

json_t *client_call(struct client *client, json_t *request, const struct client_payload *payload,
                    struct riffle_error *err)
{
    client->refusal[0] = '\0';
    client->lost = false;
    if (!request) {
        error_set(err, RIFFLE_ERR_ARGUMENT, "cannot make the request; names must be UTF-8");
        return NULL;
    }
    await_owed(client);
    if (client->failure.code) {
        report_failure(client, err);
        json_decref(request);
        return NULL;
    }
    sighandler_t usual = ignore_sigpipe();
    enum riffle_code send_failure = send_request(client, request, payload, err);
    /* A daemon that closes the connection during a request says why first, so the reply is read
     * even after a failed write. */
    struct riffle_error ignored;
    json_t *reply = send_failure && send_failure != RIFFLE_ERR_IO
                        ? NULL
                        : receive_reply(client, send_failure ? &ignored : err);
    signal(SIGPIPE, usual);
    json_decref(request);
    client->broken |= send_failure || !reply;
    if (reply)
        client->reconnects = 0;
    else if (client->reconnects && !client->lost)
        add_loss(err);
    if (json_is_false(json_object_get(reply, "ok")))
        note_refusal(client, reply, err);
    else if (!send_failure)
        return reply;
    json_decref(reply);
    return NULL;
}

bool client_reconnect(struct client *client, struct riffle_error *err)
{
    if (!client->lost || client->reconnects++ == MAX_RECONNECTS)
        return false;
    unsigned limit = client->transport.timeout_s;
    double deadline = seconds_now() + (limit ? MIN(limit, RECONNECT_SECONDS) : RECONNECT_SECONDS);
    sighandler_t usual = ignore_sigpipe();
    for (;;) {
        transport_close(&client->transport);
        client->broken = transport_connect(&client->transport, err) != RIFFLE_OK;
        if (!client->broken || seconds_now() >= deadline)
            break;
        usleep(RECONNECT_PAUSE_US);
    }
    signal(SIGPIPE, usual);
    client->lost = false;
    client->received.len = 0;
    if (client->broken)
        add_loss(err);
    return !client->broken;
}
