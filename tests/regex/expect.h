/* Runs rules through the public interface, in every way, and compares the matches. */
#ifndef RIFFLE_TESTS_REGEX_EXPECT_H
#define RIFFLE_TESTS_REGEX_EXPECT_H
#include "core/riffle.h"
#include "tests/support/support.h"

struct matches {
    struct riffle_match *items;
    size_t count, capacity;
    size_t incomplete;
};
void matches_add(struct matches *matches, struct riffle_match match);
void matches_add_result(struct matches *matches, const struct riffle_result *result);
void matches_sort(struct matches *matches);
void matches_fini(struct matches *matches);

/* `flags` are a pat file's letters, and x. The pattern is borrowed. */
struct riffle_rule rule_of(const char *pattern, const char *flags);

/* Each rule's id is its index. NULL when a forced engine says that the rules are too large. */
struct riffle_set *set_of(const struct riffle_rule *rules, size_t count,
                          const struct riffle_compile_options *options);

/* One input, and all its matches in order. */
struct regex_example {
    struct riffle_set *set;
    const uint8_t *data;
    size_t len;
    struct matches expected;
    const char *note; /* For the message of a failure. */
    bool costly;      /* A rule may pass the work limit, and then nothing is compared. */
};

/* Fills `expected` by PCRE2, with starts and the rules' bounds. False when PCRE2 gave up. */
bool example_ask_oracle(struct regex_example *example, bool whole, bool jit);

/* These fail the test unless the matches are those expected, and nothing is incomplete. */
void expect_scan(const struct regex_example *example, struct riffle_scan_options options);
void expect_stream(const struct regex_example *example, struct riffle_scan_options options,
                   const size_t *cuts, size_t cut_count);
void expect_stream_by(const struct regex_example *example, struct riffle_scan_options options,
                      size_t write_size);

/* Whole, in chunks of every size, and as a stream with every single cut and with all cuts. */
void expect_at_every_cut(const struct regex_example *example, struct riffle_pool *pool);
#endif
