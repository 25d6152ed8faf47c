/* The opencl engine beside the baselines of its two papers. bench_opencl [FOLDER] */
#include "core/engines/aho/aho.h"
#include "core/engines/aho/scan.h"
#include "core/engines/opencl/engine.h"
#include "tests/bench/dictionary.h"
#include "tests/bench/harness.h"
#include "tests/support/random.h"

enum {
    ROUNDS = 9,
    INPUT_BYTES = 16 << 20,
    SEGMENT_LEN = 20,
};

static const struct build unlimited = {.max_bytes = SIZE_MAX};

/* The textbook scan: a row for every state, and one step at a time. */
struct serial {
    struct matcher base;
    struct aho_dictionary dictionary;
};

static void advance_serially(const struct matcher *matcher, const struct worker *worker,
                             void *unused, const struct view *view, uint64_t from, uint64_t to)
{
    const struct aho_dictionary *dictionary = &((const struct serial *)matcher)->dictionary;
    struct aho_text text = aho_text_of(view, from, to, 0, worker->sink);
    for (size_t i = 0; i < dictionary->count; i++) {
        const struct aho *aho = &dictionary->parts[i];
        size_t state = 0;
        for (size_t at = 0; at < text.len; at++) {
            state = aho->complete.entries[state * aho->letters + aho->letter_of[text.bytes[at]]];
            if (UNLIKELY(state & AHO_MATCH)) {
                state &= ~AHO_MATCH;
                aho_report(aho, &text, (uint32_t)state, at + 1, 1);
            }
        }
    }
}

static struct serial serial_of(const struct dictionary *dictionary)
{
    static const struct matcher_ops ops = {.advance = advance_serially};
    struct serial serial = {{.ops = &ops}, dictionary_tries(dictionary, &unlimited)};
    for (size_t i = 0; i < serial.dictionary.count; i++) {
        struct aho *aho = &serial.dictionary.parts[i];
        if (!aho_link(aho, aho->states, &unlimited))
            die("out of memory");
    }
    return serial;
}

static struct opencl_engine *engine_of(const struct dictionary *dictionary, uint32_t depth)
{
    struct opencl_engine *engine;
    struct riffle_error err;
    if (opencl_engine_new(dictionary->literals, dictionary->count, &unlimited,
                          (struct opencl_options){.depth = depth}, &engine, &err))
        die("%s", err.message);
    return engine;
}

static void print_shares(const struct opencl_engine *engine)
{
    double whole = 0, on_device = 0;
    for (size_t i = 0; i < engine->dictionary.count; i++) {
        const struct aho *aho = &engine->dictionary.parts[i];
        whole += (double)(aho->states * aho_row_bytes(aho));
        on_device += (double)(engine->tables[i].rows * aho_row_bytes(aho));
    }
    const struct opencl_counts *counts = engine->counts;
    printf(" %.1f MB, %.1f%% | %.2g%% |\n", on_device / 1e6, 100 * on_device / whole,
           100.0 * (double)(counts->survivors + counts->linear_starts) /
               (double)(counts->device_starts + counts->linear_starts));
}

static void scan_table(const struct dictionary *dictionary)
{
    static const char *const names[] = {"PFAC on the device", "SPAC on the device and the CPU",
                                        "Serial Aho-Corasick, full table", "riffle's `ac`"};
    const struct workload *workload = dictionary->workload;
    struct workload_input input =
        input_repeat(workload->input, INPUT_BYTES / workload->input.len + 1);
    struct opencl_engine *engines[] = {engine_of(dictionary, UINT32_MAX), engine_of(dictionary, 0)};
    struct serial serial = serial_of(dictionary);
    struct matcher *matchers[] = {&engines[0]->base, &engines[1]->base, &serial.base, NULL};
    struct riffle_error err;
    if (aho_matcher_new(dictionary->literals, dictionary->count, &unlimited, &matchers[3], &err))
        die("%s", err.message);
    void *scratch = must(matchers[0]->ops->scratch_new(matchers[0]));
    struct timing timings[4] = {0};
    for (int turn = 0; turn < 4 * ROUNDS; turn++)
        time_matcher(&timings[turn % 4], matchers[turn % 4], scratch, input);

    printf("\nScanning, on workload %s with %zu rules. The paper has 45-50%% of the table on the "
           "device and under 5%% of the text left to the CPU.\n\n"
           "| Method | MB/s | To PFAC | To serial | Table on the device | Positions left to the "
           "CPU |\n| --- | --: | --: | --: | --: | --: |\n",
           workload->name, dictionary->count);
    for (size_t i = 0; i < 4; i++) {
        if (timings[i].digest != timings[2].digest || opencl_error_count())
            die("%s: %s has other matches, or the device failed", workload->name, names[i]);
        printf("| %s | %.0f | %.2fx | %.2fx |", names[i],
               (double)input.len / timings[i].seconds / 1e6,
               timings[0].seconds / timings[i].seconds, timings[2].seconds / timings[i].seconds);
        if (i < 2)
            print_shares(engines[i]);
        else
            puts(" | |");
    }
    matchers[0]->ops->scratch_free(scratch);
    matcher_free(matchers[0]);
    matcher_free(matchers[1]);
    matcher_free(matchers[3]);
    aho_dictionary_fini(&serial.dictionary);
    free(input.data);
}

