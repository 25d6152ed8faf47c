/* Derives the tables that a step reads from an NFA's states: their run-length encoding, the byte
 * classes, and the masks for each word of states. */
#include "core/nfa/nfa_tables.h"

/* Run-length encodes the states, using `states` as work space. Returns false when out of memory. */
static bool pack_runs(struct nfa *nfa, struct nfa_state *states)
{
    nfa->run_of = malloc(nfa->state_count);
    if (!nfa->run_of)
        return false;
    uint32_t count = 0;
    for (uint32_t s = 0; s < nfa->state_count; s++) {
        struct nfa_state run = states[s];
        run.next -= s;
        if (s % 64 == 0)
            nfa->masks[s / 64].first_run = count;
        if (s % 64 == 0 || memcmp(&run, &states[count - 1], sizeof run) != 0)
            states[count++] = run;
        nfa->run_of[s] = (uint8_t)(count - 1 - nfa->masks[s / 64].first_run);
    }
    nfa->run_count = count;
    nfa->runs = malloc(count * sizeof *states);
    if (nfa->runs)
        memcpy(nfa->runs, states, count * sizeof *states);
    return nfa->runs != NULL;
}

/* The byte classes so far, as disjoint sets. */
struct byte_partition {
    struct byteset classes[256];
    unsigned count;
};

/* Splits each class that lies partly inside the set and partly outside it. */
static void refine(struct byte_partition *partition, const struct byteset *set)
{
    for (unsigned i = 0, count = partition->count; i < count; i++) {
        struct byteset inside, outside;
        uint64_t any_inside = 0, any_outside = 0;
        for (int w = 0; w < 4; w++) {
            any_inside |= inside.words[w] = partition->classes[i].words[w] & set->words[w];
            any_outside |= outside.words[w] = partition->classes[i].words[w] & ~set->words[w];
        }
        if (any_inside && any_outside) {
            partition->classes[i] = outside;
            partition->classes[partition->count++] = inside;
        }
    }
}

/* Whether an assertion distinguishes two kinds of previous byte. */
static bool tells_before(uint32_t contexts, unsigned one, unsigned other)
{
    return (contexts >> one * AFTER_COUNT ^ contexts >> other * AFTER_COUNT) &
           ((1U << AFTER_COUNT) - 1);
}

/* Whether an assertion distinguishes two kinds of next symbol. */
static bool tells_after(uint32_t contexts, unsigned one, unsigned other)
{
    uint32_t column = 0;
    for (unsigned before = 0; before < BEFORE_COUNT; before++)
        column |= REGEX_CONTEXT(before, 0);
    return (contexts >> one ^ contexts >> other) & column;
}

/* Gives newlines and word bytes classes of their own if an assertion needs that, and fills in
 * before_of. */
static void refine_by_assertions(struct nfa *nfa, struct byte_partition *partition)
{
    bool newline = false, word = false;
    memset(nfa->before_of, BEFORE_OTHER, sizeof nfa->before_of);
    for (uint32_t s = 0; s < nfa->run_count; s++) {
        if (nfa->runs[s].kind != NFA_ASSERT)
            continue;
        uint32_t contexts = nfa->runs[s].other;
        for (unsigned before = 0; before < BEFORE_OTHER; before++) {
            if (tells_before(contexts, before, BEFORE_OTHER))
                nfa->before_of[before] = (uint8_t)before;
        }
        newline |= tells_after(contexts, AFTER_NEWLINE, AFTER_OTHER);
        word |= tells_after(contexts, AFTER_WORD, AFTER_OTHER);
    }
    struct byteset newlines = {0}, words = {0};
    if (newline || nfa->before_of[BEFORE_NEWLINE] != BEFORE_OTHER)
        byteset_add(&newlines, '\n');
    for (unsigned c = 0; c < 128 && (word || nfa->before_of[BEFORE_WORD] != BEFORE_OTHER); c++) {
        if (ascii_is_word((uint8_t)c))
            byteset_add(&words, (uint8_t)c);
    }
    refine(partition, &newlines);
    refine(partition, &words);
}

