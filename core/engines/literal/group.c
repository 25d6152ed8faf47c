/* Builds a group by a counting sort on the keys' hashes. Copying the literals and making their
 * entries go by batches in parallel; only the counting between them is serial, so the result is the
 * same for any number of threads. */
#include "core/engines/literal/group.h"

#include "core/base/pool.h"
#include "core/engines/literal/anchor.h"
#include "core/engines/literal/fallback.h"

enum {
    BATCH = 2048,          /* Literals for one task. */
    LOOK_AHEAD = 16,       /* Entries whose place is being fetched. */
    CROWD = 6,             /* Literals that may share a bucket before the next looks elsewhere. */
    BLOOM_BITS = 16,       /* For each literal, at least. */
    BLOOM_SMALL_BITS = 128 /* The same, as long as the filter stays small. */
};

struct draft {
    uint32_t anchor;     /* Offset in the group's text. */
    uint32_t hash, rank; /* The upper half of the key's hash, and the place within its bucket. */
    uint8_t tail;
};

struct batch {
    size_t text; /* Batches lie a margin apart, so that no task loads what another stores. */
    struct traits traits;
};

struct builder {
    struct group *group;
    const struct literal *literals;
    const uint32_t *members;
    struct draft *drafts; /* In the order of `members`. */
    struct batch *batches;
};

static const struct literal *member(const struct builder *builder, size_t i)
{
    return &builder->literals[builder->members[i]];
}

static void hash_draft(const struct group *group, struct draft *draft)
{
    draft->hash = (uint32_t)(key_hash(&group->key, group->text + draft->anchor, true) >> 32);
}

static void draft_batch(void *context, size_t batch, unsigned slot)
{
    const struct builder *builder = context;
    const struct group *group = builder->group;
    size_t first = batch * BATCH, end = MIN(first + BATCH, group->count);
    size_t at = builder->batches[batch].text;
    for (size_t i = first; i < end; i++) {
        const struct literal *literal = member(builder, i);
        uint8_t tail = literal_choose_tail(group, literal);
        memcpy(group->text + at, literal->bytes, literal->len);
        at += literal->len;
        builder->drafts[i] = (struct draft){.anchor = (uint32_t)(at - 1 - tail), .tail = tail};
    }
    memset(group->text + at, 0, TEXT_MARGIN);
    for (size_t i = first; i < end; i++)
        hash_draft(group, &builder->drafts[i]);
}

/* Moves an anchor to a key that fewer literals have, if there is one. */
static void leave_crowd(const struct group *group, struct draft *draft, unsigned farthest)
{
    struct draft trial = *draft;
    uint32_t least = *group_bucket(group, draft->hash);
    while (trial.tail < farthest && least > 1) {
        unsigned step = MIN((group->key.len + 1) / 2, farthest - trial.tail);
        trial.tail += step;
        trial.anchor -= step;
        hash_draft(group, &trial);
        if (*group_bucket(group, trial.hash) < least) {
            least = *group_bucket(group, trial.hash);
            *draft = trial;
        }
    }
}

static size_t bucket_count(const struct group *group)
{
    return (size_t)1 << (64 - group->bucket_shift);
}

static size_t bloom_words(const struct group *group)
{
    return (size_t)1 << (64 - group->bloom_shift);
}

static void count_buckets(const struct builder *builder)
{
    const struct group *group = builder->group;
    for (size_t i = 0; i < group->count; i++) {
        struct draft *draft = &builder->drafts[i];
        if (*group_bucket(group, draft->hash) >= CROWD)
            leave_crowd(group, draft, farthest_tail(group, member(builder, i)->len));
        draft->rank = (*group_bucket(group, draft->hash))++;
        uint64_t hash = (uint64_t)draft->hash << 32;
        group->bloom[hash >> group->bloom_shift] |=
            UINT64_C(1) << bloom_bit(hash, 0) | UINT64_C(1) << bloom_bit(hash, 1);
    }
    uint32_t total = 0;
    for (size_t b = 0, count = bucket_count(group); b <= count; b++) {
        uint32_t size = group->starts[b];
        group->starts[b] = total;
        total += size;
    }
}

static struct entry *place_of(const struct group *group, const struct draft *draft)
{
    return &group->entries[*group_bucket(group, draft->hash) + draft->rank];
}

static void make_entry(const struct group *group, const struct literal *literal,
                       const struct draft *draft, struct entry *entry)
{
    /* Literals in one bucket mostly share the key, so the sample is of the bytes before that. */
    unsigned head = literal->len - draft->tail, back = MIN(head, group->key.len + 8);
    uint64_t word = word_at(group->text + draft->anchor + 1 - back);
    uint64_t mask = word_mask(MIN(back + draft->tail, 8), false);
    mask &= literal->caseless ? ~word_case_bits(word) : UINT64_MAX;
    *entry = (struct entry){.sample = word & mask,
                            .sample_mask = mask,
                            .text = draft->anchor + 1 - head,
                            .len = literal->len,
                            .rule = literal->rule,
                            .sample_at = (int8_t)(1 - (int)back),
                            .tail = draft->tail,
                            .caseless = literal->caseless};
}

static uint8_t case_bit(uint8_t c, bool caseless)
{
    return caseless && ascii_is_letter(c) ? 0x20 : 0;
}

