/* Cuts a text into segments of whole lines, where possible at the lines that an earlier version of
 * it was cut at. An edit then changes no segment but its own. */
#ifndef RIFFLE_RULES_CUTTER_H
#define RIFFLE_RULES_CUTTER_H
#include "core/base/text.h"
#include "core/rules/rules.h"

struct cutter {
    struct text rest;
    uint64_t seed;
    const struct riffle_rules *previous; /* May be NULL. */
    size_t expected;                     /* The part of `previous` that probably comes next. */
    uint32_t *parts;                     /* By the hash of its last line: a part plus 1, or 0. */
    size_t mask;
};

struct cut {
    struct text text;
    uint64_t last_line;          /* Its hash. */
    struct rule_block *previous; /* The block that ended with the same line, or NULL. */
};

/* The seed tells one file from another. False when out of memory. */
bool cutter_init(struct cutter *cutter, const struct text *text, uint64_t seed,
                 const struct riffle_rules *previous, size_t expected);
void cutter_fini(struct cutter *cutter);

/* While cutter->rest is not empty. */
struct cut cutter_next(struct cutter *cutter);
#endif
