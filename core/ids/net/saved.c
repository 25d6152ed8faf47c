/* Telling a capture and saved HTTP from other files, and gathering their alerts in one verdict. */
#include "core/ids/net/saved.h"

#include "core/base/error.h"
#include "core/ids/app/http.h"
#include "core/ids/net/capture.h"

enum {
    PIECE_BYTES = 256 << 10
};

struct gathering {
    struct ids_inspector inspector; /* First, so that its hook finds the rest. */
    struct ids_verdict *total;
    struct ids_sensor *sensor;
    struct ids_sensor_rules rules;
    struct ids_flow_vars variables;
    struct span payload; /* Empty once a message has stood for it. */
};

/* ---- Captures ---- */

static void take_alert(void *context, const struct ids_alert *alert)
{
    struct gathering *gathering = context;
    ids_inspector_allocated(&gathering->inspector,
                            ids_verdict_note(gathering->total, alert->rule, alert->undecided));
}

static void take_frame(void *context, const struct ids_frame *frame)
{
    struct gathering *gathering = context;
    ids_sensor_add(gathering->sensor, &gathering->rules, frame);
}

static enum riffle_code read_capture(struct gathering *gathering, struct ids_capture *capture,
                                     struct span bytes, struct riffle_error *err)
{
    struct ids_inspector *inspector = &gathering->inspector;
    enum riffle_code rc = RIFFLE_OK;
    for (size_t at = 0; !rc && !inspector->failure && at < bytes.len; at += PIECE_BYTES) {
        rc = ids_capture_feed(capture, span_head(span_from(bytes, at), PIECE_BYTES), err);
        if (inspector->progress.ask && !inspector->failure)
            inspector->failure = inspector->progress.ask(inspector->progress.context, at);
    }
    rc = rc ? rc : ids_capture_finish(capture, err);
    if (rc == RIFFLE_ERR_SYNTAX)
        ids_inspector_allocated(
            inspector, ids_verdict_note_unread(gathering->total, inspector->set, 0,
                                               "capture damaged, cut short or of an unknown link"));
    else if (rc)
        return rc;
    return ids_sensor_run(gathering->sensor, &gathering->rules, IDS_SENSOR_END, err);
}

static enum riffle_code inspect_capture(struct gathering *gathering, struct span bytes,
                                        struct riffle_error *err)
{
    gathering->rules = (struct ids_sensor_rules){gathering->inspector.set, ids_state_new(NULL),
                                                 NULL, take_alert, gathering};
    gathering->sensor = ids_sensor_new(&(struct ids_sensor_limits){0}, 1);
    struct ids_capture *capture = ids_capture_new(take_frame, gathering);
    enum riffle_code rc = capture && gathering->sensor && gathering->rules.state
                              ? read_capture(gathering, capture, bytes, err)
                              : error_nomem(err);
    ids_capture_free(capture);
    ids_sensor_free(gathering->sensor);
    ids_state_free(gathering->rules.state);
    return rc;
}

/* ---- HTTP ---- */

static void decide(struct ids_inspector *inspector, struct ids_message *message)
{
    struct gathering *gathering = (struct gathering *)inspector;
    const struct ids_verdict *verdict = &inspector->verdict;
    if (gathering->payload.len) {
        ids_message_cover(message, gathering->payload);
        /* Rules that look at no bytes are left out, as they are for any other file. */
        message->units = IDS_UNIT_TRANSACTION | IDS_UNIT_CHUNK;
    }
    gathering->payload.len = 0;
    message->variables = &gathering->variables;
    if (!ids_inspector_run(inspector, message))
        return;
    ids_inspector_allocated(inspector, ids_verdict_merge(gathering->total, verdict));
}

/* Where the responses start in a file of requests and then responses, or its length. */
static size_t find_responses(struct span bytes)
{
    const uint8_t *at = memmem(bytes.data, bytes.len, "\nHTTP/1.", 8);
    return at ? (size_t)(at + 1 - bytes.data) : bytes.len;
}

/* A request's body could itself hold a status line, so the requests are read from all the bytes. */
static enum riffle_code inspect_http(struct gathering *gathering, struct span bytes,
                                     struct riffle_error *err)
{
    struct ids_inspector *inspector = &gathering->inspector;
    bool starts_with_request = ids_http_recognise(bytes) == IDS_TO_SERVER;
    size_t split = starts_with_request ? find_responses(bytes) : 0;
    enum riffle_code rc = RIFFLE_OK;
    gathering->payload = bytes;
    if (starts_with_request)
        rc = ids_http_inspect(inspector, IDS_TO_SERVER, span_of(""), bytes, err);
    gathering->payload = span_from(bytes, split);
    if (rc == RIFFLE_OK && split < bytes.len)
        rc = ids_http_inspect(inspector, IDS_TO_CLIENT, span_head(bytes, split),
                              span_from(bytes, split), err);
    if (rc == RIFFLE_ERR_TOO_LARGE || (!rc && inspector->counts[IDS_COUNT_PARSER_ERRORS]))
        rc = ids_verdict_note_unread(gathering->total, inspector->set, IDS_APP_HTTP1,
                                     rc ? "HTTP past a limit" : IDS_REASON_MALFORMED)
                 ? RIFFLE_OK
                 : error_nomem(err);
    return rc;
}

enum riffle_code ids_inspect_saved(struct ids_set *set, struct span bytes,
                                   struct ids_progress progress, struct ids_verdict *verdict,
                                   struct riffle_error *err)
{
    struct gathering gathering = {.inspector = {.set = set, .decide = decide, .progress = progress},
                                  .total = verdict};
    bool capture = ids_capture_recognise(bytes);
    verdict->alert_count = verdict->incomplete_count = 0;
    /* Rules on the payload of any protocol apply to HTTP too, since a file may only look like it.
     */
    enum riffle_code rc = capture ? inspect_capture(&gathering, bytes, err)
                                  : ids_inspect_payload(set, bytes.data, bytes.len, verdict, err);
    if (rc == RIFFLE_OK && !capture && ids_http_recognise(bytes))
        rc = inspect_http(&gathering, bytes, err);
    if (rc == RIFFLE_OK)
        rc = ids_inspector_result(&gathering.inspector, err);
    free(gathering.variables.items);
    ids_inspector_fini(&gathering.inspector);
    return rc;
}
