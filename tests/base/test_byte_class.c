/* The byte class kernels of each instruction set that this CPU has. */
#include "core/base/byte_class.h"
#include "tests/support/support.h"

static const struct byte_kernels *kernels_or_skip(enum isa isa)
{
    if (isa <= cpu_best_isa())
        return byte_kernels_for(isa);
    test_skip(cpu_isa_name(isa), "this CPU lacks it");
    return NULL;
}

static void check_class(const struct byte_kernels *kernels, const struct byteset *set,
                        const uint8_t *data, size_t len)
{
    struct byte_class class = byte_class_from(set);
    uint64_t bits[4] = {0}, expected[4] = {0};
    size_t first = len, last = 0;
    for (size_t i = 0; i < len; i++) {
        if (byteset_has(set, data[i])) {
            expected[i / 64] |= UINT64_C(1) << i % 64;
            first = MIN(first, i);
            last = i + 1;
        }
    }
    kernels->classify(&class, data, len, bits);
    ck_assert_mem_eq(bits, expected, sizeof bits);
    ck_assert_uint_eq(kernels->find(&class, data, len), first);
    ck_assert_uint_eq(kernels->find_last(&class, data, len), last);
}

START_TEST(classes_are_found_at_every_length_beside_a_guard_page)
{
    const struct byte_kernels *kernels = kernels_or_skip(_i);
    struct random random = {test_seed()};
    for (size_t round = 0; kernels && round < test_rounds(1000); round++) {
        uint8_t data[250];
        size_t len = round % sizeof data, top = random_below(&random, 2) ? 128 : 256;
        struct byteset set = {0};
        for (size_t n = random_below(&random, round % 3 ? 6 : 300); n > 0; n--)
            byteset_add(&set, (uint8_t)random_below(&random, top));
        for (size_t i = 0; i < len; i++)
            data[i] = (uint8_t)random_next(&random);
        struct guarded copy = guarded_copy(data, len, random_below(&random, 2));
        check_class(kernels, &set, copy.data, len);
        guarded_fini(&copy);
    }
}
END_TEST

START_TEST(bitmaps_shift_across_words)
{
    const struct byte_kernels *kernels = kernels_or_skip(_i);
    struct random random = {test_seed()};
    for (unsigned shift = 0; kernels && shift < 64; shift++) {
        size_t words = 8 * random_between(&random, 1, BITMAP_WORDS / 8);
        uint64_t bits[BITMAP_WORDS + 1], in[BITMAP_WORDS + 1], out[BITMAP_WORDS];
        uint64_t expected[BITMAP_WORDS] = {0}, filled = 0;
        for (size_t i = 0; i <= BITMAP_WORDS; i++) {
            bits[i] = random_next(&random);
            in[i] = random_below(&random, 3) ? random_next(&random) : 0;
        }
        for (size_t i = 0; i < words * 64; i++) {
            size_t from = i + 64 - shift;
            uint64_t bit = in[i / 64] >> i % 64 & bits[from / 64] >> from % 64 & 1;
            expected[i / 64] |= bit << i % 64;
            filled |= bit << i / 64;
        }
        ck_assert_uint_eq(kernels->and_shifted(out, in, bits + 1, shift, words), filled);
        ck_assert_mem_eq(out, expected, words * sizeof *out);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, classes_are_found_at_every_length_beside_a_guard_page, ISA_SCALAR,
                        ISA_VBMI);
    tcase_add_loop_test(tests, bitmaps_shift_across_words, ISA_SCALAR, ISA_VBMI);
}
