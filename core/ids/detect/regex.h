/* A rule's PCRE2 pattern. It is compiled at load, and to machine code when it is first needed. */
#ifndef RIFFLE_IDS_DETECT_REGEX_H
#define RIFFLE_IDS_DETECT_REGEX_H
#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "core/base/span.h"
#include "core/ids/detect/budget.h"

struct ids_regex;

/* Adds the regex to *list, which owns it. On NULL, *error and *at are PCRE2's. */
struct ids_regex *ids_regex_new(struct span pattern, uint32_t options, struct ids_regex **list,
                                int *error, size_t *at);
unsigned ids_regex_captures(const struct ids_regex *regex);
size_t ids_regex_list_bytes(const struct ids_regex *list);
void ids_regex_list_free(struct ids_regex *list);

/* One thread's means of searching. All zero can be given to _fini. */
struct ids_searcher {
    pcre2_match_data *data;
    pcre2_match_context *context;
    pcre2_jit_stack *stack;
};
bool ids_searcher_init(struct ids_searcher *searcher, unsigned match_limit);
void ids_searcher_fini(struct ids_searcher *searcher);

struct ids_found {
    size_t start, end;
    struct span capture; /* The first; its data is NULL when it took no part. */
};

/* Finds the first match that starts at `from` or later. False also at a limit, which sets
 * budget->shortfall. Any number of threads may search with one regex. */
bool ids_regex_search(struct ids_regex *regex, struct ids_searcher *searcher,
                      struct ids_budget *budget, struct span subject, size_t from,
                      struct ids_found *out);
#endif
