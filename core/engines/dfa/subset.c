/* Builds the DFA of one regex, in three passes.
 *
 *  1. Subset construction. Because of assertions, whether a match ends at a subset can depend on
 *     the symbol after it. So each subset notes the kinds of next symbol that give no match.
 *  2. Timing. A state is a subset together with what reaching it has made certain (enum dfa_when).
 *     A newline may or may not be the last byte, so the state after it holds both answers.
 *  3. Minimisation.
 *
 * For `a\b`, the subset after `a` misses only when a word byte follows. So its state reports
 * WHEN_NOW_IF_END, and the state after `a` and a space reports WHEN_BEFORE. */
#include "core/base/interner.h"
#include "core/engines/dfa/dfa.h"
#include "core/nfa/nfa.h"

/* One more bit of `misses`, after those of enum regex_after: no match ends at the input's end
 * when a last newline follows the subset. */
enum {
    AFTER_NEWLINE_AND_END = AFTER_COUNT
};

struct subsets {
    const struct nfa *nfa;
    struct nfa_stepper stepper;
    uint32_t class_count;
    uint8_t member[256]; /* A byte of each class. */
    struct nfa_word *closed;
    uint32_t closed_len;
    uint64_t work, max_work; /* Branches followed and words moved. */
    struct interner sets;    /* A key is an enum regex_before, then the set's struct nfa_words. */
    uint32_t *next;
    uint8_t *misses; /* For each subset, a bit for each kind of next symbol that gives no match. */
    size_t next_capacity, miss_capacity;
};

static size_t subsets_bytes(const struct subsets *subsets)
{
    return interner_bytes(&subsets->sets) + subsets->next_capacity * sizeof *subsets->next +
           subsets->miss_capacity;
}

/* The NFA's classes, but with the newline in one of its own: only it can be a last newline. */
static void choose_classes(struct subsets *subsets, struct dfa *out)
{
    uint16_t number[257] = {0}; /* By the NFA's class, plus 1. */
    for (unsigned byte = 0; byte < 256; byte++) {
        uint16_t *c = &number[byte == '\n' ? 256 : subsets->nfa->class_of[byte]];
        if (!*c) {
            subsets->member[subsets->class_count] = (uint8_t)byte;
            *c = (uint16_t)++subsets->class_count;
        }
        out->class_of[byte] = (uint8_t)(*c - 1);
    }
    out->class_count = subsets->class_count;
}

/* Numbers the stepper's current set, as reached after a byte of the kind `before`. */
static uint32_t intern_set(struct subsets *subsets, enum regex_before before, uint32_t set_len)
{
    size_t len = 1 + 2 * (size_t)set_len;
    uint64_t *key = interner_room(&subsets->sets, len);
    if (!key)
        return INTERNER_FAILED;
    key[0] = subsets->nfa->before_of[before];
    if (set_len)
        memcpy(key + 1, subsets->stepper.set, set_len * sizeof(struct nfa_word));
    return interner_commit(&subsets->sets, len);
}

/* Follows a set's empty edges into `closed`, and returns whether no match ends there. */
static bool close_misses(struct subsets *subsets, const struct nfa_word *set, uint32_t set_len,
                         uint64_t before, enum regex_after after)
{
    subsets->closed_len = nfa_close(subsets->nfa, &subsets->stepper, set, set_len,
                                    REGEX_CONTEXT(before, after), subsets->closed);
    for (uint32_t i = 0; i < subsets->closed_len; i++) {
        const struct nfa_word *word = &subsets->closed[i];
        subsets->work +=
            __builtin_popcountll(word->bits & subsets->nfa->masks[word->index].branches);
    }
    return subsets->stepper.match_count == 0;
}

static void move_over(struct subsets *subsets, uint8_t byte)
{
    nfa_move(subsets->nfa, &subsets->stepper, subsets->closed, subsets->closed_len, byte);
    subsets->work += subsets->closed_len;
}

