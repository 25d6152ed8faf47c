/* The time limit, checked without a system call in the common case. */
#include "core/ids/detect/budget.h"

#include "core/base/clock.h"

/* A rule may take RULE_NS and RULE_NS_PER_BYTE for each byte of the message, which is far more
 * than any linear search needs. The message as a whole may take as long as RULES_PER_MESSAGE
 * such rules. */
enum {
    RULE_NS = 250 * 1000 * 1000,
    RULE_NS_PER_BYTE = 20,
    RULES_PER_MESSAGE = 8,
};

void ids_budget_begin_message(struct ids_budget *budget, size_t bytes,
                              const struct ids_progress *progress)
{
    *budget = (struct ids_budget){.allowance_ns = RULE_NS + (uint64_t)bytes * RULE_NS_PER_BYTE,
                                  .tick = budget->tick,
                                  .progress = progress};
}

/* Reading the thread's processor time is a system call, while the coarse clock is a read of
 * memory. So the former is read only when the latter has ticked, every few milliseconds, and a
 * rule is timed from the first tick that it sees. */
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
    if (budget->progress)
        budget->stopped = budget->progress->ask(budget->progress->context, 0);
    budget->message_spent =
        budget->stopped || ns - budget->message_began_ns > RULES_PER_MESSAGE * budget->allowance_ns;
    return !budget->stopped && ns - budget->rule_began_ns <= budget->allowance_ns;
}

bool ids_budget_has_time(struct ids_budget *budget)
{
    if (!budget->message_spent && within_allowance(budget))
        return true;
    budget->incomplete_reason = "time limit";
    return false;
}

bool ids_budget_retry(struct ids_budget *budget)
{
    /* The clock is read on every sixteenth retry. */
    if (budget->retries_left)
        return --budget->retries_left % 16 || ids_budget_has_time(budget);
    budget->incomplete_reason = "retry limit";
    return false;
}
