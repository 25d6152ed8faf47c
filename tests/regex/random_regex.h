/* Random regexes, and inputs made to match them or nearly. */
#ifndef RIFFLE_TESTS_REGEX_RANDOM_REGEX_H
#define RIFFLE_TESTS_REGEX_RANDOM_REGEX_H
#include "core/riffle.h"
#include "tests/support/random.h"

/* Determines one regex: the same values always give the same pattern. */
struct random_regex {
    uint64_t seed;
    bool utf;    /* Flag 8, and characters beyond ASCII. */
    bool beyond; /* Lookaround, backreferences, atomic groups, conditions, calls and verbs. */
    bool words;  /* Literals that are long enough to be triggers, and long repeats. */
};

struct random_text {
    uint8_t bytes[2048];
    size_t len;
};

/* The rule's pattern lies in *pattern. PCRE2 may refuse it. */
struct riffle_rule random_regex_rule(struct random_regex spec, struct random_text *pattern);

/* A text that takes one random way through the regex, ignoring its assertions. */
void random_regex_sample(struct random_regex spec, struct random *random,
                         struct random_text *sample);

/* A few characters of the kinds that the regexes tell apart. */
void random_regex_noise(bool utf, struct random *random, struct random_text *noise);
#endif