/* Steps a subset over the symbols of one kind. */
static bool expand_for(struct subsets *subsets, uint32_t subset, enum regex_after after)
{
    const uint64_t *key = interner_key(&subsets->sets, subset);
    uint32_t set_len = (uint32_t)(interner_key_len(&subsets->sets, subset) / 2);
    uint8_t *misses = &subsets->misses[subset];
    *misses |= close_misses(subsets, (const struct nfa_word *)(key + 1), set_len, key[0], after)
               << after;
    if (after == AFTER_LAST_NEWLINE) {
        move_over(subsets, '\n');
        *misses |= close_misses(subsets, subsets->stepper.set, subsets->stepper.set_len,
                                BEFORE_NEWLINE, AFTER_END)
                   << AFTER_NEWLINE_AND_END;
    }
    uint32_t *row = subsets->next + (size_t)subset * subsets->class_count;
    for (uint32_t c = 0; c < subsets->class_count; c++) {
        if (nfa_after(subsets->member[c]) != after)
            continue;
        move_over(subsets, subsets->member[c]);
        row[c] = intern_set(subsets, nfa_before(subsets->member[c]), subsets->stepper.set_len);
        if (row[c] == INTERNER_FAILED)
            return false;
    }
    return true;
}

static bool expand_subset(struct subsets *subsets, uint32_t subset)
{
    size_t rows = (size_t)subset + 1;
    if (!ARRAY_RESERVE(subsets->next, subsets->next_capacity, rows * subsets->class_count) ||
        !ARRAY_RESERVE(subsets->misses, subsets->miss_capacity, rows))
        return false;
    subsets->misses[subset] = 0;
    for (enum regex_after after = AFTER_END; after < AFTER_COUNT; after++) {
        if (!expand_for(subsets, subset, after))
            return false;
    }
    return true;
}

/* Pass 1. The interner numbers subsets as they are found, so it is also the work list. */
static enum riffle_code find_subsets(struct subsets *subsets, size_t max_bytes)
{
    subsets->closed = calloc(subsets->nfa->word_count, sizeof *subsets->closed);
    if (!subsets->closed || !nfa_stepper_fit(&subsets->stepper, subsets->nfa) ||
        intern_set(subsets, BEFORE_START, 0) == INTERNER_FAILED)
        return RIFFLE_ERR_NOMEM;
    uint32_t subset = 0;
    do {
        if (!expand_subset(subsets, subset))
            return RIFFLE_ERR_NOMEM;
        if (subsets->sets.count > DFA_MAX_STATES || subsets_bytes(subsets) > max_bytes ||
            subsets->work > subsets->max_work)
            return RIFFLE_ERR_TOO_LARGE;
    } while (++subset < subsets->sets.count);
    return RIFFLE_OK;
}

/* What is known of a match at the offset that has just been reached. */
static unsigned when_here(unsigned misses, bool matches_at_end)
{
    const unsigned bytes =
        1 << AFTER_LAST_NEWLINE | 1 << AFTER_NEWLINE | 1 << AFTER_WORD | 1 << AFTER_OTHER;
    if (!matches_at_end)
        return 0;
    return misses & bytes ? WHEN_NOW_IF_END : WHEN_NOW;
}

/* What the byte just read says of a match that ends before it. */
static unsigned when_before(unsigned misses, enum regex_after after)
{
    bool if_more = !(misses >> after & 1);
    bool if_end = after == AFTER_NEWLINE ? !(misses >> AFTER_LAST_NEWLINE & 1) : if_more;
    if (if_more && if_end)
        return WHEN_BEFORE;
    return if_more ? WHEN_BEFORE_IF_MORE : if_end ? WHEN_BEFORE_IF_END : 0;
}

/* Returns the successor of a state on class c. `state` has a subset in its high half and a
 * `when` in its low half. */
static uint32_t timed_next(const struct subsets *subsets, struct interner *states, uint64_t state,
                           uint32_t c)
{
    uint32_t to = subsets->next[(state >> 32) * subsets->class_count + c];
    unsigned misses = subsets->misses[state >> 32];
    enum regex_after after = nfa_after(subsets->member[c]);
    unsigned misses_end =
        after == AFTER_NEWLINE ? misses >> AFTER_NEWLINE_AND_END : subsets->misses[to] >> AFTER_END;
    unsigned when = when_here(subsets->misses[to], !(misses_end & 1));
    if (!(state & WHEN_NOW))
        when |= when_before(misses, after);
    return interner_pair(states, to, when);
}

