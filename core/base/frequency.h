/* How common each byte is in traffic of which nothing else is known. This is a model, not a
 * measurement: 52% text (English letter frequencies, with the digits and punctuation of HTTP and
 * markup), 36% uniform bytes (compressed or encrypted), and 12% zeros and small integers. */
#ifndef RIFFLE_BASE_FREQUENCY_H
#define RIFFLE_BASE_FREQUENCY_H
#include "core/base/byteset.h"
#include "core/base/util.h"

enum {
    FREQUENCY_TOTAL = 65536
};

/* How often each byte occurs in FREQUENCY_TOTAL bytes of input. No entry is zero. */
extern const uint16_t byte_frequency[256];

/* The chance that a byte of input equals c, or with `caseless` either case of it. */
static inline double byte_chance(uint8_t c, bool caseless)
{
    unsigned other = caseless && ascii_is_letter(c) ? byte_frequency[c ^ 0x20] : 0;
    return (double)(byte_frequency[c] + other) / FREQUENCY_TOTAL;
}

/* The chance that a byte of input is in the set. */
double byteset_chance(const struct byteset *set);
#endif
