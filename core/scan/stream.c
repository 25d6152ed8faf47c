/* A stream keeps a window of its last bytes, as many as any matcher looks back: its history. The
 * matchers need the history and the new bytes side by side, which is arranged in one of two ways.
 *
 *   - A short history is all that the stream holds. Each write joins it with the new bytes in the
 *     worker's scratch, so an open stream costs little memory and few cache misses.
 *   - A long history is an upper bound: the matchers say how much of it they need just now. While
 *     that is little, writes are joined in the same way. Otherwise copying it for each write would
 *     take too long, so the new bytes are added to the window, which slides when it is full.
 *
 * Either way, of a large write only the head is copied. The rest is its own history, and is
 * scanned where it lies. */
#include "core/base/error.h"
#include "core/scan/pass.h"

enum {
    SHORT_HISTORY_BYTES = 256,
    JOINED_WINDOW_BYTES = 2048,
    JOINED_WRITE_BYTES = 4096, /* A longer write costs less as two ranges than as a copy. */
    WINDOW_SPARE_BYTES = 512,  /* A window with no more room to spare is not made smaller. */
    /* How far below the settled offset the keys of a call begin. */
    KEY_MARGIN = 1 << 20,
};
static_assert(JOINED_WINDOW_BYTES + JOINED_WRITE_BYTES <= SCAN_JOINED_BYTES,
              "a history and a write fit in the scratch");

/* It is one allocation, with the matchers' states and then a short history at its end. */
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
    void *states[];
};

static bool has_short_history(const struct riffle_set *set)
{
    return set->history <= SHORT_HISTORY_BYTES;
}

enum riffle_code riffle_stream_open(struct riffle_set *set,
                                    const struct riffle_scan_options *options,
                                    struct riffle_stream **out, struct riffle_error *err)
{
    *out = NULL;
    if (options && (options->start || options->sizes))
        return error_set(err, RIFFLE_ERR_ARGUMENT, "a stream cannot %s",
                         options->start ? "give starts: their bytes may be gone" : "be a batch");
    size_t window_capacity = has_short_history(set) ? set->history : 0;
    struct riffle_stream *stream =
        calloc(1, sizeof *stream + set->stateful_count * sizeof(void *) + window_capacity);
    if (!stream)
        return error_nomem(err);
    if (has_short_history(set))
        stream->window = (uint8_t *)(stream->states + set->stateful_count);
    stream->window_capacity = window_capacity;
    enum riffle_code rc = query_init(&stream->query, riffle_set_ref(set), options, err);
    if (rc == RIFFLE_OK && !input_init(&stream->input, set, stream->states))
        rc = error_nomem(err);
    if (rc == RIFFLE_OK)
        *out = stream;
    else
        riffle_stream_free(stream);
    return rc;
}

static struct view window_view(const struct riffle_stream *stream)
{
    return (struct view){.data = stream->window ? stream->window : (const uint8_t *)"",
                         .base = stream->offset - stream->window_len,
                         .end = stream->offset};
}

/* The longest write that is copied whole. */
static size_t most_copied(const struct riffle_set *set)
{
    return MAX(set->history, (size_t)JOINED_WRITE_BYTES);
}

/* Gives a long history's window room for `need` bytes, and not very much more. */
static bool window_fit(struct riffle_stream *stream, size_t need)
{
    assert(!has_short_history(stream->query.set));
    if (need <= stream->window_capacity && stream->window_capacity <= 2 * need + WINDOW_SPARE_BYTES)
        return true;
    size_t capacity = need + WINDOW_SPARE_BYTES / 4;
    uint8_t *window = realloc(stream->window, capacity);
    if (!window)
        return false;
    stream->window = window;
    stream->window_capacity = capacity;
    return true;
}

/* How many of the last bytes of a view that has been consumed the matchers still need. */
static size_t needed_bytes(const struct riffle_stream *stream, const struct view *view)
{
    const struct riffle_set *set = stream->query.set;
    uint64_t from = view->end - MIN(view->end - view->base, (uint64_t)1);
    for (size_t i = 0; i < set->stage_count; i++) {
        const void *state = i < set->stateful_count ? stream->states[i] : NULL;
        uint64_t own = matcher_needs_from(set->stages[i].matcher, state, view);
        from = MIN(from, own);
    }
    return (size_t)(view->end - from);
}

/* Makes the window the last `len` bytes of a view that has been consumed. They must fit. */
static inline void keep_history(struct riffle_stream *stream, const struct scan_pass *pass,
                                const struct view *view, size_t len)
{
    if (view->end - len > view->base)
        pass_retire(pass, view, view->end - len);
    if (len)
        memmove(stream->window, view_at(view, view->end - len), len);
    stream->window_len = len;
    stream->offset = view->end;
}

/* Keeps what is needed of a view that lies outside the window. */
static inline enum riffle_code keep_from_outside(struct riffle_stream *stream,
                                                 const struct scan_pass *pass,
                                                 const struct view *view)
{
    const struct riffle_set *set = stream->query.set;
    size_t len = (size_t)MIN(view->end - view->base, (uint64_t)set->history);
    if (!has_short_history(set) && !window_fit(stream, len = needed_bytes(stream, view)))
        return error_nomem(pass->call->err);
    keep_history(stream, pass, view, len);
    return RIFFLE_OK;
}

/* Drops what a long history's window holds in vain, and leaves room for `more` bytes. Half as much
 * again as is kept stays free, so that each byte is moved only a few times. */
static bool slide(struct riffle_stream *stream, const struct scan_pass *pass, size_t more)
{
    const struct view view = window_view(stream);
    keep_history(stream, pass, &view, needed_bytes(stream, &view));
    return window_fit(stream, stream->window_len + MAX(more, stream->window_len / 2));
}

