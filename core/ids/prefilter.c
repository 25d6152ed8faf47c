/* Building the prefilter: rules are sorted by view, and each view's patterns become a matcher. */
#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/ids/names.h"
#include "core/ids/set.h"
#include "core/literal/literal.h"

enum {
    MAX_PATTERN_BYTES = 64 /* The start of a longer content is as telling as all of it. */
};

struct entry {
    const struct ids_content *content;
    uint32_t view; /* One more than the view, or 0 for none. */
    uint32_t rank, pattern;
};

struct plan {
    struct ids_prefilter *prefilter;
    struct entry *entries;
    struct literal *literals; /* By pattern. */
    struct build build;
    pthread_mutex_t lock; /* Guards *err. */
    struct riffle_error *err;
};

static int compare_entries(const void *a, const void *b)
{
    const struct entry *x = a, *y = b;
    if (x->view != y->view)
        return x->view < y->view ? -1 : 1;
    return (x->rank > y->rank) - (x->rank < y->rank);
}

static bool number_pattern(struct plan *plan, struct names *known, struct entry *entry)
{
    struct ids_prefilter *prefilter = plan->prefilter;
    struct ids_filter *filter = &prefilter->filters[prefilter->filter_count - 1];
    const struct ids_content *content = entry->content;
    entry->pattern = filter->first_pattern - 1;
    if (!content)
        return true;
    struct span bytes = {content->bytes, MIN(content->len, MAX_PATTERN_BYTES)};
    uint64_t kind = (uint64_t)entry->view << 1 | content->nocase;
    size_t pattern = names_get(known, kind, bytes);
    entry->pattern = (uint32_t)(pattern == NAMES_ABSENT ? prefilter->pattern_count : pattern);
    if (pattern != NAMES_ABSENT)
        return true;
    plan->literals[prefilter->pattern_count++] =
        (struct literal){bytes.data, (uint32_t)bytes.len, entry->pattern, content->nocase};
    filter->pattern_count++;
    return names_put(known, kind, bytes, entry->pattern);
}

static bool number_patterns(struct plan *plan, const struct ids_set *set)
{
    struct ids_prefilter *prefilter = plan->prefilter;
    struct names known = {0};
    bool ok = true;
    prefilter->pattern_count = 1;
    for (size_t i = 0; ok && i < prefilter->rank_count; i++) {
        struct entry *entry = &plan->entries[i];
        if (!entry->view)
            continue;
        if (!i || entry[-1].view != entry->view)
            prefilter->filters[prefilter->filter_count++] =
                (struct ids_filter){.view = entry->view - 1,
                                    .buffer = set->views[entry->view - 1].buffer,
                                    .first_pattern = (uint32_t)++prefilter->pattern_count};
        ok = number_pattern(plan, &known, entry);
    }
    names_fini(&known);
    return ok;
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
    if (!filter->pattern_count ||
        literal_matcher_new(plan->literals + filter->first_pattern, filter->pattern_count,
                            &plan->build, &filter->matcher, &err) == RIFFLE_OK)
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
        .literals = calloc(set->rule_count + set->view_count + 1, sizeof *plan.literals),
        .build = {.isa = cpu_isa(), .max_bytes = (size_t)1 << 30},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .err = err,
    };
    prefilter->filters = calloc(set->view_count, sizeof *prefilter->filters);
    prefilter->rank_count = set->rule_count;
    error_nomem(err);
    if (!plan.entries || !plan.literals || !prefilter->filters)
        goto cleanup;
    for (uint32_t rank = 0; rank < set->rule_count; rank++) {
        struct ids_trigger trigger = ids_trigger_of(set, &set->rules[set->order[rank]]);
        plan.entries[rank] = (struct entry){.content = trigger.content,
                                            .view = trigger.group ? trigger.group->view + 1 : 0,
                                            .rank = rank};
    }
    qsort(plan.entries, set->rule_count, sizeof *plan.entries, compare_entries);
    if (!number_patterns(&plan, set) || !list_ranks(&plan))
        goto cleanup;
    err->code = RIFFLE_OK;
    pool_for(options->pool, options->threads, prefilter->filter_count, build_matcher, &plan);
cleanup:
    free(plan.literals);
    free(plan.entries);
    return err->code;
}

size_t ids_prefilter_bytes(const struct ids_prefilter *prefilter)
{
    size_t bytes = (prefilter->pattern_count + prefilter->rank_count) * sizeof(uint32_t);
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        const struct matcher *matcher = prefilter->filters[i].matcher;
        bytes += sizeof(struct ids_filter) + (matcher ? matcher->ops->bytes(matcher) : 0);
    }
    return bytes;
}

void ids_prefilter_fini(struct ids_prefilter *prefilter)
{
    for (size_t i = 0; i < prefilter->filter_count; i++)
        matcher_free(prefilter->filters[i].matcher);
    free(prefilter->filters);
    free(prefilter->starts);
    free(prefilter->ranks);
}
