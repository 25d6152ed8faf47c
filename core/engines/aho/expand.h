/* Writes out a fixed sequence of bytes and classes as the literals that it stands for, so that
 * the engines for literals can take it. DNA with IUPAC codes is the main use: GA[ACGT]TC gives
 * four literals. They are distinct and of one length, so at most one of them ends at any offset. */
#ifndef RIFFLE_AHO_EXPAND_H
#define RIFFLE_AHO_EXPAND_H
#include "core/matcher/literal.h"
#include "core/regex/regex.h"

enum {
    AHO_MAX_EXPANSION = 1 << 16
};

struct aho_expansion {
    size_t count; /* 0 for any other regex. Counting stops once past AHO_MAX_EXPANSION. */
    uint32_t len;
    bool caseless;
};

/* Measures the expansion without making it. */
struct aho_expansion aho_expansion_of(const struct regex *regex);

/* Writes the literals to `out`, and their count * len bytes to `bytes`. */
void aho_expand(const struct regex *regex, uint32_t rule, uint8_t *bytes, struct literal *out);
#endif
