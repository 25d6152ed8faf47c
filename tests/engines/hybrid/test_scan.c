/* Compares the hybrid engine with a plain walk of each rule's untrimmed NFA, on inputs long
 * enough to cross blocks and to outrun a stream's history. */
#include <stdio.h>

#include "core/engines/hybrid/hybrid.h"
#include "core/engines/hybrid/matcher.h"
#include "core/engines/hybrid/scan/saved.h"
#include "tests/engines/hybrid/generate.h"
#include "tests/support/support.h"

enum {
    MAX_RULES = 8,
    WORKERS = 2
};

struct scan_case {
    char patterns[MAX_RULES][GENERATED_REGEX_BYTES];
    struct riffle_rule sources[MAX_RULES];
    struct regex regexes[MAX_RULES];
    struct regex_rule rules[MAX_RULES];
    size_t count, len;
    bool sticky;      /* Every rule has a state that is never left. */
    unsigned replans; /* How many more the current scan may have. */
    uint8_t *text;
    struct random random;
    struct riffle_pool *pool;
    struct matcher_list matchers;
    uint8_t *expected, *found; /* By end and rule: how often it is pushed. */
};

static void add_state(const struct nfa *nfa, bool *set, uint32_t s, uint32_t context)
{
    while (s != NFA_NONE && !set[s]) {
        struct nfa_state state = nfa_state(nfa, s);
        set[s] = true;
        if (state.kind == NFA_SPLIT)
            add_state(nfa, set, state.next, context);
        if (state.kind == NFA_MATCH || (state.kind == NFA_ASSERT && !(state.other & context)))
            return;
        s = state.kind == NFA_ASSERT ? state.next : state.other;
    }
}

/* The reference: fills in `expected` for one rule, with a flag for each NFA state. */
static void walk(struct scan_case *t, size_t rule)
{
    const struct regex *regex = &t->regexes[rule];
    struct riffle_error err;
    struct nfa nfa;
    ck_assert_int_eq(nfa_build(&regex, 1, &nfa, &err), RIFFLE_OK);
    bool *set = calloc(nfa.state_count, 1);
    uint32_t *moved = calloc(nfa.state_count + 1, sizeof *moved), count = 0;
    for (size_t at = 0; at <= t->len; at++) {
        enum regex_after after = at == t->len ? AFTER_END : nfa_after(t->text[at]);
        after = after == AFTER_NEWLINE && at + 1 == t->len ? AFTER_LAST_NEWLINE : after;
        uint32_t context = REGEX_CONTEXT(at ? nfa_before(t->text[at - 1]) : BEFORE_START, after);
        memset(set, 0, nfa.state_count);
        for (moved[count++] = nfa.start; count > 0; count--)
            add_state(&nfa, set, moved[count - 1], context);
        t->expected[at * MAX_RULES + rule] = set[nfa.state_count - 1];
        for (uint32_t s = 0; at < t->len && s < nfa.state_count; s++) {
            if (set[s] && nfa_takes(&nfa, s, t->text[at]))
                moved[count++] = nfa_state(&nfa, s).next;
        }
    }
    free(moved);
    free(set);
    nfa_fini(&nfa);
}

struct collecting_sink {
    struct sink sink;
    struct hybrid_hits list;
    struct hit buffer[7];
};

static void list_drain(struct sink *sink)
{
    struct hybrid_hits *list = &((struct collecting_sink *)sink)->list;
    if (!ARRAY_RESERVE(list->items, list->capacity, list->count + (size_t)(sink->at - sink->hits)))
        abort();
    while (sink->at > sink->hits)
        list->items[list->count++] = *--sink->at;
}

/* Plans some rules again, for a part of the text or for noise, and for any way of calling. */
static void replan(struct scan_case *t, const struct matcher *m)
{
    struct hybrid_matcher *self = hybrid_matcher_of(m);
    struct learn_candidate candidates[MAX_RULES];
    size_t count = 0;
    for (uint32_t u = self->common.group_count; u < self->common.unit_count; u++) {
        if (random_below(&t->random, 3))
            candidates[count++] = (struct learn_candidate){u, 1000, random_below(&t->random, 2)};
    }
    uint8_t noise[200];
    size_t from = random_below(&t->random, t->len),
           len = random_between(&t->random, 1, t->len - from);
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = t->text[from + i % MIN(len, (size_t)9)];
    static const double rates[] = {0, 1e-4, 0.02};
    struct input_shape shape = {rates[random_below(&t->random, 3)],
                                rates[random_below(&t->random, 3)]};
    bool noisy = random_below(&t->random, 3) == 0;
    learn_replan(self, candidates, count, noisy ? noise : t->text + from,
                 noisy ? sizeof noise : len, shape);
}

