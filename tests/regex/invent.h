/* Random regexes, and inputs made to match them or nearly. */
#ifndef RIFFLE_TESTS_REGEX_INVENT_H
#define RIFFLE_TESTS_REGEX_INVENT_H
#include "core/riffle.h"
#include "tests/support/random.h"

/* A regex is a function of this. */
struct recipe {
    uint64_t seed;
    bool utf;    /* Flag 8, and characters beyond ASCII. */
    bool beyond; /* Lookaround, backreferences, atomic groups, conditions, calls and verbs. */
    bool words;  /* Literals that are long enough to be triggers, and long repeats. */
};

struct script {
    uint8_t bytes[2048];
    size_t len;
};

/* The rule's pattern lies in *pattern. PCRE2 may refuse it. */
struct riffle_rule invent_rule(struct recipe recipe, struct script *pattern);

/* A text that takes one random way through the regex, heeding no assertion. */
void invent_sample(struct recipe recipe, struct random *random, struct script *sample);

/* A few characters of the kinds that the regexes tell apart. */
void invent_noise(bool utf, struct random *random, struct script *noise);
#endif
