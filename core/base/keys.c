/* A radix sort from the top that fits its digit to the range of the keys, with about one bucket
 * for each key. Hits are spread over their input, so one or two passes leave little to do. */
#include "core/base/keys.h"

enum {
    FEW_KEYS = 24,
    DIGIT_BITS = 11,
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

/* Leaves every key within FEW_KEYS of its place. */
static void distribute(uint64_t *keys, uint64_t *spare, size_t count)
{
    uint64_t least = keys[0], most = keys[0];
    size_t falls = 0;
    for (size_t i = 1; i < count; i++) {
        least = MIN(least, keys[i]);
        most = MAX(most, keys[i]);
        falls += keys[i] < keys[i - 1];
    }
    if (!falls)
        return;
    unsigned range_bits = bit_length(most - least), bits = MIN(bit_length(count), DIGIT_BITS);
    unsigned shift = range_bits > bits ? range_bits - bits : 0;
    size_t buckets = (size_t)((most - least) >> shift) + 1;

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
    size_t below = 0, above = keys->count;
    if (above && keys->items[above - 1] < key)
        return above;
    while (below < above) {
        size_t middle = below + (above - below) / 2;
        if (keys->items[middle] < key)
            below = middle + 1;
        else
            above = middle;
    }
    return below;
}

void keys_fini(struct keys *keys)
{
    free(keys->items);
    free(keys->spare);
    *keys = (struct keys){0};
}
