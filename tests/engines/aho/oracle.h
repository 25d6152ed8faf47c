/* Checks a matcher of literals against the papers' examples and against a naive search. */
#ifndef RIFFLE_TESTS_AHO_ORACLE_H
#define RIFFLE_TESTS_AHO_ORACLE_H
#include "core/engines/literal/literal.h"
#include "tests/support/support.h"

/* Literals and a text to find them in. The sample owns all of its bytes. */
struct sample {
    struct literal *literals;
    size_t count, capacity;
    uint8_t *text;
    size_t len;
};

void sample_add(struct sample *sample, const void *bytes, size_t len, bool caseless);
void sample_fini(struct sample *sample);

/* Literals that overlap, repeat and differ in case, and a text of len bytes made of pieces of
 * them, noise and floods. */
struct sample sample_random(struct random *random, size_t count, size_t len);

/* `count` literals a…aba…a with `side` or more letters on each side, and a text of len letters a
 * in which every `gap`th is b. */
struct sample sample_flood(size_t count, size_t side, size_t len, size_t gap);

/* Scans in chunks of `chunk` bytes, each through a guarded view with the least history allowed,
 * and fails unless the hits are those of a naive search. Returns their number. */
size_t sample_check(const struct sample *sample, const struct matcher *matcher, size_t chunk);

struct example {
    const char *name, *words, *text;
    const char *hits; /* As RULE@END, by end and then rule. */
};
enum {
    EXAMPLE_COUNT = 7
};
extern const struct example examples[EXAMPLE_COUNT];

/* A word that starts with ~ is caseless. */
struct sample example_sample(const struct example *example);
void example_check(const struct example *example, const struct matcher *matcher);
#endif
