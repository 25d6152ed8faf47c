/* A verifier decides which of one rule's candidate ends are matches, and where they start.
 *
 * There are two kinds. If the rule's tree is exact, every candidate is a match and only its length
 * is in question, which the Pike VM measures. If the tree is approximate, PCRE2 decides
 * (pcre_verify.c).
 *
 * A verifier is immutable, and any number of threads may use it. What it writes lies in a
 * verify_state, which belongs to one input, and in a verify_scratch and a reverse_cache, which
 * belong to one thread. */
#ifndef RIFFLE_CONFIRM_VERIFIER_H
#define RIFFLE_CONFIRM_VERIFIER_H
#include "core/engines/confirm/pcre_attempt.h"
#include "core/engines/confirm/reverse_search.h"
#include "core/nfa/pikevm.h"

enum {
    /* In a stream PCRE2 sees at least this far before a match's end, and this far after it. */
    VERIFIER_WINDOW_BYTES = 64 << 10,
    VERIFIER_GLANCE_BYTES = 128, /* The most that verifier_accepts_at_once() reads. */
};

/* An exact tree has `pikevm`; an approximate one has `reverse` and `pattern`. */
struct verifier {
    bool exact, whole;
    bool exact_on_ascii;       /* As in struct regex, and no min_length is in the way. */
    uint32_t min_len, max_len; /* Of the tree's matches. */
    struct byteset alphabet;   /* No match of the tree holds any other byte. */
    struct pikevm pikevm;
    struct lazy_dfa_program reverse;
    struct instrumented pattern;
    const struct byte_kernels *kernels;
    uint64_t min_length; /* Shorter matches are not reported. */
};

/* Parses the rule again, for a tree whose starts are right. Fails with RIFFLE_ERR_TOO_LARGE when
 * PCRE2 cannot compile the rule, and then leaves nothing to free. */
RIFFLE_MUST_USE enum riffle_code verifier_init(struct verifier *verifier,
                                               const struct riffle_rule *rule, bool whole,
                                               enum isa isa, struct riffle_error *err);
size_t verifier_bytes(const struct verifier *verifier);
void verifier_fini(struct verifier *verifier);

/* How many bytes before the newest write a stream must keep for this verifier. */
size_t verifier_history(const struct verifier *verifier);

/* What deciding an end in a stream may read before it: a match of at most `match` bytes, and
 * `margin` bytes before that. The margin is UINT64_MAX if it has no bound. */
struct verifier_reach {
    uint64_t match, margin;
};
struct verifier_reach verifier_reach(const struct verifier *verifier);

/* Whether it must read every byte of a stream, through verifier_retire(), candidate or not. */
bool verifier_reads_all(const struct verifier *verifier);

/* One thread's working memory, for any verifier. All zero is empty. */
struct verify_scratch {
    struct pcre_scratch pcre;
    struct lazy_dfa_shared shared;
    struct utf8_stretches stretches; /* Its owner empties it for each new view. */
    struct bitset starts;            /* What the latest reverse search found. */
};
void verify_scratch_fini(struct verify_scratch *workspace);

/* One rule's progress through one input. All zero is a new one. */
struct verify_state {
    uint64_t *ends; /* Candidates that are not decided yet. */
    size_t count, capacity;
    const char *incomplete; /* Why some candidate was dropped without a decision. */

    /* For an exact tree; made when first needed. */
    struct pikevm_threads *threads;

    /* The rest is for an approximate tree. */
    struct reverse_checkpoints checkpoints;
    struct attempt_memo memo;
    struct bitset matches; /* The ends that PCRE2 has found, counted from `matches_base`. */
    uint64_t matches_base;
    uint64_t *costly; /* Rising: the starts that are not worth trying twice. */
    size_t costly_count, costly_capacity;
    int64_t work_used;   /* Not yet refilled; negative when some is saved up. */
    uint64_t work_spent; /* All that has been charged, from the offset `spent_from` on. */
    uint64_t spent_from;
    uint64_t refilled_to; /* The input up to here has added its share to the budget. */
    bool exhausted;       /* The budget ran out once, so it refills slowly from now on. */
};

/* Makes the state ready for another input, and keeps its small buffers. */
void verify_state_reset(struct verify_state *progress);
size_t verify_state_bytes(const struct verify_state *progress);
void verify_state_fini(struct verify_state *progress);

/* Streams: whether a new state would serve as well from this offset on, unless the verifier reads
 * all. A new state has a full budget, so the bytes since `spent_from` must have paid for the work.
 */
bool verify_state_is_idle(const struct verify_state *progress, uint64_t offset);

/* Everything that one call works with, all borrowed. The cache must always be used with the same
 * verifier and the same scratch. */
struct verify_context {
    const struct verifier *verifier;
    struct verify_state *progress;
    struct verify_scratch *workspace;
    struct reverse_cache *cache;
    const struct view *view;
};

/* Whether a candidate is sure to be a match because all that it can depend on is ASCII. This spares
 * most words under flag W the search and PCRE2. */
static inline bool verifier_accepts_at_once(const struct verifier *verifier,
                                            const struct view *view, uint64_t end)
{
    if (!verifier->exact_on_ascii || end < view->base ||
        (end < view->end ? *view_at(view, end) >= 0x80 : !view->last))
        return false;
    for (uint64_t len = 0; len < MIN(end - view->base, (uint64_t)VERIFIER_GLANCE_BYTES); len++) {
        uint8_t byte = *view_at(view, end - len - 1);
        if (byte >= 0x80 || len == verifier->max_len || !byteset_has(&verifier->alphabet, byte))
            return byte < 0x80;
    }
    return view->base == 0 && end <= VERIFIER_GLANCE_BYTES;
}

/* Decides the state's candidate ends, which must rise and of which there is at least one. Pushes
 * the matches, drops the other decided ones, and keeps those that depend on bytes still to come.
 * Returns the first end that it pushed, or UINT64_MAX. */
uint64_t verifier_decide(const struct verify_context *ctx, struct sink *sink, uint32_t rule);

/* Streams, for a verifier that reads all: reads what it still needs of the bytes before `keep`,
 * which are about to leave the view. False when out of memory. */
RIFFLE_MUST_USE bool verifier_retire(const struct verify_context *ctx, uint64_t keep);

/* ---- The same for an approximate tree, in pcre_verify.c ---- */

size_t pcre_verify_history(const struct verifier *verifier);
struct verifier_reach pcre_verify_reach(const struct verifier *verifier);
uint64_t pcre_verify_decide(const struct verify_context *ctx, struct sink *sink, uint32_t rule);

/* Some of one rule's matches in one input. */
struct verify_spans {
    const uint64_t *ends; /* Rising; each was reported by a scan. */
    uint64_t *starts;     /* One for each end. */
    size_t count;
};

/* Fills spans->starts. The view must be the whole input, and the state new or reset. If the state
 * is left incomplete, a start is the leftmost one found, or else its end. False when out of
 * memory. */
RIFFLE_MUST_USE bool pcre_verify_find_starts(const struct verify_context *ctx,
                                             struct verify_spans *spans);

/* Drops everything that is true of the current view only. */
void pcre_verify_forget(struct verify_state *progress);
#endif
