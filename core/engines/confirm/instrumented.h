/* A rule compiled for PCRE2 with callouts added to its text, and the tables that say what each
 * callout stands for. instrument.c places the callouts, and callout.c explains and handles them.
 *
 * An atomic region is a part of a pattern whose outcome stands whatever follows it: a lookaround,
 * an atomic group or a possessive repeat. The bytes that it reads beyond a match's end can change
 * that match. */
#ifndef RIFFLE_CONFIRM_INSTRUMENTED_H
#define RIFFLE_CONFIRM_INSTRUMENTED_H
#include "core/base/byte_class.h"
#include "core/regex/charset.h"
#include "core/regex/outline.h"
#include "core/regex/pcre.h"

enum callout_kind {
    SITE_FOREIGN,     /* One of the rule's own callouts. */
    SITE_END,         /* After the whole pattern. */
    SITE_STEP,        /* Only counts work and watches for the end of the view. */
    SITE_LOOP,        /* Before a repeat of one character, outside any atomic region. */
    SITE_ITERATION,   /* Starts each iteration of a memoryless repeated group. */
    SITE_ATOMIC_LOOP, /* Before a repeat of one character in an atomic region. */
    SITE_LOOP_FAILED, /* Nothing that follows that repeat has matched. */
    SITE_SKIP_TARGET, /* Chooses where a literal skip goes next. */
    SITE_SKIP_STRIDE, /* Lets the skip pass `need` bytes, unless that is too far. */
    SITE_BACKREF,     /* This and the rest stand before the atom of the same name. */
    SITE_ASSERT,
    SITE_LINE_END,
    SITE_TEXT_START,
    SITE_TEXT_END,
    SITE_BOUNDARY, /* These two stand in place of \b and \B under flag W. */
    SITE_NO_BOUNDARY,
};

/* One callout in the pattern. */
struct callout_site {
    enum callout_kind kind;
    bool opens;    /* An outermost atomic region starts here. */
    bool atomic;   /* What follows is inside one. */
    uint32_t need; /* What follows reads at most this many bytes before the next callout. */
    uint32_t loop; /* Its number among the loops, the repeated groups or the skips. */
};

/* A repeat of one character. */
struct instrumented_loop {
    /* The bytes at which it certainly stops, and those at which it may. */
    struct byte_class must_stop, may_stop;
    uint32_t max;
    bool wide; /* It takes characters of several bytes, so the two classes differ. */
    /* What follows does not depend on where the loop was entered. So entering it inside a run that
     * it has covered, with the same captures, finds nothing new. */
    bool memoryless;
    bool skips; /* It is written as a literal skip. */
};

enum {
    INSTRUMENTED_MAX_KEYS = 4, /* Captures that a memoryless loop can depend on. */
    SKIP_MAX_TEXT = 12,        /* The most characters that a skip searches for. */
};
#define INSTRUMENTED_UNBOUNDED UINT64_MAX

/* A loop over any bytes, as in (\w+)=.*;key=\1, has to run once for each distinct capture. To make
 * that cheap it is rewritten to jump from one occurrence of the text after it, here ";key=", to the
 * next. */
struct literal_skip {
    struct byte_class text[SKIP_MAX_TEXT];
    uint32_t len;
};

/* Immutable once built. */
struct instrumented {
    pcre2_code *code;
    struct callout_site *sites;
    struct instrumented_loop *loops;
    struct literal_skip *skips;
    const struct charset
        *alphanumerics; /* Borrowed; set if there is a SITE_BOUNDARY or its opposite. */
    uint16_t *site_at;  /* Indices into `sites`, by the text offset just after a callout. */
    size_t site_count, loop_count, group_loop_count, skip_count, text_len;
    uint32_t key_count; /* The highest group that is referred to. */
    uint64_t behind,
        ahead;      /* The bytes that it may read outside a match, or INSTRUMENTED_UNBOUNDED. */
    uint64_t reach; /* The same for all that it may read from its start on. */
    bool jit;
    bool anchored; /* Otherwise an offset limit keeps PCRE2 to one start. */
    bool minimal;  /* Only the last callout fitted within PCRE2's limits. */
    bool utf, not_empty, not_empty_at_start, rereads; /* As in struct regex_outline. */
};

/* Compiles the rule, whose outline is from regex_parse_spans(). Fails with RIFFLE_ERR_TOO_LARGE or
 * RIFFLE_ERR_NOMEM, and then leaves nothing to free. */
RIFFLE_MUST_USE enum riffle_code instrumented_build(struct instrumented *out,
                                                    const struct riffle_rule *rule,
                                                    const struct regex_outline *outline,
                                                    struct riffle_error *err);
size_t instrumented_bytes(const struct instrumented *pattern);
void instrumented_fini(struct instrumented *pattern);
#endif