static void add_cases(struct byteset *set, uint8_t c, bool caseless)
{
    byteset_add(set, c);
    byteset_add(set, c ^ case_bit(c, caseless));
}

/* If the bytes are all the same, adds what they match to the set. */
static void note_run(struct byteset *set, const uint8_t *bytes, size_t len, bool caseless)
{
    for (size_t i = len - 1; i > 0; i--)
        if ((bytes[i] ^ bytes[0]) & ~case_bit(bytes[0], caseless))
            return;
    add_cases(set, bytes[0], caseless);
}

static void enter_batch(void *context, size_t batch, unsigned slot)
{
    const struct builder *builder = context;
    const struct group *group = builder->group;
    struct traits traits = {0};
    bool used[2][256] = {{false}}; /* By literals that mind case, and by those that do not. */
    for (size_t i = batch * BATCH, end = MIN(i + BATCH, group->count); i < end; i++) {
        const struct draft *draft = &builder->drafts[i];
        const struct literal *literal = member(builder, i);
        if (i + LOOK_AHEAD < end)
            __builtin_prefetch(place_of(group, draft + LOOK_AHEAD), 1);
        make_entry(group, literal, draft, place_of(group, draft));

        const uint8_t *past = group->text + draft->anchor + 1;
        size_t word = MIN(literal->len - draft->tail, 8);
        traits.max_tail = MAX(traits.max_tail, draft->tail);
        note_run(&traits.runs, literal->bytes, literal->len, literal->caseless);
        note_run(&traits.run_anchors, past - word, word, literal->caseless);
        for (const uint8_t *c = past - MIN(group->window, 8); c < past; c++)
            used[literal->caseless][*c] = true;
    }
    for (unsigned c = 0; c < 256; c++)
        if (used[false][c] || used[true][c])
            add_cases(&traits.alphabet, (uint8_t)c, used[true][c]);
    builder->batches[batch].traits = traits;
}

static void lay_out(const struct builder *builder)
{
    size_t at = 0;
    uint32_t window = WINDOW_MAX, longest = 0;
    bool caseless = false;
    for (size_t i = 0; i < builder->group->count; i++) {
        const struct literal *literal = member(builder, i);
        if (i % BATCH == 0) {
            at += i ? TEXT_MARGIN : 0;
            builder->batches[i / BATCH].text = at;
        }
        at += literal->len;
        window = MIN(window, literal->len);
        longest = MAX(longest, literal->len);
        caseless |= literal->caseless;
    }
    builder->group->text_len = at + TEXT_MARGIN;
    builder->group->window = window;
    builder->group->longest = longest;
    builder->group->caseless = caseless;
}

static void choose_shapes(struct group *group)
{
    unsigned len = MIN(group->window, (unsigned)KEY_MAX);
    group->key.len = len;
    group->key.first_mask = word_mask(MIN(len, 8), group->caseless);
    if (len > 8) {
        group->key.last_mask = word_mask(8, group->caseless);
        group->key.last_at = len - 8;
    }
    uint64_t count = group->count;
    uint64_t bloom_bits = MAX(count * BLOOM_BITS, MIN(count * BLOOM_SMALL_BITS, 32768));
    group->bloom_shift = 64 - bits_for(MAX(bloom_bits / 64, 16));
    group->bucket_shift = 64 - bits_for(count + count / 2 + 1);
}

static bool allocate_tables(struct group *group, const struct build *build)
{
    group->text = malloc(group->text_len);
    group->entries = malloc(group->count * sizeof *group->entries);
    group->starts = calloc(bucket_count(group) + 1, sizeof *group->starts);
    group->bloom = calloc(bloom_words(group), sizeof *group->bloom);
    group->fallback = literal_fallback_new(build);
    return group->text && group->entries && group->starts && group->bloom && group->fallback;
}

bool literal_group_init(struct group *group, const struct literal *literals,
                        const uint32_t *members, size_t count, const struct build *build)
{
    size_t batch_count = (count + BATCH - 1) / BATCH;
    struct builder builder = {group, literals, members, malloc(count * sizeof *builder.drafts),
                              malloc(batch_count * sizeof *builder.batches)};
    bool built = false;
    if (!builder.drafts || !builder.batches)
        goto cleanup;
    group->count = (uint32_t)count;
    lay_out(&builder);
    choose_shapes(group);
    if (!allocate_tables(group, build))
        goto cleanup;
    pool_for(build->pool, build->threads, batch_count, draft_batch, &builder);
    count_buckets(&builder);
    pool_for(build->pool, build->threads, batch_count, enter_batch, &builder);
    for (size_t batch = 0; batch < batch_count; batch++)
        traits_join(&group->traits, &builder.batches[batch].traits);
    built = true;
cleanup:
    free(builder.batches);
    free(builder.drafts);
    return built;
}

void literal_group_fini(struct group *group)
{
    literal_fallback_free(group->fallback);
    free(group->bloom);
    free(group->starts);
    free(group->entries);
    free(group->text);
}

size_t literal_group_bytes(const struct group *group)
{
    return group->text_len + group->count * sizeof *group->entries +
           (bucket_count(group) + 1) * sizeof *group->starts +
           bloom_words(group) * sizeof *group->bloom + literal_fallback_bytes(group->fallback);
}
