/* Chooses what to add to a rule's text to make its instrumented pattern. */
#ifndef RIFFLE_CONFIRM_INSTRUMENT_H
#define RIFFLE_CONFIRM_INSTRUMENT_H
#include "core/engines/confirm/instrumented.h"

enum {
    MAX_EDIT_BYTES = 16, /* No edit adds more text, beside that of a portable rewrite. */
};

/* Text to put at an offset. Where several meet, those that close come first, inner before outer,
 * and then those that open, outer before inner. */
struct instrument_edit {
    size_t at;
    ptrdiff_t order;  /* Sorts the edits at one offset: negative for those that close. */
    const char *text; /* NULL for a callout. */
    struct callout_site site;
    bool quoted;     /* It lies within \Q...\E, which must be closed around it. */
    size_t replaces; /* Bytes of the original that it stands for. */
};

/* The state of one compilation. */
struct instrumenter {
    const struct riffle_rule *rule;
    const struct regex_outline *outline;
    struct instrumented *pattern;
    struct instrument_edit *edits;
    size_t edit_count, edit_capacity, loop_capacity, skip_capacity;
    uint8_t *text; /* The edited pattern, as far as it is written. */
    size_t len;
    bool has_call, failed; /* The rule calls a group; memory ran out. */
};

/* Fills the edits, in no order, and the pattern's loops and skips. Sets `failed` when out of
 * memory. */
void instrument_choose_edits(struct instrumenter *w);
#endif
