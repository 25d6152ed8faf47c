/* Lists of saved cursors. */
#include "core/engines/hybrid/scan/saved.h"

#include "core/base/search.h"

enum {
    KEPT_BYTES = 128 /* A state keeps so much room that it does not use, and gives more back. */
};

bool saved_add(struct saved_cursors *saved, struct saved_cursor cursor,
               const struct nfa_word *words)
{
    size_t len = (size_t)cursor.set_len + cursor.deadline_len;
    assert(words || len == 0);
    if (!ARRAY_RESERVE(saved->cursors, saved->capacity, saved->count + 1) ||
        !ARRAY_RESERVE(saved->words, saved->word_capacity, saved->word_count + len + 1))
        return false;
    cursor.first_word = (uint32_t)saved->word_count;
    for (size_t i = 0; i < len; i++)
        saved->words[saved->word_count++] = words[i];
    saved->cursors[saved->count++] = cursor;
    return true;
}

void saved_swap(struct saved_cursors *a, struct saved_cursors *b)
{
    struct saved_cursors held = *a;
    *a = *b;
    *b = held;
}

size_t saved_bytes(const struct saved_cursors *saved)
{
    return saved->capacity * sizeof *saved->cursors + saved->word_capacity * sizeof *saved->words;
}

void saved_fini(struct saved_cursors *saved)
{
    free(saved->words);
    free(saved->cursors);
}

int hybrid_hit_compare(const void *a, const void *b)
{
    const struct hit *x = a, *y = b;
    return x->end != y->end ? SEARCH_ORDER(x->end, y->end) : SEARCH_ORDER(x->rule, y->rule);
}

bool hybrid_state_store(struct hybrid_state *state, const struct saved_cursors *saved,
                        const struct hit *early, size_t early_count)
{
    size_t cursor_bytes = saved->count * sizeof *saved->cursors;
    size_t word_bytes = saved->word_count * sizeof *saved->words;
    size_t bytes = cursor_bytes + word_bytes + early_count * sizeof *early;
    state->cursor_count = state->word_count = state->early_count = 0;
    if (bytes > state->packed_capacity || state->packed_capacity > 2 * bytes + KEPT_BYTES) {
        size_t capacity = bytes + bytes / 4;
        free(state->packed);
        state->packed = bytes && capacity <= UINT32_MAX ? malloc(capacity) : NULL;
        state->packed_capacity = state->packed ? (uint32_t)capacity : 0;
    }
    if (!bytes || !state->packed)
        return !bytes;
    char *packed = state->packed;
    if (cursor_bytes) {
        memcpy(packed, saved->cursors, cursor_bytes);
        memcpy(packed + cursor_bytes, saved->words, word_bytes);
    }
    if (early_count)
        memcpy(packed + cursor_bytes + word_bytes, early, early_count * sizeof *early);
    state->cursor_count = (uint32_t)saved->count;
    state->word_count = (uint32_t)saved->word_count;
    state->early_count = (uint32_t)early_count;
    return true;
}
