/* The failureless scan of PFAC and SPAC. A walk goes down the trie from every position of the
 * input, and ends at the first byte that has no edge. Walks do not depend on each other and need
 * no failure links.
 *
 * For a block of starts, the walks first go through the hot rows and note events. The few that
 * leave those rows alive are then finished in the cold trie. Walks alone take quadratic time on
 * a flood, such as a long literal of a's in an input of a's. So each phase has a budget of
 * steps, past which Aho-Corasick takes over for a while. */
#include "core/engines/aho/scan.h"

enum {
    BLOCK_STARTS = 2048,
    MAX_EVENTS = 2048,
    BLOCK_STEPS = 16 * BLOCK_STARTS, /* The budget of each phase. */
    FLOOD_STARTS = 64 << 10,         /* How much Aho-Corasick then reads. */
};

uint32_t aho_top_states(const struct aho *aho)
{
    return MIN(aho->level[aho->mean_len], aho->states / 2);
}

/* Pushes only the literals that the state spells. Those that are suffixes of it belong to later
 * walks. */
static void report_own(const struct aho *aho, const struct aho_text *text, uint32_t state,
                       size_t end)
{
    if (aho->nodes[state].terminal)
        aho_report(aho, text, state, end, aho->outputs[aho->nodes[state].output].len);
}

/* Returns whether finishing the events takes at most `budget` steps. Unless there are too few to
 * matter, it walks them to find out. */
static bool within_budget(const struct aho *aho, const struct aho_text *text, size_t block,
                          const struct aho_event *events, size_t count, uint32_t hot, size_t budget)
{
    if (count <= budget / aho->longest)
        return true;
    for (size_t i = 0; i < count; i++) {
        uint32_t state = events[i].state;
        for (size_t at = block + events[i].end; state >= hot && at < text->len; at++) {
            if (budget-- == 0)
                return false;
            state = aho_child(aho, state, aho->letter_of[text->bytes[at]]);
        }
    }
    return true;
}

bool aho_finish(const struct aho *aho, const struct aho_text *text, size_t block,
                const struct aho_event *events, size_t count, uint32_t hot, size_t budget)
{
    assert(hot >= 1 && hot <= aho->states);
    if (!within_budget(aho, text, block, events, count, hot, budget))
        return false;
    for (size_t i = 0; i < count; i++) {
        uint32_t state = events[i].state;
        size_t at = block + events[i].end;
        report_own(aho, text, state, at);
        while (state >= hot && at < text->len) {
            state = aho_child(aho, state, aho->letter_of[text->bytes[at++]]);
            report_own(aho, text, state, at);
        }
    }
    return true;
}

/* Pushes the matches that start in [start, stop), or pushes nothing and returns false if that is
 * over budget. All walks take their first step, then those that are left take their second, and
 * so on. No branch depends on whether a walk goes on, and the loads of different walks overlap. */
static bool scan_block(const struct aho *aho, const struct aho_text *text, size_t start,
                       size_t stop)
{
    assert(start < stop && stop - start <= BLOCK_STARTS);
    struct aho_event walks[BLOCK_STARTS], events[MAX_EVENTS];
    const uint32_t *entries = aho->hot.entries;
    const uint32_t hot = aho->hot.states;
    const uint8_t *bytes = text->bytes + start;
    size_t alive = stop - start, count = 0, steps = 0;
    for (uint32_t i = 0; i < alive; i++)
        walks[i] = (struct aho_event){.end = i};
    while (alive) {
        steps += alive;
        if (steps > BLOCK_STEPS)
            return false;
        size_t kept = 0;
        for (size_t i = 0; i < alive; i++) {
            struct aho_event walk = walks[i];
            walk.state =
                entries[(size_t)walk.state * aho->letters + aho->letter_of[bytes[walk.end++]]];
            if (UNLIKELY(walk.state >= hot)) {
                if (count == MAX_EVENTS)
                    return false;
                walk.state &= ~AHO_MATCH;
                events[count++] = walk;
                if (walk.state >= hot)
                    continue;
            }
            walks[kept] = walk;
            kept += walk.state != 0;
        }
        /* Walks stay in order, so only the last can have come to the text's end. */
        alive = kept - (kept && start + walks[kept - 1].end == text->len);
    }
    return aho_finish(aho, text, start, events, count, hot, BLOCK_STEPS);
}

void aho_scan_pfac(const struct aho *aho, const struct aho_text *text)
{
    assert(aho->hot.states >= 1);
    for (size_t start = 0, stop; aho_wanted(text, start); start = stop) {
        stop = MIN(start + BLOCK_STARTS, text->len);
        if (!scan_block(aho, text, start, stop)) {
            stop = start + MIN(MAX((size_t)FLOOD_STARTS, (size_t)aho->longest), text->len - start);
            aho_scan_ac(aho, text, start, stop);
        }
    }
}
