/* Cuts a text into segments of whole lines, each of which becomes one block of rules.
 *
 * Cutting at fixed offsets would let one inserted line shift every later segment. So where there
 * is an earlier version of the text, a segment ends at a line that also ended one then. If the
 * old segments ended at the lines F, M and T, and a line is inserted between F and M, the new
 * ones still end at F, M and T, and only the second must be parsed again. */
#ifndef RIFFLE_RULES_CUTTER_H
#define RIFFLE_RULES_CUTTER_H
#include "core/base/text.h"
#include "core/rules/rules.h"

struct cutter {
    struct text rest; /* What is still to be cut. */
    uint64_t seed;
    const struct riffle_rules *previous; /* May be NULL. */
    size_t expected;                     /* The part of `previous` that probably comes next. */
    uint32_t *parts;                     /* By last line's hash: a part's index plus 1, or 0. */
    size_t mask;                         /* The length of `parts`, less 1. */
};

struct cut {
    struct text text;
    uint64_t last_line;          /* The hash of the segment's last line. */
    struct rule_block *previous; /* The block that ended with the same line, or NULL. */
};

/* Borrows the text and `previous`. The seed goes into each hash, to tell one file from another.
 * `expected` is the part of `previous` that probably starts this file. Returns false when out of
 * memory; cutter_fini() is due either way. */
bool cutter_init(struct cutter *cutter, const struct text *text, uint64_t seed,
                 const struct riffle_rules *previous, size_t expected);
void cutter_fini(struct cutter *cutter);

/* Takes the next segment off cutter->rest, which must not be empty. */
struct cut cutter_next(struct cutter *cutter);

/* The same, but the segment is all that is left. */
struct cut cutter_rest(struct cutter *cutter);
#endif
