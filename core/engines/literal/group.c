/* Builds a group by a counting sort on the hashes of its keys, in three passes:
 *
 *   1. Copy each literal to the text, choose its anchor and hash its key.
 *   2. Count the literals of each bin, which gives each its place, and fill the Bloom filter.
 *   3. Write each entry in its place, and gather the traits.
 *
 * The first and the last go by batches in parallel. Only the counting is serial, so the result
 * is the same for any number of threads. */
#include "core/engines/literal/group.h"

#include "core/base/pool.h"
#include "core/engines/literal/anchor.h"
#include "core/engines/literal/fallback.h"
#include "core/engines/literal/required.h"

enum {
    BATCH = 2048,          /* Literals for one task. */
    LOOK_AHEAD = 16,       /* Entries whose place is being fetched. */
    BIN_FULL = 6,          /* Literals that may share a bin before the next looks elsewhere. */
    BLOOM_BITS = 16,       /* Bits of Bloom filter for each literal, at least. */
    BLOOM_SMALL_BITS = 128 /* The same, while the filter stays within 4 KiB. */
};

/* What the first two passes learn of a literal. */
struct entry_draft {
    uint32_t anchor;     /* Offset in the group's text. */
    uint32_t hash, rank; /* The upper half of the key's hash, and the place within its bin. */
    uint8_t tail;
};

struct group_batch {
    size_t text; /* Batches lie a margin apart, so that no task loads what another stores. */
    struct literal_traits traits;
};

struct group_builder {
    struct literal_group *group;
    const struct literal *literals;
    const uint32_t *members;
    struct entry_draft *drafts; /* In the order of `members`. */
    struct group_batch *batches;
};

static const struct literal *member(const struct group_builder *builder, size_t i)
{
    return &builder->literals[builder->members[i]];
}

static void hash_draft(const struct literal_group *group, struct entry_draft *draft)
{
    draft->hash = (uint32_t)(key_hash(&group->key, group->text + draft->anchor, true) >> 32);
}

/* The first pass, for one batch. */
static void draft_batch(void *context, size_t batch, unsigned slot)
{
    const struct group_builder *builder = context;
    const struct literal_group *group = builder->group;
    size_t first = batch * BATCH, end = MIN(first + BATCH, group->count);
    size_t at = builder->batches[batch].text;
    for (size_t i = first; i < end; i++) {
        const struct literal *literal = member(builder, i);
        uint8_t tail = literal_choose_tail(group, literal);
        memcpy(group->text + at, literal->bytes, literal->len);
        at += literal->len;
        builder->drafts[i] =
            (struct entry_draft){.anchor = (uint32_t)(at - 1 - tail), .tail = tail};
    }
    memset(group->text + at, 0, TEXT_MARGIN);
    for (size_t i = first; i < end; i++)
        hash_draft(group, &builder->drafts[i]);
}

/* Moves an anchor back to a key that fewer literals have, if there is one. Without this,
 * thousands of names that end in the same domain would share a bin, and be compared one by one. */
static void avoid_full_bin(const struct literal_group *group, struct entry_draft *draft,
                           unsigned farthest)
{
    struct entry_draft trial = *draft;
    uint32_t least = *group_bin(group, draft->hash);
    while (trial.tail < farthest && least > 1) {
        unsigned step = MIN((group->key.len + 1) / 2, farthest - trial.tail);
        trial.tail += step;
        trial.anchor -= step;
        hash_draft(group, &trial);
        if (*group_bin(group, trial.hash) < least) {
            least = *group_bin(group, trial.hash);
            *draft = trial;
        }
    }
}

static size_t bin_count(const struct literal_group *group)
{
    return (size_t)1 << (64 - group->bin_shift);
}

static size_t bloom_words(const struct literal_group *group)
{
    return (size_t)1 << (64 - group->bloom_shift);
}

/* The second pass. `starts` holds each bin's size at first, and its start in the end. */
static void count_bins(const struct group_builder *builder)
{
    const struct literal_group *group = builder->group;
    for (size_t i = 0; i < group->count; i++) {
        struct entry_draft *draft = &builder->drafts[i];
        if (*group_bin(group, draft->hash) >= BIN_FULL)
            avoid_full_bin(group, draft, farthest_tail(group, member(builder, i)->len));
        draft->rank = (*group_bin(group, draft->hash))++;
        uint64_t hash = (uint64_t)draft->hash << 32;
        group->bloom[hash >> group->bloom_shift] |= bloom_bits_of(hash);
    }
    uint32_t total = 0;
    for (size_t b = 0, count = bin_count(group); b <= count; b++) {
        uint32_t size = group->starts[b];
        group->starts[b] = total;
        total += size;
    }
    assert(total == group->count);
}

