/* Building the prefilter: rules are sorted into filters, whose patterns become a matcher. */
#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/base/strmap.h"
#include "core/engines/literal/literal.h"
#include "core/ids/detect/set.h"

enum {
    MAX_PATTERN_BYTES = 64 /* The start of a longer content is as telling as all of it. */
};

struct entry {
    struct ids_trigger trigger;
    uint64_t filter; /* Equal for the rules of one filter. */
    uint32_t rank, pattern;
};

struct plan {
    struct ids_prefilter *prefilter;
    struct entry *entries;
    struct literal *literals; /* By pattern; empty for one that is not searched for. */
    struct strmap known;
    struct build build;
    pthread_mutex_t lock; /* Guards *err. */
    struct riffle_error *err;
};

static int compare_entries(const void *a, const void *b)
{
    const struct entry *x = a, *y = b;
    if (x->filter != y->filter)
        return x->filter < y->filter ? -1 : 1;
    return (x->rank > y->rank) - (x->rank < y->rank);
}

static uint32_t new_pattern(struct ids_prefilter *prefilter, struct ids_filter *filter)
{
    filter->pattern_count++;
    return (uint32_t)prefilter->pattern_count++;
}

static bool number_probe(struct plan *plan, struct ids_filter *filter, struct entry *entry)
{
    size_t at = 0;
    while (at < filter->probe_count && filter->probes[at].place != entry->trigger.place)
        at++;
    if (at == filter->probe_count) {
        if (!ARRAY_RESERVE(filter->probes, filter->probe_capacity, at + 1))
            return false;
        filter->probes[filter->probe_count++] = (struct ids_probe){.place = entry->trigger.place};
    }
    const struct ids_content *content = entry->trigger.content;
    uint32_t *pattern = &filter->probes[at].patterns[ascii_lower(content->bytes[content->len - 1])];
    if (!*pattern)
        *pattern = new_pattern(plan->prefilter, filter);
    entry->pattern = *pattern;
    return true;
}

static bool number_literal(struct plan *plan, struct ids_filter *filter, struct entry *entry)
{
    const struct ids_content *content = entry->trigger.content;
    struct span bytes = {content->bytes, MIN(content->len, MAX_PATTERN_BYTES)};
    uint64_t kind = (uint64_t)filter->first_pattern << 1 | content->nocase;
    size_t pattern = strmap_get(&plan->known, kind, bytes);
    if (pattern != STRMAP_ABSENT) {
        entry->pattern = (uint32_t)pattern;
        return true;
    }
    entry->pattern = new_pattern(plan->prefilter, filter);
    plan->literals[entry->pattern] =
        (struct literal){bytes.data, (uint32_t)bytes.len, entry->pattern, content->nocase};
    return strmap_put(&plan->known, kind, bytes, entry->pattern);
}

static bool add_filter(const struct ids_set *set, struct ids_prefilter *prefilter,
                       const struct ids_trigger *trigger)
{
    if (!ARRAY_RESERVE(prefilter->filters, prefilter->filter_capacity, prefilter->filter_count + 1))
        return false;
    struct ids_filter *filter = &prefilter->filters[prefilter->filter_count++];
    *filter = (struct ids_filter){.view = IDS_NO_VIEW, .audience = trigger->audience};
    if (trigger->group) {
        filter->view = trigger->group->view;
        filter->buffer = set->views[filter->view].buffer;
    }
    filter->first_pattern = new_pattern(prefilter, filter);
    return true;
}

static bool number_patterns(struct plan *plan, const struct ids_set *set)
{
    struct ids_prefilter *prefilter = plan->prefilter;
    prefilter->pattern_count = 1;
    for (size_t i = 0; i < prefilter->rank_count; i++) {
        struct entry *entry = &plan->entries[i];
        const struct ids_trigger *trigger = &entry->trigger;
        if ((!i || entry[-1].filter != entry->filter) && !add_filter(set, prefilter, trigger))
            return false;
        struct ids_filter *filter = &prefilter->filters[prefilter->filter_count - 1];
        entry->pattern = filter->first_pattern;
        if (trigger->content &&
            !(trigger->placed ? number_probe : number_literal)(plan, filter, entry))
            return false;
        for (size_t j = 0; trigger->ports && j < trigger->ports->count; j++) {
            const struct ids_interval *ports = &trigger->ports->intervals[j];
            for (uint64_t port = ports->first.low; port <= ports->last.low; port++)
                ids_set_bit(prefilter->ports, port);
        }
    }
    return true;
}

