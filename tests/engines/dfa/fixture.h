/* What the automata's tests share: rules, a naive matcher, and a driver for matchers. */
#ifndef RIFFLE_TESTS_DFA_FIXTURE_H
#define RIFFLE_TESTS_DFA_FIXTURE_H
#include "core/engines/dfa/build.h"
#include "core/engines/dfa/dfa.h"
#include "tests/support/support.h"

enum {
    MAX_RULES = 8,
    MAX_WORKERS = 3,
    SINK_HITS = 5,
};

/* Under ThreadSanitizer, which is slow, only the tests with threads pass, and for fewer rounds. */
#ifdef __SANITIZE_THREAD__
#define THREADS_ONLY true
#else
#define THREADS_ONLY false
#endif

/* Rule i has the id "r<i>" and is on line i + 1. All zero is empty. */
struct rules {
    char ids[MAX_RULES][8], patterns[MAX_RULES][512];
    struct riffle_rule sources[MAX_RULES];
    struct regex trees[MAX_RULES];
    struct regex_rule items[MAX_RULES];
    size_t count;
};

void add_rule(struct rules *rules, const char *pattern, unsigned flags, bool whole);

/* Adds a regex over the bytes of random_text(). Its assertions hold in arbitrary contexts. */
void add_random_rule(struct rules *rules, struct random *random);
void clear_rules(struct rules *rules);

struct dfa dfa_of(const char *pattern, unsigned flags, bool whole);
struct matcher_list build_matchers(const struct rules *rules, const struct build *build);
void matchers_fini(struct matcher_list *matchers);

void random_text(struct random *random, uint8_t *text, size_t len);

/* For each offset up to len, a bit for each rule that ends there. The caller frees it. */
uint8_t *naive_ends(const struct rules *rules, const uint8_t *text, size_t len);

struct collector {
    struct sink sink;
    struct hit hits[SINK_HITS];
    struct matcher_pass *pass;
};

/* One matcher's pass over one input. */
struct matcher_pass {
    const struct matcher *matcher;
    void *state;
    struct worker workers[MAX_WORKERS];
    struct collector collectors[MAX_WORKERS];
    _Atomic uint8_t *ends; /* Like naive_ends(). */
    size_t len;
};

/* `ends` may be shared by the passes of a set's matchers. A match pushed twice fails the test. */
void pass_init(struct matcher_pass *pass, const struct matcher *matcher, void *ends, size_t len);
void pass_advance(struct matcher_pass *pass, const struct view *view, uint64_t from, uint64_t to);

/* Consumes [from, to), which is not empty, in splits of chunks of chunk_size. */
void pass_split(struct matcher_pass *pass, const struct view *view, uint64_t from, uint64_t to,
                size_t chunk_size, struct riffle_pool *pool);
void pass_fini(struct matcher_pass *pass);
#endif
