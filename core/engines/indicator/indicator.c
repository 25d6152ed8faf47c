/* The matcher around the searches for names and for addresses. Neither search has state of its
 * own, so chunks are scanned in parallel. All that a stream carries from one write to the next is
 * the earliest end that was left pending; pass.h explains it. */
#include "core/engines/indicator/indicator.h"

#include "core/base/error.h"
#include "core/base/pool.h"
#include "core/engines/indicator/addresses.h"
#include "core/engines/indicator/names.h"
#include "core/matcher/explain.h"

struct indicator_matcher {
    struct matcher base;
    struct matcher_ops ops; /* With the literal matcher's operations for scratch. */
    struct riffle_rules *rules;
    struct indicator_names names;
    struct indicator_addresses addresses;
    bool whole;
};

struct indicator_state {
    uint64_t pending, known; /* As in struct indicator_pass, for the last call. */
};

static const struct indicator_matcher *self_of(const struct matcher *matcher)
{
    return (const struct indicator_matcher *)matcher;
}

/* Decides the ends in (from, to] and those that `before` left pending, unless it is NULL. Returns
 * the earliest end that is pending now. */
static uint64_t scan_range(const struct indicator_matcher *self, const struct worker *worker,
                           const struct indicator_state *before, const struct view *view,
                           uint64_t from, uint64_t to)
{
    struct indicator_pass pass = {.view = view,
                                  .sink = worker->sink,
                                  .from = before ? MIN(from, before->pending - 1) : from,
                                  .to = to,
                                  .repeated = from,
                                  .known = before ? before->known : 0,
                                  .pending = UINT64_MAX,
                                  .whole = self->whole};
    if (pass.from == to)
        return UINT64_MAX;
    if (self->names.literals)
        names_scan(&self->names, worker->scratch, &pass);
    if (addresses_count(&self->addresses))
        addresses_scan(&self->addresses, &pass);
    return pass.pending;
}

static void advance(const struct matcher *matcher, const struct worker *worker, void *state,
                    const struct view *view, uint64_t from, uint64_t to)
{
    struct indicator_state *kept = state;
    kept->pending = scan_range(self_of(matcher), worker, kept, view, from, to);
    kept->known = view->end;
}

struct indicator_chunks {
    const struct indicator_matcher *self;
    const struct split *split;
    const struct indicator_state *state;
    const struct view *view;
    uint64_t pending[SPLIT_MAX_CHUNKS];
};

static void scan_chunk(void *context, size_t index, unsigned slot)
{
    struct indicator_chunks *chunks = context;
    const uint64_t *cut = &chunks->split->cuts[index];
    chunks->pending[index] = scan_range(chunks->self, &chunks->split->workers[slot],
                                        index ? NULL : chunks->state, chunks->view, cut[0], cut[1]);
}

static void split_chunks(const struct matcher *matcher, const struct split *split, void *state,
                         const struct view *view)
{
    struct indicator_state *kept = state;
    struct indicator_chunks chunks = {self_of(matcher), split, kept, view, {0}};
    pool_for(split->pool, split->width, split->count, scan_chunk, &chunks);
    *kept = (struct indicator_state){UINT64_MAX, view->end};
    for (size_t i = 0; i < split->count; i++)
        kept->pending = MIN(kept->pending, chunks.pending[i]);
}

static uint64_t settled(const struct matcher *matcher, const void *state)
{
    return ((const struct indicator_state *)state)->pending;
}

static void state_reset(const struct matcher *matcher, void *state)
{
    *(struct indicator_state *)state = (struct indicator_state){.pending = UINT64_MAX};
}

static void *state_new(const struct matcher *matcher)
{
    struct indicator_state *state = malloc(sizeof *state);
    if (state)
        state_reset(matcher, state);
    return state;
}

static size_t state_bytes(const struct matcher *matcher, const void *state)
{
    return sizeof(struct indicator_state);
}

static void *scratch_new(const struct matcher *matcher)
{
    const struct matcher *literals = self_of(matcher)->names.literals;
    return literals->ops->scratch_new(literals);
}

static size_t scratch_bytes(const struct matcher *matcher, const void *scratch)
{
    return matcher_scratch_bytes(self_of(matcher)->names.literals, scratch);
}

static size_t bytes(const struct matcher *matcher)
{
    const struct indicator_matcher *self = self_of(matcher);
    return sizeof *self + names_bytes(&self->names) + networks_bytes(&self->addresses.v4) +
           networks_bytes(&self->addresses.v6);
}

