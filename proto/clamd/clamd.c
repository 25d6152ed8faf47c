/* A connection carries one command, or after IDSESSION any number until END. A session's commands
 * are answered in order, which the protocol allows. After a command that was refused before its end
 * the next could not be found, so the connection closes. */
#include "proto/clamd/clamd.h"

#include "proto/clamd/command.h"

struct clamd_session {
    size_t max_payload;
    enum {
        BETWEEN,
        IN_COMMAND,
        BEFORE_CHUNK, /* Of INSTREAM: a length of four bytes comes next. */
        IN_CHUNK,     /* Of which `remaining` bytes are to come. */
        BEFORE_FD,    /* Of FILDES: one byte comes next, which carries the descriptor. */
    } state;
    size_t remaining;
    bool in_session, session_ends_with_nul;
    uint64_t commands; /* Completed in the session. */
};

static void clamd_session_init(void *session, const struct codec_setup *setup)
{
    ((struct clamd_session *)session)->max_payload = setup->limits.payload;
}

static enum codec_phase clamd_phase(const void *session)
{
    return ((const struct clamd_session *)session)->state == BETWEEN ? CODEC_IDLE : CODEC_READING;
}

static void complete(struct clamd_session *session, struct clamd_command *command)
{
    session->state = BETWEEN;
    command->number = session->in_session ? ++session->commands : 0;
    command->message.complete = true;
    command->message.last |= !session->in_session || command->verb == CLAMD_END;
}

static void clamd_refuse(void *argument, struct message *message)
{
    struct clamd_session *session = argument;
    assert(message->fault.code);
    buffer_fini(&message->payload);
    if (message->complete)
        return;
    if (session->state == BETWEEN)
        clamd_command_of(message)->ends_with_nul = session->session_ends_with_nul;
    message->last = true;
    complete(session, clamd_command_of(message));
}

static size_t feed_command(struct clamd_session *session, struct clamd_command *command,
                           struct span in)
{
    struct message *message = &command->message;
    session->state = IN_COMMAND;
    size_t used = clamd_command_read(command, in);
    if (!used)
        return 0;
    enum clamd_verb verb = command->verb;
    if (verb == (session->in_session ? CLAMD_IDSESSION : CLAMD_END)) {
        command->verb = CLAMD_UNKNOWN;
        return fault_set(&message->fault, FAULT_BAD_REQUEST, "UNKNOWN COMMAND");
    }
    if (verb == CLAMD_IDSESSION) {
        /* It has no reply, so the message stays open for the command that follows. */
        session->in_session = true;
        session->session_ends_with_nul = command->ends_with_nul;
        session->state = BETWEEN;
        command->verb = CLAMD_NONE;
        return used;
    }
    message->announced = clamd_verbs[verb].op;
    if (verb == CLAMD_INSTREAM)
        session->state = BEFORE_CHUNK;
    else if (verb == CLAMD_FILDES)
        session->state = BEFORE_FD;
    else
        complete(session, command);
    return used;
}

static size_t feed_length(struct clamd_session *session, struct clamd_command *command,
                          struct span in)
{
    struct message *message = &command->message;
    const uint8_t *b = in.data;
    if (in.len < 4)
        return 0;
    session->remaining = (size_t)b[0] << 24 | (size_t)b[1] << 16 | (size_t)b[2] << 8 | b[3];
    command->over_size = session->remaining > session->max_payload - message->payload.len;
    if (command->over_size)
        return fault_set(&message->fault, FAULT_TOO_LARGE,
                         "a stream may carry %zu bytes (max_payload)", session->max_payload);
    session->state = IN_CHUNK;
    if (!session->remaining)
        complete(session, command);
    return 4;
}

static void clamd_filled(void *argument, struct message *message, size_t len)
{
    struct clamd_session *session = argument;
    assert(session->state == IN_CHUNK && len <= session->remaining);
    message->payload.len += len;
    if (!(session->remaining -= len))
        session->state = BEFORE_CHUNK;
}

static size_t feed_chunk(struct clamd_session *session, struct message *message, struct span in)
{
    size_t len = message_payload_copy(message, session->remaining, in);
    if (len)
        clamd_filled(session, message, len);
    return len;
}

static size_t step(struct clamd_session *session, struct clamd_command *command, struct span in)
{
    switch (session->state) {
    case BETWEEN:
    case IN_COMMAND:
        return feed_command(session, command, in);
    case BEFORE_CHUNK:
        return feed_length(session, command, in);
    case IN_CHUNK:
        return feed_chunk(session, &command->message, in);
    case BEFORE_FD:
        command->message.wants_fd = true;
        complete(session, command);
    }
    return 1;
}

static size_t clamd_feed(void *argument, struct message *message, const uint8_t *bytes, size_t len)
{
    struct clamd_session *session = argument;
    size_t at = 0;
    for (size_t used = 1; used && at < len && !message->complete; at += used) {
        bool was_announced = message->announced;
        used = step(session, clamd_command_of(message), (struct span){bytes + at, len - at});
        if (message->fault.code)
            clamd_refuse(session, message);
        /* The daemon checks rights here, before any of a stream is kept. */
        if (!was_announced && message->announced)
            return at + used;
    }
    return at;
}

static uint8_t *clamd_space(void *argument, struct message *message, size_t *room)
{
    struct clamd_session *session = argument;
    if (session->state != IN_CHUNK || session->remaining < CODEC_DIRECT_READ_BYTES)
        return NULL;
    uint8_t *space = message_payload_space(message, session->remaining, room);
    if (!space)
        clamd_refuse(session, message);
    return space;
}

static void clamd_end(void *session, struct message *message)
{
    fault_set(&message->fault, FAULT_BAD_REQUEST, "The connection ended within a command");
    clamd_refuse(session, message);
}

static void clamd_parse(void *session, struct message *message, struct request *request)
{
    clamd_command_request(clamd_command_of(message), request);
}

static void clamd_encode(void *session, struct message *message, const struct request *request,
                         const struct response *response, struct buffer *out)
{
    clamd_reply(clamd_command_of(message), response, out);
}

const struct codec_ops clamd_codec = {
    .session_size = sizeof(struct clamd_session),
    .message_size = sizeof(struct clamd_command),
    .session_init = clamd_session_init,
    .phase = clamd_phase,
    .feed = clamd_feed,
    .space = clamd_space,
    .filled = clamd_filled,
    .end = clamd_end,
    .refuse = clamd_refuse,
    .parse = clamd_parse,
    .encode = clamd_encode,
};
