/* Answers a condition's questions about strings, and does no more work than each question needs.
 *
 * `$a` stops at the first match, `#a > 3` at the fourth, and `$a at 0` tries that one offset. As in
 * YARA, a string has at most one match for each start. What has been found is kept for the other
 * rules that have the same string. */
#ifndef RIFFLE_YARA_SEARCH_H
#define RIFFLE_YARA_SEARCH_H
#include "core/yara/strings/index.h"
#include "core/yara/strings/matcher.h"

/* What is known of one string in the current input. */
struct yara_string_state {
    uint32_t first, count; /* Its earliest starts are so many of the searcher's from `first`. */
    uint8_t range_searches;
    bool listed;           /* It is in the searcher's list of states to reset. */
    bool hit;              /* One of its atoms is in the input. */
    bool exists, complete; /* It has a match; it has none but those `count`. */
};

/* Working memory for one thread and one set. */
struct yara_searcher {
    const struct yara_string *strings;
    size_t string_count;
    const struct yara_index *index;
    size_t max_matches; /* Of one string. */
    struct yara_matcher matcher;

    struct span input;
    struct yara_hits hits;
    struct yara_string_state *states;
    uint32_t *listed; /* Right after yara_searcher_begin(), these are the strings with a hit. */
    size_t listed_count;
    uint64_t *starts;
    size_t start_count, start_capacity;
};

/* The first five members must be set, and the others zero. False when out of memory. */
bool yara_searcher_init(struct yara_searcher *searcher);
size_t yara_searcher_bytes(const struct yara_searcher *searcher);
void yara_searcher_fini(struct yara_searcher *searcher);

/* Makes the one pass over an input. A failure is left in the matcher's meter. */
bool yara_searcher_begin(struct yara_searcher *searcher, struct span input,
                         const struct riffle_scan_options *options);

/* False if the string is sure to have no match. It costs no search. */
static inline bool yara_may_match(const struct yara_searcher *searcher, uint32_t string)
{
    const struct yara_string_state *state = &searcher->states[string];
    return state->complete ? state->exists : state->hit || !searcher->strings[string].indexed;
}

enum yara_answer yara_has_match(struct yara_searcher *searcher, uint32_t string);

/* Whether a match starts at the offset. If `length` is not NULL, the match's length and its xor
 * key are stored too. */
enum yara_answer yara_has_match_at(struct yara_searcher *searcher, uint32_t number, uint64_t start,
                                   size_t *length, uint8_t *key);

/* Counts the matches that start from `low` to `high`, and stops at `enough`. Returns false if a
 * limit was passed. */
bool yara_count_matches(struct yara_searcher *searcher, uint32_t string, uint64_t low,
                        uint64_t high, uint64_t enough, uint64_t *count);

/* Finds the start of the match with this number, from 0. */
enum yara_answer yara_nth_match(struct yara_searcher *searcher, uint32_t string, uint64_t number,
                                uint64_t *start);
#endif
