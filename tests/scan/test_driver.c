/* Scans, batches and streams against the naive model, over every option that must not matter. */
#include "core/base/cpu.h"
#include "tests/scan/model.h"

static const struct engine_case {
    enum riffle_engine engine;
    unsigned shapes;
    size_t rounds;
} engines[] = {
    {RIFFLE_ENGINE_AUTO, 1, 60},
    {RIFFLE_ENGINE_AUTO, SHAPE_COUNT, 60},
    {RIFFLE_ENGINE_AC, 1, 15},
    {RIFFLE_ENGINE_PFAC, 1, 15},
    {RIFFLE_ENGINE_SPAC, 1, 15},
    {RIFFLE_ENGINE_DFA, SHAPE_COUNT, 15},
    {RIFFLE_ENGINE_SFA, SHAPE_COUNT, 10},
    {RIFFLE_ENGINE_PAREM, SHAPE_COUNT, 15},
};

struct trial {
    struct random random;
    struct riffle_pool *pool;
    struct model model;
    struct riffle_set *set;
    struct riffle_result result;
    size_t round;
};

static size_t pick(struct trial *trial, size_t bound)
{
    return random_below(&trial->random, bound);
}

static struct riffle_scan_options random_options(struct trial *trial)
{
    static const char *const tag = "x";
    return (struct riffle_scan_options){
        .report = pick(trial, 2) ? RIFFLE_REPORT_ALL : pick(trial, 3),
        .count = !pick(trial, 4),
        .max_matches = pick(trial, 3) ? SIZE_MAX : 1 + pick(trial, pick(trial, 2) ? 5 : 5000),
        .tags = &tag,
        .tag_count = !pick(trial, 4),
        .pool = pick(trial, 4) ? trial->pool : NULL,
        .threads = pick(trial, 4),
    };
}

static size_t random_sizes(struct trial *trial, size_t len, size_t *sizes, size_t most)
{
    size_t count = 1 + pick(trial, pick(trial, 2) ? 3 : most);
    for (size_t i = 0; i + 1 < count; i++) {
        sizes[i] = pick(trial, 5) ? pick(trial, MIN(len, 2 * len / (count - i)) + 1) : 0;
        len -= sizes[i];
    }
    sizes[count - 1] = len;
    return count;
}

static void check_scan(struct trial *trial, const uint8_t *data, size_t len,
                       struct riffle_scan_options options)
{
    size_t sizes[200];
    options.start = !pick(trial, 4);
    if (pick(trial, 2)) {
        options.sizes = sizes;
        options.item_count = random_sizes(trial, len, sizes, ARRAY_LEN(sizes));
    }
    struct riffle_error err;
    ck_assert_int_eq(riffle_scan(trial->set, data, len, &options, &trial->result, &err), RIFFLE_OK);
    struct riffle_result expected = model_scan(&trial->model, data, len, &options);
    assert_same_result(&trial->result, &expected, trial->round);
    riffle_result_fini(&expected);
}

static int in_order(const void *left, const void *right)
{
    const struct riffle_match *a = left, *b = right;
    return a->end != b->end ? (a->end > b->end) - (a->end < b->end) : (int)(a->rule - b->rule);
}

/* A reply is in order by itself, but a match that waited for later bytes comes in a later one. */
static void append_reply(struct riffle_result *all, const struct riffle_result *reply)
{
    if (reply->incomplete_count || reply->truncated ||
        !ARRAY_RESERVE(all->matches, all->match_capacity, all->match_count + reply->match_count))
        ck_abort_msg("a reply is not complete");
    for (size_t i = 0; i < reply->match_count; i++) {
        if (i && in_order(&reply->matches[i - 1], &reply->matches[i]) >= 0)
            ck_abort_msg("a reply is out of order");
        all->matches[all->match_count++] = reply->matches[i];
    }
}

static void check_stream(struct trial *trial, const uint8_t *data, size_t len,
                         struct riffle_scan_options options)
{
    size_t sizes[200], count = random_sizes(trial, len, sizes, ARRAY_LEN(sizes));
    struct riffle_stream *stream;
    struct riffle_result all = {0};
    struct riffle_error err;
    options.count = false;
    options.max_matches = SIZE_MAX;
    ck_assert_int_eq(riffle_stream_open(trial->set, &options, &stream, &err), RIFFLE_OK);
    for (size_t i = 0, at = 0; i < count; at += sizes[i++]) {
        /* A copy of its own, so that the sanitizer sees any read outside a feed or after it. */
        uint8_t *copy = malloc(sizes[i] ? sizes[i] : 1);
        if (!copy || riffle_stream_feed(stream, memcpy(copy, data + at, sizes[i]), sizes[i],
                                        &trial->result, &err) != RIFFLE_OK)
            abort();
        free(copy);
        append_reply(&all, &trial->result);
    }
    ck_assert_int_eq(riffle_stream_close(stream, &trial->result, &err), RIFFLE_OK);
    append_reply(&all, &trial->result);
    riffle_stream_free(stream);
    if (all.match_count)
        qsort(all.matches, all.match_count, sizeof *all.matches, in_order);
    struct riffle_result expected = model_scan(&trial->model, data, len, &options);
    assert_same_result(&all, &expected, trial->round);
    riffle_result_fini(&expected);
    riffle_result_fini(&all);
}

