/* Verifies candidates: first against the Bloom filter, then against the literals of a bin.
 *
 * The Bloom filter is probed for all of a block's candidates before any is compared, so that few
 * reach the comparison and their cache misses overlap. Comparing is the one step whose cost a
 * hostile input can raise without bound, so it is counted against an allowance that grows with
 * each byte. A group that passes its allowance hands the next stretch of input to its fall-back,
 * which keeps the whole scan linear. */
#include "core/engines/literal/verify.h"

#include "core/engines/literal/fallback.h"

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
static inline uint64_t compare_bin(const struct literal_group *group,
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
static void fall_back(const struct literal_group *group, struct literal_progress *progress,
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

void literal_verify_samples(const struct literal_group *group, struct literal_progress *progress,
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
