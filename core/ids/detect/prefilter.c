/* Building the prefilter. Each rule's fast pattern is chosen, the rules are sorted by filter,
 * equal patterns get one number, and each filter's patterns are compiled to a literal matcher,
 * in parallel. */
#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/base/search.h"
#include "core/base/strmap.h"
#include "core/engines/literal/literal.h"
#include "core/ids/detect/set.h"

enum {
    MAX_PATTERN_BYTES = 64 /* Longer contents are cut; this much is already rare enough. */
};

struct rule_entry {
    struct ids_fast_pattern fast;
    uint64_t filter; /* Equal for the rules of one filter. The context is its highest byte. */
    uint32_t rank, pattern;
};

struct prefilter_builder {
    struct ids_prefilter *prefilter;
    struct rule_entry *entries;
    size_t entry_capacity;
    struct literal *literals; /* By pattern; empty for one that is not searched for. */
    struct strmap known;      /* The number of each literal, by its filter, case and bytes. */
    struct build build;
    pthread_mutex_t lock; /* Guards *err. */
    struct riffle_error *err;
};

static int compare_entries(const void *a, const void *b)
{
    const struct rule_entry *x = a, *y = b;
    return x->filter != y->filter ? SEARCH_ORDER(x->filter, y->filter)
                                  : SEARCH_ORDER(x->rank, y->rank);
}

static uint32_t new_pattern(struct ids_prefilter *prefilter, struct ids_filter *filter)
{
    filter->pattern_count++;
    return (uint32_t)prefilter->pattern_count++;
}

/* Gives an anchored pattern its number, which it shares with those that have the same last byte
 * at the same place. */
static bool number_lookup(struct prefilter_builder *builder, struct ids_filter *filter,
                          struct rule_entry *entry)
{
    size_t at = 0;
    while (at < filter->lookup_count && filter->lookups[at].place != entry->fast.place)
        at++;
    if (at == filter->lookup_count) {
        if (!ARRAY_RESERVE(filter->lookups, filter->lookup_capacity, at + 1))
            return false;
        filter->lookups[filter->lookup_count++] =
            (struct ids_byte_lookup){.place = entry->fast.place};
    }
    const struct ids_content *content = entry->fast.content;
    uint32_t *pattern =
        &filter->lookups[at].patterns[ascii_lower(content->bytes[content->len - 1])];
    if (!*pattern)
        *pattern = new_pattern(builder->prefilter, filter);
    entry->pattern = *pattern;
    return true;
}

/* Gives a pattern that is searched for its number, which it shares with equal ones. */
static bool number_literal(struct prefilter_builder *builder, struct ids_filter *filter,
                           struct rule_entry *entry)
{
    const struct ids_content *content = entry->fast.content;
    struct span bytes = {content->bytes, MIN(content->len, MAX_PATTERN_BYTES)};
    uint64_t kind = (uint64_t)filter->first_pattern << 1 | content->nocase;
    size_t pattern = strmap_get(&builder->known, kind, bytes);
    if (pattern != STRMAP_ABSENT) {
        entry->pattern = (uint32_t)pattern;
        return true;
    }
    entry->pattern = new_pattern(builder->prefilter, filter);
    builder->literals[entry->pattern] =
        (struct literal){bytes.data, (uint32_t)bytes.len, entry->pattern, content->nocase};
    return strmap_put(&builder->known, kind, bytes, entry->pattern);
}

static bool add_filter(const struct ids_set *set, struct ids_prefilter *prefilter,
                       const struct ids_fast_pattern *fast)
{
    if (!ARRAY_RESERVE(prefilter->filters, prefilter->filter_capacity, prefilter->filter_count + 1))
        return false;
    struct ids_filter *filter = &prefilter->filters[prefilter->filter_count++];
    *filter = (struct ids_filter){.view = IDS_NO_VIEW, .traffic_class = fast->traffic_class};
    if (fast->group) {
        filter->view = fast->group->view;
        filter->buffer = set->views[filter->view].buffer;
    }
    filter->first_pattern = new_pattern(prefilter, filter);
    assert(filter->first_pattern > 0);
    return true;
}

