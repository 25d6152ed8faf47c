/* A Thompson NFA for one or more regexes, and its bit-parallel step. An NFA is immutable once it
 * is built; each thread steps it with a stepper of its own.
 *
 * States are numbered so that consecutive bytes of a regex are consecutive states. A set of
 * states is a sparse bit vector, in which one AND and one shift move 64 such states at once.
 * Only branches and assertions are followed one by one.
 *
 * Assertions need the next symbol. So a set holds the states that were reached just after a
 * byte, and a step first follows their empty edges and then takes the symbol. A match is
 * therefore seen by the step that starts at its end.
 *
 * Bounded repeats would make sets large: on "aaaa", /a.{0,100}b/ has a thread for each `a`. But
 * the thread that has used the fewest repeats can do all that the others can. It subsumes them,
 * and a step drops them.
 *
 * So of a long repeat only the youngest thread matters, and a counter can stand for it. With
 * nfa_build_counted(), /a.{0,100}b/ becomes
 *
 *   a -> . -> . -> . -> . -> (. entry) -> (. loop) -> b      with an exit to `b` from each dot
 *
 * and a counter with a span of 96. The automaton then has a few states where it had a hundred.
 * Whoever steps it notes where the entry state was last active, and takes the loop state out of
 * the set once it has been active for `span` positions after that.
 *
 * The required copies of a gap such as /a.{100}b/ get a counter of another kind, where every thread
 * matters. A step does not follow its loop's exit. Whoever steps it notes each position at which
 * the entry was active, and adds the exit's target to the set `span` positions later, if the loop
 * has stayed active. After the last such deadline, it takes the loop out. */
#ifndef RIFFLE_NFA_NFA_H
#define RIFFLE_NFA_NFA_H
#include "core/base/util.h"
#include "core/regex/regex.h"

#define NFA_NONE UINT32_MAX

enum nfa_kind {
    NFA_BYTE,   /* A byte leads to `next`; and, unless it is NFA_NONE, an empty edge to `other`. */
    NFA_SPLIT,  /* Empty edges to `next` and `other`. */
    NFA_ASSERT, /* An empty edge to `next` in the contexts `other`. */
    NFA_MATCH,  /* Regex number `other` ends here. */
};

struct nfa_state {
    uint32_t next : 30, kind : 2;
    uint32_t other;
};

/* Masks for 64 consecutive states. */
struct nfa_masks {
    uint64_t shifts;   /* NFA_BYTE states whose `next` is the following state. */
    uint64_t branches; /* States that have an empty edge, or match. */
    /* The states of each x{0,n} but its first. Any earlier state of the repeat subsumes them. */
    uint64_t subsumed;
    uint64_t has_peer; /* The states that have an entry in `repeat_peers`. */
    /* The states whose empty edges lead to an assertion that looks at the byte before. */
    uint64_t needs_lookbehind;
    uint64_t counter_entries; /* The entry states of counters. */
    uint32_t subsumed_end;    /* The first state after this word that is not in `subsumed`. */
    uint32_t first_run;       /* In `runs`. */
};

enum {
    NFA_MAX_COUNTERS = 64 /* So that a word can hold a bit for each. */
};

/* Stands for most of a long repeat of one byte class. Its entry is the state before `loop`. */
struct nfa_counter {
    uint32_t loop, span;
    uint32_t first_word; /* Among the NFA's `deadline_words`. */
    bool required;       /* It stands for required copies, and not for optional ones. */
};

/* Room for a count of words, and words of 64 bits that cover all of a counter's deadlines. */
static inline uint32_t nfa_counter_words(const struct nfa_counter *counter)
{
    return counter->required ? counter->span / 64 + 3 : 2;
}

/* Symbols are the byte classes, then a newline that is the last byte, then the input's end. */
struct nfa {
    /* The states, run-length encoded: neighbours in a word that are alike, as in a literal or
     * x{0,n}, share an element, whose `next` is relative to the state. Read them with
     * nfa_state(). */
    struct nfa_state *runs;
    uint8_t *run_of; /* By state, from its word's first. */
    struct nfa_masks *masks;
    uint64_t *accepts; /* [class * word_count + word]: the NFA_BYTE states that take the class. */
    /* NULL, or by state. For a state in the optional copies of a group that is repeated many
     * times: the same state in the first such copy. Of the active states that have one peer, the
     * earliest subsumes the others. */
    uint32_t *repeat_peers;
    uint32_t state_count, word_count, start, regex_count;
    struct nfa_counter *counters; /* By rising state. */
    uint32_t class_count, run_count, counter_count;
    uint32_t deadline_words;         /* The sum of its counters' nfa_counter_words(). */
    uint8_t before_of[BEFORE_COUNT]; /* Maps contexts that no assertion tells apart to one. */
    uint8_t class_of[256];
    uint8_t *class_byte; /* A member of each class. */
};

