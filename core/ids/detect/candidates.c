/* Applying the prefilter to one message, to find the rules that are worth evaluating. */
#include "core/ids/detect/scratch.h"

/* Makes candidates of a pattern's rules, unless the pattern was already found in this message. */
static void add_rules_of(struct ids_candidates *candidates, uint32_t pattern)
{
    assert(pattern < candidates->prefilter->pattern_count);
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

/* The matchers report a pattern's number as a hit's rule. */
static void drain(struct sink *sink)
{
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++)
        add_rules_of((struct ids_candidates *)sink, hit->rule);
    sink->at = sink->hits;
}

bool ids_candidates_init(struct ids_candidates *candidates, const struct ids_set *set)
{
    const struct ids_prefilter *prefilter = &set->prefilter;
    sink_init(&candidates->sink, candidates->hits, ARRAY_LEN(candidates->hits), drain);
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
            matcher_scratch_free(set->prefilter.filters[i].matcher, candidates->matcher_scratch[i]);
    free(candidates->matcher_scratch);
    free(candidates->seen);
    free(candidates->bits);
    free(candidates->summary);
}

/* Scans the bytes with one filter's matcher, whose scratch is made on first use. */
static void scan(struct ids_candidates *candidates, size_t index, struct span bytes)
{
    const struct matcher *matcher = candidates->prefilter->filters[index].matcher;
    void **scratch = &candidates->matcher_scratch[index];
    if (!*scratch && !matcher_scratch_new(matcher, scratch)) {
        candidates->sink.out_of_memory = true;
        return;
    }
    matcher_advance(matcher, &(struct worker){*scratch, &candidates->sink}, NULL,
                    &(struct view){.data = bytes.data, .end = bytes.len, .last = true}, 0,
                    bytes.len);
}

/* Finds the anchored patterns, with one look-up for each place. */
static void look_up_bytes(struct ids_candidates *candidates, const struct ids_filter *filter,
                          struct span bytes)
{
    for (size_t i = 0; i < filter->lookup_count; i++) {
        const struct ids_byte_lookup *lookup = &filter->lookups[i];
        size_t at = (size_t)lookup->place + (lookup->place < 0 ? bytes.len : 0);
        uint32_t pattern = at < bytes.len ? lookup->patterns[ascii_lower(bytes.data[at])] : 0;
        if (pattern)
            add_rules_of(candidates, pattern);
    }
}

static void apply_filter(struct ids_scratch *scratch, size_t index)
{
    struct ids_candidates *candidates = &scratch->candidates;
    const struct ids_filter *filter = &candidates->prefilter->filters[index];
    /* The first pattern stands for the rules that have no content to search for. */
    add_rules_of(candidates, filter->first_pattern);
    if (filter->pattern_count == 1)
        return;
    const struct ids_instances *instances = ids_view(scratch, filter->view);
    for (size_t i = 0; i < instances->count; i++) {
        const struct ids_instance *instance = &instances->items[i];
        /* If a transform met a limit, the true bytes are unknown, so every rule is a candidate. */
        for (uint32_t j = 0; instance->incomplete_reason && j < filter->pattern_count; j++)
            add_rules_of(candidates, filter->first_pattern + j);
        look_up_bytes(candidates, filter, instance->bytes);
        if (filter->matcher && instance->bytes.len)
            scan(candidates, index, instance->bytes);
    }
}

/* Whether the message could be of this traffic class. What the message does not say excludes
 * nothing. */
static bool is_in_class(const struct ids_message *message, const struct ids_prefilter *prefilter,
                        unsigned traffic_class)
{
    const struct ids_flow *flow = &message->flow;
    switch (traffic_class) {
    case TRAFFIC_ALL:
        return true;
    case TRAFFIC_NOT_WEB:
        return !flow->app || (flow->app & ~IDS_APP_HTTP) || !flow->has_proto ||
               flow->proto != IDS_TCP;
    case TRAFFIC_FEW_PORTS:
        return !flow->src.has_port || !flow->dest.has_port ||
               ids_bit(prefilter->ports, flow->src.port) ||
               ids_bit(prefilter->ports, flow->dest.port);
    default:
        return ids_bit(message->has.facts, traffic_class - TRAFFIC_FACT);
    }
}

static unsigned context_of(const struct ids_message *message, unsigned units)
{
    const struct ids_flow *flow = &message->flow;
    bool web = flow->app && !(flow->app & ~IDS_APP_HTTP),
         other = flow->app && !(flow->app & IDS_APP_HTTP);
    if (!flow->direction || !flow->has_proto || !(web || other))
        return 0;
    if (flow->proto == IDS_TCP && units == IDS_UNIT_SEGMENT)
        return ids_context(web ? CONTEXT_WEB_SEGMENT : CONTEXT_OTHER_SEGMENT, flow->direction);
    if (flow->proto == IDS_TCP && (units == IDS_UNIT_CHUNK || units == IDS_UNIT_BOUNDARY))
        return ids_context(web ? CONTEXT_WEB_CHUNK : CONTEXT_OTHER_CHUNK, flow->direction);
    return flow->proto == IDS_UDP && units == IDS_UNIT_PACKET && other
               ? ids_context(CONTEXT_DATAGRAM, flow->direction)
               : 0;
}

static void apply_context(struct ids_scratch *scratch, const struct ids_coverage *has,
                          unsigned context, unsigned units)
{
    const struct ids_prefilter *prefilter = scratch->candidates.prefilter;
    for (size_t i = context ? prefilter->context_ends[context - 1] : 0;
         i < prefilter->context_ends[context]; i++) {
        const struct ids_filter *filter = &prefilter->filters[i];
        if ((!units || (units & filter->units)) &&
            (ids_bit(has->buffers, filter->buffer) || filter->view == IDS_NO_VIEW) &&
            is_in_class(scratch->message, prefilter, filter->traffic_class))
            apply_filter(scratch, i);
    }
}

void ids_candidates_find(struct ids_scratch *scratch)
{
    struct ids_candidates *candidates = &scratch->candidates;
    const struct ids_prefilter *prefilter = candidates->prefilter;
    /* A new serial forgets the patterns seen so far, without clearing the array. */
    if (++candidates->serial == 0) {
        memset(candidates->seen, 0, prefilter->pattern_count * sizeof *candidates->seen);
        candidates->serial = 1;
    }
    /* Either of these two buffers can stand in for the other; see ids_message_source(). */
    struct ids_coverage has = scratch->message->has;
    if (ids_bit(has.buffers, IDS_FILE_DATA) || ids_bit(has.buffers, IDS_RESPONSE_BODY)) {
        ids_set_bit(has.buffers, IDS_FILE_DATA);
        ids_set_bit(has.buffers, IDS_RESPONSE_BODY);
    }
    ids_set_bit(has.buffers, IDS_IP_SRC);
    ids_set_bit(has.buffers, IDS_IP_DST);
    candidates->sink.out_of_memory = false;
    /* The first packet of a flow also meets the rules on addresses, which are only in context 0. */
    unsigned units = scratch->message->units,
             context = context_of(scratch->message, units & ~(unsigned)IDS_UNIT_FLOW);
    if (context)
        apply_context(scratch, &has, context, units);
    if (!context || (units & IDS_UNIT_FLOW))
        apply_context(scratch, &has, 0, context ? IDS_UNIT_FLOW : units);
    drain(&candidates->sink);
    scratch->arena.failed |= candidates->sink.out_of_memory;
}
