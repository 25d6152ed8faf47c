/* Limits on the work that one rule may do on one message, so that no input can stall a thread.
 * Retries are counted. PCRE2 does not report how much work a search took, so there is also a
 * limit on the thread's processor time. A rule that meets a limit is reported as incomplete,
 * never as not matching. */
#ifndef RIFFLE_IDS_DETECT_BUDGET_H
#define RIFFLE_IDS_DETECT_BUDGET_H
#include "core/ids/message.h"

struct ids_budget {
    unsigned retries_left;
    uint64_t allowance_ns;  /* For one rule. The message as a whole has several times this. */
    int64_t tick;           /* The coarse clock at the last look. */
    uint64_t rule_began_ns; /* In this thread's processor time; 0 until a tick has passed. */
    uint64_t message_began_ns;
    const struct ids_progress *progress; /* May be NULL. */
    enum riffle_code stopped;            /* What that has answered. */
    bool message_spent;
    const char *incomplete_reason; /* Why the current rule could not be decided, or NULL. */
};

/* Starts a message whose buffers hold this many bytes in all. */
void ids_budget_begin_message(struct ids_budget *budget, size_t bytes,
                              const struct ids_progress *progress);

static inline void ids_budget_begin_rule(struct ids_budget *budget, unsigned retries)
{
    budget->retries_left = retries;
    budget->rule_began_ns = 0;
    budget->incomplete_reason = NULL;
}

/* These return false, and set `incomplete_reason`, when the rule must stop. The second also uses
 * up one retry. */
bool ids_budget_has_time(struct ids_budget *budget);
bool ids_budget_retry(struct ids_budget *budget);
#endif