/* Makes the filters from the sorted entries, and gives each entry its pattern's number. */
static bool number_patterns(struct prefilter_builder *builder, const struct ids_set *set)
{
    struct ids_prefilter *prefilter = builder->prefilter;
    prefilter->pattern_count = 1;
    for (size_t i = 0; i < prefilter->rank_count; i++) {
        struct rule_entry *entry = &builder->entries[i];
        const struct ids_fast_pattern *fast = &entry->fast;
        if ((!i || entry[-1].filter != entry->filter) && !add_filter(set, prefilter, fast))
            return false;
        struct ids_filter *filter = &prefilter->filters[prefilter->filter_count - 1];
        for (size_t context = entry->filter >> 56; context < IDS_CONTEXTS; context++)
            prefilter->context_ends[context] = prefilter->filter_count;
        filter->units |= set->rules[set->order[entry->rank]].units;
        entry->pattern = filter->first_pattern;
        if (fast->content &&
            !(fast->anchored ? number_lookup : number_literal)(builder, filter, entry))
            return false;
        for (size_t j = 0; fast->ports && j < fast->ports->count; j++) {
            const struct ids_interval *ports = &fast->ports->items[j];
            for (uint64_t port = ports->first.low; port <= ports->last.low; port++)
                ids_set_bit(prefilter->ports, port);
        }
    }
    return true;
}

/* Fills `starts` and `ranks` by a counting sort. Counts are stored two places up, so that after
 * the prefix sums and the filling, starts[i] is where pattern i begins. */
static bool list_ranks(struct prefilter_builder *builder)
{
    struct ids_prefilter *prefilter = builder->prefilter;
    uint32_t *starts = prefilter->starts = calloc(prefilter->pattern_count + 2, sizeof *starts);
    prefilter->ranks = calloc(prefilter->rank_count + 1, sizeof *prefilter->ranks);
    if (!starts || !prefilter->ranks)
        return false;
    for (size_t i = 0; i < prefilter->rank_count; i++)
        starts[builder->entries[i].pattern + 2]++;
    for (size_t i = 2; i < prefilter->pattern_count + 2; i++)
        starts[i] += starts[i - 1];
    for (size_t i = 0; i < prefilter->rank_count; i++)
        prefilter->ranks[starts[builder->entries[i].pattern + 1]++] = builder->entries[i].rank;
    return true;
}

/* Compiles one filter's literals. It runs on the pool, and touches only that filter's part of
 * the literals. */
static void build_matcher(void *context, size_t index, unsigned slot)
{
    struct prefilter_builder *builder = context;
    struct ids_filter *filter = &builder->prefilter->filters[index];
    struct riffle_error err;
    struct literal *literals = builder->literals + filter->first_pattern;
    size_t count = 0;
    for (size_t i = 0; i < filter->pattern_count; i++)
        if (literals[i].len)
            literals[count++] = literals[i];
    if (!count ||
        literal_matcher_new(literals, count, &builder->build, &filter->matcher, &err) == RIFFLE_OK)
        return;
    pthread_mutex_lock(&builder->lock);
    *builder->err = err;
    pthread_mutex_unlock(&builder->lock);
}

/* Whether the rule could match a message of this kind. */
static bool suits(const struct ids_rule *rule, enum ids_context_kind kind)
{
    uint8_t proto = kind == CONTEXT_DATAGRAM ? IDS_UDP : IDS_TCP;
    if (rule->protos[0] && rule->protos[0] != proto && rule->protos[1] != proto)
        return false;
    if (kind == CONTEXT_DATAGRAM)
        return (rule->units & IDS_UNIT_PACKET) && (rule->apps & ~IDS_APP_HTTP);
    bool web = kind == CONTEXT_WEB_SEGMENT || kind == CONTEXT_WEB_CHUNK;
    bool segment = kind == CONTEXT_WEB_SEGMENT || kind == CONTEXT_OTHER_SEGMENT;
    return (rule->apps & (web ? IDS_APP_HTTP : ~IDS_APP_HTTP)) &&
           (rule->units & (segment ? IDS_UNIT_SEGMENT : IDS_UNIT_CHUNK));
}

