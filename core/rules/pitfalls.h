/* Rules that are valid, and yet cannot mean what was written. Each would load and never match. */
#ifndef RIFFLE_RULES_PITFALLS_H
#define RIFFLE_RULES_PITFALLS_H
#include "core/base/span.h"
#include "core/riffle.h"

/* A warning about a place in a rule's text. All zero is none. */
struct pitfall {
    const char *message; /* A static string. */
    size_t at;
};

/* For the text of any rule, as its file has it: invisible characters, and letters whose case
 * these flags do not fold. Text that is all ASCII has neither. */
struct pitfall pitfall_in_characters(struct span text, unsigned flags);

/* For a regex: the slashes and flags of another language around it, and grep's word edges. */
struct pitfall pitfall_in_regex(struct span regex);

/* For a regex that may have been written for plain grep: a\|b and a\{2\}. */
struct pitfall pitfall_basic_syntax(struct span regex);

/* For the regex of a pat line, which runs to the line's last slash. */
struct pitfall pitfall_swallowed_comment(struct span regex);

/* For a line that is all pattern: what looks like a comment after it. */
struct pitfall pitfall_trailing_comment(struct span line);

/* For a string as JSON source has it, from its opening quote on. */
struct pitfall pitfall_in_json_string(struct span source, unsigned flags);
#endif
