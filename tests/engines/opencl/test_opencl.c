/* The opencl engine on a real device, which in CI is PoCL. */
#include <signal.h>

#include "core/engines/opencl/engine.h"
#include "tests/engines/aho/oracle.h"
#include "tests/engines/opencl/faults.h"

static const struct build unlimited = {.max_bytes = SIZE_MAX};

/* The driver keeps much of what it allocates. faults_live_objects() covers what riffle takes. */
const char *__lsan_default_suppressions(void);
const char *__lsan_default_suppressions(void)
{
    return "leak:libpocl\nleak:libLLVM\nleak:libclang\nleak:libOpenCL\nleak:libhwloc\n";
}

static bool have_device(void)
{
    struct opencl_devices list;
    struct riffle_error err;
    setenv("POCL_CACHE_DIR", KERNEL_CACHE, 0);
    if (opencl_list_devices(&list, &err) == RIFFLE_OK)
        return faults_install();
    test_skip("a test of the opencl engine", err.message);
    return false;
}

static struct opencl_engine *compile(const struct sample *sample, struct opencl_options options)
{
    struct opencl_engine *engine;
    struct riffle_error err;
    options.min_bytes = 1;
    if (opencl_engine_new(sample->literals, sample->count, &unlimited, options, &engine, &err))
        ck_abort_msg("%s", err.message);
    return engine;
}

static void release(struct opencl_engine *engine, struct sample *sample)
{
    matcher_free(&engine->base);
    sample_fini(sample);
    ck_assert_int_eq(faults_live_objects(), 0);
}

/* Words of 6 to 12 letters of both kinds of case, one of which is at every 20th byte. */
static struct sample sparse_sample(size_t len)
{
    struct random random = {test_seed()};
    struct sample sample = {.text = malloc(len), .len = len};
    ck_assert_ptr_nonnull(sample.text);
    for (size_t at = 0; at < len; at++)
        sample.text[at] = (uint8_t)('a' + random_below(&random, 26));
    for (size_t i = 0; i < 6; i++)
        sample_add(&sample, sample.text + 20 * i, 6 + i, i % 2);
    for (size_t at = 120; at + 12 <= len; at += 20) {
        const struct literal *literal = &sample.literals[random_below(&random, sample.count)];
        memcpy(sample.text + at, literal->bytes, literal->len);
    }
    return sample;
}

static void ignore(int number)
{
}

START_TEST(the_driver_leaves_signal_handlers_alone)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGPIPE, SIGFPE};
    struct sigaction action = {.sa_handler = ignore};
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++)
        sigaction(numbers[i], &action, NULL);
    if (!have_device())
        return;
    struct sample sample = sparse_sample(1000);
    struct opencl_engine *engine = compile(&sample, (struct opencl_options){0});
    sample_check(&sample, &engine->base, sample.len);
    release(engine, &sample);
    for (size_t i = 0; i < ARRAY_LEN(numbers); i++) {
        sigaction(numbers[i], NULL, &action);
        ck_assert_msg(action.sa_handler == ignore, "signal %d has another handler", numbers[i]);
    }
}
END_TEST

static void worked_examples(void)
{
    for (size_t i = 0; i < EXAMPLE_COUNT * 3; i++) {
        static const uint32_t depths[] = {0, 1, UINT32_MAX};
        struct sample sample = example_sample(&examples[i / 3]);
        struct opencl_engine *engine =
            compile(&sample, (struct opencl_options){.depth = depths[i % 3]});
        example_check(&examples[i / 3], &engine->base);
        ck_assert_uint_eq(engine->counts->linear_starts, 0);
        release(engine, &sample);
    }
}

static void agrees_with_naive_search(void)
{
    struct random random = {test_seed()};
    uint64_t on_device = 0, survivors = 0;
    for (size_t round = 0; round < test_rounds(60); round++) {
        struct sample sample = sample_random(&random, random_between(&random, 1, 40),
                                             random_between(&random, 1, round % 8 ? 3000 : 50000));
        struct opencl_options options = {
            .depth = (uint32_t)random_below(&random, 12),
            .block_bytes = random_between(&random, sample.len / 20 + 1, 8 * sample.len),
        };
        struct opencl_engine *engine = compile(&sample, options);
        sample_check(&sample, &engine->base, sample.len);
        sample_check(&sample, &engine->base, random_between(&random, sample.len / 5 + 1, 50000));
        on_device += engine->counts->device_starts;
        survivors += engine->counts->survivors;
        release(engine, &sample);
    }
    ck_assert(on_device > 10000 && survivors > 100);
}