static void check_text(struct trial *trial, size_t len, size_t most_chunk)
{
    uint8_t *data = malloc(len ? len : 1);
    ck_assert_ptr_nonnull(data);
    model_random_text(&trial->random, data, len);
    if (trial->model.whole) {
        const char *word = trial->model.rules[pick(trial, trial->model.count)].word;
        size_t wanted = strlen(word) + !pick(trial, 3);
        len = MIN(len, wanted);
        for (size_t i = 0; i < len && word[i]; i++)
            data[i] = (uint8_t)word[i];
    }
    struct riffle_scan_options options = random_options(trial);
    options.chunk_size =
        pick(trial, 3) && most_chunk ? 1 + pick(trial, 1 + pick(trial, most_chunk)) : 0;
    check_scan(trial, data, len, options);
    check_stream(trial, data, len, options);
    free(data);
}

static void begin(struct trial *trial, uint64_t salt)
{
    *trial = (struct trial){.random = {test_seed() + salt}, .pool = riffle_pool_new(3)};
}

static void compile(struct trial *trial, const struct engine_case *c, size_t most_rules)
{
    riffle_set_unref(trial->set);
    model_random(&trial->model, &trial->random, 1 + pick(trial, most_rules), c->shapes);
    trial->model.whole = most_rules > 3 && !pick(trial, 8);
    cpu_cap_isa(pick(trial, cpu_best_isa() + 1));
    trial->set = model_compile(
        &trial->model, (struct riffle_compile_options){.engine = c->engine, .pool = trial->pool});
}

static void end(struct trial *trial)
{
    riffle_result_fini(&trial->result);
    riffle_set_unref(trial->set);
    riffle_pool_free(trial->pool);
}

START_TEST(short_inputs_agree_with_the_model)
{
    struct trial trial;
    begin(&trial, _i);
    for (; trial.round < test_rounds(engines[_i].rounds); trial.round++) {
        compile(&trial, &engines[_i], 8);
        for (int i = 0; i < 6; i++)
            check_text(&trial, pick(&trial, i < 2 ? 4 : 500), 20);
    }
    end(&trial);
}
END_TEST

/* Long enough for several rounds, for parallel merging and for feeds that pass the window by. */
START_TEST(long_inputs_agree_with_the_model)
{
    struct trial trial;
    begin(&trial, 100 + _i);
    for (; trial.round < test_rounds(4); trial.round++) {
        compile(&trial, &engines[_i], 3);
        check_text(&trial, trial.round % 4 ? pick(&trial, 100000) : 600000,
                   trial.round % 2 ? 5000 : 0);
    }
    end(&trial);
}
END_TEST

static void edit(struct trial *trial, unsigned shapes)
{
    struct model *model = &trial->model;
    struct model_rule *at = &model->rules[1 + pick(trial, model->count - 1)];
    size_t after = (size_t)(model->rules + model->count - at) * sizeof *at;
    switch (pick(trial, 4)) {
    case 0:
        memmove(at, at + 1, after - sizeof *at);
        model->count--;
        return;
    case 1:
        memmove(at + 1, at, after);
        model->count++;
        break;
    case 2:
        *at = model->rules[pick(trial, model->count)];
        return;
    default:
        break;
    }
    *at = model_random_rule(&trial->random, shapes, false);
}

START_TEST(edited_sets_agree_with_the_model)
{
    struct trial trial;
    begin(&trial, 200 + _i);
    for (size_t series = 0; series < test_rounds(1); series++) {
        model_random(&trial.model, &trial.random, 150, engines[_i].shapes);
        for (trial.round = 0; trial.round < 25; trial.round++) {
            struct riffle_set *previous = trial.set;
            trial.set =
                model_compile(&trial.model, (struct riffle_compile_options){.previous = previous});
            riffle_set_unref(previous);
            check_text(&trial, 100, 50);
            edit(&trial, engines[_i].shapes);
        }
    }
    end(&trial);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, short_inputs_agree_with_the_model, 0, ARRAY_LEN(engines));
    tcase_add_loop_test(tests, long_inputs_agree_with_the_model, 0, 2);
    tcase_add_loop_test(tests, edited_sets_agree_with_the_model, 0, 2);
}
