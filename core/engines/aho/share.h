/* How the steps of building an automaton share their work among threads. */
#ifndef RIFFLE_AHO_SHARE_H
#define RIFFLE_AHO_SHARE_H
#include "core/base/pool.h"
#include "core/matcher/matcher.h"

/* Runs `count` tasks like pool_for(), but half of the workers take them from the front and half
 * from the back. Every step goes through the literals or states in sorted order, so a worker then
 * mostly reads what it wrote in the step before, which is still in its own cache. */
void aho_share(const struct build *build, size_t count, pool_task *task, void *context);

/* A large array that has not been touched yet. */
struct aho_array {
    void *memory;
    size_t bytes;
};

/* Has the kernel supply the arrays' pages, on all workers. Otherwise workers that write side by
 * side would wait for each other while the same huge page is cleared. The contents are undefined.
 */
void aho_share_page_faults(const struct build *build, const struct aho_array *arrays, size_t count);
#endif
