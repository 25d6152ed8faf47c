#include "core/set/scan_scratch.h"

/* Idle scratch keeps no array longer than this, however many matches its last scan had. */
enum {
    KEPT_ELEMENTS = 24576
};

/* Frees all that the scratch points to. It stays in its set's list, and is filled again by the
 * next scan that takes it. */
static void empty(struct scan_scratch *scratch)
{
    const struct riffle_set *set = scratch->set;
    for (size_t i = 0; scratch->stages && i < set->stage_count; i++)
        matcher_scratch_free(set->stages[i].matcher, scratch->stages[i]);
    input_fini(&scratch->input, set);
    free((void *)scratch->stages);
    scratch->stages = NULL;
    free(scratch->joined);
    scratch->joined = NULL;
    keys_fini(&scratch->keys);
    sparse_map_fini(&scratch->firsts);
    sparse_map_fini(&scratch->counts);
    sparse_map_fini(&scratch->undecided);
    riffle_result_fini(&scratch->staged);
}

static bool fill(struct scan_scratch *scratch)
{
    const struct riffle_set *set = scratch->set;
    sink_init(&scratch->sink, scratch->hits, SCAN_SINK_HITS, NULL);
    /* The input's states follow the stages' scratch in one array. */
    scratch->stages = (void **)calloc(set->stage_count + set->stateful_count + 1, sizeof(void *));
    bool ok = scratch->stages;
    for (size_t i = 0; ok && i < set->stage_count; i++)
        ok = matcher_scratch_new(set->stages[i].matcher, &scratch->stages[i]);
    if (!ok)
        empty(scratch);
    return ok;
}

/* Adds empty scratch to the set's list, already taken. */
static struct scan_scratch *add_new(struct riffle_set *set)
{
    struct scan_scratch *scratch = aligned_alloc(_Alignof(struct scan_scratch), sizeof *scratch);
    if (!scratch)
        return NULL;
    memset(scratch, 0, offsetof(struct scan_scratch, hits));
    atomic_init(&scratch->taken, true);
    scratch->set = set;
    scratch->next = atomic_load(&set->all_scratch);
    while (!atomic_compare_exchange_weak(&set->all_scratch, &scratch->next, scratch))
        continue;
    return scratch;
}

/* Takes the first idle scratch from this one on, or returns NULL. */
static struct scan_scratch *take_from(struct scan_scratch *scratch)
{
    while (scratch && !scan_scratch_try_take(scratch))
        scratch = scratch->next;
    return scratch;
}

bool scan_scratch_take(struct riffle_set *set, struct scan_scratch **scratches, unsigned count)
{
    struct scan_scratch *next = atomic_load(&set->all_scratch);
    struct scan_scratch *recent = atomic_load(scan_scratch_recent(set));
    for (unsigned i = 0; i < count; i++) {
        struct scan_scratch *scratch = recent;
        if (i > 0 || !recent || !scan_scratch_try_take(recent)) {
            scratch = take_from(next);
            next = scratch ? scratch->next : NULL;
        }
        scratches[i] = scratch ? scratch : add_new(set);
        if (!scratches[i] || (!scratches[i]->stages && !fill(scratches[i]))) {
            for (unsigned j = 0; j <= i && scratches[j]; j++)
                scan_scratch_release(scratches[j]);
            return false;
        }
    }
    if (scratches[0] != recent)
        atomic_store(scan_scratch_recent(set), scratches[0]);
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

void scan_scratch_return(struct scan_scratch *const *scratches, unsigned count)
{
    /* A matcher that gave up may have left its scratch or its state half written. */
    bool failed = scan_scratch_have_failed(scratches, count);
    for (unsigned i = 0; i < count; i++) {
        scratches[i]->meter = NULL;
        scratches[i]->collected = false;
        if (UNLIKELY(failed))
            empty(scratches[i]);
        else
            make_idle(scratches[i]);
        scan_scratch_release(scratches[i]);
    }
}

struct set_input *scan_scratch_make_input(struct scan_scratch *scratch)
{
    if (input_init(&scratch->input, scratch->set, scratch->stages + scratch->set->stage_count))
        return &scratch->input;
    input_fini(&scratch->input, scratch->set);
    scratch->sink.out_of_memory = true;
    return NULL;
}

static size_t bytes_of(const struct scan_scratch *scratch)
{
    const struct riffle_set *set = scratch->set;
    size_t rules = set->rules->count;
    size_t bytes = sizeof *scratch + input_bytes(&scratch->input, set) +
                   (scratch->joined ? SCAN_JOINED_BYTES : 0) +
                   (scratch->keys.capacity + scratch->keys.spare_capacity) * sizeof(uint64_t) +
                   scratch->staged.match_capacity * sizeof(struct riffle_match) +
                   sparse_map_bytes(&scratch->firsts, rules) +
                   sparse_map_bytes(&scratch->counts, rules) +
                   sparse_map_bytes(&scratch->undecided, rules);
    for (size_t i = 0; scratch->stages && i < set->stage_count; i++)
        bytes += matcher_scratch_bytes(set->stages[i].matcher, scratch->stages[i]);
    return bytes;
}

size_t scan_scratch_bytes(struct riffle_set *set)
{
    size_t bytes = 0;
    for (struct scan_scratch *scratch = take_from(atomic_load(&set->all_scratch)); scratch;
         scratch = take_from(scratch->next)) {
        bytes += bytes_of(scratch);
        scan_scratch_release(scratch);
    }
    return bytes;
}

void scan_scratch_free(struct riffle_set *set)
{
    for (struct scan_scratch *scratch = atomic_load(&set->all_scratch), *next; scratch;
         scratch = next) {
        assert(!atomic_load(&scratch->taken));
        next = scratch->next;
        empty(scratch);
        free(scratch);
    }
}
