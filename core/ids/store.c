#include "core/ids/store.h"

#include "core/base/error.h"

enum {
    SMALLEST_BLOCK = 2 << 10,
    LARGEST_BLOCK = 256 << 10, /* Unless one piece needs more. */
};

struct store_block {
    struct store_block *next;
    size_t size;
    _Alignas(8) uint8_t bytes[];
};

static bool add_block(struct store *store, size_t need)
{
    size_t size = MAX(need, MIN(MAX(store->bytes, SMALLEST_BLOCK), LARGEST_BLOCK));
    struct store_block *block = size < SIZE_MAX / 2 ? malloc(sizeof *block + size) : NULL;
    if (!block) {
        store->failed = true;
        return false;
    }
    *block = (struct store_block){.next = store->blocks, .size = size};
    store->blocks = block;
    store->used = 0;
    store->bytes += size;
    return true;
}

void *store_alloc(struct store *store, size_t size)
{
    size = size < SIZE_MAX / 2 ? (size + 7) & ~(size_t)7 : SIZE_MAX;
    if ((!store->blocks || store->blocks->size - store->used < size) && !add_block(store, size))
        return NULL;
    store->used += size;
    return store->blocks->bytes + store->used - size;
}

void *store_copy(struct store *store, const void *bytes, size_t size)
{
    void *copy = store_alloc(store, size);
    if (copy && size)
        memcpy(copy, bytes, size);
    return copy;
}

const char *store_printable(struct store *store, struct span text)
{
    size_t unusual = 0;
    for (size_t i = 0; i < text.len; i++)
        unusual += (uint8_t)(text.data[i] - ' ') > '~' - ' ';
    size_t size = text.len + 1 + (unusual ? 3 * unusual + 4 : 0);
    char *copy = store_alloc(store, size);
    if (!copy)
        return NULL;
    if (unusual) {
        error_escape(copy, size, text.data, text.len);
        return copy;
    }
    if (text.len)
        memcpy(copy, text.data, text.len);
    copy[text.len] = '\0';
    return copy;
}

void store_reset(struct store *store)
{
    struct store_block *kept = store->blocks;
    if (!kept || kept->size > LARGEST_BLOCK) {
        store_fini(store);
        return;
    }
    store->blocks = kept->next;
    store_fini(store);
    kept->next = NULL;
    *store = (struct store){.blocks = kept, .bytes = kept->size};
}

void store_fini(struct store *store)
{
    for (struct store_block *block = store->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    *store = (struct store){0};
}
