#include "tests/bench/dictionary.h"

#include "tests/bench/harness.h"
#include "tests/support/random.h"

struct workloads dictionary_workloads(const char *folder)
{
    struct workloads list = {0};
    if (folder)
        workloads_read(&list, folder);
    else
        generate_stand_ins(&list);
    return list;
}

bool dictionary_init(struct dictionary *dictionary, const struct workload *workload)
{
    const struct patterns *rules = &workload->rules;
    if (!rules->literal || workload->item_size)
        return false;
    *dictionary = (struct dictionary){workload, must(calloc(rules->count, sizeof(struct literal))),
                                      rules->count, must(malloc(rules->len))};
    uint8_t *at = dictionary->bytes;
    for (uint32_t i = 0; i < rules->count; i++) {
        uint32_t len = (uint32_t)pattern_literal(&rules->items[i], at);
        dictionary->literals[i] =
            (struct literal){at, len, i, pattern_has_flag(&rules->items[i], 'i')};
        at += len;
    }
    return true;
}

void dictionary_fini(struct dictionary *dictionary)
{
    free(dictionary->literals);
    free(dictionary->bytes);
}

struct aho_dictionary dictionary_tries(const struct dictionary *dictionary,
                                       const struct build *build)
{
    struct aho_dictionary tries;
    struct riffle_error err;
    if (aho_dictionary_init(&tries, dictionary->literals, dictionary->count, build, &err))
        die("%s", err.message);
    return tries;
}

struct digest_sink {
    struct sink sink;
    uint64_t digest;
};

static void digest_hits(struct sink *sink)
{
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        ((struct digest_sink *)sink)->digest +=
            random_next(&(struct random){hit->end << 24 ^ hit->rule});
    sink->at = sink->hits;
}

void time_matcher(struct timing *timing, const struct matcher *matcher, void *scratch,
                  struct workload_input input)
{
    struct hit hits[256];
    struct digest_sink out = {
        .sink = {hits, hits, hits + ARRAY_LEN(hits), digest_hits, .horizon = UINT64_MAX}};
    struct view view = {input.data, 0, input.len, true};
    double before = wall_seconds();
    matcher->ops->advance(matcher, &(struct worker){scratch, &out.sink}, NULL, &view, 0, input.len);
    digest_hits(&out.sink);
    keep_least(&timing->seconds, wall_seconds() - before);
    timing->digest = out.digest;
}

bool automata_equal(const struct aho *a, const struct aho *b)
{
    return a->states == b->states && a->complete.states == b->complete.states &&
           !memcmp(a->nodes, b->nodes, a->states * sizeof *a->nodes) &&
           !memcmp(a->outputs, b->outputs, (a->literals + 1) * sizeof *a->outputs) &&
           !memcmp(a->complete.entries, b->complete.entries, a->complete.states * aho_row_bytes(a));
}
