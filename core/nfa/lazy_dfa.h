/* A lazy DFA: one that is built from an NFA as the input asks for its states, as in RE2. Each
 * worker has its own, so nothing is locked. A full cache is emptied. When that keeps happening,
 * the DFA stops caching for a while, and every step is one bit-parallel step of the NFA. Either
 * way the time is linear in the input.
 *
 * All states lie in one array of 32-bit cells:
 *
 *   | struct lazy_dfa_state | row: an entry for each symbol | NFA states | matching regexes |
 *
 * A state is named by an entry: the offset of its row in `cells`, with flags in the top bits. A
 * step is therefore cells[(entry & LAZY_OFFSET) + symbol], and one test of the flags finds all
 * that needs attention. Any call that returns an entry may move `cells` or empty the cache, and
 * so invalidates all other entries and all pointers into the DFA. */
#ifndef RIFFLE_NFA_LAZY_DFA_H
#define RIFFLE_NFA_LAZY_DFA_H
#include "core/base/byte_class.h"
#include "core/nfa/nfa.h"

#define LAZY_OFFSET ((UINT32_C(1) << 27) - 1)
#define LAZY_COUNT (UINT32_C(1) << 27) /* It has the entry state of a counter. */
#define LAZY_COLD (UINT32_C(1) << 28)  /* No NFA state in it is hot. */
#define LAZY_MATCH (UINT32_C(1) << 29) /* A rule ended before the symbol that led here. */
#define LAZY_SKIP (UINT32_C(1) << 30)  /* A loop on a state that few bytes leave. */
#define LAZY_UNKNOWN                                                                               \
    (UINT32_C(1) << 31) /* In a row: not built yet. As a result: out of memory.                    \
                         */

/* What a lazy DFA is built from. It is immutable, and shared by all workers. */
struct lazy_dfa_program {
    struct nfa nfa;
    /* A bit for each NFA state. A DFA state that has none of these is flagged LAZY_COLD. With
     * NULL, no state is. */
    uint64_t *hot;
    /* The size at which the cache is emptied. */
    uint32_t max_cells;
    bool anchored;      /* Threads come from lazy_dfa_enter() alone; none begins at each step. */
    bool only_at_start; /* No thread that begins after BEFORE_START gets anywhere. It saves time. */
};

/* Lies before a state's row. The set and then the matches lie after the row. */
struct lazy_dfa_state {
    uint32_t set_len, match_count;
    uint32_t exits; /* Where the struct byte_class for LAZY_SKIP is, or one of these two: */
    uint8_t before;
    uint8_t notes;       /* For the caller's use; 0 in a new state. */
    int16_t skip_credit; /* How well skipping has paid. */
};
enum {
    LAZY_EXITS_UNTRIED,
    LAZY_EXITS_MANY
};

/* What all the DFAs of one worker share. */
struct lazy_dfa_shared {
    /* The caller fits it to every program's NFA. */
    struct nfa_stepper stepper;
    /* The memory of all their caches. */
    size_t bytes;
    uint64_t builds; /* How many transitions they have built. */
};

/* All zero is empty. */
struct lazy_dfa {
    uint32_t *cells; /* Row 0 is all LAZY_UNKNOWN, so that entry may be stepped from too. */
    uint32_t starts[BEFORE_COUNT]; /* The states with no thread, or 0. */
    uint32_t kept[BEFORE_COUNT];   /* For the caller to keep entries in. An emptied cache has 0. */
    uint64_t progress;             /* Bytes run since the cache was emptied; the caller adds. */
    uint32_t *slots;               /* A hash table of entries. */
    uint32_t used, capacity, slot_count, state_count;
    /* How often the cache has been emptied. */
    uint32_t flushes;
    int32_t lane_credit;     /* How well lanes have paid; the caller keeps it. */
    uint32_t uncached_steps; /* How many more steps will not be cached. */
};

static inline struct lazy_dfa_state *lazy_dfa_state(const struct lazy_dfa *dfa, uint32_t entry)
{
    assert((entry & LAZY_OFFSET) > 0 && (entry & LAZY_OFFSET) < dfa->capacity);
    return (struct lazy_dfa_state *)(dfa->cells + (entry & LAZY_OFFSET)) - 1;
}

/* The cells of a row. It is even, so that the set after it is aligned. */
static inline uint32_t lazy_dfa_row_cells(const struct nfa *nfa)
{
    return (nfa_end(nfa) + 2) & ~1U;
}

/* The size of a state that has one word of NFA states and no match. */
static inline size_t lazy_dfa_usual_state_bytes(const struct nfa *nfa)
{
    return sizeof(struct lazy_dfa_state) + lazy_dfa_row_cells(nfa) * sizeof(uint32_t) +
           sizeof(struct nfa_word);
}

/* The NFA states of a DFA state. Its header has their number of words. */
static inline const struct nfa_word *lazy_dfa_set(const struct lazy_dfa *dfa, const struct nfa *nfa,
                                                  uint32_t entry)
{
    return (const struct nfa_word *)(dfa->cells + (entry & LAZY_OFFSET) + lazy_dfa_row_cells(nfa));
}

/* The regexes that ended before the symbol that led to the state, in rising order. */
static inline const uint32_t *lazy_dfa_matches(const struct lazy_dfa *dfa, const struct nfa *nfa,
                                               uint32_t entry)
{
    return (const uint32_t *)(lazy_dfa_set(dfa, nfa, entry) + lazy_dfa_state(dfa, entry)->set_len);
}

/* The bytes that leave a state which was reached with LAZY_SKIP. */
static inline const struct byte_class *lazy_dfa_exits(const struct lazy_dfa *dfa, uint32_t entry)
{
    assert(lazy_dfa_state(dfa, entry)->exits > LAZY_EXITS_MANY);
    return (const struct byte_class *)(dfa->cells + lazy_dfa_state(dfa, entry)->exits);
}

/* Returns the state for a set of NFA states, or LAZY_UNKNOWN when out of memory. The set must
 * not lie in this DFA's own cells, which may move. */
uint32_t lazy_dfa_enter(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                        struct lazy_dfa_shared *shared, const struct nfa_word *set,
                        uint32_t set_len, enum regex_before before);

/* Builds a transition that is still LAZY_UNKNOWN and returns its target, or LAZY_UNKNOWN when
 * out of memory. */
uint32_t lazy_dfa_build(struct lazy_dfa *dfa, const struct lazy_dfa_program *program,
                        struct lazy_dfa_shared *shared, uint32_t entry, unsigned symbol);

/* Takes LAZY_SKIP off a state's loops. */
void lazy_dfa_stop_skipping(struct lazy_dfa *dfa, const struct nfa *nfa, uint32_t entry);

/* Frees the cache, and leaves the DFA empty. */
void lazy_dfa_clear(struct lazy_dfa *dfa, struct lazy_dfa_shared *shared);

void lazy_dfa_fini(struct lazy_dfa *dfa);
#endif