/* Consumes a range, cut into random chunks. */
static void consume(struct scan_case *t, const struct matcher *m, const struct worker *workers,
                    void *state, const struct view *view, uint64_t from, size_t chunk)
{
    do {
        if (t->replans && m->ops == &hybrid_ops && t->len &&
            random_below(&t->random, t->len) < 2 * MIN(chunk, view->end - from)) {
            t->replans--;
            replan(t, m);
        }
        uint64_t cuts[SPLIT_MAX_CHUNKS + 1] = {from};
        struct split split = {cuts, 0, t->pool, WORKERS, workers};
        for (size_t most = chunk > 5000 ? 1 : random_between(&t->random, 1, 9);
             split.count < most && from < view->end;) {
            from += random_between(&t->random, 1, MIN(chunk, view->end - from));
            cuts[++split.count] = from;
        }
        if (split.count > 1)
            m->ops->split(m, &split, state, view);
        else
            m->ops->advance(m, &workers[random_below(&t->random, WORKERS)], state, view, cuts[0],
                            from);
    } while (from < view->end);
}

/* Each feed's view is a copy of just the bytes that the matcher may read. */
static void stream(struct scan_case *t, const struct matcher *m, const struct worker *workers,
                   void *state, size_t feed, size_t chunk)
{
    for (struct view view = {0}; !view.last;) {
        uint64_t from = view.end;
        view.last = from == t->len;
        view.end += view.last ? 0 : random_between(&t->random, 1, MIN(feed, t->len - from));
        uint8_t *copy = malloc(view.end - view.base + view.last);
        view.data = memcpy(copy, t->text + view.base, view.end - view.base);
        consume(t, m, workers, state, &view, from, chunk);
        if (!view.last && view.end > m->history && random_below(&t->random, 4))
            view.base = view.end - m->history;
        free(copy);
    }
}

static void scan_with(struct scan_case *t, const struct matcher *m, size_t feed, size_t chunk,
                      bool first)
{
    struct collecting_sink sinks[WORKERS];
    struct worker workers[WORKERS];
    for (size_t w = 0; w < WORKERS; w++) {
        sinks[w].list = (struct hybrid_hits){0};
        sink_init(&sinks[w].sink, sinks[w].buffer, ARRAY_LEN(sinks[w].buffer), list_drain);
        sinks[w].sink.first_only = first;
        workers[w] =
            (struct worker){m->ops->scratch_new ? m->ops->scratch_new(m) : NULL, &sinks[w].sink};
    }
    void *state = m->ops->state_new(m);
    struct view whole = {t->text, 0, t->len, true};
    if (feed)
        stream(t, m, workers, state, feed, chunk);
    else if (chunk)
        consume(t, m, workers, state, &whole, 0, chunk);
    else
        m->ops->advance(m, &workers[0], state, &whole, 0, t->len);
    m->ops->state_free(state);
    for (size_t w = 0; w < WORKERS; w++) {
        list_drain(&sinks[w].sink);
        ck_assert(!sinks[w].sink.out_of_memory);
        for (size_t i = 0; i < sinks[w].list.count; i++)
            t->found[sinks[w].list.items[i].end * MAX_RULES + sinks[w].list.items[i].rule]++;
        free(sinks[w].list.items);
        if (workers[w].scratch)
            m->ops->scratch_free(workers[w].scratch);
    }
}

/* Scans in feeds and chunks of up to these sizes (0: whole), and checks that each end is pushed
 * once. */
static void compare(struct scan_case *t, size_t feed, size_t chunk)
{
    bool first = random_below(&t->random, 4) == 0, seen[MAX_RULES] = {0};
    memset(t->found, 0, (t->len + 1) * MAX_RULES);
    t->replans = (unsigned)random_below(&t->random, 3);
    for (size_t i = 0; i < t->matchers.count; i++)
        scan_with(t, t->matchers.items[i], feed, chunk, first);
    for (size_t i = 0; i < (t->len + 1) * MAX_RULES; i++) {
        bool optional = first && seen[i % MAX_RULES];
        seen[i % MAX_RULES] |= t->expected[i];
        if (t->found[i] != t->expected[i] && !(optional && !t->found[i]))
            ck_abort_msg(
                "/%s/ at %zu of %zu: pushed %d times, not %d (feed %zu, chunk %zu, first %d)",
                t->patterns[i % MAX_RULES], i / MAX_RULES, t->len, t->found[i], t->expected[i],
                feed, chunk, first);
    }
}

static void parse(struct scan_case *t, uint32_t i)
{
    struct riffle_error err;
    t->sources[i] = (struct riffle_rule){"r", (const uint8_t *)t->patterns[i],
                                         .length = strlen(t->patterns[i])};
    ck_assert_int_eq(regex_parse(&t->sources[i], &(struct regex_options){0}, &t->regexes[i], &err),
                     RIFFLE_OK);
    t->rules[i] = (struct regex_rule){&t->regexes[i], &t->sources[i], .rule = i};
}

