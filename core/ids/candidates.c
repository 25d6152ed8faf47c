/* Running the prefilter over one message. */
#include "core/ids/scratch.h"

static void wake(struct ids_candidates *candidates, uint32_t pattern)
{
    if (candidates->seen[pattern] == candidates->serial)
        return;
    candidates->seen[pattern] = candidates->serial;
    const struct ids_prefilter *prefilter = candidates->prefilter;
    for (uint32_t i = prefilter->starts[pattern]; i < prefilter->starts[pattern + 1]; i++) {
        uint32_t rank = prefilter->ranks[i];
        ids_set_bit(candidates->bits, rank);
        ids_set_bit(candidates->summary, rank / 64);
    }
}

static void drain(struct sink *sink)
{
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        wake((struct ids_candidates *)sink, hit->rule);
    sink->at = sink->hits;
}

bool ids_candidates_init(struct ids_candidates *candidates, const struct ids_set *set)
{
    const struct ids_prefilter *prefilter = &set->prefilter;
    candidates->sink = (struct sink){.hits = candidates->hits,
                                     .at = candidates->hits,
                                     .limit = candidates->hits + ARRAY_LEN(candidates->hits),
                                     .drain = drain,
                                     .horizon = UINT64_MAX};
    candidates->prefilter = prefilter;
    candidates->summary_words = set->rule_count / 4096 + 1;
    candidates->summary = calloc(candidates->summary_words, sizeof(uint64_t));
    candidates->bits = calloc(candidates->summary_words * 64, sizeof(uint64_t));
    candidates->seen = calloc(prefilter->pattern_count, sizeof *candidates->seen);
    candidates->matcher_scratch = calloc(prefilter->filter_count + 1, sizeof(void *));
    return candidates->summary && candidates->bits && candidates->seen &&
           candidates->matcher_scratch;
}

void ids_candidates_fini(struct ids_candidates *candidates, const struct ids_set *set)
{
    for (size_t i = 0; candidates->matcher_scratch && i < set->prefilter.filter_count; i++)
        if (candidates->matcher_scratch[i])
            set->prefilter.filters[i].matcher->ops->scratch_free(candidates->matcher_scratch[i]);
    free(candidates->matcher_scratch);
    free(candidates->seen);
    free(candidates->bits);
    free(candidates->summary);
}

static void scan(struct ids_candidates *candidates, size_t index, struct span bytes)
{
    const struct matcher *matcher = candidates->prefilter->filters[index].matcher;
    void **scratch = &candidates->matcher_scratch[index];
    if (!*scratch && matcher->ops->scratch_new) {
        *scratch = matcher->ops->scratch_new(matcher);
        if (!*scratch) {
            candidates->sink.out_of_memory = true;
            return;
        }
    }
    matcher->ops->advance(matcher, &(struct worker){*scratch, &candidates->sink}, NULL,
                          &(struct view){.data = bytes.data, .end = bytes.len, .last = true}, 0,
                          bytes.len);
}

static void run_filter(struct ids_scratch *scratch, size_t index)
{
    struct ids_candidates *candidates = &scratch->candidates;
    const struct ids_filter *filter = &candidates->prefilter->filters[index];
    const struct ids_instances *instances = ids_view(scratch, filter->view);
    wake(candidates, filter->first_pattern - 1);
    for (size_t i = 0; filter->matcher && i < instances->count; i++) {
        const struct ids_instance *instance = &instances->items[i];
        /* Bytes that a transform could not finish rule nothing out. */
        for (uint32_t j = 0; instance->shortfall && j < filter->pattern_count; j++)
            wake(candidates, filter->first_pattern + j);
        if (instance->bytes.len)
            scan(candidates, index, instance->bytes);
    }
}

void ids_candidates_find(struct ids_scratch *scratch)
{
    struct ids_candidates *candidates = &scratch->candidates;
    const struct ids_prefilter *prefilter = candidates->prefilter;
    if (++candidates->serial == 0) {
        memset(candidates->seen, 0, prefilter->pattern_count * sizeof *candidates->seen);
        candidates->serial = 1;
    }
    struct ids_coverage has = scratch->message->has;
    if (ids_bit(has.buffers, IDS_FILE_DATA) || ids_bit(has.buffers, IDS_RESPONSE_BODY)) {
        ids_set_bit(has.buffers, IDS_FILE_DATA);
        ids_set_bit(has.buffers, IDS_RESPONSE_BODY);
    }
    candidates->sink.out_of_memory = false;
    wake(candidates, 0);
    for (size_t i = 0; i < prefilter->filter_count; i++)
        if (ids_bit(has.buffers, prefilter->filters[i].buffer))
            run_filter(scratch, i);
    drain(&candidates->sink);
    scratch->store.failed |= candidates->sink.out_of_memory;
}
