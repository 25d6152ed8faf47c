/* A most-significant-digit radix sort, which also finds the prefix that each word shares with
 * the one before. The buckets of a large range go to the pool. A bucket that holds more than
 * half of its range is sorted by the loop and not by recursion, so the depth of the recursion is
 * logarithmic. */
#include "core/engines/aho/sort.h"

#include "core/base/pool.h"

enum {
    DIGITS = 257,      /* 0 for a word that has ended. */
    FEW_WORDS = 24,    /* Up to this many are sorted by insertion. */
    POOL_WORDS = 4096, /* Fewer are not worth sharing among threads. */
};

struct word_sorter {
    struct aho_word *words, *spare;
    const uint8_t *letter_of;
    const struct build *build;
};

/* A range of words that agree on `depth` letters, divided by the next. */
struct radix_buckets {
    const struct word_sorter *sorter;
    uint32_t bounds[DIGITS + 1];
    uint32_t depth;
    unsigned majority; /* The digit of more than half of the words, or 0. */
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

/* Divides [from, to) into buckets by the letter at buckets->depth. Each bucket's first word is
 * left with the length that it shares with the word before the bucket. */
static void distribute(struct radix_buckets *buckets, uint32_t from, uint32_t to)
{
    const struct word_sorter *sorter = buckets->sorter;
    struct aho_word *words = sorter->words;
    uint32_t shared = words[from].shared;
    uint32_t next[DIGITS] = {0};
    for (uint32_t i = from; i < to; i++) {
        words[i].digit = digit_at(sorter, &words[i], buckets->depth);
        words[i].shared = buckets->depth;
        next[words[i].digit]++;
    }
    buckets->majority = 0;
    buckets->bounds[0] = from;
    for (unsigned digit = 0; digit < DIGITS; digit++) {
        if (next[digit] > (to - from) / 2)
            buckets->majority = digit;
        buckets->bounds[digit + 1] = buckets->bounds[digit] + next[digit];
        next[digit] = buckets->bounds[digit];
    }
    for (uint32_t i = from; i < to; i++)
        sorter->spare[next[words[i].digit]++] = words[i];
    memcpy(words + from, sorter->spare + from, (to - from) * sizeof *words);
    words[from].shared = shared;
}

static void sort_range(const struct word_sorter *sorter, uint32_t from, uint32_t to,
                       uint32_t depth);

static void sort_bucket(void *context, size_t letter, unsigned slot)
{
    const struct radix_buckets *buckets = context;
    uint32_t from = buckets->bounds[letter + 1], to = buckets->bounds[letter + 2];
    if (to - from > 1 && letter + 1 != buckets->majority)
        sort_range(buckets->sorter, from, to, buckets->depth + 1);
}

static void sort_range(const struct word_sorter *sorter, uint32_t from, uint32_t to, uint32_t depth)
{
    for (; to - from > FEW_WORDS; depth++) {
        struct radix_buckets buckets = {.sorter = sorter, .depth = depth};
        distribute(&buckets, from, to);
        /* Buckets are sorted on one thread each, or nested tasks would pass the thread limit. */
        struct word_sorter alone = *sorter;
        alone.build = NULL;
        buckets.sorter = &alone;
        if (sorter->build && to - from >= POOL_WORDS) {
            pool_for(sorter->build->pool, sorter->build->threads, DIGITS - 1, sort_bucket,
                     &buckets);
        } else {
            for (size_t letter = 0; letter < DIGITS - 1; letter++)
                sort_bucket(&buckets, letter, 0);
        }
        if (!buckets.majority)
            return;
        from = buckets.bounds[buckets.majority];
        to = buckets.bounds[buckets.majority + 1];
    }
    sort_few(sorter, sorter->words + from, to - from, depth);
}

bool aho_sort(struct aho_word *words, size_t count, const uint8_t letter_of[256],
              const struct build *build)
{
    assert(count >= 1 && count <= UINT32_MAX);
    struct word_sorter sorter = {words, malloc(count * sizeof *words), letter_of, build};
    if (!sorter.spare)
        return false;
    words[0].shared = 0;
    sort_range(&sorter, 0, (uint32_t)count, 0);
    free(sorter.spare);
    return true;
}
