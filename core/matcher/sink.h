/* A sink is the buffer into which a matcher pushes what it finds.
 *
 * A push is a store and a comparison. Only when the buffer fills does the matcher call back into
 * the sink's owner, which drains it. Hits may be pushed in any order, but each only once. Ordering,
 * report modes, offset bounds and counting are left to the owner, so no engine implements them.
 *
 * An owner embeds the sink as the first member of its own struct, and casts back to that struct in
 * its callbacks. It drains the sink once more after the matcher returns, since the buffer is then
 * partly filled. One thread at a time uses a sink. */
#ifndef RIFFLE_MATCHER_SINK_H
#define RIFFLE_MATCHER_SINK_H
#include "core/base/util.h"

/* A match as an engine reports it, before the scan driver has filtered and ordered it. */
struct hit {
    uint64_t end;  /* The offset just past the match's last byte. */
    uint32_t rule; /* The number that the matcher was given for the rule at build time. */
};

struct sink {
    struct hit *hits, *at, *limit; /* [hits, at) is filled, and at < limit between pushes. */

    /* Makes room for at least one hit, by taking the hits out or by moving to a larger buffer. */
    void (*drain)(struct sink *sink);

    /* Says that a limit kept the matcher from deciding a rule, so that the absence of its hits
     * proves nothing. It may be NULL if the sink only serves matchers that always decide. */
    void (*incomplete)(struct sink *sink, uint32_t rule, const char *static_reason);

    /* Two hints, which a matcher may use to save work or may ignore. Hits that end after `horizon`
     * are not wanted; it never rises within one input. With `first_only`, a rule's hits after its
     * earliest are not wanted, unless the rule was built with `every_end`. */
    uint64_t horizon;
    bool first_only;

    bool out_of_memory; /* Set by a matcher or a drain that had to give up. The scan then fails. */
};

/* Makes an empty sink that wants every hit and has no `incomplete`. The buffer is borrowed. */
static inline void sink_init(struct sink *sink, struct hit *buffer, size_t capacity,
                             void (*drain)(struct sink *sink))
{
    assert(buffer && capacity > 0);
    *sink = (struct sink){.hits = buffer,
                          .at = buffer,
                          .limit = buffer + capacity,
                          .drain = drain,
                          .horizon = UINT64_MAX};
}

/* How many hits the buffer holds. */
static inline size_t sink_count(const struct sink *sink)
{
    return (size_t)(sink->at - sink->hits);
}

static inline void sink_push(struct sink *sink, uint32_t rule, uint64_t end)
{
    assert(sink->hits <= sink->at && sink->at < sink->limit);
    *sink->at++ = (struct hit){.end = end, .rule = rule};
    if (UNLIKELY(sink->at == sink->limit)) {
        sink->drain(sink);
        assert(sink->at < sink->limit);
    }
}
#endif