/* Pass 2. */
static enum riffle_code time_reports(const struct subsets *subsets, struct interner *states,
                                     size_t max_bytes, struct dfa *out)
{
    size_t capacity = 0;
    unsigned misses = subsets->misses[0];
    if (interner_pair(states, 0, when_here(misses, !(misses >> AFTER_END & 1))) == INTERNER_FAILED)
        return RIFFLE_ERR_NOMEM;
    for (uint32_t state = 0; state < states->count; state++) {
        size_t row = (size_t)state * out->class_count;
        if (!ARRAY_RESERVE(out->next, capacity, row + out->class_count))
            return RIFFLE_ERR_NOMEM;
        for (uint32_t c = 0; c < out->class_count; c++) {
            out->next[row + c] = timed_next(subsets, states, *interner_key(states, state), c);
            if (out->next[row + c] == INTERNER_FAILED)
                return RIFFLE_ERR_NOMEM;
        }
        /* Minimisation needs twice the table again. */
        if (states->count > DFA_MAX_STATES ||
            3 * capacity * sizeof *out->next + interner_bytes(states) > max_bytes)
            return RIFFLE_ERR_TOO_LARGE;
    }
    out->state_count = states->count;
    return RIFFLE_OK;
}

/* Fills out->next, and `states` with each state's subset and `when`. */
static enum riffle_code determinize(const struct nfa *nfa, struct interner *states,
                                    size_t max_bytes, uint64_t max_steps, struct dfa *out)
{
    struct subsets subsets = {.nfa = nfa, .max_work = max_steps};
    choose_classes(&subsets, out);
    enum riffle_code code = find_subsets(&subsets, max_bytes);
    interner_fini(&subsets.sets);
    if (code == RIFFLE_OK)
        code = time_reports(&subsets, states, max_bytes, out);
    nfa_stepper_fini(&subsets.stepper);
    free(subsets.closed);
    free(subsets.next);
    free(subsets.misses);
    return code;
}

static bool list_reports(struct dfa *dfa, const uint8_t *when, uint32_t rule)
{
    dfa->first_report = calloc((size_t)dfa->state_count + 1, sizeof *dfa->first_report);
    if (!dfa->first_report)
        return false;
    for (uint32_t state = 0; state < dfa->state_count; state++)
        dfa->first_report[state + 1] = dfa->first_report[state] + (when[state] != 0);
    dfa->reports = calloc((size_t)dfa->first_report[dfa->state_count] + 1, sizeof *dfa->reports);
    for (uint32_t state = 0; dfa->reports && state < dfa->state_count; state++) {
        if (when[state])
            dfa->reports[dfa->first_report[state]] = (struct dfa_report){rule, when[state]};
    }
    return dfa->reports != NULL;
}

/* Pass 3. Frees `states` first, to leave its memory to the minimisation. */
static bool finish(struct dfa *dfa, struct interner *states, uint32_t rule)
{
    uint8_t *when = calloc((size_t)dfa->state_count + 1, 1);
    if (!when)
        return false;
    for (uint32_t state = 0; state < dfa->state_count; state++)
        when[state] = (uint8_t)*interner_key(states, state);
    interner_fini(states);
    bool done = dfa_minimize(dfa, when) && list_reports(dfa, when, rule);
    free(when);
    return done;
}

enum riffle_code dfa_from_regex(const struct regex *regex, uint32_t rule, size_t max_bytes,
                                struct dfa *out)
{
    uint64_t max_steps = MIN(max_bytes, UINT64_MAX / DFA_WORK_PER_BYTE) * DFA_WORK_PER_BYTE;
    return dfa_from_regex_within(regex, rule, max_bytes, max_steps, out);
}

enum riffle_code dfa_from_regex_within(const struct regex *regex, uint32_t rule, size_t max_bytes,
                                       uint64_t max_steps, struct dfa *out)
{
    struct nfa nfa;
    struct riffle_error err;
    struct interner states = {0};
    *out = (struct dfa){0};
    enum riffle_code code = nfa_build(&regex, 1, &nfa, &err);
    if (code != RIFFLE_OK)
        return code;
    code = determinize(&nfa, &states, max_bytes, max_steps, out);
    nfa_fini(&nfa);
    if (code == RIFFLE_OK && !finish(out, &states, rule))
        code = RIFFLE_ERR_NOMEM;
    interner_fini(&states);
    if (code != RIFFLE_OK)
        dfa_fini(out);
    return code;
}
