/* Builds a gram filter, which serves any number of literals with one load for each sample.
 *
 * The idea. A gram is `len` consecutive bytes. Every `stride` bytes the scan hashes the gram
 * that ends there, and loads one byte of a table. The next anchor lies 0 to stride - 1 bytes
 * after some sample, so the table holds `stride` grams of each literal, one for each of those
 * phases. If the sampled gram is none of them, no literal has its anchor in the `stride` bytes
 * from the sample.
 *
 * An example, with the literal "password", len 3 and stride 2. Its anchor is the d, so its grams
 * are "ord" (the sample is on the anchor) and "wor" (it is one byte before).
 *
 *     input     m y   p a s s w o r d !
 *     samples   ^   ^   ^   ^   ^   ^        the sixth is on the d, and finds "ord"
 *
 * Had the word begun a byte later, a sample would have been on the r and found "wor".
 *
 * Links. "ord" alone also passes "record". But the sample two earlier has been looked up
 * already, and for a true match its gram was "ass" or "pas". Those go into a second bucket,
 * another bit of the table's bytes, and a sample passes only if it has the first bit and the
 * sample two before it has the second. Such a condition is a link. It costs a shift and an OR
 * for a whole vector of samples, and no further load, so long literals are tested several times
 * for the price of once.
 *
 * The layout. Each of the eight bits of a table's byte is a bucket: one for each group, and the
 * rest for links. A set bit rules its bucket out. A group's link buckets lie just below its own,
 * so that a multiplication moves a link's bit up to the group's.
 *
 * The build shares out the buckets, fills a generous bitmap for each, and halves the bitmaps for
 * as long as the cache gains more than the extra candidates cost. It then interleaves them into
 * the table. That takes time in proportion to literals * stride * buckets, plus the table's
 * size. */
#include "core/engines/literal/filter.h"

#include "core/base/pool.h"
#include "core/engines/literal/cost.h"

enum {
    TABLE_MIN_BITS = 10,
    SAMPLE_WORDS = 256, /* Of a bitmap, to tell how full it is. */
    PART_WORDS = 512,   /* Of each bitmap, for one task. */
    LOOK_AHEAD = 12     /* Entries whose text is being fetched. */
};

const unsigned gram_strides[GRAM_STRIDES] = {16, 12, 8, 6, 4, 3, 2, 1};

/* A bucket while it is built: a bitmap of the grams that lie `distance` samples before the
 * anchors. */
struct gram_bucket {
    const struct literal_group *group;
    unsigned distance;
    bool own; /* The group's own bucket, which follows those of its links. */
    uint64_t *bits;
};

struct gram_builder {
    struct gram_filter *filter;
    const struct gram_shape *shape;
    struct gram_bucket buckets[BUCKETS];
    unsigned bucket_count, table_bits;
};

/* Gives each spare bucket, as a link, to the group that it helps most. */
static void share_links(const struct gram_builder *builder, const struct literal_group *groups,
                        size_t count, unsigned *links)
{
    const struct gram_shape *shape = builder->shape;
    unsigned bits = MAX(builder->table_bits - 2, TABLE_CACHED_BITS);
    for (size_t given = 0; given < MIN(BUCKETS - count, (size_t)LINKS_MAX); given++) {
        size_t best = count;
        double best_gain = COST_LINK / cost_of_candidate(shape->stride) / 8;
        for (size_t g = 0; g < count; g++) {
            double gain = chance_of_passing(shape, groups[g].count, links[g], bits) -
                          chance_of_passing(shape, groups[g].count, links[g] + 1, bits);
            if (links[g] < room_for_links(shape, groups[g].window) && gain > best_gain) {
                best = g;
                best_gain = gain;
            }
        }
        if (best == count)
            return;
        links[best]++;
    }
}

/* Gives a group its own bucket and those of its links. The links are spread over the window,
 * since grams that overlap tell little that is new. Returns the bit of its own. */
