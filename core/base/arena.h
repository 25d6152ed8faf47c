/* An arena: memory that is handed out in pieces and given back all at once. A piece never moves,
 * and lives until the next reset. One thread at a time may use an arena. */
#ifndef RIFFLE_BASE_ARENA_H
#define RIFFLE_BASE_ARENA_H
#include "core/base/span.h"

/* All zero is empty. */
struct arena {
    struct arena_block *blocks; /* A list, with the newest block first. */
    size_t used;                /* The bytes handed out from the newest block. */
    size_t bytes;               /* The size of all blocks together. */
    bool failed;                /* An allocation has failed since the last reset. */
};

/* These return memory aligned to 8 bytes. When out of memory they return NULL and set `failed`,
 * so a caller may make many allocations and check once. */
void *arena_alloc(struct arena *arena, size_t size);
void *arena_copy(struct arena *arena, const void *bytes, size_t size);

/* Returns a terminated copy of the text in which control characters and invalid UTF-8 are
 * written as \xHH, or NULL when out of memory. */
const char *arena_printable(struct arena *arena, struct span text);

/* Frees every piece. Unless it is very large, the newest block is kept for the next pieces. */
void arena_reset(struct arena *arena);

/* Frees everything and leaves the arena empty. */
void arena_fini(struct arena *arena);
#endif
