/* One input of 64 MB on one worker and on two, under each way to split it, beside a plain DFA loop
 * that also gives the count that all must reach. */
#include <inttypes.h>
#include <math.h>

#include "core/base/pool.h"
#include "core/engines/dfa/dfa.h"
#include "tests/bench/harness.h"
#include "tests/bench/motifs.h"

enum {
    INPUT_BYTES = 64 << 20,
    ROUNDS = 10,
};

#define EVEN_QUOTES "[^\"]*(\"[^\"]*\"[^\"]*)*"

static const struct subject {
    const char *name, *pattern;
    bool whole, protein;
} subjects[] = {
    {"parity of quotes, `whole`", EVEN_QUOTES, true, false},
    {"parity of quotes, rare matches", "^" EVEN_QUOTES "QXZJ", false, false},
    {"parity of quotes, a match in 16 bytes", "^" EVEN_QUOTES ",", false, false},
    {"parity of quotes, a match in 2 bytes", "^" EVEN_QUOTES, false, false},
    {"a short motif", "N[^P][ST][^P]", false, true},
    {"`[AG].{4}GK[ST]`", "[AG].{4}GK[ST]", false, true},
    {"`[AG].{8}GK[ST]`", "[AG].{8}GK[ST]", false, true},
};

static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AUTO, RIFFLE_ENGINE_SFA,
                                             RIFFLE_ENGINE_PAREM};

/* Letters and commas, with an even number of quotes. */
static void fill_with_fields(struct random *random, uint8_t *text, size_t len)
{
    bool quoted = false;
    for (size_t i = 0; i + 1 < len; i++) {
        size_t draw = random_below(random, 64);
        text[i] = draw < 2 ? '"' : draw < 10 ? ',' : (uint8_t)('A' + draw % 26);
        quoted ^= text[i] == '"';
    }
    text[len - 1] = quoted ? '"' : 'A';
}

static struct riffle_rule rule_of(const struct subject *subject)
{
    return (struct riffle_rule){.id = "1",
                                .pattern = (const uint8_t *)subject->pattern,
                                .length = strlen(subject->pattern),
                                .flags = RIFFLE_ALLOW_EMPTY};
}

struct plain {
    uint32_t states;
    uint64_t count;
    double seconds;
};

/* For rules whose only assertions are at the input's ends. */
static struct plain run_plain(const struct subject *subject, const uint8_t *text)
{
    struct riffle_rule rule = rule_of(subject);
    struct riffle_error err;
    struct regex regex;
    struct dfa dfa;
    if (regex_parse(&rule, &(struct regex_options){.whole = subject->whole}, &regex, &err) ||
        dfa_from_regex(&regex, 0, SIZE_MAX, &dfa))
        die("cannot build the DFA of %s", subject->pattern);
    uint32_t *next = must(calloc(dfa.state_count, 256 * sizeof *next));
    uint8_t *ends = must(calloc(dfa.state_count, 1));
    for (uint32_t state = 0; state < dfa.state_count; state++) {
        ends[state] = dfa_when(&dfa, state) & WHEN_NOW;
        for (size_t byte = 0; byte < 256; byte++)
            next[byte * dfa.state_count + state] = dfa_row(&dfa, state)[dfa.class_of[byte]];
    }
    struct plain plain = {dfa.state_count, ends[0], -wall_seconds()};
    size_t state = 0;
    for (size_t i = 0; i < INPUT_BYTES; i++) {
        state = next[(size_t)text[i] * dfa.state_count + state];
        plain.count += ends[state];
    }
    plain.seconds += wall_seconds();
    plain.count += (dfa_when(&dfa, (uint32_t)state) & WHEN_NOW_IF_END) != 0;
    free(ends);
    free(next);
    dfa_fini(&dfa);
    regex_fini(&regex);
    return plain;
}

static struct riffle_set *compile(const struct subject *subject, enum riffle_engine engine)
{
    struct riffle_rule rule = rule_of(subject);
    struct riffle_rules *rules = must(riffle_rules_new());
    struct riffle_compile_options options = {.engine = engine, .whole = subject->whole};
    struct riffle_set *set;
    struct riffle_error err;
    if (riffle_rules_add(rules, &rule, &err) || riffle_compile(rules, &options, &set, &err))
        die("%s: %s", subject->pattern, err.message);
    return set;
}

