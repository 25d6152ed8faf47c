/* The bit-parallel step. It has four stages: shift the states that have no empty edge, follow
 * the empty edges of the others, move those over the byte, and merge the two results.
 *
 * `reached` and `moved` are dense bit vectors that are all zero between steps. Each has a list
 * of its words in use, so the cost of a step depends on the active states and not on the NFA's
 * size. */
#include "core/nfa/nfa.h"

#include "core/base/search.h"

struct dense_set {
    uint64_t *words;
    uint32_t *used;
    uint32_t used_count;
};

bool nfa_stepper_fit(struct nfa_stepper *stepper, const struct nfa *nfa)
{
    if (nfa->word_count <= stepper->word_capacity && nfa->regex_count <= stepper->match_capacity)
        return true;
    size_t words = MAX(nfa->word_count, stepper->word_capacity);
    size_t matches = MAX(nfa->regex_count, stepper->match_capacity);
    struct nfa_stepper grown = {
        .set = malloc(words * sizeof *grown.set),
        .shifted = malloc(words * sizeof *grown.shifted),
        .matches = malloc(matches * sizeof *grown.matches),
        .reached = calloc(words, sizeof *grown.reached),
        .moved = calloc(words, sizeof *grown.moved),
        .reached_words = malloc(words * sizeof *grown.reached_words),
        .moved_words = malloc(words * sizeof *grown.moved_words),
        .stack = malloc(words * 64 * sizeof *grown.stack),
        .word_capacity = (uint32_t)words,
        .match_capacity = (uint32_t)matches,
    };
    if (!grown.set || !grown.shifted || !grown.matches || !grown.reached || !grown.moved ||
        !grown.reached_words || !grown.moved_words || !grown.stack) {
        nfa_stepper_fini(&grown);
        return false;
    }
    nfa_stepper_fini(stepper);
    *stepper = grown;
    return true;
}

size_t nfa_stepper_bytes(const struct nfa_stepper *stepper)
{
    size_t word = 2 * sizeof *stepper->set +
                  2 * (sizeof *stepper->moved + sizeof *stepper->moved_words) +
                  64 * sizeof *stepper->stack;
    return stepper->word_capacity * word + stepper->match_capacity * sizeof *stepper->matches;
}

void nfa_stepper_fini(struct nfa_stepper *stepper)
{
    free(stepper->stack);
    free(stepper->moved_words);
    free(stepper->reached_words);
    free(stepper->moved);
    free(stepper->reached);
    free(stepper->matches);
    free(stepper->shifted);
    free(stepper->set);
    *stepper = (struct nfa_stepper){0};
}

static inline void add_bits(struct dense_set *vector, uint32_t index, uint64_t bits)
{
    if (!vector->words[index])
        vector->used[vector->used_count++] = index;
    vector->words[index] |= bits;
}

/* An insertion sort, since the lists are short or nearly in order. It falls back to qsort() if
 * not. */
static inline void sort_numbers(uint32_t *numbers, uint32_t count)
{
    size_t moves = 0;
    for (uint32_t i = 1; i < count; i++) {
        uint32_t number = numbers[i], k = i;
        for (; k > 0 && numbers[k - 1] > number; k--)
            numbers[k] = numbers[k - 1];
        numbers[k] = number;
        if ((moves += i - k) > 16 * (size_t)count) {
            search_sort_u32(numbers, count);
            return;
        }
    }
}

/* Adds a state, and stacks it if it is new and has empty edges. Returns the new depth. */
static inline uint32_t reach(const struct nfa *nfa, struct dense_set *reached, uint32_t *stack,
                             uint32_t depth, uint32_t state)
{
    uint64_t bit = UINT64_C(1) << state % 64;
    if (reached->words[state / 64] & bit)
        return depth;
    add_bits(reached, state / 64, bit);
    if (nfa->masks[state / 64].branches & bit)
        stack[depth++] = state;
    return depth;
}

/* Adds to `reached` all that the stacked states lead to in this context, and lists the matches. */
static ALWAYS_INLINE void follow_empty_edges(const struct nfa *nfa, struct nfa_stepper *stepper,
                                             struct dense_set *reached, uint32_t depth,
                                             uint32_t context)
{
    uint32_t *stack = stepper->stack;
    stepper->match_count = 0;
    while (depth) {
        struct nfa_state state = nfa_state(nfa, stack[--depth]);
        if (state.kind == NFA_MATCH) {
            stepper->matches[stepper->match_count++] = state.other;
            continue;
        }
        if (state.kind != NFA_ASSERT)
            depth = reach(nfa, reached, stack, depth, state.other);
        if (state.kind == NFA_SPLIT || (state.kind == NFA_ASSERT && state.other & context))
            depth = reach(nfa, reached, stack, depth, state.next);
    }
    sort_numbers(stepper->matches, stepper->match_count);
}

