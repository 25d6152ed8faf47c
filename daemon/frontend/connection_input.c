/* Bytes are read into a buffer and fed to the codec, or for a large payload read straight into
 * their place. After every step the message is checked against the peer's rights and the budget, so
 * one that will be refused is refused before more of it is kept. */
#include "daemon/frontend/connection.h"
#include "daemon/ops/early_scan.h"
#include "daemon/runtime/timeouts.h"

enum {
    INPUT_BYTES = 128 << 10,
    LARGEST_READ_BYTES = 256 << 10, /* It is still in the cache when it is scanned. */
};

_Static_assert(INPUT_BYTES > CODEC_MAX_UNUSED_BYTES, "there is always room to read");

/* The message being received. NULL, and the connection has failed, when out of memory. */
static struct message *incoming_message(struct connection *connection)
{
    if (connection->incoming)
        return connection->incoming->message;
    struct call *call = connection->incoming = call_new(connection->context, connection->codec);
    if (!call) {
        connection->failed = true;
        return NULL;
    }
    call->owner = connection;
    call->session = connection->codec->pipelines ? NULL : connection->session;
    call->streams = &connection->streams;
    call->ingest = connection->ingest;
    return call->message;
}

void connection_stop_taking(struct connection *connection)
{
    if (!connection->closing)
        connection->discarding_since = connection->heard_at = clock_now();
    connection->closing = true;
    connection->input_at = connection->input_end;
}

/* Where the bytes that have been fed end, counted from the start of the connection. */
static uint64_t fed_bytes(const struct connection *connection)
{
    return connection->transport.received - (connection->input_end - connection->input_at);
}

static void on_complete(struct connection *connection, uint64_t now)
{
    struct call *call = connection->incoming;
    struct message *message = call->message;
    call->received_at = connection->heard_at = connection->discarding_since = now;
    if (message->wants_fd)
        call->fd = transport_take_fd(&connection->transport, &message->fault);
    if (connection->transport.passed_count)
        transport_expire_fds(&connection->transport, fed_bytes(connection));
    if (message->last)
        connection_stop_taking(connection);
}

/* Sets the message's fault if the daemon will not serve it, as far as that is known yet. */
static void check_message(struct connection *connection)
{
    struct call *call = connection->incoming;
    struct message *message = call->message;
    struct budget *budget = &connection->context->budget;
    size_t bytes = message_bytes(message);
    bool known = message->announced || message->complete;
    if (connection->refusal && !op_is_probe(message->announced) &&
        (known || bytes > BUDGET_TINY_BYTES)) {
        message->fault = *connection->refusal;
    } else if (!message->complete && !call_check_rights(call, message->announced, bytes)) {
        return;
    } else if (!budget_could_fit(budget, message->expected)) {
        budget_refuse(budget, message->expected, &message->fault);
    } else if (connection->codec->is_feed && message->complete) {
        /* A sensor cannot try again, and these bytes are here already and will soon be gone. */
        budget_hold(budget, &call->held, bytes);
    } else {
        /* What has moved from the input to the message must not count twice against it. */
        if (bytes > BUDGET_SMALL_BYTES)
            budget_hold(budget, &connection->held,
                        connection->input_end - connection->input_at +
                            evbuffer_get_length(connection->output));
        /* Whether it could ever fit depends also on what scanning it has needed so far. */
        struct fault ignored;
        ignored.code = FAULT_NONE;
        if (!budget_claim(budget, &call->held, bytes, &ignored))
            budget_refuse(budget, MAX(bytes, message->expected) + budget_meter_bytes(&call->meter),
                          &message->fault);
    }
}

