/* Verifies candidates: first against the Bloom filter, then against the literals of a bin.
 *
 * The Bloom filter is probed for all of a block's candidates before any is compared, so that few
 * reach the comparison and their cache misses overlap. Comparing is the one step whose cost a
 * hostile input can raise without bound, so it is counted against an allowance that grows with
 * each byte. A group that passes its allowance hands the next stretch of input to its fall-back,
 * which keeps the whole scan linear. */
#include "core/engines/literal/verify.h"

#include "core/engines/literal/fallback.h"

enum {
    FEW_KEYS = 12,      /* So few are checked one by one, without making lists. */
    RUN_CHECK_MIN = 48, /* So many keys are worth looking for runs among. */
};

/* A unit of work is one entry looked at or one word compared. */
enum {
    WORK_PER_BYTE = 8,     /* About what the automaton costs for a byte. */
    WORK_PER_MATCH = 8,    /* Any method would have to spend this on a match. */
    WORK_AT_START = 16384, /* A short burst of candidates builds no automaton. */
    FALLBACK_BYTES = 65536 /* The shortest stretch that the automaton takes. */
};

/* Compares one word. `caseless` is all ones or all zeros. */
static inline bool differs(const uint8_t *input, const uint8_t *literal, uint64_t caseless)
{
    uint64_t word = word_at(literal);
    return (word_at(input) ^ word) & ~(word_case_bits(word) & caseless);
}

/* Whether a literal of more than one word is at `input`. The last word is compared first, since
 * it may overlap the one before it and so needs no mask. */
static inline bool equals_long(const struct literal_group *group, const struct literal_entry *entry,
                               const uint8_t *input, uint64_t *work)
{
    assert(entry->len > 8);
    const uint8_t *literal = group->text + entry->text;
    uint64_t caseless = -(uint64_t)entry->caseless;
    size_t at = 0, last = entry->len - 8;
    if (differs(input + last, literal + last, caseless))
        return false;
    while (at < last && !differs(input + at, literal + at, caseless))
        at += 8;
    *work += at / 8;
    return at >= last;
}

/* Pushes the matches of a bin's literals whose anchor is the byte *at, at offset `anchor`.
 * Returns the work that no match made up for. */
static ALWAYS_INLINE uint64_t compare_bin(const struct literal_group *group,
                                          const struct literal_range *range, const uint32_t *bin,
                                          const uint8_t *at, uint64_t anchor)
{
    const struct literal_entry *entry = group->entries + bin[0], *past = group->entries + bin[1];
    uint64_t work = bin[1] - bin[0], credit = 0;
    for (; entry < past; entry++) {
        if ((word_at(at + entry->check_at) & entry->check_mask) != entry->check)
            continue;
        uint64_t end = anchor + 1 + entry->tail;
        if (end <= range->from || end > range->to || end - range->view->base < entry->len)
            continue;
        if (entry->len > 8 &&
            !equals_long(group, entry, view_at(range->view, end - entry->len), &work))
            continue;
        sink_push(range->sink, entry->rule, end);
        credit += WORK_PER_MATCH;
    }
    return work - MIN(work, credit);
}

/* The work that a group may have wasted by the time it reaches this anchor. */
static uint64_t allowance(const struct literal_group *group, const struct literal_range *range,
                          uint64_t anchor)
{
    uint64_t passed = anchor - MIN(anchor, range->from);
    return WORK_AT_START + group->longest + WORK_PER_BYTE * passed;
}

/* Scans a stretch after the anchor with the automaton. The stretch is long enough to pay for the
 * history that the automaton rereads, and for the allowance to catch up with the work. If there
 * is no automaton to be had, comparing goes on: it is slow, but exact. */
static void fall_back(const struct literal_group *group, struct literal_group_progress *progress,
                      const struct literal_range *range, uint64_t anchor)
{
    assert(progress->work > allowance(group, range, anchor));
    uint64_t debt = progress->work - allowance(group, range, anchor);
    uint64_t end =
        anchor + 1 + FALLBACK_BYTES + 4 * (uint64_t)group->longest + debt / WORK_PER_BYTE;
    if (literal_fallback_scan(group, range, anchor + 1, end)) {
        progress->covered = end;
        /* If the input goes on like this, little is spent on finding out. */
        progress->work = allowance(group, range, end) - WORK_AT_START;
    } else {
        progress->work = 0;
    }
}

