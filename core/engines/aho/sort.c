/* A most-significant-digit radix sort, which also finds the prefix that each word shares with
 * the one before.
 *
 * Literals often share a prefix such as "http", so the buckets of the first letter do not divide
 * the work evenly. On several threads, a range that is a large share of the whole is therefore
 * distributed by all of them together, letter by letter, until only small ranges are left. Each of
 * those is then one task. */
#include "core/engines/aho/sort.h"

#include "core/engines/aho/share.h"

enum {
    DIGITS = 257,      /* 0 for a word that has ended. */
    FEW_WORDS = 24,    /* Up to this many are sorted by insertion. */
    POOL_WORDS = 1024, /* Fewer are not worth sharing among threads. */
    PARTS = 16,        /* Of a range that is distributed by several threads. */
    RANGES_PER_WORKER = 12,
};

struct word_sorter {
    struct aho_word *words, *spare;
    const uint8_t *letter_of;
};

/* Words that agree on `depth` letters. */
struct word_range {
    uint32_t from, to, depth;
};

struct word_ranges {
    struct word_range *items;
    size_t count, capacity;
};

/* The distribution of a range into buckets, by the letter at its depth. */
struct distribution {
    const struct word_sorter *sorter;
    struct word_range range;
    size_t part_count;
    uint32_t (*places)[DIGITS]; /* By part and digit: first a count, then the next word's place. */
    uint32_t bounds[DIGITS + 1];
};

static uint32_t digit_at(const struct word_sorter *sorter, const struct aho_word *word,
                         uint32_t depth)
{
    return depth < word->len ? sorter->letter_of[word->bytes[depth]] + 1U : 0;
}

/* Returns the number of leading letters that two words share, given that they share `depth`. */
static uint32_t first_difference(const struct word_sorter *sorter, const struct aho_word *a,
                                 const struct aho_word *b, uint32_t depth)
{
    uint32_t len = MIN(a->len, b->len);
    while (depth + 8 <= len && memcmp(a->bytes + depth, b->bytes + depth, 8) == 0)
        depth += 8;
    while (depth < len && sorter->letter_of[a->bytes[depth]] == sorter->letter_of[b->bytes[depth]])
        depth++;
    return depth;
}

/* An insertion sort of words that agree on `depth` letters. */
static void sort_few(const struct word_sorter *sorter, struct aho_word *words, size_t count,
                     uint32_t depth)
{
    assert(count >= 1 && count <= FEW_WORDS);
    uint32_t shared = words[0].shared;
    for (size_t i = 1; i < count; i++) {
        struct aho_word word = words[i];
        size_t at = i;
        for (; at > 0; at--) {
            uint32_t differ = first_difference(sorter, &words[at - 1], &word, depth);
            if (digit_at(sorter, &words[at - 1], differ) <= digit_at(sorter, &word, differ))
                break;
            words[at] = words[at - 1];
        }
        words[at] = word;
    }
    words[0].shared = shared;
    for (size_t i = 1; i < count; i++)
        words[i].shared = first_difference(sorter, &words[i - 1], &words[i], depth);
}

static uint32_t part_start(const struct distribution *job, size_t part)
{
    return job->range.from +
           (uint32_t)((uint64_t)(job->range.to - job->range.from) * part / job->part_count);
}

/* Counts a part's digits, and copies its words to the spare array. */
static void count_digits(void *context, size_t part, unsigned slot)
{
    const struct distribution *job = context;
    const struct word_sorter *sorter = job->sorter;
    uint32_t *counts = memset(job->places[part], 0, sizeof *job->places);
    for (uint32_t i = part_start(job, part), end = part_start(job, part + 1); i < end; i++) {
        struct aho_word word = sorter->words[i];
        word.digit = digit_at(sorter, &word, job->range.depth);
        word.shared = job->range.depth;
        counts[word.digit]++;
        sorter->spare[i] = word;
    }
}

static void place_buckets(struct distribution *job)
{
    uint32_t next = job->range.from;
    for (unsigned digit = 0; digit < DIGITS; digit++) {
        job->bounds[digit] = next;
        for (size_t part = 0; part < job->part_count; part++) {
            uint32_t count = job->places[part][digit];
            job->places[part][digit] = next;
            next += count;
        }
    }
    job->bounds[DIGITS] = next;
}

