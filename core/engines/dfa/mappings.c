/* Compression is by a dictionary that all the mappings share. A mapping sends many states to few,
 * so it is written as a palette of its distinct values and a shape: each state's index in that
 * palette. The shape depends mostly on how an input began and the palette on how it ended, so
 * many mappings have the same shape, and it is stored once. */
#include "core/engines/dfa/mappings.h"

#include <xxhash.h>

#include "core/base/huge.h"
#include "core/base/pool.h"
#include "core/engines/dfa/successors.h"

enum {
    SMALLEST_SLAB = 1 << 10,
    STATES_PER_TASK = 256,
    DICTIONARY_CHAINS = 1 << 16,
    MAX_PALETTE = 256,
};

struct slab {
    struct slab *next;
    uint8_t bytes[];
};

struct shape {
    struct shape *next;
    uint64_t hash;
    uint8_t indices[];
};

struct packed {
    const struct shape *shape;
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

static size_t most_bytes_put(const struct mappings *mappings)
{
    size_t shape = mappings->compressed ? aligned(sizeof(struct shape) + width_of(mappings)) : 0;
    return shape + aligned(mappings->plain_bytes);
}

static bool restock(struct mappings *mappings, struct shelf *shelf)
{
    size_t bytes = MAX(shelf->slab_bytes + shelf->slab_bytes / 2, (size_t)SMALLEST_SLAB);
    if (bytes > HUGE_PAGE_BYTES / 2)
        bytes = HUGE_PAGE_BYTES - sizeof(struct slab);
    bytes = MAX(bytes, 4 * most_bytes_put(mappings));
    struct slab *slab = huge_alloc(sizeof *slab + bytes);
    if (!slab)
        return false;
    slab->next = atomic_exchange_explicit(&mappings->slabs, slab, memory_order_relaxed);
    atomic_fetch_add_explicit(&mappings->slab_bytes, bytes, memory_order_relaxed);
    *shelf = (struct shelf){.at = slab->bytes, .room = bytes, .slab_bytes = bytes};
    return true;
}

static void *take(struct shelf *shelf, size_t bytes)
{
    void *taken = shelf->at;
    shelf->at += aligned(bytes);
    shelf->room -= aligned(bytes);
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

/* The shape that is written at the shelf's front is kept there if it is new. Two threads may both
 * add the same one, which only wastes its room. */
static const struct shape *share_shape(struct mappings *mappings, struct shelf *shelf)
{
    struct shape *shape = (struct shape *)shelf->at;
    size_t width = width_of(mappings);
    shape->hash = XXH3_64bits(shape->indices, width);
    _Atomic(struct shape *) *chain = &mappings->dictionary[shape->hash % DICTIONARY_CHAINS];
    shape->next = atomic_load(chain);
    for (const struct shape *known = shape->next; known; known = known->next) {
        if (known->hash == shape->hash && memcmp(known->indices, shape->indices, width) == 0)
            return known;
    }
    while (!atomic_compare_exchange_weak(chain, &shape->next, shape))
        continue;
    return take(shelf, sizeof *shape + width);
}

static bool put_packed(struct mappings *mappings, struct shelf *shelf, uint32_t state,
                       const uint16_t *mapping)
{
    uint16_t palette[MAX_PALETTE];
    size_t width = width_of(mappings), most = MIN(width / 4, (size_t)MAX_PALETTE);
    size_t len = find_palette(mapping, width, most, palette, ((struct shape *)shelf->at)->indices);
    if (!len)
        return false;
    const struct shape *shape = share_shape(mappings, shelf);
    size_t bytes = sizeof(struct packed) + len * sizeof *palette;
    struct packed *packed = take(shelf, bytes);
    packed->shape = shape;
    memcpy(packed->palette, palette, len * sizeof *palette);
    mappings->items[state] = (struct mapping){packed, (uint32_t)bytes};
    return true;
}

bool mappings_put(struct mappings *mappings, struct shelf *shelf, uint32_t state,
                  const uint16_t *mapping)
{
    size_t bytes = mappings->plain_bytes;
    if (shelf->room < most_bytes_put(mappings) && !restock(mappings, shelf))
        return false;
    if (!mappings->compressed || !put_packed(mappings, shelf, state, mapping))
        mappings->items[state] =
            (struct mapping){memcpy(take(shelf, bytes), mapping, bytes), (uint32_t)bytes};
    return true;
}

void mappings_unput(struct mappings *mappings, struct shelf *shelf, uint32_t state)
{
    shelf->at -= aligned(mappings->items[state].bytes);
    shelf->room += aligned(mappings->items[state].bytes);
    mappings->items[state].data = NULL;
}

const uint16_t *mappings_unpack(const struct mappings *mappings, const struct mapping *item,
                                uint16_t *buffer)
{
    const struct packed *packed = item->data;
    size_t len = (item->bytes - sizeof *packed) / sizeof *packed->palette;
    sfa_kernels_for(mappings->isa)
        ->unpack(packed->palette, len, packed->shape->indices, width_of(mappings), buffer);
    return buffer;
}

uint16_t mappings_apply(const struct mappings *mappings, uint32_t state, uint32_t entry)
{
    const struct mapping *item = &mappings->items[state];
    if (item->bytes == mappings->plain_bytes)
        return ((const uint16_t *)item->data)[entry];
    const struct packed *packed = item->data;
    return packed->palette[packed->shape->indices[entry]];
}

static void free_slabs(struct slab *slab)
{
    while (slab) {
        struct slab *next = slab->next;
        free(slab);
        slab = next;
    }
}

struct compression {
    struct mappings *mappings;
    struct shelf *shelves; /* By slot. */
    uint32_t count;
    atomic_bool failed;
};

static void compress_some(void *context, size_t index, unsigned slot)
{
    struct compression *job = context;
    struct shelf shelf = job->shelves[slot];
    size_t end = MIN((index + 1) * STATES_PER_TASK, (size_t)job->count);
    for (size_t state = index * STATES_PER_TASK; state < end; state++) {
        const uint16_t *plain = job->mappings->items[state].data;
        if (plain && !mappings_put(job->mappings, &shelf, (uint32_t)state, plain))
            job->failed = true;
    }
    job->shelves[slot] = shelf;
}

bool mappings_compress(struct mappings *mappings, uint32_t count, struct riffle_pool *pool,
                       unsigned threads)
{
    struct compression job = {.mappings = mappings, .count = count};
    job.shelves = calloc(pool_width(pool, threads), sizeof *job.shelves);
    mappings->dictionary = calloc(DICTIONARY_CHAINS, sizeof *mappings->dictionary);
    if (!job.shelves || !mappings->dictionary) {
        free(job.shelves);
        return false;
    }
    struct slab *plain = atomic_exchange(&mappings->slabs, NULL);
    mappings->slab_bytes = 0;
    mappings->compressed = true;
    pool_for(pool, threads, (count + STATES_PER_TASK - 1) / STATES_PER_TASK, compress_some, &job);
    free_slabs(plain);
    free(job.shelves);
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