/* Scans a write with a short window, both copied to the worker's scratch. */
static inline enum riffle_code feed_joined(struct riffle_stream *stream, struct scan_pass *pass,
                                           const uint8_t *data, size_t len)
{
    struct scan_scratch *scratch = pass->scratches[0];
    if (UNLIKELY(!scratch->joined) && !(scratch->joined = aligned_alloc(64, SCAN_JOINED_BYTES)))
        return error_nomem(pass->call->err);
    uint8_t *fresh = scratch->joined + JOINED_WINDOW_BYTES;
    if (stream->window_len)
        memcpy(fresh - stream->window_len, stream->window, stream->window_len);
    memcpy(fresh, data, len);
    /* The matchers' own prefetches will miss what follows, which is often the next write. */
    for (size_t at = 0; at < len; at += 64)
        __builtin_prefetch(data + len + at);
    const struct view view = {.data = fresh - stream->window_len,
                              .base = stream->offset - stream->window_len,
                              .end = stream->offset + len};
    enum riffle_code rc = pass_range(pass, &view, stream->offset, view.end);
    return rc == RIFFLE_OK && !pass_is_over(pass) ? keep_from_outside(stream, pass, &view) : rc;
}

/* Scans a write with a long history, at the end of the window. */
static enum riffle_code feed_window(struct riffle_stream *stream, struct scan_pass *pass,
                                    const uint8_t *data, size_t len)
{
    if (stream->window_len + len > stream->window_capacity && !slide(stream, pass, len))
        return error_nomem(pass->call->err);
    memcpy(stream->window + stream->window_len, data, len);
    stream->window_len += len;
    stream->offset += len;
    const struct view view = window_view(stream);
    enum riffle_code rc = pass_range(pass, &view, view.end - len, view.end);
    /* A large write should not stay in memory until the next one comes. */
    if (rc == RIFFLE_OK && !pass_is_over(pass) && len > stream->window_len / 2 &&
        !slide(stream, pass, 0))
        return error_nomem(pass->call->err);
    return rc;
}

static inline enum riffle_code feed_copy(struct riffle_stream *stream, struct scan_pass *pass,
                                         const uint8_t *data, size_t len)
{
    assert(len <= most_copied(stream->query.set));
    if (!len)
        return RIFFLE_OK;
    return stream->window_len <= JOINED_WINDOW_BYTES && len <= JOINED_WRITE_BYTES
               ? feed_joined(stream, pass, data, len)
               : feed_window(stream, pass, data, len);
}

static enum riffle_code feed_in_place(struct riffle_stream *stream, struct scan_pass *pass,
                                      const uint8_t *data, size_t len)
{
    size_t history = stream->query.set->history;
    const struct view own = {.data = data, .base = stream->offset, .end = stream->offset + len};
    enum riffle_code rc = RIFFLE_OK;
    if (own.base) {
        rc = feed_copy(stream, pass, data, history);
        if (rc != RIFFLE_OK || pass_is_over(pass))
            return rc;
        struct view window = window_view(stream);
        if (window.base < own.base)
            pass_retire(pass, &window, own.base);
    }
    rc = pass_range(pass, &own, stream->offset, own.end);
    return rc == RIFFLE_OK && !pass_is_over(pass) ? keep_from_outside(stream, pass, &own) : rc;
}

static void push_held(struct riffle_stream *stream, struct scan_scratch *scratch)
{
    scratch->map = NULL;
    for (size_t i = 0; i < stream->held_count; i++)
        sink_push(&scratch->sink, stream->held[i].rule, stream->held[i].end);
    collect_hits(&scratch->sink);
    stream->held_count = 0;
}

/* Delivers all that is certain, and takes over what the first worker is left with. */
static bool deliver_or_hold(struct riffle_stream *stream, struct scan_pass *pass)
{
    const struct scan_scratch *scratch = pass->scratches[0];
    bool any = stream->query.options.report == RIFFLE_REPORT_ANY;
    deliver(pass, stream->settled, any ? stream->settled : UINT64_MAX);
    size_t count = scratch->keys.count + scratch->firsts.count;
    if (!scan_scratch_charge(scratch, stream->held_capacity, count, sizeof *stream->held) ||
        !ARRAY_RESERVE(stream->held, stream->held_capacity, count))
        return false;
    for (size_t i = 0; i < scratch->keys.count; i++)
        stream->held[stream->held_count++] = pass_hit(pass, scratch->keys.items[i]);
    for (size_t i = 0; i < scratch->firsts.count; i++)
        stream->held[stream->held_count++] =
            (struct hit){scratch->firsts.entries[i].number, scratch->firsts.entries[i].rule};
    return true;
}

static inline enum riffle_code resume(struct riffle_stream *stream, struct scan_call *call,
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
    if (stream->held_count)
        push_held(stream, pass.scratches[0]);
    if (last) {
        struct view view = window_view(stream);
        view.last = true;
        return pass_range(&pass, &view, view.end, view.end);
    }
    rc = len <= most_copied(stream->query.set) ? feed_copy(stream, &pass, data, len)
                                               : feed_in_place(stream, &pass, data, len);
    if (rc == RIFFLE_OK && !pass_is_over(&pass)) {
        stream->settled = input_settled(&stream->input, stream->query.set, stream->offset);
        if (pass_has_hits(&pass) && !deliver_or_hold(stream, &pass))
            rc = error_nomem(call->err);
    }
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
    if (!has_short_history(stream->query.set))
        free(stream->window);
    input_fini(&stream->input, stream->query.set);
    query_fini(&stream->query);
    riffle_set_unref(stream->query.set);
    free(stream);
}
