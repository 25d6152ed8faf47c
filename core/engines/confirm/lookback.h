/* How far before an offset the verifiers of a matcher can still need a stream's bytes. A rule such
 * as
 * (\w+)=\1 may have matches of any length, but none reaches back past a byte that is in no match,
 * which is called a stop byte. So a stream keeps the current word or line, and not a whole window.
 */
#ifndef RIFFLE_CONFIRM_LOOKBACK_H
#define RIFFLE_CONFIRM_LOOKBACK_H
#include "core/engines/confirm/verifier.h"

enum {
    LOOKBACK_MAX_ALPHABETS = 8
};

/* Rules whose matches hold only these bytes, and at most this many. */
struct lookback_alphabet {
    struct byteset bytes;
    uint64_t most;
};

/* All zero serves no verifier. */
struct lookback {
    struct lookback_alphabet alphabets[LOOKBACK_MAX_ALPHABETS];
    size_t alphabet_count;
    uint64_t fixed;  /* The longest match of the rules for which no stop byte is looked for. */
    uint64_t margin; /* What is read before a match's start, or UINT64_MAX. */
};

void lookback_add(struct lookback *lookback, const struct verifier *verifier);

/* The first offset of the view that deciding an end at `end` or later may read. */
uint64_t lookback_from(const struct lookback *lookback, const struct view *view, uint64_t end);
#endif
