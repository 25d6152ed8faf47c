/* The framer follows just enough JSON (strings and depth) to see the keys of the outer object.
 * It lifts the long values out as they arrive, so that work and memory follow the bytes
 * received. It also finds `size` and `fd`, so that a request which is refused still takes its
 * own bytes and descriptor with it. What is left of the line is short, and request.c validates
 * it. For example:
 *
 *     received  {"op":"scan","sizes":[1,2],"data":"a\u0062c"}
 *     header    {"op":"scan","sizes":[],"data":""}
 *     payload   abc
 *     sizes     1, 2
 *
 * The header stays valid JSON exactly when the line was. */
#include "proto/native/frame.h"

#include <inttypes.h>
#include <jansson.h>

void frame_fini(struct frame *frame)
{
    free(frame->sizes);
    free(frame->tags);
    arena_fini(&frame->defines);
    json_decref(frame->id.value);
    json_decref(frame->root);
}

void frame_add_size(struct frame *frame, uint64_t size, size_t most)
{
    if (frame->size_count >= most)
        fault_set(&frame->message.fault, FAULT_TOO_LARGE, "a batch may hold %zu items (max_batch)",
                  most);
    else if (!ARRAY_RESERVE(frame->sizes, frame->size_capacity, frame->size_count + 1))
        fault_nomem(&frame->message.fault);
    else
        frame->sizes[frame->size_count++] = (size_t)MIN(size, SIZE_MAX);
    frame->message.extra_bytes = frame->size_count * sizeof *frame->sizes;
}

static bool is_blank(uint8_t c)
{
    return c == ' ' || c == '\t' || c == '\r';
}

void framer_refuse(struct framer *framer, struct frame *frame)
{
    assert(frame->message.fault.code);
    if (framer->state == FRAMER_PAYLOAD)
        framer->state = FRAMER_SKIP_PAYLOAD;
    else if (framer->state == FRAMER_DATA)
        framer->state = FRAMER_SKIP_LINE;
    else if (!frame->message.complete)
        framer->state = FRAMER_LOST; /* Raw bytes may follow, and must not pass for requests. */
    buffer_fini(&frame->message.payload);
    frame->message.last |= framer->state == FRAMER_LOST;
    frame->message.complete = true;
}

static void refuse_payload(struct framer *framer, struct frame *frame)
{
    fault_set(&frame->message.fault, FAULT_TOO_LARGE,
              "a request may carry %zu bytes (max_payload); use a stream or a descriptor",
              framer->limits.payload);
    framer_refuse(framer, frame);
}

/* Appends a decimal digit. A number too large for 64 bits stays at the maximum. */
static void add_digit(uint64_t *number, uint8_t digit)
{
    *number = *number > (UINT64_MAX - 9) / 10 ? UINT64_MAX : *number * 10 + (digit - '0');
}

/* Reads the value of `size` from the terminated header. Anything but a whole number gives 0, and
 * the parser then reports it. */
static uint64_t announced_size(const char *value)
{
    uint64_t size = 0;
    for (value += strspn(value, " \t\r"); ascii_is_digit((uint8_t)*value); value++)
        add_digit(&size, (uint8_t)*value);
    return strchr(" \t\r,}", *value) ? size : 0;
}

/* Tells the daemon the operation of a request with a large payload, if the line has given it
 * plainly so far. The parser still has the last word. */
static void announce_op(const struct framer_line *line, struct message *message)
{
    const char *end = message->header.data + message->header.len;
    const char *at = line->op_at ? message->header.data + line->op_at : end;
    char name[16];
    size_t len = 0;
    while (at < end && is_blank((uint8_t)*at))
        at++;
    if (at == end || *at++ != '"')
        return;
    for (; at < end && *at != '"' && len + 1 < sizeof name; at++)
        name[len++] = *at;
    name[len] = '\0';
    message->announced = op_from_name(name);
}

/* Decides what follows a line that has ended: raw bytes, or the next request. */
static void end_line(struct framer *framer, struct frame *frame)
{
    const struct framer_line *line = &framer->line;
    framer->remaining = 0;
    if (buffer_reserve(&frame->message.header, 1)) {
        const char *header = frame->message.header.data;
        frame->message.header.data[frame->message.header.len] = '\0';
        if (line->size_at && line->depth == 0)
            framer->remaining = announced_size(header + line->size_at);
        const char *fd = header + line->fd_at;
        frame->message.wants_fd = line->fd_at && strncmp(fd + strspn(fd, " \t\r"), "true", 4) == 0;
    }
    if (frame->message.header.failed) {
        fault_nomem(&frame->message.fault);
        framer_refuse(framer, frame);
        return;
    }
    framer->state = framer->remaining ? FRAMER_PAYLOAD : FRAMER_BETWEEN;
    frame->message.complete = !framer->remaining;
    frame->message.expected = framer->remaining;
    frame->message.parsable = framer->remaining && !frame->message.payload.len;
    if (framer->remaining > CODEC_DIRECT_READ_BYTES)
        announce_op(line, &frame->message);
    if (framer->remaining > framer->limits.payload)
        refuse_payload(framer, frame);
    else if (frame->message.fault.code)
        framer_refuse(framer, frame);
}