static const char *reason_for(uint32_t flags)
{
    if (flags & RULE_EXCEPTION)
        return "an exception, which hides matches of other indicators and has none of its own";
    if (flags & RULE_NETWORK)
        return "an address or a network, which matches whole addresses in the input";
    if (flags & RULE_HASH)
        return "a hash, found as a literal and then tested for its edges";
    return flags & RULE_URL ? "a URL, found as a literal and then tested for its edges"
                            : "a host name, found as a literal and then tested for its edges";
}

static void explain(const struct matcher *matcher, struct explain *out)
{
    const struct indicator_matcher *self = self_of(matcher);
    for (uint32_t i = 0; i < self->rules->count; i++) {
        uint32_t flags = rules_flags(self->rules, i);
        if (flags & RULE_INDICATOR)
            out->rule(out, i, "indicator", reason_for(flags), 0);
    }
    struct explain_relay relay = explain_remap(out, NULL, NULL);
    if (self->names.literals)
        self->names.literals->ops->explain(self->names.literals, &relay.explain);
    const struct explain_figure figures[] = {{"ipv4_networks", self->addresses.v4.count},
                                             {"ipv6_networks", self->addresses.v6.count}};
    if (addresses_count(&self->addresses))
        out->automaton(out, "network-table", figures, ARRAY_LEN(figures));
}

static void indicator_free(struct matcher *matcher)
{
    struct indicator_matcher *self = (struct indicator_matcher *)matcher;
    addresses_fini(&self->addresses);
    names_fini(&self->names);
    riffle_rules_free(self->rules);
    free(self);
}

static void fill_base(struct indicator_matcher *self)
{
    const struct matcher *literals = self->names.literals;
    self->base.ops = &self->ops;
    self->ops = (struct matcher_ops){.advance = advance,
                                     .split = split_chunks,
                                     .settled = settled,
                                     .state_new = state_new,
                                     .state_reset = state_reset,
                                     .state_bytes = state_bytes,
                                     .state_free = free,
                                     .bytes = bytes,
                                     .explain = explain,
                                     .free = indicator_free};
    size_t behind = 0, ahead = 0;
    if (literals) {
        behind = MAX(literals->history, self->names.behind);
        ahead = self->names.ahead;
        self->base.good_range = literals->good_range;
    }
    if (literals && literals->ops->scratch_new) {
        self->ops.scratch_new = scratch_new;
        self->ops.scratch_bytes = scratch_bytes;
        self->ops.scratch_free = literals->ops->scratch_free;
    }
    if (addresses_count(&self->addresses)) {
        behind = MAX(behind, (size_t)ADDRESS_BEHIND);
        ahead = MAX(ahead, (size_t)ADDRESS_AHEAD);
    }
    self->base.history = behind + ahead;
}

enum riffle_code indicator_matcher_new(const struct riffle_rules *rules, const struct build *build,
                                       bool whole, indicator_literal_builder *build_literals,
                                       struct matcher **out, struct riffle_error *err)
{
    assert(rules_any_flags(rules) & RULE_INDICATOR);
    struct indicator_matcher *self = calloc(1, sizeof *self);
    if (!self)
        return error_nomem(err);
    self->whole = whole;
    self->rules = rules_copy(rules);
    bool v4_as_names = addresses_go_with_names(rules);
    enum riffle_code rc =
        self->rules && addresses_init(&self->addresses, self->rules, build->isa, !v4_as_names)
            ? names_init(&self->names, self->rules, build, v4_as_names, build_literals, err)
            : error_nomem(err);
    if (rc == RIFFLE_OK && bytes(&self->base) > build->max_bytes)
        rc = error_set(err, RIFFLE_ERR_TOO_LARGE, "the indicators need %zu bytes; the limit is %zu",
                       bytes(&self->base), build->max_bytes);
    if (rc != RIFFLE_OK) {
        indicator_free(&self->base);
        return rc;
    }
    fill_base(self);
    *out = &self->base;
    return RIFFLE_OK;
}

uint64_t indicator_start(const struct rule_block *block, size_t index, const uint8_t *data,
                         size_t len, uint64_t end)
{
    const struct rule_record *record = &block->records[index];
    const struct view view = {.data = data, .end = len, .last = true};
    assert((record->flags & RULE_INDICATOR) && end <= len);
    if (record->flags & RULE_NETWORK)
        return addresses_start(&view, end);
    if (!(record->flags & RULE_WILDCARD))
        return end - record->length;
    return names_wildcard_start(&(struct indicator_cursor){.view = &view}, block->text + record->at,
                                record->length, end);
}