static bool add_entry(struct prefilter_builder *builder, uint64_t context, uint64_t units,
                      struct ids_fast_pattern fast, uint32_t rank)
{
    size_t *count = &builder->prefilter->rank_count;
    if (!ARRAY_RESERVE(builder->entries, builder->entry_capacity, *count + 1))
        return false;
    assert(builder->entries);
    uint64_t view = fast.group ? fast.group->view : IDS_NO_VIEW;
    builder->entries[(*count)++] = (struct rule_entry){
        fast, context << 56 | view << 24 | units << 16 | fast.traffic_class, rank, 0};
    return true;
}

/* Enters the rule in context 0, and in each other that it suits. */
static bool add_entries(struct prefilter_builder *builder, const struct ids_set *set, uint32_t rank)
{
    const struct ids_rule *rule = &set->rules[set->order[rank]];
    struct ids_fast_pattern fast = ids_fast_pattern_of(set, rule);
    /* All rules on packets and streams share filters, so that a payload is scanned once. */
    bool ok = add_entry(builder, 0, rule->units & IDS_UNIT_PACKET ? IDS_UNIT_PACKET : rule->units,
                        fast, rank);
    if (fast.traffic_class == TRAFFIC_NOT_WEB)
        fast.traffic_class = TRAFFIC_ALL;
    for (enum ids_context_kind kind = 0; kind < CONTEXT_KINDS; kind++)
        for (enum ids_direction way = IDS_TO_SERVER; way <= IDS_TO_CLIENT; way++)
            if ((!rule->direction || rule->direction == way) && suits(rule, kind))
                ok = ok && add_entry(builder, ids_context(kind, way), 0, fast, rank);
    return ok;
}

enum riffle_code ids_prefilter_build(struct ids_set *set, const struct ids_load_options *options,
                                     struct riffle_error *err)
{
    assert(set->order && !set->prefilter.filters);
    struct ids_prefilter *prefilter = &set->prefilter;
    struct prefilter_builder builder = {
        .prefilter = prefilter,
        .build = {.isa = cpu_isa(), .max_bytes = (size_t)1 << 30},
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .err = err,
    };
    /* Until the matchers are built, the only failure is a lack of memory. */
    error_nomem(err);
    for (uint32_t rank = 0; rank < set->rule_count; rank++)
        if (!add_entries(&builder, set, rank))
            goto cleanup;
    if (!(builder.literals = calloc(2 * prefilter->rank_count + 1, sizeof *builder.literals)))
        goto cleanup;
    assert(builder.entries || !prefilter->rank_count);
    if (builder.entries)
        qsort(builder.entries, prefilter->rank_count, sizeof *builder.entries, compare_entries);
    if (!number_patterns(&builder, set) || !list_ranks(&builder))
        goto cleanup;
    err->code = RIFFLE_OK;
    pool_for(options->pool, options->threads, prefilter->filter_count, build_matcher, &builder);
cleanup:
    strmap_fini(&builder.known);
    free(builder.literals);
    free(builder.entries);
    return err->code;
}

size_t ids_prefilter_bytes(const struct ids_prefilter *prefilter)
{
    size_t bytes = (prefilter->pattern_count + prefilter->rank_count) * sizeof(uint32_t);
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        const struct matcher *matcher = prefilter->filters[i].matcher;
        bytes += sizeof(struct ids_filter) +
                 prefilter->filters[i].lookup_capacity * sizeof(struct ids_byte_lookup) +
                 (matcher ? matcher->ops->bytes(matcher) : 0);
    }
    return bytes;
}

void ids_prefilter_fini(struct ids_prefilter *prefilter)
{
    for (size_t i = 0; i < prefilter->filter_count; i++) {
        matcher_free(prefilter->filters[i].matcher);
        free(prefilter->filters[i].lookups);
    }
    free(prefilter->filters);
    free(prefilter->starts);
    free(prefilter->ranks);
}
