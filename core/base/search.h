/* Comparators for qsort() and bsearch(), and binary search in sorted arrays. Everything is inline,
 * so that the compiler can inline a comparator into the search that uses it. */
#ifndef RIFFLE_BASE_SEARCH_H
#define RIFFLE_BASE_SEARCH_H
#include "core/base/util.h"

/* -1, 0 or 1 as a is below, equal to or above b. Unlike a - b it cannot overflow. Each argument is
 * evaluated twice. */
#define SEARCH_ORDER(a, b) (((a) > (b)) - ((a) < (b)))

static inline int search_compare_u32(const void *a, const void *b)
{
    return SEARCH_ORDER(*(const uint32_t *)a, *(const uint32_t *)b);
}

static inline int search_compare_u64(const void *a, const void *b)
{
    return SEARCH_ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

/* Orders an array of pointers to terminated strings, as strcmp() does. */
static inline int search_compare_strings(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Sorts into rising order. Unlike qsort(), these accept NULL for an empty array. */
static inline void search_sort_u32(uint32_t *items, size_t count)
{
    if (count > 1)
        qsort(items, count, sizeof *items, search_compare_u32);
}

static inline void search_sort_u64(uint64_t *items, size_t count)
{
    if (count > 1)
        qsort(items, count, sizeof *items, search_compare_u64);
}

/* The index of the first item that is not below the key, or `count` when all are below it. The
 * arguments are those of bsearch(): `compare` gets the key first and an item second, so the two may
 * differ in type. `items` may be NULL when count is 0. */
static inline size_t search_lower_bound(const void *key, const void *items, size_t count,
                                        size_t size, int (*compare)(const void *, const void *))
{
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (compare(key, (const char *)items + middle * size) > 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The same for arrays of numbers. The result is also how many of the items are below the key. */
static inline size_t search_lower_bound_u32(const uint32_t *items, size_t count, uint32_t key)
{
    return search_lower_bound(&key, items, count, sizeof key, search_compare_u32);
}

static inline size_t search_lower_bound_u64(const uint64_t *items, size_t count, uint64_t key)
{
    return search_lower_bound(&key, items, count, sizeof key, search_compare_u64);
}
#endif
