/* The `auto` engine for literals: a vector filter, exact verification and a linear fall-back. */
#ifndef RIFFLE_LITERAL_LITERAL_H
#define RIFFLE_LITERAL_LITERAL_H
#include "core/scan/matcher.h"

struct literal {
    const uint8_t *bytes;
    uint32_t len;  /* At least 1. */
    uint32_t rule; /* Pushed with each match. Literals that share it each push their own. */
    bool caseless; /* ASCII letters match in either case. */
};

/* Builds a matcher without state for count >= 1 literals, which are borrowed for the call. */
RIFFLE_MUST_USE enum riffle_code literal_matcher_new(const struct literal *literals, size_t count,
                                                     const struct build *build,
                                                     struct matcher **out,
                                                     struct riffle_error *err);
#endif
