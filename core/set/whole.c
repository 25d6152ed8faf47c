/* Waits for the end of an input that is no longer than the longest literal, runs the literals'
 * matcher over it once, and keeps the hits that are as long as the input. */
#include "core/set/whole.h"

struct whole {
    struct matcher base; /* Its history is the longest literal. */
    struct matcher_ops ops;
    struct matcher *inner;
    size_t rule_count;
    uint32_t lengths[]; /* By rule. */
};

struct length_filter {
    struct sink sink;
    const struct whole *whole;
    struct sink *out;
    uint64_t len;
};

static const struct matcher *inner_of(const struct matcher *matcher)
{
    return ((const struct whole *)matcher)->inner;
}

static void pass_on_whole_hits(struct sink *sink)
{
    const struct length_filter *filter = (const struct length_filter *)sink;
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        if (filter->whole->lengths[hit->rule] == filter->len)
            sink_push(filter->out, hit->rule, hit->end);
    sink->at = sink->hits;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    if (!view->last || to < view->end || !to || to > matcher->history)
        return;
    struct hit hits[64];
    struct length_filter filter = {
        .whole = (const struct whole *)matcher, .out = worker->sink, .len = to};
    filter.sink = (struct sink){.hits = hits,
                                .at = hits,
                                .limit = hits + ARRAY_LEN(hits),
                                .drain = pass_on_whole_hits,
                                .horizon = UINT64_MAX};
    const struct matcher *inner = inner_of(matcher);
    inner->ops->advance(inner, &(struct worker){worker->scratch, &filter.sink}, NULL, view, to - 1,
                        to);
    pass_on_whole_hits(&filter.sink);
    worker->sink->out_of_memory |= filter.sink.out_of_memory;
}

/* There is nothing to remember, but only a matcher with state is called at a stream's end. */
static void *state_new(const struct matcher *matcher)
{
    return (void *)matcher;
}

static size_t bytes(const struct matcher *matcher)
{
    const struct whole *whole = (const struct whole *)matcher;
    return sizeof *whole + whole->rule_count * sizeof *whole->lengths +
           whole->inner->ops->bytes(whole->inner);
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    inner_of(matcher)->ops->explain(inner_of(matcher), out);
}

static void *scratch_new(const struct matcher *matcher)
{
    return inner_of(matcher)->ops->scratch_new(inner_of(matcher));
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return inner_of(matcher)->ops->scratch_bytes(inner_of(matcher), scratch);
}

static void whole_free(struct matcher *matcher)
{
    matcher_free(((struct whole *)matcher)->inner);
    free(matcher);
}

struct matcher *whole_matcher_new(struct matcher *inner, const struct literal *literals,
                                  size_t count, size_t rule_count)
{
    struct whole *whole = calloc(1, sizeof *whole + rule_count * sizeof *whole->lengths);
    if (!whole) {
        matcher_free(inner);
        return NULL;
    }
    whole->ops = (struct matcher_ops){
        .advance = advance,
        .scratch_new = inner->ops->scratch_new ? scratch_new : NULL,
        .scratch_bytes = inner->ops->scratch_bytes ? scratch_bytes : NULL,
        .scratch_free = inner->ops->scratch_free,
        .state_new = state_new,
        .bytes = bytes,
        .explain = explain,
        .free = whole_free,
    };
    whole->base.ops = &whole->ops;
    whole->inner = inner;
    whole->rule_count = rule_count;
    for (size_t i = 0; i < count; i++) {
        whole->lengths[literals[i].rule] = literals[i].len;
        whole->base.history = MAX(whole->base.history, literals[i].len);
    }
    return &whole->base;
}
