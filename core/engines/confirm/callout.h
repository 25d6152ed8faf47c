/* What the callouts of an instrumented pattern do during one attempt. callout.c explains them. */
#ifndef RIFFLE_CONFIRM_CALLOUT_H
#define RIFFLE_CONFIRM_CALLOUT_H
#include "core/engines/confirm/pcre_attempt.h"

/* The state of one call of pcre2_match(). */
struct callout_state {
    struct pcre_attempt *attempt;
    const uint8_t *subject;
    uint64_t base, start;   /* The subject's first byte and the attempt's start, in the input. */
    size_t len;             /* The subject's length. The next three are positions in the subject. */
    size_t atomic_start;    /* Where the latest outermost atomic region was entered. */
    size_t last_position;   /* That of the previous callout. */
    size_t target;          /* Where the current literal skip is going. */
    bool open;              /* More of the subject is to come. */
    bool at_first, at_last; /* The subject's edges are the input's. */
    bool out_of_memory;
};

/* Sizes the memo for the pattern; call it before each pcre2_match(). False when out of memory. */
RIFFLE_MUST_USE bool callout_prepare(struct attempt_memo *memo, const struct instrumented *pattern);

/* The function to give to pcre2_set_callout(), with a struct callout_state as its data. */
int callout_handle(pcre2_callout_block *block, void *arg);

/* Reports a match that ends at this position of the subject, unless it is still undecided. */
void callout_note_end(struct callout_state *call, size_t position);
#endif