/* Moves the states that take the byte, and clears `reached`. accepts is NULL at the end. */
static ALWAYS_INLINE void take_byte(const struct nfa *nfa, struct dense_set *reached,
                                    struct dense_set *moved, const uint64_t *accepts)
{
    for (uint32_t i = 0; i < reached->used_count; i++) {
        uint32_t w = reached->used[i];
        uint64_t taking = accepts ? reached->words[w] & accepts[w] : 0;
        uint64_t shifting = taking & nfa->masks[w].shifts;
        reached->words[w] = 0;
        if (shifting << 1)
            add_bits(moved, w, shifting << 1);
        if (shifting >> 63)
            add_bits(moved, w + 1, 1);
        for (uint64_t rest = taking ^ shifting; rest; rest &= rest - 1) {
            uint32_t next = nfa_state(nfa, w * 64 + (unsigned)__builtin_ctzll(rest)).next;
            add_bits(moved, next / 64, UINT64_C(1) << next % 64);
        }
    }
}

/* Moves the states that can only shift, which are most of a large set, straight into
 * stepper->shifted. Hands the others to `reached` and the stack. Returns the shifted list's
 * length. */
static inline uint32_t shift_runs(const struct nfa *nfa, struct nfa_stepper *stepper,
                                  const struct nfa_word *set, uint32_t set_len,
                                  const uint64_t *accepts, struct dense_set *reached,
                                  uint32_t *depth)
{
    struct nfa_word *out = stepper->shifted;
    uint64_t carry = 0;
    for (uint32_t i = 0; i < set_len; i++) {
        uint64_t w = set[i].index, plain = nfa->masks[w].shifts & ~nfa->masks[w].branches;
        uint64_t others = set[i].bits & ~plain,
                 taking = accepts ? set[i].bits & plain & accepts[w] : 0;
        if (others) {
            add_bits(reached, (uint32_t)w, others);
            for (others &= nfa->masks[w].branches; others; others &= others - 1)
                stepper->stack[(*depth)++] = (uint32_t)w * 64 + (unsigned)__builtin_ctzll(others);
        }
        *out = (struct nfa_word){taking << 1 | carry, w};
        out += out->bits != 0;
        carry = taking >> 63;
        if ((i + 1 == set_len || set[i + 1].index != w + 1) && carry) {
            *out++ = (struct nfa_word){1, w + 1};
            carry = 0;
        }
    }
    return (uint32_t)(out - stepper->shifted);
}

/* Returns the states of a word that earlier active states subsume. Words must come in rising
 * order: *subsumed_end and `repeat_peers` carry over what the earlier ones had. */
static inline uint64_t subsumed_states(const struct nfa *nfa, struct nfa_word word,
                                       uint64_t *subsumed_end, struct dense_set *repeat_peers)
{
    const struct nfa_masks *masks = &nfa->masks[word.index];
    /* Adding a bit to a run of ones carries to the run's end, and so flips the rest of it. */
    uint64_t runs = masks->subsumed,
             seeds = (word.bits << 1 | (*subsumed_end > word.index * 64)) & runs;
    uint64_t dropped = (((runs + seeds) ^ runs) | seeds) & runs;
    if ((word.bits | dropped) >> 63)
        *subsumed_end = masks->subsumed_end;
    for (uint64_t rest = word.bits & masks->has_peer; rest; rest &= rest - 1) {
        uint32_t peer = nfa->repeat_peers[word.index * 64 + (unsigned)__builtin_ctzll(rest)];
        if (repeat_peers->words[peer / 64] >> peer % 64 & 1)
            dropped |= rest & -rest;
        add_bits(repeat_peers, peer / 64, UINT64_C(1) << peer % 64);
    }
    return dropped;
}

