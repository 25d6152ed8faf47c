/* Runs bytes through the framer and the parser, and writes down what a daemon would see. */
#ifndef RIFFLE_TESTS_PROTO_TRANSCRIPT_H
#define RIFFLE_TESTS_PROTO_TRANSCRIPT_H
#include "proto/native/native.h"
#include "proto/native/request.h"

static inline void transcribe_frame(struct frame *frame, struct buffer *out)
{
    struct request request;
    if (request_parse(&request, frame)) {
        buffer_format(out, "%s%s ", op_name(request.op), frame->message.wants_fd ? " fd" : "");
        for (size_t i = 0; i < frame->size_count; i++)
            buffer_format(out, "%zu,", frame->sizes[i]);
        buffer_bytes(out, frame->message.payload.data, frame->message.payload.len);
    } else {
        buffer_text(out, fault_name(frame->message.fault.code));
    }
    buffer_text(out, ";");
    message_fini(&native_codec, &frame->message);
    *frame = (struct frame){0};
}

/* The input arrives `step` bytes at a time. Each request becomes "op sizes,payload;" or "code;".
 * The result is terminated. */
static inline struct buffer transcribe(const void *input, size_t len, size_t step,
                                       struct codec_limits limits)
{
    struct framer framer = {.limits = limits};
    struct frame frame = {0};
    struct buffer out = {0};
    for (size_t used = 0, arrived = 0; arrived < len || frame.message.complete;) {
        if (frame.message.complete)
            transcribe_frame(&frame, &out);
        else
            arrived += MIN(step, len - arrived);
        used += framer_feed(&framer, &frame, (const uint8_t *)input + used, arrived - used);
    }
    framer_end(&framer, &frame);
    if (frame.message.complete)
        transcribe_frame(&frame, &out);
    message_fini(&native_codec, &frame.message);
    buffer_bytes(&out, "", 1);
    return out;
}
#endif
