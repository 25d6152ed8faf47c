#include "core/set/result.h"

#include "core/base/meter.h"
#include "core/base/util.h"

static bool add_matches(struct riffle_result *total, const struct riffle_result *part, size_t most)
{
    size_t taken = MIN(part->match_count, most - total->match_count);
    total->truncated |= part->truncated || taken < part->match_count;
    if (!taken)
        return true;
    if (!meter_charge(meter_current, taken * sizeof *part->matches) ||
        !ARRAY_RESERVE(total->matches, total->match_capacity, total->match_count + taken))
        return false;
    memcpy(total->matches + total->match_count, part->matches, taken * sizeof *part->matches);
    total->match_count += taken;
    return true;
}

/* Both lists are in the order of the rules. */
static bool add_counts(struct riffle_result *total, const struct riffle_result *part)
{
    if (!part->count_count)
        return true;
    size_t capacity = total->count_count + part->count_count, count = 0, ours = 0;
    struct riffle_count *merged = malloc(capacity * sizeof *merged);
    if (!merged)
        return false;
    for (size_t theirs = 0; theirs < part->count_count; theirs++) {
        struct riffle_count next = part->counts[theirs];
        while (ours < total->count_count && total->counts[ours].rule < next.rule)
            merged[count++] = total->counts[ours++];
        if (ours < total->count_count && total->counts[ours].rule == next.rule)
            next.count += total->counts[ours++].count;
        merged[count++] = next;
    }
    while (ours < total->count_count)
        merged[count++] = total->counts[ours++];
    free(total->counts);
    total->counts = merged;
    total->count_count = count;
    total->count_capacity = capacity;
    return true;
}

static bool add_incomplete(struct riffle_result *total, const struct riffle_result *part)
{
    size_t at = 0;
    for (size_t i = 0; i < part->incomplete_count; i++) {
        while (at < total->incomplete_count &&
               total->incomplete[at].rule < part->incomplete[i].rule)
            at++;
        if (at < total->incomplete_count && total->incomplete[at].rule == part->incomplete[i].rule)
            continue;
        if (!ARRAY_RESERVE(total->incomplete, total->incomplete_capacity,
                           total->incomplete_count + 1))
            return false;
        memmove(total->incomplete + at + 1, total->incomplete + at,
                (total->incomplete_count++ - at) * sizeof *total->incomplete);
        total->incomplete[at] = part->incomplete[i];
    }
    return true;
}

bool result_add(struct riffle_result *total, const struct riffle_result *part, size_t most)
{
    return add_matches(total, part, most) && add_counts(total, part) && add_incomplete(total, part);
}