/* Remembers where a value that matters to framing starts, or that it is to be lifted out. */
static void note_key(struct framer_line *line, struct frame *frame, const char *key, size_t len)
{
#define KEY_IS(name) (len == sizeof(name) - 1 && memcmp(key, name, len) == 0)
    if (KEY_IS("id"))
        frame->id_at = frame->message.header.len;
    else if (KEY_IS("op"))
        line->op_at = frame->message.header.len;
    else if (KEY_IS("size"))
        line->size_at = frame->message.header.len;
    else if (KEY_IS("fd"))
        line->fd_at = frame->message.header.len;
    else if (KEY_IS("sizes"))
        line->lift = '[';
    else if (KEY_IS("data") || KEY_IS("base64"))
        line->lift = '"';
    line->decoder = (struct string_decoder){.base64 = KEY_IS("base64")};
#undef KEY_IS
}

/* The colon after a key of the outer object has just been added to the header. */
static void read_key(struct framer_line *line, struct frame *frame)
{
    size_t len = line->string_end - line->string_at;
    const char *quoted = frame->message.header.data + line->string_at;
    line->string_at = line->string_end;
    if (len < 2 || len > 64)
        return;
    if (!memchr(quoted, '\\', len)) {
        note_key(line, frame, quoted + 1, len - 2);
        return;
    }
    json_t *key = json_loadb(quoted, len, JSON_DECODE_ANY, NULL);
    if (json_is_string(key))
        note_key(line, frame, json_string_value(key), json_string_length(key));
    json_decref(key);
}

/* Follows the structure of the line by one byte that lies outside any string. The byte is
 * already in the header. */
static void step_line(struct framer *framer, struct frame *frame, uint8_t c)
{
    struct framer_line *line = &framer->line;
    if (is_blank(c))
        return;
    bool lifted = line->lift && c == (uint8_t)line->lift;
    line->lift = 0;
    if (c == '"') {
        framer->state = lifted ? FRAMER_DATA : FRAMER_STRING;
        line->string_at = line->string_end = frame->message.header.len - 1;
    } else if (c == '{' || c == '[') {
        line->depth++;
        line->values++;
        if (lifted)
            framer->state = FRAMER_SIZES;
    } else if ((c == '}' || c == ']') && line->depth) {
        line->depth--;
    } else if (c == ':' && line->depth == 1) {
        read_key(line, frame);
    } else if (c == ',' && ++line->values > FRAME_MAX_VALUES) {
        fault_set(&frame->message.fault, FAULT_TOO_LARGE, "a line may hold %d JSON values",
                  FRAME_MAX_VALUES);
    }
}

/* Copies text to the header, until the line ends or a value is to be lifted out. */
static size_t feed_line(struct framer *framer, struct frame *frame, const uint8_t *text, size_t len)
{
    struct framer_line *line = &framer->line;
    struct buffer *header = &frame->message.header;
    size_t at = 0;
    while (at < len && (framer->state == FRAMER_LINE || framer->state == FRAMER_STRING)) {
        uint8_t c = text[at++];
        if (c == '\n') {
            end_line(framer, frame);
        } else if (header->len >= framer->limits.line) {
            fault_set(&frame->message.fault, FAULT_TOO_LARGE,
                      "a line may take %zu bytes apart from 'data' and 'base64' (max_line)",
                      framer->limits.line);
            framer_refuse(framer, frame);
        } else if (!buffer_reserve(header, 1)) {
            fault_nomem(&frame->message.fault);
            framer_refuse(framer, frame);
        } else if (framer->state == FRAMER_LINE) {
            header->data[header->len++] = (char)c;
            step_line(framer, frame, c);
        } else {
            header->data[header->len++] = (char)c;
            if (c == '"' && !line->escaped) {
                framer->state = FRAMER_LINE;
                line->string_end = header->len;
            }
            line->escaped = c == '\\' && !line->escaped;
        }
        if (framer->state == FRAMER_STRING && !line->escaped) {
            size_t room = MIN(header->capacity, framer->limits.line) - header->len;
            size_t plain = json_plain_length(text + at, MIN(len - at, room));
            buffer_bytes(header, text + at, plain);
            at += plain;
        }
    }
    return at;
}

/* Decodes the string of `data` or `base64` into the payload. */
static size_t feed_data(struct framer *framer, struct frame *frame, const uint8_t *text, size_t len)
{
    /* The decoder reserves room for all that it is given, so it must not see later requests. */
    const uint8_t *newline = memchr(text, '\n', len);
    len = newline ? (size_t)(newline - text) + 1 : len;
    size_t used = string_decoder_feed(&framer->line.decoder, text, len, &frame->message.payload,
                                      &frame->message.fault);
    if (frame->message.payload.len > framer->limits.payload)
        refuse_payload(framer, frame);
    else if (framer->line.decoder.ended)
        framer->state = FRAMER_STRING;
    else if (frame->message.payload.len > CODEC_DIRECT_READ_BYTES && !frame->message.announced)
        announce_op(&framer->line, &frame->message);
    return used;
}

