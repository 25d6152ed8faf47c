/* Builds a gram filter: shares the lanes among the groups, fills a generous table, and then halves
 * it for as long as the cache gains more than the extra candidates cost. */
#include "core/literal/filter.h"

#include "core/base/pool.h"
#include "core/literal/cost.h"

enum {
    TABLE_MIN_BITS = 10,
    TABLE_MAX_BITS = 21,
    SAMPLE_SLOTS = 8192
};

const unsigned gram_strides[GRAM_STRIDES] = {16, 12, 8, 6, 4, 3, 2, 1};

/* One group's lanes, from its own downwards. */
struct chain {
    const struct group *group;
    unsigned count, top;
    unsigned distances[LANES];
    uint8_t *table; /* Its own while it is filled, with a set bit for each gram. */
};

struct builder {
    struct gram_filter *filter;
    const struct gram_shape *shape;
    struct chain chains[GROUPS_MAX];
    size_t count;
    unsigned bits;
};

/* Gives each spare lane to the group that it helps most. */
static void share_lanes(struct builder *builder)
{
    const struct gram_shape *shape = builder->shape;
    unsigned bits = MAX(builder->bits - 2, 15);
    for (size_t links = 0; links < MIN(LANES - builder->count, (size_t)LINKS_MAX); links++) {
        struct chain *best = NULL;
        double best_gain = COST_LINK / cost_of_candidate(shape->stride) / 8;
        for (struct chain *c = builder->chains; c < builder->chains + builder->count; c++) {
            double gain = chance_of_passing(shape, c->group->count, c->count - 1, bits) -
                          chance_of_passing(shape, c->group->count, c->count, bits);
            if (c->count <= room_for_links(shape, c->group->window) && gain > best_gain) {
                best = c;
                best_gain = gain;
            }
        }
        if (!best)
            return;
        best->count++;
    }
}

/* Spreads a chain's grams, since those that overlap tell little that is new. */
static void add_links(struct gram_filter *filter, const struct gram_shape *shape,
                      struct chain *chain)
{
    unsigned links = chain->count - 1, apart = (filter->len + filter->stride - 1) / filter->stride;
    unsigned span = MIN(room_for_links(shape, chain->group->window), links * apart);
    for (unsigned i = 1; i <= links; i++) {
        chain->distances[i] = span * i / links;
        filter->links[filter->link_count++] = (struct gram_link){
            (uint16_t)chain->distances[i], (uint16_t)(1U << i), (uint8_t)(1U << chain->top)};
    }
    filter->reach = MAX(filter->reach, span);
}

static void fill_chain(void *context, size_t index, unsigned slot)
{
    struct builder *builder = context;
    struct chain *chain = &builder->chains[index];
    const struct gram_filter filter = *builder->filter;
    const struct group *group = chain->group;
    uint8_t *table = chain->table = calloc((size_t)1 << builder->bits, 1);
    for (size_t i = 0; table && i < group->count; i++) {
        const uint8_t *last_gram = entry_anchor(group, &group->entries[i]) + 1 - filter.len;
        for (unsigned link = 0; link < chain->count; link++) {
            const uint8_t *gram = last_gram - chain->distances[link] * filter.stride;
            uint8_t lane = (uint8_t)(1U << (chain->top - link));
            for (unsigned phase = 0; phase < filter.stride; phase++)
                table[gram_slot(&filter.hash, gram - phase)] |= lane;
        }
    }
}

/* The cycles for each probe, were the table halved so many times. Collisions alone count here. */
static double cost_when_halved(const struct builder *builder, const uint8_t *table, unsigned times)
{
    size_t slots = MIN((size_t)1 << (builder->bits - times), (size_t)SAMPLE_SLOTS >> times);
    uint32_t filled[LANES] = {0};
    for (size_t first = 0; first < slots; first += 8) {
        uint64_t eight = 0;
        for (size_t i = 0; i < (size_t)8 << times; i++)
            eight |= (uint64_t)table[(first << times) + i] << 8 * (i >> times);
        for (unsigned lane = 0; lane < LANES; lane++)
            filled[lane] += (eight >> lane & WORD_ONES) * WORD_ONES >> 56;
    }
    double passing = 0;
    for (const struct chain *c = builder->chains; c < builder->chains + builder->count; c++) {
        double chance = 1;
        for (unsigned link = 0; link < c->count; link++)
            chance *= (double)filled[c->top - link] / (double)slots;
        passing += chance;
    }
    return cost_of_probe(builder->bits - times) +
           1.5 * passing * cost_of_candidate(builder->shape->stride);
}

