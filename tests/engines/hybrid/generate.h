/* Random regexes of the shapes that the hybrid engine treats differently, and text that they match.
 */
#ifndef RIFFLE_TESTS_HYBRID_GENERATE_H
#define RIFFLE_TESTS_HYBRID_GENERATE_H
#include "core/regex/regex.h"
#include "tests/support/random.h"

enum {
    GENERATED_REGEX_BYTES = 1024
};

void generate_regex(struct random *random, char out[GENERATED_REGEX_BYTES]);

/* Fills text with whole and partial matches of the regexes, between runs of filler. */
void generate_text(struct random *random, const struct regex *regexes, size_t count, uint8_t *text,
                   size_t len);
#endif
