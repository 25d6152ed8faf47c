/* Loading YARA rules from a text, and scanning with them, for the tests. */
#ifndef RIFFLE_TESTS_YARA_SUPPORT_H
#define RIFFLE_TESTS_YARA_SUPPORT_H
#include "core/yara/yara.h"
#include "tests/support/support.h"

/* Fails the test unless the rules load. The options may be NULL. */
struct yara_set *load_rules(const char *text, const struct yara_load_options *options);

struct verdicts {
    /* The rules that hold, each with a blank after it. One that is undecided has a ? in front. */
    char names[512];
    struct yara_string_match matches[YARA_SHOWN_PER_STRING]; /* The first of the last such rule. */
    size_t match_count;
};

/* Scans a copy of the input that ends at an unreadable page. The options may be NULL. */
struct verdicts scan_input(const struct yara_set *set, struct span input,
                           const struct yara_scan_options *options);
#endif
