/* A search goes from anchors to starts. The places of an anchor come from the index, or, for one
 * that is not in the index, from testing a few of its bytes across the input with vector kernels.
 * Each place allows a range of starts, which the matcher tries, none of them twice.
 *
 * Take /[a-z]{2,9}\.exe/ on "1 cmd.exe". The index has ".exe" at offset 5, and the lead is 2 to 9
 * letters. Going back from 5, the letters end at offset 2, so the starts 2 and 3 are tried. */
#include "core/yara/strings/search.h"

#include "core/base/search.h"

enum {
    FIRST_BLOCK = 256,  /* Bytes. Blocks grow from this, since many searches end early. */
    FEW_PLACES = 2,     /* In a block. Trying so many is cheaper than testing one more byte. */
    RANGE_SEARCHES = 4, /* After so many for one string, all its matches are listed instead. */
    LISTS_PER_SCAN = 4, /* All lists together may hold this many times `max_matches`. */
};

/* One search for the earliest `wanted` starts in a range. They are appended to the searcher's. */
struct query {
    struct yara_searcher *searcher;
    uint64_t low, high, wanted;
    bool any; /* With `wanted` 1: any start will do, not only the earliest. */
    bool gave_up;
    /* For the current anchor. */
    const struct yara_anchor *anchor;
    uint64_t untried; /* The least start that has not been ruled out. */
    uint64_t found;
};

static struct yara_meter *meter_of(const struct yara_searcher *searcher)
{
    return searcher->matcher.meter;
}

/* This and the following functions return false to end the search with the current anchor. */
static bool give_up(struct query *query)
{
    query->gave_up = true;
    return false;
}

static bool try_start(struct query *query, uint64_t start)
{
    struct yara_searcher *searcher = query->searcher;
    size_t end;
    enum yara_answer answer = yara_match_at(&searcher->matcher, start, &end);
    if (answer != YARA_YES)
        return answer == YARA_NO || give_up(query);
    if (!YARA_RESERVE(meter_of(searcher), searcher->starts, searcher->start_capacity,
                      searcher->start_count + 1))
        return yara_meter_nomem(meter_of(searcher)) || give_up(query);
    searcher->starts[searcher->start_count++] = start;
    return ++query->found < query->wanted;
}

/* Tries the starts that the anchor allows when it is at `place`. */
static bool try_place(struct query *query, uint64_t place)
{
    const struct yara_matcher *matcher = &query->searcher->matcher;
    const struct yara_anchor *anchor = query->anchor;
    if (anchor->lead_class == YARA_NONE)
        return try_start(query, place - anchor->lead.min);

    const struct yara_class *classes = matcher->classes->items;
    const uint8_t *data = matcher->input.data;
    uint64_t start = query->untried, last = MIN(place - anchor->lead.min, query->high);
    if (anchor->lead.max != YARA_UNBOUNDED && place > start + anchor->lead.max)
        start = place - anchor->lead.max;
    if (start > last)
        return start <= query->high;
    if (!yara_spend(matcher->meter, 2 + (last - start) / 32))
        return give_up(query);
    /* The bytes from `last` on belong to every start's lead, so they cannot tell starts apart. */
    start += matcher->kernels->find_last(&classes[anchor->lead_class].others, data + start,
                                         last - start);
    query->untried = last + 1;
    for (uint32_t first = matcher->pattern->first; start <= last; start++) {
        if (first != YARA_NONE && !byteset_has(&classes[first].set, data[start]))
            start +=
                matcher->kernels->find(&classes[first].members, data + start, last + 1 - start);
        if (start <= last && !try_start(query, start))
            return false;
    }
    return true;
}

static void search_hits(struct query *query, uint64_t first, uint64_t last)
{
    struct yara_hits *hits = &query->searcher->hits;
    size_t count = hits->atoms[query->anchor->atom].count, len = query->anchor->literal_len;
    const uint64_t *ends = yara_hits_of(hits, query->anchor->atom);
    if (!ends) {
        yara_meter_nomem(meter_of(query->searcher));
        give_up(query);
        return;
    }
    size_t i = first ? search_lower_bound_u64(ends, count, first + len) : 0;
    while (i < count && ends[i] - len <= last && try_place(query, ends[i] - len))
        i++;
}

