/* Scanning through the daemon. */
#include <limits.h>

#include "cli/layers.h"
#include "cli/plain_reply.h"
#include "cli/rules.h"
#include "cli/scanner.h"
#include "cli/terminal.h"
#include "cli/verdict.h"
#include "core/base/error.h"
#include "proto/json/quick_json.h"

struct remote_scanner {
    struct scanner scanner;
    struct client *client;
    const char *set; /* NULL leaves it to the daemon. */
    uint64_t threads;
    json_t *defines;    /* Owned, and may be NULL. */
    bool refuses_names; /* The daemon is of a version that does not know the field. */
    bool streaming;
    json_int_t stream;
};

/* Makes a `scan` or an `open` request. NULL when a name is not UTF-8, or when out of memory. */
static json_t *make_request(const struct remote_scanner *remote, const char *op,
                            const struct scanner_query *query)
{
    json_t *tags = query->tag_count ? json_array() : NULL;
    bool ok = tags || !query->tag_count;
    for (size_t i = 0; ok && i < query->tag_count; i++)
        ok = json_array_append_new(tags, json_string(query->tags[i])) == 0;
    json_t *request =
        json_pack("{s:s, s:s, s:I, s:o*}", "op", op, "report", report_names[query->report],
                  "max_matches", (json_int_t)query->max_matches, "tags", tags);
    ok = ok && !(remote->set && json_object_set_new(request, "set", json_string(remote->set)));
    ok = ok && !(remote->defines && json_object_set(request, "define", remote->defines));
    if (ok && query->name && !remote->refuses_names) {
        char name[PATH_MAX];
        error_escape(name, sizeof name, (const uint8_t *)query->name, strlen(query->name));
        ok = json_object_set_new(request, "name", json_string(name)) == 0;
    }
    ok = ok && !(query->count && json_object_set_new(request, "count", json_true()));
    ok = ok && !(query->start && json_object_set_new(request, "start", json_true()));
    ok = ok && !(query->unpack && json_object_set_new(request, "unpack", json_true()));
    ok = ok && !(query->excerpts && json_object_set_new(request, "excerpts", json_true()));
    ok = ok && !(remote->threads && json_object_set_new(request, "threads",
                                                        json_integer((json_int_t)remote->threads)));
    if (!ok)
        json_decref(request);
    return ok ? request : NULL;
}

/* This and the next two read one member of a reply, which may be absent. They return false if it
 * is malformed or memory runs out. The findings point into the reply. */
static bool read_matches(json_t *matches, struct finding_list *list, struct arena *places)
{
    for (size_t i = 0; i < json_array_size(matches); i++) {
        json_t *match = json_array_get(matches, i);
        const json_t *start = json_object_get(match, "start"), *end = json_object_get(match, "end");
        struct finding finding = {
            .rule = json_string_value(json_object_get(match, "rule")),
            .message = verdict_description(match),
            .details = json_object_get(match, "namespace") ? match : NULL,
            .start = start ? (uint64_t)json_integer_value(start) : START_UNKNOWN,
            .end = (uint64_t)json_integer_value(end),
        };
        const struct finding *before = list->count ? &list->items[list->count - 1] : NULL;
        if (!finding.rule || !json_is_integer(end) ||
            !layers_place_from_reply(&finding, match, before, places) ||
            !finding_add(list, finding))
            return false;
    }
    return true;
}

static bool read_counts(json_t *counts, struct finding_list *list)
{
    const char *rule;
    json_t *count;
    json_object_foreach (counts, rule, count) {
        if (!finding_add(
                list, (struct finding){.rule = rule, .count = (uint64_t)json_integer_value(count)}))
            return false;
    }
    return true;
}

static bool read_undecided(json_t *incomplete, struct finding_list *list, struct arena *places)
{
    for (size_t i = 0; i < json_array_size(incomplete); i++) {
        struct finding finding = {0};
        json_t *entry = json_array_get(incomplete, i);
        if (json_unpack(entry, "{s?s, s:s}", "rule", &finding.rule, "reason", &finding.message) ||
            !layers_place_from_reply(&finding, entry, NULL, places) || !finding_add(list, finding))
            return false;
    }
    return true;
}

/* Gives the code for a failed request, and sets scanner.failed unless another input could
 * succeed. */
static enum riffle_code classify(struct remote_scanner *remote, struct riffle_error *err)
{
    const char *refusal = client_refusal(remote->client);
    remote->scanner.failed = client_is_broken(remote->client);
    if (strcmp(refusal, "too_large") == 0)
        return RIFFLE_ERR_TOO_LARGE;
    if (strcmp(refusal, "timeout") == 0)
        return RIFFLE_ERR_TIMEOUT;
    remote->scanner.failed |= strcmp(refusal, "overloaded") != 0;
    return err->code;
}

/* After a failed request: connects again if the daemon is restarting. */
static bool reconnect(struct remote_scanner *remote, struct riffle_error *err)
{
    if (!client_reconnect(remote->client, err))
        return false;
    remote->scanner.stream_lost |= remote->streaming;
    remote->streaming = false;
    return true;
}

static bool learn_of_refused_name(struct remote_scanner *remote, const struct riffle_error *err)
{
    bool is_news = !remote->refuses_names && strstr(err->message, "unknown field 'name'");
    remote->refuses_names |= is_news;
    return is_news;
}

