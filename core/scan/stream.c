/* A stream keeps a window of its last bytes, at least as many as any matcher looks back. A small
 * feed is added to the window, which slides when it is full. Of a large feed only the head goes
 * through the window; the rest is its own history, and is scanned where it lies. */
#include "core/base/error.h"
#include "core/scan/pass.h"

enum {
    LEAST_SLACK_BYTES = 4096,
    /* How far below the settled offset the keys of a call begin. */
    KEY_MARGIN = 1 << 20,
};

struct riffle_stream {
    struct scan_query query;
    struct set_input input;
    uint8_t *window; /* The bytes from offset - window_len to offset. */
    size_t window_len, window_capacity;
    uint64_t offset, settled;
    struct hit *held; /* They are matches unless an earlier hit is still to come. */
    size_t held_count, held_capacity;
    bool over;  /* `any` has had its match. */
    bool ended; /* Closed, or failed. */
};

enum riffle_code riffle_stream_open(struct riffle_set *set,
                                    const struct riffle_scan_options *options,
                                    struct riffle_stream **out, struct riffle_error *err)
{
    *out = NULL;
    if (options && (options->start || options->sizes))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "a stream cannot %s",
                         options->start ? "give starts: their bytes may be gone" : "be a batch");
    struct riffle_stream *stream = calloc(1, sizeof *stream);
    if (!stream)
        return error_nomem(err);
    enum riffle_code rc = query_init(&stream->query, riffle_set_ref(set), options, err);
    if (rc == RIFFLE_OK && !input_init(&stream->input, set))
        rc = error_nomem(err);
    if (rc == RIFFLE_OK)
        *out = stream;
    else
        riffle_stream_free(stream);
    return rc;
}

static size_t history_of(const struct riffle_stream *stream)
{
    return MAX(stream->query.set->history, (size_t)1);
}

static size_t window_limit(const struct riffle_stream *stream)
{
    return history_of(stream) + MAX(history_of(stream), (size_t)LEAST_SLACK_BYTES);
}

static struct view window_view(const struct riffle_stream *stream)
{
    return (struct view){.data = stream->window ? stream->window : (const uint8_t *)"",
                         .base = stream->offset - stream->window_len,
                         .end = stream->offset};
}

static bool window_reserve(struct riffle_stream *stream, size_t need)
{
    if (need <= stream->window_capacity)
        return true;
    size_t capacity = MIN(MAX(need, 2 * stream->window_capacity), window_limit(stream));
    uint8_t *window = realloc(stream->window, capacity);
    if (!window)
        return false;
    stream->window = window;
    stream->window_capacity = capacity;
    return true;
}

/* Makes the window the history at the end of a view that has been consumed. */
static void slide(struct riffle_stream *stream, const struct scan_pass *pass,
                  const struct view *view)
{
    uint64_t keep = view->end - history_of(stream);
    pass_retire(pass, view, keep);
    memmove(stream->window, view_at(view, keep), history_of(stream));
    stream->window_len = history_of(stream);
    stream->offset = view->end;
}

/* len is at most the window's limit less the history. */
static enum riffle_code feed_window(struct riffle_stream *stream, struct scan_pass *pass,
                                    const uint8_t *data, size_t len)
{
    struct view view = window_view(stream);
    if (stream->window_len + len > window_limit(stream))
        slide(stream, pass, &view);
    if (!window_reserve(stream, stream->window_len + len))
        return error_nomem(pass->call->err);
    memcpy(stream->window + stream->window_len, data, len);
    stream->window_len += len;
    stream->offset += len;
    view = window_view(stream);
    return pass_range(pass, &view, view.end - len, view.end);
}

static enum riffle_code feed(struct riffle_stream *stream, struct scan_pass *pass,
                             const uint8_t *data, size_t len)
{
    size_t history = history_of(stream);
    if (len <= window_limit(stream) - history)
        return len ? feed_window(stream, pass, data, len) : RIFFLE_OK;

    const struct view own = {.data = data, .base = stream->offset, .end = stream->offset + len};
    enum riffle_code rc = RIFFLE_OK;
    if (own.base) {
        rc = feed_window(stream, pass, data, history);
        if (rc != RIFFLE_OK || pass_is_over(pass))
            return rc;
        struct view window = window_view(stream);
        pass_retire(pass, &window, own.base);
    } else if (!window_reserve(stream, history)) {
        return error_nomem(pass->call->err);
    }
    rc = pass_range(pass, &own, stream->offset, own.end);
    if (rc == RIFFLE_OK && !pass_is_over(pass))
        slide(stream, pass, &own);
    return rc;
}

