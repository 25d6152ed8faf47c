/* Seeded random regexes, alone and in sets, against PCRE2 over every engine and way of scanning. */
#include <inttypes.h>
#include <stdio.h>

#include "core/base/cpu.h"
#include "core/base/text.h"
#include "tests/regex/expect.h"
#include "tests/regex/oracle.h"
#include "tests/regex/random_regex.h"

enum {
    MAX_RULES = 40
};

static const struct round_kind {
    const char *name;
    size_t rounds, most_rules, most_bytes;
    bool beyond, words;
    bool unicode_words; /* Each rule gets flag W, and a \b at one end or both. */
} kinds[] = {
    {"one regular rule", 150, 1, 40, false, false, false},
    {"one irregular rule", 300, 1, 40, true, false, false},
    {"small sets", 30, 6, 200, true, false, false},
    {"sets with triggers", 10, MAX_RULES, 500, false, true, false},
    {"irregular sets with triggers", 10, 10, 500, true, true, false},
    {"inputs longer than a stream's history", 3, 4, 20000, false, true, false},
    {"long inputs for irregular rules", 3, 3, 8000, true, true, false},
    {"words under flag W", 100, 3, 60, false, true, true},
};

struct random_round {
    const struct round_kind *kind;
    struct random random;
    struct riffle_pool *pool;
    struct random_regex specs[MAX_RULES];
    struct random_text patterns[MAX_RULES];
    struct riffle_rule rules[MAX_RULES];
    size_t rule_count;
    bool utf, whole;
    uint8_t data[20000 + sizeof(struct random_text)];
    size_t len;
};

static bool one_in(struct random_round *round, size_t n)
{
    return random_below(&round->random, n) == 0;
}

static void add_boundaries(struct random_round *round, struct riffle_rule *rule,
                           struct random_text *pattern)
{
    static const char *const formats[] = {"\\b(?:%.*s)\\b", "\\b%.*s", "%.*s\\b"};
    char text[sizeof pattern->bytes];
    int len = snprintf(text, sizeof text, formats[random_below(&round->random, 3)],
                       (int)pattern->len, pattern->bytes);
    rule->length = pattern->len = MIN((size_t)len, sizeof text - 1);
    memcpy(pattern->bytes, text, pattern->len);
    rule->flags |= RIFFLE_UCP;
}

static void generate_rules(struct random_round *round)
{
    struct random *random = &round->random;
    round->utf = one_in(round, round->kind->unicode_words ? 2 : 4);
    round->whole = one_in(round, 12);
    round->rule_count = random_between(random, 1, round->kind->most_rules);
    for (size_t i = 0; i < round->rule_count; i++) {
        struct riffle_rule *rule = &round->rules[i];
        struct pcre_fault fault;
        do {
            round->specs[i] = (struct random_regex){random_next(random), round->utf,
                                                    round->kind->beyond, round->kind->words};
            *rule = random_regex_rule(round->specs[i], &round->patterns[i]);
            if (round->kind->unicode_words)
                add_boundaries(round, rule, &round->patterns[i]);
        } while (rule->length == 0 || !oracle_accepts(rule, &fault));
        rule->min_length = one_in(round, 8) ? random_below(random, 12) : 0;
        rule->min_offset = one_in(round, 20) ? random_below(random, 20) : 0;
        rule->max_offset = one_in(round, 20) ? 20 + random_below(random, 100) : 0;
        rule->flags |= one_in(round, 20) ? RIFFLE_ONCE : 0;
    }
}

/* Samples, some cut short or with a character changed, between noise. */
static void generate_input(struct random_round *round)
{
    struct random *random = &round->random;
    size_t wanted = random_below(random, round->kind->most_bytes);
    round->len = 0;
    do {
        struct random_text piece;
        if (!round->whole && one_in(round, 2))
            random_regex_noise(round->utf, random, &piece);
        else
            random_regex_sample(round->specs[random_below(random, round->rule_count)], random,
                                &piece);
        if (one_in(round, 6))
            piece.len = random_below(random, piece.len);
        if (piece.len && one_in(round, 6))
            piece.bytes[random_below(random, piece.len)] = 'b';
        if (round->utf)
            piece.len = text_utf8_prefix(piece.bytes, piece.len);
        memcpy(round->data + round->len, piece.bytes, piece.len);
        round->len += piece.len;
    } while (!round->whole && round->len < wanted);
}

