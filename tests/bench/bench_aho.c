/* Aho-Corasick on the CPU: building on one and two threads, and scanning. bench_aho [FOLDER] */
#include "core/engines/aho/aho.h"
#include "tests/bench/dictionary.h"
#include "tests/bench/harness.h"

enum {
    ROUNDS = 40, /* A build takes milliseconds, in which two threads may share one core. */
    ROW_BYTES = 4 << 20,
    HOSTILE_BYTES = 4 << 20,
};

struct build_time {
    double trie, links;
};

static struct aho_dictionary time_build(const struct dictionary *dictionary,
                                        struct riffle_pool *pool, struct build_time *best)
{
    struct build build = {.pool = pool, .max_bytes = SIZE_MAX};
    double before = wall_seconds();
    struct aho_dictionary built = dictionary_tries(dictionary, &build);
    double between = wall_seconds();
    for (size_t i = 0; i < built.count; i++) {
        if (!aho_link(&built.parts[i], aho_rows_within(&built.parts[i], ROW_BYTES), &build))
            die("out of memory");
    }
    keep_least(&best->links, wall_seconds() - between);
    keep_least(&best->trie, between - before);
    return built;
}

static void construction_row(const struct dictionary *dictionary)
{
    struct riffle_pool *pair = must(riffle_pool_new(2));
    struct build_time one = {0}, two = {0};
    size_t states = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct aho_dictionary serial = time_build(dictionary, NULL, &one);
        struct aho_dictionary parallel = time_build(dictionary, pair, &two);
        states = (size_t)serial.parts[0].states + serial.parts[1].states;
        for (size_t i = 0; i < serial.count; i++) {
            if (!automata_equal(&serial.parts[i], &parallel.parts[i]))
                die("%s: two threads built another automaton", dictionary->workload->name);
        }
        aho_dictionary_fini(&parallel);
        aho_dictionary_fini(&serial);
    }
    printf("| %s | %zu | %.1f | %.2fx | %.2fx | %.2fx |\n", dictionary->workload->name, states,
           (one.trie + one.links) * 1e3, one.trie / two.trie, one.links / two.links,
           (one.trie + one.links) / (two.trie + two.links));
    riffle_pool_free(pair);
}

static void scan_row(const struct dictionary *dictionary, const char *kind,
                     struct workload_input input, struct matcher *const matchers[3])
{
    struct timing timings[3] = {0};
    for (int round = 0; round < 3 * 3; round++)
        time_matcher(&timings[round % 3], matchers[round % 3], NULL, input);
    if (timings[1].digest != timings[0].digest || timings[2].digest != timings[0].digest)
        die("%s: the engines disagree", dictionary->workload->name);
    printf("| %s | %s | %.0f | %.2fx | %.2fx | %.0f%% |\n", dictionary->workload->name, kind,
           (double)input.len / timings[0].seconds / 1e6, timings[0].seconds / timings[1].seconds,
           timings[1].seconds / timings[2].seconds,
           100.0 * (double)matchers[2]->ops->bytes(matchers[2]) /
               (double)matchers[1]->ops->bytes(matchers[1]));
}

static void scan_rows(const struct dictionary *dictionary)
{
    static const enum riffle_engine engines[] = {RIFFLE_ENGINE_AC, RIFFLE_ENGINE_PFAC,
                                                 RIFFLE_ENGINE_SPAC};
    struct matcher *matchers[3];
    for (size_t i = 0; i < 3; i++) {
        struct build build = {.engine = engines[i], .max_bytes = 1 << 30};
        struct riffle_error err;
        if (aho_matcher_new(dictionary->literals, dictionary->count, &build, &matchers[i], &err))
            die("%s", err.message);
    }
    struct workload_input misses =
        generate_near_misses(&dictionary->workload->rules, HOSTILE_BYTES);
    scan_row(dictionary, "its own", dictionary->workload->input, matchers);
    scan_row(dictionary, "near misses", misses, matchers);
    free(misses.data);
    for (size_t i = 0; i < 3; i++)
        matcher_free(matchers[i]);
}

static void for_each(const struct workloads *list, void (*rows)(const struct dictionary *))
{
    for (size_t i = 0; i < list->count; i++) {
        struct dictionary dictionary;
        if (dictionary_init(&dictionary, &list->items[i])) {
            rows(&dictionary);
            dictionary_fini(&dictionary);
        }
    }
}

int main(int argc, char **argv)
{
    struct workloads list = dictionary_workloads(argc > 1 ? argv[1] : NULL);
    puts("### Building Aho-Corasick in parallel\n\n"
         "The gain from a second thread, for automata that are compared byte for byte.\n\n"
         "| Workload | States | One thread, ms | Trie | Links and rows | Both |\n"
         "| --- | --: | --: | --: | --: | --: |");
    for_each(&list, construction_row);
    puts("\n### ac, pfac and spac on one thread\n\n"
         "| Workload | Input | ac, MB/s | pfac / ac | spac / pfac | Memory, spac / pfac |\n"
         "| --- | --- | --: | --: | --: | --: |");
    for_each(&list, scan_rows);
    workloads_fini(&list);
    return 0;
}