/* Partitions the bytes into classes that no state tells apart. Returns false when out of memory. */
static bool make_classes(struct nfa *nfa, const struct regex *const *regexes)
{
    struct byte_partition partition;
    partition.count = 1;
    memset(&partition.classes[0], 0xff, sizeof partition.classes[0]);
    refine_by_assertions(nfa, &partition);
    for (uint32_t i = 0; i < nfa->regex_count; i++) {
        for (uint32_t k = 0; k < regexes[i]->set_count; k++)
            refine(&partition, &regexes[i]->sets[k]);
    }
    nfa->class_count = partition.count;
    nfa->class_byte = malloc(partition.count);
    nfa->accepts = calloc((size_t)partition.count * nfa->word_count, sizeof *nfa->accepts);
    if (!nfa->class_byte || !nfa->accepts)
        return false;
    for (unsigned i = 0; i < partition.count; i++) {
        const struct byteset *class = &partition.classes[i];
        nfa->class_byte[i] = (uint8_t)byteset_next(class, 0);
        for (unsigned c = nfa->class_byte[i]; c < 256; c = byteset_next(class, c + 1))
            nfa->class_of[c] = (uint8_t)i;
    }
    return true;
}

/* Fills in `accepts`, and the masks that follow from each state alone. */
static void fill_masks(struct nfa *nfa, const struct byteset *const *set)
{
    struct byteset members = {0};
    for (uint32_t i = 0; i < nfa->class_count; i++)
        byteset_add(&members, nfa->class_byte[i]);
    for (uint32_t s = 0; s < nfa->state_count; s++) {
        struct nfa_state state = nfa_state(nfa, s);
        uint64_t bit = UINT64_C(1) << s % 64;
        const struct nfa_counter *counter = nfa_counter_of(nfa, s);
        if ((state.kind != NFA_BYTE || state.other != NFA_NONE) && !(counter && counter->required))
            nfa->masks[s / 64].branches |= bit;
        if (!set[s])
            continue;
        if (state.next == s + 1)
            nfa->masks[s / 64].shifts |= bit;
        for (unsigned w = 0; w < 4; w++) {
            for (uint64_t rest = set[s]->words[w] & members.words[w]; rest; rest &= rest - 1) {
                size_t class = nfa->class_of[w * 64 + (unsigned)__builtin_ctzll(rest)];
                nfa->accepts[class * nfa->word_count + s / 64] |= bit;
            }
        }
    }
    uint32_t end = nfa->word_count * 64;
    for (uint32_t w = nfa->word_count; w-- > 0;) {
        nfa->masks[w].subsumed_end = end;
        if (~nfa->masks[w].subsumed)
            end = w * 64 + (unsigned)__builtin_ctzll(~nfa->masks[w].subsumed);
    }
}

static bool leads_to_lookbehind(const struct nfa *nfa, struct nfa_state state)
{
    if (state.kind == NFA_ASSERT)
        return tells_before(state.other, BEFORE_NEWLINE, BEFORE_OTHER) ||
               tells_before(state.other, BEFORE_WORD, BEFORE_OTHER) ||
               nfa_needs_lookbehind(nfa, state.next);
    return (state.kind == NFA_SPLIT && nfa_needs_lookbehind(nfa, state.next)) ||
           (state.kind != NFA_MATCH && state.other != NFA_NONE &&
            nfa_needs_lookbehind(nfa, state.other));
}

/* Propagates needs_lookbehind backwards along empty edges until nothing changes. Only the edges
 * that close loops lead backwards, so each level of nesting costs at most one more pass. */
static void mark_lookbehind(struct nfa *nfa)
{
    bool again = nfa->before_of[BEFORE_NEWLINE] != BEFORE_OTHER ||
                 nfa->before_of[BEFORE_WORD] != BEFORE_OTHER;
    while (again) {
        again = false;
        for (uint32_t s = nfa->state_count; s-- > 0;) {
            if (!nfa_needs_lookbehind(nfa, s) && leads_to_lookbehind(nfa, nfa_state(nfa, s))) {
                nfa->masks[s / 64].needs_lookbehind |= UINT64_C(1) << s % 64;
                again = true;
            }
        }
    }
}

bool nfa_tables_fill(struct nfa *nfa, struct nfa_state *states, const struct byteset *const *takes,
                     const struct regex *const *regexes)
{
    if (!pack_runs(nfa, states) || !make_classes(nfa, regexes))
        return false;
    fill_masks(nfa, takes);
    mark_lookbehind(nfa);
    return true;
}