/* Sets a bit for each of `count` places from `block` that passes enough of the anchor's tests. */
static void test_block(const struct query *query, const uint8_t *block, size_t count,
                       uint64_t *places)
{
    const struct yara_matcher *matcher = &query->searcher->matcher;
    const struct yara_anchor *anchor = query->anchor;
    size_t words = (count + 63) / 64, busy = words;
    if (!anchor->test_count) {
        memset(places, 0xff, words * sizeof *places);
        places[words - 1] >>= 64 * words - count;
    }
    for (unsigned t = 0; t < anchor->test_count && (t < 2 || busy > FEW_PLACES); t++) {
        uint64_t passed[BITMAP_WORDS];
        matcher->kernels->classify(&matcher->classes->items[anchor->test_classes[t]].members,
                                   block + anchor->test_offsets[t], count, t ? passed : places);
        busy = t ? 0 : words;
        for (size_t i = 0; t && i < words; i++)
            busy += (places[i] &= passed[i]) != 0;
    }
}

/* The same for a xor string. Whatever the key, each two bytes differ as those of the text do. */
static void test_keyed_block(const struct query *query, const uint8_t *block, size_t count,
                             uint64_t *places)
{
    const uint8_t *text = query->searcher->matcher.pattern->bytes + query->anchor->lead.min;
    size_t last = query->anchor->width - 1U;
    uint8_t near = text[0] ^ text[last / 2], far = text[0] ^ text[last];
    memset(places, 0, (count + 63) / 64 * sizeof *places);
    for (size_t i = 0; i < count; i++)
        if (((block[i] ^ block[i + last / 2] ^ near) | (block[i] ^ block[i + last] ^ far)) == 0)
            places[i / 64] |= UINT64_C(1) << i % 64;
}

static void search_input(struct query *query, uint64_t first, uint64_t last)
{
    uint64_t places[BITMAP_WORDS];
    for (size_t size = FIRST_BLOCK; first <= last; size = MIN(4 * size, (size_t)BITMAP_BITS)) {
        size_t count = MIN(size, last + 1 - first);
        if (!yara_spend(meter_of(query->searcher), 4 + count / 32)) {
            give_up(query);
            return;
        }
        (yara_pattern_is_xor(query->searcher->matcher.pattern) ? test_keyed_block : test_block)(
            query, query->searcher->input.data + first, count, places);
        for (size_t i = 0; i < (count + 63) / 64; i++)
            for (uint64_t word = places[i]; word; word &= word - 1)
                if (!try_place(query, first + 64 * i + (uint64_t)__builtin_ctzll(word)))
                    return;
        first += count;
    }
}

static void search_anchor(struct query *query, const struct yara_pattern *pattern,
                          const struct yara_anchor *anchor)
{
    struct yara_searcher *searcher = query->searcher;
    uint32_t hits =
        anchor->atom == YARA_NONE ? YARA_TOO_MANY : searcher->hits.atoms[anchor->atom].count;
    if (!hits || searcher->input.len < anchor->width)
        return;
    if (!yara_matcher_begin(&searcher->matcher, pattern, searcher->input, false)) {
        give_up(query);
        return;
    }
    query->anchor = anchor;
    query->untried = query->low;
    query->found = 0;
    if (pattern->at_start) {
        if (query->low == 0)
            try_start(query, 0);
        return;
    }
    uint64_t first = query->low + anchor->lead.min, last = searcher->input.len - anchor->width;
    if (anchor->lead.max != YARA_UNBOUNDED)
        last = MIN(last, query->high + anchor->lead.max);
    (hits == YARA_TOO_MANY ? search_input : search_hits)(query, first, last);
}

/* Sorts the starts from `base` on, and keeps the earliest that are wanted, each once. */
static void merge_starts(struct query *query, size_t base)
{
    struct yara_searcher *searcher = query->searcher;
    uint64_t *starts = searcher->starts + base;
    size_t count = searcher->start_count - base, kept = 0;
    meter_of(searcher)->used += 8 * count;
    search_sort_u64(starts, count);
    for (size_t i = 0; i < count && kept < query->wanted; i++)
        if (!kept || starts[i] != starts[kept - 1])
            starts[kept++] = starts[i];
    searcher->start_count = base + kept;
}

