/* IPv4 is read here, because inet_pton() refuses the leading zeros that some feeds pad with. */
#include "core/rules/indicators/ip.h"

#include <arpa/inet.h>
#include <endian.h>
#include <stdio.h>

/* Reads one to three digits at *at, and moves past them. Returns -1 when there are none. */
static int read_number(struct span text, size_t *at)
{
    int value = 0;
    size_t start = *at;
    for (; *at < text.len && *at - start < 3 && ascii_is_digit(text.data[*at]); ++*at)
        value = value * 10 + text.data[*at] - '0';
    return *at > start ? value : -1;
}

static bool parse_v4(struct span text, uint32_t *out)
{
    size_t at = 0;
    *out = 0;
    for (unsigned i = 0; i < 4; i++) {
        if (i && (at == text.len || text.data[at++] != '.'))
            return false;
        int number = read_number(text, &at);
        if (number < 0 || number > 255)
            return false;
        *out = *out << 8 | (uint32_t)number;
    }
    return at == text.len;
}

static bool parse_v6(struct span text, struct ip_address *out)
{
    char terminated[IP_MAX_TEXT + 1];
    uint64_t halves[2];
    if (text.len > IP_MAX_TEXT || span_find(text, ':') > 4 || span_find(text, '\0') < text.len)
        return false;
    memcpy(terminated, text.data, text.len);
    terminated[text.len] = '\0';
    if (inet_pton(AF_INET6, terminated, halves) != 1)
        return false;
    *out = (struct ip_address){be64toh(halves[0]), be64toh(halves[1])};
    return true;
}

static bool parse_as_written(struct span text, struct ip_network *out)
{
    uint32_t v4;
    if (parse_v4(text, &v4)) {
        *out = (struct ip_network){.first.high = (uint64_t)v4 << 32, .bits = 32};
        return true;
    }
    *out = (struct ip_network){.bits = 128, .v6 = true};
    return text.len && parse_v6(text, &out->first);
}

static void unmap_v4(struct ip_network *network, struct span text)
{
    if (network->v6 && span_find(text, '.') < text.len && network->bits >= 96 &&
        !network->first.high && network->first.low >> 32 == 0xffff)
        *network =
            (struct ip_network){.first.high = network->first.low << 32, .bits = network->bits - 96};
}

bool ip_parse_address(struct span text, struct ip_network *out)
{
    if (!parse_as_written(text, out))
        return false;
    unmap_v4(out, text);
    return true;
}

/* The length that follows a slash, or -1. */
static int parse_prefix(struct span text, bool v6)
{
    uint32_t mask;
    if (!v6 && parse_v4(text, &mask))
        return ~mask & (~mask + 1) ? -1 : __builtin_popcount(mask);
    size_t at = 0;
    int bits = read_number(text, &at);
    return at == text.len ? bits : -1;
}

bool ip_parse_network(struct span text, struct ip_network *out)
{
    size_t slash = span_find(text, '/');
    if (!parse_as_written(span_head(text, slash), out))
        return false;
    int bits = slash < text.len ? parse_prefix(span_from(text, slash + 1), out->v6) : out->bits;
    if (bits < 0 || bits > out->bits)
        return false;
    out->bits = (uint8_t)bits;
    out->first = ip_keep_bits(out->first, out->bits);
    unmap_v4(out, text);
    return true;
}

/* The last address of the network, among addresses of `width` bits. */
static struct ip_address last_of(struct ip_address first, unsigned bits, unsigned width)
{
    struct ip_address fixed = ip_keep_bits((struct ip_address){UINT64_MAX, UINT64_MAX}, bits);
    return ip_keep_bits((struct ip_address){first.high | ~fixed.high, first.low | ~fixed.low},
                        width);
}

bool ip_split_range(struct ip_network *range, struct ip_address last, struct ip_network *out)
{
    assert(!ip_below(last, range->first));
    unsigned width = range->v6 ? 128 : 32, bits = width;
    while (bits && ip_equal(ip_keep_bits(range->first, bits - 1), range->first) &&
           !ip_below(last, last_of(range->first, bits - 1, width)))
        bits--;
    *out = (struct ip_network){range->first, (uint8_t)bits, range->v6};
    if (ip_equal(last_of(range->first, bits, width), last))
        return false;
    range->first = last_of(range->first, bits, 128);
    range->first.high += ++range->first.low == 0;
    return true;
}

size_t ip_format_network(const struct ip_network *network, char *out)
{
    const uint64_t halves[2] = {htobe64(network->first.high), htobe64(network->first.low)};
    inet_ntop(network->v6 ? AF_INET6 : AF_INET, halves, out, IP_NETWORK_TEXT_SIZE);
    size_t len = strlen(out);
    return len + (size_t)snprintf(out + len, IP_NETWORK_TEXT_SIZE - len, "/%u", network->bits);
}
