#include "core/ids/detect/budget.h"

#include "core/base/clock.h"

enum {
    RULE_NS = 250 * 1000 * 1000,
    RULE_NS_PER_BYTE = 20,
    RULES_PER_MESSAGE = 8,
};

void ids_budget_begin_message(struct ids_budget *budget, size_t bytes)
{
    *budget = (struct ids_budget){.allowance_ns = RULE_NS + (uint64_t)bytes * RULE_NS_PER_BYTE,
                                  .tick = budget->tick};
}

/* The coarse clock costs next to nothing, and the thread's own is read only when that has moved. */
static bool within_allowance(struct ids_budget *budget)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    if (LIKELY(now.tv_nsec == budget->tick))
        return true;
    budget->tick = now.tv_nsec;
    uint64_t ns = clock_read(CLOCK_THREAD_CPUTIME_ID) + 1;
    if (!budget->rule_began_ns)
        budget->rule_began_ns = ns;
    if (!budget->message_began_ns)
        budget->message_began_ns = ns;
    budget->message_spent =
        ns - budget->message_began_ns > RULES_PER_MESSAGE * budget->allowance_ns;
    return ns - budget->rule_began_ns <= budget->allowance_ns;
}

bool ids_budget_has_time(struct ids_budget *budget)
{
    if (!budget->message_spent && within_allowance(budget))
        return true;
    budget->shortfall = "time limit";
    return false;
}

bool ids_budget_retry(struct ids_budget *budget)
{
    if (budget->retries_left)
        return --budget->retries_left % 16 || ids_budget_has_time(budget);
    budget->shortfall = "retry limit";
    return false;
}
