/* Cutting an EVE log into lines, and inspecting the event on each. */
#include "proto/ids/eve.h"

#include <inttypes.h>

#include "proto/ids/eve_event.h"
#include "proto/json/quick_json.h"

/* Counts and reports a line that cannot be used. Returns true, since reading goes on. */
static bool broken(struct eve_hunt *hunt, const char *why)
{
    hunt->totals.broken++;
    hunt->complain(hunt, why);
    return true;
}

/* Writes the alerts of the last verdict, and complains of each rule that it left undecided. */
static void report(struct eve_hunt *hunt, const struct eve_event *event)
{
    const struct ids_verdict *verdict = &hunt->verdict;
    for (size_t i = 0; i < verdict->alert_count; i++)
        eve_write_alert(&hunt->alerts, event, hunt->message.flow.direction,
                        ids_set_signature(hunt->set, verdict->alerts[i]));
    for (size_t i = 0; i < verdict->incomplete_count; i++) {
        char text[96];
        snprintf(text, sizeof text, "sid %" PRIu32 " could not be decided: %s",
                 ids_set_signature(hunt->set, verdict->incomplete[i].rule)->sid,
                 verdict->incomplete[i].reason);
        hunt->complain(hunt, text);
    }
    hunt->totals.alerts += verdict->alert_count;
    hunt->totals.incomplete += verdict->incomplete_count;
}

/* Inspects what the event holds from the client, and then from the server. Returns false when
 * out of memory. */
static bool inspect_event(struct eve_hunt *hunt, json_t *root)
{
    struct eve_event event = eve_event_of(root);
    struct ids_message *message = &hunt->message;
    bool inspected = false;
    for (enum ids_direction way = IDS_TO_SERVER; way <= IDS_TO_CLIENT; way++) {
        struct riffle_error err;
        eve_event_message(&event, way, message);
        if (!message->item_count && !message->arena.failed && (inspected || !message->fact_count))
            continue;
        if (ids_inspect(hunt->set, hunt->state, message, &hunt->verdict, &err) != RIFFLE_OK)
            return false;
        report(hunt, &event);
        for (size_t i = 0; i < ARRAY_LEN(hunt->seen.buffers); i++)
            hunt->seen.buffers[i] |= message->has.buffers[i];
        for (size_t i = 0; i < ARRAY_LEN(hunt->seen.facts); i++)
            hunt->seen.facts[i] |= message->has.facts[i];
        inspected = true;
    }
    hunt->totals.events++;
    hunt->totals.inspected += inspected;
    return !hunt->alerts.failed;
}

/* Handles one whole line, without its line end. Returns false when out of memory. */
static bool take_line(struct eve_hunt *hunt, struct span line)
{
    hunt->line++;
    if (hunt->overlong)
        return broken(hunt, "the line is longer than 16 MiB");
    /* Truncating a log under its writer leaves zeros before the next line. */
    while (line.len && !line.data[0])
        line = span_from(line, 1);
    span_eat(&line, "\xef\xbb\xbf");
    line = span_trim(line);
    if (!line.len)
        return true;
    if (span_eat(&line, "\xff\xfe") || span_eat(&line, "\xfe\xff") ||
        (line.len > 1 && !line.data[1]))
        return broken(hunt, "the text is UTF-16, but EVE is UTF-8; convert it with iconv");
    json_error_t error;
    json_t *root = quick_json_load((const char *)line.data, line.len, JSON_ALLOW_NUL, &error);
    if (!root) {
        char text[JSON_ERROR_TEXT_LENGTH + 48];
        const char *quote = strstr(error.text, " near '");
        snprintf(text, sizeof text, "invalid JSON at column %d: %.*s", error.column,
                 (int)(quote ? (size_t)(quote - error.text) : strlen(error.text)), error.text);
        return json_error_code(&error) != json_error_out_of_memory && broken(hunt, text);
    }
    bool ok = json_is_string(json_object_get(root, "event_type"))
                  ? inspect_event(hunt, root)
                  : broken(hunt, "expected an EVE event, which is an object with an event_type");
    json_decref(root);
    return ok;
}

bool eve_hunt_finish(struct eve_hunt *hunt)
{
    struct buffer *pending = &hunt->pending;
    bool ok = !pending->failed;
    if (ok && (pending->len || hunt->overlong))
        ok = take_line(hunt, (struct span){(const uint8_t *)pending->data, pending->len});
    buffer_fini(pending);
    hunt->overlong = false;
    return ok;
}

bool eve_hunt_feed(struct eve_hunt *hunt, struct span bytes)
{
    bool ok = true;
    while (ok && bytes.len) {
        struct span piece = span_head(bytes, span_find(bytes, '\n'));
        bool ends = piece.len < bytes.len;
        bytes = span_from(bytes, piece.len + 1);
        hunt->overlong |= hunt->pending.len + piece.len > EVE_MAX_LINE_BYTES;
        /* A line that lies wholly within these bytes is not copied. */
        if (ends && !hunt->pending.len && !hunt->overlong) {
            ok = take_line(hunt, piece);
            continue;
        }
        if (!hunt->overlong)
            buffer_bytes(&hunt->pending, piece.data, piece.len);
        ok = ends ? eve_hunt_finish(hunt) : !hunt->pending.failed;
    }
    return ok;
}

void eve_hunt_fini(struct eve_hunt *hunt)
{
    buffer_fini(&hunt->alerts);
    buffer_fini(&hunt->pending);
    ids_message_fini(&hunt->message);
    ids_verdict_fini(&hunt->verdict);
}
