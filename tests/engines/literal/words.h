/* Samples that resemble real rules and traffic, and so reach every filter of the literal matcher.
 */
#ifndef RIFFLE_TESTS_LITERAL_WORDS_H
#define RIFFLE_TESTS_LITERAL_WORDS_H
#include "core/engines/literal/scan.h"
#include "tests/engines/aho/oracle.h"

/* Words of at least `shortest` bytes, some with a common ending or with padding, and a text of
 * whole words, near misses, runs and stretches of random bytes. */
struct sample sample_words(struct random *random, size_t count, size_t shortest, size_t len);

/* Literals of a period that the text shares, each broken in one place, pass every filter. */
struct sample sample_periodic(struct random *random, size_t count, size_t len);

/* Fails the test unless the sample compiles. pool may be NULL. */
struct literal_matcher *sample_compile(const struct sample *sample, enum isa isa,
                                       struct riffle_pool *pool);

/* Whether this machine can run the level. Says that the test was skipped if not. */
bool isa_runs_here(enum isa isa);
#endif
