/* Builds the filters of a bank from groups that are complete. */
#include "core/engines/literal/bank.h"

#include "core/engines/literal/cost.h"
#include "core/matcher/explain.h"

/* Builds a rare-bytes or Teddy filter, from the anchors that the tier's groups have chosen. */
static void build_small_filter(struct literal_tier *tier, const struct literal_group *groups,
                               float likeness, enum isa isa, uint8_t *group_buckets)
{
    struct literal_ending endings[TEDDY_LITERALS] = {0};
    uint8_t owners[TEDDY_LITERALS], buckets[TEDDY_LITERALS];
    size_t count = 0;
    for (unsigned g = 0; g < tier->group_count; g++) {
        const struct literal_group *group = &groups[g];
        for (const struct literal_entry *e = group->entries; e < group->entries + group->count;
             e++) {
            assert(count < TEDDY_LITERALS);
            owners[count] = (uint8_t)g;
            endings[count++] =
                (struct literal_ending){entry_anchor(group, e), e->len - e->tail, e->caseless};
        }
    }
    assert(count >= 1 && (count == 1) == (tier->kind == FILTER_RARE));
    if (count == 1) {
        rare_filter_init(&tier->rare, endings);
        tier->byte_cost = COST_TIER + COST_RARE;
        return;
    }
    teddy_filter_init(&tier->teddy, endings, count, likeness, isa, buckets);
    tier->byte_cost = (float)(COST_TIER + cost_of_teddy(isa, tier->teddy.shape.masks,
                                                        tier->teddy.shape.wide_masks));
    for (size_t i = 0; i < count; i++)
        group_buckets[owners[i]] |= buckets[i];
}

static bool build_gram_filter(struct literal_tier *tier, const struct literal_group *groups,
                              const struct gram_shape *shape, const struct build *build,
                              uint8_t *group_buckets)
{
    if (!gram_filter_init(&tier->gram, shape, groups, tier->group_count, build, group_buckets))
        return false;
    if (build->isa != ISA_SCALAR)
        alphabet_skip_init(&tier->alphabet, shape->stride, groups, tier->group_count);
    double sample = cost_of_sample(gram_table_bits(&tier->gram)) + cost_of_hash(shape);
    tier->byte_cost = (float)(COST_TIER + sample / shape->stride);
    return true;
}

static bool build_hashed_filter(struct literal_tier *tier, const struct literal_group *groups,
                                const uint8_t *planes, uint8_t *group_buckets)
{
    if (!hashed_filter_init(&tier->hashed, groups, tier->group_count, planes))
        return false;
    alphabet_skip_init(&tier->alphabet, 1, groups, tier->group_count);
    for (unsigned g = 0; g < tier->group_count; g++)
        group_buckets[g] = (uint8_t)(1U << g);
    tier->byte_cost = (float)(COST_TIER + cost_of_hashed(hashed_plane_count(&tier->hashed)));
    return true;
}

/* Fills the tier's tables by verdict and by byte. */
static void index_buckets(struct literal_tier *tier, const struct literal_group *groups,
                          const uint8_t *group_buckets)
{
    for (unsigned g = 0; g < tier->group_count; g++) {
        for (unsigned verdict = 0; verdict < 256; verdict++)
            tier->groups_of[verdict] |= (uint8_t)(((verdict & group_buckets[g]) != 0) << g);
        const struct byteset *bytes = &groups[g].traits.run_anchors;
        for (unsigned c = byteset_next(bytes, 0); c < 256; c = byteset_next(bytes, c + 1))
            tier->buckets_in_run[c] |= group_buckets[g];
    }
}

