/* Builds a group: copies its literals, places their anchors, and sorts them into buckets. */
#include "core/literal/group.h"

#include "core/base/pool.h"
#include "core/literal/fallback.h"
#include "core/literal/frequency.h"

enum {
    BATCH = 2048,          /* Literals for one task. */
    DULL_BITS = 3,         /* A key with fewer bits of surprise a byte is worth avoiding. */
    CROWD = 6,             /* Literals that may share a key before the next looks elsewhere. */
    BLOOM_BITS = 16,       /* For each literal, at least. */
    BLOOM_SMALL_BITS = 128 /* The same, as long as the filter stays small. */
};

/* The literals in the caller's order, before they are sorted. */
struct draft {
    struct group *group;
    const struct literal *literals;
    const uint32_t *members;
    struct entry *entries;
    uint64_t *hashes;
};

/* Roughly the bits that bytes[i] tells about an input that holds the bytes before it. */
static unsigned surprise(const uint8_t *bytes, size_t i)
{
    if (i > 0 && bytes[i] == bytes[i - 1])
        return 1;
    return 1 + bits_for(FREQUENCY_TOTAL) - bits_for(byte_frequency[bytes[i]]);
}

static unsigned farthest_tail(const struct group *group, const struct entry *entry)
{
    return MIN(entry->len - group->window, (unsigned)TAIL_MAX);
}

/* Zero, unless the literal ends in bytes that inputs are full of. */
static uint8_t telling_tail(const struct group *group, const struct entry *entry)
{
    const uint8_t *bytes = group->text + entry->text;
    unsigned key_len = group->key.len, bits = 0, best_tail = 0;
    for (unsigned i = 1; i <= key_len; i++)
        bits += surprise(bytes, entry->len - i);
    if (bits >= DULL_BITS * key_len)
        return 0;
    unsigned best_bits = bits + 1;
    for (unsigned tail = 1; tail <= farthest_tail(group, entry); tail++) {
        bits += surprise(bytes, entry->len - tail - key_len);
        bits -= surprise(bytes, entry->len - tail);
        if (bits >= best_bits) {
            best_bits = bits;
            best_tail = tail;
        }
    }
    return (uint8_t)best_tail;
}

/* Whether three zeros or blanks in a row lie among the bytes that a filter looks at first. */
static bool ends_in_padding(const struct group *group, const uint8_t *end)
{
    unsigned run = 0;
    for (unsigned back = 1; back <= MIN(group->window, 6) && run < 3; back++)
        run = *(end - back) & ~' ' ? 0 : run + 1;
    return run == 3;
}

static uint8_t choose_tail(const struct group *group, const struct entry *entry)
{
    uint8_t telling = telling_tail(group, entry);
    for (unsigned tail = telling; tail <= farthest_tail(group, entry); tail++)
        if (!ends_in_padding(group, group->text + entry->text + entry->len - tail))
            return (uint8_t)tail;
    return telling;
}

static uint64_t entry_hash(const struct group *group, const struct entry *entry)
{
    return key_hash(&group->key, entry_anchor(group, entry), true);
}

static void anchor_batch(void *context, size_t batch, unsigned slot)
{
    const struct draft *draft = context;
    const struct group *group = draft->group;
    size_t first = batch * BATCH, end = MIN(first + BATCH, group->count);
    for (size_t i = first; i < end; i++) {
        struct entry *entry = &draft->entries[i];
        memcpy(group->text + entry->text, draft->literals[draft->members[i]].bytes, entry->len);
    }
    const struct entry *last = &draft->entries[end - 1];
    memset(group->text + last->text + last->len, 0, TEXT_MARGIN);
    for (size_t i = first; i < end; i++) {
        draft->entries[i].tail = choose_tail(group, &draft->entries[i]);
        draft->hashes[i] = entry_hash(group, &draft->entries[i]);
    }
}

static uint32_t *bucket_of(const struct group *group, uint64_t hash)
{
    return &group->starts[hash >> group->bucket_shift];
}

