#include <inttypes.h>
#include <stdio.h>

#include "tests/support/support.h"

int main(int argc, char **argv)
{
    Suite *suite = suite_create(basename(argv[0]));
    TCase *tests = tcase_create("all");
    tcase_set_timeout(tests, 300.0 * (double)test_rounds(1));
    add_tests(tests);
    suite_add_tcase(suite, tests);

    printf("RIFFLE_SEED=%" PRIu64 "\n", test_seed());
    fflush(stdout);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
