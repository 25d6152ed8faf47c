/* HTTP/1 that is handed over whole, by a proxy or in a file, and not as a stream. */
#include "core/base/error.h"
#include "core/base/meter.h"
#include "core/ids/app/http.h"

enum {
    PIECE_BYTES = 64 << 10
};

static bool is_version(struct span bytes)
{
    return ids_starts_with(bytes, "HTTP/1.") || ids_starts_with(bytes, "HTTP/0.9");
}

enum ids_direction ids_http_recognise(struct span bytes)
{
    if (is_version(bytes))
        return IDS_TO_CLIENT;
    struct span line = span_trim(span_head(bytes, span_find(bytes, '\n'))), rest = line;
    if (line.len > 10 && span_is_space(line.data[line.len - 9]) &&
        is_version(span_from(line, line.len - 8)))
        return IDS_TO_SERVER;
    /* A request of HTTP/0.9 has no version. */
    span_word(&rest);
    return ids_http_starts_request(line) && ids_starts_with(rest, "/") ? IDS_TO_SERVER
                                                                       : IDS_EITHER_WAY;
}

static void feed(struct ids_inspector *inspector, struct ids_connection *connection,
                 enum ids_direction direction, struct span bytes)
{
    for (; bytes.len && !inspector->failure; bytes = span_from(bytes, PIECE_BYTES)) {
        ids_connection_append(inspector, connection, direction, span_head(bytes, PIECE_BYTES));
        ids_connection_release(inspector, connection, direction,
                               ids_side_held(ids_side_of(connection, direction)));
    }
}

enum riffle_code ids_http_inspect(struct ids_inspector *inspector, enum ids_direction direction,
                                  struct span requests, struct span bytes, struct riffle_error *err)
{
    /* The body is copied, into memory that grows by half. */
    size_t charge = bytes.len + bytes.len / 2;
    if (!meter_charge(meter_current, charge))
        return error_nomem(err);
    struct ids_connection connection = {.flow = {.proto = IDS_TCP, .has_proto = true},
                                        .parses_only = true};
    inspector->body_limit = MAX(bytes.len, IDS_HTTP_MAX_DECODED_BYTES);
    inspector->names_undecided = true;
    ids_connection_adopt(inspector, &connection, ids_protocol_named("http"));
    connection.mutes_requests = requests.len > 0;
    feed(inspector, &connection, IDS_TO_SERVER, requests);
    feed(inspector, &connection, direction, bytes);
    ids_connection_close(inspector, &connection);
    ids_connection_fini(&connection);
    meter_refund(meter_current, charge);
    if (inspector->long_header)
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "the HTTP header has over %d lines",
                         IDS_HTTP_MAX_FIELDS);
    if (inspector->counts[IDS_COUNT_BODY_BYTES])
        return error_set(err, RIFFLE_ERR_TOO_LARGE, "the HTTP body inflates to over %zu MiB",
                         inspector->body_limit >> 20);
    return ids_inspector_result(inspector, err);
}
