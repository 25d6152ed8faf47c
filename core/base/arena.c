/* The arena is a list of blocks, and a piece is cut from the newest by moving an offset. Each
 * new block is as large as all before it, up to a limit, so a small arena stays small and a
 * large one calls malloc() seldom. What is left at the end of an older block is not used. */
#include "core/base/arena.h"

#include "core/base/error.h"

enum {
    SMALLEST_BLOCK = 2 << 10,
    LARGEST_BLOCK = 256 << 10, /* Unless one piece needs more. */
};

struct arena_block {
    struct arena_block *next;
    size_t size;
    _Alignas(8) uint8_t bytes[];
};

static bool add_block(struct arena *arena, size_t need)
{
    size_t size = MAX(need, MIN(MAX(arena->bytes, SMALLEST_BLOCK), LARGEST_BLOCK));
    struct arena_block *block = size < SIZE_MAX / 2 ? malloc(sizeof *block + size) : NULL;
    if (!block) {
        arena->failed = true;
        return false;
    }
    *block = (struct arena_block){.next = arena->blocks, .size = size};
    arena->blocks = block;
    arena->used = 0;
    arena->bytes += size;
    return true;
}

void *arena_alloc(struct arena *arena, size_t size)
{
    /* A size that would overflow when rounded up becomes one that add_block() refuses. */
    size = size < SIZE_MAX / 2 ? (size + 7) & ~(size_t)7 : SIZE_MAX;
    if ((!arena->blocks || arena->blocks->size - arena->used < size) && !add_block(arena, size))
        return NULL;
    arena->used += size;
    assert(arena->used <= arena->blocks->size && arena->used % 8 == 0);
    return arena->blocks->bytes + arena->used - size;
}

void *arena_copy(struct arena *arena, const void *bytes, size_t size)
{
    void *copy = arena_alloc(arena, size);
    if (copy && size)
        memcpy(copy, bytes, size);
    return copy;
}

const char *arena_printable(struct arena *arena, struct span text)
{
    size_t unusual = 0;
    for (size_t i = 0; i < text.len; i++)
        unusual += (uint8_t)(text.data[i] - ' ') > '~' - ' ';
    /* Each byte outside printable ASCII may become four. */
    size_t size = text.len + 1 + (unusual ? 3 * unusual + 4 : 0);
    char *copy = arena_alloc(arena, size);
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

void arena_reset(struct arena *arena)
{
    struct arena_block *kept = arena->blocks;
    if (!kept || kept->size > LARGEST_BLOCK) {
        arena_fini(arena);
        return;
    }
    arena->blocks = kept->next;
    arena_fini(arena);
    kept->next = NULL;
    *arena = (struct arena){.blocks = kept, .bytes = kept->size};
}

void arena_fini(struct arena *arena)
{
    for (struct arena_block *block = arena->blocks, *next; block; block = next) {
        next = block->next;
        free(block);
    }
    *arena = (struct arena){0};
}