/* Moves an anchor to a key that fewer literals have, if there is one. */
static void leave_crowd(const struct group *group, struct entry *entry, uint64_t *hash)
{
    struct entry trial = *entry;
    uint32_t least = *bucket_of(group, *hash);
    unsigned farthest = farthest_tail(group, entry);
    for (unsigned tail = entry->tail; tail < farthest && least > 1;) {
        tail = MIN(tail + (group->key.len + 1) / 2, farthest);
        trial.tail = (uint8_t)tail;
        uint64_t trial_hash = entry_hash(group, &trial);
        if (*bucket_of(group, trial_hash) < least) {
            least = *bucket_of(group, trial_hash);
            *entry = trial;
            *hash = trial_hash;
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

/* Literals in one bucket mostly share the key, so a long one offers the bytes before that. */
static void take_sample(const struct group *group, struct entry *entry)
{
    unsigned head = entry->len - entry->tail, back = MIN(head, group->key.len + 8);
    uint64_t word = word_at(entry_anchor(group, entry) + 1 - back);
    entry->sample_at = (int8_t)(1 - (int)back);
    entry->sample_mask = word_mask(MIN(back + entry->tail, 8), false);
    if (entry->caseless)
        entry->sample_mask &= ~word_case_bits(word);
    entry->sample = word & entry->sample_mask;
}

/* If the bytes are all the same, adds what they match to the set. */
static void note_run(struct byteset *set, const uint8_t *bytes, size_t len, bool caseless)
{
    uint8_t case_bit = caseless && ascii_is_letter(bytes[0]) ? 0x20 : 0;
    for (size_t i = len - 1; i > 0; i--)
        if ((bytes[i] ^ bytes[0]) & ~case_bit)
            return;
    byteset_add(set, bytes[0]);
    byteset_add(set, bytes[0] ^ case_bit);
}

static void note_entry(struct group *group, const struct entry *entry)
{
    size_t word = MIN(entry->len - entry->tail, 8);
    note_run(&group->runs, group->text + entry->text, entry->len, entry->caseless);
    note_run(&group->run_anchors, entry_anchor(group, entry) + 1 - word, word, entry->caseless);
    group->max_tail = MAX(group->max_tail, entry->tail);
}

static void sort_into_buckets(const struct draft *draft)
{
    struct group *group = draft->group;
    for (size_t i = 0; i < group->count; i++) {
        if (*bucket_of(group, draft->hashes[i]) >= CROWD)
            leave_crowd(group, &draft->entries[i], &draft->hashes[i]);
        ++*bucket_of(group, draft->hashes[i]);
    }
    for (size_t b = 0, count = bucket_count(group); b < count; b++)
        group->starts[b + 1] += group->starts[b];
    for (size_t i = group->count; i-- > 0;) {
        uint64_t hash = draft->hashes[i];
        struct entry entry = draft->entries[i];
        take_sample(group, &entry);
        group->entries[--*bucket_of(group, hash)] = entry;
        group->bloom[hash >> group->bloom_shift] |=
            UINT64_C(1) << bloom_bit(hash, 0) | UINT64_C(1) << bloom_bit(hash, 1);
        note_entry(group, &entry);
    }
}

/* Batches are a margin apart in the text, so that no task loads what another stores. */
static void lay_out(const struct draft *draft)
{
    struct group *group = draft->group;
    size_t at = 0;
    group->window = WINDOW_MAX;
    for (size_t i = 0; i < group->count; i++) {
        const struct literal *literal = &draft->literals[draft->members[i]];
        at += i % BATCH ? 0 : TEXT_MARGIN;
        draft->entries[i] = (struct entry){.text = (uint32_t)at,
                                           .len = literal->len,
                                           .rule = literal->rule,
                                           .caseless = literal->caseless};
        at += literal->len;
        group->window = MIN(group->window, literal->len);
        group->longest = MAX(group->longest, literal->len);
        group->caseless |= literal->caseless;
    }
    group->text_len = at + TEXT_MARGIN;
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
    struct draft draft = {group, literals, members, malloc(count * sizeof *draft.entries),
                          malloc(count * sizeof *draft.hashes)};
    bool built = false;
    if (!draft.entries || !draft.hashes)
        goto cleanup;
    group->count = (uint32_t)count;
    lay_out(&draft);
    choose_shapes(group);
    if (!allocate_tables(group, build))
        goto cleanup;
    memset(group->text, 0, TEXT_MARGIN);
    pool_for(build->pool, build->threads, (count + BATCH - 1) / BATCH, anchor_batch, &draft);
    sort_into_buckets(&draft);
    built = true;
cleanup:
    free(draft.hashes);
    free(draft.entries);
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
