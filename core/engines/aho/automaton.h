/* A trie of literals with failure links, and table rows for its first states.
 *
 * States are numbered breadth-first, and siblings in the order of their letters. For the
 * literals he, his and she:
 *
 *      state     0   1   2   3    4    5    6     7
 *      spells    -   h   s   he   hi   sh   his   she
 *      child     1   3   5   6    6    7    8     8
 *      fail      0   0   0   0    0    1    2     3
 *
 * That order has three uses. A state's children are consecutive, so a node stores only the
 * first. Comparing a state with level[] tells its depth. And the first n states, for any n, are
 * a top of the trie that no failure link leaves, so they can have table rows while the rest do
 * not.
 *
 * Letters are the bytes that the literals use, mapped to small numbers to keep the rows short. A
 * finished automaton is immutable. */
#ifndef RIFFLE_AHO_AUTOMATON_H
#define RIFFLE_AHO_AUTOMATON_H
#include "core/matcher/literal.h"
#include "core/matcher/matcher.h"

/* A table entry is a state, with this bit when a literal ends there. */
#define AHO_MATCH UINT32_C(0x80000000)

struct aho_node {
    uint32_t child; /* The first child. The next node's is one past the last. */
    uint32_t fail;
    uint32_t output : 31;  /* Heads the list of literals that end here, longest first, or is 0. */
    uint32_t terminal : 1; /* The state spells a whole literal. */
};

/* One literal in a state's list of matches. `next` is 0 at the list's end, and output 0 has
 * length 0. */
struct aho_output {
    uint32_t rule, len, next;
};

/* A row of `letters` entries for each of the first `states` states. */
struct aho_table {
    uint32_t *entries;
    uint32_t states;
};

struct aho {
    uint8_t letter_of[256];
    uint32_t letters;
    uint32_t states, literals, longest, mean_len;
    struct aho_node *nodes;     /* states + 1 */
    uint8_t *labels;            /* The letter that leads to each state; padded by eight. */
    struct aho_output *outputs; /* literals + 1, counted from 1. */
    uint32_t *level;            /* longest + 2: the first state of each depth, then `states`. */
    struct aho_table complete;  /* Aho-Corasick's transitions. */
    struct aho_table hot;       /* The trie's edges alone, with 0 for none. May be empty. */
};

/* Rules that fold case and rules that do not have an automaton each. If they shared one, every
 * hit of an exact rule would need its case compared, and crafted input could make each of those
 * comparisons long and fruitless. */
struct aho_dictionary {
    struct aho parts[2];
    size_t count;
};

/* Builds the tries, without links or tables. The dictionary is empty after a failure. */
RIFFLE_MUST_USE enum riffle_code aho_dictionary_init(struct aho_dictionary *dictionary,
                                                     const struct literal *literals, size_t count,
                                                     const struct build *build,
                                                     struct riffle_error *err);
void aho_dictionary_fini(struct aho_dictionary *dictionary);
size_t aho_dictionary_bytes(const struct aho_dictionary *dictionary);

/* The history that a matcher needs: the most bytes that a match has before its last one. */
static inline size_t aho_dictionary_history(const struct aho_dictionary *dictionary)
{
    return MAX(MAX(dictionary->parts[0].longest, dictionary->parts[1].longest), 1U) - 1;
}

/* Builds one trie of count >= 1 literals, folded or not as a whole, in at most build->max_bytes.
 * The caller calls aho_fini(), also after a failure. */
RIFFLE_MUST_USE enum riffle_code aho_init(struct aho *aho, const struct literal *const *literals,
                                          size_t count, bool fold, const struct build *build,
                                          struct riffle_error *err);
void aho_fini(struct aho *aho);
size_t aho_bytes(const struct aho *aho);

static inline size_t aho_row_bytes(const struct aho *aho)
{
    return aho->letters * sizeof(uint32_t);
}

/* How many states get a row from so many bytes. The root always does. */
static inline uint32_t aho_rows_within(const struct aho *aho, size_t bytes)
{
    return (uint32_t)MAX(MIN(bytes / aho_row_bytes(aho), (size_t)aho->states), (size_t)1);
}

/* Allocates rows that are not yet filled. These three return false when out of memory. */
RIFFLE_MUST_USE bool aho_table_init(struct aho_table *table, const struct aho *aho, uint32_t rows);

/* Gives every state its failure link and outputs, and the first `rows` their complete rows. */
RIFFLE_MUST_USE bool aho_link(struct aho *aho, uint32_t rows, const struct build *build);

/* Gives the first `rows` states their failureless rows. */
RIFFLE_MUST_USE bool aho_fill_hot(struct aho *aho, uint32_t rows, const struct build *build);

/* Finishes aho_link() for a caller that has itself filled the complete table, and the `fail` of
 * the children of the first `done` states, which include those with rows. */
void aho_link_rest(struct aho *aho, uint32_t done, const struct build *build);

/* The child of `state` by `letter`, or 0. Compares eight labels at a time. */
static inline uint32_t aho_child(const struct aho *aho, uint32_t state, uint8_t letter)
{
    const uint64_t ones = UINT64_C(0x0101010101010101);
    uint32_t end = aho->nodes[state + 1].child;
    for (uint32_t at = aho->nodes[state].child; at < end; at += 8) {
        uint64_t word;
        memcpy(&word, aho->labels + at, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        word = __builtin_bswap64(word);
#endif
        word ^= ones * letter;
        /* The lowest zero byte of `word` gets its top bit set. A label past `end` is another
         * state's child. */
        uint64_t equal = (word - ones) & ~word & ones << 7;
        if (equal) {
            uint32_t child = at + (uint32_t)__builtin_ctzll(equal) / 8;
            return child < end ? child : 0;
        }
    }
    return 0;
}

/* Aho-Corasick's transition, as a table entry. A state without a row follows failure links until
 * it finds a child or a state with a row. */
static inline uint32_t aho_step(const struct aho *aho, uint32_t state, uint8_t letter)
{
    for (; state >= aho->complete.states; state = aho->nodes[state].fail) {
        uint32_t child = aho_child(aho, state, letter);
        if (child)
            return child | (aho->nodes[child].output ? AHO_MATCH : 0);
    }
    return aho->complete.entries[(size_t)state * aho->letters + letter];
}
#endif
