/* What a probe's callouts do during one attempt. */
#ifndef RIFFLE_CONFIRM_CALLOUT_H
#define RIFFLE_CONFIRM_CALLOUT_H
#include "core/engines/confirm/attempt.h"

struct walk {
    struct attempt *attempt;
    const uint8_t *subject;
    uint64_t base, start; /* Offsets in the input; the next four are in the subject. */
    size_t len, commitment, last_position, landing;
    bool open;              /* More of the subject is to come. */
    bool at_first, at_last; /* The subject's edges are the input's. */
    bool out_of_memory;
};

/* Comes before each pcre2_match(). False when out of memory. */
RIFFLE_MUST_USE bool callout_prepare(struct experience *experience, const struct probe *probe);

/* PCRE2's callout; the context is a struct walk. */
int callout_handle(pcre2_callout_block *block, void *context);
void callout_note_end(struct walk *walk, size_t position);

/* Drops what the loops have covered, which a match that was cut short makes untrue. */
void callout_forget(struct experience *experience);
#endif
