/* Decides which of one rule's candidate ends are matches, and where they start. */
#ifndef RIFFLE_CONFIRM_JUDGE_H
#define RIFFLE_CONFIRM_JUDGE_H
#include "core/engines/confirm/attempt.h"
#include "core/engines/confirm/origins.h"
#include "core/engines/confirm/starts.h"
#include "core/nfa/pikevm.h"

enum {
    /* In a stream PCRE2 sees at least this far before a match's end, and this far after it. */
    JUDGE_WINDOW_BYTES = 64 << 10
};

/* Immutable. An exact tree has `pikevm`; any other has `backwards` and `probe`. */
struct judge {
    bool exact, whole;
    struct pikevm pikevm;
    struct lazy_dfa_program backwards;
    struct probe probe;
    const struct byte_kernels *kernels;
    uint32_t min_len, max_len; /* Of the tree's matches. */
    uint64_t min_length;       /* The rule's demand. */
};

RIFFLE_MUST_USE enum riffle_code judge_init(struct judge *judge, const struct riffle_rule *rule,
                                            bool whole, enum isa isa, struct riffle_error *err);
size_t judge_bytes(const struct judge *judge);
void judge_fini(struct judge *judge);

/* The bytes that a stream must keep for it. */
size_t judge_history(const struct judge *judge);

/* One thread's working memory, for any judge. All zero is empty. */
struct desk {
    struct pcre_tools tools;
    struct lazy_dfa_shared shared;
    struct bitset starts;
};
void desk_fini(struct desk *desk);

/* One rule's progress through one input. All zero is a new one. */
struct docket {
    uint64_t *ends; /* Candidates that are not decided yet. */
    size_t count, capacity;
    const char *incomplete; /* Why some candidate was dropped without a decision. */

    struct pikevm_threads *run;

    struct trail trail;
    struct experience experience;
    struct bitset matches; /* The ends that PCRE2 has found, counted from `matches_base`. */
    uint64_t matches_base;
    uint64_t *costly; /* Rising: the starts that are not worth trying twice. */
    size_t costly_count, costly_capacity;
    int64_t spent; /* Work used and not yet earned back; negative when some is saved up. */
    uint64_t paid; /* The input up to here has earned its work. */
    bool exhausted;
};
void docket_reset(struct docket *docket);
size_t docket_bytes(const struct docket *docket, const struct judge *judge);
void docket_fini(struct docket *docket);

/* What a judge works with. The cache belongs to this judge and this desk. */
struct hearing {
    const struct judge *judge;
    struct docket *docket;
    struct desk *desk;
    struct origin_cache *cache;
    const struct view *view;
};

/* Pushes those of the docket's ends, which must rise, that are matches, and leaves those that later
 * bytes will decide. Returns the first that it pushed, or UINT64_MAX. */
uint64_t judge_decide(const struct hearing *hearing, struct sink *sink, uint32_t rule);

/* Streams: the bytes before `keep` are about to go. For this and the next, false is out of memory.
 */
RIFFLE_MUST_USE bool judge_retire(const struct hearing *hearing, uint64_t keep);

/* The view is the whole input, and the docket is new. */
RIFFLE_MUST_USE bool judge_find_starts(const struct hearing *hearing, struct regex_spans *spans);

/* ---- The same for a judge that is not exact, in trial.c ---- */

size_t trial_history(const struct judge *judge);
uint64_t trial_decide(const struct hearing *hearing, struct sink *sink, uint32_t rule);
RIFFLE_MUST_USE bool trial_find_starts(const struct hearing *hearing, struct regex_spans *spans);

/* Drops what is only true of one view. */
void trial_forget(struct docket *docket);
#endif
