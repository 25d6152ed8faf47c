/* Builds a verifier of either kind, and verifies the candidates of an exact tree, for which only a
 * match's length is in question. */
#include "core/engines/confirm/verifier.h"

#include "core/base/error.h"

enum {
    /* An end waits for at most two more bytes, and the Pike VM needs the byte before it. */
    EXACT_HISTORY = 8,
    /* A stream keeps a match this short whole, so the Pike VM need only run at a candidate. */
    KEPT_MATCH_BYTES = 256,
};

enum riffle_code verifier_init(struct verifier *verifier, const struct riffle_rule *rule,
                               bool whole, enum isa isa, struct riffle_error *err)
{
    struct regex regex;
    struct regex_outline outline;
    *verifier = (struct verifier){
        .whole = whole, .kernels = byte_kernels_for(isa), .min_length = rule->min_length};
    enum riffle_code rc = regex_parse_spans(rule, whole, &regex, &outline, err);
    if (rc != RIFFLE_OK)
        return rc;
    verifier->exact = !regex.approximate;
    verifier->exact_on_ascii = regex.exact_on_ascii && !rule->min_length;
    verifier->min_len = outline.min_len;
    verifier->max_len = outline.max_len;
    for (uint32_t i = 0; i < regex.set_count; i++)
        byteset_union(&verifier->alphabet, &regex.sets[i]);
    if (verifier->exact ? !pikevm_build(&verifier->pikevm, &regex, outline.max_len)
                        : !reverse_program_build(&verifier->reverse, &regex, REVERSE_ANY_NEWLINES))
        rc = error_nomem(err);
    else if (!verifier->exact)
        rc = instrumented_build(&verifier->pattern, rule, &outline, err);
    regex_outline_fini(&outline);
    regex_fini(&regex);
    if (rc != RIFFLE_OK)
        verifier_fini(verifier);
    return rc;
}

size_t verifier_bytes(const struct verifier *verifier)
{
    return pikevm_bytes(&verifier->pikevm) + reverse_program_bytes(&verifier->reverse) +
           instrumented_bytes(&verifier->pattern);
}

void verifier_fini(struct verifier *verifier)
{
    pikevm_fini(&verifier->pikevm);
    reverse_program_fini(&verifier->reverse);
    instrumented_fini(&verifier->pattern);
    *verifier = (struct verifier){0};
}

/* Whether the Pike VM has to find the starts of an exact tree. */
static bool needs_search(const struct verifier *verifier)
{
    return !verifier->whole && verifier->min_len != verifier->max_len;
}

bool verifier_reads_all(const struct verifier *verifier)
{
    return verifier->exact && needs_search(verifier) && verifier->max_len > KEPT_MATCH_BYTES;
}

struct verifier_reach verifier_reach(const struct verifier *verifier)
{
    if (!verifier->exact)
        return pcre_verify_reach(verifier);
    bool kept = needs_search(verifier) && !verifier_reads_all(verifier);
    return (struct verifier_reach){0, EXACT_HISTORY + (kept ? verifier->max_len : 0)};
}

size_t verifier_history(const struct verifier *verifier)
{
    return verifier->exact ? verifier_reach(verifier).margin : pcre_verify_history(verifier);
}

void verify_scratch_fini(struct verify_scratch *workspace)
{
    pcre_scratch_fini(&workspace->pcre);
    nfa_stepper_fini(&workspace->shared.stepper);
    free(workspace->stretches.items);
    free(workspace->starts.words);
}

void verify_state_reset(struct verify_state *progress)
{
    if (progress->threads)
        pikevm_threads_reset(progress->threads);
    pcre_verify_forget(progress);
    progress->count = 0;
    progress->incomplete = NULL;
    progress->work_used = 0;
    progress->work_spent = progress->spent_from = progress->refilled_to = 0;
    progress->exhausted = false;
}

size_t verify_state_bytes(const struct verify_state *progress)
{
    return (progress->capacity + progress->costly_capacity + progress->matches.capacity) *
               sizeof(uint64_t) +
           pikevm_threads_bytes(progress->threads) +
           reverse_checkpoints_bytes(&progress->checkpoints) + attempt_memo_bytes(&progress->memo);
}

void verify_state_fini(struct verify_state *progress)
{
    pcre_verify_forget(progress);
    attempt_memo_fini(&progress->memo);
    pikevm_threads_free(progress->threads);
    free(progress->matches.words);
    free(progress->costly);
    free(progress->ends);
}

/* Moves the Pike VM on to `offset`. False when out of memory. */
static bool advance_threads(const struct verify_context *ctx, uint64_t offset)
{
    assert(ctx->verifier->exact);
    struct verify_state *progress = ctx->progress;
    if (!progress->threads)
        progress->threads = pikevm_threads_new(&ctx->verifier->pikevm);
    return progress->threads && pikevm_threads_advance(progress->threads, ctx->view, offset);
}

/* Finds the leftmost start for an end of an exact tree. A rule of one fixed length needs no search.
 * False when out of memory. */
static bool find_start(const struct verify_context *ctx, uint64_t end, uint64_t *start)
{
    const struct verifier *verifier = ctx->verifier;
    if (!needs_search(verifier))
        *start = verifier->whole ? 0 : end - verifier->min_len;
    else if (advance_threads(ctx, end))
        *start = pikevm_threads_start(ctx->progress->threads, ctx->view);
    else
        return false;
    return true;
}

/* Whether the view shows all that an assertion at `end` can look at: the next byte and, if that is
 * a newline, whether it is the input's last. */
static bool context_is_known(const struct verify_context *ctx, uint64_t end)
{
    const struct view *view = ctx->view;
    return view->last || !ctx->verifier->pikevm.looks_ahead || end + 1 < view->end ||
           (end < view->end && *view_at(view, end) != '\n');
}

uint64_t verifier_decide(const struct verify_context *ctx, struct sink *sink, uint32_t rule)
{
    assert(ctx->progress->count > 0);
    assert(ctx->progress->ends[ctx->progress->count - 1] <= ctx->view->end);
    if (!ctx->verifier->exact)
        return pcre_verify_decide(ctx, sink, rule);
    struct verify_state *progress = ctx->progress;
    uint64_t first = UINT64_MAX;
    size_t done = 0;
    for (; done < progress->count && context_is_known(ctx, progress->ends[done]); done++) {
        uint64_t end = progress->ends[done], start;
        if (!find_start(ctx, end, &start)) {
            sink->out_of_memory = true;
        } else if (start <= end && end - start >= ctx->verifier->min_length) {
            sink_push(sink, rule, end);
            first = MIN(first, end);
        }
    }
    progress->count -= done;
    memmove(progress->ends, progress->ends + done, progress->count * sizeof *progress->ends);
    return first;
}

bool verifier_retire(const struct verify_context *ctx, uint64_t keep)
{
    assert(keep < ctx->view->end && verifier_reads_all(ctx->verifier));
    return advance_threads(ctx, keep + 1);
}
