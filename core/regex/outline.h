/* Where the parts of a pattern lie in its text, for those who hand the text on to PCRE2. */
#ifndef RIFFLE_REGEX_OUTLINE_H
#define RIFFLE_REGEX_OUTLINE_H
#include "core/regex/regex.h"

enum atom_kind {
    ATOM_CHAR,    /* One character of some set. */
    ATOM_CLUSTER, /* \R and \X. */
    ATOM_BACKREF,
    ATOM_CALL,
    /* These take no quantifier. */
    ATOM_ASSERT,     /* Looks at one character on each side. */
    ATOM_LINE_END,   /* $, which may look past a newline. */
    ATOM_TEXT_START, /* \A and \G. */
    ATOM_TEXT_END,   /* \z and \Z. */
    ATOM_VERB,       /* And \K. */
    /* These hold other atoms. */
    ATOM_GROUP,
    ATOM_ATOMIC,
    ATOM_AHEAD,
    ATOM_BEHIND,
    ATOM_CONDITIONAL,
};

enum atom_greed {
    ATOM_ONCE, /* It has no quantifier. */
    ATOM_GREEDY,
    ATOM_LAZY,
    ATOM_POSSESSIVE
};

struct atom {
    enum atom_kind kind;
    enum atom_greed greed;
    size_t from, to, end; /* The atom is [from, to), and its quantifier stops at `end`. */
    uint32_t min, max;
    size_t first_inner;   /* The atoms from this one up to itself are inside it. */
    uint32_t capture;     /* A group's number, or 0. */
    struct byteset bytes; /* An ATOM_CHAR's characters of one byte. */
    bool wide;            /* It has longer ones too. */
    bool quoted;          /* It lies within \Q...\E. */
    bool suffixed;        /* Its quantifier ends in a second ? or +. */
    bool is_condition;    /* The assertion that a conditional group starts with. */
};

struct regex_outline {
    struct atom *atoms; /* By their ends: a group comes after what it holds. */
    size_t count, capacity;
    size_t body, body_end;     /* Leaves out settings such as (*UTF), and a comment left open. */
    uint32_t min_len, max_len; /* Of the tree's matches; max_len may be REGEX_UNBOUNDED. */
    /* The longest matches of all lookbehinds added up, and of all that looks ahead. */
    uint64_t behind, ahead;
    bool utf, not_empty, not_empty_at_start;
    bool other_newline; /* A setting such as (*CRLF) is in force. */
    bool ordered;       /* Verbs or the like make the result depend on the order of trying. */
    bool rereads; /* A script run or (*SKIP:name) goes back over the match each time it is tried. */
};

/* regex_parse() may move a match's start, for example to take in a lookbehind. This gives a tree
 * whose starts are right too, and the outline. */
RIFFLE_MUST_USE enum riffle_code regex_parse_spans(const struct riffle_rule *rule, bool whole,
                                                   struct regex *out, struct regex_outline *outline,
                                                   struct riffle_error *err);
void regex_outline_fini(struct regex_outline *outline);
#endif
