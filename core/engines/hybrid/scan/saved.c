/* Lists of saved cursors. */
#include "core/engines/hybrid/scan/saved.h"

#include "core/base/search.h"

bool saved_add(struct saved_cursors *saved, struct saved_cursor cursor, const struct nfa_word *set)
{
    assert(set || cursor.set_len == 0);
    if (!ARRAY_RESERVE(saved->cursors, saved->capacity, saved->count + 1) ||
        !ARRAY_RESERVE(saved->words, saved->word_capacity, saved->word_count + cursor.set_len + 1))
        return false;
    cursor.first_word = (uint32_t)saved->word_count;
    for (uint32_t i = 0; i < cursor.set_len; i++)
        saved->words[saved->word_count++] = set[i];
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
