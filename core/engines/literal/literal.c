/* Builds a literal matcher: chooses the tiering, builds the groups in parallel, and then builds
 * a filter for each tier. It also holds the matcher's operations other than the scan. */
#include "core/engines/literal/literal.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/literal/scan.h"
#include "core/engines/literal/teddy_reduced.h"
#include "core/matcher/explain.h"

enum {
    PARALLEL_LITERALS = 1024 /* Fewer are built sooner than other threads wake up. */
};

struct literal_builder {
    struct literal_matcher *matcher;
    const struct literal *literals;
    struct build build;
    struct tiering tiering;
    uint32_t *members; /* The literals' indices, group after group. */
    size_t starts[TIERS_MAX * GROUPS_MAX + 1];
    bool built[TIERS_MAX * GROUPS_MAX];
};

static size_t table_bytes(const struct literal_tier *tier)
{
    return tier->spec.kind == FILTER_GRAM ? (size_t)1 << (64 - tier->gram.hash.shift) : 0;
}

static size_t literal_bytes(const struct matcher *matcher)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    size_t bytes = sizeof *self;
    for (unsigned t = 0; t < self->tier_count; t++)
        bytes += sizeof self->tiers[t] + table_bytes(&self->tiers[t]);
    for (unsigned g = 0; g < self->group_count; g++)
        bytes += sizeof self->groups[g] + literal_group_bytes(&self->groups[g]);
    return bytes;
}

static void explain_tier(const struct literal_tier *tier, struct explain *out)
{
    static const char *const names[] = {"rare-bytes", "shuffle-filter", "gram-filter"};
    struct explain_figure figures[8] = {{"literals", 0}, {"shortest", tier->spec.bounds[0]}};
    size_t count = 2;
    for (const struct literal_group *g = tier->groups; g < tier->groups + tier->spec.group_count;
         g++) {
        char reason[96];
        snprintf(reason, sizeof reason, "a plain string, found by the %s and a key of %u bytes",
                 names[tier->spec.kind], g->key.len);
        for (uint32_t i = 0; i < g->count; i++)
            out->rule(out, g->entries[i].rule, "literal", reason, 0);
        figures[0].value += g->count;
    }
    if (tier->spec.kind == FILTER_TEDDY) {
        figures[count++] = (struct explain_figure){"taps", tier->teddy.shape.masks};
        figures[count++] = (struct explain_figure){"wide_taps", tier->teddy.shape.wide_masks};
    } else if (tier->spec.kind == FILTER_GRAM) {
        figures[count++] = (struct explain_figure){"stride", tier->gram.stride};
        figures[count++] = (struct explain_figure){"gram_bytes", tier->gram.len};
        figures[count++] = (struct explain_figure){"groups", tier->spec.group_count};
        figures[count++] = (struct explain_figure){"links", tier->gram.link_count};
        figures[count++] = (struct explain_figure){"gate_bytes", tier->alphabet.run};
        figures[count++] = (struct explain_figure){"table_bytes", table_bytes(tier)};
    }
    out->automaton(out, names[tier->spec.kind], figures, count);
}

static void literal_explain(const struct matcher *matcher, struct explain *out)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    for (unsigned t = 0; t < self->tier_count; t++)
        explain_tier(&self->tiers[t], out);
}

static void literal_free(struct matcher *matcher)
{
    struct literal_matcher *self = (struct literal_matcher *)matcher;
    for (unsigned t = 0; t < self->tier_count; t++)
        if (self->tiers[t].spec.kind == FILTER_GRAM)
            free(self->tiers[t].gram.table);
    for (unsigned g = 0; g < self->group_count; g++)
        literal_group_fini(&self->groups[g]);
    free(self->groups);
    free(self);
}

static const struct matcher_ops literal_ops = {.advance = literal_advance,
                                               .bytes = literal_bytes,
                                               .explain = literal_explain,
                                               .free = literal_free};