static inline struct nfa_state nfa_state(const struct nfa *nfa, uint32_t state)
{
    assert(state < nfa->state_count);
    struct nfa_state run = nfa->runs[nfa->masks[state / 64].first_run + nfa->run_of[state]];
    run.next += state;
    return run;
}

/* The symbol for a newline that is the input's last byte, before which `$` holds. */
static inline unsigned nfa_last_newline(const struct nfa *nfa)
{
    return nfa->class_count;
}

/* The symbol for the end of the input. */
static inline unsigned nfa_end(const struct nfa *nfa)
{
    return nfa->class_count + 1;
}

static inline bool nfa_takes(const struct nfa *nfa, uint32_t state, uint8_t byte)
{
    return nfa->accepts[(size_t)nfa->class_of[byte] * nfa->word_count + state / 64] >> state % 64 &
           1;
}

static inline enum regex_before nfa_before(uint8_t byte)
{
    return byte == '\n' ? BEFORE_NEWLINE : ascii_is_word(byte) ? BEFORE_WORD : BEFORE_OTHER;
}

static inline enum regex_after nfa_after(uint8_t byte)
{
    return byte == '\n' ? AFTER_NEWLINE : ascii_is_word(byte) ? AFTER_WORD : AFTER_OTHER;
}

static inline bool nfa_needs_lookbehind(const struct nfa *nfa, uint32_t state)
{
    return nfa->masks[state / 64].needs_lookbehind >> state % 64 & 1;
}

/* The counter that has this loop state, or NULL. */
static inline const struct nfa_counter *nfa_counter_of(const struct nfa *nfa, uint32_t state)
{
    if (!state || !(nfa->masks[(state - 1) / 64].counter_entries >> (state - 1) % 64 & 1))
        return NULL;
    const struct nfa_counter *counter = nfa->counters;
    while (counter->loop != state)
        counter++;
    return counter;
}

/* Builds the NFA for the union of count >= 1 regexes, which are borrowed for the call. After a
 * failure, *out is empty. */
RIFFLE_MUST_USE enum riffle_code nfa_build(const struct regex *const *regexes, size_t count,
                                           struct nfa *out, struct riffle_error *err);
/* The same, with counters for long bounded repeats. */
RIFFLE_MUST_USE enum riffle_code nfa_build_counted(const struct regex *const *regexes, size_t count,
                                                   struct nfa *out, struct riffle_error *err);
void nfa_fini(struct nfa *nfa);
size_t nfa_bytes(const struct nfa *nfa);

/* A set of states is an array of these, by rising index, none with zero bits. */
struct nfa_word {
    uint64_t bits;
    uint64_t index;
};

static inline bool nfa_set_has(const struct nfa_word *set, uint32_t set_len, uint32_t state)
{
    for (uint32_t i = 0; i < set_len; i++) {
        if (set[i].index == state / 64)
            return set[i].bits >> state % 64 & 1;
    }
    return false;
}

/* One thread's working memory, and the results of its last step. All zero is empty. */
struct nfa_stepper {
    struct nfa_word *set; /* The states after the symbol. */
    uint32_t *matches;    /* The regexes that end before the symbol, in rising order. */
    uint32_t set_len, match_count;

    struct nfa_word *shifted;
    uint64_t *reached, *moved;
    uint32_t *reached_words, *moved_words, *stack;
    uint32_t word_capacity, match_capacity;
};

/* Grows the stepper to fit the automaton. False when out of memory. */
RIFFLE_MUST_USE bool nfa_stepper_fit(struct nfa_stepper *stepper, const struct nfa *nfa);
size_t nfa_stepper_bytes(const struct nfa_stepper *stepper);
void nfa_stepper_fini(struct nfa_stepper *stepper);

/* Steps `set`, which may be stepper->set, over one symbol. With `begin`, a match may also start
 * at this position. The result is canonical: it leaves out states that others in it subsume. */
void nfa_step(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *set,
              uint32_t set_len, enum regex_before before, unsigned symbol, bool begin);

/* The two halves of a step with `begin`, for stepping one set over many bytes. The first fills
 * stepper->matches, writes up to word_count words to `closed` and returns their number. The second
 * fills stepper->set. */
uint32_t nfa_close(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *set,
                   uint32_t set_len, uint32_t context, struct nfa_word *closed);
void nfa_move(const struct nfa *nfa, struct nfa_stepper *stepper, const struct nfa_word *closed,
              uint32_t closed_len, uint8_t byte);
#endif
