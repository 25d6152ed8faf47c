/* Cutting an EVE log into lines, and inspecting the event on each. */
#include "proto/ids/eve.h"

#include <inttypes.h>

#include "proto/ids/eve_event.h"
#include "proto/json/quick_json.h"

/* Counts and reports a line that cannot be used. Returns true, since reading goes on. */
static bool broken(struct eve_reader *reader, const char *why)
{
    reader->totals.broken++;
    reader->complain(reader, why);
    return true;
}

static void add_coverage(struct ids_coverage *total, const struct ids_coverage *more)
{
    for (size_t i = 0; i < ARRAY_LEN(total->buffers); i++)
        total->buffers[i] |= more->buffers[i];
    for (size_t i = 0; i < ARRAY_LEN(total->facts); i++)
        total->facts[i] |= more->facts[i];
}

/* Writes the alerts of the last verdict, and complains of each rule that it left undecided. */
static void report(struct eve_reader *reader, const struct eve_event *event)
{
    const struct ids_verdict *verdict = &reader->verdict;
    struct ids_coverage available = reader->seen_unalerted;
    add_coverage(&available, &reader->message.has);
    for (size_t i = 0; i < verdict->alert_count; i++) {
        struct ids_doubts doubts =
            ids_set_doubts(reader->set, verdict->alerts[i], &reader->message.flow, &available);
        reader->totals.doubtful += doubts.pass || doubts.isnotset;
        eve_write_alert(&reader->alerts, event, reader->message.flow.direction,
                        ids_set_signature(reader->set, verdict->alerts[i]), doubts);
    }
    for (size_t i = 0; i < verdict->incomplete_count; i++) {
        char text[96];
        snprintf(text, sizeof text, "sid %" PRIu32 " could not be decided: %s",
                 ids_set_signature(reader->set, verdict->incomplete[i].rule)->sid,
                 verdict->incomplete[i].reason);
        reader->complain(reader, text);
    }
    reader->totals.alerts += verdict->alert_count;
    reader->totals.incomplete += verdict->incomplete_count;
}

/* Inspects what the event holds from the client, and then from the server. Returns false when
 * out of memory. */
static bool inspect_event(struct eve_reader *reader, json_t *root)
{
    struct eve_event event = eve_event_of(root);
    struct ids_message *message = &reader->message;
    bool inspected = false;
    for (enum ids_direction way = IDS_TO_SERVER; way <= IDS_TO_CLIENT; way++) {
        struct riffle_error err;
        if (!eve_event_message(&event, way, message) && !message->arena.failed)
            continue;
        if (ids_inspect(reader->set, reader->state, message, &reader->verdict, &err) != RIFFLE_OK)
            return false;
        report(reader, &event);
        add_coverage(&reader->seen, &message->has);
        if (!event.is_alert)
            add_coverage(&reader->seen_unalerted, &message->has);
        inspected = true;
    }
    reader->totals.events++;
    reader->totals.inspected += inspected;
    return !reader->alerts.failed;
}

/* Handles one whole line, without its line end. Returns false when out of memory. */
static bool take_line(struct eve_reader *reader, struct span line)
{
    reader->line++;
    if (reader->overlong)
        return broken(reader, "the line is longer than 16 MiB");
    /* Truncating a log under its writer leaves zeros before the next line. */
    while (line.len && !line.data[0])
        line = span_from(line, 1);
    span_eat(&line, "\xef\xbb\xbf");
    line = span_trim(line);
    if (!line.len)
        return true;
    if (span_eat(&line, "\xff\xfe") || span_eat(&line, "\xfe\xff") ||
        (line.len > 1 && !line.data[1]))
        return broken(reader, "the text is UTF-16, but EVE is UTF-8; convert it with iconv");
    json_error_t error;
    json_t *root = quick_json_load((const char *)line.data, line.len,
                                   JSON_ALLOW_NUL | QUICK_JSON_QUOTE_HUGE, &error);
    if (!root) {
        char text[JSON_ERROR_TEXT_LENGTH + 48];
        const char *quote = strstr(error.text, " near '");
        snprintf(text, sizeof text, "invalid JSON at column %d: %.*s", error.column,
                 (int)(quote ? (size_t)(quote - error.text) : strlen(error.text)), error.text);
        return json_error_code(&error) != json_error_out_of_memory && broken(reader, text);
    }
    bool ok = json_is_string(json_object_get(root, "event_type"))
                  ? inspect_event(reader, root)
                  : broken(reader, "expected an EVE event, which is an object with an event_type");
    json_decref(root);
    return ok;
}

bool eve_reader_finish(struct eve_reader *reader)
{
    struct buffer *pending = &reader->pending;
    bool ok = !pending->failed;
    if (ok && (pending->len || reader->overlong))
        ok = take_line(reader, (struct span){(const uint8_t *)pending->data, pending->len});
    buffer_fini(pending);
    reader->overlong = false;
    return ok;
}

bool eve_reader_feed(struct eve_reader *reader, struct span bytes)
{
    bool ok = true;
    while (ok && bytes.len) {
        struct span piece = span_head(bytes, span_find(bytes, '\n'));
        bool ends = piece.len < bytes.len;
        bytes = span_from(bytes, piece.len + 1);
        reader->overlong |= reader->pending.len + piece.len > EVE_MAX_LINE_BYTES;
        /* A line that lies wholly within these bytes is not copied. */
        if (ends && !reader->pending.len && !reader->overlong) {
            ok = take_line(reader, piece);
            continue;
        }
        if (!reader->overlong)
            buffer_bytes(&reader->pending, piece.data, piece.len);
        ok = ends ? eve_reader_finish(reader) : !reader->pending.failed;
    }
    return ok;
}

void eve_reader_fini(struct eve_reader *reader)
{
    buffer_fini(&reader->alerts);
    buffer_fini(&reader->pending);
    ids_message_fini(&reader->message);
    ids_verdict_fini(&reader->verdict);
}