static void prepare(struct scan_case *t)
{
    struct riffle_error err;
    for (uint32_t i = 0; i < t->count; i++) {
        generate_regex(&t->random, t->patterns[i]);
        if (t->sticky) {
            size_t used = strlen(t->patterns[i]);
            snprintf(t->patterns[i] + used, GENERATED_REGEX_BYTES - used, "(?s:.*)%s",
                     i % 2 ? "ab" : "[0-9]\\b");
        }
        parse(t, i);
    }
    t->text = malloc(t->len + 1);
    t->expected = calloc(t->len + 1, MAX_RULES);
    t->found = calloc(t->len + 1, MAX_RULES);
    generate_text(&t->random, t->regexes, t->count, t->text, t->len);
    for (size_t i = 0; i < t->count; i++)
        walk(t, i);
    struct build build = {.isa = random_below(&t->random, cpu_best_isa() + 1),
                          .pool = t->pool,
                          .max_bytes = SIZE_MAX};
    ck_assert_int_eq(hybrid_build(t->rules, t->count, &build, &t->matchers, &err), RIFFLE_OK);
}

static void scan_case_fini(struct scan_case *t)
{
    matcher_list_fini(&t->matchers);
    for (size_t i = 0; i < t->count; i++)
        regex_fini(&t->regexes[i]);

    free(t->found);
    free(t->expected);
    free(t->text);
}

/* Leaves the DFAs room for only a few states, so that they are emptied and run uncached. */
static void shrink_caches(struct matcher *matcher)
{
    struct hybrid_matcher *self = hybrid_matcher_of(matcher);
    for (uint32_t u = 0; matcher->ops == &hybrid_ops && u < self->common.unit_count; u++)
        self->program->units[u].automaton.max_cells = 100;
}

START_TEST(chunks_and_streams_agree_with_a_plain_walk)
{
    struct riffle_pool *pool = riffle_pool_new(WORKERS);
    for (size_t round = 0; round < test_rounds(30); round++) {
        struct scan_case t = {.random = {test_seed() << 32 | round << 3 | (unsigned)_i},
                              .pool = pool};
        t.sticky = _i == 4;
        t.count = random_between(&t.random, 1, MAX_RULES);
        t.len = random_below(&t.random, round % 8 == 0 ? 9000 : round % 2 ? 40 : 1000);
        prepare(&t);
        for (size_t i = 0; round % 5 == 0 && i < t.matchers.count; i++)
            shrink_caches(t.matchers.items[i]);
        compare(&t, 0, 0);
        compare(&t, 0, t.len < 100 ? 2 : 60);
        compare(&t, 0, 5000);
        compare(&t, t.len < 1000 ? 2 : 50, 100);
        compare(&t, 700, 300);
        compare(&t, 200, SIZE_MAX / 4);
        scan_case_fini(&t);
    }
    riffle_pool_free(pool);
}
END_TEST

/* In the second chunk the first rule matches and is dropped. The third inherits it all the same. */
START_TEST(a_dropped_rule_does_not_repeat_the_hits_of_its_group)
{
    static const char *const patterns[] = {"(?s)a.*ab", "(?s)a.*aa"};
    struct scan_case t = {.count = 2, .len = 301};
    struct riffle_error err;
    uint8_t text[301];
    memset(text, '-', sizeof text);
    for (size_t at = 100; at < 132; at += 2)
        text[at] = 'a';
    text[0] = text[200] = text[203] = text[204] = 'a';
    text[101] = text[201] = 'b';
    for (uint32_t i = 0; i < t.count; i++) {
        snprintf(t.patterns[i], GENERATED_REGEX_BYTES, "%s", patterns[i]);
        parse(&t, i);
    }
    struct build build = {.max_bytes = SIZE_MAX};
    ck_assert_int_eq(hybrid_build(t.rules, t.count, &build, &t.matchers, &err), RIFFLE_OK);
    struct matcher *m = t.matchers.items[0];
    ck_assert_uint_eq(hybrid_matcher_of(m)->common.unit_count, 1);

    struct hit hits[16];
    struct sink sink = {hits, hits, hits + ARRAY_LEN(hits), .horizon = UINT64_MAX,
                        .first_only = true};
    struct worker worker = {m->ops->scratch_new(m), &sink};
    void *state = m->ops->state_new(m);
    m->ops->split(m, &(struct split){(uint64_t[]){0, 100, 200, 301}, 3, NULL, 1, &worker}, state,
                  &(struct view){text, 0, t.len, true});
    size_t pushed = 0;
    for (const struct hit *hit = hits; hit < sink.at; hit++)
        pushed += hit->rule == 1 && hit->end == 205;
    ck_assert_uint_eq(pushed, 1);
    m->ops->state_free(state);
    m->ops->scratch_free(worker.scratch);
    scan_case_fini(&t);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, chunks_and_streams_agree_with_a_plain_walk, 0, 5);
    tcase_add_test(tests, a_dropped_rule_does_not_repeat_the_hits_of_its_group);
}
