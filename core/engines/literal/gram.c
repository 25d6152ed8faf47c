/* Builds a gram filter: shares the lanes among the groups, fills a generous bitmap for each lane,
 * halves them for as long as the cache gains more than the extra candidates cost, and turns them
 * into one table of bytes. */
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

struct lane {
    const struct group *group;
    unsigned distance;
    bool own; /* The group's own lane, which follows those of its links. */
    uint64_t *bits;
};

struct builder {
    struct gram_filter *filter;
    const struct gram_shape *shape;
    struct lane lanes[LANES];
    unsigned lane_count, table_bits;
};

/* Gives each spare lane, as a link, to the group that it helps most. */
static void share_links(const struct builder *builder, const struct group *groups, size_t count,
                        unsigned *links)
{
    const struct gram_shape *shape = builder->shape;
    unsigned bits = MAX(builder->table_bits - 2, TABLE_CACHED_BITS);
    for (size_t given = 0; given < MIN(LANES - count, (size_t)LINKS_MAX); given++) {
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

/* Spreads a group's grams, since those that overlap tell little that is new. */
static void add_lanes(struct builder *builder, struct group *group, unsigned links)
{
    struct gram_filter *filter = builder->filter;
    unsigned apart = (filter->len + filter->stride - 1) / filter->stride;
    unsigned span = MIN(room_for_links(builder->shape, group->window), links * apart);
    group->lanes = (uint8_t)(1U << (builder->lane_count + links));
    for (unsigned i = links; i > 0; i--) {
        unsigned distance = span * i / links;
        builder->lanes[builder->lane_count++] = (struct lane){group, distance, .own = false};
        filter->links[filter->link_count++] =
            (struct gram_link){(uint16_t)distance, (uint16_t)(1U << i), group->lanes};
    }
    builder->lanes[builder->lane_count++] = (struct lane){group, .own = true};
    filter->lanes |= group->lanes;
    filter->reach = MAX(filter->reach, span);
}

static size_t lane_words(const struct builder *builder)
{
    return (size_t)1 << (builder->table_bits - 6);
}

static void fill_lane(void *context, size_t index, unsigned slot)
{
    const struct builder *builder = context;
    const struct lane *lane = &builder->lanes[builder->lane_count - 1 - index];
    const struct gram_filter filter = *builder->filter;
    const struct group *group = lane->group;
    size_t back = filter.len - 1 + lane->distance * filter.stride;
    for (size_t i = 0; i < group->count; i++) {
        if (i + LOOK_AHEAD < group->count)
            __builtin_prefetch(entry_anchor(group, &group->entries[i + LOOK_AHEAD]) - back);
        const uint8_t *gram = entry_anchor(group, &group->entries[i]) - back;
        for (unsigned phase = 0; phase < filter.stride; phase++) {
            size_t at = gram_slot(&filter.hash, gram - phase);
            lane->bits[at / 64] |= UINT64_C(1) << at % 64;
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

/* The cycles for each probe, with the table as it is or halved. Collisions alone count here. */
static double cost_of_table(const struct builder *builder, bool halved)
{
    double passing = 0, chain = 1;
    for (const struct lane *l = builder->lanes; l < builder->lanes + builder->lane_count; l++) {
        unsigned filled = 0;
        for (size_t i = 0; i < SAMPLE_WORDS; i++)
            filled += (unsigned)__builtin_popcountll(halved ? halve_word(l->bits[i]) : l->bits[i]);
        chain *= filled / (SAMPLE_WORDS * (halved ? 32.0 : 64.0));
        if (l->own) {
            passing += chain;
            chain = 1;
        }
    }
    return cost_of_probe(builder->table_bits - halved) +
           2 * passing * cost_of_candidate(builder->shape->stride);
}

static void shrink(struct builder *builder)
{
    while (builder->table_bits > TABLE_CACHED_BITS &&
           cost_of_table(builder, true) < cost_of_table(builder, false)) {
        builder->table_bits--;
        for (struct lane *l = builder->lanes; l < builder->lanes + builder->lane_count; l++)
            for (size_t i = 0, words = lane_words(builder); i < words; i++)
                l->bits[i] = halve_word(l->bits[2 * i]) | halve_word(l->bits[2 * i + 1]) << 32;
    }
}

static void fill_part(void *context, size_t part, unsigned slot)
{
    const struct builder *builder = context;
    size_t first = part * PART_WORDS, end = MIN(first + PART_WORDS, lane_words(builder));
    uint8_t *table = builder->filter->table;
    memset(table + 64 * first, UINT8_MAX, 64 * (end - first));
    for (unsigned lane = 0; lane < builder->lane_count; lane++)
        for (size_t i = first; i < end; i++)
            for (uint64_t word = builder->lanes[lane].bits[i]; word; word &= word - 1)
                table[64 * i + (size_t)__builtin_ctzll(word)] ^= (uint8_t)(1U << lane);
}

bool gram_filter_init(struct gram_filter *filter, const struct gram_shape *shape,
                      struct group *groups, size_t count, const struct build *build)
{
    uint64_t grams = 0;
    bool caseless = false;
    for (size_t g = 0; g < count; g++) {
        grams += (uint64_t)groups[g].count * shape->stride;
        caseless |= groups[g].caseless;
    }
    unsigned bits = bits_for(MAX(8 * grams, MIN(256 * grams, 1U << TABLE_CACHED_BITS)));
    bits = MIN(MAX(bits, TABLE_MIN_BITS), TABLE_MAX_BITS);
    *filter = (struct gram_filter){.hash = {word_mask(shape->len, caseless), WORD_MIXER, 64 - bits},
                                   .len = shape->len,
                                   .stride = shape->stride};
    if (grams_are_narrow(shape->len, shape->stride))
        filter->hash.mixer &= ~(uint64_t)UINT32_MAX;

    struct builder builder = {.filter = filter, .shape = shape, .table_bits = bits};
    unsigned links[GROUPS_MAX] = {0};
    share_links(&builder, groups, count, links);
    for (size_t g = 0; g < count; g++)
        add_lanes(&builder, &groups[g], links[g]);
    uint64_t *bitmaps = calloc(LANES * lane_words(&builder), sizeof *bitmaps);
    if (!bitmaps)
        return false;
    for (unsigned lane = 0; lane < LANES; lane++)
        builder.lanes[lane].bits = bitmaps + lane * lane_words(&builder);
    pool_for(build->pool, build->threads, builder.lane_count, fill_lane, &builder);
    shrink(&builder);
    filter->hash.shift = 64 - builder.table_bits;
    filter->table = malloc((size_t)1 << builder.table_bits);
    if (filter->table)
        pool_for(build->pool, build->threads, (lane_words(&builder) - 1) / PART_WORDS + 1,
                 fill_part, &builder);
    free(bitmaps);
    return filter->table != NULL;
}

void gram_gate_init(struct gate *gate, const struct gram_filter *filter, const struct group *groups,
                    size_t count)
{
    struct traits all = {0};
    for (size_t g = 0; g < count; g++)
        traits_join(&all, &groups[g].traits);
    *gate = (struct gate){0};
    for (unsigned c = 0; c < 256; c++)
        gate->rows[c >> 7][c & 15] |=
            (uint8_t)(byteset_has(&all.alphabet, (uint8_t)c) << (c >> 4 & 7));
    unsigned run = MIN(groups[0].window, 8);
    double share = byteset_count(&all.alphabet) / 256.0;
    double open_by_chance = 64 * pow(share, run) * (1 - share / 2);
    if (run >= 4 && filter->stride <= 6 && open_by_chance < 0.25)
        gate->run = run;
}
