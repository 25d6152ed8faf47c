/* What every Check program shares. */
#ifndef RIFFLE_TESTS_SUPPORT_H
#define RIFFLE_TESTS_SUPPORT_H
#include <check.h>

#include "core/base/util.h"
#include "tests/support/random.h"

/* Each program defines this, and adds its tests to `tests`. */
void add_tests(TCase *tests);

/* RIFFLE_SEED, or a fixed default. main() prints it. */
uint64_t test_seed(void);

/* `usual` times RIFFLE_ROUNDS, which lengthens the random tests. */
size_t test_rounds(size_t usual);

/* Says that the running test, or a part of it, cannot run here. The test goes on, and unless it
 * fails it is counted as skipped and not as passed. */
void test_skip(const char *what, const char *why);

/* The contents of a file under ../shared/data, terminated, for the caller to free. When it is
 * absent, says that the test was skipped and returns NULL. */
uint8_t *test_read_shared(const char *name, size_t *len);

/* A copy of data that touches an unreadable page at its end, or else at its start. */
struct guarded {
    uint8_t *data;
    void *mapping;
    size_t mapped;
};
struct guarded guarded_copy(const void *data, size_t len, bool at_end);
void guarded_fini(struct guarded *guarded);
#endif
