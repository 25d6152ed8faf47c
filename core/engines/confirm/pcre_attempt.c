/* Chooses the subject that PCRE2 is shown and runs it, again with higher limits when it reaches
 * one. PCRE2 must not see ill-formed UTF-8, so for a UTF-8 rule the subject is only the well-formed
 * stretch around the start. */
#include "core/engines/confirm/pcre_attempt.h"

#include "core/base/utf8.h"
#include "core/engines/confirm/callout.h"

enum {
    ATTEMPT_COST = 40, /* The work charged for entering PCRE2. */
    /* A minimal pattern has no callouts that count work, so PCRE2's match limit bounds it. It
     * starts with this limit, and is tried again with 8 times as much. */
    FIRST_MINIMAL_LIMIT = 256,
    STACK_BYTES = 64 << 20, /* The most that the JIT's stack grows to. */
    HEAP_KIB = 256 << 10,   /* The same for the interpreter's frames. */
    GROWN_WORK = 1 << 16,   /* After this much work, PCRE2's frames may be large. */
};

void pcre_scratch_fini(struct pcre_scratch *pcre)
{
    pcre2_match_data_free(pcre->data);
    pcre2_match_context_free(pcre->context);
    pcre2_jit_stack_free(pcre->stack);
    *pcre = (struct pcre_scratch){0};
}

/* ---- The subject ---- */

/* Sets the subject and its edges. False when there is nothing to try, because the start is inside a
 * character or may turn out to be. */
static bool choose_subject(struct callout_state *call)
{
    struct pcre_attempt *attempt = call->attempt;
    const struct view *view = attempt->view;
    uint64_t from = view->base, to = view->end;
    if (attempt->pattern->utf) {
        struct utf8_stretch valid =
            utf8_stretch_around(attempt->stretches, view, call->start, attempt->pattern->behind,
                                attempt->pattern->reach);
        from = valid.from;
        to = valid.to;
        if (call->start < to && utf8_is_continuation(*view_at(view, call->start)))
            return false;
        if (!view->last && from > view->base && view->end - from < 3) {
            attempt->undecided = call->start; /* The bytes before it may yet become a character. */
            return false;
        }
    }
    assert(from <= call->start && call->start <= to);
    call->subject = view->data ? view_at(view, from) : (const uint8_t *)"";
    call->base = from;
    call->len = to - from;
    call->atomic_start = call->last_position = call->start - from;
    /* What looks like an error in the last three bytes may be a character's beginning. */
    call->open = !view->last && view->end - to < 4;
    call->at_first = from == 0;
    call->at_last = to == view->end;
    if (!call->open)
        return true;
    attempt->undecided = to + 1;
    if (attempt->pattern->minimal)
        attempt->undecided =
            view->end + 1 - MIN(attempt->pattern->ahead, view->end + 1 - call->start);
    return true;
}

/* ---- Running ---- */

/* Creates PCRE2's objects on first use. False when out of memory. */
static bool prepare(struct pcre_scratch *pcre)
{
    if (pcre->context)
        return true;
    pcre->data = pcre2_match_data_create(1, NULL);
    pcre->context = pcre2_match_context_create(NULL);
    if (!pcre->data || !pcre->context) {
        pcre_scratch_fini(pcre);
        return false;
    }
    pcre2_set_depth_limit(pcre->context, UINT32_MAX);
    pcre2_set_heap_limit(pcre->context, HEAP_KIB);
    return true;
}

/* Replaces the JIT's small default stack. False if that was done before, or fails. */
static bool grow_stack(struct pcre_scratch *pcre)
{
    if (pcre->stack || !(pcre->stack = pcre2_jit_stack_create(1 << 16, STACK_BYTES, NULL)))
        return false;
    pcre2_jit_stack_assign(pcre->context, NULL, pcre->stack);
    return pcre->grown = true;
}

/* Returns PCRE2's result. PCRE2_ERROR_CALLOUT means that the work ran out. */
static int match(struct callout_state *call)
{
    struct pcre_attempt *attempt = call->attempt;
    struct pcre_scratch *pcre = attempt->pcre;
    uint32_t options = PCRE2_NO_UTF_CHECK | (call->at_first ? 0 : PCRE2_NOTBOL) |
                       (call->at_last ? 0 : PCRE2_NOTEOL);
    uint32_t limit = attempt->pattern->minimal ? FIRST_MINIMAL_LIMIT : UINT32_MAX;
    pcre2_set_callout(pcre->context, callout_handle, call);
    pcre2_set_offset_limit(pcre->context,
                           attempt->pattern->anchored ? PCRE2_UNSET : call->start - call->base);
    for (;;) {
        attempt->work -= ATTEMPT_COST + (attempt->pattern->minimal ? limit : 0);
        if (attempt->work < 0)
            return PCRE2_ERROR_CALLOUT;
        if (!callout_prepare(attempt->memo, attempt->pattern))
            return PCRE2_ERROR_NOMEMORY;
        pcre2_set_match_limit(pcre->context, limit);
        int rc = (attempt->pattern->jit ? pcre2_jit_match : pcre2_match)(
            attempt->pattern->code, call->subject, call->len, call->start - call->base, options,
            pcre->data, pcre->context);
        if (rc >= PCRE2_ERROR_NOMATCH)
            return rc;
        attempt_memo_clear(attempt->memo); /* Some loops were left unfinished. */
        if (rc == PCRE2_ERROR_MATCHLIMIT && limit <= UINT32_MAX / 8)
            limit *= 8;
        else if (rc != PCRE2_ERROR_JIT_STACKLIMIT || !grow_stack(pcre))
            return rc;
    }
}

enum pcre_attempt_result pcre_attempt_run(struct pcre_attempt *attempt, uint64_t start)
{
    assert(attempt->view->base <= start && start <= attempt->view->end);
    assert(attempt->view->base == 0 || start - attempt->view->base >= attempt->pattern->behind);
    struct callout_state call = {.attempt = attempt, .start = start};
    int64_t allowed = attempt->work;
    attempt->undecided = UINT64_MAX;
    if (!prepare(attempt->pcre))
        return ATTEMPT_OUT_OF_MEMORY;
    if (!choose_subject(&call))
        return ATTEMPT_DONE;
    int rc = match(&call);
    attempt->pcre->grown |= allowed - attempt->work > GROWN_WORK;
    if (rc >= 0) /* (*ACCEPT) ends a match without passing the last callout. */
        callout_note_end(&call, pcre2_get_ovector_pointer(attempt->pcre->data)[1]);
    if (call.out_of_memory || rc == PCRE2_ERROR_NOMEMORY)
        return ATTEMPT_OUT_OF_MEMORY;
    if (rc >= PCRE2_ERROR_NOMATCH)
        return ATTEMPT_DONE;
    if (rc == PCRE2_ERROR_CALLOUT)
        return ATTEMPT_OUT_OF_WORK;
    if (attempt->undecided > call.base + call.len)
        return ATTEMPT_TOO_DEEP;
    /* PCRE2 took the view's end for the input's, and may stay within its limits on more bytes. */
    attempt->undecided = start;
    return ATTEMPT_DONE;
}
