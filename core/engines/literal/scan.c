/* Scans a range of input with a literal matcher.
 *
 * The input goes a block at a time through each tier of the worker's bank, while the block is in
 * the cache. A match belongs to the block that holds its anchor. Since a match may end a tail's
 * length after its anchor, the first block begins that far before `from`, and verification drops
 * the matches that end outside the range.
 *
 * Three kinds of input are skipped without filtering: long runs of one byte, stretches that lack a
 * byte which every literal has, and bytes outside the literals' alphabet. And where most
 * literals are binary, a block of plain text goes through a bank that leaves those out. */
#include "core/engines/literal/scan.h"

#include "core/engines/literal/cost.h"
#include "core/engines/literal/verify.h"

enum {
    RUN_MIN = 64, /* Equal bytes that are worth skipping. */
    SKIP_FIRST_CREDIT = 256,
    SKIP_MOST_CREDIT = 2 * BLOCK_BYTES, /* The cap makes a change of input show soon. */
    SKIP_PAUSE = 8 * BLOCK_BYTES,
};

/* One call of literal_advance(). */
struct literal_scan {
    const struct literal_matcher *matcher;
    struct literal_scratch *scratch;
    struct literal_range range;
    uint64_t next_run; /* No run is looked for before this offset. */
    struct literal_progress progress;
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
    account->credit = credit < 0 ? SKIP_FIRST_CREDIT : MIN(credit, SKIP_MOST_CREDIT);
    account->pause = credit < 0 ? SKIP_PAUSE : 0;
}

static ALWAYS_INLINE size_t apply_filter(const struct literal_kernels *kernels,
                                         const struct literal_tier *tier, const uint8_t *bytes,
                                         size_t len, bool at_start, struct literal_candidates *out)
{
    if (tier->kind == FILTER_GRAM)
        return kernels->gram(&tier->gram, bytes, len, at_start, out);
    if (tier->kind == FILTER_HASHED)
        return kernels->hashed(&tier->hashed, bytes, len, out);
    if (tier->kind == FILTER_TEDDY)
        return kernels->teddy(&tier->teddy, bytes, len, out);
    return kernels->rare(&tier->rare, bytes, len, out);
}

/* Filters a block, and has the tier's groups verify the candidates. */
static void scan_tier(struct literal_scan *scan, const struct literal_tier *tier,
                      const struct literal_block *block)
{
    _Alignas(64) struct literal_candidates all;
    size_t count = apply_filter(scan->range.kernels, tier, block->bytes, block->len,
                                block->offset == scan->range.view->base, &all);
    if (count)
        count = literal_verify(scan->matcher->groups, tier, &scan->progress, &scan->range, block,
                               &all, count);
    struct literal_chooser *chooser = &scan->scratch->chooser;
    chooser->filtering += tier->call_cost + tier->byte_cost * (float)(int)block->len;
    chooser->checking += tier->candidate_cost * (float)(int)count;
}

/* Settles a skip that has left the lines `open` of the lines `all`, and returns those to scan. The
 * costs are those of the filters that it spares. */
static uint64_t settle_lines(struct skip_account *account, uint64_t all, uint64_t open,
                             float byte_cost, float call_cost)
{
    open |= open << 1 & open >> 1 & all; /* One gap saves less than a new stretch costs. */
    int lines = (int)word_bit_count(all), stretches = (int)word_bit_count(open & ~(open << 1));
    float cycles = (float)COST_SKIP_LINE * (float)lines +
                   (call_cost + (float)COST_MISPREDICTION) * (float)stretches;
    skip_settle(account, 64 * (uint64_t)(lines - (int)word_bit_count(open)),
                (size_t)(int)(cycles / byte_cost));
    return open;
}

/* The lines that are not deep in a run. A whole line is deep in one when it and the word before it
 * repeat a byte that no literal has eight times up to its anchor. */
