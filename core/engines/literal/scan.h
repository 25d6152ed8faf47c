/* The compiled form of a set of literals, which literal.c builds and scan.c scans with. */
#ifndef RIFFLE_LITERAL_SCAN_H
#define RIFFLE_LITERAL_SCAN_H
#include "core/engines/literal/chooser.h"
#include "core/engines/literal/overhang.h"

struct literal_matcher {
    struct matcher base;
    const struct literal_kernels *kernels;
    struct literal_group *groups; /* In order of length. */
    unsigned group_count;
    const struct rare_filter *lone; /* The filter, when there is only one literal. */
    bool has_required;
    struct required_byte required;
    struct literal_traits traits;
    struct literal_banks *banks;
    struct overhang_filter overhang;
};

enum {
    SHORT_BYTES = 384 /* A range of up to so many takes a path with less to set up. */
};

/* Tells whether a way to skip input is paying. It is paused for a while when it is not. */
struct skip_account {
    int32_t credit; /* In bytes that a filter would have taken as long for. */
    uint32_t pause; /* The bytes to go before the next try. */
};

/* What a worker has learnt of its input. None of it changes a match. */
struct literal_scratch {
    _Alignas(64) struct literal_chooser chooser;
    struct skip_account required, runs, alphabets[TIERS_MAX];
    struct skip_account text;
    uint64_t text_bytes;                                                 /* Seen so far. */
    _Alignas(64) uint8_t copy[BLOCK_BEFORE + SHORT_BYTES + BLOCK_AFTER]; /* Of a short range. */
};

/* The matcher's advance operation. */
void literal_advance(const struct matcher *matcher, const struct worker *worker, void *state,
                     const struct view *view, uint64_t from, uint64_t to);
#endif
