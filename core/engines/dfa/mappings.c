/* Allocation and compression of mappings.
 *
 * A mapping sends many states to few, so it can be written as a palette of its distinct values
 * and a shape, which gives each state's index in that palette. For example, (7, 7, 9, 7, 4) is
 * the palette (7, 9, 4) with the shape (0, 0, 1, 0, 2). The shape depends mostly on how an input
 * began and the palette on how it ended. So many mappings have the same shape, and a dictionary
 * that they all share stores it once. */
#include "core/engines/dfa/mappings.h"

#include <xxhash.h>

#include "core/base/huge.h"
#include "core/base/pool.h"
#include "core/engines/dfa/successors.h"

enum {
    SMALLEST_SLAB = 1 << 10,
    STATES_PER_TASK = 256,
    DICTIONARY_CHAINS = 1 << 16,
    MAX_PALETTE = 256, /* An index is one byte. */
};

struct mappings_slab {
    struct mappings_slab *next;
    uint8_t bytes[];
};

struct mappings_shape {
    struct mappings_shape *next;
    uint64_t hash;
    uint8_t indices[];
};

struct packed_mapping {
    const struct mappings_shape *shape;
    uint16_t palette[];
};

static size_t aligned(size_t bytes)
{
    return (bytes + sizeof(void *) - 1) / sizeof(void *) * sizeof(void *);
}

static size_t width_of(const struct mappings *mappings)
{
    return mappings->plain_bytes / sizeof(uint16_t);
}

/* The most that one mappings_put() can take from a cursor. */
static size_t most_bytes_put(const struct mappings *mappings)
{
    size_t shape =
        mappings->compressed ? aligned(sizeof(struct mappings_shape) + width_of(mappings)) : 0;
    return shape + aligned(mappings->plain_bytes);
}

/* Points the cursor at a new slab. Slabs grow by half each time, up to a huge page. */
static bool add_slab(struct mappings *mappings, struct mappings_cursor *cursor)
{
    size_t bytes = MAX(cursor->slab_bytes + cursor->slab_bytes / 2, (size_t)SMALLEST_SLAB);
    if (bytes > HUGE_PAGE_BYTES / 2)
        bytes = HUGE_PAGE_BYTES - sizeof(struct mappings_slab);
    bytes = MAX(bytes, 4 * most_bytes_put(mappings));
    struct mappings_slab *slab = huge_alloc(sizeof *slab + bytes);
    if (!slab)
        return false;
    slab->next = atomic_exchange_explicit(&mappings->slabs, slab, memory_order_relaxed);
    atomic_fetch_add_explicit(&mappings->slab_bytes, bytes, memory_order_relaxed);
    *cursor = (struct mappings_cursor){.at = slab->bytes, .room = bytes, .slab_bytes = bytes};
    return true;
}

static void *take(struct mappings_cursor *cursor, size_t bytes)
{
    assert(aligned(bytes) <= cursor->room);
    void *taken = cursor->at;
    cursor->at += aligned(bytes);
    cursor->room -= aligned(bytes);
    return taken;
}

/* Returns the palette's length, or 0 when that would pass `most`. */
static size_t find_palette(const uint16_t *mapping, size_t width, size_t most, uint16_t *palette,
                           uint8_t *indices)
{
    uint8_t index_of[UINT16_MAX + 1];
    size_t len = 1;
    memset(index_of, 0, width);
    palette[0] = mapping[0];
    for (size_t i = 0; i < width; i++) {
        uint16_t value = mapping[i];
        if (UNLIKELY(palette[index_of[value]] != value)) {
            if (len == most)
                return 0;
            index_of[value] = (uint8_t)len;
            palette[len++] = value;
        }
        indices[i] = index_of[value];
    }
    return len;
}

/* Looks up the shape that has been written at the cursor, and returns the dictionary's copy. If
 * it is new, it stays where it is and becomes that copy. Two threads may both add the same
 * shape, which only wastes its room. */
static const struct mappings_shape *share_shape(struct mappings *mappings,
                                                struct mappings_cursor *cursor)
{
    struct mappings_shape *shape = (struct mappings_shape *)cursor->at;
    size_t width = width_of(mappings);
    shape->hash = XXH3_64bits(shape->indices, width);
    _Atomic(struct mappings_shape *) *chain =
        &mappings->dictionary[shape->hash % DICTIONARY_CHAINS];
    shape->next = atomic_load(chain);
    for (const struct mappings_shape *known = shape->next; known; known = known->next) {
        if (known->hash == shape->hash && memcmp(known->indices, shape->indices, width) == 0)
            return known;
    }
    while (!atomic_compare_exchange_weak(chain, &shape->next, shape))
        continue;
    return take(cursor, sizeof *shape + width);
}

/* Returns false, having stored nothing, if the mapping has too many distinct values to be worth
 * compressing. */
