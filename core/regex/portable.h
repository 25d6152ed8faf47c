/* Spells a rule so that every version of PCRE2 reads it alike.
 *
 * riffle's regexes mean what they mean in PCRE2 10.42. Later versions read some of the same text
 * differently: a{1, 2} became a repeat, \p{Lu} began to follow flag i, \w under flag W gained the
 * combining marks, and \x without digits became an error. The parser reads such text in the old
 * way, and notes a rewrite that says the same in every version. PCRE2 sees only rewritten text:
 *
 *      (?i)[\p{Lu}k]+{ 1}     becomes     (?i)(?-i)[\x{4b}\x{6b}\p{lu}]+(?i)\x{7b} 1} */
#ifndef RIFFLE_REGEX_PORTABLE_H
#define RIFFLE_REGEX_PORTABLE_H
#include "core/base/util.h"
#include "core/regex/pcre.h"

/* Text that grows, with a terminator. All zero is empty. */
struct portable_text {
    char *bytes;
    size_t len, capacity;
    bool failed; /* Memory ran out. */
};
void portable_append(struct portable_text *text, const char *format, ...) PRINTF_LIKE(2, 3);

/* The bytes [from, to) of the pattern are replaced. The range may be empty. */
struct portable_rewrite {
    size_t from, to;
    size_t text; /* Where its replacement begins in the list's text. */
};

/* The rewrites of one pattern, in its order. All zero is empty. */
struct portable_rewrites {
    struct portable_rewrite *items;
    size_t count, capacity;
    struct portable_text text; /* The replacements, each with a terminator. */
};

/* Adds a rewrite, whose replacement is then appended to rewrites->text. Running out of memory sets
 * text.failed. */
void portable_begin_rewrite(struct portable_rewrites *rewrites, size_t from, size_t to);
void portable_rewrites_fini(struct portable_rewrites *rewrites);

/* Returns the rewritten pattern, which the caller frees, or NULL when out of memory. */
uint8_t *portable_apply(const struct riffle_rule *rule, const struct portable_rewrites *rewrites,
                        size_t *len);

/* The offset in the pattern that corresponds to one in the rewritten text. */
size_t portable_source_offset(const struct portable_rewrites *rewrites, size_t offset);

/* pcre_compile_rule() on the rewritten pattern. A fault's offset is one in the rule's own text. */
pcre2_code *portable_compile(const struct riffle_rule *rule,
                             const struct portable_rewrites *rewrites, struct pcre_fault *fault);
#endif
