/* Scans a range of input with a literal matcher.
 *
 * The input goes a block at a time through each tier, while the block is in the cache. A match
 * belongs to the block that holds its anchor. Since a match may end a tail's length after its
 * anchor, the first block begins that far before `from`, and verification drops the matches that
 * end outside the range. Long runs of one byte, and bytes outside the literals' alphabet, are
 * skipped without filtering. */
#include "core/engines/literal/scan.h"

#include "core/engines/literal/teddy_reduced.h"
#include "core/engines/literal/verify.h"

enum {
    RUN_MIN = 64,                    /* Equal bytes that are worth skipping. */
    RUN_CHECK_MIN = 48,              /* Candidates in a block that are worth checking for runs. */
    ALPHABET_MIN = 256,              /* Bytes that are worth trying the alphabet skip on. */
    ALPHABET_PAUSE = 6 * BLOCK_BYTES /* Bytes without that skip, after it has not paid. */
};

/* One call of literal_advance(). */
struct literal_scan {
    const struct literal_matcher *matcher;
    struct teddy_reduced *reduced; /* May be NULL. */
    struct literal_range range;
    uint64_t next_run;      /* No run is looked for before this offset. */
    uint64_t next_alphabet; /* Nor is the alphabet skip tried before this one. */
    struct literal_progress progress[TIERS_MAX * GROUPS_MAX];
};

static size_t apply_filter(const struct literal_scan *scan, const struct literal_tier *tier,
                           const struct literal_block *block, struct literal_candidates *out)
{
    const struct literal_kernels *kernels = scan->matcher->kernels;
    switch (tier->spec.kind) {
    case FILTER_RARE:
        return kernels->rare(&tier->rare, block->bytes, block->len, out);
    case FILTER_TEDDY:
        if (scan->reduced)
            return teddy_reduced_filter(scan->reduced, kernels, &tier->teddy, block->bytes,
                                        block->len, out);
        return kernels->teddy(&tier->teddy, block->bytes, block->len, out);
    default:
        return kernels->gram(&tier->gram, block->bytes, block->len, out);
    }
}

/* Padding passes many filters at every byte. Where a sample and the word before it lie in a run,
 * only the groups with a literal that ends in such a run stay candidates. */
static size_t drop_candidates_in_runs(const struct literal_tier *tier, const uint8_t *block,
                                      struct literal_candidates *all, size_t count)
{
    size_t stride = tier->spec.gram.stride, kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint16_t sample = all->samples[i];
        const uint8_t *at = block + sample * stride;
        uint64_t run = WORD_ONES * *at;
        if (word_at(at - 7) == run && word_at(at + stride - 8) == run) {
            all->verdicts[sample] &= tier->buckets_in_run[*at];
            if (!all->verdicts[sample])
                continue;
        }
        all->samples[kept++] = sample;
    }
    return kept;
}

/* Copies to `out` the candidates whose verdicts have any of these buckets, and returns how many. */
static size_t select_buckets(const struct literal_candidates *all, size_t count, uint8_t buckets,
                             uint16_t *out)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint16_t sample = all->samples[i];
        out[kept] = sample;
        kept += (all->verdicts[sample] & buckets) != 0;
    }
    return kept;
}

/* Filters a block, and has each of the tier's groups verify the candidates in its buckets. */
static void scan_tier(struct literal_scan *scan, const struct literal_tier *tier,
                      const struct literal_block *block)
{
    _Alignas(64) struct literal_candidates all;
    uint16_t selected[BLOCK_BYTES];
    size_t count = apply_filter(scan, tier, block, &all);
    if (count >= RUN_CHECK_MIN && tier->spec.kind != FILTER_RARE && tier->spec.gram.stride <= 8)
        count = drop_candidates_in_runs(tier, block->bytes, &all, count);
    bool shared = tier->spec.group_count > 1;
    unsigned buckets = 0;
    for (size_t i = 0; shared && i < count; i++)
        buckets |= all.verdicts[all.samples[i]];
    for (unsigned g = 0; count && g < tier->spec.group_count; g++) {
        const struct literal_group *group = &tier->groups[g];
        if (shared && !(buckets & group->buckets))
            continue;
        struct literal_samples samples = {all.samples, count, tier->spec.gram.stride};
        if (shared) {
            samples.list = selected;
            samples.count = select_buckets(&all, count, group->buckets, selected);
        }
        literal_verify_samples(group, &scan->progress[group - scan->matcher->groups], &scan->range,
                               block, &samples);
    }
}

/* Scans those stretches of the block that the tier's alphabet skip leaves. Where it skips too
 * little to pay, it is paused. */
