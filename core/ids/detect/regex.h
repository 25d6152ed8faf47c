/* A rule's PCRE2 pattern. It is compiled when the rules are loaded, but compiled to machine code
 * only when it is first searched for, since most patterns of a large set never are. */
#ifndef RIFFLE_IDS_DETECT_REGEX_H
#define RIFFLE_IDS_DETECT_REGEX_H
#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "core/base/span.h"
#include "core/ids/detect/budget.h"

struct ids_regex;

/* Compiles a pattern and adds it to *list, which owns it. On failure it returns NULL, with
 * PCRE2's error code in *error and the offset in the pattern in *at. */
struct ids_regex *ids_regex_new(struct span pattern, uint32_t options, struct ids_regex **list,
                                int *error, size_t *at);
unsigned ids_regex_captures(const struct ids_regex *regex);
/* Whether the pattern has nothing that tests for the start of its subject; and nothing that tests
 * for the end or looks ahead. Both may be false for a pattern that has neither. */
bool ids_regex_ignores_start(const struct ids_regex *regex);
bool ids_regex_ignores_end(const struct ids_regex *regex);
size_t ids_regex_list_bytes(const struct ids_regex *list);
void ids_regex_list_free(struct ids_regex *list);

/* The PCRE2 objects that one thread needs for searching. ids_searcher_fini() accepts all zero,
 * and must also be called after ids_searcher_init() has failed. */
struct ids_searcher {
    pcre2_match_data *data;
    pcre2_match_context *context;
    pcre2_jit_stack *stack;
};
bool ids_searcher_init(struct ids_searcher *searcher, unsigned match_limit);
void ids_searcher_fini(struct ids_searcher *searcher);

struct ids_regex_match {
    size_t start, end;
    struct span capture; /* The first; its data is NULL when it took no part. */
};

/* Finds the first match that starts at `from` or later. False also at a limit, which sets
 * budget->incomplete_reason. Any number of threads may search with one regex. */
bool ids_regex_search(struct ids_regex *regex, struct ids_searcher *searcher,
                      struct ids_budget *budget, struct span subject, size_t from,
                      struct ids_regex_match *out);
#endif
