/* Candidates pass through loops without branches first, so that few reach the comparison and their
 * cache misses overlap. Comparing is the one step whose cost an input can raise, so it is counted,
 * and a group that overspends hands the next stretch to its fall-back. */
#include "core/engines/literal/verify.h"

#include "core/engines/literal/fallback.h"

/* A unit of work is one entry looked at or one word compared. */
enum {
    WORK_PER_BYTE = 8,
    WORK_PER_MATCH = 8,
    WORK_AT_START = 16384,
    FALLBACK_BYTES = 65536
};

static inline bool differs(const uint8_t *input, const uint8_t *literal, uint64_t caseless)
{
    uint64_t word = word_at(literal);
    return (word_at(input) ^ word) & ~(word_case_bits(word) & caseless);
}

/* Whether a literal of more than one word is at `input`. */
static inline bool equals_long(const struct group *group, const struct entry *entry,
                               const uint8_t *input, uint64_t *work)
{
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

/* Pushes the matches of a bucket whose anchor is the byte *at, at offset `anchor`. Returns the work
 * that was in vain. */
static inline uint64_t compare_bucket(const struct group *group, const struct range *range,
                                      const uint32_t *bucket, const uint8_t *at, uint64_t anchor)
{
    const struct entry *entry = group->entries + bucket[0], *past = group->entries + bucket[1];
    uint64_t work = bucket[1] - bucket[0], earned = 0;
    for (; entry < past; entry++) {
        if ((word_at(at + entry->sample_at) & entry->sample_mask) != entry->sample)
            continue;
        uint64_t end = anchor + 1 + entry->tail;
        if (end <= range->from || end > range->to || end - range->view->base < entry->len)
            continue;
        if (entry->len > 8 &&
            !equals_long(group, entry, view_at(range->view, end - entry->len), &work))
            continue;
        sink_push(range->sink, entry->rule, end);
        earned += WORK_PER_MATCH;
    }
    return work - MIN(work, earned);
}

static uint64_t allowance(const struct group *group, const struct range *range, uint64_t anchor)
{
    uint64_t passed = anchor - MIN(anchor, range->from);
    return WORK_AT_START + group->longest + WORK_PER_BYTE * passed;
}

/* The stretch is long enough to pay for the automaton's look back, and to earn the debt back. */
static void fall_back(const struct group *group, struct progress *progress,
                      const struct range *range, uint64_t anchor)
{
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

void literal_verify_probes(const struct group *group, struct progress *progress,
                           const struct range *range, const struct block *block,
                           const struct probes *probes)
{
    if (progress->covered >= block->offset + block->len)
        return;
    struct sifted sifted;
    size_t count = range->kernels->sift(group, block->bytes, probes, &sifted);
    if (count == 0)
        return;
    const struct group own = *group; /* Copies, which a push cannot be feared to change. */
    const struct range bounds = *range;
    const struct block here = *block;
    uint64_t allowed = allowance(group, range, here.offset + here.len);
    for (size_t i = 0; i < count && sifted.anchors[i] < here.len; i++) {
        uint64_t anchor = here.offset + sifted.anchors[i];
        if (UNLIKELY(anchor < progress->covered))
            continue;
        const uint32_t *bucket = group_bucket(&own, sifted.hashes[i]);
        progress->work +=
            compare_bucket(&own, &bounds, bucket, here.bytes + sifted.anchors[i], anchor);
        if (UNLIKELY(progress->work > allowed)) {
            fall_back(group, progress, range, anchor);
            if (progress->covered > anchor)
                return;
        }
    }
}