static double time_scan(struct riffle_set *set, struct riffle_pool *pool, const uint8_t *text,
                        uint64_t expected)
{
    struct riffle_scan_options options = {.count = true, .pool = pool};
    struct riffle_result result = {0};
    struct riffle_error err;
    double seconds = -wall_seconds();
    if (riffle_scan(set, text, INPUT_BYTES, &options, &result, &err))
        die("%s", err.message);
    seconds += wall_seconds();
    uint64_t count = result.count_count ? result.counts[0].count : 0;
    if (count != expected)
        die("%" PRIu64 " matches, but the plain loop has %" PRIu64, count, expected);
    riffle_result_fini(&result);
    return seconds;
}

struct halves {
    struct riffle_set *set;
    const uint8_t *text;
};

static void scan_half(void *context, size_t index, unsigned slot)
{
    const struct halves *halves = context;
    struct riffle_result result = {0};
    struct riffle_error err;
    if (riffle_scan(halves->set, halves->text + index * (INPUT_BYTES / 2), INPUT_BYTES / 2,
                    &(struct riffle_scan_options){.count = true}, &result, &err))
        die("%s", err.message);
    riffle_result_fini(&result);
}

/* What the machine gives two workers that have nothing to do with each other. */
static double time_halves(struct riffle_set *set, struct riffle_pool *pair, const uint8_t *text)
{
    double began = wall_seconds();
    pool_for(pair, 2, 2, scan_half, &(struct halves){set, text});
    return wall_seconds() - began;
}

/* Prints a row, and returns its least gain from the second worker. */
static double measure(const struct subject *subject, const uint8_t *text, struct riffle_pool *pair,
                      double *least_apart)
{
    struct plain plain = run_plain(subject, text);
    double least = INFINITY;
    printf("| %s | %u | %" PRIu64 " | %.0f |", subject->name, plain.states, plain.count,
           INPUT_BYTES / plain.seconds / 1e6);
    for (size_t i = 0; i < ARRAY_LEN(engines); i++) {
        struct riffle_set *set = compile(subject, engines[i]);
        double one = INFINITY, two = INFINITY, apart = INFINITY;
        for (int round = 0; round < ROUNDS; round++) {
            one = fmin(one, time_scan(set, NULL, text, plain.count));
            two = fmin(two, time_scan(set, pair, text, plain.count));
            apart = fmin(apart, time_halves(set, pair, text));
        }
        printf(" %.1fx | %.2fx |", plain.seconds / one, one / two);
        least = fmin(least, one / two);
        *least_apart = fmin(*least_apart, one / apart);
        riffle_set_unref(set);
    }
    printf("\n");
    fflush(stdout);
    return least;
}

int main(void)
{
    struct random random = {2014};
    struct riffle_pool *pair = must(riffle_pool_new(2));
    uint8_t *fields = must(malloc(INPUT_BYTES)), *protein = must(malloc(INPUT_BYTES));
    fill_with_fields(&random, fields, INPUT_BYTES);
    protein_generate(&random, protein, INPUT_BYTES);

    printf("### Splitting one input\n\n"
           "One rule on 64 MB of generated text, counting matches. Each engine has two columns: "
           "one worker against a plain DFA loop, and two workers against one.\n\n"
           "| Rule | DFA states | Matches | Plain loop, MB/s | auto | two | sfa | two | parem "
           "| two |\n| --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |\n");
    double least = INFINITY, least_apart = INFINITY;
    for (size_t i = 0; i < ARRAY_LEN(subjects); i++)
        least = fmin(least, measure(&subjects[i], subjects[i].protein ? protein : fields, pair,
                                    &least_apart));
    printf("\nThe least gain from a second worker is %.2fx; the target of 1.7x is %s.\n", least,
           least >= 1.7 ? "met" : "missed");
    printf("As a measure of the machine, two unrelated scans of the halves gain at least %.2fx.\n",
           least_apart);
    free(protein);
    free(fields);
    riffle_pool_free(pair);
    return 0;
}
