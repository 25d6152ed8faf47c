/* Gives matches their line, their column and the text around them. A layer's bytes are gone by the
 * time that a client sees its matches, so this must be done while it is scanned. */
#ifndef RIFFLE_UNPACK_EXCERPTS_H
#define RIFFLE_UNPACK_EXCERPTS_H
#include "core/unpack/findings.h"

struct excerpt_line {
    uint64_t number; /* From 1. */
    uint64_t start;  /* The offset of its first byte. */
};

/* The part of a layer that is at hand. */
struct excerpt_text {
    struct span bytes;
    uint64_t base;              /* The layer's offset of the first of them. */
    struct excerpt_line first;  /* The line at `base`. */
    struct excerpt_line *marks; /* The lines at regular steps from `base`, found when needed. */
    size_t mark_count, mark_capacity;
};

void excerpt_text_init(struct excerpt_text *text, struct span bytes);
void excerpt_text_fini(struct excerpt_text *text);

/* Moves `base` past the first `len` bytes. Line numbers stay right only with `counts_lines`. */
void excerpt_text_drop(struct excerpt_text *text, size_t len, bool counts_lines);

/* Adds a place for each match that has none yet. Makes the job fail when memory runs out. */
void excerpts_add(struct unpack_job *job, struct excerpt_text *text,
                  struct unpack_matches *matches);
#endif
