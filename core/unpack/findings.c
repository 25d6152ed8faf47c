/* A result that is cut at max_matches must not depend on which thread finished first. So when there
 * are too many matches, the records are sorted, the last ones are dropped, and the last that stays
 * becomes the cutoff. Layers before it are still scanned, and may move it forward again. */
#include "core/unpack/findings.h"

enum {
    MAX_GAPS = 1000,
    /* A reply repeats a long path for each match in its layer. So paths and excerpts may take this
     * much for each match that is allowed, within the bounds below. */
    WEIGHT_PER_MATCH = 512,
    LEAST_WEIGHT = 4 << 20,
    MOST_WEIGHT = 1 << 30,
};

struct layer_record {
    const struct unpack_path *path;
    struct unpack_matches matches;
    size_t weight;
};

/* ---- Paths ---- */

size_t unpack_path_names(const struct unpack_path *path, const char *names[UNPACK_MAX_DEPTH])
{
    size_t count = path ? path->depth : 0;
    assert(count <= UNPACK_MAX_DEPTH);
    for (; path; path = path->parent)
        names[path->depth - 1] = path->name;
    return count;
}

/* A path's numbers, from the outermost layer. */
struct path_key {
    uint64_t numbers[UNPACK_MAX_DEPTH];
    unsigned depth;
};

static void key_of_path(const struct unpack_path *path, struct path_key *key)
{
    for (key->depth = path ? path->depth : 0; path; path = path->parent)
        key->numbers[path->depth - 1] = path->number;
}

/* Depth first: a layer comes before those inside it. */
static int compare_keys(const struct path_key *a, const struct path_key *b)
{
    for (unsigned i = 0; i < a->depth && i < b->depth; i++)
        if (a->numbers[i] != b->numbers[i])
            return a->numbers[i] < b->numbers[i] ? -1 : 1;
    return (a->depth > b->depth) - (a->depth < b->depth);
}

static int compare_paths(const struct unpack_path *a, const struct unpack_path *b)
{
    struct path_key keys[2];
    key_of_path(a, &keys[0]);
    key_of_path(b, &keys[1]);
    return compare_keys(&keys[0], &keys[1]);
}

static int compare_records(const void *a, const void *b)
{
    return compare_paths(((const struct layer_record *)a)->path,
                         ((const struct layer_record *)b)->path);
}

static int compare_gaps(const void *a, const void *b)
{
    const struct unpack_gap *left = a, *right = b;
    int order = compare_paths(left->path, right->path);
    return order ? order : strcmp(left->text, right->text);
}

/* Copies the layer's path to the result, sharing what it can with `like`, a path at any depth. */
static const struct unpack_path *copy_path(struct arena *arena, const struct unpack_layer *layer,
                                           const struct unpack_path *like)
{
    if (!layer->depth)
        return NULL;
    assert(layer->depth <= UNPACK_MAX_DEPTH);
    while (like && like->depth > layer->depth)
        like = like->parent;
    const struct unpack_path *parent = copy_path(arena, layer->parent, like);
    if (like && like->depth == layer->depth && like->parent == parent &&
        like->number == layer->number && strcmp(like->name, layer->name) == 0)
        return like;
    const struct unpack_path path = {parent,
                                     arena_copy(arena, layer->name, strlen(layer->name) + 1),
                                     layer->number, layer->depth};
    return arena->failed ? NULL : arena_copy(arena, &path, sizeof path);
}

/* The caller holds the lock, and checks the arena for failure. */
static const struct unpack_path *keep_path(struct unpack_findings *findings,
                                           const struct unpack_layer *layer)
{
    return findings->last_kept = copy_path(&findings->inside->arena, layer, findings->last_kept);
}

static size_t path_weight(const struct unpack_path *path)
{
    size_t weight = 0;
    for (; path; path = path->parent)
        weight += strlen(path->name) + 3;
    return weight;
}

/* ---- Gathering ---- */

void unpack_matches_fini(struct unpack_matches *matches)
{
    ruleset_result_fini(&matches->result);
    free(matches->places);
    arena_fini(&matches->excerpts);
    *matches = (struct unpack_matches){0};
}

