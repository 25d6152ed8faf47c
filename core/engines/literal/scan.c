/* Takes the input a block at a time through each tier, while the block is in the cache. Blocks
 * divide the anchors, so a range begins as far before `from` as the longest tail. */
#include "core/engines/literal/scan.h"

#include "core/engines/literal/light.h"
#include "core/engines/literal/verify.h"

enum {
    RUN_MIN = 64,               /* Equal bytes that are worth skipping. */
    THIN_MIN = 48,              /* Candidates in a block that are worth checking for runs. */
    GATE_MIN = 256,             /* Bytes that are worth trying a gate on. */
    GATE_REST = 6 * BLOCK_BYTES /* Bytes that go without, after a gate has not paid. */
};

struct scan {
    const struct literal_matcher *matcher;
    struct light *light; /* May be NULL. */
    struct range range;
    uint64_t next_run;  /* No run is looked for before this offset. */
    uint64_t next_gate; /* Nor is a gate tried before this one. */
    struct progress progress[TIERS_MAX * GROUPS_MAX];
};

static size_t run_filter(const struct scan *scan, const struct tier *tier,
                         const struct block *block, struct candidates *out)
{
    const struct kernels *kernels = scan->matcher->kernels;
    switch (tier->plan.kind) {
    case FILTER_RARE:
        return kernels->rare(&tier->rare, block->bytes, block->len, out);
    case FILTER_SHUFFLE:
        if (scan->light)
            return light_filter(scan->light, kernels, &tier->shuffle, block->bytes, block->len,
                                out);
        return kernels->shuffle(&tier->shuffle, block->bytes, block->len, out);
    default:
        return kernels->gram(&tier->gram, block->bytes, block->len, out);
    }
}

/* Padding passes many filters at every byte. Where a probe and the word before it lie in a run,
 * only the groups with a literal that ends in such a run stay candidates. */
static size_t thin_runs(const struct tier *tier, const uint8_t *block, struct candidates *all,
                        size_t count)
{
    size_t stride = tier->plan.gram.stride, kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint16_t probe = all->probes[i];
        const uint8_t *at = block + probe * stride;
        uint64_t run = WORD_ONES * *at;
        if (word_at(at - 7) == run && word_at(at + stride - 8) == run) {
            all->verdicts[probe] &= tier->lanes_in_run[*at];
            if (!all->verdicts[probe])
                continue;
        }
        all->probes[kept++] = probe;
    }
    return kept;
}

static size_t select_lanes(const struct candidates *all, size_t count, uint8_t lanes, uint16_t *out)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint16_t probe = all->probes[i];
        out[kept] = probe;
        kept += (all->verdicts[probe] & lanes) != 0;
    }
    return kept;
}

static void scan_tier(struct scan *scan, const struct tier *tier, const struct block *block)
{
    _Alignas(64) struct candidates all;
    uint16_t selected[BLOCK_BYTES];
    size_t count = run_filter(scan, tier, block, &all);
    if (count >= THIN_MIN && tier->plan.kind != FILTER_RARE && tier->plan.gram.stride <= 8)
        count = thin_runs(tier, block->bytes, &all, count);
    bool shared = tier->plan.group_count > 1;
    unsigned lanes = 0;
    for (size_t i = 0; shared && i < count; i++)
        lanes |= all.verdicts[all.probes[i]];
    for (unsigned g = 0; count && g < tier->plan.group_count; g++) {
        const struct group *group = &tier->groups[g];
        if (shared && !(lanes & group->lanes))
            continue;
        struct probes probes = {all.probes, count, tier->plan.gram.stride};
        if (shared) {
            probes.list = selected;
            probes.count = select_lanes(&all, count, group->lanes, selected);
        }
        literal_verify_probes(group, &scan->progress[group - scan->matcher->groups], &scan->range,
                              block, &probes);
    }
}

/* Scans the stretches of the block that the tier's gate lets through. */
static void scan_gated(struct scan *scan, const struct tier *tier, const struct block *block)
{
    if (!tier->gate.run || block->len < GATE_MIN || block->offset < scan->next_gate) {
        scan_tier(scan, tier, block);
        return;
    }
    uint64_t all = UINT64_MAX >> (64 - (block->len + 63) / 64);
    uint64_t open = scan->range.kernels->gate(&tier->gate, block->bytes, block->len) & all;
    open |= open << 1 & open >> 1; /* One gap saves less than a new stretch costs. */
    /* Trying the gate and starting a stretch cost about as much as so many chunks of probes. */
    int overhead = __builtin_popcountll(all) / 10 + __builtin_popcountll(open & ~(open << 1));
    if (__builtin_popcountll(all & ~open) < overhead * (int)tier->gram.stride)
        scan->next_gate = block->offset + GATE_REST;
    while (open) {
        size_t first = 64 * (size_t)__builtin_ctzll(open);
        uint64_t after = open + (open & -open);
        size_t end = after ? MIN(64 * (size_t)__builtin_ctzll(after), block->len) : block->len;
        scan_tier(scan, tier,
                  &(struct block){block->bytes + first, block->offset + first, end - first});
        open &= after;
    }
}