/* Sends a `scan` or an `open`, again if the daemon restarts before it has answered. */
static json_t *call_until_answered(struct remote_scanner *remote, const char *op,
                                   const struct scanner_query *query,
                                   const struct client_payload *payload, struct riffle_error *err)
{
    json_t *reply;
    do
        reply = client_call(remote->client, make_request(remote, op, query), payload, err);
    while (!reply && (learn_of_refused_name(remote, err) || reconnect(remote, err)));
    return reply;
}

/* Reads the findings in a reply, which it takes. With NULL, *err says why there is none. */
static enum riffle_code read_reply(struct remote_scanner *remote, json_t *reply,
                                   struct findings *out, struct riffle_error *err)
{
    findings_clear(out);
    out->strings = reply;
    if (!reply)
        return classify(remote, err);
    json_t *matches = json_object_get(reply, "matches"), *counts = json_object_get(reply, "counts");
    out->packed = json_string_value(json_object_get(reply, "packed"));
    out->truncated = json_is_true(json_object_get(reply, "truncated"));
    if ((json_is_array(matches) || json_is_object(counts)) &&
        read_matches(matches, &out->found, &out->places) && read_counts(counts, &out->found) &&
        read_undecided(json_object_get(reply, "incomplete"), &out->undecided, &out->places))
        return RIFFLE_OK;
    return error_set(err, RIFFLE_ERR_IO, "cannot read the matches in the daemon's reply");
}

/* A refusal from the pipeline is not used: asking again gives it with all that follows from it. */
static enum riffle_code scan_remote(struct scanner *scanner, const struct scanner_query *query,
                                    const struct client_payload *payload, struct findings *out,
                                    struct riffle_error *err)
{
    struct remote_scanner *remote = (struct remote_scanner *)scanner;
    struct span line = scanner->reply;
    scanner->reply = (struct span){0};
    if (line.len && plain_reply_read(line, out))
        return RIFFLE_OK;
    json_error_t ignored;
    json_t *reply =
        line.len ? quick_json_load((const char *)line.data, line.len, JSON_ALLOW_NUL, &ignored)
                 : NULL;
    if (!json_is_true(json_object_get(reply, "ok"))) {
        json_decref(reply);
        reply = call_until_answered(remote, "scan", query, payload, err);
    }
    return read_reply(remote, reply, out, err);
}

/* Makes a `feed`, or without `more` a `close`. */
static json_t *stream_request(const struct remote_scanner *remote, bool more)
{
    return json_pack("{s:s, s:I}", "op", more ? "feed" : "close", "stream", remote->stream);
}

static enum riffle_code open_remote(struct scanner *scanner, const struct scanner_query *query,
                                    struct riffle_error *err)
{
    struct remote_scanner *remote = (struct remote_scanner *)scanner;
    if (remote->streaming)
        json_decref(client_call(remote->client, stream_request(remote, false), NULL, err));
    json_t *reply = call_until_answered(remote, "open", query, NULL, err);
    remote->streaming = scanner->stream_lost = false;
    if (!reply)
        return classify(remote, err);
    remote->stream = json_integer_value(json_object_get(reply, "stream"));
    remote->streaming = true;
    json_decref(reply);
    return RIFFLE_OK;
}

static enum riffle_code feed_remote(struct scanner *scanner, const struct client_payload *payload,
                                    struct findings *out, struct riffle_error *err)
{
    struct remote_scanner *remote = (struct remote_scanner *)scanner;
    json_t *reply = NULL;
    if (!scanner->stream_lost)
        reply = client_call(remote->client, stream_request(remote, payload != NULL), payload, err);
    if (!reply && (scanner->stream_lost || reconnect(remote, err)))
        error_set(err, RIFFLE_ERR_IO, "the daemon keeps closing the connection at this input");
    remote->streaming &= payload != NULL;
    enum riffle_code rc = read_reply(remote, reply, out, err);
    scanner->failed &= !scanner->stream_lost;
    return rc;
}

static void free_remote(struct scanner *scanner)
{
    client_free(((struct remote_scanner *)scanner)->client);
    json_decref(((struct remote_scanner *)scanner)->defines);
    free(scanner);
}

static struct pipeline *pipeline_remote(struct scanner *scanner, const struct scanner_query *query,
                                        pipeline_handler *handler, void *context)
{
    struct remote_scanner *remote = (struct remote_scanner *)scanner;
    assert(!query->name);
    return pipeline_new(remote->client, make_request(remote, "scan", query), handler, context);
}

struct scanner *scanner_remote_new(const struct args *args)
{
    static const struct scanner_ops ops = {scan_remote, open_remote, feed_remote, free_remote,
                                           pipeline_remote};
    struct remote_scanner *remote = calloc(1, sizeof *remote);
    if (!remote) {
        complain("out of memory");
        return NULL;
    }
    if (!args_number(args, "threads", 1, MAX_THREADS, &remote->threads) ||
        !rules_defines_to_json(args, &remote->defines) || !(remote->client = client_open(args))) {
        json_decref(remote->defines);
        free(remote);
        return NULL;
    }
    remote->set = args_value(args, "set");
    remote->scanner.ops = &ops;
    remote->scanner.max_matches = RIFFLE_DEFAULT_MAX_MATCHES;
    remote->scanner.takes_descriptors = client_passes_descriptors(remote->client);
    return &remote->scanner;
}
