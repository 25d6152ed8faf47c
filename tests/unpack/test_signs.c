/* The search for base64: each kernel against the scalar one, and the whole search on planted text.
 */
#include "core/unpack/base64_search.h"
#include "core/unpack/base64_signs.h"
#include "tests/support/support.h"
#include "tests/unpack/encode.h"

START_TEST(kernels_agree_beside_a_guard_page)
{
    if (_i > (int)cpu_best_isa()) {
        test_skip(cpu_isa_name(_i), "this CPU lacks it");
        return;
    }
    struct random random = {test_seed()};
    size_t signs = 0;
    for (size_t round = 0; round < test_rounds(300); round++) {
        uint8_t data[SIGN_MAX_WINDOWS * SIGN_STRIDE + SIGN_WINDOW_BYTES];
        size_t windows = round % SIGN_MAX_WINDOWS + 1, rarity = random_between(&random, 8, 60);
        size_t len = (windows - 1) * SIGN_STRIDE + SIGN_WINDOW_BYTES;
        for (size_t i = 0; i < len; i++)
            data[i] = random_below(&random, rarity) ? (uint8_t)BASE64[random_below(&random, 64)]
                                                    : (uint8_t)random_next(&random);
        struct guarded copy = guarded_copy(data, len, round % 2);
        struct base64_sign found[SIGN_MAX_WINDOWS], expected[SIGN_MAX_WINDOWS];
        size_t count = base64_signs_scalar(data, windows, expected);
        ck_assert_uint_eq(base64_signs_for(_i)(copy.data, windows, found), count);
        ck_assert(memcmp(found, expected, count * sizeof *found) == 0);
        signs += count;
        guarded_fini(&copy);
    }
    ck_assert_uint_gt(signs, 1000);
}
END_TEST

/* Plants the encoding of `len` random bytes among blanks, and says whether just that is found. */
static bool finds_planted(struct random *random, size_t len, bool printable)
{
    uint8_t bytes[64];
    char text[400];
    for (size_t i = 0; i < len; i++)
        bytes[i] = (uint8_t)(printable ? random_between(random, ' ', '~') : random_next(random));
    size_t at = random_below(random, 150);
    memset(text, ' ', sizeof text);
    size_t end = at + encode_base64(bytes, len, text + at) + random_below(random, 70);
    struct guarded copy = guarded_copy(text, end, true);
    struct base64_runs runs = {0};
    ck_assert(base64_search_piece((struct span){copy.data, end}, 0, &runs));
    bool found = runs.count == 1 && runs.items[0].start == at && (runs.items[0].shifts & 1);
    free(runs.items);
    guarded_fini(&copy);
    return found;
}

START_TEST(twelve_bytes_of_text_are_always_found)
{
    struct random random = {test_seed()};
    for (size_t round = 0; round < test_rounds(3000); round++)
        ck_assert_msg(finds_planted(&random, 12 + round % 40, true), "round %zu", round);
}
END_TEST

START_TEST(thirty_random_bytes_are_nearly_always_found)
{
    struct random random = {test_seed()};
    size_t rounds = test_rounds(3000), missed = 0;
    for (size_t round = 0; round < rounds; round++)
        missed += !finds_planted(&random, 30 + round % 30, false);
    ck_assert_uint_le(missed * 300, rounds);
}
END_TEST

static const char *const ordinary[] = {
    "GET /presentations/logstash-monitorama-2013/images/kibana-search.png HTTP/1.1",
    "sha256 e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
    "#define PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP_WITH_A_LONG_NAME 1",
    "ACGTTGCAAGCTTAGGCTAACGTTAGCCGATAGCTAGGATCCGATTACAGGCATTACGGATC",
    "------------------------------------------------------------",
};

START_TEST(ordinary_text_is_left_alone)
{
    ck_assert(!base64_has_run(span_of(ordinary[_i])));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, kernels_agree_beside_a_guard_page, ISA_AVX2, ISA_VBMI);
    tcase_add_test(tests, twelve_bytes_of_text_are_always_found);
    tcase_add_test(tests, thirty_random_bytes_are_nearly_always_found);
    tcase_add_loop_test(tests, ordinary_text_is_left_alone, 0, ARRAY_LEN(ordinary));
}
