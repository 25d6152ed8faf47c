/* What is added to a rule's text to make its probe. */
#ifndef RIFFLE_CONFIRM_PROBE_EDITS_H
#define RIFFLE_CONFIRM_PROBE_EDITS_H
#include "core/engines/confirm/probe.h"

enum {
    MAX_CHAR_BYTES = 4,
    MAX_EDIT_BYTES = 16,
};

/* Text to put at an offset. Where several meet, those that close come first, inner before outer,
 * and then those that open, outer before inner. */
struct edit {
    size_t at;
    ptrdiff_t order;
    const char *text; /* NULL for a callout. */
    struct point point;
    bool quoted;
    size_t replaces; /* Bytes of the original that it stands for. */
};

struct buffer {
    const struct riffle_rule *rule;
    const struct regex_outline *outline;
    struct probe *probe;
    struct edit *edits;
    size_t edit_count, edit_capacity, loop_capacity, leap_capacity;
    uint8_t *text;
    size_t len;
    bool has_call, failed;
};

/* Fills the edits, in no order, and the probe's loops and leaps. */
void probe_choose_edits(struct buffer *w);
#endif