static void *reduced_new(const struct matcher *matcher)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    struct teddy_reduced *reduced = malloc(sizeof *reduced);
    if (reduced) {
        *reduced = (struct teddy_reduced){self->tiers->teddy, .saving = self->reduced_saving};
        reduced->filter.shape = (struct teddy_shape){REDUCED_MASKS, REDUCED_WIDE_MASKS};
    }
    return reduced;
}

static size_t reduced_bytes(const struct matcher *matcher, const void *scratch)
{
    return sizeof(struct teddy_reduced);
}

/* The operations of a matcher whose first tier can run reduced, and so needs scratch. */
static const struct matcher_ops reduced_ops = {.advance = literal_advance,
                                               .scratch_new = reduced_new,
                                               .scratch_bytes = reduced_bytes,
                                               .scratch_free = free,
                                               .bytes = literal_bytes,
                                               .explain = literal_explain,
                                               .free = literal_free};

/* Makes a matcher with empty tiers and groups. NULL when out of memory. */
static struct literal_matcher *allocate(const struct tiering *tiering, enum isa isa)
{
    unsigned group_count = 0;
    for (unsigned t = 0; t < tiering->tier_count; t++)
        group_count += tiering->tiers[t].group_count;
    struct literal_matcher *self =
        calloc(1, sizeof *self + tiering->tier_count * sizeof *self->tiers);
    struct literal_group *groups = calloc(MAX(group_count, 1), sizeof *groups);
    if (!self || !groups) {
        free(groups);
        free(self);
        return NULL;
    }
    self->base.ops = &literal_ops;
    self->kernels = literal_kernels(isa);
    self->groups = groups;
    self->tier_count = tiering->tier_count;
    for (unsigned t = 0; t < tiering->tier_count; t++) {
        self->tiers[t].spec = tiering->tiers[t];
        self->tiers[t].groups = groups + self->group_count;
        self->group_count += tiering->tiers[t].group_count;
    }
    return self;
}

/* Sorts the literals' indices by group into `members`, and returns the literals' total length. */
static uint64_t sort_members(struct literal_builder *builder, size_t count)
{
    const struct tiering *tiering = &builder->tiering;
    uint8_t group_of[WINDOW_MAX + 1] = {0};
    size_t next[TIERS_MAX * GROUPS_MAX] = {0}, index = 0;
    for (const struct tiering_tier *t = tiering->tiers; t < tiering->tiers + tiering->tier_count;
         t++) {
        for (unsigned g = 0; g < t->group_count; g++, index++) {
            next[index] = builder->starts[index] = tiering->shorter[t->bounds[g]];
            memset(group_of + t->bounds[g], (int)index, t->bounds[g + 1] - t->bounds[g]);
        }
    }
    builder->starts[index] = count;
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        const struct literal *literal = &builder->literals[i];
        assert(literal->len >= 1);
        builder->members[next[group_of[tiering_length(literal)]]++] = (uint32_t)i;
        total += literal->len;
    }
    return total;
}

static void build_group(void *context, size_t index, unsigned slot)
{
    struct literal_builder *builder = context;
    size_t g = builder->matcher->group_count - 1 - index; /* The long ones tend to be most. */
    builder->built[g] = literal_group_init(
        &builder->matcher->groups[g], builder->literals, builder->members + builder->starts[g],
        builder->starts[g + 1] - builder->starts[g], &builder->build);
}

/* Builds a rare-bytes or Teddy filter, from the anchors that the tier's groups have chosen. */
static void build_small_filter(struct literal_tier *tier, enum isa isa)
{
    struct literal_ending endings[TEDDY_LITERALS];
    struct literal_group *owners[TEDDY_LITERALS];
    uint8_t buckets[TEDDY_LITERALS];
    size_t count = 0;
    for (struct literal_group *g = tier->groups; g < tier->groups + tier->spec.group_count; g++) {
        for (const struct literal_entry *e = g->entries; e < g->entries + g->count; e++) {
            assert(count < TEDDY_LITERALS);
            owners[count] = g;
            endings[count++] =
                (struct literal_ending){entry_anchor(g, e), e->len - e->tail, e->caseless};
        }
    }
    assert((count == 1) == (tier->spec.kind == FILTER_RARE));
    if (count == 1) {
        rare_filter_init(&tier->rare, endings);
        return;
    }
    teddy_filter_init(&tier->teddy, endings, count, isa, buckets);
    for (size_t i = 0; i < count; i++)
        owners[i]->buckets |= buckets[i];
}