static void check_table(const struct sample *sample, bool fold, struct random *random)
{
    const struct literal *literals[300];
    for (size_t i = 0; i < sample->count; i++)
        literals[i] = &sample->literals[i];
    struct aho cpu, gpu;
    struct opencl_table table;
    struct riffle_error err;
    const struct opencl_device *device = opencl_device(&err);
    ck_assert(!aho_init(&cpu, literals, sample->count, fold, &unlimited, &err));
    ck_assert(!aho_init(&gpu, literals, sample->count, fold, &unlimited, &err));
    uint32_t rows = fold ? cpu.states : (uint32_t)random_between(random, 1, cpu.states);
    ck_assert(aho_link(&cpu, rows, &unlimited) && aho_fill_hot(&cpu, rows, &unlimited));
    ck_assert(!opencl_table_init(&table, device, &gpu, rows, rows, &unlimited, &err));

    size_t bytes = rows * aho_row_bytes(&cpu);
    ck_assert(!memcmp(cpu.complete.entries, gpu.complete.entries, bytes));
    ck_assert(!memcmp(cpu.nodes, gpu.nodes, (cpu.states + 1) * sizeof *cpu.nodes));
    ck_assert(!memcmp(cpu.outputs, gpu.outputs, (cpu.literals + 1) * sizeof *cpu.outputs));
    struct opencl_queue queue;
    opencl_queue_init(&queue, device);
    opencl_read(&queue, table.entries, 0, gpu.complete.entries, bytes);
    ck_assert(!queue.failed && !memcmp(cpu.hot.entries, gpu.complete.entries, bytes));
    opencl_queue_fini(&queue);
    opencl_table_fini(&table, device);
    aho_fini(&gpu);
    aho_fini(&cpu);
}

static void the_table_equals_the_cpus(void)
{
    struct random random = {test_seed()};
    for (size_t round = 0; round < EXAMPLE_COUNT + test_rounds(16); round++) {
        struct sample sample = round < EXAMPLE_COUNT
                                   ? example_sample(&examples[round])
                                   : sample_random(&random, random_between(&random, 1, 300), 1);
        check_table(&sample, true, &random);
        check_table(&sample, false, &random);
        sample_fini(&sample);
    }
}

static void a_full_result_buffer_is_retried(void)
{
    struct sample sample = sparse_sample(200000);
    struct opencl_engine *engine = compile(&sample, (struct opencl_options){0});
    ck_assert_uint_ge(sample_check(&sample, &engine->base, sample.len), 9990);
    ck_assert_uint_eq(engine->counts->retries, 2);
    ck_assert_uint_eq(engine->counts->linear_starts, 0);
    release(engine, &sample);
}

static void input_and_table_larger_than_the_device(void)
{
    struct sample sample = sparse_sample(20000);
    struct opencl_options options = {.depth = UINT32_MAX, .memory_bytes = 4096, .block_bytes = 512};
    struct opencl_engine *engine = compile(&sample, options);
    const struct opencl_table *table = &engine->tables[0];
    ck_assert(table->rows < table->aho->states && table->rows * aho_row_bytes(table->aho) <= 512);
    ck_assert_uint_ge(sample_check(&sample, &engine->base, sample.len), 990);
    ck_assert_uint_eq(engine->counts->device_starts, 2 * sample.len);
    release(engine, &sample);
}

static void floods_go_to_the_linear_scan(void)
{
    struct sample sample = sample_flood(2, 50000, 600000, 250001);
    struct opencl_engine *engine = compile(&sample, (struct opencl_options){0});
    ck_assert_uint_eq(sample_check(&sample, &engine->base, sample.len), 4);
    ck_assert_uint_eq(engine->counts->linear_starts, 2 * sample.len);
    release(engine, &sample);
}

static unsigned logged;

static void log_error(const char *message)
{
    logged++;
    ck_assert_ptr_nonnull(strstr(message, "OpenCL error -"));
}

/* Makes each call to the driver fail in turn, until an attempt has no call left to fail. */
static void any_failure_in_a_scan_is_finished_on_the_cpu(void)
{
    struct sample sample = sparse_sample(2400);
    struct opencl_engine *engine = compile(&sample, (struct opencl_options){.block_bytes = 600});
    opencl_on_error(log_error);
    unsigned call = 0;
    do {
        faults_fail(++call);
        sample_check(&sample, &engine->base, sample.len);
    } while (faults_struck() && opencl_error_count() == call);
    ck_assert(!faults_struck() && call > 50);
    ck_assert_uint_eq(logged, call - 1);

    faults_spoil_results();
    sample_check(&sample, &engine->base, sample.len);
    ck_assert_uint_ge(logged, call);
    release(engine, &sample);
}

static void any_failure_in_a_build_is_an_error(void)
{
    struct sample sample = example_sample(&examples[1]);
    struct matcher *matcher = NULL;
    unsigned call = 0;
    for (struct riffle_error err; !matcher;) {
        faults_fail(++call);
        enum riffle_code code =
            opencl_matcher_new(sample.literals, sample.count, &unlimited, &matcher, &err);
        ck_assert_int_eq(code, faults_struck() ? RIFFLE_ERR_DEVICE : RIFFLE_OK);
        ck_assert(matcher || faults_live_objects() == 0);
    }
    ck_assert_uint_gt(call, 15);
    faults_fail(0);
    matcher_free(matcher);
    sample_fini(&sample);
}

/* Opening the device is most of the cost, so these share a process. */
START_TEST(on_a_sound_device)
{
    if (!have_device())
        return;
    worked_examples();
    agrees_with_naive_search();
    the_table_equals_the_cpus();
    a_full_result_buffer_is_retried();
    input_and_table_larger_than_the_device();
    floods_go_to_the_linear_scan();
    ck_assert_uint_eq(opencl_error_count(), 0);
}
END_TEST

START_TEST(on_a_failing_device)
{
    if (!have_device())
        return;
    any_failure_in_a_build_is_an_error();
    any_failure_in_a_scan_is_finished_on_the_cpu();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_driver_leaves_signal_handlers_alone);
    tcase_add_test(tests, on_a_sound_device);
    tcase_add_test(tests, on_a_failing_device);
}
