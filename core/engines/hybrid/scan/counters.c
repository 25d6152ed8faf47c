/* A counter's deadlines are a queue of words, each with a bit for 64 consecutive offsets. So a
 * repeat costs a bit for each byte of its length, however many threads are in it.
 *
 * Deadlines are not cancelled when their loop state dies. They are dropped when next looked at,
 * since the loop can only become active again through its entry, which makes that happen. */
#include "core/engines/hybrid/scan/counters.h"

enum {
    COUNTER_SHIFT = 58 /* In a saved word's index, the counter's number lies above the offsets. */
};

/* The first word's index is the number of those after it. It is valid while the cursor's `counting`
 * has the counter's bit, and then is not 0. */
static struct nfa_word *queue_of(const struct hybrid_scratch *scratch,
                                 const struct hybrid_unit *unit, unsigned counter)
{
    return scratch->deadlines + unit->first_deadline +
           unit->automaton.nfa.counters[counter].first_word;
}

static uint64_t earliest(const struct nfa_word *queue)
{
    assert(queue->index && queue[1].bits);
    return queue[1].index * 64 + (unsigned)__builtin_ctzll(queue[1].bits);
}

static void push(struct nfa_word *queue, uint64_t deadline)
{
    if (!queue->index || queue[queue->index].index != deadline / 64)
        queue[++queue->index] = (struct nfa_word){0, deadline / 64};
    queue[queue->index].bits |= UINT64_C(1) << deadline % 64;
}

static void pop(struct nfa_word *queue)
{
    if (!(queue[1].bits &= queue[1].bits - 1))
        memmove(queue + 1, queue + 2, --queue->index * sizeof *queue);
}

/* Makes a state active or not in a set, and returns the set's new length. */
static uint32_t put_state(struct nfa_word *set, uint32_t set_len, uint32_t state, bool active)
{
    uint64_t bit = UINT64_C(1) << state % 64;
    uint32_t w = 0;
    while (w < set_len && set[w].index < state / 64)
        w++;
    if (w == set_len || set[w].index != state / 64) {
        if (!active)
            return set_len;
        memmove(set + w + 1, set + w, (set_len++ - w) * sizeof *set);
        set[w] = (struct nfa_word){0, state / 64};
    }
    set[w].bits = active ? set[w].bits | bit : set[w].bits & ~bit;
    if (!set[w].bits)
        memmove(set + w, set + w + 1, (--set_len - w) * sizeof *set);
    return set_len;
}

uint32_t hybrid_apply_due(const struct hybrid_scratch *scratch, uint32_t unit, uint64_t at,
                          struct nfa_word *set, uint32_t set_len)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    const struct nfa *nfa = &own->automaton.nfa;
    for (uint64_t rest = scratch->cursors[unit].counting; rest; rest &= rest - 1) {
        unsigned i = (unsigned)__builtin_ctzll(rest);
        const struct nfa_counter *counter = &nfa->counters[i];
        const struct nfa_word *queue = queue_of(scratch, own, i);
        if (earliest(queue) != at || !nfa_set_has(set, set_len, counter->loop))
            continue;
        if (queue->index == 1 && !(queue[1].bits & (queue[1].bits - 1)))
            set_len = put_state(set, set_len, counter->loop, false);
        if (counter->required)
            set_len = put_state(set, set_len, nfa_state(nfa, counter->loop).other, true);
    }
    return set_len;
}

/* Gives a new deadline to each counter whose entry is in the set. */
static void start_counters(struct hybrid_scratch *scratch, uint32_t unit,
                           const struct nfa_word *set, uint32_t set_len)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    const struct nfa *nfa = &own->automaton.nfa;
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    for (uint32_t w = 0; w < set_len; w++) {
        for (uint64_t rest = set[w].bits & nfa->masks[set[w].index].counter_entries; rest;
             rest &= rest - 1) {
            uint32_t loop = (uint32_t)set[w].index * 64 + (unsigned)__builtin_ctzll(rest) + 1;
            const struct nfa_counter *counter = nfa_counter_of(nfa, loop);
            unsigned i = (unsigned)(counter - nfa->counters);
            struct nfa_word *queue = queue_of(scratch, own, i);
            if (!counter->required || !(cursor->counting >> i & 1) ||
                !nfa_set_has(set, set_len, loop))
                queue->index = 0;
            push(queue, cursor->at + counter->span + !counter->required);
            assert(queue->index < nfa_counter_words(counter));
            cursor->counting |= UINT64_C(1) << i;
        }
    }
}

