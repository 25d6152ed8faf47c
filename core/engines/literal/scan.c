/* Scans a range of input with a literal matcher.
 *
 * The input goes a block at a time through each tier of the worker's bank, while the block is in
 * the cache. A match belongs to the block that holds its anchor. Since a match may end a tail's
 * length after its anchor, the first block begins that far before `from`, and verification drops
 * the matches that end outside the range.
 *
 * Three kinds of input are skipped without filtering: long runs of one byte, stretches that lack a
 * byte which every literal has, and bytes outside the literals' alphabet. */
#include "core/engines/literal/scan.h"

#include "core/engines/literal/cost.h"
#include "core/engines/literal/verify.h"

enum {
    RUN_MIN = 64,       /* Equal bytes that are worth skipping. */
    RUN_CHECK_MIN = 48, /* Candidates in a block that are worth checking for runs. */
    LINES_MIN = 256,    /* Bytes that are worth trying to skip lines of. */
    SKIP_MOST_CREDIT = 2 * BLOCK_BYTES, /* The cap makes a change of input show soon. */
    SKIP_PAUSE = 8 * BLOCK_BYTES,
};

/* One call of literal_advance(). */
struct literal_scan {
    const struct literal_matcher *matcher;
    struct literal_scratch *scratch;
    struct literal_range range;
    uint64_t next_run; /* No run is looked for before this offset. */
    /* Most short ranges have no candidate, so a group's progress is cleared on first use. */
    uint32_t started; /* A bit for each group. */
    struct literal_progress progress[TIERS_MAX * GROUPS_MAX];
};

/* Whether the skip is to be tried on the next `len` bytes. */
static inline bool skip_is_due(struct skip_account *account, size_t len)
{
    if (!account->pause)
        return true;
    account->pause -= (uint32_t)MIN(account->pause, len);
    return false;
}

static inline void skip_settle(struct skip_account *account, uint64_t saved, size_t cost)
{
    int32_t credit = account->credit + (int32_t)MIN(saved, 2 * SKIP_MOST_CREDIT) - (int32_t)cost;
    account->credit = credit < 0 ? LINES_MIN : MIN(credit, SKIP_MOST_CREDIT);
    account->pause = credit < 0 ? SKIP_PAUSE : 0;
}

/* Padding passes many filters at every byte. Where a sample and the word before it lie in a run,
 * only the groups with a literal that ends in such a run stay candidates. */