static uint8_t add_buckets(struct gram_builder *builder, const struct literal_group *group,
                           unsigned links)
{
    assert(builder->bucket_count + links < BUCKETS);
    assert(builder->filter->link_count + links <= LINKS_MAX);
    assert(links <= room_for_links(builder->shape, group->window));
    struct gram_filter *filter = builder->filter;
    unsigned apart = (filter->len + filter->stride - 1) / filter->stride;
    unsigned span = MIN(room_for_links(builder->shape, group->window), links * apart);
    uint8_t own = (uint8_t)(1U << (builder->bucket_count + links));
    for (unsigned i = links; i > 0; i--) {
        unsigned distance = span * i / links;
        builder->buckets[builder->bucket_count++] =
            (struct gram_bucket){group, distance, .own = false};
        filter->links[filter->link_count++] =
            (struct gram_link){(uint16_t)distance, (uint16_t)(1U << i), own};
    }
    builder->buckets[builder->bucket_count++] = (struct gram_bucket){group, .own = true};
    filter->buckets |= own;
    filter->reach = MAX(filter->reach, span);
    return own;
}

/* The words in one bucket's bitmap. */
static size_t bucket_words(const struct gram_builder *builder)
{
    return (size_t)1 << (builder->table_bits - 6);
}

/* A task that hashes every phase of every literal into one bucket. The last buckets, which
 * belong to the longest and usually largest group, are started first. */
static void fill_bucket(void *context, size_t index, unsigned slot)
{
    const struct gram_builder *builder = context;
    const struct gram_bucket *bucket = &builder->buckets[builder->bucket_count - 1 - index];
    const struct gram_filter filter = *builder->filter;
    const struct literal_group *group = bucket->group;
    size_t back = filter.len - 1 + bucket->distance * filter.stride;
    assert(back + filter.stride <= group->window);
    for (size_t i = 0; i < group->count; i++) {
        if (i + LOOK_AHEAD < group->count)
            __builtin_prefetch(entry_anchor(group, &group->entries[i + LOOK_AHEAD]) - back);
        const uint8_t *gram = entry_anchor(group, &group->entries[i]) - back;
        for (unsigned phase = 0; phase < filter.stride; phase++) {
            size_t at = gram_slot(&filter, gram - phase);
            bucket->bits[at / 64] |= UINT64_C(1) << at % 64;
        }
    }
}

/* A slot is the top bits of a hash, so a bitmap is halved by joining neighbours. */
static uint64_t halve_word(uint64_t word)
{
    word = (word | word >> 1) & WORD_ONES * 0x55;
    word = (word | word >> 1) & WORD_ONES * 0x33;
    word = (word | word >> 2) & WORD_ONES * 0x0f;
    word = (word | word >> 4) & UINT64_C(0x00ff00ff00ff00ff);
    word = (word | word >> 8) & UINT64_C(0x0000ffff0000ffff);
    return (uint32_t)(word | word >> 16);
}

/* Estimates the cycles for each sample, with the table as it is or halved, from how full the
 * start of each bitmap is. Only collisions count, since a larger table does not help against
 * input that resembles the literals. */
static double cost_of_table(const struct gram_builder *builder, bool halved)
{
    double passing = 0, chain = 1;
    for (const struct gram_bucket *l = builder->buckets;
         l < builder->buckets + builder->bucket_count; l++) {
        unsigned filled = 0;
        for (size_t i = 0; i < SAMPLE_WORDS; i++)
            filled += word_bit_count(halved ? halve_word(l->bits[i]) : l->bits[i]);
        chain *= filled / (SAMPLE_WORDS * (halved ? 32.0 : 64.0));
        if (l->own) {
            passing += chain;
            chain = 1;
        }
    }
    return cost_of_sample(builder->table_bits - halved) +
           2 * passing * cost_of_candidate(builder->shape->stride);
}

static void shrink(struct gram_builder *builder)
{
    while (builder->table_bits > TABLE_CACHED_BITS &&
           cost_of_table(builder, true) < cost_of_table(builder, false)) {
        builder->table_bits--;
        for (struct gram_bucket *l = builder->buckets; l < builder->buckets + builder->bucket_count;
             l++)
            for (size_t i = 0, words = bucket_words(builder); i < words; i++)
                l->bits[i] = halve_word(l->bits[2 * i]) | halve_word(l->bits[2 * i + 1]) << 32;
    }
}

