/* The format `regex`: a regex on each line, as grep -P takes it, or /regex/flags. */
#ifndef RIFFLE_RULES_REGEX_SYNTAX_H
#define RIFFLE_RULES_REGEX_SYNTAX_H
#include "core/base/span.h"
#include "core/riffle.h"

/* A line of the form /regex/flags, taken apart. */
struct delimited_regex {
    struct span regex;
    unsigned flags;
    bool ambiguous; /* It has no flags and holds a bare slash, so it may be a path: /a/b/. */
};

/* After the flags may come blanks and a comment, or a value as in the maps of rspamd. */
bool regex_line_split(struct span line, struct delimited_regex *out);

enum regex_evidence {
    REGEX_UNLIKELY,
    REGEX_POSSIBLE, /* A phrase could be written so too: ADMIN$, config.* or int|string. */
    REGEX_EVIDENT,  /* It is a valid regex with something that a phrase would hardly have. */
};

enum regex_evidence regex_line_evidence(struct span line);

enum {
    REGEX_LINE_GROWTH = 7 /* The most by which regex_line_confine() multiplies a length. */
};

/* Writes the regex so that it matches within one line, as in grep, and returns that. It returns
 * the regex itself when that needs no change or is invalid. */
struct span regex_line_confine(struct span regex, unsigned flags, uint8_t *room);
#endif