/* Pushes one group's matches among its samples. */
static void verify_samples(const struct literal_group *group,
                           struct literal_group_progress *progress,
                           const struct literal_range *range, const struct literal_block *block,
                           const struct literal_samples *samples)
{
    if (progress->covered >= block->offset + block->len)
        return;
    struct literal_anchors passed;
    size_t count = range->kernels->bloom_check(group, block->bytes, samples, &passed);
    if (count == 0)
        return;
    /* The compiler can keep copies in registers, since it knows that no push changes them. */
    const struct literal_group own = *group;
    const struct literal_range bounds = *range;
    const struct literal_block here = *block;
    uint64_t allowed = allowance(group, range, here.offset + here.len);
    for (size_t i = 0; i < count && passed.anchors[i] < here.len; i++) {
        uint64_t anchor = here.offset + passed.anchors[i];
        if (UNLIKELY(anchor < progress->covered))
            continue;
        const uint32_t *bin = group_bin(&own, passed.hashes[i]);
        progress->work += compare_bin(&own, &bounds, bin, here.bytes + passed.anchors[i], anchor);
        if (UNLIKELY(progress->work > allowed)) {
            fall_back(group, progress, range, anchor);
            if (progress->covered > anchor)
                return;
        }
    }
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

static inline struct literal_group_progress *progress_of(struct literal_progress *progress,
                                                         unsigned group)
{
    if (!(progress->started >> group & 1))
        progress->groups[group] = (struct literal_group_progress){0};
    progress->started |= 1U << group;
    return &progress->groups[group];
}

/* Deals the candidates out to the tier's groups, without a branch, and has each verify its own. */
static __attribute__((noinline)) void
verify_many(const struct literal_group *groups, const struct literal_tier *tier,
            struct literal_progress *progress, const struct literal_range *range,
            const struct literal_block *block, const struct literal_candidates *all, size_t count)
{
    if (tier->group_count == 1) {
        verify_samples(&groups[tier->first_group], progress_of(progress, tier->first_group), range,
                       block, &(struct literal_samples){all->samples, count, tier->stride});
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
        unsigned g = (unsigned)__builtin_ctzll(counts) / 16, number = tier->first_group + g;
        verify_samples(
            &groups[number], progress_of(progress, number), range, block,
            &(struct literal_samples){lists[g], (uint16_t)(counts >> 16 * g), tier->stride});
        counts &= ~((uint64_t)UINT16_MAX << 16 * g);
    }
}

/* Pushes one group's matches that have their anchor at this byte of the block. */
static inline void verify_key(const struct literal_group *groups, unsigned number,
                              struct literal_progress *progress, const struct literal_range *range,
                              const struct literal_block *block, size_t at)
{
    const struct literal_group *group = &groups[number];
    uint64_t hash = key_hash(&group->key, block->bytes + at, true);
    if (!bloom_word_has(group->bloom[hash >> group->bloom_shift], hash) || at >= block->len)
        return;
    struct literal_group_progress *own = progress_of(progress, number);
    uint64_t anchor = block->offset + at;
    if (anchor < own->covered)
        return;
    own->work += compare_bin(group, range, group_bin(group, (uint32_t)(hash >> 32)),
                             block->bytes + at, anchor);
    if (UNLIKELY(own->work > WORK_AT_START) &&
        own->work > allowance(group, range, block->offset + block->len))
        fall_back(group, own, range, anchor);
}

size_t literal_verify(const struct literal_group *groups, const struct literal_tier *tier,
                      struct literal_progress *progress, const struct literal_range *range,
                      const struct literal_block *block, struct literal_candidates *candidates,
                      size_t count)
{
    if (count * tier->stride > FEW_KEYS) {
        if (count * tier->stride >= RUN_CHECK_MIN && tier->kind != FILTER_RARE && tier->stride <= 8)
            count = drop_candidates_in_runs(tier, block->bytes, candidates, count);
        verify_many(groups, tier, progress, range, block, candidates, count);
        return count;
    }
    for (size_t i = 0; i < count; i++) {
        size_t sample = candidates->samples[i], first = sample * tier->stride;
        unsigned wanted = tier->group_count > 1 ? tier->groups_of[candidates->verdicts[sample]] : 1;
        for (; wanted; wanted &= wanted - 1)
            for (size_t at = first; at < first + tier->stride; at++)
                verify_key(groups, tier->first_group + (unsigned)__builtin_ctz(wanted), progress,
                           range, block, at);
    }
    return count;
}
