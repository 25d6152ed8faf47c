/* Looks for a required byte: one that every literal has near its anchor, so that input without it
 * can be skipped at the speed of memory.
 *
 * The candidates are each byte that is not a letter, and a few ranges. Letters are too common to
 * be of use, which frees their values to number the ranges, so a byteset holds any candidates. */
#ifndef RIFFLE_LITERAL_REQUIRED_H
#define RIFFLE_LITERAL_REQUIRED_H
#include "core/engines/literal/group.h"

/* The candidates that all literals so far have. It shrinks fast, usually to nothing. */
struct required_search {
    bool started;
    unsigned count;
    struct required_byte bytes[256];
    uint8_t numbers[256];
};

static inline void required_search_init(struct required_search *search)
{
    search->started = false;
    search->count = 0;
}

/* Narrows the search to the candidates among the `len` bytes before `past`. */
void required_search_narrow(struct required_search *search, const uint8_t *past, size_t len);

static inline void required_search_add(struct required_search *search, const uint8_t *past,
                                       size_t len)
{
    if (search->count || !search->started)
        required_search_narrow(search, past, len);
}

/* The candidates that some literal lacks, once at least one has been added. */
struct byteset required_search_lacking(const struct required_search *search);

/* Gives the rarest candidate that is not lacking. False when there is none. */
bool required_byte_choose(const struct byteset *lacking, struct required_byte *out);
#endif
