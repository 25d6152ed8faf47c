#include "core/set/scan_scratch.h"

/* Idle scratch keeps no array longer than this, however many matches its last scan had. */
enum {
    KEPT_ELEMENTS = 8192
};

static struct scan_scratch *scan_scratch_new(const struct riffle_set *set)
{
    struct scan_scratch *scratch = aligned_alloc(_Alignof(struct scan_scratch), sizeof *scratch);
    if (!scratch)
        return NULL;
    memset(scratch, 0, offsetof(struct scan_scratch, hits));
    scratch->set = set;
    scratch->sink.hits = scratch->sink.at = scratch->hits;
    scratch->stages = calloc(set->stage_count + 1, sizeof *scratch->stages);
    bool ok = scratch->stages;
    for (size_t i = 0; ok && i < set->stage_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        ok =
            !matcher->ops->scratch_new || (scratch->stages[i] = matcher->ops->scratch_new(matcher));
    }
    if (ok)
        return scratch;
    scan_scratch_free(scratch);
    return NULL;
}

bool scan_scratch_take(struct riffle_set *set, struct scan_scratch **scratches, unsigned count)
{
    unsigned taken = 0;
    pthread_mutex_lock(&set->lock);
    for (; taken < count && set->idle_scratch; set->idle_scratch = set->idle_scratch->next)
        scratches[taken++] = set->idle_scratch;
    pthread_mutex_unlock(&set->lock);
    for (; taken < count; taken++) {
        scratches[taken] = scan_scratch_new(set);
        if (!scratches[taken]) {
            scan_scratch_return(set, scratches, taken);
            return false;
        }
    }
    return true;
}

static void trim_map(struct sparse_map *map)
{
    sparse_map_clear(map);
    if (map->capacity > KEPT_ELEMENTS)
        sparse_map_fini(map);
}

static void make_idle(struct scan_scratch *scratch)
{
    scratch->sink.at = scratch->hits;
    scratch->keys.count = 0;
    if (scratch->keys.capacity > KEPT_ELEMENTS)
        keys_fini(&scratch->keys);
    if (scratch->staged.match_capacity > KEPT_ELEMENTS)
        riffle_result_fini(&scratch->staged);
    trim_map(&scratch->firsts);
    trim_map(&scratch->counts);
    trim_map(&scratch->undecided);
}

void scan_scratch_return(struct riffle_set *set, struct scan_scratch *const *scratches,
                         unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        scratches[i]->next = i + 1 < count ? scratches[i + 1] : NULL;
        make_idle(scratches[i]);
    }
    /* A matcher that gave up may have left its scratch or its state half written. */
    if (scan_scratch_have_failed(scratches, count)) {
        scan_scratch_free(scratches[0]);
    } else if (count) {
        pthread_mutex_lock(&set->lock);
        scratches[count - 1]->next = set->idle_scratch;
        set->idle_scratch = scratches[0];
        pthread_mutex_unlock(&set->lock);
    }
}

struct set_input *scan_scratch_make_input(struct scan_scratch *scratch)
{
    if (input_init(&scratch->input, scratch->set))
        return &scratch->input;
    input_fini(&scratch->input, scratch->set);
    scratch->sink.out_of_memory = true;
    return NULL;
}

size_t scan_scratch_bytes(const struct scan_scratch *scratch)
{
    size_t bytes = 0;
    for (; scratch; scratch = scratch->next) {
        const struct riffle_set *set = scratch->set;
        size_t rules = set->rules->count;
        bytes += sizeof *scratch + input_bytes(&scratch->input, set) +
                 (scratch->keys.capacity + scratch->keys.spare_capacity) * sizeof(uint64_t) +
                 scratch->staged.match_capacity * sizeof(struct riffle_match) +
                 sparse_map_bytes(&scratch->firsts, rules) +
                 sparse_map_bytes(&scratch->counts, rules) +
                 sparse_map_bytes(&scratch->undecided, rules);
        for (size_t i = 0; i < set->stage_count; i++) {
            const struct matcher *matcher = set->stages[i].matcher;
            if (scratch->stages[i] && matcher->ops->scratch_bytes)
                bytes += matcher->ops->scratch_bytes(matcher, scratch->stages[i]);
        }
    }
    return bytes;
}

void scan_scratch_free(struct scan_scratch *scratch)
{
    while (scratch) {
        struct scan_scratch *next = scratch->next;
        for (size_t i = 0; scratch->stages && i < scratch->set->stage_count; i++) {
            const struct matcher_ops *ops = scratch->set->stages[i].matcher->ops;
            if (scratch->stages[i] && ops->scratch_free)
                ops->scratch_free(scratch->stages[i]);
        }
        free(scratch->stages);
        input_fini(&scratch->input, scratch->set);
        keys_fini(&scratch->keys);
        sparse_map_fini(&scratch->firsts);
        sparse_map_fini(&scratch->counts);
        sparse_map_fini(&scratch->undecided);
        riffle_result_fini(&scratch->staged);
        free(scratch);
        scratch = next;
    }
}
