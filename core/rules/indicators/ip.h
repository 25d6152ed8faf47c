/* IPv4 and IPv6 addresses and networks, as lists write them. */
#ifndef RIFFLE_RULES_INDICATORS_IP_H
#define RIFFLE_RULES_INDICATORS_IP_H
#include "core/base/span.h"

enum {
    IP_MAX_TEXT = 45,         /* The longest address: six groups and an IPv4 address. */
    IP_NETWORK_TEXT_SIZE = 64 /* Room for what ip_format_network() writes. */
};

/* 128 bits, most significant first. An IPv4 address is the top 32 of them. */
struct ip_address {
    uint64_t high, low;
};

/* The addresses that share their first `bits` bits with `first`, whose other bits are zero. */
struct ip_network {
    struct ip_address first;
    uint8_t bits;
    bool v6;
};

static inline struct ip_address ip_keep_bits(struct ip_address address, unsigned bits)
{
    assert(bits <= 128);
    return (struct ip_address){
        address.high & (bits >= 64 ? UINT64_MAX : ~(UINT64_MAX >> bits)),
        address.low & (bits <= 64 ? 0 : UINT64_MAX << (128 - bits)),
    };
}

static inline bool ip_equal(struct ip_address a, struct ip_address b)
{
    return a.high == b.high && a.low == b.low;
}

static inline bool ip_below(struct ip_address a, struct ip_address b)
{
    return a.high < b.high || (a.high == b.high && a.low < b.low);
}

/* Reads one address as a network of itself. Numbers of IPv4 are decimal even with leading zeros.
 * An IPv4 address written as IPv6 (::ffff:192.0.2.1) is read as IPv4. */
bool ip_parse_address(struct span text, struct ip_network *out);

/* The same, with an optional /bits or /255.255.255.0. Bits past the prefix are cleared. */
bool ip_parse_network(struct span text, struct ip_network *out);

/* Takes the largest network off the start of the range [range->first, last]. Returns false when
 * that was the last one. */
bool ip_split_range(struct ip_network *range, struct ip_address last, struct ip_network *out);

/* Writes address/bits and a terminator, and returns the length. */
size_t ip_format_network(const struct ip_network *network, char *out);
#endif