/* After the codec has been called, or the message has been given a fault. */
static void review_message(struct connection *connection, uint64_t now)
{
    struct call *call = connection->incoming;
    struct message *message = call->message;
    /* A codec that has set a fault may read on to find the request's end. Its memory still counts.
     */
    struct fault *fault = &message->fault;
    enum fault_code own = call->refused ? FAULT_NONE : fault->code;
    call->rights = connection->rights;
    if (!call->refused && !own) {
        check_message(connection);
        call->refused = fault->code;
    } else if (!call->refused && !message->complete) {
        size_t bytes = message_bytes(message);
        call->refused = !call_check_rights(call, message->announced, bytes) ||
                        !budget_claim(&connection->context->budget, &call->held, bytes, fault);
    }
    if (call->refused && connection->scanning_early) {
        call->cancelled = true; /* The payload is freed once the worker has let go of it. */
    } else if (call->refused) {
        connection->codec->refuse(connection->session, message);
        assert(message->complete);
        budget_hold(&connection->context->budget, &call->held, message_bytes(message));
    } else if (call->early) {
        early_scan_arrived(call);
    }
    if (message->interim.len || message->interim.failed)
        connection_queue(connection, &message->interim, now);
    if (message->complete)
        on_complete(connection, now);
}

void connection_refuse(struct connection *connection, const struct fault *fault)
{
    struct message *message = incoming_message(connection);
    assert(connection_has_session(connection));
    connection_schedule(connection);
    if (!message || message->complete)
        return;
    message->fault = *fault;
    message->last = connection->incoming->refused = true;
    review_message(connection, clock_now());
}

void connection_learn_rights(struct connection *connection)
{
    const struct transport *transport = &connection->transport;
    struct context *context = connection->context;
    if (connection->rights_known || transport_is_handshaking(transport))
        return;
    connection->rights = access_rights(&context->access, transport->fd, transport->ssl);
    connection->rights_known = true;
    if (connection->admission != ADMIT)
        return;
    struct fault fault = {0};
    if (connection->codec->is_feed && !(connection->rights & RIGHT_SCAN)) {
        fault_set(&fault, FAULT_FORBIDDEN, "the peer has no right to scan, which [access] grants");
        connection_refuse(connection, &fault);
    }
    if (!connection->rights)
        connection->admission = context_admit_without_rights(context, &fault);
    if (connection->admission == TURN_AWAY)
        connection_turn_away(connection, &fault);
}

static size_t read_into(struct connection *connection, uint8_t *to, size_t room, uint64_t now)
{
    struct transport *transport = &connection->transport;
    size_t got;
    enum io_status status = transport_read(transport, to, room, &got);
    connection->readable = !transport->drained;
    /* What a sensor has sent is still inspected, however its connection ends. */
    bool keeps = status == IO_FAILED && connection->codec->is_feed;
    connection->ended |= status == IO_END || keeps;
    connection->failed |= status == IO_FAILED && !keeps;
    if (status == IO_REFUSED) {
        evbuffer_drain(connection->output, SIZE_MAX);
        connection->rights_known = true;
        connection_stop_taking(connection);
    }
    if (transport->received - connection->heard_bytes >= PROGRESS_BYTES) {
        connection->heard_bytes = transport->received;
        connection->heard_at = now;
    }
    if (got && connection->pause_event) {
        const struct timeval pause = clock_timeval(connection->codec->pause_ms * MILLISECOND);
        event_add(connection->pause_event, &pause);
    }
    return got;
}

/* Reads straight into the payload. False when the codec wants the bytes fed to it. */
static bool read_payload(struct connection *connection, struct message *message, uint64_t now)
{
    const struct codec_ops *codec = connection->codec;
    size_t room;
    if (!codec->space || connection->input_at < connection->input_end)
        return false;
    uint8_t *space = codec->space(connection->session, message, &room);
    if (space)
        codec->filled(connection->session, message,
                      read_into(connection, space, MIN(room, LARGEST_READ_BYTES), now));
    if (!space && !message->complete)
        return false;
    review_message(connection, now);
    return true;
}

/* Moves what is left of the input to the start of a buffer of this size. */
static bool resize_input(struct connection *connection, size_t capacity)
{
    size_t left = connection->input_end - connection->input_at;
    uint8_t *old = connection->input;
    uint8_t *input = capacity == connection->input_capacity ? old
                     : capacity                             ? malloc(capacity)
                                                            : NULL;
    if (capacity && !input)
        return false;
    if (left && input)
        memmove(input, old + connection->input_at, left);
    if (input != old)
        free(old);
    connection->input = input;
    connection->input_capacity = capacity;
    connection->input_at = 0;
    connection->input_end = left;
    return true;
}

