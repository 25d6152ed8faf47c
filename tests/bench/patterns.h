/* A `pat` file as the peers get it. The benchmark reads the format itself, so that a fault in
 * riffle's reader shows as a difference in the counts. */
#ifndef RIFFLE_BENCH_PATTERNS_H
#define RIFFLE_BENCH_PATTERNS_H
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct pattern {
    const char *regex;
    const char *flags; /* The letters, then any {name=value} list. */
};

struct patterns {
    char *text; /* The file, terminated. */
    size_t len;
    char *fields; /* A copy of text, cut up for `items`. */
    struct pattern *items;
    size_t count;
    bool literal; /* Every pattern is plain bytes. */
};

/* Takes text. */
struct patterns patterns_parse(const char *name, char *text, size_t len);

/* A seeded choice of `count` patterns, in their order. Each `draw` gives another. */
struct patterns patterns_sample(const struct patterns *all, size_t count, unsigned draw);

/* Every tenth pattern, from `first`. */
struct patterns patterns_tenth(const struct patterns *all, size_t first);
void patterns_fini(struct patterns *patterns);

bool pattern_has_flag(const struct pattern *pattern, char letter);

/* The bytes that a plain pattern stands for, or 0 when it is not plain. out, unless it is NULL,
 * has room for the regex. */
size_t pattern_literal(const struct pattern *pattern, uint8_t *out);
#endif