/* Returns the number of starts that it has appended. If it gave up, it has appended none. */
static size_t run_query(struct query *query, uint32_t number)
{
    struct yara_searcher *searcher = query->searcher;
    const struct yara_string *string = &searcher->strings[number];
    size_t base = searcher->start_count;
    if (query->low >= searcher->input.len)
        return 0;
    query->high = MIN(query->high, searcher->input.len - 1);
    for (uint32_t p = 0; p < string->pattern_count; p++) {
        const struct yara_pattern *pattern = &string->patterns[p];
        for (uint32_t a = 0; a < pattern->anchor_count; a++) {
            size_t before = searcher->start_count;
            search_anchor(query, pattern, &pattern->anchors[a]);
            if (query->gave_up) {
                searcher->start_count = base;
                return 0;
            }
            if (before > base && searcher->start_count > before)
                merge_starts(query, base);
            if (searcher->start_count - base < query->wanted)
                continue;
            if (query->any)
                return 1;
            query->high = searcher->starts[searcher->start_count - 1];
        }
    }
    return searcher->start_count - base;
}

/* ---- Questions ---- */

static struct yara_string_state *state_of(struct yara_searcher *searcher, uint32_t string)
{
    struct yara_string_state *state = &searcher->states[string];
    if (!state->listed)
        searcher->listed[searcher->listed_count++] = string;
    state->listed = true;
    return state;
}

/* Counts the matches in a range without keeping them. Returns false if a limit was passed. */
static bool count_afresh(struct yara_searcher *searcher, uint32_t string, uint64_t low,
                         uint64_t high, uint64_t enough, uint64_t *count)
{
    for (*count = 0; *count < enough && low <= high;) {
        uint64_t wanted = MIN(enough - *count, searcher->max_matches);
        struct query query = {searcher, low, high, wanted, .any = enough == 1};
        size_t found = run_query(&query, string);
        if (found)
            low = searcher->starts[searcher->start_count - 1] + 1;
        searcher->start_count -= found;
        *count += found;
        if (found < wanted)
            return !query.gave_up;
    }
    return true;
}

/* Drops every list of starts, to make room. */
static void forget_starts(struct yara_searcher *searcher)
{
    for (size_t i = 0; i < searcher->listed_count; i++) {
        struct yara_string_state *state = &searcher->states[searcher->listed[i]];
        state->complete &= !state->count;
        state->count = 0;
    }
    searcher->start_count = 0;
}

/* Makes the string's list hold its earliest `wanted` starts, or all if there are fewer. */
static bool list_starts(struct yara_searcher *searcher, uint32_t string, uint64_t wanted)
{
    struct yara_string_state *state = state_of(searcher, string);
    if (state->complete || state->count >= wanted)
        return true;
    if (state->count <= searcher->max_matches) {
        if (searcher->start_count > LISTS_PER_SCAN * searcher->max_matches)
            forget_starts(searcher);
        /* One more than the limit shows whether the limit was passed. */
        uint64_t most = MIN(MAX(wanted, 4 * (uint64_t)state->count), searcher->max_matches + 1);
        struct query query = {.searcher = searcher, .high = UINT64_MAX, .wanted = most};
        size_t found = run_query(&query, string);
        if (query.gave_up)
            return false;
        state->first = (uint32_t)(searcher->start_count - found);
        state->count = (uint32_t)found;
        state->exists = found;
        state->complete = found < most;
        if (state->complete || found >= wanted)
            return true;
    }
    meter_of(searcher)->reason = "a string has too many matches to number them";
    return false;
}

enum yara_answer yara_has_match(struct yara_searcher *searcher, uint32_t string)
{
    if (!yara_may_match(searcher, string))
        return YARA_NO;
    struct yara_string_state *state = state_of(searcher, string);
    uint64_t count;
    if (state->exists)
        return YARA_YES;
    if (!count_afresh(searcher, string, 0, UINT64_MAX, 1, &count))
        return YARA_UNDECIDED;
    state->exists = count;
    state->complete = !count;
    return count ? YARA_YES : YARA_NO;
}

