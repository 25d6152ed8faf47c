/* The work that one rule may do on one message. Retries are counted. Searches cannot be, since
 * PCRE2 does not say what it spent, so processor time stands behind the count. */
#ifndef RIFFLE_IDS_DETECT_BUDGET_H
#define RIFFLE_IDS_DETECT_BUDGET_H
#include "core/base/util.h"

struct ids_budget {
    unsigned retries_left;
    uint64_t allowance_ns;  /* For one rule. The message as a whole has several times this. */
    int64_t tick;           /* The coarse clock at the last look. */
    uint64_t rule_began_ns; /* In this thread's processor time; 0 until a tick has passed. */
    uint64_t message_began_ns;
    bool message_spent;
    const char *shortfall; /* Why the rule in hand could not be decided, or NULL. */
};

void ids_budget_begin_message(struct ids_budget *budget, size_t bytes);

static inline void ids_budget_begin_rule(struct ids_budget *budget, unsigned retries)
{
    budget->retries_left = retries;
    budget->rule_began_ns = 0;
    budget->shortfall = NULL;
}

/* These are false, with `shortfall` set, when the rule must stop. */
bool ids_budget_has_time(struct ids_budget *budget);
bool ids_budget_retry(struct ids_budget *budget);
#endif
