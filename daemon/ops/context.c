/* Counting connections against max_connections. */
#include "daemon/ops/context.h"

#include "daemon/runtime/log.h"

enum {
    MAX_TURNED_AWAY = 256
};

enum admission context_admit(struct context *context, struct fault *fault)
{
    static log_ratelimit ratelimit;
    size_t most = context->config->limits.max_connections, turned_away = context->turned_away;
    if (context->connections < most + turned_away) {
        context->connections++;
        counter_add(&context->counters.accepted, 1);
        return ADMIT;
    }
    counter_add(&context->counters.refused, 1);
    fault_set(fault, FAULT_OVERLOADED, "the daemon has %zu connections (max_connections)", most);
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "refusing clients: %s", fault->error.message);
    if (turned_away >= MAX_TURNED_AWAY)
        return DROP;
    context->turned_away++;
    context->connections++;
    return TURN_AWAY;
}

void context_release(struct context *context, enum admission admission)
{
    context->connections -= admission != DROP;
    context->turned_away -= admission == TURN_AWAY;
}
