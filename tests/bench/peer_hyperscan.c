/* Literals go through hs_compile_multi too: in 5.4.0, hs_compile_lit_multi loses matches. */
#include "tests/bench/peer_hyperscan.h"

#include <hs.h>
#include <inttypes.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

static struct hyperscan *compiled;

static unsigned translate_flags(const struct pattern *pattern, enum riffle_report report)
{
    static const struct {
        char letter;
        unsigned flag;
    } letters[] = {
        {'i', HS_FLAG_CASELESS},    {'s', HS_FLAG_DOTALL},     {'m', HS_FLAG_MULTILINE},
        {'H', HS_FLAG_SINGLEMATCH}, {'V', HS_FLAG_ALLOWEMPTY}, {'8', HS_FLAG_UTF8},
        {'W', HS_FLAG_UCP},
    };
    unsigned flags = report == RIFFLE_REPORT_FIRST ? HS_FLAG_SINGLEMATCH : 0;
    for (size_t i = 0; i < ARRAY_LEN(letters); i++)
        if (pattern_has_flag(pattern, letters[i].letter))
            flags |= letters[i].flag;
    return flags;
}

/* Compiles `count` rules from `first`. Returns NULL and sets *error if Hyperscan refuses them. */
static hs_database_t *compile_some(const struct workload *workload, size_t first, size_t count,
                                   hs_compile_error_t **error)
{
    const char **expressions = (const char **)must(calloc(count, sizeof *expressions));
    unsigned *flags = must(calloc(count, sizeof *flags)), *ids = must(calloc(count, sizeof *ids));
    for (size_t i = 0; i < count; i++) {
        const struct pattern *pattern = &workload->rules.items[first + i];
        if (strchr(pattern->flags, '{'))
            die("%s: pattern %zu: the benchmark takes no {...} bounds", workload->name,
                first + i + 1);
        expressions[i] = pattern->regex;
        flags[i] = translate_flags(pattern, workload->report) |
                   (workload->peer_mode == HYPERSCAN_STARTS ? HS_FLAG_SOM_LEFTMOST : 0);
        ids[i] = (unsigned)i;
    }
    hs_database_t *database = NULL;
    hs_compile_multi(expressions, flags, ids, (unsigned)count,
                     workload->peer_mode == HYPERSCAN_STREAM ? HS_MODE_STREAM : HS_MODE_BLOCK, NULL,
                     &database, error);
    free(ids);
    free(flags);
    free((void *)expressions);
    return database;
}

static void compile(struct hyperscan *peer, const struct bench *bench,
                    const struct workload *workload)
{
    hs_compile_error_t *error;
    double began = bench_seconds(bench, 1);
    peer->database = compile_some(workload, 0, workload->rules.count, &error);
    if (!peer->database)
        die("%s: Hyperscan refuses pattern %d: %s", workload->name, error->expression + 1,
            error->message);
    peer->compile_seconds = bench_seconds(bench, 1) - began;
}

static uint64_t key_of(const struct workload *workload)
{
    return XXH64(workload->rules.text, workload->rules.len,
                 workload->report + 4 * workload->peer_mode);
}

/* Writes the rules that Hyperscan takes, trying each that is not a plain string by itself. */
static void write_accepted(const struct workload *workload, const char *path)
{
    char draft[PATH_MAX + 16];
    snprintf(draft, sizeof draft, "%s.%d", path, (int)getpid());
    FILE *file = fopen(draft, "wbe");
    for (size_t i = 0; file && i < workload->rules.count; i++) {
        const struct pattern *pattern = &workload->rules.items[i];
        hs_compile_error_t *error = NULL;
        if (!pattern_literal(pattern, NULL))
            hs_free_database(compile_some(workload, i, 1, &error));
        if (!error)
            fprintf(file, "%zu:/%s/%s\n", i + 1, pattern->regex, pattern->flags);
        hs_free_compile_error(error);
    }
    if (!file || fclose(file) || rename(draft, path))
        die("%s: cannot write the cache", path);
}