/* Merges the shifted list with `moved`, which it clears, and leaves out subsumed states. */
static ALWAYS_INLINE void collect(const struct nfa *nfa, struct nfa_stepper *stepper,
                                  uint32_t shifted_len, struct dense_set *moved)
{
    struct dense_set repeat_peers = {stepper->reached, stepper->reached_words, 0};
    const struct nfa_word *shifted = stepper->shifted, *shifted_end = shifted + shifted_len;
    struct nfa_word *out = stepper->set;
    uint64_t subsumed_end = 0;
    sort_numbers(moved->used, moved->used_count);
    for (uint32_t i = 0; i < moved->used_count || shifted < shifted_end;) {
        struct nfa_word word = {0, i < moved->used_count ? moved->used[i] : UINT64_MAX};
        uint64_t moved_index = word.index;
        if (shifted < shifted_end && shifted->index <= moved_index)
            word = *shifted++;
        if (word.index == moved_index) {
            word.bits |= moved->words[moved_index];
            moved->words[moved->used[i++]] = 0;
        }
        const struct nfa_masks *masks = &nfa->masks[word.index];
        if (masks->subsumed | masks->has_peer || masks->subsumed_end > word.index * 64 + 64)
            word.bits &= ~subsumed_states(nfa, word, &subsumed_end, &repeat_peers);
        *out = word;
        out += word.bits != 0;
    }
    stepper->set_len = (uint32_t)(out - stepper->set);
    while (repeat_peers.used_count)
        repeat_peers.words[repeat_peers.used[--repeat_peers.used_count]] = 0;
}

void nfa_step(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *set,
              uint32_t set_len, enum regex_before before, unsigned symbol, bool begin)
{
    assert(nfa->word_count <= stepper->word_capacity &&
           nfa->regex_count <= stepper->match_capacity);
    assert(symbol <= nfa_end(nfa) && set_len <= nfa->word_count);
    struct dense_set reached = {stepper->reached, stepper->reached_words, 0};
    struct dense_set moved = {stepper->moved, stepper->moved_words, 0};
    enum regex_after after = AFTER_END;
    const uint64_t *accepts = NULL;
    if (symbol != nfa_end(nfa)) {
        bool last_newline = symbol == nfa_last_newline(nfa);
        after = last_newline ? AFTER_LAST_NEWLINE : nfa_after(nfa->class_byte[symbol]);
        accepts =
            nfa->accepts + (size_t)(last_newline ? nfa->class_of['\n'] : symbol) * nfa->word_count;
    }

    uint32_t depth = 0;
    uint32_t shifted_len = shift_runs(nfa, stepper, set, set_len, accepts, &reached, &depth);
    if (begin)
        depth = reach(nfa, &reached, stepper->stack, depth, nfa->start);
    follow_empty_edges(nfa, stepper, &reached, depth, REGEX_CONTEXT(before, after));
    take_byte(nfa, &reached, &moved, accepts);
    collect(nfa, stepper, shifted_len, &moved);
}

uint32_t nfa_close(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *set,
                   uint32_t set_len, uint32_t context, struct nfa_word *closed)
{
    assert(nfa->word_count <= stepper->word_capacity &&
           nfa->regex_count <= stepper->match_capacity);
    struct dense_set reached = {stepper->reached, stepper->reached_words, 0};
    uint32_t depth = 0;
    for (uint32_t i = 0; i < set_len; i++) {
        uint32_t w = (uint32_t)set[i].index;
        add_bits(&reached, w, set[i].bits);
        for (uint64_t rest = set[i].bits & nfa->masks[w].branches; rest; rest &= rest - 1)
            stepper->stack[depth++] = w * 64 + (unsigned)__builtin_ctzll(rest);
    }
    depth = reach(nfa, &reached, stepper->stack, depth, nfa->start);
    follow_empty_edges(nfa, stepper, &reached, depth, context);
    for (uint32_t i = 0; i < reached.used_count; i++) {
        closed[i] = (struct nfa_word){reached.words[reached.used[i]], reached.used[i]};
        reached.words[reached.used[i]] = 0;
    }
    return reached.used_count;
}

void nfa_move(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *closed,
              uint32_t closed_len, uint8_t byte)
{
    struct dense_set reached = {stepper->reached, stepper->reached_words, 0};
    struct dense_set moved = {stepper->moved, stepper->moved_words, 0};
    for (uint32_t i = 0; i < closed_len; i++)
        add_bits(&reached, (uint32_t)closed[i].index, closed[i].bits);
    take_byte(nfa, &reached, &moved, nfa->accepts + (size_t)nfa->class_of[byte] * nfa->word_count);
    collect(nfa, stepper, 0, &moved);
}
