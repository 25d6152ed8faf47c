/* Memory that is handed out in pieces and given back all at once. */
#ifndef RIFFLE_IDS_STORE_H
#define RIFFLE_IDS_STORE_H
#include "core/ids/span.h"

/* All zero is empty. */
struct store {
    struct store_block *blocks; /* The newest first. */
    size_t used;                /* Of the newest. */
    size_t bytes;               /* Of all. */
    bool failed;                /* An allocation has failed since the last reset. */
};

/* These return memory aligned to 8 bytes, or NULL when there is none. */
void *store_alloc(struct store *store, size_t size);
void *store_copy(struct store *store, const void *bytes, size_t size);

/* A terminated copy in which control characters and invalid UTF-8 are written \xHH. */
const char *store_printable(struct store *store, struct span text);

/* Frees every piece, and keeps a small block for the next ones. */
void store_reset(struct store *store);
void store_fini(struct store *store);
#endif
