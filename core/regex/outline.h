/* The outline of a pattern: where each atom lies in its text, and what it is. Confirmation uses it
 * to add callouts to the text before handing that to PCRE2. */
#ifndef RIFFLE_REGEX_OUTLINE_H
#define RIFFLE_REGEX_OUTLINE_H
#include "core/regex/portable.h"
#include "core/regex/regex.h"

enum regex_atom_kind {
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

enum regex_atom_greed {
    ATOM_ONCE, /* It has no quantifier. */
    ATOM_GREEDY,
    ATOM_LAZY,
    ATOM_POSSESSIVE
};

/* A character, an assertion, a reference or a group, with its quantifier. Offsets are in the
 * text. */
struct regex_atom {
    enum regex_atom_kind kind;
    enum regex_atom_greed greed;
    size_t from, to, end; /* The atom is [from, to), and its quantifier stops at `end`. */
    uint32_t min, max;
    size_t first_inner;   /* A group holds the atoms from this index up to its own. */
    uint32_t capture;     /* A group's number, or 0. */
    struct byteset bytes; /* An ATOM_CHAR's characters of one byte. */
    bool wide;            /* It also takes characters of several bytes. */
    bool quoted;          /* It lies within \Q...\E. */
    bool suffixed;        /* Its quantifier ends in a second ? or +. */
    uint8_t boundary;     /* 'b' or 'B' for that assertion under flag W, or else 0. */
    bool is_condition;    /* The assertion that a conditional group starts with. */
};

struct regex_outline {
    struct regex_atom *atoms; /* By their ends: a group comes after what it holds. */
    size_t count, capacity;
    struct portable_rewrites rewrites; /* Each lies within an atom, or at its end. */
    size_t body, body_end;     /* Leaves out settings such as (*UTF), and a comment left open. */
    uint32_t min_len, max_len; /* Of the tree's matches; max_len may be REGEX_UNBOUNDED. */
    /* The longest matches of all lookbehinds added up, and of all that looks ahead. */
    uint64_t behind, ahead;
    bool utf, not_empty, not_empty_at_start;
    bool other_newline; /* A setting such as (*CRLF) is in force. */
    bool ordered;       /* Verbs or the like make the result depend on the order of trying. */
    bool skips_to_mark; /* It has (*SKIP:name). */
    bool rereads; /* A script run or (*SKIP:name) goes back over the match each time it is tried. */
};

/* Like regex_parse(), but gives a tree whose starts are right too, and the outline. (regex_parse()
 * may move a match's start, for example to take in a lookbehind.) The rule must have passed
 * regex_parse(), whose checks this does not repeat. On success the caller releases both results. */
RIFFLE_MUST_USE enum riffle_code regex_parse_spans(const struct riffle_rule *rule, bool whole,
                                                   struct regex *out, struct regex_outline *outline,
                                                   struct riffle_error *err);
void regex_outline_fini(struct regex_outline *outline);
#endif
