/* Two networks are either disjoint or nested. So when they are sorted by their first address, the
 * larger first, every network that holds an address is either the last one that starts at or
 * before it, or one that encloses that one. Each entry links to the smallest that encloses it.
 *
 * With 10.0.0.0/8, 10.1.0.0/16 and 10.1.2.0/24, the address 10.1.9.9 finds the /24, which does not
 * hold it, and from there the /16 and the /8, which do. A look-up that passes the filter is one
 * bucket, a binary search within it, and at most 128 links. */
#include "core/engines/indicator/networks.h"

#include "core/base/search.h"
#include "core/rules/block.h"

enum {
    MAX_BUCKET_BITS = 17,
    FILTER_EXTRA_BITS = 5, /* So the filter is as large as the buckets, at most 512 KiB. */
};

struct network_entry {
    struct ip_address first;
    uint32_t rule;
    uint32_t parent; /* The index plus 1 of the last entry of the enclosing network, or 0. */
    uint8_t bits;
    bool repeats; /* The entry before it is the same network. */
    bool exception, important;
};

bool networks_add(struct network_table *table, const struct ip_network *network, uint32_t rule,
                  uint32_t flags)
{
    if (!ARRAY_RESERVE(table->entries, table->capacity, table->count + 1))
        return false;
    table->entries[table->count++] = (struct network_entry){.first = network->first,
                                                            .rule = rule,
                                                            .bits = network->bits,
                                                            .exception = flags & RULE_EXCEPTION,
                                                            .important = flags & RULE_IMPORTANT};
    return true;
}

/* Among equal networks the exceptions come last, so that a look-up meets them first. */
static int in_table_order(const void *left, const void *right)
{
    const struct network_entry *a = left, *b = right;
    if (!ip_equal(a->first, b->first))
        return ip_below(a->first, b->first) ? -1 : 1;
    return a->bits != b->bits ? SEARCH_ORDER(a->bits, b->bits)
                              : SEARCH_ORDER(a->exception, b->exception);
}

static bool holds(const struct network_entry *entry, struct ip_address address)
{
    return ip_equal(ip_keep_bits(address, entry->bits), entry->first);
}

/* Follows the links from an entry, given by its index plus 1, to one that holds the address. */
static uint32_t smallest_holder(const struct network_table *table, uint32_t link,
                                struct ip_address address)
{
    while (link && !holds(&table->entries[link - 1], address))
        link = table->entries[link - 1].parent;
    return link;
}

static size_t bucket_of(const struct network_table *table, struct ip_address address)
{
    return (size_t)(address.high >> (64 - table->bucket_bits));
}

static void mark_in_filter(struct network_table *table, const struct network_entry *entry)
{
    uint64_t top = entry->first.high >> (64 - table->filter_bits);
    uint64_t count = UINT64_C(1) << (table->filter_bits - MIN(entry->bits, table->filter_bits));
    if (count < 64)
        table->filter[top / 64] |= ((UINT64_C(1) << count) - 1) << top % 64;
    else
        memset(&table->filter[top / 64], 0xff, count / 8);
}

bool networks_finish(struct network_table *table)
{
    if (!table->count)
        return true;
    table->bucket_bits = MIN(64 - (unsigned)__builtin_clzll(table->count), MAX_BUCKET_BITS);
    size_t bucket_count = (size_t)1 << table->bucket_bits;
    table->buckets = calloc(bucket_count + 1, sizeof *table->buckets);
    table->filter_bits = table->bucket_bits + FILTER_EXTRA_BITS;
    table->filter = calloc((size_t)1 << (table->filter_bits - 6), sizeof *table->filter);
    if (!table->buckets || !table->filter)
        return false;
    qsort(table->entries, table->count, sizeof *table->entries, in_table_order);
    for (uint32_t i = 0; i < table->count; i++) {
        struct network_entry *entry = &table->entries[i];
        entry->repeats =
            i && entry->bits == entry[-1].bits && ip_equal(entry->first, entry[-1].first);
        entry->parent = entry->repeats ? entry[-1].parent : smallest_holder(table, i, entry->first);
        assert(!entry->parent || table->entries[entry->parent - 1].bits < entry->bits);
        if (!entry->parent && !entry->repeats)
            mark_in_filter(table, entry);
        table->buckets[bucket_of(table, entry->first) + 1]++;
    }
    for (size_t i = 0; i < bucket_count; i++)
        table->buckets[i + 1] += table->buckets[i];
    return true;
}

void networks_report(const struct network_table *table, struct ip_address address,
                     struct sink *sink, uint64_t end)
{
    assert(table->count > 0);
    const uint32_t *bucket = &table->buckets[bucket_of(table, address)];
    uint32_t link = bucket[0];
    for (uint32_t left = bucket[1] - link; left; left /= 2)
        link += ip_below(address, table->entries[link + left / 2].first) ? 0 : left - left / 2;

    bool excused = false;
    for (link = smallest_holder(table, link, address); link;) {
        const struct network_entry *entry = &table->entries[link - 1];
        if (entry->exception && entry->important)
            return;
        excused |= entry->exception;
        if (!entry->exception && (!excused || entry->important))
            sink_push(sink, entry->rule, end);
        link = entry->repeats ? link - 1 : entry->parent;
    }
}

void networks_fini(struct network_table *table)
{
    free(table->filter);
    free(table->buckets);
    free(table->entries);
}

size_t networks_bytes(const struct network_table *table)
{
    return table->capacity * sizeof *table->entries +
           (table->buckets ? 2 * sizeof *table->buckets << table->bucket_bits : 0);
}
