/* Leftmost starts, found after a scan from the ends that it reported. */
#ifndef RIFFLE_CONFIRM_STARTS_H
#define RIFFLE_CONFIRM_STARTS_H
#include "core/base/util.h"
#include "core/riffle.h"

/* Gives the rule with this index. It must have compiled, and stay valid while the finder lives. */
typedef struct riffle_rule start_finder_rule_fn(const void *context, uint32_t index);

/* Finds the starts for one list of rules. What a rule needs is built when it first has a match, and
 * is kept. Any number of threads may use a finder at once. */
struct start_finder;

/* `whole` is the option that the rules compiled with. NULL when out of memory. */
struct start_finder *start_finder_new(size_t rule_count, bool whole, start_finder_rule_fn *rule,
                                      const void *context);
size_t start_finder_bytes(struct start_finder *finder); /* 0 for NULL. */
void start_finder_free(struct start_finder *finder);

/* One call's matches, and how it talks to its caller. Everything is borrowed. */
struct start_request {
    struct riffle_match *matches; /* By item and then by end. Their starts are filled. */
    size_t count;
    const uint8_t *data;
    const size_t *offsets; /* Where each item begins in `data`, and where the last one ends. */

    /* Says that a limit kept a start from being decided. It is then the leftmost one that was
     * found, or else the end. */
    void (*incomplete)(void *context, uint32_t rule, const char *static_reason);
    /* Is asked every few milliseconds. After false, the rest of the starts are left as they are. */
    bool (*keep_going)(void *context);
    void *context;
};

/* False when out of memory. */
RIFFLE_MUST_USE bool start_finder_run(struct start_finder *finder,
                                      const struct start_request *request);
#endif