static struct literal_entry *place_of(const struct literal_group *group,
                                      const struct entry_draft *draft)
{
    return &group->entries[*group_bin(group, draft->hash) + draft->rank];
}

static void make_entry(const struct literal_group *group, const struct literal *literal,
                       const struct entry_draft *draft, struct literal_entry *entry)
{
    assert(literal->len - draft->tail >= group->window);
    /* Literals in one bin mostly share the key, so the check word is taken from the bytes before
     * it. */
    unsigned head = literal->len - draft->tail, back = MIN(head, group->key.len + 8);
    uint64_t word = word_at(group->text + draft->anchor + 1 - back);
    uint64_t mask = word_mask(MIN(back + draft->tail, 8), false);
    mask &= literal->caseless ? ~word_case_bits(word) : UINT64_MAX;
    *entry = (struct literal_entry){.check = word & mask,
                                    .check_mask = mask,
                                    .text = draft->anchor + 1 - head,
                                    .len = literal->len,
                                    .rule = literal->rule,
                                    .check_at = (int8_t)(1 - (int)back),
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

/* The third pass, for one batch. */
static void enter_batch(void *context, size_t batch, unsigned slot)
{
    const struct group_builder *builder = context;
    const struct literal_group *group = builder->group;
    struct literal_traits traits = {0};
    struct required_search required;
    required_search_init(&required);
    bool used[2][256] = {{false}}; /* By literals that mind case, and by those that do not. */
    for (size_t i = batch * BATCH, end = MIN(i + BATCH, group->count); i < end; i++) {
        const struct entry_draft *draft = &builder->drafts[i];
        const struct literal *literal = member(builder, i);
        if (i + LOOK_AHEAD < end)
            __builtin_prefetch(place_of(group, draft + LOOK_AHEAD), 1);
        make_entry(group, literal, draft, place_of(group, draft));

        const uint8_t *past = group->text + draft->anchor + 1;
        size_t word = MIN(literal->len - draft->tail, 8);
        traits.max_tail = MAX(traits.max_tail, draft->tail);
        note_run(&traits.runs, literal->bytes, literal->len, literal->caseless);
        note_run(&traits.run_anchors, past - word, word, literal->caseless);
        required_search_add(&required, past, MIN(literal->len - draft->tail, REQUIRED_REACH));
        for (const uint8_t *c = past - MIN(group->window, 8); c < past; c++)
            used[literal->caseless][*c] = true;
    }
    for (unsigned c = 0; c < 256; c++)
        if (used[false][c] || used[true][c])
            add_cases(&traits.alphabet, (uint8_t)c, used[true][c]);
    traits.not_required = required_search_lacking(&required);
    builder->batches[batch].traits = traits;
}

/* Gives each batch its place in the text, and the group its window. */
static void lay_out(const struct group_builder *builder)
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

/* Chooses the key's length, and the sizes of the Bloom filter and the hash table. */
static void choose_shapes(struct literal_group *group)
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
    group->bin_shift = 64 - bits_for(count + count / 2 + 1);
}

static bool allocate_tables(struct literal_group *group, const struct build *build)
{
    group->text = malloc(group->text_len);
    group->entries = malloc(group->count * sizeof *group->entries);
    group->starts = calloc(bin_count(group) + 1, sizeof *group->starts);
    group->bloom = calloc(bloom_words(group), sizeof *group->bloom);
    group->fallback = literal_fallback_new(build);
    return group->text && group->entries && group->starts && group->bloom && group->fallback;
}

bool literal_group_init(struct literal_group *group, const struct literal *literals,
                        const uint32_t *members, size_t count, const struct build *build)
{
    assert(count >= 1 && count <= UINT32_MAX);
    size_t batch_count = (count + BATCH - 1) / BATCH;
    struct group_builder builder = {group, literals, members,
                                    malloc(count * sizeof *builder.drafts),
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
    count_bins(&builder);
    pool_for(build->pool, build->threads, batch_count, enter_batch, &builder);
    for (size_t batch = 0; batch < batch_count; batch++)
        literal_traits_join(&group->traits, &builder.batches[batch].traits);
    built = true;
cleanup:
    free(builder.batches);
    free(builder.drafts);
    return built;
}

void literal_group_fini(struct literal_group *group)
{
    literal_fallback_free(group->fallback);
    free(group->bloom);
    free(group->starts);
    free(group->entries);
    free(group->text);
}

size_t literal_group_bytes(const struct literal_group *group)
{
    return group->text_len + group->count * sizeof *group->entries +
           (bin_count(group) + 1) * sizeof *group->starts +
           bloom_words(group) * sizeof *group->bloom + literal_fallback_bytes(group->fallback);
}
