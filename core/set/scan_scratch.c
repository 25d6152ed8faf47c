#include "core/set/scan_scratch.h"

/* An idle lane keeps no array longer than this, however many matches its last scan had. */
enum {
    KEPT_ELEMENTS = 8192
};

static struct scan_scratch *lane_new(const struct riffle_set *set)
{
    struct scan_scratch *lane = aligned_alloc(_Alignof(struct scan_scratch), sizeof *lane);
    if (!lane)
        return NULL;
    memset(lane, 0, offsetof(struct scan_scratch, hits));
    lane->set = set;
    lane->sink.hits = lane->sink.at = lane->hits;
    lane->scratch = calloc(set->stage_count + 1, sizeof *lane->scratch);
    bool ok = lane->scratch;
    for (size_t i = 0; ok && i < set->stage_count; i++) {
        const struct matcher *matcher = set->stages[i].matcher;
        ok = !matcher->ops->scratch_new || (lane->scratch[i] = matcher->ops->scratch_new(matcher));
    }
    if (ok)
        return lane;
    lanes_free(lane);
    return NULL;
}

bool lanes_take(struct riffle_set *set, struct scan_scratch **lanes, unsigned count)
{
    unsigned taken = 0;
    pthread_mutex_lock(&set->lock);
    for (; taken < count && set->idle_lanes; set->idle_lanes = set->idle_lanes->next)
        lanes[taken++] = set->idle_lanes;
    pthread_mutex_unlock(&set->lock);
    for (; taken < count; taken++) {
        lanes[taken] = lane_new(set);
        if (!lanes[taken]) {
            lanes_return(set, lanes, taken);
            return false;
        }
    }
    return true;
}

static void tidy_tally(struct sparse_map *tally)
{
    sparse_map_clear(tally);
    if (tally->capacity > KEPT_ELEMENTS)
        sparse_map_fini(tally);
}

static void tidy(struct scan_scratch *lane)
{
    lane->sink.at = lane->hits;
    lane->keys.count = 0;
    if (lane->keys.capacity > KEPT_ELEMENTS)
        keys_fini(&lane->keys);
    if (lane->staged.match_capacity > KEPT_ELEMENTS)
        riffle_result_fini(&lane->staged);
    tidy_tally(&lane->firsts);
    tidy_tally(&lane->counts);
    tidy_tally(&lane->undecided);
}

void lanes_return(struct riffle_set *set, struct scan_scratch *const *lanes, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        lanes[i]->next = i + 1 < count ? lanes[i + 1] : NULL;
        tidy(lanes[i]);
    }
    /* A matcher that gave up may have left its scratch or its state half written. */
    if (lanes_have_failed(lanes, count)) {
        lanes_free(lanes[0]);
    } else if (count) {
        pthread_mutex_lock(&set->lock);
        lanes[count - 1]->next = set->idle_lanes;
        set->idle_lanes = lanes[0];
        pthread_mutex_unlock(&set->lock);
    }
}

struct input *lane_make_input(struct scan_scratch *lane)
{
    if (input_init(&lane->input, lane->set))
        return &lane->input;
    input_fini(&lane->input, lane->set);
    lane->sink.out_of_memory = true;
    return NULL;
}

size_t lanes_bytes(const struct scan_scratch *lane)
{
    size_t bytes = 0;
    for (; lane; lane = lane->next) {
        const struct riffle_set *set = lane->set;
        size_t rules = set->rules->count;
        bytes += sizeof *lane + input_bytes(&lane->input, set) +
                 (lane->keys.capacity + lane->keys.spare_capacity) * sizeof(uint64_t) +
                 lane->staged.match_capacity * sizeof(struct riffle_match) +
                 sparse_map_bytes(&lane->firsts, rules) + sparse_map_bytes(&lane->counts, rules) +
                 sparse_map_bytes(&lane->undecided, rules);
        for (size_t i = 0; i < set->stage_count; i++) {
            const struct matcher *matcher = set->stages[i].matcher;
            if (lane->scratch[i] && matcher->ops->scratch_bytes)
                bytes += matcher->ops->scratch_bytes(matcher, lane->scratch[i]);
        }
    }
    return bytes;
}

void lanes_free(struct scan_scratch *lane)
{
    while (lane) {
        struct scan_scratch *next = lane->next;
        for (size_t i = 0; lane->scratch && i < lane->set->stage_count; i++) {
            const struct matcher_ops *ops = lane->set->stages[i].matcher->ops;
            if (lane->scratch[i] && ops->scratch_free)
                ops->scratch_free(lane->scratch[i]);
        }
        free(lane->scratch);
        input_fini(&lane->input, lane->set);
        keys_fini(&lane->keys);
        sparse_map_fini(&lane->firsts);
        sparse_map_fini(&lane->counts);
        sparse_map_fini(&lane->undecided);
        riffle_result_fini(&lane->staged);
        free(lane);
        lane = next;
    }
}
