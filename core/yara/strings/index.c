#include "core/yara/strings/index.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/base/search.h"
#include "core/engines/literal/literal.h"

enum {
    SELECTED = YARA_NONE - 1, /* An anchor's `atom` between selecting and building. */
    SINK_HITS = 512,
    CHUNK_BYTES = 256 << 10,
    CHUNKS_PER_ROUND = 16, /* For each worker. Progress is reported between rounds. */
    /* An atom with more hits than one in so many bytes, and a few, is searched for afresh when a
     * condition asks. That is faster than filing and sorting them, and it bounds the memory. */
    BYTES_PER_HIT = 512,
    FEW_HITS = 64,
    MAX_HITS = 1 << 22,
};

bool yara_lists_init(struct yara_lists *lists, size_t key_count, const uint64_t *pairs,
                     size_t count)
{
    lists->starts = calloc(key_count + 2, sizeof *lists->starts);
    lists->items = calloc(count + 1, sizeof *lists->items);
    lists->bytes = (key_count + count) * sizeof(uint32_t);
    if (!lists->starts || !lists->items)
        return false;
    for (size_t i = 0; i < count; i++)
        lists->starts[(pairs[i] >> 32) + 2]++;
    for (size_t key = 0; key < key_count; key++)
        lists->starts[key + 2] += lists->starts[key + 1];
    for (size_t i = 0; i < count; i++)
        lists->items[lists->starts[(pairs[i] >> 32) + 1]++] = (uint32_t)pairs[i];
    return true;
}

void yara_lists_fini(struct yara_lists *lists)
{
    free(lists->starts);
    free(lists->items);
}

/* ---- Building ---- */

void yara_index_select(struct yara_string *string, size_t least_len, float least_bits)
{
    string->indexed = true;
    for (uint32_t p = 0; p < string->pattern_count; p++) {
        const struct yara_pattern *pattern = &string->patterns[p];
        for (uint32_t a = 0; a < pattern->anchor_count; a++) {
            struct yara_anchor *anchor = &pattern->anchors[a];
            if (anchor->literal_len >= least_len && anchor->literal_bits >= least_bits)
                anchor->atom = SELECTED;
            string->indexed &= anchor->atom == SELECTED;
        }
    }
}

struct index_builder {
    struct yara_index *index;
    struct strmap atoms;
    struct arena keyed; /* The literals of xor strings. */
    struct literal *literals;
    size_t literal_count, literal_capacity;
    uint64_t *pairs;
    size_t pair_count, pair_capacity;
};

/* An atom of a xor string is a literal for each key. Other patterns have only the key 0. */
static bool add_literals(struct index_builder *builder, const struct yara_pattern *pattern,
                         const struct yara_anchor *anchor)
{
    for (unsigned key = pattern->least_key; key <= pattern->greatest_key; key++) {
        uint8_t *keyed = key ? arena_alloc(&builder->keyed, anchor->literal_len) : NULL;
        for (size_t i = 0; keyed && i < anchor->literal_len; i++)
            keyed[i] = (uint8_t)(anchor->literal[i] ^ key);
        if (builder->keyed.failed || !ARRAY_RESERVE(builder->literals, builder->literal_capacity,
                                                    builder->literal_count + 1))
            return false;
        builder->literals[builder->literal_count++] = (struct literal){
            key ? keyed : anchor->literal, anchor->literal_len, anchor->atom, anchor->caseless};
    }
    return true;
}

static bool add_anchor(struct index_builder *builder, uint32_t string,
                       const struct yara_pattern *pattern, struct yara_anchor *anchor)
{
    struct span literal = {anchor->literal, anchor->literal_len};
    uint64_t kind = anchor->caseless + 2U * pattern->least_key + 512U * pattern->greatest_key;
    size_t known = strmap_get(&builder->atoms, kind, literal);
    anchor->atom = (uint32_t)(known == STRMAP_ABSENT ? builder->index->atom_count++ : known);
    if (known == STRMAP_ABSENT && (!strmap_put(&builder->atoms, kind, literal, anchor->atom) ||
                                   !add_literals(builder, pattern, anchor)))
        return false;
    if (!ARRAY_RESERVE(builder->pairs, builder->pair_capacity, builder->pair_count + 1))
        return false;
    builder->pairs[builder->pair_count++] = (uint64_t)anchor->atom << 32 | string;
    return true;
}