void findings_init(struct unpack_findings *findings, const struct unpack_options *options,
                   struct ruleset_result *found, struct unpack_result *inside)
{
    const struct riffle_scan_options *scan = &options->scan.scan;
    *findings = (struct unpack_findings){
        .found = found,
        .inside = inside,
        .max_matches = scan->max_matches ? scan->max_matches : RIFFLE_DEFAULT_MAX_MATCHES,
        .only_one = scan->report == RIFFLE_REPORT_ANY,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    ruleset_result_fini(found);
    *found = (struct ruleset_result){0};
    unpack_result_fini(inside);
}

static void drop_records(struct unpack_findings *findings, size_t kept)
{
    while (findings->record_count > kept) {
        struct layer_record *record = &findings->records[--findings->record_count];
        findings->match_count -= record->matches.result.found.match_count;
        findings->weight -= record->weight;
        unpack_matches_fini(&record->matches);
    }
}

void findings_fini(struct unpack_findings *findings)
{
    drop_records(findings, 0);
    free(findings->records);
    pthread_mutex_destroy(&findings->lock);
}

size_t findings_max_weight(const struct unpack_findings *findings)
{
    size_t matches = MIN(findings->max_matches, (size_t)MOST_WEIGHT / WEIGHT_PER_MATCH);
    return MAX(matches * WEIGHT_PER_MATCH, (size_t)LEAST_WEIGHT);
}

/* The caller holds the lock. */
static bool is_before_cutoff(const struct unpack_findings *findings,
                             const struct unpack_layer *layer)
{
    if (!findings->has_cutoff)
        return true;
    struct path_key key, cutoff;
    for (key.depth = layer->depth; layer->depth; layer = layer->parent)
        key.numbers[layer->depth - 1] = layer->number;
    key_of_path(findings->cutoff, &cutoff);
    return compare_keys(&key, &cutoff) <= 0;
}

bool findings_want(const struct unpack_layer *layer)
{
    struct unpack_findings *findings = layer->job->findings;
    if (!atomic_load_explicit(&findings->has_cutoff, memory_order_relaxed))
        return true;
    pthread_mutex_lock(&findings->lock);
    bool wanted = is_before_cutoff(findings, layer);
    pthread_mutex_unlock(&findings->lock);
    return wanted;
}

/* Sorts the records, and cuts them after the first with which the result is full. */
static void trim_records(struct unpack_findings *findings)
{
    if (findings->record_count > 1)
        qsort(findings->records, findings->record_count, sizeof *findings->records,
              compare_records);
    size_t matches = findings->found->found.match_count, weight = findings->total_weight;
    for (size_t i = 0; i < findings->record_count; i++) {
        const struct layer_record *record = &findings->records[i];
        matches += record->matches.result.found.match_count;
        weight += record->weight;
        if (findings->only_one || record->matches.result.found.truncated ||
            matches > findings->max_matches || weight > findings_max_weight(findings)) {
            findings->cutoff = record->path;
            findings->has_cutoff = true;
            drop_records(findings, i + 1);
            return;
        }
    }
}

/* Takes the matches, unless memory runs out. The caller holds the lock. */
static bool add_record(struct unpack_findings *findings, const struct unpack_layer *layer,
                       struct unpack_matches *matches)
{
    struct layer_record record = {keep_path(findings, layer), *matches, 0};
    size_t bytes = sizeof record + matches->excerpts.bytes +
                   matches->result.found.match_capacity * sizeof(struct riffle_match) +
                   matches->place_capacity * sizeof(struct unpack_place);
    if (findings->inside->arena.failed || !meter_charge(layer->job->meter, bytes) ||
        !ARRAY_RESERVE(findings->records, findings->record_capacity, findings->record_count + 1))
        return false;
    const struct riffle_result *part = &record.matches.result.found;
    record.weight = part->match_count * path_weight(record.path);
    for (size_t i = 0; i < matches->place_count; i++)
        record.weight += matches->places[i].excerpt.len;
    *matches = (struct unpack_matches){0};
    findings->records[findings->record_count++] = record;
    findings->match_count += part->match_count;
    findings->weight += record.weight;

