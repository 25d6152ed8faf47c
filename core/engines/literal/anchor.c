/* Moves a literal's anchor away from an ending such as padding, which would make a candidate of
 * every byte of similar input. It judges by the general frequencies of bytes. */
#include "core/engines/literal/anchor.h"

#include "core/base/frequency.h"

enum {
    COMMON_KEY_BITS = 3, /* A key with fewer bits of surprise a byte is worth avoiding. */
    FIRST_SEEN = 6       /* The bytes up to an anchor that a filter looks at first. */
};

/* Roughly how many bits of information bytes[i] carries, in an input that holds the bytes before
 * it. A rare byte carries many, and a repeat of the previous byte very few. */
static unsigned surprise(const uint8_t *bytes, size_t i)
{
    if (i > 0 && bytes[i] == bytes[i - 1])
        return 1;
    return 1 + bits_for(FREQUENCY_TOTAL) - bits_for(byte_frequency[bytes[i]]);
}

/* Returns 0 if the key at the literal's end is rare enough. Otherwise it slides the key back,
 * and returns the tail that follows the rarest one. */
static unsigned rarest_key_tail(const struct literal_group *group, const struct literal *literal)
{
    unsigned key_len = group->key.len, bits = 0, best_tail = 0;
    for (unsigned i = 1; i <= key_len; i++) {
        bits += surprise(literal->bytes, literal->len - i);
        if (bits >= COMMON_KEY_BITS * key_len)
            return 0;
    }
    unsigned best_bits = bits + 1;
    for (unsigned tail = 1; tail <= farthest_tail(group, literal->len); tail++) {
        bits += surprise(literal->bytes, literal->len - tail - key_len);
        bits -= surprise(literal->bytes, literal->len - tail);
        if (bits >= best_bits) {
            best_bits = bits;
            best_tail = tail;
        }
    }
    return best_tail;
}

/* Whether the bytes just before `end` hold three zeros or blanks in a row. A caseless filter
 * cannot tell those two bytes apart. */
static bool ends_in_padding(const struct literal_group *group, const uint8_t *end)
{
    unsigned run = 0;
    for (unsigned back = 1; back <= MIN(group->window, FIRST_SEEN) && run < 3; back++)
        run = *(end - back) & ~' ' ? 0 : run + 1;
    return run == 3;
}

uint8_t literal_choose_tail(const struct literal_group *group, const struct literal *literal)
{
    unsigned rarest = rarest_key_tail(group, literal);
    for (unsigned tail = rarest; tail <= farthest_tail(group, literal->len); tail++)
        if (!ends_in_padding(group, literal->bytes + literal->len - tail))
            return (uint8_t)tail;
    return (uint8_t)rarest;
}
