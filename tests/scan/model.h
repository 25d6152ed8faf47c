/* Random rules of a few simple shapes, and a naive account of what scanning with them gives. */
#ifndef RIFFLE_TESTS_SCAN_MODEL_H
#define RIFFLE_TESTS_SCAN_MODEL_H
#include "core/riffle.h"
#include "tests/support/support.h"

enum shape {
    SHAPE_LITERAL,
    SHAPE_RUN,       /* word+, where the plus repeats the last byte */
    SHAPE_BOUNDARY,  /* word\b */
    SHAPE_DOLLAR,    /* word$|\n, whose hits become certain out of order */
    SHAPE_OPTIONAL,  /* (?:word)?, which matches at every offset */
    SHAPE_LOOKAHEAD, /* word(?!a) */
    SHAPE_COUNT
};

struct model_rule {
    char word[16];
    enum shape shape;
    unsigned flags;
    uint64_t min_offset, max_offset;
    bool tagged; /* With "x"; the others have "y". */
};

enum {
    MODEL_MAX_RULES = 400
};

struct model {
    struct model_rule rules[MODEL_MAX_RULES];
    size_t count;
    bool whole;
};

/* Rules of the first `shapes` shapes. Rule 0 is tagged. */
void model_random(struct model *model, struct random *random, size_t count, unsigned shapes);
struct model_rule model_random_rule(struct random *random, unsigned shapes, bool plain);
void model_random_text(struct random *random, uint8_t *text, size_t len);

struct riffle_rules *model_rules(const struct model *model);
struct riffle_set *model_compile(const struct model *model, struct riffle_compile_options options);

/* What riffle_scan() must give. Release it with riffle_result_fini(). */
struct riffle_result model_scan(const struct model *model, const uint8_t *data, size_t len,
                                const struct riffle_scan_options *options);

void assert_same_result(const struct riffle_result *got, const struct riffle_result *expected,
                        size_t round);
#endif
