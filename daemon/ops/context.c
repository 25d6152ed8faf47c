/* Counting connections against max_connections. Those that are turned away have a count of their
 * own, so that they neither take the places of others nor prolong a drain. */
#include "daemon/ops/context.h"

#include <inttypes.h>
#include <sys/resource.h>

#include "daemon/runtime/log.h"
#include "daemon/runtime/timeouts.h"

enum {
    MAX_TURNED_AWAY = 512,
    LEAST_WITHOUT_RIGHTS = 64,
};

void context_fit_connections(struct context *context)
{
    uint64_t wanted = context->config->limits.max_connections;
    struct rlimit files = {RLIM_INFINITY, RLIM_INFINITY};
    getrlimit(RLIMIT_NOFILE, &files);
    /* The rest is for probes, passed descriptors and rule files. */
    uint64_t spare = MIN(files.rlim_cur / 4, 2 * MAX_TURNED_AWAY);
    context->max_connections = (size_t)MIN(wanted, files.rlim_cur - spare);
    context->max_turned_away = (size_t)spare / 2;
    if (context->max_connections < wanted)
        log_write(LEVEL_INFO,
                  "max_connections is %zu, since the process may open only %" PRIu64 " files",
                  context->max_connections, (uint64_t)files.rlim_cur);
}

static void note_refusal(struct context *context, const struct fault *fault)
{
    static log_ratelimit ratelimit;
    counter_add(&context->counters.refused, 1);
    if (log_ratelimit_allows(&ratelimit))
        log_write(LEVEL_WARNING, "refusing clients: %s", fault->error.message);
}

enum admission context_admit(struct context *context, struct fault *fault)
{
    uint64_t draining_since = context->draining_since;
    if (draining_since && clock_passed(draining_since, DRAIN_ADMIT_MS, clock_now())) {
        fault_set(fault, FAULT_OVERLOADED, "the daemon is stopping");
    } else if (context->admitted >= context->max_connections) {
        fault_set(fault, FAULT_OVERLOADED, "the daemon has %zu connections (max_connections)",
                  context->max_connections);
        note_refusal(context, fault);
    } else {
        context->admitted++;
        counter_add(&context->counters.accepted, 1);
        return ADMIT;
    }
    if (context->turned_away >= context->max_turned_away)
        return DROP;
    context->turned_away++;
    return TURN_AWAY;
}

enum admission context_admit_without_rights(struct context *context, struct fault *fault)
{
    size_t most = MAX(context->max_connections / 2, (size_t)LEAST_WITHOUT_RIGHTS);
    if (context->without_rights++ < most)
        return ADMIT_WITHOUT_RIGHTS;
    context->turned_away++;
    context_release(context, ADMIT_WITHOUT_RIGHTS);
    fault_set(fault, FAULT_OVERLOADED,
              "peers without rights have %zu connections, which is their share (max_connections)",
              most);
    note_refusal(context, fault);
    return TURN_AWAY;
}

void context_release(struct context *context, enum admission admission)
{
    context->without_rights -= admission == ADMIT_WITHOUT_RIGHTS;
    context->admitted -= admission == ADMIT || admission == ADMIT_WITHOUT_RIGHTS;
    context->turned_away -= admission == TURN_AWAY;
}
