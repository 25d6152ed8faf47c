/* The main() of every Check program. It runs the tests, and closes with a line that counts them.
 *
 * Check knows no skipped tests, so they are counted here. Each test runs in a child process, and
 * one that called test_skip() and did not fail adds itself to a counter in shared memory. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>

#include "tests/support/support.h"

static int *skipped_count;
static bool test_was_skipped;

void test_skip(const char *what, const char *why)
{
    test_was_skipped = true;
    printf("SKIPPED %s: %s\n", what, why);
    fflush(stdout);
}

/* Check calls this after each test that has not failed. */
static void count_skipped(void)
{
    *skipped_count += test_was_skipped;
    test_was_skipped = false;
}

int main(int argc, char **argv)
{
    skipped_count = mmap(NULL, sizeof *skipped_count, PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (skipped_count == MAP_FAILED)
        return EXIT_FAILURE;

    Suite *suite = suite_create(basename(argv[0]));
    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, 300.0 * (double)test_rounds(1));
    tcase_add_checked_fixture(tests, NULL, count_skipped);
    add_tests(tests);
    suite_add_tcase(suite, tests);

    printf("RIFFLE_SEED=%" PRIu64 "\n", test_seed());
    fflush(stdout);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    int passed = srunner_ntests_run(runner) - failed - *skipped_count;
    srunner_free(runner);
    printf("%d passed, %d failed, %d skipped\n", passed, failed, *skipped_count);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
