#include "core/engines/hybrid/saved.h"

bool saved_add(struct saved *saved, struct saved_cursor cursor, const struct nfa_word *set)
{
    if (!ARRAY_RESERVE(saved->cursors, saved->capacity, saved->count + 1) ||
        !ARRAY_RESERVE(saved->words, saved->word_capacity, saved->word_count + cursor.set_len + 1))
        return false;
    cursor.first_word = (uint32_t)saved->word_count;
    for (uint32_t i = 0; i < cursor.set_len; i++)
        saved->words[saved->word_count++] = set[i];
    saved->cursors[saved->count++] = cursor;
    return true;
}

void saved_swap(struct saved *a, struct saved *b)
{
    struct saved held = *a;
    *a = *b;
    *b = held;
}

size_t saved_bytes(const struct saved *saved)
{
    return saved->capacity * sizeof *saved->cursors + saved->word_capacity * sizeof *saved->words;
}

void saved_fini(struct saved *saved)
{
    free(saved->words);
    free(saved->cursors);
}

int hit_compare(const void *a, const void *b)
{
    const struct hit *x = a, *y = b;
    if (x->end != y->end)
        return x->end < y->end ? -1 : 1;
    return (x->rule > y->rule) - (x->rule < y->rule);
}