static uint64_t lines_outside_runs(const struct literal_traits *traits,
                                   const struct literal_block *block)
{
    uint64_t in_runs = 0;
    for (size_t line = 0; line < block->len / 64; line++) {
        const uint8_t *bytes = block->bytes + 64 * line;
        uint64_t word = word_at(bytes - 8), differences = word ^ WORD_ONES * bytes[63];
        if (differences || byteset_has(&traits->run_anchors, bytes[63]))
            continue;
        for (size_t at = 0; at < 64; at += 8)
            differences |= word_at(bytes + at) ^ word;
        in_runs |= (uint64_t)!differences << line;
    }
    return ~in_runs;
}

/* Whether the bank for text is worth trying on the next `len` bytes, or may yet be built. */
static inline bool text_is_due(const struct literal_matcher *matcher,
                               struct literal_scratch *scratch, size_t len)
{
    if (!skip_is_due(&scratch->text, len))
        return false;
    const struct literal_bank *bank = atomic_load(&matcher->banks->built[BANK_TEXT]);
    if (bank ? bank->byte_cost < scratch->chooser.bank->byte_cost
             : !atomic_load(&matcher->banks->claimed[BANK_TEXT]))
        return true;
    scratch->text.pause = SKIP_PAUSE;
    return false;
}

/* Whether the anchors in [at, to) have only text within reach. */
static inline bool is_text(const struct literal_matcher *matcher, const struct view *view,
                           uint64_t at, uint64_t to)
{
    uint64_t start = at - MIN(at - view->base, REQUIRED_REACH - 1);
    return matcher->kernels->required_skip(literal_not_text, view_at(view, start), to - start) ==
           to - start;
}

/* The bank for a stretch of `len` bytes if it is text, or NULL. The bank is built once the worker
 * has seen enough text for the chooser to have found the rung that this bank must beat. */
static const struct literal_bank *bank_for_text(const struct literal_matcher *matcher,
                                                struct literal_scratch *scratch, bool text,
                                                size_t len)
{
    if (!text) {
        skip_settle(&scratch->text, 0, 32 + len / 16);
        return NULL;
    }
    scratch->text_bytes += len;
    return scratch->text_bytes >= 4 * matcher->banks->build_after
               ? literal_banks_get(matcher->banks, BANK_TEXT)
               : atomic_load(&matcher->banks->built[BANK_TEXT]);
}

/* What the chooser had counted before a block went through the bank for text. */
struct chooser_mark {
    float filtering, checking;
};

/* Moves a block's cost from the chooser, whose bank did not scan it, to the account for text. */
static void settle_text(struct literal_scratch *scratch, struct chooser_mark before, size_t len)
{
    struct literal_chooser *chooser = &scratch->chooser;
    float cycles = chooser->filtering - before.filtering + chooser->checking - before.checking +
                   (float)(COST_SKIP_LINE / 64) * (float)(int)len;
    skip_settle(&scratch->text, len,
                (size_t)(int)(cycles / (chooser->bank->byte_cost +
                                        chooser->bank->call_cost / (float)(int)len)));
    chooser->filtering = before.filtering;
    chooser->checking = before.checking;
}

