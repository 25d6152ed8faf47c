/* A rule compiled for PCRE2, with callouts added to its text. The last one notes an end and fails,
 * so that PCRE2 goes on to every other end. The rest let the caller count the work, cut off work
 * that has been done before, and see when a stream's bytes run out under a lookahead. */
#ifndef RIFFLE_CONFIRM_PROBE_H
#define RIFFLE_CONFIRM_PROBE_H
#include "core/base/byte_class.h"
#include "core/regex/outline.h"
#include "core/regex/pcre.h"

enum point_kind {
    POINT_FOREIGN, /* One of the rule's own callouts. */
    POINT_END,
    POINT_STEP,
    POINT_LOOP,  /* Before a repeat of one character, outside any commitment. */
    POINT_ROUND, /* Starts each round of a repeated group that is memoryless. */
    POINT_COMMITTED_LOOP,
    POINT_LOOP_FAILED, /* Nothing that follows the committed loop has matched. */
    POINT_AIM,         /* Chooses where a leap lands. */
    POINT_STRIDE,      /* Lets the leap pass `need` bytes if that does not take it too far. */
    POINT_BACKREF,
    POINT_ASSERT,
    POINT_LINE_END,
    POINT_TEXT_START,
    POINT_TEXT_END,
};

/* A commitment is a part whose outcome stands whatever follows it: a lookaround, an atomic group,
 * a possessive repeat. What it reads beyond a match's end can change that match. */
struct point {
    enum point_kind kind;
    bool opens;     /* A commitment that is inside no other starts here. */
    bool committed; /* What follows is inside one. */
    uint32_t need;  /* What follows reads at most this many bytes before the next callout. */
    uint32_t loop;  /* Its number, among the loops, the rounds or the leaps. */
};

struct loop {
    struct byte_class must_stop, may_stop; /* The bytes at which it does. */
    uint32_t max;
    bool wide; /* The two differ. */
    /* Entering it inside a run that it has covered, with the same captures, finds nothing new. */
    bool memoryless;
    bool leaps;
};

enum {
    PROBE_MAX_KEYS = 4, /* Captures that a memoryless loop can depend on. */
    LEAP_MAX_TEXT = 12,
};
#define PROBE_UNBOUNDED UINT64_MAX

/* A loop over any bytes, as in (\w+)=.*;key=\1, is run once for each distinct capture. It is
 * written as leaps from one place at which the text after it stands to the next. */
struct leap {
    struct byte_class text[LEAP_MAX_TEXT];
    uint32_t len;
};

struct probe {
    pcre2_code *code;
    struct point *points;
    struct loop *loops;
    struct leap *leaps;
    uint16_t *point_at; /* By the offset in the text that follows a callout. */
    size_t point_count, loop_count, round_count, leap_count, text_len;
    uint32_t key_count;     /* The highest group that is referred to. */
    uint64_t behind, ahead; /* The bytes that it may read outside a match, or PROBE_UNBOUNDED. */
    bool jit;
    bool bare; /* Only the last callout fitted within PCRE2's limits. */
    bool utf, not_empty, not_empty_at_start, rereads;
};

RIFFLE_MUST_USE enum riffle_code probe_build(struct probe *out, const struct riffle_rule *rule,
                                             const struct regex_outline *outline,
                                             struct riffle_error *err);
size_t probe_bytes(const struct probe *probe);
void probe_fini(struct probe *probe);
#endif
