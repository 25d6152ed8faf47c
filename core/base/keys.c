/* A most-significant-digit radix sort that fits its digit to the range of the keys, with about
 * one bucket for each key. Matches tend to be spread over their input, so after one or two
 * passes every bucket is small, and one insertion sort over the whole array finishes the job. */
#include "core/base/keys.h"

#include "core/base/search.h"

enum {
    FEW_KEYS = 24,   /* Up to this many, insertion sort is faster than another pass. */
    DIGIT_BITS = 11, /* The widest digit. Its counters take 16 KiB, and stay in the L1 cache. */
};

static unsigned bit_length(uint64_t value)
{
    return value ? 64 - (unsigned)__builtin_clzll(value) : 0;
}

static void insertion_sort(uint64_t *keys, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        uint64_t key = keys[i];
        size_t at = i;
        for (; at && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        keys[at] = key;
    }
}

/* Orders the keys by bucket, and does the same within each bucket of more than FEW_KEYS. That
 * leaves every key within FEW_KEYS places of its final one. `spare` has room for `count` keys. */
static void distribute(uint64_t *keys, uint64_t *spare, size_t count)
{
    uint64_t least = keys[0], most = keys[0];
    size_t descents = 0;
    for (size_t i = 1; i < count; i++) {
        least = MIN(least, keys[i]);
        most = MAX(most, keys[i]);
        descents += keys[i] < keys[i - 1];
    }
    if (!descents)
        return;
    unsigned range_bits = bit_length(most - least), bits = MIN(bit_length(count), DIGIT_BITS);
    unsigned shift = range_bits > bits ? range_bits - bits : 0;
    size_t buckets = (size_t)((most - least) >> shift) + 1;
    assert(buckets <= 1 << DIGIT_BITS);

    /* ends[i] is first the size of bucket i, then its start, and after the moves its end. */
    size_t ends[1 << DIGIT_BITS];
    memset(ends, 0, buckets * sizeof *ends);
    for (size_t i = 0; i < count; i++) {
        spare[i] = keys[i];
        ends[(keys[i] - least) >> shift]++;
    }
    for (size_t i = 0, sum = 0; i < buckets; i++) {
        size_t size = ends[i];
        ends[i] = sum;
        sum += size;
    }
    for (size_t i = 0; i < count; i++)
        keys[ends[(spare[i] - least) >> shift]++] = spare[i];
    for (size_t i = 0, from = 0; i < buckets; from = ends[i++])
        if (ends[i] - from > FEW_KEYS)
            distribute(keys + from, spare, ends[i] - from);
}

bool keys_sort(struct keys *keys)
{
    if (keys->count > FEW_KEYS) {
        if (!ARRAY_RESERVE(keys->spare, keys->spare_capacity, keys->count))
            return false;
        distribute(keys->items, keys->spare, keys->count);
    }
    insertion_sort(keys->items, keys->count);
    return true;
}

size_t keys_below(const struct keys *keys, uint64_t key)
{
    if (keys->count && keys->items[keys->count - 1] < key)
        return keys->count;
    return search_lower_bound_u64(keys->items, keys->count, key);
}

void keys_fini(struct keys *keys)
{
    free(keys->items);
    free(keys->spare);
    *keys = (struct keys){0};
}