static void push_held(struct riffle_stream *stream, struct scan_scratch *scratch)
{
    scratch->map = NULL;
    for (size_t i = 0; i < stream->held_count; i++)
        sink_push(&scratch->sink, stream->held[i].rule, stream->held[i].end);
    if (stream->held_count)
        collect_hits(&scratch->sink);
    stream->held_count = 0;
}

/* Delivers all that is certain, and takes over what the first worker is left with. */
static bool pause_pass(struct riffle_stream *stream, struct scan_pass *pass)
{
    const struct scan_scratch *scratch = pass->scratches[0];
    bool any = stream->query.options.report == RIFFLE_REPORT_ANY;
    stream->settled = input_settled(&stream->input, stream->query.set, stream->offset);
    deliver(pass, stream->settled, any ? stream->settled : UINT64_MAX);
    if (!ARRAY_RESERVE(stream->held, stream->held_capacity,
                       scratch->keys.count + scratch->firsts.count))
        return false;
    for (size_t i = 0; i < scratch->keys.count; i++)
        stream->held[stream->held_count++] = pass_hit(pass, scratch->keys.items[i]);
    for (size_t i = 0; i < scratch->firsts.count; i++)
        stream->held[stream->held_count++] =
            (struct hit){scratch->firsts.entries[i].number, scratch->firsts.entries[i].rule};
    return true;
}

static enum riffle_code resume(struct riffle_stream *stream, struct scan_call *call,
                               const uint8_t *data, size_t len, bool last)
{
    struct scan_pass pass = pass_for_call(call);
    pass.input = &stream->input;
    pass.stream = true;
    pass.key_base = stream->settled - MIN(stream->settled, (uint64_t)KEY_MARGIN);
    enum riffle_code rc = pass_check_length(&pass, stream->offset - pass.key_base + len);
    if (rc != RIFFLE_OK)
        return rc;
    collect_begin(&pass);
    push_held(stream, pass.scratches[0]);
    if (last) {
        struct view view = window_view(stream);
        view.last = true;
        return pass_range(&pass, &view, view.end, view.end);
    }
    rc = feed(stream, &pass, data, len);
    if (rc == RIFFLE_OK && !pass_is_over(&pass) && !pause_pass(stream, &pass))
        rc = error_nomem(call->err);
    stream->over = pass_is_over(&pass);
    return rc;
}

static enum riffle_code step(struct riffle_stream *stream, const uint8_t *data, size_t len,
                             bool last, struct riffle_result *result, struct riffle_error *err)
{
    result_empty(result);
    if (stream->ended)
        return error_set(err, RIFFLE_ERR_ARGUMENT, "the stream has been closed, or has failed");
    enum riffle_code rc = RIFFLE_OK;
    if (!stream->over) {
        struct scan_call call;
        rc = scan_call_begin(&call, &stream->query, len, result, err);
        if (rc == RIFFLE_OK)
            rc = scan_call_end(&call, resume(stream, &call, data, len, last));
    }
    stream->ended = last || rc != RIFFLE_OK;
    return rc;
}

enum riffle_code riffle_stream_feed(struct riffle_stream *stream, const uint8_t *data, size_t len,
                                    struct riffle_result *result, struct riffle_error *err)
{
    return step(stream, data, len, false, result, err);
}

enum riffle_code riffle_stream_close(struct riffle_stream *stream, struct riffle_result *result,
                                     struct riffle_error *err)
{
    return step(stream, NULL, 0, true, result, err);
}

size_t riffle_stream_bytes(const struct riffle_stream *stream)
{
    const struct riffle_set *set = stream->query.set;
    return sizeof *stream + stream->window_capacity + input_bytes(&stream->input, set) +
           stream->held_capacity * sizeof *stream->held +
           (stream->query.selected_tags ? set->tags.count : 0);
}

void riffle_stream_free(struct riffle_stream *stream)
{
    if (!stream)
        return;
    free(stream->held);
    free(stream->window);
    input_fini(&stream->input, stream->query.set);
    query_fini(&stream->query);
    riffle_set_unref(stream->query.set);
    free(stream);
}