/* A counting sort of the ranks by pattern. */
static bool list_ranks(struct plan *plan)
{
    struct ids_prefilter *prefilter = plan->prefilter;
    uint32_t *starts = prefilter->starts = calloc(prefilter->pattern_count + 2, sizeof *starts);
    prefilter->ranks = calloc(prefilter->rank_count + 1, sizeof *prefilter->ranks);
    if (!starts || !prefilter->ranks)
        return false;
    for (size_t i = 0; i < prefilter->rank_count; i++)
        starts[plan->entries[i].pattern + 2]++;
    for (size_t i = 2; i < prefilter->pattern_count + 2; i++)
        starts[i] += starts[i - 1];
    for (size_t i = 0; i < prefilter->rank_count; i++)
        prefilter->ranks[starts[plan->entries[i].pattern + 1]++] = plan->entries[i].rank;
    return true;
}

static void build_matcher(void *context, size_t index, unsigned slot)
{
    struct plan *plan = context;
    struct ids_filter *filter = &plan->prefilter->filters[index];
    struct riffle_error err;
    struct literal *literals = plan->literals + filter->first_pattern;
    size_t count = 0;
    for (size_t i = 0; i < filter->pattern_count; i++)
        if (literals[i].len)
            literals[count++] = literals[i];
    if (!count ||
        literal_matcher_new(literals, count, &plan->build, &filter->matcher, &err) == RIFFLE_OK)
        return;
    pthread_mutex_lock(&plan->lock);
    *plan->err = err;
    pthread_mutex_unlock(&plan->lock);
}

enum riffle_code ids_prefilter_build(struct ids_set *set, const struct ids_load_options *options,
                                     struct riffle_error *err)
{
    struct ids_prefilter *prefilter = &set->prefilter;
    struct plan plan = {
        .prefilter = prefilter,
        .entries = calloc(set->rule_count + 1, sizeof *plan.entries),
        .literals = calloc(2 * set->rule_count + 1, sizeof *plan.literals),
        .build = {.isa = cpu_isa(), .max_bytes = (size_t)1 << 30},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .err = err,
    };
    prefilter->rank_count = set->rule_count;
    error_nomem(err);
    if (!plan.entries || !plan.literals)
        goto cleanup;
    for (uint32_t rank = 0; rank < set->rule_count; rank++) {
        struct ids_trigger trigger = ids_trigger_of(set, &set->rules[set->order[rank]]);
        uint64_t view = trigger.group ? trigger.group->view : IDS_NO_VIEW;
        plan.entries[rank] = (struct entry){trigger, view << 32 | trigger.audience, rank, 0};
    }
    qsort(plan.entries, set->rule_count, sizeof *plan.entries, compare_entries);
    if (!number_patterns(&plan, set) || !list_ranks(&plan))
        goto cleanup;
    err->code = RIFFLE_OK;
    pool_for(options->pool, options->threads, prefilter->filter_count, build_matcher, &plan);
cleanup:
    strmap_fini(&plan.known);
    free(plan.literals);
    free(plan.entries);
    return err->code;
}

size_t ids_prefilter_bytes(const struct ids_prefilter *prefilter)
{
    size_t bytes = (prefilter->pattern_count + prefilter->rank_count) * sizeof(uint32_t);
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        const struct matcher *matcher = prefilter->filters[i].matcher;
        bytes += sizeof(struct ids_filter) +
                 prefilter->filters[i].probe_capacity * sizeof(struct ids_probe) +
                 (matcher ? matcher->ops->bytes(matcher) : 0);
    }
    return bytes;
}

void ids_prefilter_fini(struct ids_prefilter *prefilter)
{
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        matcher_free(prefilter->filters[i].matcher);
        free(prefilter->filters[i].probes);
    }
    free(prefilter->filters);
    free(prefilter->starts);
    free(prefilter->ranks);
}
