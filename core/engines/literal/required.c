#include "core/engines/literal/required.h"

#include "core/base/frequency.h"

/* Control bytes that text lacks, bytes beyond ASCII, and digits. They are numbered from 'a'. */
static const struct required_byte ranges[] = {{0, 8}, {0x80, 0x7f}, {'0', 9}};

static struct required_byte candidate(unsigned number)
{
    assert(!ascii_is_letter((uint8_t)number) || number - 'a' < ARRAY_LEN(ranges));
    return number - 'a' < ARRAY_LEN(ranges) ? ranges[number - 'a']
                                            : (struct required_byte){(uint8_t)number, 0};
}

static void start(struct required_search *search, const uint8_t *past, size_t len)
{
    struct byteset numbers = {0};
    byteset_add_range(&numbers, 'a', 'a' + ARRAY_LEN(ranges) - 1);
    for (const uint8_t *c = past - len; c < past; c++)
        if (!ascii_is_letter(*c))
            byteset_add(&numbers, *c);
    for (unsigned n = byteset_next(&numbers, 0); n < 256; n = byteset_next(&numbers, n + 1)) {
        search->bytes[search->count] = candidate(n);
        search->numbers[search->count++] = (uint8_t)n;
    }
    search->started = true;
}

void required_search_narrow(struct required_search *search, const uint8_t *past, size_t len)
{
    if (!search->started)
        start(search, past, len);
    for (unsigned i = search->count; i-- > 0;) {
        size_t back = 1;
        while (back <= len && !required_byte_is(search->bytes[i], *(past - back)))
            back++;
        if (back > len) {
            search->bytes[i] = search->bytes[--search->count];
            search->numbers[i] = search->numbers[search->count];
        }
    }
}

struct byteset required_search_lacking(const struct required_search *search)
{
    assert(search->started);
    struct byteset set = {0};
    for (unsigned i = 0; i < search->count; i++)
        byteset_add(&set, search->numbers[i]);
    byteset_invert(&set);
    return set;
}

bool required_byte_choose(const struct byteset *lacking, struct required_byte *out)
{
    uint32_t least = UINT32_MAX;
    for (unsigned number = 0; number < 256; number++) {
        if (byteset_has(lacking, (uint8_t)number))
            continue;
        struct required_byte required = candidate(number);
        uint32_t frequency = 0;
        for (unsigned c = required.low; c <= required.low + (unsigned)required.span; c++)
            frequency += byte_frequency[c];
        /* Text has no control bytes at all, however common they are in other input. */
        if (required_byte_is(ranges[0], required.low))
            frequency /= 64;
        if (frequency < least) {
            least = frequency;
            *out = required;
        }
    }
    return least < UINT32_MAX;
}