    /* After the first cutoff the records may double before they are sorted again. */
    unsigned slack = findings->has_cutoff;
    if (findings->only_one || part->truncated ||
        (findings->found->found.match_count + findings->match_count) >> slack >
            findings->max_matches ||
        (findings->total_weight + findings->weight) >> slack > findings_max_weight(findings))
        trim_records(findings);
    return true;
}

void findings_add(const struct unpack_layer *layer, struct unpack_matches *matches)
{
    struct unpack_findings *findings = layer->job->findings;
    const struct riffle_result *part = &matches->result.found;
    bool ok = true;
    if (part->match_count || part->truncated || part->count_count || part->incomplete_count) {
        pthread_mutex_lock(&findings->lock);
        /* Counts and undecided rules have no order among layers, so they are added at once. */
        if (!part->match_count && !(findings->only_one && part->count_count))
            ok = ruleset_result_add(findings->found, &matches->result, findings->max_matches);
        else if (is_before_cutoff(findings, layer))
            ok = add_record(findings, layer, matches);
        pthread_mutex_unlock(&findings->lock);
    }
    unpack_matches_fini(matches);
    if (!ok)
        job_fail_nomem(layer->job);
}

static bool append_gap(struct unpack_result *result, struct unpack_gap gap)
{
    if (result->arena.failed ||
        !ARRAY_RESERVE(result->gaps, result->gap_capacity, result->gap_count + 1))
        return false;
    result->gaps[result->gap_count++] = gap;
    return true;
}

void findings_add_gap(const struct unpack_layer *layer, enum unpack_reason reason, const char *text)
{
    struct unpack_findings *findings = layer->job->findings;
    struct unpack_result *inside = findings->inside;
    struct unpack_gap gap = {.reason = reason, .item = findings->item};
    bool ok = true;
    pthread_mutex_lock(&findings->lock);
    if (inside->gap_count < MAX_GAPS) {
        gap.path = keep_path(findings, layer);
        gap.text = arena_printable(&inside->arena, span_of(text));
        ok = append_gap(inside, gap);
    } else if (inside->gap_count == MAX_GAPS) {
        gap.reason = UNPACK_TOO_MANY;
        gap.text = "too many members: more were not read than can be listed";
        ok = append_gap(inside, gap);
    }
    pthread_mutex_unlock(&findings->lock);
    if (!ok)
        job_fail_nomem(layer->job);
}

/* ---- The results ---- */

/* Gives the match at `index` its place. Earlier matches without one are the input's own. */
static bool set_place(struct unpack_result *inside, size_t index, struct unpack_place place)
{
    if (!ARRAY_RESERVE(inside->places, inside->place_capacity, index + 1))
        return false;
    while (inside->place_count < index)
        inside->places[inside->place_count++] = (struct unpack_place){0};
    if (place.excerpt.len)
        place.excerpt.data = arena_copy(&inside->arena, place.excerpt.data, place.excerpt.len);
    inside->places[inside->place_count++] = place;
    return !inside->arena.failed;
}

static bool flush_record(struct unpack_findings *findings, struct layer_record *record)
{
    struct unpack_matches *matches = &record->matches;
    struct riffle_result *total = &findings->found->found, *part = &matches->result.found;
    size_t first = total->match_count, taken = 0, each = path_weight(record->path);
    for (; taken < part->match_count && first + taken < findings->max_matches &&
           findings->total_weight <= findings_max_weight(findings);
         taken++) {
        struct unpack_place place =
            taken < matches->place_count ? matches->places[taken] : (struct unpack_place){0};
        place.path = record->path;
        findings->total_weight += each + place.excerpt.len;
        if (record->path)
            part->matches[taken].item = findings->item;
        if ((place.path || place.line) && !set_place(findings->inside, first + taken, place))
            return false;
    }
    /* With only the weight passed, later layers were left out although this one fits. */
    total->truncated |= findings->total_weight > findings_max_weight(findings);
    return ruleset_result_add(findings->found, &matches->result, first + taken);
}

/* Sorts this item's gaps. Those after the cutoff are dropped, because it is chance whether they
 * were reached, and so are repeats, which come from helpers that share an archive. A limit's gap
 * always stays, since it may have stopped earlier layers too. */
static void flush_gaps(struct unpack_findings *findings)
{
    struct unpack_result *inside = findings->inside;
    size_t first = findings->first_gap, kept = first;
    if (inside->gap_count > first)
        qsort(inside->gaps + first, inside->gap_count - first, sizeof *inside->gaps, compare_gaps);
    for (size_t i = first; i < inside->gap_count; i++) {
        const struct unpack_gap *gap = &inside->gaps[i];
        bool late = findings->has_cutoff && gap->reason < UNPACK_TOO_LARGE &&
                    compare_paths(gap->path, findings->cutoff) >= 0;
        if (!late && (kept == first || compare_gaps(&inside->gaps[kept - 1], gap) != 0))
            inside->gaps[kept++] = *gap;
    }
    findings->first_gap = inside->gap_count = kept;
}

bool findings_flush(struct unpack_findings *findings)
{
    bool ok = true;
    trim_records(findings);
    for (size_t i = 0; ok && i < findings->record_count; i++)
        ok = flush_record(findings, &findings->records[i]);
    flush_gaps(findings);
    drop_records(findings, 0);
    findings->has_cutoff = false;
    return ok;
}

bool unpack_result_add_gap(struct unpack_result *result, enum unpack_reason reason,
                           const char *text)
{
    return append_gap(result, (struct unpack_gap){.reason = reason, .text = text});
}

void unpack_result_fini(struct unpack_result *result)
{
    free(result->places);
    free(result->gaps);
    arena_fini(&result->arena);
    *result = (struct unpack_result){0};
}
