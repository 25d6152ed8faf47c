/* Host names, URLs and hashes: a literal matcher finds their text, and each hit is then tested for
 * its edges and against the exceptions. */
#ifndef RIFFLE_INDICATOR_NAMES_H
#define RIFFLE_INDICATOR_NAMES_H
#include "core/engines/indicator/indicator.h"
#include "core/engines/indicator/pass.h"

struct indicator_exception;

/* All zero is empty. */
struct indicator_names {
    const struct riffle_rules *rules;
    struct matcher *literals; /* NULL when there are no names to find. */
    /* By rule, the length of a plain name. 0 sends the decision to the rule's record. */
    uint8_t *lengths;
    struct indicator_exception *exceptions; /* In the order of their hashes. */
    size_t exception_count;
    bool with_v4;         /* See addresses_go_with_names(). */
    size_t behind, ahead; /* The most that a decision reads before and after a hit's end. */
};

/* Borrows the rules. names_fini() is due also after a failure. */
RIFFLE_MUST_USE enum riffle_code names_init(struct indicator_names *names,
                                            const struct riffle_rules *rules,
                                            const struct build *build, bool with_v4,
                                            indicator_literal_builder *build_literals,
                                            struct riffle_error *err);
void names_fini(struct indicator_names *names);
size_t names_bytes(const struct indicator_names *names);

/* `scratch` is that of names->literals. */
void names_scan(const struct indicator_names *names, void *scratch, struct indicator_pass *pass);

/* Where the match of a name with a wildcard starts, or UINT64_MAX if it has none at this end. */
uint64_t names_wildcard_start(const struct indicator_cursor *cursor, const uint8_t *pattern,
                              size_t len, uint64_t end);
#endif
