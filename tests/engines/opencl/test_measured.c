/* How `auto` chooses between the CPU and a device, with matchers that stand in for both. */
#include <unistd.h>

#include "core/engines/opencl/engine.h"
#include "core/engines/opencl/measured.h"
#include "tests/support/support.h"

struct stand_in {
    struct matcher base;
    bool slow, freed;
    uint64_t scanned;
};

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct stand_in *self = (struct stand_in *)matcher;
    self->scanned += to - from;
    if (self->slow)
        usleep(20000);
}

static void destroy(struct matcher *matcher)
{
    ((struct stand_in *)matcher)->freed = true;
}

static const struct matcher_ops ops = {.advance = advance, .free = destroy};
static const struct literal word = {(const uint8_t *)"word", 4, 0, false};

START_TEST(a_slower_device_is_dropped)
{
    struct stand_in cpu = {.base.ops = &ops}, device = {.base.ops = &ops, .slow = true};
    ck_assert_ptr_eq(opencl_keep_faster(&cpu.base, &device.base, &word, 1, 2), &cpu.base);
    ck_assert(device.freed && !cpu.freed);
}
END_TEST

START_TEST(a_faster_device_gets_the_long_ranges)
{
    struct stand_in cpu = {.base.ops = &ops, .slow = true}, device = {.base.ops = &ops};
    struct matcher *both = opencl_keep_faster(&cpu.base, &device.base, &word, 1, 2);
    ck_assert_ptr_ne(both, &cpu.base);
    cpu.scanned = device.scanned = 0;
    struct worker worker = {.scratch = both->ops->scratch_new(both)};
    both->ops->advance(both, &worker, NULL, NULL, 0, 1460);
    both->ops->advance(both, &worker, NULL, NULL, 0, OPENCL_GOOD_RANGE);
    const uint64_t cuts[] = {0, 10, 30, OPENCL_GOOD_RANGE};
    for (size_t count = 2; count <= 3; count++)
        both->ops->split(both, &(struct split){cuts, count, NULL, 1, &worker}, NULL, NULL);
    ck_assert_uint_eq(cpu.scanned, 1460 + 30);
    ck_assert_uint_eq(device.scanned, 2 * OPENCL_GOOD_RANGE);
    both->ops->scratch_free(worker.scratch);
    matcher_free(both);
    ck_assert(device.freed && cpu.freed);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_slower_device_is_dropped);
    tcase_add_test(tests, a_faster_device_gets_the_long_ranges);
}
