/* The decoded bytes are held whole, so a body means exactly the same with a coding as without. */
#include "daemon/ops/decode.h"

static enum riffle_code keep(void *argument, const uint8_t *bytes, size_t len,
                             struct riffle_error *err)
{
    struct call *call = argument;
    if (!call_may_go_on(call))
        return error_set(err, RIFFLE_ERR_CANCELLED, "decoding was stopped");
    buffer_bytes(&call->decoded, bytes, len);
    return call->decoded.failed ? error_nomem(err) : RIFFLE_OK;
}

bool decode_payload(struct call *call)
{
    const struct buffer *payload = &call->message->payload;
    struct riffle_error err;
    struct decoder *decoder = decoder_new(&(struct decoder_options){
        .codings = call->request.codings,
        .max_bytes = call->context->config->limits.max_payload,
        .max_bytes_name = "max_payload",
        .sink = keep,
        .context = call,
    });
    if (!decoder)
        return fault_nomem(call->fault);
    call->decoded.metered = true;
    enum riffle_code rc = decoder_feed(decoder, (const uint8_t *)payload->data, payload->len, &err);
    if (rc == RIFFLE_OK)
        rc = decoder_finish(decoder, &err);
    decoder_free(decoder);
    if (rc == RIFFLE_ERR_SYNTAX)
        return fault_set(call->fault, FAULT_BAD_REQUEST, "%s", err.message);
    return rc == RIFFLE_OK || fault_from_error(call->fault, &err);
}
