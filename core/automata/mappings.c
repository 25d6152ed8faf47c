#include "core/automata/mappings.h"

#include <assert.h>
#include <lz4.h>

#include "core/base/pool.h"

enum {
    SMALLEST_SLAB = 1 << 10,
    LARGEST_SLAB = 1 << 20,
    STATES_PER_TASK = 256,
};

struct slab {
    struct slab *next;
    uint8_t bytes[];
};

static bool restock(struct mappings *mappings, struct shelf *shelf)
{
    size_t bytes = MAX(shelf->slab_bytes + shelf->slab_bytes / 2, (size_t)SMALLEST_SLAB);
    bytes = MAX(MIN(bytes, (size_t)LARGEST_SLAB), 4 * mappings->plain_bytes);
    struct slab *slab = malloc(sizeof *slab + bytes);
    if (!slab)
        return false;
    slab->next = atomic_exchange_explicit(&mappings->slabs, slab, memory_order_relaxed);
    atomic_fetch_add_explicit(&mappings->slab_bytes, bytes, memory_order_relaxed);
    *shelf = (struct shelf){.at = slab->bytes, .room = bytes, .slab_bytes = bytes};
    return true;
}

/* Plain mappings are read where they lie, so every place stays aligned for them. */
static size_t aligned(size_t bytes)
{
    return bytes + bytes % sizeof(uint16_t);
}

bool mappings_put(struct mappings *mappings, struct shelf *shelf, uint32_t state,
                  const uint16_t *mapping)
{
    int plain = (int)mappings->plain_bytes, bytes = 0;
    if (shelf->room < mappings->plain_bytes && !restock(mappings, shelf))
        return false;
    if (mappings->compressed)
        bytes = LZ4_compress_default((const char *)mapping, (char *)shelf->at, plain, plain - 1);
    if (bytes == 0) {
        memcpy(shelf->at, mapping, mappings->plain_bytes);
        bytes = plain;
    }
    mappings->items[state] = (struct mapping){shelf->at, (uint32_t)bytes};
    shelf->at += aligned((size_t)bytes);
    shelf->room -= aligned((size_t)bytes);
    return true;
}

void mappings_unput(struct mappings *mappings, struct shelf *shelf, uint32_t state)
{
    shelf->at -= aligned(mappings->items[state].bytes);
    shelf->room += aligned(mappings->items[state].bytes);
    mappings->items[state].data = NULL;
}

const uint16_t *mappings_get(const struct mappings *mappings, uint32_t state, uint16_t *buffer)
{
    const struct mapping *item = &mappings->items[state];
    if (item->bytes == mappings->plain_bytes)
        return item->data;
    int plain = (int)mappings->plain_bytes;
    int unpacked = LZ4_decompress_safe(item->data, (char *)buffer, (int)item->bytes, plain);
    assert(unpacked == plain);
    (void)unpacked;
    return buffer;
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
    if (!job.shelves)
        return false;
    struct slab *plain = atomic_exchange(&mappings->slabs, NULL);
    mappings->slab_bytes = 0;
    mappings->compressed = true;
    pool_for(pool, threads, (count + STATES_PER_TASK - 1) / STATES_PER_TASK, compress_some, &job);
    free_slabs(plain);
    free(job.shelves);
    return !job.failed;
}

void mappings_fini(struct mappings *mappings)
{
    free_slabs(mappings->slabs);
    free(mappings->items);
    *mappings = (struct mappings){0};
}
