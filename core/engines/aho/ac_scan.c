/* The Aho-Corasick scan.
 *
 * Each step waits for a load, so a block is cut into lanes that are stepped in turn, and their
 * waits overlap. Each lane starts at the root, and so finds the matches that start in it. The
 * true state is then carried over each boundary between lanes to find the matches that cross it.
 * That stops as soon as the state is no deeper than the bytes read since the boundary, because
 * from there on the lane's own state is the true one. No byte is stepped more than twice,
 * however long the literals are. */
#include "core/engines/aho/scan.h"

enum {
    LANES = 8,
    MIN_LANE_BYTES = 32,    /* Shorter lanes do not repay the work at their boundaries. */
    LANE_BYTES = 2048 + 64, /* No multiple of a page, so that lanes use different cache sets. */
    MAX_PERIOD = 64,        /* The longest period of a flood that is skipped. */
    REPEAT_STRIDE = 256,    /* Bytes of a flood that are compared at a time. */
};

/* Reads [at, stop) in one lane, and returns the state at `stop`. */
static uint32_t scan_serial(const struct aho *aho, const struct aho_text *text, uint32_t state,
                            size_t at, size_t stop)
{
    while (at < stop) {
        uint32_t entry = aho_step(aho, state, aho->letter_of[text->bytes[at++]]);
        state = entry & ~AHO_MATCH;
        if (entry & AHO_MATCH)
            aho_report(aho, text, state, at, 1);
    }
    return state;
}

/* Pushes the matches that start before `boundary` and end by `stop`, given the true state at the
 * boundary. Returns the true state at `stop`. That is `settled`, the next lane's own state,
 * unless a partial match still reaches back over the boundary. */
static uint32_t cross_boundary(const struct aho *aho, const struct aho_text *text, uint32_t state,
                               size_t boundary, size_t stop, uint32_t settled)
{
    assert(boundary <= stop && stop <= text->len);
    for (size_t at = boundary; state >= aho->level[at - boundary + 1];) {
        if (at == stop)
            return state;
        uint32_t entry = aho_step(aho, state, aho->letter_of[text->bytes[at++]]);
        state = entry & ~AHO_MATCH;
        if (entry & AHO_MATCH)
            aho_report(aho, text, state, at, at - boundary + 1);
    }
    return settled;
}

/* Takes the step that the lanes' loop cannot: from an entry that has matches to push, or whose
 * state has no row. */
static __attribute__((noinline)) uint32_t
step_slowly(const struct aho *aho, const struct aho_text *text, uint32_t entry, size_t at)
{
    uint32_t state = entry & ~AHO_MATCH;
    if (entry & AHO_MATCH)
        aho_report(aho, text, state, at, 1);
    entry = aho_step(aho, state, aho->letter_of[text->bytes[at]]);
    state = entry & ~AHO_MATCH;
    if (state >= aho->complete.states) {
        /* The next step needs these, and they load while the other lanes are stepped. */
        __builtin_prefetch(&aho->nodes[aho->nodes[state].child]);
        __builtin_prefetch(&aho->labels[aho->nodes[state].child]);
    }
    return entry;
}

/* Reads LANES lanes of `width` bytes from `start`, and returns the state after them. An entry
 * with AHO_MATCH compares as greater than any row, so one test finds both slow cases. */
static uint32_t scan_lanes(const struct aho *aho, const struct aho_text *text, uint32_t state,
                           size_t start, size_t width)
{
    assert(start + LANES * width <= text->len);
    const uint32_t *entries = aho->complete.entries;
    const uint8_t *bytes = text->bytes;
    const uint32_t rows = aho->complete.states;
    const size_t letters = aho->letters;
    uint32_t lanes[LANES] = {state};
    for (size_t first = start; first < start + width; first++) {
#pragma GCC unroll 8
        for (size_t lane = 0; lane < LANES; lane++) {
            size_t at = first + lane * width;
            lanes[lane] = LIKELY(lanes[lane] < rows)
                              ? entries[lanes[lane] * letters + aho->letter_of[bytes[at]]]
                              : step_slowly(aho, text, lanes[lane], at);
        }
    }
    for (size_t lane = 0; lane < LANES; lane++) {
        size_t boundary = start + lane * width;
        uint32_t own = lanes[lane] & ~AHO_MATCH;
        if (lanes[lane] & AHO_MATCH)
            aho_report(aho, text, own, boundary + width, 1);
        state = lane ? cross_boundary(aho, text, state, boundary, boundary + width, own) : own;
    }
    return state;
}

/* If a few bytes lead from `state` back to it without a match, so does each repeat of them.
 * Returns the position after the repeats. This passes over floods at the speed of memcmp(). */
static size_t skip_repeats(const struct aho *aho, const uint8_t *bytes, uint32_t state, size_t at,
                           size_t stop)
{
    if (stop - at < MAX_PERIOD + REPEAT_STRIDE)
        return at;
    uint32_t entry = state;
    for (size_t period = 1; period <= MAX_PERIOD; period++) {
        entry = aho_step(aho, entry, aho->letter_of[bytes[at + period - 1]]);
        if (entry & AHO_MATCH)
            break;
        if (entry != state || bytes[at] != bytes[at + period])
            continue;
        size_t same = 0;
        while (at + period + same + REPEAT_STRIDE <= stop &&
               memcmp(bytes + at + same, bytes + at + period + same, REPEAT_STRIDE) == 0)
            same += REPEAT_STRIDE;
        if (same)
            return at + period + same - same % period;
    }
    return at;
}

void aho_scan_ac(const struct aho *aho, const struct aho_text *text, size_t start, size_t stop)
{
    assert(start <= stop && stop <= text->len);
    assert(aho->complete.states >= 1);
    uint32_t state = 0;
    size_t at = start;
    while (stop - at >= LANES * MIN_LANE_BYTES) {
        if (!aho_wanted(text, at))
            return;
        if (at == start && stop - at > LANES * LANE_BYTES) {
            /* A flood's state repeats only once it is as deep as it gets. */
            at += MIN(aho->longest, (uint32_t)REPEAT_STRIDE);
            state = scan_serial(aho, text, state, start, at);
        }
        if (at > start)
            at = skip_repeats(aho, text->bytes, state, at, stop);
        size_t width = MIN((stop - at) / LANES, (size_t)LANE_BYTES);
        if (width < MIN_LANE_BYTES)
            break;
        state = scan_lanes(aho, text, state, at, width);
        at += LANES * width;
    }
    state = scan_serial(aho, text, state, at, stop);
    cross_boundary(aho, text, state, stop, text->len, 0);
}