static struct riffle_scan_options generate_options(struct random_round *round)
{
    size_t most_chunk = one_in(round, 2) ? 8 + round->len / 100 : round->len;
    return (struct riffle_scan_options){
        .report = one_in(round, 3) ? (enum riffle_report)random_below(&round->random, 3)
                                   : RIFFLE_REPORT_ALL,
        .pool = one_in(round, 4) ? round->pool : NULL,
        .chunk_size = one_in(round, 2) ? random_between(&round->random, 1, most_chunk + 1) : 0,
    };
}

static void try_every_way(struct random_round *round, const struct regex_example *example)
{
    struct random *random = &round->random;
    expect_scan(example, (struct riffle_scan_options){.start = true});
    for (int i = 0; i < 2; i++)
        expect_scan(example, generate_options(round));
    expect_stream_by(example, generate_options(round), 1 + example->len / 300);
    for (int i = 0; i < 2; i++) {
        size_t cuts[6], count = random_below(random, ARRAY_LEN(cuts));
        for (size_t k = 0; k < count; k++)
            cuts[k] = random_between(random, k ? cuts[k - 1] : 0, example->len);
        expect_stream(example, generate_options(round), cuts, count);
    }
}

/* Returns how many matches were compared. */
static size_t run_round(struct random_round *round, uint64_t number)
{
    static const enum riffle_engine forced[] = {RIFFLE_ENGINE_DFA, RIFFLE_ENGINE_SFA,
                                                RIFFLE_ENGINE_PAREM};
    enum riffle_engine engines[] = {RIFFLE_ENGINE_AUTO, forced[number % ARRAY_LEN(forced)]};
    struct riffle_set *sets[2];
    generate_rules(round);
    cpu_cap_isa((enum isa)random_below(&round->random, cpu_best_isa() + 1));
    for (size_t i = 0; i < 2; i++) {
        struct riffle_compile_options options = {.engine = engines[i],
                                                 .whole = round->whole,
                                                 .pool = one_in(round, 4) ? round->pool : NULL,
                                                 .max_bytes = i ? 1 << 18 : 0};
        sets[i] = set_of(round->rules, round->rule_count, &options);
    }
    size_t compared = 0;
    for (size_t inputs = round->kind->most_rules == 1 ? 3 : 1; inputs > 0; inputs--) {
        generate_input(round);
        struct guarded copy = guarded_copy(round->data, round->len, one_in(round, 2));
        char note[160];
        struct regex_example example = {
            sets[0], copy.data, round->len, {0}, note, round->kind->beyond && round->len > 100};
        bool known = example_ask_oracle(&example, round->whole, false);
        for (size_t i = 0; known && i < 2 && sets[i]; i++) {
            snprintf(note, sizeof note, "%s, round %" PRIu64 ", %s, %s%s", round->kind->name,
                     number, riffle_engine_name(engines[i]), cpu_isa_name(cpu_isa()),
                     round->whole ? ", whole" : "");
            example.set = sets[i];
            try_every_way(round, &example);
            compared += example.expected.count;
        }
        matches_fini(&example.expected);
        guarded_fini(&copy);
    }
    riffle_set_unref(sets[0]);
    riffle_set_unref(sets[1]);
    return compared;
}

START_TEST(random_rules_agree_with_pcre2)
{
    static struct random_round round;
    /* A failure names its round, and RIFFLE_FIRST_ROUND goes straight to it. */
    const char *first = getenv("RIFFLE_FIRST_ROUND");
    size_t compared = 0;
    round.kind = &kinds[_i];
    round.pool = riffle_pool_new(3);
    for (uint64_t i = first ? strtoull(first, NULL, 10) : 0; i < test_rounds(kinds[_i].rounds);
         i++) {
        round.random = (struct random){test_seed() << 32 ^ i << 3 ^ (uint64_t)_i};
        compared += run_round(&round, i);
    }
    riffle_pool_free(round.pool);
    ck_assert(compared > 0 || first);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_rules_agree_with_pcre2, 0, ARRAY_LEN(kinds));
}
