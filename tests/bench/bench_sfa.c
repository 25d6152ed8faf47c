/* SFA construction, step by step, beside the plain construction. The motifs are the generator's,
 * picked by size alone, so that the run is short. */
#include <math.h>

#include "core/engines/dfa/sfa.h"
#include "tests/bench/harness.h"
#include "tests/bench/motifs.h"
#include "tests/engines/dfa/plain_sfa.h"

#define REPEAT_SECONDS 0.15 /* A short construction is repeated this long, for its best time. */

/* The first ten seeds with an SFA of 10^3 to 2 x 10^5 states. Then one with a larger DFA, and three
 * with the largest SFAs for the size of their DFAs. */
static const uint64_t speed_seeds[] = {1, 2, 3, 4, 5, 6, 7, 8, 11, 13, 33, 166, 136, 92};

/* The first with a DFA of 2,000 to 8,000 states whose SFA is built in a second or two. */
static const uint64_t compression_seeds[] = {40, 108, 251};
static const char *const classic_motifs[] = {"[AG].{9}GK[ST]", "[AG].{10}GK[ST]"};

enum gain {
    HASHING,
    TRANSPOSITION,
    TWO_THREADS,
    GAINS
};

/* As in the paper, the DFA with `containing` accepts the texts that contain the motif. */
static struct dfa dfa_of(const char *motif, bool containing)
{
    char pattern[MOTIF_SIZE + 4];
    struct riffle_rule rule = {.pattern = (const uint8_t *)pattern, .flags = RIFFLE_DOTALL};
    rule.length = (size_t)snprintf(pattern, sizeof pattern, containing ? ".*%s.*" : "%s", motif);
    struct regex regex;
    struct riffle_error err;
    struct dfa dfa;
    if (regex_parse(&rule, &(struct regex_options){.whole = containing}, &regex, &err) ||
        dfa_from_regex(&regex, 0, SIZE_MAX, &dfa))
        die("cannot build the DFA of %s", pattern);
    regex_fini(&regex);
    return dfa;
}

static struct sfa_options usual_options(void)
{
    return (struct sfa_options){
        .isa = cpu_isa(), .max_bytes = SIZE_MAX, .compress_bytes = SIZE_MAX};
}

static double time_sfa(const struct dfa *dfa, const struct sfa_options *options, int rounds,
                       struct sfa *out)
{
    double best = INFINITY, first = wall_seconds();
    *out = (struct sfa){0};
    for (int round = 0; round < rounds || wall_seconds() - first < REPEAT_SECONDS; round++) {
        sfa_fini(out);
        double start = wall_seconds();
        if (sfa_build(dfa, options, out) != RIFFLE_OK)
            die("cannot build an SFA");
        best = fmin(best, wall_seconds() - start);
    }
    return best;
}

static double time_plain(const struct dfa *dfa, struct plain_sfa *out)
{
    double best = INFINITY, first = wall_seconds();
    *out = (struct plain_sfa){0};
    do {
        plain_sfa_fini(out);
        double start = wall_seconds();
        *out = plain_sfa_build(dfa);
        best = fmin(best, wall_seconds() - start);
    } while (wall_seconds() - first < REPEAT_SECONDS);
    return best;
}

static void measure_speed(const char *motif, struct riffle_pool *pair, double gains[GAINS])
{
    struct dfa dfa = dfa_of(motif, true);
    struct plain_sfa plain;
    double baseline = time_plain(&dfa, &plain), seconds[GAINS];
    for (int step = 0; step < GAINS; step++) {
        struct sfa_options options = usual_options();
        struct sfa sfa;
        options.no_transposition = step == HASHING;
        options.pool = step == TWO_THREADS ? pair : NULL;
        seconds[step] = time_sfa(&dfa, &options, 3, &sfa);
        if (!plain_sfa_equals(&plain, &sfa))
            die("%s: step %d differs from the plain construction", motif, step);
        sfa_fini(&sfa);
        gains[step] = (step == TWO_THREADS ? seconds[TRANSPOSITION] : baseline) / seconds[step];
    }
    printf("| `%s` | %u | %zu | %.1f | %.1fx | %.1fx | %.2fx |\n", motif, dfa.state_count,
           plain.count, baseline * 1e3, gains[HASHING], gains[TRANSPOSITION], gains[TWO_THREADS]);
    plain_sfa_fini(&plain);
    dfa_fini(&dfa);
}

