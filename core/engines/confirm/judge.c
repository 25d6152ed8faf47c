/* Building a judge, and judging an exact tree, for which only a match's length is in question. */
#include "core/engines/confirm/judge.h"

#include "core/base/error.h"

enum {
    /* An end waits for at most two more bytes, and a run needs the byte before it. */
    EXACT_HISTORY = 8
};

enum riffle_code judge_init(struct judge *judge, const struct riffle_rule *rule, bool whole,
                            enum isa isa, struct riffle_error *err)
{
    struct regex regex;
    struct regex_outline outline;
    *judge = (struct judge){
        .whole = whole, .kernels = byte_kernels_for(isa), .min_length = rule->min_length};
    enum riffle_code rc = regex_parse_spans(rule, whole, &regex, &outline, err);
    if (rc != RIFFLE_OK)
        return rc;
    judge->exact = !regex.approximate;
    judge->min_len = outline.min_len;
    judge->max_len = outline.max_len;
    if (judge->exact ? !pikevm_build(&judge->pikevm, &regex, outline.max_len)
                     : !origins_build(&judge->backwards, &regex))
        rc = error_nomem(err);
    else if (!judge->exact)
        rc = probe_build(&judge->probe, rule, &outline, err);
    regex_outline_fini(&outline);
    regex_fini(&regex);
    if (rc != RIFFLE_OK)
        judge_fini(judge);
    return rc;
}

size_t judge_bytes(const struct judge *judge)
{
    return pikevm_bytes(&judge->pikevm) + origins_bytes(&judge->backwards) +
           probe_bytes(&judge->probe);
}

void judge_fini(struct judge *judge)
{
    pikevm_fini(&judge->pikevm);
    origins_fini(&judge->backwards);
    probe_fini(&judge->probe);
    *judge = (struct judge){0};
}

size_t judge_history(const struct judge *judge)
{
    return judge->exact ? EXACT_HISTORY : trial_history(judge);
}

void desk_fini(struct desk *desk)
{
    pcre_tools_fini(&desk->tools);
    nfa_stepper_fini(&desk->shared.stepper);
    free(desk->starts.words);
}

void docket_reset(struct docket *docket)
{
    if (docket->run)
        pikevm_threads_reset(docket->run);
    trial_forget(docket);
    docket->count = 0;
    docket->incomplete = NULL;
    docket->spent = 0;
    docket->paid = 0;
    docket->exhausted = false;
}

size_t docket_bytes(const struct docket *docket, const struct judge *judge)
{
    return (docket->capacity + docket->costly_capacity + docket->matches.capacity) *
               sizeof(uint64_t) +
           pikevm_threads_bytes(docket->run) + trail_bytes(&docket->trail, &judge->backwards) +
           experience_bytes(&docket->experience);
}

void docket_fini(struct docket *docket)
{
    trial_forget(docket);
    pikevm_threads_free(docket->run);
    free(docket->matches.words);
    free(docket->costly);
    free(docket->ends);
}

static bool run_to(const struct hearing *hearing, uint64_t offset)
{
    struct docket *docket = hearing->docket;
    if (!docket->run)
        docket->run = pikevm_threads_new(&hearing->judge->pikevm);
    return docket->run && pikevm_threads_advance(docket->run, hearing->view, offset);
}

/* False when out of memory. */
static bool find_start(const struct hearing *hearing, uint64_t end, uint64_t *start)
{
    const struct judge *judge = hearing->judge;
    if (judge->whole || judge->min_len == judge->max_len)
        *start = judge->whole ? 0 : end - judge->min_len;
    else if (run_to(hearing, end))
        *start = pikevm_threads_start(hearing->docket->run, hearing->view);
    else
        return false;
    return true;
}

static bool context_is_known(const struct hearing *hearing, uint64_t end)
{
    const struct view *view = hearing->view;
    return view->last || !hearing->judge->pikevm.looks_ahead || end + 1 < view->end ||
           (end < view->end && *view_at(view, end) != '\n');
}

uint64_t judge_decide(const struct hearing *hearing, struct sink *sink, uint32_t rule)
{
    if (!hearing->judge->exact)
        return trial_decide(hearing, sink, rule);
    struct docket *docket = hearing->docket;
    uint64_t first = UINT64_MAX;
    size_t done = 0;
    for (; done < docket->count && context_is_known(hearing, docket->ends[done]); done++) {
        uint64_t end = docket->ends[done], start;
        if (!find_start(hearing, end, &start)) {
            sink->out_of_memory = true;
        } else if (start <= end && end - start >= hearing->judge->min_length) {
            sink_push(sink, rule, end);
            first = MIN(first, end);
        }
    }
    docket->count -= done;
    memmove(docket->ends, docket->ends + done, docket->count * sizeof *docket->ends);
    return first;
}

bool judge_retire(const struct hearing *hearing, uint64_t keep)
{
    return !hearing->judge->exact || hearing->judge->whole || run_to(hearing, keep + 1);
}

bool judge_find_starts(const struct hearing *hearing, struct regex_spans *spans)
{
    if (!hearing->judge->exact)
        return trial_find_starts(hearing, spans);
    for (size_t i = 0; i < spans->count; i++) {
        if (!find_start(hearing, spans->ends[i], &spans->starts[i]))
            return false;
        spans->starts[i] = MIN(spans->starts[i], spans->ends[i]);
    }
    return true;
}
