/* Memory that is handed out in pieces and given back all at once. */
#ifndef RIFFLE_BASE_ARENA_H
#define RIFFLE_BASE_ARENA_H
#include "core/base/span.h"

/* All zero is empty. */
struct arena {
    struct arena_block *blocks; /* The newest first. */
    size_t used;                /* Of the newest. */
    size_t bytes;               /* Of all. */
    bool failed;                /* An allocation has failed since the last reset. */
};

/* These return memory aligned to 8 bytes, or NULL when there is none. */
void *arena_alloc(struct arena *arena, size_t size);
void *arena_copy(struct arena *arena, const void *bytes, size_t size);

/* A terminated copy in which control characters and invalid UTF-8 are written \xHH. */
const char *arena_printable(struct arena *arena, struct span text);

/* Frees every piece, and keeps a small block for the next ones. */
void arena_reset(struct arena *arena);
void arena_fini(struct arena *arena);
#endif
