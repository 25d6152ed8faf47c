/* Runs a probe from one start, and lists every end. */
#ifndef RIFFLE_CONFIRM_ATTEMPT_H
#define RIFFLE_CONFIRM_ATTEMPT_H
#include "core/engines/confirm/probe.h"
#include "core/matcher/matcher.h"

/* One thread's PCRE2 objects, made when first needed. All zero is empty. */
struct pcre_tools {
    pcre2_match_data *data;
    pcre2_match_context *context;
    pcre2_jit_stack *stack;
    bool grown; /* It may hold much memory. */
};
void pcre_tools_fini(struct pcre_tools *tools);

/* What attempts on one view have learnt. All zero is empty. */
struct experience {
    struct covered_run *runs; /* A cache, by loop and captures. */
    size_t run_count, evictions;
    struct marks *marks; /* For the probe's rounds, and then for its leaps. */
    size_t mark_count;
    uint64_t valid_from, valid_to; /* Well-formed UTF-8 up to a fault or the view's end. */
    bool has_valid, valid_from_is_fault;
};
void experience_clear(struct experience *experience);
size_t experience_bytes(const struct experience *experience);

enum attempt_result {
    ATTEMPT_DONE,
    ATTEMPT_OUT_OF_WORK,
    ATTEMPT_TOO_DEEP, /* PCRE2 reached one of its own limits. */
    ATTEMPT_OUT_OF_MEMORY,
};

struct attempt {
    const struct probe *probe;
    const struct byte_kernels *kernels;
    struct pcre_tools *tools;
    struct experience *experience;
    const struct view *view;
    /* Gets each certain match, perhaps many times. False when out of memory. Ends that an earlier
     * attempt has found may be left out: with `leftmost`, only if it did not start later. */
    bool (*found)(void *context, uint64_t start, uint64_t end);
    void *context;
    bool leftmost;

    int64_t work;       /* What may be spent, in units of about a nanosecond; then what is left. */
    uint64_t uncertain; /* Result: later bytes can change whether ends from here on are matches. */
};

/* The view holds probe->behind bytes before `start`, or begins at offset 0. */
enum attempt_result attempt_run(struct attempt *attempt, uint64_t start);
#endif
