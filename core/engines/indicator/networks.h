/* A table of the networks of one family, which finds all that hold an address. */
#ifndef RIFFLE_INDICATOR_NETWORKS_H
#define RIFFLE_INDICATOR_NETWORKS_H
#include "core/matcher/sink.h"
#include "core/rules/indicators/ip.h"

struct network_entry;

/* All zero is empty. Add the networks, and then finish it. */
struct network_table {
    struct network_entry *entries;
    size_t count, capacity;
    uint32_t *buckets; /* By an address's top bits: how many entries start below those. */
    unsigned bucket_bits;
    uint64_t *filter; /* A bit for each value of the top bits: whether any network touches it. */
    unsigned filter_bits;
};

/* `flags` are those of the rule. These two return false when out of memory. */
bool networks_add(struct network_table *table, const struct ip_network *network, uint32_t rule,
                  uint32_t flags);
bool networks_finish(struct network_table *table);
void networks_fini(struct network_table *table);
size_t networks_bytes(const struct network_table *table);

/* The word that networks_may_hold() reads, in a table that is not empty. */
static inline const uint64_t *networks_filter_word(const struct network_table *table,
                                                   struct ip_address address)
{
    return &table->filter[(address.high >> (64 - table->filter_bits)) / 64];
}

/* False for most addresses that no network holds, after one load. */
static inline bool networks_may_hold(const struct network_table *table, struct ip_address address)
{
    return table->count && (*networks_filter_word(table, address) >>
                                (address.high >> (64 - table->filter_bits)) % 64 &
                            1);
}

/* Pushes, with this end, the rule of each network that holds the address. An exception that holds
 * it hides the networks that are no smaller than itself. */
void networks_report(const struct network_table *table, struct ip_address address,
                     struct sink *sink, uint64_t end);
#endif
