/* Where a matcher puts what it finds. Hits may be pushed in any order, each once; ordering, report
 * modes, offset bounds and counting are the business of whoever drains the sink. */
#ifndef RIFFLE_MATCHER_SINK_H
#define RIFFLE_MATCHER_SINK_H
#include "core/base/util.h"

struct hit {
    uint64_t end;
    uint32_t rule; /* The number that the matcher was given at build time. */
};

struct sink {
    struct hit *hits, *at, *limit;    /* [hits, at) is filled, and at < limit between pushes. */
    void (*drain)(struct sink *sink); /* Makes room for at least one hit. */
    void (*incomplete)(struct sink *sink, uint32_t rule, const char *static_reason);

    /* Two hints, which a matcher may ignore. */
    uint64_t
        horizon;     /* Hits that end after this are not wanted. Only ever falls within an input. */
    bool first_only; /* After a rule's hit its later ones are not wanted, unless `every_end`. */

    bool out_of_memory; /* Set by a matcher that had to give up. The scan then fails. */
};

static inline void sink_push(struct sink *sink, uint32_t rule, uint64_t end)
{
    *sink->at++ = (struct hit){.end = end, .rule = rule};
    if (UNLIKELY(sink->at == sink->limit))
        sink->drain(sink);
}
#endif