static bool add_string(struct index_builder *builder, struct yara_string *strings, uint32_t number)
{
    for (uint32_t p = 0; p < strings[number].pattern_count; p++) {
        const struct yara_pattern *pattern = &strings[number].patterns[p];
        for (uint32_t a = 0; a < pattern->anchor_count; a++)
            if (pattern->anchors[a].atom == SELECTED &&
                !add_anchor(builder, number, pattern, &pattern->anchors[a]))
                return false;
    }
    return true;
}

enum riffle_code yara_index_init(struct yara_index *index, struct yara_string *strings,
                                 size_t count, const struct build *build, struct riffle_error *err)
{
    struct index_builder builder = {.index = index};
    bool ok = true;
    *index = (struct yara_index){0};
    for (uint32_t i = 0; ok && i < count; i++)
        ok = add_string(&builder, strings, i);
    strmap_fini(&builder.atoms);
    ok = ok &&
         yara_lists_init(&index->strings, index->atom_count, builder.pairs, builder.pair_count);
    enum riffle_code rc = ok ? RIFFLE_OK : error_nomem(err);
    if (ok && builder.literal_count)
        rc = literal_matcher_new(builder.literals, builder.literal_count, build, &index->matcher,
                                 err);
    assert(!index->matcher || !matcher_has_state(index->matcher));
    arena_fini(&builder.keyed);
    free(builder.literals);
    free(builder.pairs);
    return rc;
}

size_t yara_index_bytes(const struct yara_index *index)
{
    return index->strings.bytes + (index->matcher ? index->matcher->ops->bytes(index->matcher) : 0);
}

void yara_index_fini(struct yara_index *index)
{
    matcher_free(index->matcher);
    yara_lists_fini(&index->strings);
}

/* ---- Scanning ---- */

/* The hits of one atom are chained from the latest to the earliest that was filed. */
struct yara_hit_link {
    uint64_t end;
    uint32_t previous;
};

struct pass {
    const struct matcher *matcher;
    struct view view;
    size_t round_start, chunk_bytes, max_hits_per_atom;
    pthread_mutex_t lock; /* Guards the meter, and all of *hits but its workers. */
    struct yara_meter *meter;
    struct yara_hits *hits;
};

struct yara_index_worker {
    struct sink sink;
    struct pass *pass;
    void *scratch;
    struct hit buffer[SINK_HITS];
};

static void file_hits(struct sink *sink)
{
    struct pass *pass = ((struct yara_index_worker *)sink)->pass;
    struct yara_hits *hits = pass->hits;
    pthread_mutex_lock(&pass->lock);
    bool room =
        hits->link_count < MAX_HITS && YARA_RESERVE(pass->meter, hits->links, hits->link_capacity,
                                                    hits->link_count + sink_count(sink));
    for (const struct hit *hit = sink->hits; hit < sink->at; hit++) {
        struct yara_atom_hits *atom = &hits->atoms[hit->rule];
        if (!atom->count)
            hits->found[hits->found_count++] = hit->rule;
        if (!room || atom->count >= pass->max_hits_per_atom) {
            atom->count = YARA_TOO_MANY;
            continue;
        }
        hits->links[hits->link_count] = (struct yara_hit_link){hit->end, atom->latest};
        atom->latest = (uint32_t)hits->link_count++;
        atom->count++;
    }
    pthread_mutex_unlock(&pass->lock);
    sink->at = sink->hits;
}

static void scan_chunk(void *context, size_t chunk, unsigned slot)
{
    const struct pass *pass = context;
    struct yara_index_worker *worker = pass->hits->workers[slot];
    uint64_t from = pass->round_start + chunk * pass->chunk_bytes;
    matcher_advance(pass->matcher, &(struct worker){worker->scratch, &worker->sink}, NULL,
                    &pass->view, from, MIN(from + pass->chunk_bytes, pass->view.end));
    file_hits(&worker->sink);
}

