/* Running the prefilter over one message. */
#include "core/ids/detect/scratch.h"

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

static void probe(struct ids_candidates *candidates, const struct ids_filter *filter,
                  struct span bytes)
{
    for (size_t i = 0; i < filter->probe_count; i++) {
        const struct ids_probe *probe = &filter->probes[i];
        size_t at = (size_t)probe->place + (probe->place < 0 ? bytes.len : 0);
        uint32_t pattern = at < bytes.len ? probe->patterns[ascii_lower(bytes.data[at])] : 0;
        if (pattern)
            wake(candidates, pattern);
    }
}

static void run_filter(struct ids_scratch *scratch, size_t index)
{
    struct ids_candidates *candidates = &scratch->candidates;
    const struct ids_filter *filter = &candidates->prefilter->filters[index];
    wake(candidates, filter->first_pattern);
    if (filter->pattern_count == 1)
        return;
    const struct ids_instances *instances = ids_view(scratch, filter->view);
    for (size_t i = 0; i < instances->count; i++) {
        const struct ids_instance *instance = &instances->items[i];
        /* Bytes that a transform could not finish rule nothing out. */
        for (uint32_t j = 0; instance->shortfall && j < filter->pattern_count; j++)
            wake(candidates, filter->first_pattern + j);
        probe(candidates, filter, instance->bytes);
        if (filter->matcher && instance->bytes.len)
            scan(candidates, index, instance->bytes);
    }
}

static bool is_among(const struct ids_message *message, const struct ids_prefilter *prefilter,
                     unsigned audience)
{
    const struct ids_flow *flow = &message->flow;
    switch (audience) {
    case AUDIENCE_ALL:
        return true;
    case AUDIENCE_NOT_WEB:
        return !flow->app || (flow->app & ~IDS_APP_HTTP) || !flow->has_proto ||
               flow->proto != IDS_TCP;
    case AUDIENCE_FEW_PORTS:
        return !flow->src.has_port || !flow->dest.has_port ||
               ids_bit(prefilter->ports, flow->src.port) ||
               ids_bit(prefilter->ports, flow->dest.port);
    default:
        return ids_bit(message->has.facts, audience - AUDIENCE_FACT);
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
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        const struct ids_filter *filter = &prefilter->filters[i];
        if ((ids_bit(has.buffers, filter->buffer) || filter->view == IDS_NO_VIEW) &&
            is_among(scratch->message, prefilter, filter->audience))
            run_filter(scratch, i);
    }
    drain(&candidates->sink);
    scratch->arena.failed |= candidates->sink.out_of_memory;
}
