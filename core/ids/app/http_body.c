/* Keeping the start of a body, undoing its encodings, and finding the files in it. A body is kept
 * encoded and decoded when it is inspected, so a waiting flow holds no decompressor. */
#include "core/base/error.h"
#include "core/base/meter.h"
#include "core/decode/decoder.h"
#include "core/ids/app/http.h"

void ids_http_body_add(const struct ids_call *call, struct ids_http_body *body, struct span bytes)
{
    bool closed = body->limited || body->broken;
    struct span kept = span_head(bytes, closed ? 0 : call->inspector->body_limit - body->bytes.len);
    ids_call_keep(call, &body->bytes, kept);
    ids_call_count(call, IDS_COUNT_BODY_BYTES, body->broken ? 0 : bytes.len - kept.len);
    body->limited |= !closed && kept.len < bytes.len;
}

struct plain_body {
    struct ids_bytes bytes;
    size_t limit;
    size_t excess; /* The bytes past the limit that were decoded before the work stopped. */
};

static enum riffle_code keep_plain(void *context, const uint8_t *bytes, size_t len,
                                   struct riffle_error *err)
{
    struct plain_body *plain = context;
    struct span kept = {bytes, MIN(len, plain->limit - plain->bytes.len)};
    if (!meter_charge(meter_current, kept.len) || !ids_bytes_add(&plain->bytes, kept))
        return error_nomem(err);
    plain->excess = len - kept.len;
    return plain->excess ? error_set(err, RIFFLE_ERR_TOO_LARGE, "body_limit") : RIFFLE_OK;
}

static enum riffle_code decode(struct decoder_codings codings, struct span encoded, bool whole,
                               struct plain_body *plain)
{
    struct riffle_error err;
    struct decoder *decoder = decoder_new(&(struct decoder_options){
        .codings = codings,
        .max_bytes = 2 * (uint64_t)plain->limit + (1 << 20),
        .max_bytes_name = "body_limit",
        .sink = keep_plain,
        .context = plain,
    });
    if (!decoder)
        return RIFFLE_ERR_NOMEM;
    enum riffle_code rc = decoder_feed(decoder, encoded.data, encoded.len, &err);
    if (rc == RIFFLE_OK && whole)
        rc = decoder_finish(decoder, &err);
    decoder_free(decoder);
    return rc;
}

/* False if a coding is unknown. libhtp has already undone `chunked`. */
static bool read_codings(const struct ids_http_field *fields, size_t count,
                         struct decoder_codings *codings)
{
    struct riffle_error err;
    struct span content = ids_http_field_value(fields, count, "content-encoding");
    bool known = !content.len || decoder_codings_add(codings, content, &err) == RIFFLE_OK;
    for (struct span rest = ids_http_field_value(fields, count, "transfer-encoding");
         known && rest.len;) {
        struct span name = span_cut(&rest, ',');
        known = span_is(name, "chunked") || decoder_codings_add(codings, name, &err) == RIFFLE_OK;
    }
    return known;
}

/* Replaces *bytes by as much as they decode to. Bytes that decode to nothing stay as they are.
 * Returns the reason if something is left undecoded, or NULL. */
static const char *undo_codings(const struct ids_call *call, struct decoder_codings codings,
                                enum ids_http_stage stage, struct span *bytes)
{
    struct plain_body plain = {.limit = call->inspector->body_limit};
    enum riffle_code rc = decode(codings, *bytes, stage == IDS_HTTP_WHOLE, &plain);
    /* Browsers and Suricata take either of gzip and deflate under the other's name. */
    if (rc && !plain.bytes.len && codings.count == 1 && codings.items[0] <= DECODER_DEFLATE) {
        codings.items[0] = codings.items[0] == DECODER_GZIP ? DECODER_DEFLATE : DECODER_GZIP;
        rc = decode(codings, *bytes, true, &plain);
        plain.bytes.len = rc && !plain.excess ? 0 : plain.bytes.len;
    }
    ids_inspector_allocated(call->inspector, rc != RIFFLE_ERR_NOMEM);
    meter_refund(meter_current, call->inspector->decoded.len);
    ids_bytes_fini(&call->inspector->decoded);
    call->inspector->decoded = plain.bytes;
    if (plain.bytes.len || !rc)
        *bytes = ids_bytes_span(&plain.bytes);
    if (stage != IDS_HTTP_GROWING)
        ids_call_count(call, IDS_COUNT_BODY_BYTES, plain.excess);
    return plain.excess ? IDS_REASON_BODY_LIMIT : rc ? IDS_REASON_UNDECODED : NULL;
}

static void add_files(struct ids_message *message, const struct ids_http_field *fields,
                      size_t count, struct span path, struct span bytes, bool whole)
{
    struct span name = {0};
    if (message->flow.direction == IDS_TO_SERVER) {
        ids_message_add(message, IDS_HTTP_REQUEST_BODY, bytes);
        if (ids_mime_add_parts(message, ids_http_field_value(fields, count, "content-type"), bytes,
                               whole))
            return;
    } else {
        name = ids_mime_parameter(ids_http_field_value(fields, count, "content-disposition"),
                                  "filename");
    }
    ids_mime_add_file(message, name.data ? name : path, bytes, whole);
}

void ids_http_add_body(const struct ids_call *call, struct ids_http_body *body,
                       const struct ids_http_field *fields, size_t count, struct span path,
                       enum ids_http_stage stage)
{
    struct ids_message *message = &call->inspector->transaction;
    struct span bytes = ids_bytes_span(&body->bytes);
    struct decoder_codings codings = {0};
    const char *reason = NULL;
    body->inspected = bytes.len;
    if (stage == IDS_HTTP_WHOLE && (body->limited || body->broken))
        stage = IDS_HTTP_CUT;
    if (bytes.len && !read_codings(fields, count, &codings))
        reason = IDS_REASON_UNDECODED;
    else if (bytes.len && codings.count)
        reason = undo_codings(call, codings, stage, &bytes);
    if (!reason && (body->limited || body->broken))
        reason = body->limited ? IDS_REASON_BODY_LIMIT : IDS_REASON_UNDECODED;

    size_t first = message->item_count;
    if (bytes.len)
        add_files(message, fields, count, path, bytes, stage == IDS_HTTP_WHOLE && !reason);
    for (size_t i = first; stage == IDS_HTTP_GROWING && i < message->item_count; i++)
        message->items[i].cut = message->items[i].buffer != IDS_FILE_NAME;
    if (!reason)
        return;
    if (stage != IDS_HTTP_GROWING && strcmp(reason, IDS_REASON_UNDECODED) == 0)
        ids_call_count(call, IDS_COUNT_UNDECODED_BODIES, 1);
    if (!call->inspector->names_undecided)
        return;
    ids_message_add_unknown(message, IDS_FILE_DATA, reason);
    if (message->flow.direction == IDS_TO_SERVER)
        ids_message_add_unknown(message, IDS_HTTP_REQUEST_BODY, reason);
}
