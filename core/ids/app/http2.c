/* HTTP/2 in the clear (RFC 9113). Frames are read here, and nghttp2 undoes the compression of
 * header fields. Each direction of a stream is one side of a transaction, and is inspected as in
 * http.c. */
#include <nghttp2/nghttp2.h>

#include "core/ids/app/http.h"

enum {
    FRAME_HEADER_BYTES = 9,
    MAX_STREAMS = 128, /* Past this, the oldest is inspected as it is and forgotten. */
    MAX_FIELD_BYTES = 256 << 10,
    MAX_PATH_BYTES = 1024,
    MAX_TABLE_BYTES = 64 << 10, /* The peer's setting is not tracked, so this much is allowed. */
};

static const char preface[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

struct http2_side {
    struct ids_bytes fields; /* Each is two lengths of type size_t, a name and a value. */
    size_t field_count;
    struct ids_http_body body;
    struct ids_matched matched;
    bool head_inspected, finished;
};

struct http2_stream {
    uint32_t id;
    struct ids_bytes path;
    struct http2_side sides[2];
};

/* The frame that is being read in one direction. */
struct http2_reader {
    nghttp2_hd_inflater *inflater;
    uint32_t stream;
    size_t data_left, skip_left; /* Of a DATA frame; and of padding or an unused frame. */
    bool ends_stream, promise;
};

struct http2_parser {
    struct http2_reader readers[2];
    struct http2_stream *streams; /* The oldest first. */
    size_t count, capacity;
};

static void side_fini(struct http2_side *side)
{
    ids_bytes_fini(&side->fields);
    ids_bytes_fini(&side->body.bytes);
    free(side->matched.ids);
    *side = (struct http2_side){.finished = true};
}

static void inspect_side(const struct ids_call *call, struct http2_stream *stream,
                         enum ids_http_stage stage, bool with_body)
{
    struct http2_side *side = &stream->sides[call->direction - 1];
    if (side->finished || (!side->field_count && !side->body.bytes.len))
        return;
    struct ids_message *message = ids_transaction_begin(call, stream->id);
    struct ids_http_field *fields =
        arena_alloc(&message->arena, side->field_count * sizeof *fields);
    size_t count = fields ? side->field_count : 0, lens[2];
    for (size_t i = 0, at = 0; i < count; i++, at += sizeof lens + lens[0] + lens[1]) {
        memcpy(lens, side->fields.data + at, sizeof lens);
        const uint8_t *name = side->fields.data + at + sizeof lens;
        fields[i] = (struct ids_http_field){{name, lens[0]}, {name + lens[0], lens[1]}, false};
    }
    ids_http2_add_fields(message, fields, count);
    if (!stream->path.len)
        ids_call_keep(call, &stream->path,
                      span_head(ids_http_field_value(fields, count, ":path"), MAX_PATH_BYTES));
    if (with_body)
        ids_http_add_body(call, &side->body, fields, count,
                          (struct span){stream->path.data, stream->path.len}, stage);
    message->partial = stage == IDS_HTTP_GROWING;
    message->matched = &side->matched;
    side->head_inspected = true;
    ids_transaction_inspect(call, false);
    /* A body past its limit is still counted. */
    bool limited = side->body.limited;
    if (stage != IDS_HTTP_GROWING)
        side_fini(side);
    side->body.limited = limited;
}

static void end_stream(const struct ids_call *call, struct http2_stream *stream)
{
    struct http2_parser *parser = call->connection->parser;
    for (enum ids_direction way = IDS_TO_SERVER; way <= IDS_TO_CLIENT; way++) {
        inspect_side(&(struct ids_call){call->inspector, call->connection, way, {0}}, stream,
                     IDS_HTTP_CUT, true);
        side_fini(&stream->sides[way - 1]);
    }
    ids_bytes_fini(&stream->path);
    parser->count--;
    memmove(stream, stream + 1,
            (size_t)(parser->streams + parser->count - stream) * sizeof *stream);
}

/* Finds or adds a stream. NULL when out of memory. */
static struct http2_stream *stream_of(const struct ids_call *call, uint32_t id)
{
    struct http2_parser *parser = call->connection->parser;
    for (size_t i = parser->count; i-- > 0;)
        if (parser->streams[i].id == id)
            return &parser->streams[i];
    if (parser->count == MAX_STREAMS)
        end_stream(call, parser->streams);
    if (!ids_inspector_allocated(
            call->inspector, ARRAY_RESERVE(parser->streams, parser->capacity, parser->count + 1)))
        return NULL;
    parser->streams[parser->count] = (struct http2_stream){.id = id};
    return &parser->streams[parser->count++];
}

static void end_side(const struct ids_call *call, struct http2_stream *stream)
{
    inspect_side(call, stream, IDS_HTTP_WHOLE, true);
    if (stream->sides[0].finished && stream->sides[1].finished)
        end_stream(call, stream);
}

static bool keep_field(const struct ids_call *call, struct http2_side *side,
                       const nghttp2_nv *field)
{
    size_t lens[2] = {field->namelen, field->valuelen};
    if (side->finished)
        return true;
    side->head_inspected = false;
    if (side->field_count == IDS_HTTP_MAX_FIELDS || side->fields.len > MAX_FIELD_BYTES ||
        !ids_call_keep(call, &side->fields, (struct span){(uint8_t *)lens, sizeof lens}) ||
        !ids_call_keep(call, &side->fields, (struct span){field->name, lens[0]}) ||
        !ids_call_keep(call, &side->fields, (struct span){field->value, lens[1]}))
        return false;
    side->field_count++;
    return true;
}

/* Takes a piece of a header block. The block of a PUSH_PROMISE is the promised stream's request. */
static bool take_fields(const struct ids_call *call, struct http2_reader *reader, struct span block,
                        bool last)
{
    struct http2_stream *stream = stream_of(call, reader->stream);
    struct ids_call own = *call;
    own.direction = reader->promise ? IDS_TO_SERVER : call->direction;
    if (!stream)
        return false;
    for (int flags = NGHTTP2_HD_INFLATE_EMIT; block.len || flags == NGHTTP2_HD_INFLATE_EMIT;) {
        nghttp2_nv field;
        ssize_t used =
            nghttp2_hd_inflate_hd2(reader->inflater, &field, &flags, block.data, block.len, last);
        if (used < 0 || ((flags & NGHTTP2_HD_INFLATE_EMIT) &&
                         !keep_field(call, &stream->sides[own.direction - 1], &field)))
            return false;
        block = span_from(block, (size_t)used);
    }
    if (last)
        nghttp2_hd_inflate_end_headers(reader->inflater);
    if (last && (reader->ends_stream || reader->promise))
        end_side(&own, stream);
    return true;
}

static bool take_data(const struct ids_call *call, struct http2_reader *reader, struct span data)
{
    struct http2_stream *stream = stream_of(call, reader->stream);
    if (!stream)
        return false;
    struct http2_side *side = &stream->sides[call->direction - 1];
    reader->data_left -= data.len;
    if (!side->finished || side->body.limited)
        ids_http_body_add(call, &side->body, data);
    if (side->body.limited)
        inspect_side(call, stream, IDS_HTTP_CUT, true);
    if (!reader->data_left && reader->ends_stream)
        end_side(call, stream);
    return true;
}

/* Starts a frame. A header block is taken whole, and other payloads as they come. The cursor is
 * left overrun, and nothing else changed, if more bytes are needed. False after an error. */
static bool take_frame(const struct ids_call *call, struct http2_reader *reader,
                       struct ids_cursor *cursor)
{
    size_t len = ids_take_number(cursor, 3);
    unsigned type = ids_take_number(cursor, 1), flags = ids_take_number(cursor, 1);
    uint32_t id = ids_take_number(cursor, 4) & INT32_MAX;
    bool opens = type == NGHTTP2_HEADERS || type == NGHTTP2_PUSH_PROMISE;
    bool block = opens || type == NGHTTP2_CONTINUATION;
    size_t padded = (opens || type == NGHTTP2_DATA) && (flags & NGHTTP2_FLAG_PADDED);
    size_t padding = ids_take_number(cursor, padded);
    if (!cursor->overrun && padded + padding > len)
        return false;
    len -= padded + padding;
    struct ids_cursor payload = {ids_take(cursor, block ? len : 0), false};
    if (cursor->overrun)
        return true;
    reader->skip_left = block || type == NGHTTP2_DATA ? padding : len;
    if (opens || type == NGHTTP2_DATA) {
        reader->promise = type == NGHTTP2_PUSH_PROMISE;
        reader->stream = reader->promise ? ids_take_number(&payload, 4) & INT32_MAX : id;
        reader->ends_stream = flags & NGHTTP2_FLAG_END_STREAM;
    }
    ids_take(&payload, type == NGHTTP2_HEADERS && (flags & NGHTTP2_FLAG_PRIORITY) ? 5 : 0);
    if (block)
        return take_fields(call, reader, payload.rest, flags & NGHTTP2_FLAG_END_HEADERS);
    if (type == NGHTTP2_DATA) {
        reader->data_left = len;
        return take_data(call, reader, span_of(""));
    }
    struct http2_stream *reset = type == NGHTTP2_RST_STREAM ? stream_of(call, id) : NULL;
    if (reset)
        end_stream(call, reset);
    return true;
}

static size_t feed(const struct ids_call *call, struct span bytes)
{
    struct http2_parser *parser = call->connection->parser;
    struct http2_reader *reader = &parser->readers[call->direction - 1];
    if (!reader->inflater) {
        if (!ids_inspector_allocated(call->inspector,
                                     nghttp2_hd_inflate_new(&reader->inflater) == 0) ||
            nghttp2_hd_inflate_change_table_size(reader->inflater, MAX_TABLE_BYTES) != 0)
            return IDS_PARSER_FAILED;
        reader->skip_left = bytes.data[0] == (uint8_t)preface[0] ? sizeof preface - 1 : 0;
    }
    struct ids_cursor cursor = {bytes, false};
    while (cursor.rest.len && !call->inspector->failure) {
        size_t taken = bytes.len - cursor.rest.len;
        bool ok = true;
        if (reader->data_left)
            ok =
                take_data(call, reader, ids_take(&cursor, MIN(reader->data_left, cursor.rest.len)));
        else if (reader->skip_left)
            reader->skip_left -= ids_take(&cursor, MIN(reader->skip_left, cursor.rest.len)).len;
        else
            ok = take_frame(call, reader, &cursor);
        if (!ok || cursor.overrun)
            return ok ? taken : IDS_PARSER_FAILED;
    }
    return bytes.len;
}

static void pause_sides(const struct ids_call *call, bool flush)
{
    struct http2_parser *parser = call->connection->parser;
    for (size_t i = 0; i < parser->count; i++) {
        const struct http2_side *side = &parser->streams[i].sides[call->direction - 1];
        if (!side->head_inspected || (flush && ids_http_body_is_due(&side->body)))
            inspect_side(call, &parser->streams[i], IDS_HTTP_GROWING, flush);
    }
}

static void close_sides(const struct ids_call *call)
{
    struct http2_parser *parser = call->connection->parser;
    for (size_t i = 0; i < parser->count; i++)
        inspect_side(call, &parser->streams[i], IDS_HTTP_CUT, true);
}

static size_t held_bytes(const void *state)
{
    const struct http2_parser *parser = state;
    size_t bytes = parser->capacity * sizeof *parser->streams;
    for (size_t way = 0; way < 2; way++) {
        if (parser->readers[way].inflater)
            bytes +=
                4096 + 3 * nghttp2_hd_inflate_get_dynamic_table_size(parser->readers[way].inflater);
        for (size_t i = 0; i < parser->count; i++)
            bytes += parser->streams[i].sides[way].fields.capacity +
                     parser->streams[i].sides[way].body.bytes.capacity;
    }
    return bytes;
}

static void fini(void *state)
{
    struct http2_parser *parser = state;
    for (size_t i = 0; i < parser->count; i++) {
        side_fini(&parser->streams[i].sides[0]);
        side_fini(&parser->streams[i].sides[1]);
        ids_bytes_fini(&parser->streams[i].path);
    }
    free(parser->streams);
    for (size_t way = 0; way < 2; way++)
        if (parser->readers[way].inflater)
            nghttp2_hd_inflate_del(parser->readers[way].inflater);
}

const struct ids_parser_ops ids_http2_parser = {
    .size = sizeof(struct http2_parser),
    .feed = feed,
    .pause = pause_sides,
    .close = close_sides,
    .bytes = held_bytes,
    .fini = fini,
};