struct literal_bank *literal_bank_new(const struct tiering *tiering,
                                      const struct literal_group *groups, const struct build *build)
{
    struct literal_bank *bank = calloc(1, sizeof *bank + tiering->tier_count * sizeof *bank->tiers);
    if (!bank)
        return NULL;
    for (unsigned first = 0; bank->tier_count < tiering->tier_count;) {
        const struct tiering_tier *spec = &tiering->tiers[bank->tier_count];
        struct literal_tier *tier = &bank->tiers[bank->tier_count++];
        tier->kind = spec->kind;
        tier->stride = spec->gram.stride;
        tier->first_group = first;
        tier->group_count = spec->group_count;
        tier->candidate_cost = (float)(cost_of_candidate(tier->stride) + COST_MISPREDICTION / 2);
        uint8_t group_buckets[GROUPS_MAX] = {0};
        bool built = true;
        if (spec->kind == FILTER_GRAM)
            built = build_gram_filter(tier, groups + first, &spec->gram, build, group_buckets);
        else if (spec->kind == FILTER_HASHED)
            built = build_hashed_filter(tier, groups + first, spec->planes, group_buckets);
        else
            build_small_filter(tier, groups + first, tiering->likeness, build->isa, group_buckets);
        if (!built) {
            literal_bank_free(bank);
            return NULL;
        }
        index_buckets(tier, groups + first, group_buckets);
        tier->call_cost = (float)(spec->kind == FILTER_GRAM ? COST_GRAM_CALL : COST_CALL);
        bank->call_cost += tier->call_cost;
        bank->least_cost += spec->kind == FILTER_GRAM ? (float)spec->least_cost : tier->byte_cost;
        bank->byte_cost += tier->byte_cost;
        first += tier->group_count;
    }
    return bank;
}

/* A bank for like input has to do more than its neighbour, and any other to be clearly cheaper. */
static bool is_a_step(const struct tiering *tiering, const struct literal_bank *nearest)
{
    double least_cost = 0;
    for (unsigned t = 0; t < tiering->tier_count; t++)
        least_cost += tiering->tiers[t].least_cost;
    return tiering->likeness <= LIKENESS_TEXT ? least_cost < 0.85 * nearest->least_cost
                                              : least_cost > 1.05 * nearest->least_cost;
}

struct literal_bank *literal_bank_vary(const struct literal_bank *nearest,
                                       const struct literal_group *groups, float likeness,
                                       const struct build *build)
{
    const struct literal_tier *last = &nearest->tiers[nearest->tier_count - 1];
    const struct literal_group *past = groups + last->first_group + last->group_count;
    size_t count = 0;
    for (const struct literal_group *g = groups; g < past; g++)
        count += g->count;
    assert(count >= 1);
    /* A filter sees only a literal's window, so the tiering is chosen for the windows. */
    struct literal *windows = malloc(count * sizeof *windows), *next = windows;
    if (!windows)
        return NULL;
    for (const struct literal_group *g = groups; g < past; g++)
        for (const struct literal_entry *e = g->entries; e < g->entries + g->count; e++)
            *next++ =
                (struct literal){entry_anchor(g, e) + 1 - g->window, g->window, 0, e->caseless};
    struct tiering tiering = {.likeness = likeness, .group_by_length = true};
    tiering_choose(&tiering, windows, count, build->isa);
    free(windows);
    /* A bank that left a group out would lose its matches. */
    ptrdiff_t covered = 0;
    for (unsigned t = 0; t < tiering.tier_count; t++)
        covered += tiering.tiers[t].group_count;
    assert(covered == past - groups || tiering.tier_count == 0);
    if (covered != past - groups || !is_a_step(&tiering, nearest))
        return NULL;
    return literal_bank_new(&tiering, groups, build);
}

static bool can_be_in_text(const struct literal_group *group, const struct literal_entry *entry)
{
    size_t len = MIN(entry->len - entry->tail, (unsigned)REQUIRED_REACH);
    return literal_kernels_scalar.required_skip(literal_not_text,
                                                entry_anchor(group, entry) + 1 - len, len) == len;
}

