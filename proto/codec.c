/* What all codecs share. */
#include "proto/codec.h"

#include "core/base/huge.h"

enum {
    FIRST_PAYLOAD_BYTES = 2 << 20, /* The most that is reserved before any byte has arrived. */
    PAYLOAD_GROWTH = 7,            /* After that, this many times what has arrived. */
    SLOW_PAYLOAD_BYTES =
        4 << 10, /* For a slow peer, this much and a quarter of what has arrived. */
    HUGE_PAYLOAD_BYTES = 8 << 20, /* From this size on, a payload asks for huge pages. */
};

uint8_t *message_payload_space(struct message *message, uint64_t remaining, size_t *room)
{
    struct buffer *payload = &message->payload;
    assert(remaining && !message->complete);
    if (payload->len == payload->capacity) {
        size_t most = MAX(FIRST_PAYLOAD_BYTES, PAYLOAD_GROWTH * payload->len);
        if (message->slow)
            most = SLOW_PAYLOAD_BYTES + payload->len / 4;
        /* In a payload of unknown size, more parts will follow this one. */
        size_t more = (size_t)MIN(MAX(remaining, message->expected ? 0 : payload->len), most);
        if (!buffer_resize(payload, payload->len + more)) {
            fault_nomem(&message->fault);
            return NULL;
        }
        /* Faulting in a large payload page by page costs more than receiving it. */
        if (payload->capacity >= HUGE_PAYLOAD_BYTES)
            huge_advise(payload->data, payload->capacity);
    }
    *room = (size_t)MIN(remaining, payload->capacity - payload->len);
    return (uint8_t *)payload->data + payload->len;
}

size_t message_payload_copy(struct message *message, uint64_t remaining, struct span in)
{
    size_t room;
    uint8_t *space = message_payload_space(message, remaining, &room);
    if (!space)
        return 0;
    in = span_head(in, room);
    memcpy(space, in.data, in.len);
    return in.len;
}

void message_shrink(struct message *message)
{
    struct buffer *payload = &message->payload;
    if (payload->capacity - payload->len > SLOW_PAYLOAD_BYTES + payload->len / 4) {
        buffer_shrink(payload);
        message->slow = true;
    }
}

void message_fini(const struct codec_ops *codec, struct message *message)
{
    if (message->released)
        return;
    message->released = true;
    if (codec->message_fini)
        codec->message_fini(message);
    buffer_fini(&message->header);
    if (!message->echoes_payload) {
        buffer_fini(&message->payload);
        buffer_fini(&message->after_payload);
    }
    buffer_fini(&message->interim);
    message->extra_bytes = 0;
}

void codec_encode_refusal(const struct codec_ops *codec, const struct codec_setup *setup,
                          const struct fault *fault, struct buffer *out)
{
    assert(fault->code);
    void *session = calloc(1, codec->session_size);
    struct message *message = calloc(1, codec->message_size);
    if (session && message) {
        struct request request;
        request_init(&request);
        codec->session_init(session, setup);
        message->fault = *fault;
        message->last = true;
        codec->refuse(session, message);
        codec->parse(session, message, &request);
        codec->encode(session, message, &request, &(struct response){0}, out);
        message_fini(codec, message);
        if (codec->session_fini)
            codec->session_fini(session);
    } else {
        out->failed = true;
    }
    free(message);
    free(session);
}
