/* Addresses and networks: every address in the input is read, and looked up in a table. */
#ifndef RIFFLE_INDICATOR_ADDRESSES_H
#define RIFFLE_INDICATOR_ADDRESSES_H
#include "core/base/byte_class.h"
#include "core/engines/indicator/networks.h"
#include "core/engines/indicator/pass.h"
#include "core/rules/rules.h"

enum {
    ADDRESS_V4_BEHIND = 16 + EDGE_BYTES, /* The most that is read before the end of IPv4. */
    /* A run of hex digits, colons and dots that is longer than this holds no IPv6 address. */
    ADDRESS_RUN_BYTES = 56,
    /* The most that a pass reads before its range, and that a pending end lies before the view's.
     */
    ADDRESS_BEHIND = 2 * ADDRESS_RUN_BYTES + 2 * EDGE_BYTES,
    ADDRESS_AHEAD = ADDRESS_RUN_BYTES + EDGE_BYTES,
};

/* All zero is empty. */
struct indicator_addresses {
    struct network_table v4, v6;
    const struct byte_kernels *kernels;
    struct byte_class digits, dots, hex_digits, colons;
};

/* Whether the IPv4 rules are all single addresses, among at least as many names. They are then
 * searched for with the names, as literals, which saves a pass over the input. */
bool addresses_go_with_names(const struct riffle_rules *rules);

/* Whether the text between the offsets is a whole IPv4 address. */
bool addresses_is_whole_v4(struct indicator_cursor *cursor, uint64_t start, uint64_t end);

/* False when out of memory; addresses_fini() is due either way. */
bool addresses_init(struct indicator_addresses *addresses, const struct riffle_rules *rules,
                    enum isa isa, bool with_v4);
void addresses_fini(struct indicator_addresses *addresses);

static inline size_t addresses_count(const struct indicator_addresses *addresses)
{
    return addresses->v4.count + addresses->v6.count;
}

void addresses_scan(const struct indicator_addresses *addresses, struct indicator_pass *pass);

/* The start of the address that a scan has found to end here. */
uint64_t addresses_start(const struct view *view, uint64_t end);
#endif
