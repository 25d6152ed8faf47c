/* Where units stand between calls, as NFA states, so that any worker can go on from there. */
#ifndef RIFFLE_HYBRID_SAVED_H
#define RIFFLE_HYBRID_SAVED_H
#include "core/matcher/sink.h"
#include "core/nfa/nfa.h"

#define CURSOR_DONE UINT64_MAX /* As a position: the unit has reported all that is wanted. */

struct saved_cursor {
    uint64_t at, until; /* As in struct cursor, and so are the flags. */
    uint32_t unit, first_word, set_len;
    uint8_t before;
    bool awake, spoke, open;
};

/* All zero is empty. */
struct saved {
    struct saved_cursor *cursors;
    struct nfa_word *words;
    size_t count, capacity, word_count, word_capacity;
};

static inline const struct nfa_word *saved_set(const struct saved *saved,
                                               const struct saved_cursor *cursor)
{
    return saved->words + cursor->first_word;
}

static inline void saved_clear(struct saved *saved)
{
    saved->count = saved->word_count = 0;
}

/* False when out of memory. */
bool saved_add(struct saved *saved, struct saved_cursor cursor, const struct nfa_word *set);
void saved_swap(struct saved *a, struct saved *b);
size_t saved_bytes(const struct saved *saved);
void saved_fini(struct saved *saved);

/* All zero is empty. */
struct hit_list {
    struct hit *items;
    size_t count, capacity;
};

/* By end, then rule. */
int hit_compare(const void *a, const void *b);

/* One input's state. */
struct program_state {
    struct saved saved;
    bool begun;
    uint64_t committed;    /* Awake units stand here, and all earlier ends have been pushed. */
    uint64_t settled;      /* The least end that a later byte may yet turn into a match. */
    struct hit_list early; /* Sorted: the hits pushed ahead of `committed`. */
};
#endif