static bool is_running(const struct nfa_counter *counter, const struct nfa_word *set,
                       uint32_t set_len)
{
    return nfa_set_has(set, set_len, counter->loop) || nfa_set_has(set, set_len, counter->loop - 1);
}

uint32_t hybrid_count(struct hybrid_scratch *scratch, uint32_t unit)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    const struct nfa_word *set;
    uint32_t set_len = hybrid_cursor_set(scratch, unit, &set), entry = cursor->entry;
    assert(entry && set);
    if (entry & LAZY_COUNT)
        start_counters(scratch, unit, set, set_len);
    uint64_t due = 0;
    for (uint64_t rest = cursor->counting; rest; rest &= rest - 1) {
        unsigned i = (unsigned)__builtin_ctzll(rest);
        assert(earliest(queue_of(scratch, own, i)) >= cursor->at);
        if (!is_running(&own->automaton.nfa.counters[i], set, set_len))
            cursor->counting ^= rest & -rest;
        else if (earliest(queue_of(scratch, own, i)) == cursor->at)
            due |= rest & -rest;
    }
    if (due) {
        struct lazy_dfa *dfa = &scratch->dfas[unit];
        struct nfa_word *changed = memcpy(scratch->shared.stepper.set, set, set_len * sizeof *set);
        set_len = hybrid_apply_due(scratch, unit, cursor->at, changed, set_len);
        entry = lazy_dfa_enter(dfa, &own->automaton, &scratch->shared, changed, set_len,
                               lazy_dfa_state(dfa, entry)->before);
    }
    cursor->deadline = UINT64_MAX;
    for (uint64_t rest = cursor->counting; rest; rest &= rest - 1) {
        struct nfa_word *queue = queue_of(scratch, own, (unsigned)__builtin_ctzll(rest));
        if (due & rest & -rest)
            pop(queue);
        if (queue->index)
            cursor->deadline = MIN(cursor->deadline, earliest(queue));
        else
            cursor->counting ^= rest & -rest;
    }
    hybrid_charge(scratch, cursor, WORK_WAKE);
    return entry;
}

uint16_t hybrid_save_deadlines(struct hybrid_scratch *scratch, uint32_t unit,
                               const struct nfa_word *set, uint32_t set_len)
{
    const struct hybrid_unit *own = &scratch->program->units[unit];
    struct saved_cursors *out = &scratch->spare;
    size_t first = out->word_count;
    for (uint64_t rest = scratch->cursors[unit].counting; rest; rest &= rest - 1) {
        uint64_t i = (unsigned)__builtin_ctzll(rest);
        const struct nfa_word *queue = queue_of(scratch, own, (unsigned)i);
        if (!is_running(&own->automaton.nfa.counters[i], set, set_len))
            continue;
        if (!ARRAY_RESERVE(out->words, out->word_capacity, out->word_count + queue->index)) {
            scratch->sink->out_of_memory = true;
            break;
        }
        for (size_t k = 1; k <= queue->index; k++)
            out->words[out->word_count++] =
                (struct nfa_word){queue[k].bits, queue[k].index | i << COUNTER_SHIFT};
    }
    assert(out->word_count - first <= UINT16_MAX);
    return (uint16_t)(out->word_count - first);
}

void hybrid_restore_deadlines(struct hybrid_scratch *scratch, uint32_t unit,
                              const struct nfa_word *words, size_t count)
{
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    assert(!cursor->counting);
    cursor->deadline = UINT64_MAX;
    for (const struct nfa_word *word = words; word < words + count; word++) {
        unsigned i = (unsigned)(word->index >> COUNTER_SHIFT);
        struct nfa_word *queue = queue_of(scratch, &scratch->program->units[unit], i);
        queue->index = cursor->counting >> i & 1 ? queue->index + 1 : 1;
        queue[queue->index] =
            (struct nfa_word){word->bits, word->index ^ (uint64_t)i << COUNTER_SHIFT};
        cursor->counting |= UINT64_C(1) << i;
        cursor->deadline = MIN(cursor->deadline, earliest(queue));
    }
}
