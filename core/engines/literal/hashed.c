#include "core/engines/literal/hashed.h"

/* Each table is a fixed permutation that looks random, in which a capital then gets the value of
 * its small letter. */
static void fill_scramblers(struct hashed_filter *filter)
{
    uint64_t random = 1;
    for (unsigned t = 0; t < HASHED_SCRAMBLERS; t++) {
        uint8_t *table = filter->scramblers[t];
        for (unsigned c = 0; c < HASHED_SLOTS; c++) {
            random = random * WORD_MIXER + 1;
            unsigned other = (unsigned)((random >> 32) * (c + 1) >> 32);
            table[c] = table[other];
            table[other] = (uint8_t)c;
        }
        memcpy(&table['A'], &table['a'], 26);
    }
}

static void add_literal(const struct hashed_filter *filter, struct hashed_plane *planes,
                        unsigned form, size_t bucket, const uint8_t *anchor, unsigned len)
{
    for (unsigned m = 0; m < HASHED_MASKS; m++) {
        uint8_t *mask = planes[bucket / 8].masks[m], bit = (uint8_t)(1U << bucket % 8);
        if (hashed_forms[form][m] >> MIN(len, 8U) == 0)
            mask[hashed_slot(filter, hashed_forms[form][m], anchor)] |= bit;
        else
            for (unsigned slot = 0; slot < HASHED_SLOTS; slot++)
                mask[slot] |= bit;
    }
}

/* Deals a group's literals out to its buckets. Those of one and of two bytes leave masks open, so
 * each of those lengths has buckets of its own. The fewer masks, the fewer literals to a bucket. */
static void add_group(const struct hashed_filter *filter, struct hashed_plane *planes,
                      size_t buckets, const struct literal_group *group)
{
    const struct literal_entry *past = group->entries + group->count;
    size_t counts[3] = {0}, firsts[4] = {0}, next[3] = {0};
    for (const struct literal_entry *e = group->entries; e < past; e++)
        counts[MIN(e->len - e->tail, 3U) - 1]++;
    firsts[1] = counts[0] > 0;
    size_t spare = buckets - firsts[1] - (counts[1] > 0) - (counts[2] > 0);
    firsts[2] =
        firsts[1] + (counts[1] ? 1 + spare * 3 * counts[1] / (3 * counts[1] + counts[2]) : 0);
    firsts[3] = buckets;
    for (const struct literal_entry *e = group->entries; e < past; e++) {
        unsigned len = e->len - e->tail, kind = MIN(len, 3U) - 1;
        assert(firsts[kind] < firsts[kind + 1]);
        add_literal(filter, planes, hashed_form_for(group->window), firsts[kind] + next[kind],
                    entry_anchor(group, e), len);
        next[kind] = firsts[kind] + next[kind] + 1 < firsts[kind + 1] ? next[kind] + 1 : 0;
    }
}

bool hashed_filter_init(struct hashed_filter *filter, const struct literal_group *groups,
                        size_t count, const uint8_t *planes)
{
    *filter = (struct hashed_filter){0};
    size_t total = 0;
    for (size_t g = 0; g < count; g++)
        total += planes[g];
    assert(total >= 1 && total <= HASHED_PLANES_MAX);
    filter->planes = aligned_alloc(_Alignof(struct hashed_plane), total * sizeof *filter->planes);
    if (!filter->planes)
        return false;
    memset(filter->planes, 0, total * sizeof *filter->planes);
    fill_scramblers(filter);
    for (size_t g = 0, first = 0; g < count; first += planes[g++]) {
        add_group(filter, filter->planes + first, 8 * (size_t)planes[g], &groups[g]);
        memset(filter->verdicts + first, 1 << g, planes[g] * sizeof *filter->verdicts);
        for (unsigned form = hashed_form_for(groups[g].window); form < HASHED_FORMS; form++)
            filter->form_ends[form] = (uint8_t)(first + planes[g]);
    }
    return true;
}
