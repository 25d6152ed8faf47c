/* Scanning with one automaton. Work is divided by where matches start, so that any stretch of
 * starts can be handed to the linear scan without a match being lost or pushed twice. */
#ifndef RIFFLE_AHO_SCAN_H
#define RIFFLE_AHO_SCAN_H
#include "core/engines/aho/automaton.h"

/* The bytes, out of `spare`, that a failureless engine spends on the complete rows that it falls
 * back to on floods. */
static inline size_t aho_flood_bytes(size_t spare)
{
    return MIN((size_t)1 << 20, spare / 2);
}

/* Text in which to push the matches that end in (from, len]. Positions count from `bytes`. */
struct aho_text {
    const uint8_t *bytes;
    size_t from, len;
    uint64_t base; /* The input offset of `bytes`. */
    struct sink *sink;
};

/* The text for the ends in (from, to] of a view. It begins at the first possible start. */
static inline struct aho_text aho_text_of(const struct view *view, uint64_t from, uint64_t to,
                                          size_t history, struct sink *sink)
{
    assert(view->base <= from && from <= to && to <= view->end);
    uint64_t base = from - MIN(from - view->base, (uint64_t)history);
    return (struct aho_text){view_at(view, base), from - base, to - base, base, sink};
}

/* Whether matches that start at or after `start` can still be wanted. */
static inline bool aho_wanted(const struct aho_text *text, size_t start)
{
    return start < text->len && text->base + start < text->sink->horizon;
}

/* Pushes the literals of at least min_len >= 1 bytes that end at `end` in `state`. */
static inline void aho_report(const struct aho *aho, const struct aho_text *text, uint32_t state,
                              size_t end, size_t min_len)
{
    assert(min_len >= 1);
    if (end <= text->from)
        return;
    for (const struct aho_output *output = &aho->outputs[aho->nodes[state].output];
         output->len >= min_len; output = &aho->outputs[output->next])
        sink_push(text->sink, output->rule, text->base + end);
}

/* Pushes the matches that start in [start, stop), by Aho-Corasick. */
void aho_scan_ac(const struct aho *aho, const struct aho_text *text, size_t start, size_t stop);

/* Pushes all matches, by failureless walks through aho->hot and then the trie. */
void aho_scan_pfac(const struct aho *aho, const struct aho_text *text);

/* A walk through the hot rows has come to a state that is terminal, or cold, or both. */
struct aho_event {
    uint32_t end; /* Counted from the block's start. */
    uint32_t state;
};

/* Pushes the matches of a block's events, and walks on from each state at or past `hot`. When that
 * would take more than `budget` steps, pushes nothing and returns false. */
RIFFLE_MUST_USE bool aho_finish(const struct aho *aho, const struct aho_text *text, size_t block,
                                const struct aho_event *events, size_t count, uint32_t hot,
                                size_t budget);

/* How many states form SPAC's top: those above the literals' mean length, and at most half. */
uint32_t aho_top_states(const struct aho *aho);
#endif
