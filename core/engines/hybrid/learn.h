/* Learns from the traffic which triggers were chosen badly, and plans their rules again.
 *
 * Each worker counts the work that each rule causes it, and goes round three stages:
 *
 *   measure   for a period of bytes. If the triggered rules were cheap, it only begins another.
 *   sample    the next bytes, in pieces, while it goes on counting.
 *   re-plan   the costliest rules with the sample as the input model, and publish a program with
 *             those plans that promise to be much cheaper. The worker does this itself, between
 *             two pieces of input, and the other workers scan on meanwhile.
 *
 * Every plan finds every match, so none of this can change a result. Its cost is bounded by a
 * budget that all workers share. A set was first planned blind, so it gets two early re-plans on
 * credit. After those, the triggered rules must have cost several times what a re-plan will, and
 * that multiple doubles each time up to 64. So no input can make planning take more than a small
 * share of the time that scanning takes anyway. */
#ifndef RIFFLE_HYBRID_LEARN_H
#define RIFFLE_HYBRID_LEARN_H
#include "core/engines/hybrid/scan/scratch.h"

struct hybrid_matcher;
struct hybrid_worker;

/* What the workers of one matcher share. All zero is a new one. */
struct learn_budget {
    uint64_t bytes;   /* Of all finished periods. */
    uint64_t credit;  /* The work of costly periods since the last re-plan. */
    uint64_t spent;   /* The estimated work of all re-plans. */
    unsigned replans; /* Whether or not they changed anything. */
    unsigned paid_replans;
    bool busy; /* A worker is planning. */
};

struct learner {
    /* Since the period began. */
    uint64_t bytes, inputs, writes;
    /* It next looks at the counts when `bytes`, or the scratch's work, reaches one of these. */
    uint64_t due_bytes, due_work;
    uint64_t period;     /* In bytes. */
    uint64_t *work_then; /* By unit: its work when the period began. */
    uint8_t *sample;     /* SAMPLE_BYTES while it samples, and otherwise NULL. */
    size_t sample_len, sample_goal;
    unsigned replans_then; /* The budget's, when sampling began. */
    size_t spacing, gap;   /* It samples one piece in `spacing`, the next after `gap` bytes. */
};

/* The learner starts as all zero. Returns false when out of memory. */
RIFFLE_MUST_USE bool learner_init(struct learner *learner, struct hybrid_scratch *scratch);
size_t learner_bytes(const struct learner *learner, const struct hybrid_scratch *scratch);
void learner_fini(struct learner *learner);

/* Forgets the period and the sample, and begins to measure. */
void learner_restart(struct learner *learner, struct hybrid_scratch *scratch);

/* How many of `len` bytes to scan before the next call of learner_count(). */
static inline uint64_t learner_piece(const struct learner *learner, uint64_t len)
{
    const uint64_t least = SAMPLE_BYTES / 2;
    if (LIKELY(len <= least))
        return len;
    uint64_t piece = MAX((learner->due_bytes - MIN(learner->bytes, learner->due_bytes)) / 2, least);
    return len <= piece + least / 2 ? len : piece;
}

/* Counts a range of which this worker has scanned `bytes`. Returns whether a review is due. */
static inline bool learner_count(struct learner *learner, const struct hybrid_scratch *scratch,
                                 const struct view *view, uint64_t from, uint64_t to,
                                 uint64_t bytes)
{
    learner->bytes += bytes;
    learner->inputs += from == 0;
    learner->writes += !view->last && to == view->end;
    return UNLIKELY(learner->bytes >= learner->due_bytes || scratch->work >= learner->due_work);
}

/* Takes the next step of the worker's round, after it has scanned [from, to). A lack of memory only
 * keeps it from learning. */
void learner_review(struct hybrid_worker *worker, const struct view *view, uint64_t from,
                    uint64_t to);

/* A rule that is to be planned again. */
struct learn_candidate {
    uint32_t unit;
    double cost; /* Measured nanoseconds for each byte. */
    bool unseen; /* It has not cost that yet, but is expected to. */
};

/* Plans triggered units again for a sample of 1 to SAMPLE_BYTES bytes, whatever the budget, and
 * publishes a program if any plan is better. One thread at a time may call it for a matcher. */
void learn_replan(struct hybrid_matcher *matcher, const struct learn_candidate *candidates,
                  size_t count, const uint8_t *bytes, size_t len, struct input_shape shape);
#endif
