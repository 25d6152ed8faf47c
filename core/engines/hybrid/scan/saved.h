/* What one input keeps between calls. A DFA state means something only in one worker's cache, so
 * a unit's position is saved as a set of NFA states, from which any worker can continue. */
#ifndef RIFFLE_HYBRID_SAVED_H
#define RIFFLE_HYBRID_SAVED_H
#include "core/matcher/sink.h"
#include "core/nfa/nfa.h"

#define CURSOR_DONE UINT64_MAX /* As a position: the unit has nothing more to report. */

struct saved_cursor {
    uint64_t at, gate_end; /* As in struct hybrid_cursor, and so are the flags. */
    /* Its set is `set_len` words of the list's `words`, from `first_word`. The words of its
     * counters' deadlines follow. */
    uint32_t unit, first_word, set_len;
    uint16_t deadline_len;
    uint8_t forced;      /* How far its `until` lies after `at`. */
    unsigned before : 2; /* The enum regex_before of the byte before `at`. */
    bool awake : 1, reported : 1, open : 1;
};

/* A list of cursors, with at most one for each unit. All zero is empty. */
struct saved_cursors {
    struct saved_cursor *cursors;
    struct nfa_word *words;
    size_t count, capacity, word_count, word_capacity;
};

static inline const struct nfa_word *saved_set(const struct saved_cursors *saved,
                                               const struct saved_cursor *cursor)
{
    return saved->words + cursor->first_word;
}

static inline void saved_clear(struct saved_cursors *saved)
{
    saved->count = saved->word_count = 0;
}

/* Appends a cursor and a copy of its words. Returns false when out of memory. */
bool saved_add(struct saved_cursors *saved, struct saved_cursor cursor,
               const struct nfa_word *words);
void saved_swap(struct saved_cursors *a, struct saved_cursors *b);
size_t saved_bytes(const struct saved_cursors *saved);
void saved_fini(struct saved_cursors *saved);

/* All zero is empty. */
struct hybrid_hits {
    struct hit *items;
    size_t count, capacity;
};

/* By end, then rule. */
int hybrid_hit_compare(const void *a, const void *b);

/* One input's state. Thousands of streams may be open, so it is packed. All zero is offset 0. */
struct hybrid_state {
    uint64_t committed; /* Awake units stand here, and all earlier ends have been pushed. */
    /* A match in progress that began before this offset is among the cursors or the latches. */
    uint64_t oldest;
    /* The cursors, their words, and then the hits that were pushed ahead of `committed`, sorted. */
    void *packed;
    uint32_t cursor_count, word_count, early_count, packed_capacity;
    uint32_t generation; /* Of the program under which it was last moved on. */
    bool begun;          /* The groups have been started at offset 0. */
    /* 1 + how far after `committed` lies the least end that a later byte may yet turn into a
     * match, or 0 if there is none. */
    uint8_t unsettled;
    uint64_t latched[]; /* A bit for each latch that has been active since before `oldest`. */
};

/* The state's cursors, as a list that owns nothing. */
static inline struct saved_cursors hybrid_state_cursors(const struct hybrid_state *state)
{
    struct saved_cursor *cursors = state->packed;
    return (struct saved_cursors){cursors, cursors ? (void *)(cursors + state->cursor_count) : NULL,
                                  .count = state->cursor_count, .word_count = state->word_count};
}

static inline const struct hit *hybrid_state_early(const struct hybrid_state *state)
{
    return state->early_count
               ? (const void *)(hybrid_state_cursors(state).words + state->word_count)
               : NULL;
}

/* Replaces the cursors and the early hits with copies. Returns false when out of memory. */
RIFFLE_MUST_USE bool hybrid_state_store(struct hybrid_state *state,
                                        const struct saved_cursors *saved, const struct hit *early,
                                        size_t early_count);
#endif