/* A slot is the top bits of a hash, so a table is halved by joining neighbours. */
static void shrink(struct builder *builder, uint8_t *table)
{
    while (builder->bits > 15 &&
           cost_when_halved(builder, table, 1) < cost_when_halved(builder, table, 0)) {
        builder->bits--;
        for (size_t i = 0, size = (size_t)1 << builder->bits; i < size; i++)
            table[i] = table[2 * i] | table[2 * i + 1];
    }
}

static bool join_chains(struct builder *builder)
{
    uint8_t *joined = builder->chains[0].table;
    size_t size = (size_t)1 << builder->bits;
    for (size_t c = 0; c < builder->count; c++) {
        const uint8_t *own = builder->chains[c].table;
        if (!own)
            return false;
        for (size_t i = 0; c > 0 && i < size; i++)
            joined[i] |= own[i];
    }
    shrink(builder, joined);
    size = (size_t)1 << builder->bits;
    uint8_t *table = builder->filter->table = malloc(size);
    for (size_t i = 0; table && i < size; i++)
        table[i] = (uint8_t)~joined[i];
    builder->filter->hash.shift = 64 - builder->bits;
    return table;
}

bool gram_filter_init(struct gram_filter *filter, const struct gram_shape *shape,
                      struct group *groups, size_t count, const struct build *build)
{
    struct builder builder = {.filter = filter, .shape = shape, .count = count};
    uint64_t literals = 0;
    bool caseless = false;
    for (size_t g = 0; g < count; g++) {
        builder.chains[g] = (struct chain){.group = &groups[g], .count = 1};
        literals += groups[g].count;
        caseless |= groups[g].caseless;
    }
    *filter = (struct gram_filter){.stride = shape->stride, .len = shape->len};
    uint64_t grams = literals * shape->stride;
    builder.bits = bits_for(MAX(8 * grams, MIN(256 * grams, 32768)));
    builder.bits = MIN(MAX(builder.bits, TABLE_MIN_BITS), TABLE_MAX_BITS);
    filter->hash =
        (struct gram_hash){word_mask(shape->len, caseless), WORD_MIXER, 64 - builder.bits};
    if (grams_are_narrow(shape->len, shape->stride))
        filter->hash.mixer &= ~(uint64_t)UINT32_MAX;
    share_lanes(&builder);
    for (unsigned g = 0, used = 0; g < count; g++) {
        used += builder.chains[g].count;
        builder.chains[g].top = used - 1;
        groups[g].lanes = (uint8_t)(1U << (used - 1));
        filter->lanes |= groups[g].lanes;
        add_links(filter, shape, &builder.chains[g]);
    }
    pool_for(grams > 4096 ? build->pool : NULL, build->threads, count, fill_chain, &builder);
    bool built = join_chains(&builder);
    for (size_t g = 0; g < count; g++)
        free(builder.chains[g].table);
    return built;
}

void gram_gate_init(struct gate *gate, const struct gram_filter *filter, const struct group *groups,
                    size_t count)
{
    unsigned run = MIN(groups[0].window, 8), letters = 0;
    *gate = (struct gate){0};
    if (run < 4 || filter->stride > 4)
        return;
    bool used[2][256] = {{false}}; /* By literals that mind case, and by those that do not. */
    for (const struct group *group = groups; group < groups + count; group++)
        for (const struct entry *e = group->entries; e < group->entries + group->count; e++)
            for (unsigned back = 0; back < run; back++)
                used[e->caseless][*(entry_anchor(group, e) - back)] = true;
    for (unsigned c = 0; c < 256; c++) {
        if (used[0][c] || used[1][c] || (ascii_is_letter((uint8_t)c) && used[1][c ^ 0x20])) {
            gate->rows[c >> 7][c & 15] |= (uint8_t)(1U << (c >> 4 & 7));
            letters++;
        }
    }
    double share = letters / 256.0, false_runs = 64 * pow(share, run) * (1 - share / 2);
    gate->run = false_runs < 0.15 ? run : 0;
}
