/* Deciding an inspect request, and writing the verdict as JSON. Raw HTTP may hold several messages.
 * Each is inspected with the request's own flow, facts and buffers. */
#include "proto/ids/inspect.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/ids/app/http.h"
#include "proto/ids/inspect_json.h"

enum {
    MAX_NOTE_BYTES = 2048 /* Of the requests that wait for a response on one flow. */
};

struct inspection {
    struct ids_inspector inspector; /* First, so that its hook finds the rest. */
    struct ids_message given;
    struct span payload;
    size_t messages, responses;
    struct buffer requests; /* A header without fields for each. */
    json_t *alerts, *incomplete;
    bool passed;
};

static json_t *alert_json(const struct ids_signature *rule)
{
    return json_pack("{sIsIsIsssssssI}", "sid", (json_int_t)rule->sid, "gid", (json_int_t)rule->gid,
                     "rev", (json_int_t)rule->rev, "msg", rule->msg, "action",
                     ids_action_name(rule->action), "category", rule->category, "severity",
                     (json_int_t)rule->severity);
}

/* jansson's setters take over their values and fail on NULL, so one check serves for both. */
static void append(struct inspection *inspection, json_t **list, json_t *value)
{
    *list = *list ? *list : json_array();
    ids_inspector_allocated(&inspection->inspector, json_array_append_new(*list, value) == 0);
}

static void add_incomplete(struct inspection *inspection, const char *rule, const char *reason)
{
    append(inspection, &inspection->incomplete,
           json_pack("{ssss}", "rule", rule, "reason", reason));
}

static void decide(struct inspection *inspection, struct ids_message *message)
{
    struct ids_inspector *inspector = &inspection->inspector;
    const struct ids_verdict *verdict = &inspector->verdict;
    inspection->messages++;
    if (!ids_inspector_run(inspector, message))
        return;
    inspection->passed |= verdict->passed;
    for (size_t i = 0; i < verdict->alert_count; i++)
        append(inspection, &inspection->alerts,
               alert_json(ids_set_signature(inspector->set, verdict->alerts[i])));
    for (size_t i = 0; i < verdict->incomplete_count; i++) {
        char sid[16];
        snprintf(sid, sizeof sid, "%" PRIu32,
                 ids_set_signature(inspector->set, verdict->incomplete[i].rule)->sid);
        add_incomplete(inspection, sid, verdict->incomplete[i].reason);
    }
}

/* ---- Raw HTTP ---- */

/* A download is named after its request's path, and what a response's body is depends on the
 * request's method and version. So those are kept until the flow's next response. */
static void remember_request(struct inspection *inspection, const struct ids_message *message)
{
    struct span method = ids_message_get(message, IDS_HTTP_METHOD);
    struct span target = ids_message_get(message, IDS_HTTP_URI_RAW);
    if (!method.len || !target.len || inspection->requests.len > MAX_NOTE_BYTES)
        return;
    target = span_head(target, MIN(span_find(target, '?'), MAX_NOTE_BYTES / 2));
    buffer_format(&inspection->requests, "%.*s %.*s%s\n\n", SPAN_ARGS(method), (int)target.len,
                  (const char *)target.data,
                  ids_bit(message->has.buffers, IDS_HTTP_PROTOCOL) ? " HTTP/1.1" : "");
}

/* The first message stands for all the bytes, so rules on the payload are tried with it alone. */
static void decide_http(struct ids_inspector *inspector, struct ids_message *message)
{
    struct inspection *inspection = (struct inspection *)inspector;
    const struct ids_message *given = &inspection->given;
    if (message->flow.direction == IDS_TO_CLIENT)
        inspection->responses++;
    else if (given->flow.has_id)
        remember_request(inspection, message);
    message->flow = given->flow;
    if (!inspection->messages)
        ids_message_cover(message, inspection->payload);
    for (size_t i = 0; i < given->item_count; i++)
        ids_message_add(message, given->items[i].buffer, given->items[i].bytes);
    for (size_t i = 0; i < given->fact_count; i++)
        ids_message_add_fact(message, given->facts[i].fact, given->facts[i].value);
    decide(inspection, message);
}

static char *swap_note(struct inspection *inspection, struct span note)
{
    struct ids_state *state = inspection->inspector.state;
    if (!state || !inspection->given.flow.has_id)
        return NULL;
    return ids_state_swap_note(state, &inspection->given.flow,
                               note.len ? strndup((const char *)note.data, note.len) : NULL);
}

/* What follows the first `count` requests of a note. */
static struct span skip_requests(struct span note, size_t count)
{
    for (; count && note.len; count--)
        note = span_from(note, span_find(note, '\n') + 2);
    return note;
}