/* A task that turns one stretch of all the bitmaps into bytes of the table. */
static void fill_part(void *context, size_t part, unsigned slot)
{
    const struct gram_builder *builder = context;
    size_t first = part * PART_WORDS, end = MIN(first + PART_WORDS, bucket_words(builder));
    uint8_t *table = builder->filter->table;
    memset(table + 64 * first, UINT8_MAX, 64 * (end - first));
    for (unsigned bucket = 0; bucket < builder->bucket_count; bucket++)
        for (size_t i = first; i < end; i++)
            for (uint64_t word = builder->buckets[bucket].bits[i]; word; word &= word - 1)
                table[64 * i + (size_t)__builtin_ctzll(word)] ^= (uint8_t)(1U << bucket);
}

bool gram_filter_init(struct gram_filter *filter, const struct gram_shape *shape,
                      const struct literal_group *groups, size_t count, const struct build *build,
                      uint8_t *buckets)
{
    assert(count >= 1 && count <= GROUPS_MAX);
    assert(shape->len >= 1 && shape->len <= 8 && shape->stride <= STRIDE_MAX);
    uint64_t grams = 0;
    bool caseless = false;
    for (size_t g = 0; g < count; g++) {
        grams += (uint64_t)groups[g].count * shape->stride;
        caseless |= groups[g].caseless;
    }
    /* Start with 8 slots for each gram, or up to 256 while the table fits in the cache anyway. On
     * input unlike the literals nearly all candidates are collisions, so a larger table may pay. */
    unsigned roomy_bits = TABLE_CACHED_BITS + (shape->likeness < LIKENESS_USUAL ? 2 : 0);
    unsigned bits = bits_for(MAX(8 * grams, MIN(256 * grams, 1U << roomy_bits)));
    bits = MIN(MAX(bits, TABLE_MIN_BITS), TABLE_MAX_BITS);
    /* A table is smaller, and lets more through, where the budget is short. */
    while (bits > TABLE_CACHED_BITS && build->max_bytes &&
           (size_t)1 << bits > build->max_bytes - build->max_bytes / 16)
        bits--;
    *filter = (struct gram_filter){.hash = {word_mask(shape->len, caseless), 64 - bits},
                                   .len = shape->len,
                                   .stride = shape->stride};

    struct gram_builder builder = {.filter = filter, .shape = shape, .table_bits = bits};
    unsigned links[GROUPS_MAX] = {0};
    share_links(&builder, groups, count, links);
    for (size_t g = 0; g < count; g++)
        buckets[g] = add_buckets(&builder, &groups[g], links[g]);
    uint64_t *bitmaps = calloc(BUCKETS * bucket_words(&builder), sizeof *bitmaps);
    if (!bitmaps)
        return false;
    for (unsigned bucket = 0; bucket < BUCKETS; bucket++)
        builder.buckets[bucket].bits = bitmaps + bucket * bucket_words(&builder);
    pool_for(build->pool, build->threads, builder.bucket_count, fill_bucket, &builder);
    shrink(&builder);
    filter->hash.shift = 64 - builder.table_bits;
    filter->table = malloc((size_t)1 << builder.table_bits);
    if (filter->table)
        pool_for(build->pool, build->threads, (bucket_words(&builder) - 1) / PART_WORDS + 1,
                 fill_part, &builder);
    free(bitmaps);
    return filter->table != NULL;
}

void alphabet_skip_init(struct alphabet_skip *alphabet, unsigned stride,
                        const struct literal_group *groups, size_t count)
{
    struct literal_traits all = {0};
    for (size_t g = 0; g < count; g++)
        literal_traits_join(&all, &groups[g].traits);
    *alphabet = (struct alphabet_skip){0};
    for (unsigned c = 0; c < 256; c++)
        alphabet->rows[c >> 7][c & 15] |=
            (uint8_t)(byteset_has(&all.alphabet, (uint8_t)c) << (c >> 4 & 7));
    unsigned run = MIN(groups[0].window, 8);
    /* How often 64 random bytes hold such a stretch. Wide strides are faster than the skip. */
    double share = byteset_count(&all.alphabet) / 256.0;
    double open_by_chance = 64 * pow(share, run) * (1 - share / 2);
    if (run >= 4 && stride <= 6 && open_by_chance < 0.25)
        alphabet->run = run;
}
