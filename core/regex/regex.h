/* A parsed regex: a tree over bytes in which case, UTF-8, groups and flags are already resolved. It
 * says where matches end, and nothing of captures, greed or the order of alternatives. For a tree
 * whose starts are right too, see outline.h.
 *
 * What a finite automaton cannot do is replaced by something that matches more, and the tree is
 * then called approximate. For example, (a|bc)\1 becomes (a|bc)(a|bc). A tree never misses an end
 * of its rule, so it can serve as a prefilter for PCRE2. */
#ifndef RIFFLE_REGEX_REGEX_H
#define RIFFLE_REGEX_REGEX_H
#include "core/base/byteset.h"
#include "core/riffle.h"

/* The context of a position is what lies on each side of it. An assertion is the set of contexts in
 * which it holds, as a mask of REGEX_CONTEXT bits: \A is all those with BEFORE_START. */
enum regex_before {
    BEFORE_START,
    BEFORE_NEWLINE,
    BEFORE_WORD,
    BEFORE_OTHER,
    BEFORE_COUNT
};
enum regex_after {
    AFTER_END,
    AFTER_LAST_NEWLINE, /* A newline that is the input's last byte. */
    AFTER_NEWLINE,      /* Any other newline. */
    AFTER_WORD,
    AFTER_OTHER,
    AFTER_COUNT
};
#define REGEX_CONTEXT(before, after) (UINT32_C(1) << ((before)*AFTER_COUNT + (after)))
#define REGEX_ANY_CONTEXT ((UINT32_C(1) << (BEFORE_COUNT * AFTER_COUNT)) - 1)
#define REGEX_UNBOUNDED UINT32_MAX

enum regex_kind {
    REGEX_BYTE,   /* One byte of sets[set]. An empty set never matches. */
    REGEX_ASSERT, /* No bytes, where `contexts` has the position's REGEX_CONTEXT. */
    REGEX_CONCAT, /* kids[first] ... kids[first + count - 1]. With none it is the empty string. */
    REGEX_ALT,    /* Any of at least two kids. */
    REGEX_REPEAT, /* `child`, min to max times; max is at least 1. */
};

struct regex_node {
    enum regex_kind kind;
    union {
        uint32_t set;
        uint32_t contexts;
        struct {
            uint32_t first, count;
        };
        struct {
            uint32_t child, min, max;
        };
    };
};

/* Children come before their parents in `nodes`, and may have several parents. Written out in
 * full, with repeats unrolled, the tree has at most REGEX_MAX_SIZE nodes. */
struct regex {
    struct regex_node *nodes;
    uint32_t *kids;
    struct byteset *sets; /* No two are equal. */
    uint32_t node_count, kid_count, set_count;
    uint32_t root;
    /* The tree matches more than the rule does, because the rule has lookaround, backreferences,
     * atomic groups or the like, or is too large to unroll. Its ends need confirming. */
    bool approximate;
    /* The tree is approximate only for the sake of \b under flag W, and agrees with the rule on any
     * match whose bytes, and the byte on each side, are ASCII. */
    bool exact_on_ascii;
    bool matches_empty; /* The rule matches the empty input. */
};
enum {
    REGEX_MAX_SIZE = 1 << 22
};

struct regex_options {
    bool whole; /* As if written \A(?:...)\z. */
    size_t max_pattern_bytes;
    unsigned max_nesting; /* For both, 0 is the default. */
};

/* Parses a rule's pattern, which may be a RIFFLE_LITERAL. `options` may be NULL. On success the
 * caller releases *out with regex_fini(). An error has the rule's file and line, the column of the
 * fault and an excerpt, and leaves nothing to free. Any number of threads may parse at once. */
RIFFLE_MUST_USE enum riffle_code regex_parse(const struct riffle_rule *rule,
                                             const struct regex_options *options, struct regex *out,
                                             struct riffle_error *err);
void regex_fini(struct regex *regex);

/* For a caller that gives a pattern to PCRE2 by itself. If versions of PCRE2 would read the pattern
 * differently, sets *text to a spelling that they all read as riffle does, except that {,n} is a
 * repeat and \b under flag W is PCRE2's own. The caller frees it. Otherwise, and for a pattern that
 * riffle cannot parse, *text is NULL. False when out of memory. */
RIFFLE_MUST_USE bool regex_portable_text(const struct riffle_rule *rule, uint8_t **text,
                                         size_t *len);

/* A rule as the regex engines get it. Everything is borrowed while they build. */
struct regex_rule {
    const struct regex *regex;
    const struct riffle_rule *source;
    uint32_t rule;  /* Pushed with each match. */
    bool every_end; /* Its hits are filtered later, so the sink's first_only does not apply. */
    bool whole;     /* It was parsed with `whole`. */
};
#endif
