/* A stream on IDS rules: the two directions of one TCP connection, as a proxy passes them on.
 *
 * Each feed is inspected as a packet, and then all that has come is inspected as far as it goes, so
 * the proxy has its verdict before it forwards the bytes. An alert is a match that ends where its
 * direction's bytes so far do. */
#include "core/base/error.h"
#include "core/base/search.h"
#include "core/ids/app/connection.h"
#include "core/ruleset/kind.h"

enum {
    BODY_LIMIT = 4 << 20,
    PIECE_BYTES = 64 << 10, /* A larger feed is taken as several packets. */
};

struct ids_stream {
    struct ruleset_stream base;
    struct ids_set *set;
    struct ids_state *state;
    struct riffle_scan_options options;
    struct ids_connection connection;
    struct ids_matched reported; /* The rules that have matched, unless every match is wanted. */
};

/* One feed or close. */
struct ids_stream_call {
    struct ids_inspector inspector; /* First, so that its hook finds the rest. */
    struct ids_stream *stream;
    struct riffle_result *found;
    struct ids_verdict undecided;
};

static bool add_match(struct ids_stream_call *call, uint32_t rule, uint64_t end)
{
    struct ids_stream *stream = call->stream;
    struct riffle_result *found = call->found;
    if (stream->options.report != RIFFLE_REPORT_ALL) {
        if (stream->options.report == RIFFLE_REPORT_ANY ? stream->reported.count
                                                        : ids_matched_has(&stream->reported, rule))
            return true;
        if (!ids_matched_add(&stream->reported, rule))
            return false;
    }
    if (!stream->options.count && stream->options.max_matches &&
        found->match_count >= stream->options.max_matches) {
        found->truncated = true;
        return true;
    }
    if (!ARRAY_RESERVE(found->matches, found->match_capacity, found->match_count + 1))
        return false;
    found->matches[found->match_count++] = (struct riffle_match){.end = end, .rule = rule};
    return true;
}

static void decide(struct ids_inspector *inspector, struct ids_message *message)
{
    struct ids_stream_call *call = (struct ids_stream_call *)inspector;
    const struct ids_verdict *verdict = &inspector->verdict;
    if (!ids_inspector_run(inspector, message))
        return;
    uint64_t end = ids_side_of(&call->stream->connection, message->flow.direction)->size - 1;
    for (size_t i = 0; i < verdict->alert_count; i++)
        ids_inspector_allocated(inspector, add_match(call, verdict->alerts[i], end));
    for (size_t i = 0; i < verdict->incomplete_count; i++)
        ids_inspector_allocated(inspector,
                                ids_verdict_note(&call->undecided, verdict->incomplete[i].rule,
                                                 verdict->incomplete[i].reason));
}

static struct ids_stream_call begin_call(struct ruleset_stream *base, struct ruleset_result *result)
{
    struct ids_stream *stream = (struct ids_stream *)base;
    ruleset_result_clear(result);
    return (struct ids_stream_call){
        .inspector = {.set = stream->set,
                      .state = stream->state,
                      .decide = decide,
                      .body_limit = BODY_LIMIT,
                      .names_undecided = true,
                      .progress = {stream->options.progress, stream->options.progress_context}},
        .stream = stream,
        .found = &result->found,
    };
}

static int compare_matches(const void *a, const void *b)
{
    const struct riffle_match *x = a, *y = b;
    return x->end != y->end ? SEARCH_ORDER(x->end, y->end) : SEARCH_ORDER(x->rule, y->rule);
}

/* Puts the matches in order, or turns them into counts. False when out of memory. */
static bool arrange(struct riffle_result *found, bool counts)
{
    for (size_t i = 0; counts && i < found->match_count; i++)
        found->matches[i].end = 0;
    if (found->match_count > 1)
        qsort(found->matches, found->match_count, sizeof *found->matches, compare_matches);
    if (!counts)
        return true;
    if (!ARRAY_RESERVE(found->counts, found->count_capacity, found->match_count))
        return false;
    for (size_t i = 0; i < found->match_count; i++) {
        if (!i || found->matches[i - 1].rule != found->matches[i].rule)
            found->counts[found->count_count++] =
                (struct riffle_count){.rule = found->matches[i].rule};
        found->counts[found->count_count - 1].count++;
    }
    found->match_count = 0;
    return true;
}

