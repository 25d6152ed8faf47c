#include "tests/engines/dfa/plain_sfa.h"

#include <search.h>

#include "core/engines/dfa/successors.h"

static int compare_states(const void *a, const void *b)
{
    const struct plain_state *x = a, *y = b;
    return memcmp(x->mapping, y->mapping, x->bytes);
}

static struct plain_state *state_new(const struct dfa *dfa)
{
    uint32_t bytes = dfa->state_count * (uint32_t)sizeof(uint16_t);
    struct plain_state *state = malloc(sizeof *state + bytes);
    if (!state)
        abort();
    state->bytes = bytes;
    return state;
}

/* A state that is new is kept, and *state is replaced by a blank one. */
static uint32_t find_or_add(struct plain_sfa *plain, const struct dfa *dfa,
                            struct plain_state **state)
{
    struct plain_state **found = tsearch(*state, &plain->tree, compare_states);
    if (!found || !ARRAY_RESERVE(plain->states, plain->state_capacity, plain->count + 1))
        abort();
    if (*found == *state) {
        (*state)->number = (uint32_t)plain->count;
        plain->states[plain->count++] = *state;
        *state = state_new(dfa);
    }
    return (*found)->number;
}

struct plain_sfa plain_sfa_build(const struct dfa *dfa)
{
    struct plain_sfa plain = {0};
    struct successors_table table;
    if (!successors_table_init(&table, dfa))
        abort();
    struct plain_state *blank = state_new(dfa);
    for (uint32_t q = 0; q < dfa->state_count; q++)
        blank->mapping[q] = (uint16_t)q;
    find_or_add(&plain, dfa, &blank);
    for (size_t state = 0; state < plain.count; state++) {
        if (!ARRAY_RESERVE(plain.next, plain.next_capacity, (state + 1) * table.class_count))
            abort();
        const uint16_t *mapping = plain.states[state]->mapping;
        for (size_t c = 0; c < table.class_count; c++) {
            successor_of(&table, mapping, c, blank->mapping);
            plain.next[state * table.class_count + c] = find_or_add(&plain, dfa, &blank);
        }
    }
    free(blank);
    free(table.next);
    return plain;
}

void plain_sfa_fini(struct plain_sfa *plain)
{
    tdestroy(plain->tree, free);
    free(plain->states);
    free(plain->next);
}

bool plain_sfa_equals(const struct plain_sfa *plain, const struct sfa *sfa)
{
    if (plain->count != sfa->state_count)
        return false;
    uint32_t *same = calloc(plain->count, sizeof *same), known = 1;
    uint16_t *buffer = malloc(sfa->mappings.plain_bytes);
    bool equal = same && buffer;
    for (size_t state = 0; equal && state < plain->count; state++) {
        equal = memcmp(mappings_get(&sfa->mappings, same[state], buffer),
                       plain->states[state]->mapping, sfa->mappings.plain_bytes) == 0;
        for (size_t c = 0; equal && c < sfa->class_count; c++) {
            uint32_t to = plain->next[state * sfa->class_count + c];
            uint32_t twin_to = sfa->next[(size_t)same[state] * sfa->class_count + c];
            if (to == known)
                same[known++] = twin_to;
            equal = same[to] == twin_to && twin_to < sfa->state_count;
        }
    }
    free(same);
    free(buffer);
    return equal;
}
