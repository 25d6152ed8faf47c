/* Unicode's properties and case partners, read from the installed PCRE2, so that automata and
 * confirmation cannot disagree. Answers are kept for the life of the process. Thread safe. */
#ifndef RIFFLE_REGEX_UNICODE_H
#define RIFFLE_REGEX_UNICODE_H
#include "core/regex/charset.h"

/* Adds the characters that `expression` takes, or with `invert` all others. It is PCRE2's syntax
 * for one character, such as \p{greek}. False when PCRE2 does not know it. */
RIFFLE_MUST_USE bool unicode_add(struct charset *set, const char *expression, bool invert);

/* The sorted set of all letters and numbers, which is never freed. NULL when out of memory. */
const struct charset *unicode_alphanumerics(void);

/* Adds the other cases of the characters from low to high. */
void unicode_add_cases(struct charset *set, uint32_t low, uint32_t high);
#endif
