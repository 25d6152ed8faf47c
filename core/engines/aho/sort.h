/* Sorting literals by their letters, which is the order in which a trie lists them. */
#ifndef RIFFLE_AHO_SORT_H
#define RIFFLE_AHO_SORT_H
#include "core/matcher/matcher.h"

struct aho_word {
    const uint8_t *bytes;
    uint32_t len, rule;
    uint32_t shared; /* Set by the sort: the letters in common with the word before. */
    uint32_t digit;  /* The sort's own. */
};

/* Sorts count >= 1 words and sets their `shared`. The sort is stable, and a prefix comes before
 * its extensions. `spare` has room for as many. Returns false when out of memory. */
RIFFLE_MUST_USE bool aho_sort(struct aho_word *words, struct aho_word *spare, size_t count,
                              const uint8_t letter_of[256], const struct build *build);
#endif
