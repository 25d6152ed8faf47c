/* Builds a literal matcher: chooses the tiering, builds the groups in parallel, and then builds
 * the usual bank of filters. It also holds the matcher's operations other than the scan. */
#include "core/engines/literal/literal.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/literal/cost.h"
#include "core/engines/literal/required.h"
#include "core/engines/literal/scan.h"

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

static size_t literal_bytes(const struct matcher *matcher)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    size_t bytes = sizeof *self + sizeof *self->banks + literal_banks_bytes(self->banks) +
                   overhang_filter_bytes(&self->overhang);
    for (unsigned g = 0; g < self->group_count; g++)
        bytes += sizeof self->groups[g] + literal_group_bytes(&self->groups[g]);
    return bytes;
}

static void literal_explain(const struct matcher *matcher, struct explain *out)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    literal_bank_explain(literal_banks_get(self->banks, BANK_USUAL), self->groups, out);
}

static void literal_free(struct matcher *matcher)
{
    struct literal_matcher *self = (struct literal_matcher *)matcher;
    if (self->banks)
        literal_banks_fini(self->banks);
    for (unsigned g = 0; self->groups && g < self->group_count; g++)
        literal_group_fini(&self->groups[g]);
    free(self->overhang.words);
    free(self->banks);
    free(self->groups);
    free(self);
}

static uint64_t needs_from(const struct matcher *matcher, const void *state,
                           const struct view *view)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    if (view->end - view->base <= OVERHANG_KEPT ||
        overhang_is_possible(&self->overhang, view_at(view, view->end)))
        return view->base;
    return view->end - OVERHANG_KEPT;
}

static void *scratch_new(const struct matcher *matcher)
{
    /* It is written for each block, so it shares no cache line with another worker's. */
    struct literal_scratch *scratch =
        aligned_alloc(_Alignof(struct literal_scratch), sizeof *scratch);
    if (scratch) {
        *scratch = (struct literal_scratch){0};
        literal_chooser_init(&scratch->chooser, ((const struct literal_matcher *)matcher)->banks);
    }
    return scratch;
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return sizeof(struct literal_scratch);
}

static const struct matcher_ops literal_ops = {.advance = literal_advance,
                                               .needs_from = needs_from,
                                               .scratch_new = scratch_new,
                                               .scratch_bytes = scratch_bytes,
                                               .scratch_free = free,
                                               .bytes = literal_bytes,
                                               .explain = literal_explain,
                                               .free = literal_free};

/* Makes a matcher with empty groups and no bank. NULL when out of memory. */
static struct literal_matcher *allocate(const struct tiering *tiering, enum isa isa)
{
    struct literal_matcher *self = calloc(1, sizeof *self);
    if (!self)
        return NULL;
    self->base.ops = &literal_ops;
    self->kernels = literal_kernels(isa);
    for (unsigned t = 0; t < tiering->tier_count; t++)
        self->group_count += tiering->tiers[t].group_count;
    self->groups = calloc(MAX(self->group_count, 1), sizeof *self->groups);
    self->banks = calloc(1, sizeof *self->banks);
    if (self->groups && self->banks)
        return self;
    literal_free(&self->base);
    return NULL;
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

/* Builds the groups and the filters. False when out of memory. */
static bool build_parts(struct literal_builder *builder, size_t count)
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
    if (self->base.history > OVERHANG_KEPT)
        overhang_filter_init(&self->overhang, builder->literals, count);
    struct literal_bank *bank = literal_bank_new(&builder->tiering, self->groups, build);
    if (!bank)
        return false;
    size_t bytes = literal_bytes(&self->base) + literal_bank_bytes(bank);
    literal_banks_init(self->banks, bank, self->groups, count, bytes, build->max_bytes, build->isa);
    if (count == 1 && bank->tiers->kind == FILTER_RARE)
        self->lone = &bank->tiers->rare;
    else if (build->isa != ISA_SCALAR)
        self->has_required = required_byte_choose(&self->traits.not_required, &self->required);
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
    if (!build_parts(builder, count))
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
    builder.tiering.likeness = LIKENESS_USUAL;
    tiering_choose(&builder.tiering, literals, count, build->isa);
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
