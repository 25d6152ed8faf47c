/* riffle beside Hyperscan and RE2, in one process. Exits 1 when any count differs. */
#include <getopt.h>

#include "core/base/cpu.h"
#include "tests/bench/sections.h"

static const struct section {
    const char *name;
    void (*run)(struct bench *bench, const struct workloads *list);
} sections[] = {
    {"workloads", section_workloads}, {"small", section_small},   {"noise", section_noise},
    {"hostile", section_hostile},     {"growth", section_growth}, {"engines", section_engines},
};

static const char usage[] =
    "Usage: bench_scan [FLAGS] [FOLDER]\n"
    "FOLDER holds workloads.json. Without it, the workloads are generated.\n"
    "  --section NAMES  workloads, small, noise, hostile, growth or engines, with commas between\n"
    "  --only GLOBS     Workloads or variants by name, such as 'et-*,words/10,*/near-misses'\n"
    "For tuning, and never for published figures:\n"
    "  --quick          Fewer rounds, and CPU time for work on one thread\n"
    "  --one-worker     Leave out the figures for two threads\n"
    "  --cache FOLDER   Keep Hyperscan's databases and their compile times there\n";

/* Returns a bit for each section. */
static unsigned parse_sections(char *names)
{
    unsigned chosen = 0;
    for (const char *name; (name = strsep(&names, ","));) {
        size_t i = 0;
        while (i < ARRAY_LEN(sections) && strcmp(sections[i].name, name) != 0)
            i++;
        if (i == ARRAY_LEN(sections))
            die("there is no section '%s'\n%s", name, usage);
        chosen |= 1U << i;
    }
    return chosen;
}

static unsigned parse_flags(struct bench *bench, int argc, char **argv)
{
    static const struct option flags[] = {
        {"section", required_argument, NULL, 's'}, {"only", required_argument, NULL, 'o'},
        {"cache", required_argument, NULL, 'c'},   {"quick", no_argument, NULL, 'q'},
        {"one-worker", no_argument, NULL, '1'},    {0},
    };
    unsigned chosen = 0;
    for (int flag; (flag = getopt_long(argc, argv, "", flags, NULL)) != -1;) {
        if (flag == 's')
            chosen |= parse_sections(optarg);
        else if (flag == 'o')
            bench->only = optarg;
        else if (flag == 'c')
            bench->cache = optarg;
        else if (flag == 'q')
            bench->quick = true;
        else if (flag == '1')
            bench->one_worker = true;
        else
            die("%s", usage);
    }
    if (argc - optind > 1)
        die("%s", usage);
    return chosen ? chosen : ~0U;
}

int main(int argc, char **argv)
{
    struct bench bench = {.one_worker = cpu_count() < 2};
    unsigned chosen = parse_flags(&bench, argc, argv);
    struct workloads list = {0};
    if (optind < argc)
        workloads_read(&list, argv[optind]);
    else
        generate_stand_ins(&list);
    generate_motifs_and_dna(&list);
    bench.pair = must(riffle_pool_new(2));

    setvbuf(stdout, NULL, _IOLBF, BUFSIZ);
    printf("riffle %s (%s) beside Hyperscan %.*s, on %s workloads%s.\n", riffle_version(),
           cpu_isa_name(cpu_isa()), (int)strcspn(hyperscan_version(), " "), hyperscan_version(),
           optind < argc ? "given" : "generated",
           bench.quick || bench.cache ? "; figures for tuning only" : "");
    for (size_t i = 0; i < ARRAY_LEN(sections); i++) {
        if (!(chosen >> i & 1))
            continue;
        printf("\n## %s\n\n", sections[i].name);
        sections[i].run(&bench, &list);
    }
    riffle_pool_free(bench.pair);
    hyperscan_free_all();
    workloads_fini(&list);
    return bench.failures ? 1 : 0;
}