/* Reads the numbers of `sizes`, and hands anything else back to feed_line(). */
static size_t feed_sizes(struct framer *framer, struct frame *frame, const uint8_t *text,
                         size_t len)
{
    struct framer_line *line = &framer->line;
    for (size_t at = 0; at < len; at++) {
        uint8_t c = text[at];
        if (ascii_is_digit(c) && line->sizes_state != SIZES_AFTER) {
            add_digit(&line->number, c);
            line->sizes_state = SIZES_DIGITS;
            continue;
        }
        if (line->sizes_state == SIZES_DIGITS) {
            frame_add_size(frame, line->number, framer->limits.batch);
            line->number = 0;
            line->sizes_state = SIZES_AFTER;
        }
        if (c == ',' && line->sizes_state == SIZES_AFTER) {
            line->sizes_state = SIZES_NEXT;
        } else if (!is_blank(c)) {
            if (c != ']' || line->sizes_state == SIZES_NEXT)
                fault_set(&frame->message.fault, FAULT_BAD_REQUEST,
                          "'sizes' must be a list of whole numbers from 0");
            framer->state = FRAMER_LINE;
            return at;
        }
    }
    return len;
}

uint8_t *framer_space(struct framer *framer, struct frame *frame, size_t *len)
{
    assert(framer->state == FRAMER_PAYLOAD);
    uint8_t *space = message_payload_space(&frame->message, framer->remaining, len);
    if (!space)
        framer_refuse(framer, frame);
    return space;
}

void framer_filled(struct framer *framer, struct frame *frame, size_t len)
{
    assert(framer->state == FRAMER_PAYLOAD && len <= framer->remaining);
    frame->message.payload.len += len;
    framer->remaining -= len;
    if (!framer->remaining) {
        framer->state = FRAMER_BETWEEN;
        frame->message.complete = true;
    }
}

static size_t feed_payload(struct framer *framer, struct frame *frame, const uint8_t *bytes,
                           size_t len)
{
    size_t room;
    uint8_t *space = framer_space(framer, frame, &room);
    if (!space)
        return 0;
    len = MIN(len, room);
    memcpy(space, bytes, len);
    framer_filled(framer, frame, len);
    return len;
}

/* Discards blank lines, or what is left of a refused request. */
static size_t skip(struct framer *framer, const uint8_t *bytes, size_t len)
{
    if (framer->state == FRAMER_SKIP_PAYLOAD) {
        len = (size_t)MIN(len, framer->remaining);
        if (!(framer->remaining -= len))
            framer->state = FRAMER_BETWEEN;
    } else if (framer->state == FRAMER_SKIP_LINE) {
        const uint8_t *newline = memchr(bytes, '\n', len);
        if (newline) {
            framer->state = FRAMER_BETWEEN;
            len = (size_t)(newline - bytes) + 1;
        }
    } else if (framer->state == FRAMER_BETWEEN) {
        if (bytes[0] == '\n' || is_blank(bytes[0]))
            return 1;
        framer->state = FRAMER_LINE;
        framer->line = (struct framer_line){0};
        return 0;
    }
    return len;
}

size_t framer_feed(struct framer *framer, struct frame *frame, const uint8_t *bytes, size_t len)
{
    size_t at = 0;
    while (at < len && !frame->message.complete) {
        switch (framer->state) {
        case FRAMER_LINE:
        case FRAMER_STRING:
            at += feed_line(framer, frame, bytes + at, len - at);
            /* The daemon checks rights and limits here, before a large payload is kept. */
            if (framer->state == FRAMER_PAYLOAD && framer->remaining > CODEC_DIRECT_READ_BYTES)
                return at;
            break;
        case FRAMER_DATA:
            at += feed_data(framer, frame, bytes + at, len - at);
            if (framer->state == FRAMER_DATA)
                return at;
            break;
        case FRAMER_SIZES:
            at += feed_sizes(framer, frame, bytes + at, len - at);
            break;
        case FRAMER_PAYLOAD:
            at += feed_payload(framer, frame, bytes + at, len - at);
            break;
        default:
            at += skip(framer, bytes + at, len - at);
        }
    }
    return at;
}

void framer_end(struct framer *framer, struct frame *frame)
{
    if (framer->state >= FRAMER_LINE && framer->state <= FRAMER_SIZES)
        end_line(framer, frame);
    if (framer->state == FRAMER_PAYLOAD) {
        fault_set(&frame->message.fault, FAULT_BAD_REQUEST,
                  "the connection ended %" PRIu64 " bytes short of 'size'", framer->remaining);
        framer_refuse(framer, frame);
    }
    framer->state = FRAMER_BETWEEN;
}