static size_t drop_candidates_in_runs(const struct literal_tier *tier, const uint8_t *block,
                                      struct literal_candidates *all, size_t count)
{
    size_t stride = tier->stride, kept = 0;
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

static inline void verify_group(struct literal_scan *scan, unsigned group,
                                const struct literal_block *block,
                                const struct literal_samples *samples)
{
    struct literal_progress *progress = &scan->progress[group];
    if (!(scan->started >> group & 1))
        *progress = (struct literal_progress){0};
    scan->started |= 1U << group;
    literal_verify_samples(&scan->matcher->groups[group], progress, &scan->range, block, samples);
}

/* Deals the candidates out to the tier's groups, without a branch, and has each verify its own. */
static void verify_candidates(struct literal_scan *scan, const struct literal_tier *tier,
                              const struct literal_block *block, struct literal_candidates *all,
                              size_t count)
{
    if (count >= RUN_CHECK_MIN && tier->kind != FILTER_RARE && tier->stride <= 8)
        count = drop_candidates_in_runs(tier, block->bytes, all, count);
    scan->scratch->chooser.checking += tier->candidate_cost * (float)(int)count;
    if (tier->group_count == 1) {
        verify_group(scan, tier->first_group, block,
                     &(struct literal_samples){all->samples, count, tier->stride});
        return;
    }
    /* The lists are an odd number of cache lines apart, so that they do not share a cache set. */
    uint16_t lists[GROUPS_MAX][BLOCK_BYTES + 160];
    uint64_t counts = 0; /* Sixteen bits for each group. */
    for (size_t i = 0; i < count; i++) {
        uint16_t sample = all->samples[i];
        _Pragma("GCC unroll 4") for (unsigned g = 0; g < GROUPS_MAX; g++)
            lists[g][(uint16_t)(counts >> 16 * g)] = sample;
        /* The multiplication moves bit g of the groups to bit 16 * g. */
        counts += tier->groups_of[all->verdicts[sample]] * UINT64_C(0x0000200040008001) &
                  UINT64_C(0x0001000100010001);
    }
    while (counts) {
        unsigned g = (unsigned)__builtin_ctzll(counts) / 16;
        verify_group(
            scan, tier->first_group + g, block,
            &(struct literal_samples){lists[g], (uint16_t)(counts >> 16 * g), tier->stride});
        counts &= ~((uint64_t)UINT16_MAX << 16 * g);
    }
}

/* Filters a block, and has the tier's groups verify the candidates. */
static ALWAYS_INLINE void scan_tier(struct literal_scan *scan, const struct literal_tier *tier,
                                    const struct literal_block *block)
{
    _Alignas(64) struct literal_candidates all;
    const struct literal_kernels *kernels = scan->range.kernels;
    size_t count =
        tier->kind == FILTER_GRAM    ? kernels->gram(&tier->gram, block->bytes, block->len, &all)
        : tier->kind == FILTER_TEDDY ? kernels->teddy(&tier->teddy, block->bytes, block->len, &all)
                                     : kernels->rare(&tier->rare, block->bytes, block->len, &all);
    struct literal_chooser *chooser = &scan->scratch->chooser;
    chooser->filtering += (float)COST_BLOCK + tier->byte_cost * (float)(int)block->len;
    if (count)
        verify_candidates(scan, tier, block, &all, count);
}

/* Settles a skip that has left the lines `open` of the lines `all`, and returns those to scan.
 * Looking costs about a tenth of a filter with a stride of 1, and starting a stretch about as much
 * as 64 samples. */
static uint64_t settle_lines(struct skip_account *account, uint64_t all, uint64_t open,
                             size_t stride)
{
    open |= open << 1 & open >> 1 & all; /* One gap saves less than a new stretch costs. */
    size_t lines = word_bit_count(all), stretches = word_bit_count(open & ~(open << 1));
    skip_settle(account, 64 * (lines - word_bit_count(open)),
                (6 * lines + 64 * stretches) * stride);
    return open;
}

/* Scans a block of at least LINES_MIN bytes, less the lines of 64 bytes that can be skipped. */
static __attribute__((noinline)) void scan_lines(struct literal_scan *scan,
                                                 const struct literal_block *block)
{
    const struct literal_kernels *kernels = scan->range.kernels;
    struct literal_scratch *scratch = scan->scratch;
    const struct literal_bank *bank = scratch->chooser.bank;
    uint64_t all = UINT64_MAX >> (64 - (block->len + 63) / 64);
    if (scan->matcher->has_required && !scratch->required.pause) {
        uint64_t open = kernels->required(scan->matcher->required, block->bytes, block->len);
        all = settle_lines(&scratch->required, all, open & all, 2);
    }
    for (unsigned t = 0; all && t < bank->tier_count; t++) {
        const struct literal_tier *tier = &bank->tiers[t];
        uint64_t open = all;
        if (tier->alphabet.run && skip_is_due(&scratch->alphabets[t], block->len)) {
            open &= kernels->alphabet(&tier->alphabet, block->bytes, block->len);
            open = settle_lines(&scratch->alphabets[t], all, open, tier->stride);
        }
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
}

/* For a set of one literal, whether a block surely has no candidate. This saves copying the
 * block, which would cost a packet as much as the search. The kernel needs no margins here: it
 * is given whole vectors, and no anchor before which the view cannot hold the literal. */
static bool lacks_lone_literal(const struct literal_scan *scan, const struct literal_block *block)
{
    const struct rare_filter *lone = scan->matcher->lone;
    size_t behind = scan->matcher->groups->window - 1;
    size_t skip = behind - MIN(block->offset - scan->range.view->base, behind);
    if (block->len < skip + 64)
        return false;
    const struct literal_kernels *kernels = scan->range.kernels;
    size_t whole = (block->len - skip) / 64 * 64;
    return kernels->rare_skip(lone, block->bytes + skip, whole) == whole &&
           kernels->rare_skip(lone, block->bytes + block->len - 64, 64) == 64;
}

static ALWAYS_INLINE void scan_block(struct literal_scan *scan, struct literal_block block)
{
    assert(block.len >= 1 && block.len <= BLOCK_BYTES);
    assert(block.offset >= scan->range.view->base && block.offset + block.len <= scan->range.to);
    _Alignas(64) uint8_t copy[BLOCK_BEFORE + BLOCK_BYTES + TEXT_MARGIN + BLOCK_AFTER + 64];
    const struct view *view = scan->range.view;
    uint64_t before = block.offset - view->base, after = view->end - block.offset - block.len;
    if (before < BLOCK_BEFORE || after < BLOCK_AFTER) {
        if (scan->matcher->lone && lacks_lone_literal(scan, &block))
            return;
        /* Zeros stand for what the view lacks. They may add candidates, but no match depends on
         * them. A filter looks back no farther than a window. */
        scan->range.kernels->pad(copy + BLOCK_BEFORE, block.bytes, MIN(before, WINDOW_MAX),
                                 block.len + MIN(after, TEXT_MARGIN));
        block.bytes = copy + BLOCK_BEFORE;
    }
    struct literal_chooser *chooser = &scan->scratch->chooser;
    if (block.len >= LINES_MIN)
        scan_lines(scan, &block);
    else
        for (unsigned t = 0; t < chooser->bank->tier_count; t++)
            scan_tier(scan, &chooser->bank->tiers[t], &block);
    chooser->bytes += block.len;
    if (UNLIKELY(chooser->bytes >= CHOOSER_EPOCH_BYTES))
        literal_chooser_end_epoch(chooser, scan->matcher->banks);
}

/* Returns the offset at which to go on from `at`, which is later if `at` is deep inside a run of
 * one byte. Only a literal that is itself such a run can have its anchor there. The run is
 * measured from as far back as a literal reaches, and the scan resumes a tail's length before
 * its end. */
static inline uint64_t skip_run(struct literal_scan *scan, uint64_t at)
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

/* The first offset from `at` that has the required byte within reach, or an earlier one. */
static inline uint64_t skip_to_required(const struct literal_matcher *matcher,
                                        const struct view *view, uint64_t at, uint64_t to)
{
    uint64_t start = at - MIN(at - view->base, REQUIRED_REACH - 1);
    start += matcher->kernels->required_skip(matcher->required, view_at(view, start), to - start);
    return MAX(at, start);
}

/* The next offset from `at` that may be an anchor of a lone literal, found without going by blocks.
 */
static inline uint64_t skip_to_lone_literal(const struct literal_matcher *matcher,
                                            const struct view *view, uint64_t at, uint64_t to)
{
    if (to - at < BLOCK_BYTES || at - view->base < BLOCK_BEFORE + 64)
        return at;
    uint64_t line = at - (uintptr_t)view_at(view, at) % 64;
    line += matcher->kernels->rare_skip(matcher->lone, view_at(view, line),
                                        (size_t)(to - line) / 64 * 64);
    return MAX(at, line);
}

/* Where the anchors of the matches that end after `from` begin. */
static inline uint64_t first_anchor(const struct literal_matcher *matcher, const struct view *view,
                                    uint64_t from)
{
    return from - MIN(from - view->base, matcher->traits.max_tail);
}

uint64_t literal_quiet_until(const struct matcher *matcher, const struct view *view, uint64_t from,
                             uint64_t to)
{
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    uint64_t at = first_anchor(self, view, from);
    if (self->lone)
        at = skip_to_lone_literal(self, view, at, to);
    return MAX(at, from);
}

/* Returns the next offset from `at` that may be an anchor, as far as can be told cheaply. */
static inline uint64_t skip_ahead(struct literal_scan *scan, uint64_t at)
{
    const struct literal_matcher *matcher = scan->matcher;
    uint64_t to = scan->range.to;
    at = skip_run(scan, at);
    if (matcher->lone)
        return skip_to_lone_literal(matcher, scan->range.view, at, to);
    struct skip_account *account = &scan->scratch->required;
    if (!matcher->has_required || !skip_is_due(account, MIN(to - at, BLOCK_BYTES)))
        return at;
    uint64_t next = skip_to_required(matcher, scan->range.view, at, to);
    skip_settle(account, next - at, 16);
    return next;
}

void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to)
{
    assert(view->base <= from && from <= to && to <= view->end);
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    struct literal_scan scan;
    scan.matcher = self;
    scan.scratch = worker->scratch;
    scan.range = (struct literal_range){view, worker->sink, self->kernels, from, to};
    scan.next_run = 0;
    scan.started = 0;

    uint64_t at = first_anchor(self, view, from);
    while (at < to && at < worker->sink->horizon && (at = skip_ahead(&scan, at)) < to) {
        struct literal_block block = {view_at(view, at), at,
                                      (size_t)MIN(to - at, (uint64_t)BLOCK_BYTES)};
        /* Later blocks begin on a cache line. */
        if (at + block.len < to)
            block.len -= (uintptr_t)block.bytes % 64;
        scan_block(&scan, block);
        at += block.len;
    }
}