static bool put_packed(struct mappings *mappings, struct mappings_cursor *cursor, uint32_t state,
                       const uint16_t *mapping)
{
    uint16_t palette[MAX_PALETTE];
    size_t width = width_of(mappings), most = MIN(width / 4, (size_t)MAX_PALETTE);
    size_t len =
        find_palette(mapping, width, most, palette, ((struct mappings_shape *)cursor->at)->indices);
    if (!len)
        return false;
    const struct mappings_shape *shape = share_shape(mappings, cursor);
    size_t bytes = sizeof(struct packed_mapping) + len * sizeof *palette;
    struct packed_mapping *packed = take(cursor, bytes);
    packed->shape = shape;
    memcpy(packed->palette, palette, len * sizeof *palette);
    mappings->items[state] = (struct mappings_item){packed, (uint32_t)bytes};
    return true;
}

bool mappings_put(struct mappings *mappings, struct mappings_cursor *cursor, uint32_t state,
                  const uint16_t *mapping)
{
    size_t bytes = mappings->plain_bytes;
    if (cursor->room < most_bytes_put(mappings) && !add_slab(mappings, cursor))
        return false;
    if (!mappings->compressed || !put_packed(mappings, cursor, state, mapping))
        mappings->items[state] =
            (struct mappings_item){memcpy(take(cursor, bytes), mapping, bytes), (uint32_t)bytes};
    return true;
}

void mappings_undo_put(struct mappings *mappings, struct mappings_cursor *cursor, uint32_t state)
{
    assert((const uint8_t *)mappings->items[state].data + aligned(mappings->items[state].bytes) ==
           cursor->at);
    cursor->at -= aligned(mappings->items[state].bytes);
    cursor->room += aligned(mappings->items[state].bytes);
    mappings->items[state].data = NULL;
}

const uint16_t *mappings_unpack(const struct mappings *mappings, const struct mappings_item *item,
                                uint16_t *buffer)
{
    assert(item->bytes < mappings->plain_bytes);
    const struct packed_mapping *packed = item->data;
    size_t len = (item->bytes - sizeof *packed) / sizeof *packed->palette;
    sfa_kernels_for(mappings->isa)
        ->unpack(packed->palette, len, packed->shape->indices, width_of(mappings), buffer);
    return buffer;
}

uint16_t mappings_apply(const struct mappings *mappings, uint32_t state, uint32_t entry)
{
    assert(entry < width_of(mappings));
    const struct mappings_item *item = &mappings->items[state];
    if (item->bytes == mappings->plain_bytes)
        return ((const uint16_t *)item->data)[entry];
    const struct packed_mapping *packed = item->data;
    return packed->palette[packed->shape->indices[entry]];
}

static void free_slabs(struct mappings_slab *slab)
{
    while (slab) {
        struct mappings_slab *next = slab->next;
        free(slab);
        slab = next;
    }
}

struct compress_job {
    struct mappings *mappings;
    struct mappings_cursor *cursors; /* By slot. */
    uint32_t count;
    atomic_bool failed;
};

static void compress_some(void *context, size_t index, unsigned slot)
{
    struct compress_job *job = context;
    struct mappings_cursor cursor = job->cursors[slot];
    size_t end = MIN((index + 1) * STATES_PER_TASK, (size_t)job->count);
    for (size_t state = index * STATES_PER_TASK; state < end; state++) {
        const uint16_t *plain = job->mappings->items[state].data;
        if (plain && !mappings_put(job->mappings, &cursor, (uint32_t)state, plain))
            job->failed = true;
    }
    job->cursors[slot] = cursor;
}

bool mappings_compress(struct mappings *mappings, uint32_t count, struct riffle_pool *pool,
                       unsigned threads)
{
    assert(!mappings->compressed && mappings->plain_bytes >= MAPPINGS_MIN_COMPRESSED);
    struct compress_job job = {.mappings = mappings, .count = count};
    job.cursors = calloc(pool_width(pool, threads), sizeof *job.cursors);
    mappings->dictionary = calloc(DICTIONARY_CHAINS, sizeof *mappings->dictionary);
    if (!job.cursors || !mappings->dictionary) {
        free(job.cursors);
        return false;
    }
    struct mappings_slab *plain = atomic_exchange(&mappings->slabs, NULL);
    mappings->slab_bytes = 0;
    mappings->compressed = true;
    pool_for(pool, threads, (count + STATES_PER_TASK - 1) / STATES_PER_TASK, compress_some, &job);
    free_slabs(plain);
    free(job.cursors);
    return !job.failed;
}

void mappings_seal(struct mappings *mappings)
{
    free(mappings->dictionary);
    mappings->dictionary = NULL;
}

void mappings_fini(struct mappings *mappings)
{
    mappings_seal(mappings);
    free_slabs(mappings->slabs);
    free(mappings->items);
    *mappings = (struct mappings){0};
}
