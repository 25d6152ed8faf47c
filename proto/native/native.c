/* The native protocol as a codec. The session is a framer, and the message is a frame. */
#include "proto/native/native.h"

#include "proto/native/request.h"

static void native_session_init(void *session, const struct codec_setup *setup)
{
    ((struct framer *)session)->limits = setup->limits;
}

static void native_message_fini(struct message *message)
{
    frame_fini(frame_of(message));
}

static enum codec_phase native_phase(const void *session)
{
    enum framer_state state = ((const struct framer *)session)->state;
    if (state == FRAMER_BETWEEN)
        return CODEC_IDLE;
    return state >= FRAMER_SKIP_LINE ? CODEC_DISCARDING : CODEC_READING;
}

static size_t native_feed(void *session, struct message *message, const uint8_t *bytes, size_t len)
{
    return framer_feed(session, frame_of(message), bytes, len);
}

static uint8_t *native_space(void *session, struct message *message, size_t *room)
{
    struct framer *framer = session;
    if (framer->state != FRAMER_PAYLOAD || message->expected < CODEC_DIRECT_READ_BYTES)
        return NULL;
    return framer_space(framer, frame_of(message), room);
}

static void native_filled(void *session, struct message *message, size_t len)
{
    framer_filled(session, frame_of(message), len);
}

static void native_end(void *session, struct message *message)
{
    framer_end(session, frame_of(message));
}

static void native_refuse(void *session, struct message *message)
{
    framer_refuse(session, frame_of(message));
}

static void native_parse(void *session, struct message *message, struct request *request)
{
    request_parse(request, frame_of(message));
}

static void native_encode(void *session, struct message *message, const struct request *request,
                          const struct response *response, struct buffer *out)
{
    const struct request_id *id = &frame_of(message)->id;
    if (message->fault.code)
        reply_fault(out, id, &message->fault);
    else
        reply_response(out, id, request->op, response);
}

const struct codec_ops native_codec = {
    .session_size = sizeof(struct framer),
    .message_size = sizeof(struct frame),
    .pipelines = true,
    .session_init = native_session_init,
    .message_fini = native_message_fini,
    .phase = native_phase,
    .feed = native_feed,
    .space = native_space,
    .filled = native_filled,
    .end = native_end,
    .refuse = native_refuse,
    .parse = native_parse,
    .encode = native_encode,
    .keepalive = " ", /* A space before a reply is still JSON. */
};
