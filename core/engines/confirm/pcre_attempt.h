/* An attempt runs an instrumented pattern from one start, and lists every end that it reaches. */
#ifndef RIFFLE_CONFIRM_PCRE_ATTEMPT_H
#define RIFFLE_CONFIRM_PCRE_ATTEMPT_H
#include "core/engines/confirm/instrumented.h"
#include "core/engines/confirm/utf8_stretch.h"

/* One thread's PCRE2 objects, made when first needed. All zero is empty. */
struct pcre_scratch {
    pcre2_match_data *data;
    pcre2_match_context *context;
    pcre2_jit_stack *stack;
    bool grown; /* It may hold much memory, and is worth freeing after use. */
};
void pcre_scratch_fini(struct pcre_scratch *pcre);

/* What the attempts on one view have learnt, so that later ones need not repeat it. All zero is
 * empty. */
struct attempt_memo {
    struct covered_run *runs; /* A cache, by loop and captures. */
    size_t run_count, evictions;
    struct marks *marks; /* One for each repeated group, then one for each literal skip. */
    size_t mark_count;
};
void attempt_memo_clear(struct attempt_memo *memo);
void attempt_memo_fini(struct attempt_memo *memo);
size_t attempt_memo_bytes(const struct attempt_memo *memo);

enum pcre_attempt_result {
    ATTEMPT_DONE,
    ATTEMPT_OUT_OF_WORK,
    ATTEMPT_TOO_DEEP, /* PCRE2 reached one of its own limits. */
    ATTEMPT_OUT_OF_MEMORY,
};

/* The arguments and results of an attempt. All pointers are borrowed. */
struct pcre_attempt {
    const struct instrumented *pattern;
    const struct byte_kernels *kernels;
    struct pcre_scratch *pcre;
    struct attempt_memo *memo;
    struct utf8_stretches *stretches; /* Of this view. */
    const struct view *view;
    /* Is called for each certain match, perhaps many times, and returns false when out of memory.
     * An end that an earlier attempt has found may be left out. With `leftmost`, that happens only
     * if the earlier attempt's start was no later than this one's. */
    bool (*found)(void *context, uint64_t start, uint64_t end);
    void *context;
    bool leftmost;

    int64_t work;       /* What may be spent, in units of about a nanosecond; then what is left. */
    uint64_t undecided; /* Result: later bytes can change whether ends from here on are matches. */
};

/* Runs one attempt. The view must hold pattern->behind bytes before `start`, or begin at offset
 * 0. */
enum pcre_attempt_result pcre_attempt_run(struct pcre_attempt *attempt, uint64_t start);
#endif