/* Empties the hits, and makes sure of `width` workers. False when out of memory. */
static bool prepare(const struct yara_index *index, struct pass *pass, size_t width)
{
    struct yara_hits *hits = pass->hits;
    if (!hits->atoms)
        hits->atoms = calloc(index->atom_count, sizeof *hits->atoms);
    if (!hits->found)
        hits->found = malloc(index->atom_count * sizeof *hits->found);
    if (!hits->atoms || !hits->found || !ARRAY_RESERVE(hits->workers, hits->worker_capacity, width))
        return false;
    while (hits->found_count)
        hits->atoms[hits->found[--hits->found_count]] = (struct yara_atom_hits){0};
    hits->link_count = hits->end_count = 0;
    for (size_t i = 0; i < width; i++) {
        if (i == hits->worker_count) {
            struct yara_index_worker *added = malloc(sizeof *added);
            if (!added || !matcher_scratch_new(index->matcher, &added->scratch)) {
                free(added);
                return false;
            }
            hits->workers[hits->worker_count++] = added;
        }
        hits->workers[i]->pass = pass;
        sink_init(&hits->workers[i]->sink, hits->workers[i]->buffer, SINK_HITS, file_hits);
    }
    return true;
}

bool yara_index_scan(const struct yara_index *index, struct span input,
                     const struct riffle_scan_options *options, struct yara_meter *meter,
                     struct yara_hits *hits)
{
    if (!index->matcher)
        return true;
    struct pass pass = {
        .matcher = index->matcher,
        .view = {input.data, 0, input.len, true},
        .chunk_bytes = options->chunk_size ? MIN(options->chunk_size, input.len + 1) : CHUNK_BYTES,
        .max_hits_per_atom = MIN(FEW_HITS + input.len / BYTES_PER_HIT, (size_t)MAX_HITS),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .meter = meter,
        .hits = hits,
    };
    size_t chunks = (input.len + pass.chunk_bytes - 1) / pass.chunk_bytes;
    size_t width = chunks > 1 ? pool_width(options->pool, options->threads) : 1;
    if (!prepare(index, &pass, width))
        return yara_meter_nomem(meter);
    uint64_t done_before = meter->done;
    while (chunks && !meter->code) {
        size_t round = MIN(chunks, width * CHUNKS_PER_ROUND);
        pool_for(width > 1 ? options->pool : NULL, (unsigned)width, round, scan_chunk, &pass);
        for (size_t i = 0; i < width; i++)
            if (hits->workers[i]->sink.out_of_memory)
                yara_meter_nomem(meter);
        chunks -= round;
        pass.round_start = MIN(pass.round_start + round * pass.chunk_bytes, input.len);
        meter->done = done_before + pass.round_start;
        if (chunks)
            yara_meter_check(meter);
    }
    pthread_mutex_destroy(&pass.lock);
    return !meter->code;
}

const uint64_t *yara_hits_of(struct yara_hits *hits, uint32_t number)
{
    struct yara_atom_hits *atom = &hits->atoms[number];
    assert(atom->count > 0 && atom->count != YARA_TOO_MANY);
    if (atom->sorted)
        return hits->ends + atom->latest;
    if (!ARRAY_RESERVE(hits->ends, hits->end_capacity, hits->end_count + atom->count))
        return NULL;
    uint64_t *ends = hits->ends + hits->end_count;
    bool rising = true;
    for (uint32_t i = atom->count, link = atom->latest; i-- > 0;
         link = hits->links[link].previous) {
        ends[i] = hits->links[link].end;
        rising &= i + 1 == atom->count || ends[i] <= ends[i + 1];
    }
    if (!rising)
        search_sort_u64(ends, atom->count);
    atom->latest = (uint32_t)hits->end_count;
    atom->sorted = true;
    hits->end_count += atom->count;
    return ends;
}

size_t yara_hits_bytes(const struct yara_index *index, const struct yara_hits *hits)
{
    size_t bytes =
        hits->link_capacity * sizeof *hits->links + hits->end_capacity * sizeof *hits->ends;
    if (hits->atoms)
        bytes += index->atom_count * (sizeof *hits->atoms + sizeof *hits->found);
    for (size_t i = 0; i < hits->worker_count; i++)
        bytes += sizeof **hits->workers +
                 matcher_scratch_bytes(index->matcher, hits->workers[i]->scratch);
    return bytes;
}

void yara_hits_fini(const struct yara_index *index, struct yara_hits *hits)
{
    for (size_t i = 0; i < hits->worker_count; i++) {
        matcher_scratch_free(index->matcher, hits->workers[i]->scratch);
        free(hits->workers[i]);
    }
    free(hits->workers);
    free(hits->atoms);
    free(hits->found);
    free(hits->links);
    free(hits->ends);
    *hits = (struct yara_hits){0};
}