static void scan_in_alphabet(struct literal_scan *scan, const struct literal_tier *tier,
                             const struct literal_block *block)
{
    if (!tier->alphabet.run || block->len < ALPHABET_MIN || block->offset < scan->next_alphabet) {
        scan_tier(scan, tier, block);
        return;
    }
    uint64_t all = UINT64_MAX >> (64 - (block->len + 63) / 64);
    uint64_t open = scan->range.kernels->alphabet(&tier->alphabet, block->bytes, block->len) & all;
    open |= open << 1 & open >> 1; /* One gap saves less than a new stretch costs. */
    /* Trying the skip and starting each stretch cost about as much as taking this many times 64
     * samples. */
    int overhead = __builtin_popcountll(all) / 10 + __builtin_popcountll(open & ~(open << 1));
    if (__builtin_popcountll(all & ~open) < overhead * (int)tier->gram.stride)
        scan->next_alphabet = block->offset + ALPHABET_PAUSE;
    while (open) {
        size_t first = 64 * (size_t)__builtin_ctzll(open);
        uint64_t after = open + (open & -open);
        size_t end = after ? MIN(64 * (size_t)__builtin_ctzll(after), block->len) : block->len;
        scan_tier(
            scan, tier,
            &(struct literal_block){block->bytes + first, block->offset + first, end - first});
        open &= after;
    }
}

/* Copies a block that is too near an edge of the view for the kernels, and returns where the
 * copy starts. Zeros stand for what the view lacks. They may add candidates, but no match
 * depends on them. */
static const uint8_t *copy_with_margins(const struct view *view, const struct literal_block *block,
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

/* For a set of one literal, whether a block surely has no candidate. This saves copying the
 * block, which would cost a packet as much as the search. The kernel needs no margins here: it
 * is given whole vectors, and no anchor before which the view cannot hold the literal. */
static bool lacks_lone_literal(const struct literal_scan *scan, const struct literal_block *block)
{
    const struct literal_tier *tier = scan->matcher->tiers;
    if (scan->matcher->tier_count > 1 || tier->spec.kind != FILTER_RARE)
        return false;
    size_t behind = tier->groups->window - 1;
    size_t skip = behind - MIN(block->offset - scan->range.view->base, behind);
    if (block->len < skip + 64)
        return false;
    struct literal_candidates unused;
    const struct literal_kernels *kernels = scan->range.kernels;
    return !kernels->rare(&tier->rare, block->bytes + skip, (block->len - skip) / 64 * 64,
                          &unused) &&
           !kernels->rare(&tier->rare, block->bytes + block->len - 64, 64, &unused);
}

static void scan_block(struct literal_scan *scan, struct literal_block block)
{
    assert(block.len >= 1 && block.len <= BLOCK_BYTES);
    assert(block.offset >= scan->range.view->base && block.offset + block.len <= scan->range.to);
    _Alignas(64) uint8_t copy[BLOCK_BEFORE + BLOCK_BYTES + BLOCK_AFTER];
    const struct view *view = scan->range.view;
    if (block.offset - view->base < BLOCK_BEFORE ||
        view->end - block.offset < block.len + BLOCK_AFTER) {
        if (lacks_lone_literal(scan, &block))
            return;
        block.bytes = copy_with_margins(view, &block, copy);
    }
    for (unsigned t = 0; t < scan->matcher->tier_count; t++)
        scan_in_alphabet(scan, &scan->matcher->tiers[t], &block);
}

/* Returns the offset at which to go on from `at`, which is later if `at` is deep inside a run of
 * one byte. Only a literal that is itself such a run can have its anchor there. The run is
 * measured from as far back as a literal reaches, and the scan resumes a tail's length before
 * its end. */
static uint64_t skip_run(struct literal_scan *scan, uint64_t at)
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
static inline uint64_t skip_to_lone_literal(const struct literal_matcher *matcher,
                                            const struct view *view, uint64_t at, uint64_t to)
{
    if (matcher->tier_count > 1 || matcher->tiers->spec.kind != FILTER_RARE ||
        to - at < BLOCK_BYTES || at - view->base < BLOCK_BEFORE + 64)
        return at;
    uint64_t line = at - (uintptr_t)view_at(view, at) % 64;
    line += matcher->kernels->rare_skip(&matcher->tiers->rare, view_at(view, line),
                                        (size_t)(to - line) / 64 * 64);
    return MAX(at, line);
}

uint64_t literal_quiet_until(const struct matcher *matcher, const struct view *view, uint64_t from,
                             uint64_t to)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    uint64_t at =
        skip_to_lone_literal(self, view, from - MIN(from - view->base, self->traits.max_tail), to);
    return MAX(at, from);
}

void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to)
{
    assert(view->base <= from && from <= to && to <= view->end);
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    struct literal_scan scan;
    scan.matcher = self;
    scan.reduced = self->reduced_saving > 0 ? worker->scratch : NULL;
    scan.range = (struct literal_range){view, worker->sink, self->kernels, from, to};
    scan.next_run = scan.next_alphabet = 0;
    for (unsigned g = 0; g < self->group_count; g++)
        scan.progress[g] = (struct literal_progress){0};

    uint64_t at = from - MIN(from - view->base, self->traits.max_tail);
    while (at < to && at < worker->sink->horizon) {
        at = skip_to_lone_literal(self, view, skip_run(&scan, at), to);
        if (at == to)
            return;
        struct literal_block block = {view_at(view, at), at,
                                      (size_t)MIN(to - at, (uint64_t)BLOCK_BYTES)};
        /* Later blocks begin on a cache line. */
        if (at + block.len < to)
            block.len -= (uintptr_t)block.bytes % 64;
        scan_block(&scan, block);
        at += block.len;
    }
}