struct literal_bank *literal_bank_for_text(const struct literal_bank *usual,
                                           const struct literal_group *groups,
                                           const struct build *build)
{
    const struct literal_tier *last = &usual->tiers[usual->tier_count - 1];
    size_t group_count = last->first_group + last->group_count, all = 0, kept = 0;
    for (size_t g = 0; g < group_count; g++)
        all += groups[g].count;
    assert(all >= 1);
    /* The filters are built from copies of the groups that list fewer entries. */
    struct literal_group copies[TIERS_MAX * GROUPS_MAX];
    struct literal_entry *entries = malloc(all * sizeof *entries);
    if (!entries)
        return NULL;
    for (size_t g = 0; g < group_count; g++) {
        size_t first = kept;
        for (size_t i = 0; i < groups[g].count; i++)
            if (can_be_in_text(&groups[g], &groups[g].entries[i]))
                entries[kept++] = groups[g].entries[i];
        if (kept == first)
            entries[kept++] = groups[g].entries[0]; /* No group may be empty. */
        copies[g] = groups[g];
        copies[g].entries = entries + first;
        copies[g].count = (uint32_t)(kept - first);
    }
    struct literal_bank *bank =
        kept <= all / 2 ? literal_bank_vary(usual, copies, LIKENESS_TEXT, build) : NULL;
    free(entries);
    return bank;
}

static size_t table_bytes(const struct literal_tier *tier)
{
    if (tier->kind == FILTER_HASHED)
        return hashed_plane_count(&tier->hashed) * sizeof(struct hashed_plane);
    return tier->kind == FILTER_GRAM ? (size_t)1 << gram_table_bits(&tier->gram) : 0;
}

size_t literal_bank_bytes(const struct literal_bank *bank)
{
    size_t bytes = bank ? sizeof *bank : 0;
    for (unsigned t = 0; bank && t < bank->tier_count; t++)
        bytes += sizeof bank->tiers[t] + table_bytes(&bank->tiers[t]);
    return bytes;
}

void literal_bank_free(struct literal_bank *bank)
{
    for (unsigned t = 0; bank && t < bank->tier_count; t++) {
        if (bank->tiers[t].kind == FILTER_GRAM)
            free(bank->tiers[t].gram.table);
        if (bank->tiers[t].kind == FILTER_HASHED)
            free(bank->tiers[t].hashed.planes);
    }
    free(bank);
}

static void explain_tier(const struct literal_tier *tier, const struct literal_group *groups,
                         struct explain *out)
{
    static const char *const names[] = {"rare-bytes", "shuffle-filter", "hashed-shuffle-filter",
                                        "gram-filter"};
    struct explain_figure figures[8] = {{"literals", 0}, {"shortest", groups->window}};
    size_t count = 2;
    for (const struct literal_group *g = groups; g < groups + tier->group_count; g++) {
        char reason[112];
        snprintf(reason, sizeof reason, "a plain string, found by the %s and a key of %u bytes",
                 names[tier->kind], g->key.len);
        for (uint32_t i = 0; i < g->count; i++)
            out->rule(out, g->entries[i].rule, "literal", reason, 0);
        figures[0].value += g->count;
    }
    if (tier->kind == FILTER_TEDDY) {
        figures[count++] = (struct explain_figure){"taps", tier->teddy.shape.masks};
        figures[count++] = (struct explain_figure){"wide_taps", tier->teddy.shape.wide_masks};
    } else if (tier->kind == FILTER_HASHED) {
        figures[count++] = (struct explain_figure){"planes", hashed_plane_count(&tier->hashed)};
    } else if (tier->kind == FILTER_GRAM) {
        figures[count++] = (struct explain_figure){"stride", tier->gram.stride};
        figures[count++] = (struct explain_figure){"gram_bytes", tier->gram.len};
        figures[count++] = (struct explain_figure){"groups", tier->group_count};
        figures[count++] = (struct explain_figure){"links", tier->gram.link_count};
        figures[count++] = (struct explain_figure){"gate_bytes", tier->alphabet.run};
        figures[count++] = (struct explain_figure){"table_bytes", table_bytes(tier)};
    }
    out->automaton(out, names[tier->kind], figures, count);
}

void literal_bank_explain(const struct literal_bank *bank, const struct literal_group *groups,
                          struct explain *out)
{
    for (unsigned t = 0; t < bank->tier_count; t++)
        explain_tier(&bank->tiers[t], groups + bank->tiers[t].first_group, out);
}