/* Zeros stand for what the view lacks. They may add candidates, but no match depends on them. */
static const uint8_t *copy_with_margins(const struct view *view, const struct block *block,
                                        uint8_t *copy)
{
    size_t before = MIN(block->offset - view->base, (uint64_t)BLOCK_BEFORE);
    size_t after = MIN(view->end - block->offset - block->len, (uint64_t)TEXT_MARGIN);
    uint8_t *start = copy + BLOCK_BEFORE;
    memset(copy, 0, BLOCK_BEFORE);
    for (size_t i = 0; i < BLOCK_AFTER; i += 64)
        memset(start + block->len + i, 0, 64);
    memcpy(start - before, block->bytes - before, before + block->len + after);
    return start;
}

/* Whether a block is sure to lack a lone literal, found without the margins that would cost a
 * packet as much as the search. The kernel is given whole vectors, and no anchor before which the
 * view cannot hold the literal. */
static bool lacks_lone_literal(const struct scan *scan, const struct block *block)
{
    const struct tier *tier = scan->matcher->tiers;
    if (scan->matcher->tier_count > 1 || tier->plan.kind != FILTER_RARE)
        return false;
    size_t behind = tier->groups->window - 1;
    size_t skip = behind - MIN(block->offset - scan->range.view->base, behind);
    if (block->len < skip + 64)
        return false;
    struct candidates unused;
    const struct kernels *kernels = scan->range.kernels;
    return !kernels->rare(&tier->rare, block->bytes + skip, (block->len - skip) / 64 * 64,
                          &unused) &&
           !kernels->rare(&tier->rare, block->bytes + block->len - 64, 64, &unused);
}

static void scan_block(struct scan *scan, struct block block)
{
    _Alignas(64) uint8_t copy[BLOCK_BEFORE + BLOCK_BYTES + BLOCK_AFTER];
    const struct view *view = scan->range.view;
    if (block.offset - view->base < BLOCK_BEFORE ||
        view->end - block.offset < block.len + BLOCK_AFTER) {
        if (lacks_lone_literal(scan, &block))
            return;
        block.bytes = copy_with_margins(view, &block, copy);
    }
    for (unsigned t = 0; t < scan->matcher->tier_count; t++)
        scan_gated(scan, &scan->matcher->tiers[t], &block);
}

/* Where to go on from `at`. Deep inside a run of one byte, only a literal that is such a run can
 * have its anchor. The run is measured from as far back as a literal reaches. */
static uint64_t skip_run(struct scan *scan, uint64_t at)
{
    const struct literal_matcher *matcher = scan->matcher;
    const struct view *view = scan->range.view;
    const uint8_t *bytes = view_at(view, at);
    uint64_t to = scan->range.to;
    if (to - at < RUN_MIN || word_at(bytes) != WORD_ONES * bytes[RUN_MIN - 1] ||
        at < scan->next_run || byteset_has(&matcher->traits.runs, bytes[0]))
        return at;
    uint64_t start = at - MIN(at - view->base, matcher->base.history);
    uint64_t end = start + matcher->kernels->run(view_at(view, start), (size_t)(to - start));
    if (end == to)
        return to;
    scan->next_run = end + matcher->base.history;
    return end > at + matcher->traits.max_tail ? end - matcher->traits.max_tail : at;
}

/* The next offset from `at` that may be an anchor of a lone literal, found without going by blocks.
 * For other sets it is `at`. */
static inline uint64_t pass_lone_literal(const struct literal_matcher *matcher,
                                         const struct view *view, uint64_t at, uint64_t to)
{
    if (matcher->tier_count > 1 || matcher->tiers->plan.kind != FILTER_RARE ||
        to - at < BLOCK_BYTES || at - view->base < BLOCK_BEFORE + 64)
        return at;
    uint64_t line = at - (uintptr_t)view_at(view, at) % 64;
    line += matcher->kernels->pass(&matcher->tiers->rare, view_at(view, line),
                                   (size_t)(to - line) / 64 * 64);
    return MAX(at, line);
}

uint64_t literal_quiet_until(const struct matcher *matcher, const struct view *view, uint64_t from,
                             uint64_t to)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    uint64_t at =
        pass_lone_literal(self, view, from - MIN(from - view->base, self->traits.max_tail), to);
    return MAX(at, from);
}

void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    struct scan scan;
    scan.matcher = self;
    scan.light = self->light_saving > 0 ? worker->scratch : NULL;
    scan.range = (struct range){view, worker->sink, self->kernels, from, to};
    scan.next_run = scan.next_gate = 0;
    for (unsigned g = 0; g < self->group_count; g++)
        scan.progress[g] = (struct progress){0};

    uint64_t at = from - MIN(from - view->base, self->traits.max_tail);
    while (at < to && at < worker->sink->horizon) {
        at = pass_lone_literal(self, view, skip_run(&scan, at), to);
        if (at == to)
            return;
        struct block block = {view_at(view, at), at, (size_t)MIN(to - at, (uint64_t)BLOCK_BYTES)};
        /* Later blocks begin on a cache line. */
        if (at + block.len < to)
            block.len -= (uintptr_t)block.bytes % 64;
        scan_block(&scan, block);
        at += block.len;
    }
}