static enum riffle_code end_call(struct ids_stream_call *call, struct ruleset_result *result,
                                 struct riffle_error *err)
{
    struct ids_inspector *inspector = &call->inspector;
    const struct ids_connection *connection = &call->stream->connection;
    bool ok = arrange(call->found, call->stream->options.count);
    if (inspector->counts[IDS_COUNT_PARSER_ERRORS] || inspector->skipped_http)
        ok &= ids_verdict_note_unread(&call->undecided, inspector->set, connection->flow.app,
                                      IDS_REASON_MALFORMED);
    for (size_t i = 0; ok && i < call->undecided.incomplete_count; i++)
        ok = ruleset_result_add_undecided(result, call->undecided.incomplete[i].rule,
                                          call->undecided.incomplete[i].reason);
    ids_inspector_allocated(inspector, ok);
    enum riffle_code rc = ids_inspector_result(inspector, err);
    ids_verdict_fini(&call->undecided);
    ids_inspector_fini(inspector);
    return rc;
}

/* A rule that matches the packet is not tried again on the chunk that holds it. */
static void inspect_packet(struct ids_stream_call *call, enum ids_direction direction,
                           struct span bytes)
{
    struct ids_connection *connection = &call->stream->connection;
    struct ids_side *side = ids_side_of(connection, direction);
    struct ids_message *message = &call->inspector.raw;
    struct ids_matched matched = {0};
    bool first =
        side->size == 1 && connection->flow.src.has_address && connection->flow.dest.has_address;
    side->size += bytes.len;
    if (connection->encrypted)
        return;
    ids_connection_describe(connection, direction, message);
    message->units = IDS_UNIT_SEGMENT | (first ? IDS_UNIT_FLOW : 0);
    message->matched = &matched;
    ids_message_add_fact(message, IDS_FACT_STREAM, 0);
    ids_message_add(message, IDS_PAYLOAD, bytes);
    decide(&call->inspector, message);
    for (size_t i = 0; i < matched.count; i++)
        ids_inspector_allocated(&call->inspector, ids_matched_add(&side->matched, matched.ids[i]));
    free(matched.ids);
}

static enum riffle_code feed(struct ruleset_stream *base, enum ruleset_direction way,
                             const uint8_t *data, size_t len, struct ruleset_result *result,
                             struct riffle_error *err)
{
    struct ids_stream_call call = begin_call(base, result);
    struct ids_connection *connection = &call.stream->connection;
    enum ids_direction direction = way == RULESET_TO_SERVER ? IDS_TO_SERVER : IDS_TO_CLIENT;
    for (struct span rest = {data, len}; rest.len && !call.inspector.failure;
         rest = span_from(rest, PIECE_BYTES)) {
        struct span piece = span_head(rest, PIECE_BYTES);
        inspect_packet(&call, direction, piece);
        if (!connection->encrypted)
            ids_connection_append(&call.inspector, connection, direction, piece);
        ids_connection_release(&call.inspector, connection, direction,
                               ids_side_held(ids_side_of(connection, direction)));
    }
    ids_connection_flush(&call.inspector, connection, direction);
    return end_call(&call, result, err);
}

static enum riffle_code close_stream(struct ruleset_stream *base, struct ruleset_result *result,
                                     struct riffle_error *err)
{
    struct ids_stream_call call = begin_call(base, result);
    ids_connection_close(&call.inspector, &call.stream->connection);
    return end_call(&call, result, err);
}

static enum riffle_code open_stream(const struct ruleset *set,
                                    const struct ruleset_scan_options *options,
                                    struct ruleset_stream **out, struct riffle_error *err)
{
    if (options->scan.tag_count)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "IDS rules have no tags");
    struct ids_stream *stream = malloc(sizeof *stream);
    if (!stream)
        return error_nomem(err);
    *stream = (struct ids_stream){
        .set = ruleset_ids(set),
        .state = options->state ? options->state->ids : NULL,
        .options = options->scan,
        .connection = {.established = true, .sides = {{.size = 1}, {.size = 1}}},
    };
    struct ids_flow *flow = &stream->connection.flow;
    if (options->flow)
        *flow = (struct ids_flow){.src = options->flow->src, .dest = options->flow->dest};
    /* Thresholds by flow tell streams apart by this. */
    static _Atomic uint64_t opened;
    flow->id = ~opened++;
    flow->proto = IDS_TCP;
    flow->has_id = flow->has_proto = true;
    *out = &stream->base;
    return RIFFLE_OK;
}

static size_t held_bytes(const struct ruleset_stream *base)
{
    const struct ids_stream *stream = (const struct ids_stream *)base;
    return sizeof *stream + ids_connection_bytes(&stream->connection) +
           stream->reported.capacity * sizeof(uint64_t);
}

static void free_stream(struct ruleset_stream *base)
{
    struct ids_stream *stream = (struct ids_stream *)base;
    ids_connection_fini(&stream->connection);
    free(stream->reported.ids);
    free(stream);
}

const struct ruleset_stream_ops ids_stream_ops = {open_stream, feed, close_stream, held_bytes,
                                                  free_stream};