static void read_input(struct connection *connection, uint64_t now)
{
    const struct budget *budget = &connection->context->budget;
    if (!resize_input(connection, INPUT_BYTES)) {
        connection->failed = true;
        return;
    }
    /* What is read may have to wait here, so less is read when memory is short. */
    size_t room = INPUT_BYTES - connection->input_end;
    if (!connection->closing && (connection->refusal || budget_used(budget) > budget->limit ||
                                 (connection->rights_known && !connection->rights)))
        room = MIN(room, BUDGET_TINY_BYTES);
    size_t got = read_into(connection, connection->input + connection->input_end, room, now);
    connection->input_end += connection->closing ? 0 : got;
    connection->input_is_cut = !got;
    if (connection->closing)
        transport_expire_fds(&connection->transport, UINT64_MAX);
    connection_learn_rights(connection);
}

static void feed_input(struct connection *connection, struct message *message, uint64_t now)
{
    size_t left = connection->input_end - connection->input_at;
    bool was_idle = connection_phase(connection) == CODEC_IDLE;
    size_t used = connection->codec->feed(connection->session, message,
                                          connection->input + connection->input_at, left);
    assert(used <= left && (used || message->complete || left <= CODEC_MAX_UNUSED_BYTES));
    connection->input_at += used;
    connection->input_is_cut = !used && !message->complete;
    /* Blank lines between requests do not keep a connection from being idle. */
    if (was_idle && connection_phase(connection) != CODEC_IDLE)
        connection->heard_at = now;
    review_message(connection, now);
}

/* The peer has finished sending, and all that it sent has been offered to the codec. */
static void end_input(struct connection *connection, struct message *message, uint64_t now)
{
    if (connection->codec->is_feed || connection_phase(connection) != CODEC_IDLE)
        connection->codec->end(connection->session, message);
    if (message->complete)
        review_message(connection, now);
    connection_stop_taking(connection);
}

bool connection_may_receive(const struct connection *connection)
{
    if (connection_has_request(connection))
        return false;
    if (connection->scanning_early) {
        /* Only a read into room that the payload already has leaves it where it is. */
        const struct buffer *payload = &connection->incoming->message->payload;
        return !connection->incoming->refused && !connection->ended && !connection->closing &&
               !connection_has_input(connection) && payload->len < payload->capacity;
    }
    return connection->closing || connection_has_session(connection);
}

bool connection_receive(struct connection *connection, uint64_t now)
{
    bool can_read = connection->readable && !connection->ended;
    if (!connection_may_receive(connection))
        return false;
    if (connection->closing) {
        if (can_read)
            read_input(connection, now);
        return can_read;
    }
    bool refused = connection->incoming && connection->incoming->refused;
    if (!refused && !connection_has_input(connection) && !can_read && !connection->ended)
        return false;
    struct message *message = incoming_message(connection);
    if (!message)
        return false;
    if (refused)
        review_message(connection, now);
    else if (connection_has_input(connection))
        feed_input(connection, message, now);
    else if (connection->ended)
        end_input(connection, message, now);
    else if (!read_payload(connection, message, now))
        read_input(connection, now);
    return true;
}

void connection_paused(struct connection *connection)
{
    const struct codec_ops *codec = connection->codec;
    if (connection->failed || connection->closing || connection->ended)
        return;
    /* While the daemon is the one that holds things up, it looks again later. */
    if (!connection_may_receive(connection) || connection->scanning_early ||
        connection->turn.scheduled) {
        const struct timeval pause = clock_timeval(codec->pause_ms * MILLISECOND);
        event_add(connection->pause_event, &pause);
        return;
    }
    struct message *message = incoming_message(connection);
    if (message && (codec->is_feed || connection_phase(connection) == CODEC_READING)) {
        codec->paused(connection->session, message);
        review_message(connection, clock_now());
    }
    connection_schedule(connection);
}

void connection_settle_buffers(struct connection *connection)
{
    size_t left = connection->input_end - connection->input_at;
    if (left < connection->input_capacity / 4 || (!left && connection->input))
        resize_input(connection, left);
    budget_hold(&connection->context->budget, &connection->held,
                connection->input_capacity + evbuffer_get_length(connection->output));
}