/* Scans the block's lines of 64 bytes that have a bit in `all`, less those that can be skipped. */
static void scan_lines(struct literal_scan *scan, const struct literal_bank *bank,
                       const struct literal_block *block, uint64_t all)
{
    const struct literal_kernels *kernels = scan->range.kernels;
    struct literal_scratch *scratch = scan->scratch;
    bool worth_skipping = bank->byte_cost > (float)COST_WORTH_SKIPPING;
    if (worth_skipping && scan->matcher->has_required && !scratch->required.pause) {
        uint64_t open = kernels->required(scan->matcher->required, block->bytes, block->len);
        all = settle_lines(&scratch->required, all, open & all, bank->byte_cost, bank->call_cost);
    }
    if ((worth_skipping || scratch->chooser.checking > scratch->chooser.filtering) &&
        skip_is_due(&scratch->runs, block->len))
        all = settle_lines(&scratch->runs, all,
                           all & lines_outside_runs(&scan->matcher->traits, block), bank->byte_cost,
                           bank->call_cost);
    for (unsigned t = 0; all && t < bank->tier_count; t++) {
        const struct literal_tier *tier = &bank->tiers[t];
        uint64_t open = all;
        if (tier->alphabet.run && skip_is_due(&scratch->alphabets[t], block->len)) {
            open &= kernels->alphabet(&tier->alphabet, block->bytes, block->len);
            open =
                settle_lines(&scratch->alphabets[t], all, open, tier->byte_cost, tier->call_cost);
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

/* Scans the block's lines of text with the bank for text, if most are, and its other lines as
 * usual. Otherwise it scans nothing, and returns false. */
static bool scan_text_lines(struct literal_scan *scan, const struct literal_block *block,
                            uint64_t all)
{
    const struct literal_matcher *matcher = scan->matcher;
    struct literal_scratch *scratch = scan->scratch;
    uint64_t others = 0;
    if (!is_text(matcher, scan->range.view, block->offset, block->offset + block->len))
        others = all & matcher->kernels->required(literal_not_text, block->bytes, block->len);
    const struct literal_bank *bank = bank_for_text(
        matcher, scratch, 4 * word_bit_count(others) < word_bit_count(all), block->len);
    if (!bank)
        return false;
    const struct chooser_mark mark = {scratch->chooser.filtering, scratch->chooser.checking};
    scan_lines(scan, bank, block, all & ~others);
    if (others)
        scan_lines(scan, scratch->chooser.bank, block, others);
    settle_text(scratch, mark, block->len);
    return true;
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
        /* The kernels' own prefetches will miss what follows, which is often the next input. */
        for (size_t at = 0; at < MIN(block.len, PREFETCH_BYTES); at += 64)
            __builtin_prefetch(block.bytes + block.len + at);
        block.bytes = copy + BLOCK_BEFORE;
    }
    struct literal_scratch *scratch = scan->scratch;
    uint64_t all = UINT64_MAX >> (64 - (block.len + 63) / 64);
    if (text_is_due(scan->matcher, scratch, block.len) && scan_text_lines(scan, &block, all))
        return;
    scan_lines(scan, scratch->chooser.bank, &block, all);
    literal_chooser_count(&scratch->chooser, scan->matcher->banks, block.len);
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

/* The same while that skip pays, and otherwise `at`. */
static ALWAYS_INLINE uint64_t try_skip_to_required(const struct literal_matcher *matcher,
                                                   struct literal_scratch *scratch,
                                                   const struct view *view, uint64_t at,
                                                   uint64_t to)
{
    struct skip_account *account = &scratch->required;
    if (!matcher->has_required || !skip_is_due(account, MIN(to - at, BLOCK_BYTES)))
        return at;
    uint64_t next = skip_to_required(matcher, view, at, to);
    /* In a short range, skipping a few bytes saves nothing. */
    skip_settle(account, next == to || next - at >= 64 ? next - at + 64 : 0, 32);
    return next;
}

/* Scans the anchors from `at` by blocks. */
static __attribute__((noinline)) void scan_long(const struct literal_matcher *matcher,
                                                const struct worker *worker,
                                                const struct view *view, uint64_t from, uint64_t to,
                                                uint64_t at)
{
    struct literal_scan scan;
    scan.matcher = matcher;
    scan.scratch = worker->scratch;
    scan.range = (struct literal_range){view, worker->sink, matcher->kernels, from, to};
    scan.next_run = scan.progress.started = 0;
    while (at < to && at < worker->sink->horizon) {
        at = skip_run(&scan, at);
        at = matcher->lone ? skip_to_lone_literal(matcher, view, at, to)
                           : try_skip_to_required(matcher, scan.scratch, view, at, to);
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

/* Whether the tier's alphabet skip, while it pays, rules out all of a short block. */
static inline bool lacks_alphabet(const struct literal_kernels *kernels,
                                  const struct literal_tier *tier, struct skip_account *account,
                                  const uint8_t *bytes, size_t len)
{
    if (!tier->alphabet.run || !skip_is_due(account, len))
        return false;
    bool lacks = !kernels->alphabet(&tier->alphabet, bytes, len);
    skip_settle(account, lacks ? len : 0, len / 3);
    return lacks;
}

/* Whether all that a match with its anchor in [at, to) could lie in is a run that holds none. */
static bool is_one_run(const struct literal_matcher *matcher, const struct view *view, uint64_t at,
                       uint64_t to)
{
    uint64_t start = at - MIN(at - view->base, matcher->base.history);
    return !byteset_has(&matcher->traits.runs, *view_at(view, at)) &&
           matcher->kernels->run(view_at(view, start), to - start) == to - start;
}

/* Scans at most SHORT_BYTES anchors from `at`. What matters here is the fixed cost, so it skips
 * all or nothing, and its copy has whatever margins the last one left. */
static __attribute__((noinline)) void scan_short(const struct literal_matcher *matcher,
                                                 const struct worker *worker,
                                                 const struct view *view, uint64_t from,
                                                 uint64_t to, uint64_t at)
{
    struct literal_scratch *scratch = worker->scratch;
    size_t len = to - at, before = MIN(at - view->base, WINDOW_MAX);
    uint8_t *copy = scratch->copy + BLOCK_BEFORE;
    if (UNLIKELY(len >= 8 && word_at(view_at(view, at)) == WORD_ONES * *view_at(view, to - 1)) &&
        is_one_run(matcher, view, at, to))
        return;
    memcpy(copy - before, view_at(view, at) - before,
           before + len + MIN(view->end - to, TEXT_MARGIN));

    struct literal_chooser *chooser = &scratch->chooser;
    const struct chooser_mark mark = {chooser->filtering, chooser->checking};
    const struct literal_bank *text =
        text_is_due(matcher, scratch, len)
            ? bank_for_text(matcher, scratch, is_text(matcher, view, at, to), len)
            : NULL;
    const struct literal_bank *bank = text ? text : chooser->bank;
    _Alignas(64) struct literal_candidates all;
    struct literal_progress progress;
    progress.started = 0;
    for (const struct literal_tier *tier = bank->tiers; tier < bank->tiers + bank->tier_count;
         tier++) {
        if (lacks_alphabet(matcher->kernels, tier, &scratch->alphabets[tier - bank->tiers], copy,
                           len))
            continue;
        size_t count = apply_filter(matcher->kernels, tier, copy, len, !before, &all);
        if (!count)
            continue;
        count =
            literal_verify(matcher->groups, tier, &progress,
                           &(struct literal_range){view, worker->sink, matcher->kernels, from, to},
                           &(struct literal_block){copy, at, len}, &all, count);
        chooser->checking += (tier->candidate_cost + (float)COST_MISPREDICTION) * (float)(int)count;
    }
    chooser->filtering += bank->call_cost + bank->byte_cost * (float)(int)len;
    if (text)
        settle_text(scratch, mark, len);
    else
        literal_chooser_count(chooser, matcher->banks, len);
}

void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to)
{
    assert(view->base <= from && from <= to && to <= view->end);
    const struct literal_matcher *self = (const struct literal_matcher *)matcher;
    uint64_t at = first_anchor(self, view, from);
    if (to - at > SHORT_BYTES)
        scan_long(self, worker, view, from, to, at);
    else if (at < to && (!self->has_required ||
                         try_skip_to_required(self, worker->scratch, view, at, to) < to))
        scan_short(self, worker, view, from, to, at);
}