/* Random segments whose trie has about this many nodes. */
static struct dictionary dna_dictionary(size_t nodes)
{
    size_t shared = 0;
    while ((size_t)SEGMENT_LEN << 2 * (shared + 1) < nodes * 2)
        shared++;
    size_t count = nodes / (SEGMENT_LEN - shared + 1) + 1;
    struct dictionary dna = {NULL, must(calloc(count, sizeof(struct literal))), count,
                             must(malloc(count * SEGMENT_LEN))};
    struct random random = {nodes};
    for (size_t i = 0; i < count * SEGMENT_LEN; i++)
        dna.bytes[i] = (uint8_t) "ACGT"[random_below(&random, 4)];
    for (uint32_t i = 0; i < count; i++)
        dna.literals[i] = (struct literal){dna.bytes + i * SEGMENT_LEN, SEGMENT_LEN, i, false};
    return dna;
}

static void construction_row(size_t nodes)
{
    struct riffle_error err;
    const struct opencl_device *device = opencl_device(&err);
    struct dictionary dna = dna_dictionary(nodes);
    double serial = 0, parallel = 0;
    uint32_t states = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct aho cpu = dictionary_tries(&dna, &unlimited).parts[0];
        struct aho gpu = dictionary_tries(&dna, &unlimited).parts[0];
        struct opencl_table table;
        states = cpu.states;
        double before = wall_seconds();
        if (!aho_link(&cpu, states, &unlimited))
            die("out of memory");
        double between = wall_seconds();
        if (opencl_table_init(&table, device, &gpu, states, states, &unlimited, &err))
            die("%s", err.message);
        keep_least(&parallel, wall_seconds() - between);
        keep_least(&serial, between - before);
        if (!automata_equal(&cpu, &gpu))
            die("the device built another table of %u states", states);
        opencl_table_fini(&table, device);
        aho_fini(&gpu);
        aho_fini(&cpu);
    }
    printf("| %u | %.3f | %.3f | %.3fx |\n", states, serial * 1e3, parallel * 1e3,
           serial / parallel);
    dictionary_fini(&dna);
}

/* The workload named urls, or else the first of literals. */
static bool choose_workload(const struct workloads *list, struct dictionary *out)
{
    for (int any = 0; any < 2; any++) {
        for (size_t i = 0; i < list->count; i++) {
            if ((any || strcmp(list->items[i].name, "urls") == 0) &&
                dictionary_init(out, &list->items[i]))
                return true;
        }
    }
    return false;
}

int main(int argc, char **argv)
{
    static const size_t sizes[] = {300, 3000, 6000, 9000, 30000, 300000, 600000, 900000};
    struct riffle_error err;
    const struct opencl_device *device = opencl_device(&err);
    puts("### OpenCL\n");
    if (!device) {
        printf("Skipped: %s.\n", err.message);
        return 0;
    }
    printf("The device is %s (%s, %s, %u compute units). These figures say nothing of any other.\n",
           device->info.name, device->info.platform, device->info.type, device->info.compute_units);

    struct workloads list = dictionary_workloads(argc > 1 ? argv[1] : NULL);
    struct dictionary dictionary;
    if (choose_workload(&list, &dictionary)) {
        scan_table(&dictionary);
        dictionary_fini(&dictionary);
    }
    workloads_fini(&list);

    puts("\nFrom the trie of a DNA dictionary to its complete table, with transfers both ways.\n\n"
         "| Nodes | Serial, ms | Device, ms | Device's speed to serial |\n| --: | --: | --: | --: "
         "|");
    for (size_t i = 0; i < ARRAY_LEN(sizes); i++)
        construction_row(sizes[i]);
    return 0;
}