static enum riffle_code settle_flow(struct ids_flow *flow, struct span bytes, struct span waiting,
                                    struct riffle_error *err)
{
    enum ids_direction direction = ids_http_recognise(bytes);
    /* The answer to HTTP/0.9 is a body alone. */
    if (!direction && waiting.len && span_find(waiting, '\n') &&
        !memmem(waiting.data, span_find(waiting, '\n'), " HTTP/1.1", 9))
        direction = IDS_TO_CLIENT;
    if (!direction && ids_http_starts_request(bytes))
        direction = IDS_TO_SERVER;
    if (!direction)
        return error_set(err, RIFFLE_ERR_ARGUMENT,
                         "expected an HTTP/1 request line or status line; send other bytes as the "
                         "buffer 'payload'");
    if (flow->direction && flow->direction != direction)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "flow.direction must be %s",
                         direction == IDS_TO_CLIENT ? "to_client for an HTTP response"
                                                    : "to_server for an HTTP request");
    flow->direction = direction;
    flow->app = flow->app ? flow->app : IDS_APP_HTTP1;
    flow->proto = flow->has_proto ? flow->proto : IDS_TCP;
    flow->has_proto = true;
    return RIFFLE_OK;
}

static enum riffle_code inspect_http(struct inspection *inspection, struct riffle_error *err)
{
    struct ids_flow *flow = &inspection->given.flow;
    struct span bytes = inspection->payload;
    while (bytes.len && span_is_space(bytes.data[0]))
        bytes = span_from(bytes, 1);
    char *note = swap_note(inspection, span_of(""));
    struct span waiting = span_of(note ? note : "");
    enum riffle_code rc = settle_flow(flow, bytes, waiting, err);
    bool response = flow->direction == IDS_TO_CLIENT;
    if (rc == RIFFLE_OK)
        rc = ids_http_inspect(&inspection->inspector, flow->direction,
                              span_head(waiting, response ? SIZE_MAX : 0), bytes, err);
    /* An interim response answers nothing. A new request replaces those that got no response,
     * since a caller may send requests alone. */
    bool interim = bytes.len > 9 && bytes.data[9] == '1' && inspection->responses == 1;
    free(swap_note(inspection, response
                                   ? skip_requests(waiting, interim ? 0 : inspection->responses)
                                   : span_of_buffer(&inspection->requests)));
    free(note);
    return rc;
}

/* ---- The request ---- */

static enum riffle_code inspect_request(struct inspection *inspection, json_t *request,
                                        struct riffle_error *err)
{
    struct ids_message *given = &inspection->given;
    if (inspect_read_request(given, request, &inspection->payload, err))
        return err->code;
    struct span payload = inspection->payload;
    ids_apps app = given->flow.app;
    bool http = payload.data && (json_object_get(request, "http") ||
                                 (app ? app == IDS_APP_HTTP1 : ids_http_recognise(payload)));
    if (given->arena.failed)
        return error_nomem(err);
    if (http && inspect_http(inspection, err))
        return err->code;
    if (!inspection->messages) {
        if (payload.data)
            ids_message_add(given, IDS_PAYLOAD, payload);
        decide(inspection, given);
    }
    /* Whatever the rules are, bytes that could not be read are never answered as clean. */
    const uint64_t *counts = inspection->inspector.counts;
    if (counts[IDS_COUNT_PARSER_ERRORS])
        add_incomplete(inspection, "*", IDS_REASON_MALFORMED);
    else if (counts[IDS_COUNT_UNDECODED_BODIES] && !inspection->incomplete)
        add_incomplete(inspection, "*", IDS_REASON_UNDECODED);
    return ids_inspector_result(&inspection->inspector, err);
}

enum riffle_code inspect_run(struct inspect_job *job, json_t *request, const uint8_t *bytes,
                             size_t len, json_t *reply, struct riffle_error *err)
{
    struct inspection inspection = {
        .inspector = {.set = job->set,
                      .state = job->state,
                      .decide = decide_http,
                      .progress = job->progress},
        .payload = {bytes, len},
        .alerts = json_array(),
    };
    enum riffle_code rc = inspect_request(&inspection, request, err);
    job->alert_count = json_array_size(inspection.alerts);
    job->incomplete_count = json_array_size(inspection.incomplete);
    if (rc == RIFFLE_OK &&
        (json_object_set_nocheck(reply, "alerts", inspection.alerts) ||
         (inspection.incomplete && json_object_set(reply, "incomplete", inspection.incomplete)) ||
         (inspection.passed && json_object_set(reply, "passed", json_true()))))
        rc = error_nomem(err);
    json_decref(inspection.incomplete);
    json_decref(inspection.alerts);
    buffer_fini(&inspection.requests);
    ids_message_fini(&inspection.given);
    ids_inspector_fini(&inspection.inspector);
    return rc;
}