/* Fills the tier's buckets_in_run. */
static void note_runs(struct literal_tier *tier)
{
    for (const struct literal_group *g = tier->groups; g < tier->groups + tier->spec.group_count;
         g++) {
        const struct byteset *bytes = &g->traits.run_anchors;
        for (unsigned c = byteset_next(bytes, 0); c < 256; c = byteset_next(bytes, c + 1))
            tier->buckets_in_run[c] |= g->buckets;
    }
}

/* Builds the groups and the filters. False when out of memory. */
static bool build_parts(struct literal_builder *builder)
{
    struct literal_matcher *self = builder->matcher;
    const struct build *build = &builder->build;
    pool_for(build->pool, build->threads, self->group_count, build_group, builder);
    for (unsigned g = 0; g < self->group_count; g++) {
        if (!builder->built[g])
            return false;
        literal_traits_join(&self->traits, &self->groups[g].traits);
        self->base.history = MAX(self->base.history, self->groups[g].longest - 1);
    }
    for (struct literal_tier *tier = self->tiers; tier < self->tiers + self->tier_count; tier++) {
        unsigned count = tier->spec.group_count;
        if (tier->spec.kind != FILTER_GRAM)
            build_small_filter(tier, build->isa);
        else if (!gram_filter_init(&tier->gram, &tier->spec.gram, tier->groups, count, build))
            return false;
        else if (build->isa != ISA_SCALAR)
            alphabet_skip_init(&tier->alphabet, &tier->gram, tier->groups, count);
        note_runs(tier);
    }
    if (self->tiers->spec.kind == FILTER_TEDDY)
        self->reduced_saving = reduced_saving(&self->tiers->teddy, build->isa);
    if (self->reduced_saving > 0)
        self->base.ops = &reduced_ops;
    return true;
}

static enum riffle_code too_large(struct riffle_error *err, uint64_t bytes, uint64_t limit)
{
    error_set(err, RIFFLE_ERR_TOO_LARGE, "the literals need at least %llu bytes; the limit is %llu",
              (unsigned long long)bytes, (unsigned long long)limit);
    return RIFFLE_ERR_TOO_LARGE;
}

/* Checks the memory budget twice: by a lower bound before anything large is allocated, and
 * exactly afterwards. */
static enum riffle_code fill(struct literal_builder *builder, size_t count,
                             struct riffle_error *err)
{
    /* Offsets into the text have 32 bits. */
    uint64_t limit = MIN(builder->build.max_bytes, UINT32_MAX);
    uint64_t bytes = sort_members(builder, count) + (uint64_t)count * sizeof(struct literal_entry);
    if (bytes > limit)
        return too_large(err, bytes, limit);
    if (!build_parts(builder))
        return error_nomem(err);
    bytes = literal_bytes(&builder->matcher->base);
    limit = builder->build.max_bytes;
    return bytes > limit ? too_large(err, bytes, limit) : RIFFLE_OK;
}

enum riffle_code literal_matcher_new(const struct literal *literals, size_t count,
                                     const struct build *build, struct matcher **out,
                                     struct riffle_error *err)
{
    struct literal_builder builder = {.literals = literals, .build = *build};
    if (count < PARALLEL_LITERALS)
        builder.build.pool = NULL;
    tiering_init(&builder.tiering, literals, count, build->isa);
    builder.matcher = allocate(&builder.tiering, build->isa);
    if (!builder.matcher)
        return error_nomem(err);
    builder.members = malloc(count * sizeof *builder.members);
    enum riffle_code code = builder.members ? fill(&builder, count, err) : error_nomem(err);
    free(builder.members);
    if (code == RIFFLE_OK)
        *out = &builder.matcher->base;
    else
        literal_free(&builder.matcher->base);
    return code;
}
