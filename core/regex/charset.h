/* Sets of code points, and their encodings as trees over bytes. */
#ifndef RIFFLE_REGEX_CHARSET_H
#define RIFFLE_REGEX_CHARSET_H
#include "core/regex/tree.h"

enum {
    CHAR_LAST = 0x10ffff,
    SURROGATE_FIRST = 0xd800,
    SURROGATE_LAST = 0xdfff,
};

struct charset_range {
    uint32_t low, high;
};

/* All zero is empty. The ranges are in any order until charset_sort(). */
struct charset {
    struct charset_range *ranges;
    size_t count, capacity;
    bool failed; /* Memory ran out, and ranges are missing. */
};

void charset_fini(struct charset *set);

/* Adds the code points from low to high, both included. */
void charset_add(struct charset *set, uint32_t low, uint32_t high);

/* Adds sorted ranges, or with `invert` everything else. */
void charset_add_all(struct charset *set, const struct charset_range *ranges, size_t count,
                     bool invert);

/* Leaves the ranges rising, with a gap between each two. */
void charset_sort(struct charset *set);
void charset_invert(struct charset *set);

/* Whether a sorted set has the code point. */
bool charset_has(const struct charset *set, uint32_t c);

/* A node that matches any one member of a sorted set: as a byte, or as well-formed UTF-8. */
uint32_t charset_as_byte(const struct charset *set, struct tree *tree);
uint32_t charset_as_utf8(const struct charset *set, struct tree *tree);
#endif