enum yara_answer yara_has_match_at(struct yara_searcher *searcher, uint32_t number, uint64_t start,
                                   size_t *length, uint8_t *key)
{
    const struct yara_string *string = &searcher->strings[number];
    if (start >= searcher->input.len || !yara_may_match(searcher, number))
        return YARA_NO;
    enum yara_answer best = YARA_NO;
    for (uint32_t p = 0; p < string->pattern_count; p++) {
        const struct yara_pattern *pattern = &string->patterns[p];
        size_t end;
        if (!yara_matcher_begin(&searcher->matcher, pattern, searcher->input, length))
            return YARA_UNDECIDED;
        enum yara_answer answer = yara_match_at(&searcher->matcher, start, &end);
        if (answer == YARA_NO)
            continue;
        if (answer == YARA_UNDECIDED || !length)
            return answer;
        if (best == YARA_NO || (string->greedy ? end - start > *length : end - start < *length)) {
            *length = end - start;
            *key = yara_pattern_is_xor(pattern) ? searcher->input.data[start] ^ *pattern->bytes : 0;
        }
        best = YARA_YES;
    }
    return best;
}

bool yara_count_matches(struct yara_searcher *searcher, uint32_t string, uint64_t low,
                        uint64_t high, uint64_t enough, uint64_t *count)
{
    *count = 0;
    if (low > high || !yara_may_match(searcher, string))
        return true;
    struct yara_string_state *state = state_of(searcher, string);
    bool whole = low == 0 && high >= searcher->input.len;
    bool lists = whole || state->complete || state->range_searches == RANGE_SEARCHES;
    state->range_searches += !lists;
    /* Counting has no limit but that on work, so it goes on where there are too many to list. */
    if (!lists || !list_starts(searcher, string, whole ? enough : UINT64_MAX))
        return count_afresh(searcher, string, low, high, enough, count);
    if (state->count) {
        const uint64_t *starts = searcher->starts + state->first;
        size_t past = search_lower_bound_u64(starts, state->count, MIN(high, UINT64_MAX - 1) + 1);
        *count = MIN(past - search_lower_bound_u64(starts, past, low), enough);
    }
    return true;
}

enum yara_answer yara_nth_match(struct yara_searcher *searcher, uint32_t string, uint64_t number,
                                uint64_t *start)
{
    if (number >= searcher->input.len || !yara_may_match(searcher, string))
        return YARA_NO;
    if (!list_starts(searcher, string, number + 1))
        return YARA_UNDECIDED;
    const struct yara_string_state *state = &searcher->states[string];
    if (number >= state->count)
        return YARA_NO;
    *start = searcher->starts[state->first + number];
    return YARA_YES;
}

/* ---- The searcher ---- */

bool yara_searcher_init(struct yara_searcher *searcher)
{
    assert(searcher->max_matches > 0 && searcher->max_matches < UINT32_MAX / (LISTS_PER_SCAN + 4));
    searcher->states = calloc(searcher->string_count + 1, sizeof *searcher->states);
    searcher->listed = calloc(searcher->string_count + 1, sizeof *searcher->listed);
    return searcher->states && searcher->listed;
}

bool yara_searcher_begin(struct yara_searcher *searcher, struct span input,
                         const struct riffle_scan_options *options)
{
    while (searcher->listed_count)
        searcher->states[searcher->listed[--searcher->listed_count]] =
            (struct yara_string_state){0};
    searcher->start_count = 0;
    searcher->input = input;
    if (!yara_index_scan(searcher->index, input, options, meter_of(searcher), &searcher->hits))
        return false;
    const struct yara_lists *owners = &searcher->index->strings;
    for (size_t i = 0; i < searcher->hits.found_count; i++) {
        uint32_t atom = searcher->hits.found[i];
        for (uint32_t k = owners->starts[atom]; k < owners->starts[atom + 1]; k++)
            state_of(searcher, owners->items[k])->hit = true;
    }
    return true;
}

size_t yara_searcher_bytes(const struct yara_searcher *searcher)
{
    return searcher->string_count * (sizeof *searcher->states + sizeof *searcher->listed) +
           searcher->start_capacity * sizeof *searcher->starts +
           yara_hits_bytes(searcher->index, &searcher->hits) +
           yara_matcher_bytes(&searcher->matcher);
}

void yara_searcher_fini(struct yara_searcher *searcher)
{
    yara_matcher_fini(&searcher->matcher);
    yara_hits_fini(searcher->index, &searcher->hits);
    free(searcher->states);
    free(searcher->listed);
    free(searcher->starts);
}