void hyperscan_drop_refused(const struct bench *bench, struct workload *workload)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%016" PRIx64 ".pat", bench->cache, key_of(workload));
    if (access(path, R_OK) != 0)
        write_accepted(workload, path);
    struct workload_input text = input_read(".", path);
    patterns_fini(&workload->rules);
    workload->rules = patterns_parse(path, (char *)text.data, text.len);
}

/* A cache file is the compile time, then the serialised database. */
static bool cache_read(struct hyperscan *peer, const char *path)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return false;
    struct stat info;
    bool ok = fstat(fileno(file), &info) == 0 &&
              fread(&peer->compile_seconds, sizeof(double), 1, file) == 1;
    char *bytes = ok ? must(malloc((size_t)info.st_size)) : NULL;
    ok = ok && hs_deserialize_database(bytes, fread(bytes, 1, (size_t)info.st_size, file),
                                       &peer->database) == HS_SUCCESS;
    free(bytes);
    fclose(file);
    return ok;
}

static void cache_write(const struct hyperscan *peer, const char *path)
{
    char *bytes, draft[PATH_MAX + 16];
    size_t len;
    snprintf(draft, sizeof draft, "%s.%d", path, (int)getpid());
    FILE *file = fopen(draft, "wbe");
    if (!file || hs_serialize_database(peer->database, &bytes, &len) != HS_SUCCESS ||
        fwrite(&peer->compile_seconds, sizeof(double), 1, file) != 1 ||
        fwrite(bytes, 1, len, file) != len || fclose(file) || rename(draft, path))
        die("%s: cannot write the cache", path);
    free(bytes);
}

const struct hyperscan *hyperscan_get(const struct bench *bench, const struct workload *workload)
{
    uint64_t key = key_of(workload);
    for (struct hyperscan *peer = compiled; peer; peer = peer->next)
        if (peer->key == key)
            return peer;

    struct hyperscan *peer = must(calloc(1, sizeof *peer));
    *peer = (struct hyperscan){.key = key, .next = compiled};
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%016" PRIx64 ".hs", bench->cache ? bench->cache : "", key);
    if (!bench->cache || !cache_read(peer, path)) {
        compile(peer, bench, workload);
        if (bench->cache)
            cache_write(peer, path);
    }
    if (hs_alloc_scratch(peer->database, &peer->scratch) != HS_SUCCESS ||
        hs_database_size(peer->database, &peer->database_bytes) != HS_SUCCESS)
        die("%s: Hyperscan cannot use its database", workload->name);
    return compiled = peer;
}

void hyperscan_free_all(void)
{
    while (compiled) {
        struct hyperscan *peer = compiled;
        compiled = peer->next;
        hs_free_scratch(peer->scratch);
        hs_free_database(peer->database);
        free(peer);
    }
}

static int count_match(unsigned id, unsigned long long from, unsigned long long to, unsigned flags,
                       void *counts)
{
    ((uint64_t *)counts)[id]++;
    return 0;
}

void hyperscan_scan(const struct hyperscan *peer, const struct workload *workload, uint64_t *counts)
{
    const struct workload_input *input = &workload->input;
    size_t step = workload->item_size ? workload->item_size : input->len;
    memset(counts, 0, workload->rules.count * sizeof *counts);
    for (size_t at = 0; at < input->len; at += step)
        if (step > UINT_MAX ||
            hs_scan(peer->database, (const char *)input->data + at,
                    (unsigned)MIN(step, input->len - at), 0, peer->scratch, count_match, counts))
            die("%s: Hyperscan cannot scan the input", workload->name);
}

uint64_t hyperscan_count_pairs(const struct hyperscan *peer, const struct workload *workload)
{
    uint64_t *counts = must(calloc(workload->rules.count, sizeof *counts)), pairs = 0;
    const struct workload_input *input = &workload->input;
    size_t step = workload->item_size ? workload->item_size : input->len;
    struct workload item = *workload;
    for (size_t at = 0; at < input->len; at += step) {
        item.input = (struct workload_input){input->data + at, MIN(step, input->len - at)};
        hyperscan_scan(peer, &item, counts);
        for (size_t rule = 0; rule < workload->rules.count; rule++)
            pairs += counts[rule] != 0;
    }
    free(counts);
    return pairs;
}

const char *hyperscan_version(void)
{
    return hs_version();
}
