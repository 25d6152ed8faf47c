/* What one input keeps between calls. A DFA state means something only in one worker's cache, so
 * a unit's position is saved as a set of NFA states, from which any worker can continue. */
#ifndef RIFFLE_HYBRID_SAVED_H
#define RIFFLE_HYBRID_SAVED_H
#include "core/matcher/sink.h"
#include "core/nfa/nfa.h"

#define CURSOR_DONE UINT64_MAX /* As a position: the unit has reported all that is wanted. */

struct saved_cursor {
    uint64_t at, until; /* As in struct hybrid_cursor, and so are the flags. */
    /* Its set is `set_len` words of the list's `words`, from `first_word`. */
    uint32_t unit, first_word, set_len;
    /* The enum regex_before of the byte before `at`. */
    uint8_t before;
    bool awake, reported, open;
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

/* Appends a cursor and a copy of its set. Returns false when out of memory. */
bool saved_add(struct saved_cursors *saved, struct saved_cursor cursor, const struct nfa_word *set);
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

/* One input's state. */
struct hybrid_state {
    struct saved_cursors saved;
    /* The groups have been started at offset 0. */
    bool begun;
    uint64_t committed;       /* Awake units stand here, and all earlier ends have been pushed. */
    uint64_t settled;         /* The least end that a later byte may yet turn into a match. */
    struct hybrid_hits early; /* Sorted: the hits pushed ahead of `committed`. */
};
#endif