/* Follows random inputs through both. */
static bool run_alike(const struct sfa *a, const struct sfa *b)
{
    struct random random = {1};
    uint16_t *buffer = must(malloc(b->mappings.plain_bytes));
    bool alike = a->state_count == b->state_count;
    for (size_t i = 0, in_a = SFA_IDENTITY, in_b = SFA_IDENTITY; alike && i < 20000; i++) {
        size_t c = random_below(&random, a->class_count);
        in_a = a->next[(i % 16 ? in_a : SFA_IDENTITY) * a->class_count + c];
        in_b = b->next[(i % 16 ? in_b : SFA_IDENTITY) * b->class_count + c];
        alike = memcmp(mappings_get(&a->mappings, (uint32_t)in_a, NULL),
                       mappings_get(&b->mappings, (uint32_t)in_b, buffer),
                       a->mappings.plain_bytes) == 0;
    }
    free(buffer);
    return alike;
}

static double measure_compression(const char *motif, struct riffle_pool *pair)
{
    struct dfa dfa = dfa_of(motif, false);
    struct sfa_options options = usual_options();
    struct sfa plain, compressed;
    options.pool = pair;
    double plain_seconds = time_sfa(&dfa, &options, 1, &plain);
    options.compress_bytes = 2 << 20;
    double seconds = time_sfa(&dfa, &options, 1, &compressed);
    if (!run_alike(&plain, &compressed))
        die("%s: compression changed the SFA", motif);
    double bytes = (double)plain.state_count * (double)plain.mappings.plain_bytes;
    double ratio = bytes / (double)compressed.mappings.slab_bytes;
    printf("| `%s` | %u | %u | %.0f | %.0fx | %.2fx |\n", motif, dfa.state_count, plain.state_count,
           bytes / 1e6, ratio, seconds / plain_seconds);
    sfa_fini(&compressed);
    sfa_fini(&plain);
    dfa_fini(&dfa);
    return ratio;
}

static int compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

static void summarize(const char *what, double *values, size_t count, double target)
{
    qsort(values, count, sizeof *values, compare_doubles);
    double median = (values[(count - 1) / 2] + values[count / 2]) / 2, best = values[count - 1];
    printf("| %s | %.2fx | %.2fx | %.2fx | %.1fx | %s |\n", what, values[0], median, best, target,
           best >= target ? "met" : "missed");
}

int main(void)
{
    struct riffle_pool *pair = must(riffle_pool_new(2));
    char motif[MOTIF_SIZE];
    double gains[GAINS][ARRAY_LEN(speed_seeds)];
    printf("### SFA construction\n\n"
           "Generated motifs in the style of PROSITE. The plain construction keeps an ordered set "
           "with full compares, and a long one is timed once. Two threads are set against one.\n\n"
           "| Motif | DFA | SFA | Plain, ms | Hashing | With transposition | Two threads |\n"
           "| --- | ---: | ---: | ---: | ---: | ---: | ---: |\n");
    for (size_t i = 0; i < ARRAY_LEN(speed_seeds); i++) {
        double row[GAINS];
        motif_generate_typical(&(struct random){speed_seeds[i]}, motif);
        measure_speed(motif, pair, row);
        for (int step = 0; step < GAINS; step++)
            gains[step][i] = row[step];
    }

    double ratios[ARRAY_LEN(compression_seeds) + ARRAY_LEN(classic_motifs)];
    size_t count = 0;
    printf("\n| Motif | DFA | SFA | Mappings, MB | Compression | Time, against none |\n"
           "| --- | ---: | ---: | ---: | ---: | ---: |\n");
    for (size_t i = 0; i < ARRAY_LEN(compression_seeds); i++) {
        motif_generate_typical(&(struct random){compression_seeds[i]}, motif);
        ratios[count++] = measure_compression(motif, pair);
    }
    for (size_t i = 0; i < ARRAY_LEN(classic_motifs); i++)
        ratios[count++] = measure_compression(classic_motifs[i], pair);

    printf("\n| Step | Worst | Median | Best | Target for the best | |\n"
           "| --- | ---: | ---: | ---: | ---: | --- |\n");
    summarize("Hashing", gains[HASHING], ARRAY_LEN(speed_seeds), 4.1);
    summarize("With transposition", gains[TRANSPOSITION], ARRAY_LEN(speed_seeds), 6.8);
    summarize("Two threads", gains[TWO_THREADS], ARRAY_LEN(speed_seeds), 1.7);
    summarize("Compression", ratios, count, 30);
    riffle_pool_free(pair);
    return 0;
}