static void scatter(void *context, size_t part, unsigned slot)
{
    const struct distribution *job = context;
    const struct word_sorter *sorter = job->sorter;
    for (uint32_t i = part_start(job, part), end = part_start(job, part + 1); i < end; i++)
        sorter->words[job->places[part][sorter->spare[i].digit]++] = sorter->spare[i];
}

/* Each bucket's first word is left with the length that it shares with the word before the bucket.
 * `build` is NULL for a distribution in one part. */
static void distribute(struct distribution *job, const struct build *build)
{
    struct aho_word *first = &job->sorter->words[job->range.from];
    uint32_t shared = first->shared;
    if (build)
        aho_share(build, job->part_count, count_digits, job);
    else
        count_digits(job, 0, 0);
    place_buckets(job);
    if (build)
        aho_share(build, job->part_count, scatter, job);
    else
        scatter(job, 0, 0);
    first->shared = shared;
}

static struct word_range bucket_of(const struct distribution *job, unsigned digit)
{
    return (struct word_range){job->bounds[digit], job->bounds[digit + 1], job->range.depth + 1};
}

static uint32_t size_of(struct word_range range)
{
    return range.to - range.from;
}

/* Sorts on one thread. A bucket that holds more than half of its range is sorted by the loop and
 * not by recursion, so the depth of the recursion is logarithmic. */
static void sort_range(const struct word_sorter *sorter, struct word_range range)
{
    while (size_of(range) > FEW_WORDS) {
        uint32_t places[1][DIGITS];
        struct distribution job;
        job.sorter = sorter;
        job.range = range;
        job.part_count = 1;
        job.places = places;
        distribute(&job, NULL);
        range.to = range.from;
        for (unsigned digit = 1; digit < DIGITS; digit++) {
            struct word_range bucket = bucket_of(&job, digit);
            if (size_of(bucket) > size_of(job.range) / 2)
                range = bucket;
            else if (size_of(bucket) > 1)
                sort_range(sorter, bucket);
        }
    }
    if (size_of(range) > 1)
        sort_few(sorter, sorter->words + range.from, size_of(range), range.depth);
}

static bool ranges_add(struct word_ranges *ranges, struct word_range range)
{
    if (!ARRAY_RESERVE(ranges->items, ranges->capacity, ranges->count + 1))
        return false;
    ranges->items[ranges->count++] = range;
    return true;
}

/* Distributes all the words until no range has more than `most`, and lists those ranges in order.
 */
static bool divide(const struct word_sorter *sorter, uint32_t count, size_t most,
                   const struct build *build, struct word_ranges *small)
{
    _Alignas(64) uint32_t places[PARTS][DIGITS];
    struct word_ranges stack = {0};
    bool ok = ranges_add(&stack, (struct word_range){0, count, 0});
    while (ok && stack.count) {
        struct word_range range = stack.items[--stack.count];
        if (size_of(range) <= most) {
            ok = ranges_add(small, range);
            continue;
        }
        size_t parts = MIN(size_of(range) / (POOL_WORDS / 2), (uint32_t)PARTS);
        struct distribution job = {
            .sorter = sorter, .range = range, .part_count = parts, .places = places};
        distribute(&job, build);
        for (unsigned digit = DIGITS - 1; ok && digit >= 1; digit--)
            ok = size_of(bucket_of(&job, digit)) <= 1 || ranges_add(&stack, bucket_of(&job, digit));
    }
    free(stack.items);
    return ok;
}

struct range_job {
    const struct word_sorter *sorter;
    struct word_ranges ranges;
};

static void sort_task(void *context, size_t index, unsigned slot)
{
    const struct range_job *job = context;
    sort_range(job->sorter, job->ranges.items[index]);
}

bool aho_sort(struct aho_word *words, struct aho_word *spare, size_t count,
              const uint8_t letter_of[256], const struct build *build)
{
    assert(count >= 1 && count <= UINT32_MAX);
    const struct word_sorter sorter = {words, spare, letter_of};
    size_t width = pool_width(build->pool, build->threads);
    size_t most = width == 1 ? count : MAX(count / (RANGES_PER_WORKER * width), (size_t)POOL_WORDS);
    struct range_job job = {.sorter = &sorter};
    words[0].shared = 0;
    bool ok = divide(&sorter, (uint32_t)count, most, build, &job.ranges);
    if (ok)
        aho_share(build, job.ranges.count, sort_task, &job);
    free(job.ranges.items);
    return ok;
}
