/* Finding the old cuts again. An unchanged segment costs one line's hash, because its old length
 * says where to look. After an edit, the lines are hashed one by one until an old cut shows. */
#include "core/rules/cutter.h"

#include <xxhash.h>

enum {
    /* The usual length: what one worker parses at a time, and what an edit costs. */
    SEGMENT_BYTES = 32 << 10,
    /* Between these lengths a segment may end at an old cut. */
    LEAST_BYTES = SEGMENT_BYTES / 4,
    MOST_BYTES = SEGMENT_BYTES * 3,
};

bool cutter_init(struct cutter *cutter, const struct text *text, uint64_t seed,
                 const struct riffle_rules *previous, size_t expected)
{
    *cutter = (struct cutter){.rest = {.bytes = text->bytes, .len = text->len},
                              .seed = seed,
                              .previous = previous,
                              .expected = expected};
    if (!previous)
        return true;
    while (cutter->mask < 16 * previous->part_count)
        cutter->mask = 2 * cutter->mask + 1;
    cutter->parts = calloc(cutter->mask + 1, sizeof *cutter->parts);
    /* When two hashes collide, one cut is forgotten, which only makes a segment longer. */
    for (uint32_t i = 0; cutter->parts && i < previous->part_count; i++)
        cutter->parts[previous->parts[i].block->source.last_line & cutter->mask] = i + 1;
    return cutter->parts;
}

void cutter_fini(struct cutter *cutter)
{
    free(cutter->parts);
}

/* The segment up to the end of the line that holds byte `at`. */
static struct cut cut_after(const struct cutter *cutter, size_t at)
{
    const struct text *rest = &cutter->rest;
    at = MIN(at, rest->len - 1);
    const uint8_t *start = memrchr(rest->bytes, '\n', at);
    const uint8_t *end = memchr(rest->bytes + at, '\n', rest->len - at);
    start = start ? start + 1 : rest->bytes;
    end = end ? end + 1 : rest->bytes + rest->len;
    return (struct cut){.text = {.bytes = rest->bytes, .len = (size_t)(end - rest->bytes)},
                        .last_line =
                            XXH3_64bits_withSeed(start, (size_t)(end - start), cutter->seed)};
}

/* If the old part ended with the same line as the cut, pairs the two and returns true. */
static bool ends_like(struct cutter *cutter, struct cut *cut, size_t part)
{
    struct rule_block *block = cutter->previous->parts[part].block;
    if (block->source.last_line != cut->last_line)
        return false;
    cut->previous = block;
    cutter->expected = part + 1;
    return true;
}

/* Tries the length of the part that is expected next, and then each line in turn. Gives up and
 * cuts anywhere at MOST_BYTES. */
static struct cut find_old_cut(struct cutter *cutter)
{
    const struct riffle_rules *previous = cutter->previous;
    size_t bytes = cutter->expected < previous->part_count
                       ? previous->parts[cutter->expected].block->source.bytes
                       : 0;
    struct cut cut = cut_after(cutter, bytes ? bytes - 1 : 0);
    if (bytes && ends_like(cutter, &cut, cutter->expected))
        return cut;
    for (size_t at = LEAST_BYTES;; at = cut.text.len) {
        cut = cut_after(cutter, at);
        uint32_t part = cutter->parts[cut.last_line & cutter->mask];
        if ((part && ends_like(cutter, &cut, part - 1)) ||
            cut.text.len >= MIN(cutter->rest.len, (size_t)MOST_BYTES))
            return cut;
    }
}

struct cut cutter_next(struct cutter *cutter)
{
    assert(cutter->rest.len > 0);
    struct cut cut = cutter->previous ? find_old_cut(cutter) : cut_after(cutter, SEGMENT_BYTES);
    assert(cut.text.len > 0 && cut.text.len <= cutter->rest.len);
    cutter->rest.bytes += cut.text.len;
    cutter->rest.len -= cut.text.len;
    return cut;
}

struct cut cutter_rest(struct cutter *cutter)
{
    assert(cutter->rest.len > 0);
    struct cut cut = cut_after(cutter, cutter->rest.len);
    uint32_t part = cutter->previous ? cutter->parts[cut.last_line & cutter->mask] : 0;
    if (part)
        ends_like(cutter, &cut, part - 1);
    cutter->rest.bytes += cut.text.len;
    cutter->rest.len = 0;
    return cut;
}
