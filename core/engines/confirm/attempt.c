/* Chooses what PCRE2 is shown, which in UTF-8 is only the well-formed stretch around the start, and
 * runs it, with more memory when it asks. */
#include "core/engines/confirm/attempt.h"

#include "core/base/text.h"
#include "core/engines/confirm/callout.h"

enum {
    ATTEMPT_COST = 40,
    FIRST_BARE_LIMIT = 256, /* A bare probe is tried again with 8 times the limit. */
    STACK_BYTES = 64 << 20,
    HEAP_KIB = 256 << 10,
    GROWN_WORK = 1 << 16,
};

void pcre_tools_fini(struct pcre_tools *tools)
{
    pcre2_match_data_free(tools->data);
    pcre2_match_context_free(tools->context);
    pcre2_jit_stack_free(tools->stack);
    *tools = (struct pcre_tools){0};
}

/* ---- The subject ---- */

/* Finds the well-formed stretch that reaches `start`, as far back as the probe looks. */
static void find_valid(struct attempt *attempt, uint64_t start)
{
    const struct view *view = attempt->view;
    struct experience *known = attempt->experience;
    uint64_t from = start - MIN(attempt->probe->behind, start - view->base), wanted = from;
    if (known->has_valid && known->valid_from <= start && start <= known->valid_to &&
        (known->valid_from <= wanted || known->valid_from_is_fault))
        return;
    for (;;) {
        uint64_t to = from + text_utf8_prefix(view_at(view, from), view->end - from);
        attempt->work -= (int64_t)(to - from) / 2 + 1;
        if (to >= start) {
            known->has_valid = true;
            known->valid_from = from;
            known->valid_to = to;
            known->valid_from_is_fault = from > wanted + 3;
            return;
        }
        from = to + 1;
    }
}

/* False when `start` is, or may be, inside a character. */
static bool choose_subject(struct walk *walk)
{
    struct attempt *attempt = walk->attempt;
    const struct view *view = attempt->view;
    uint64_t from = view->base, to = view->end;
    if (attempt->probe->utf) {
        find_valid(attempt, walk->start);
        from = attempt->experience->valid_from;
        to = attempt->experience->valid_to;
        if (walk->start < to && (*view_at(view, walk->start) & 0xc0) == 0x80)
            return false;
        if (!view->last && from > view->base && view->end - from < 3) {
            attempt->uncertain = walk->start; /* The fault before it may yet become a character. */
            return false;
        }
    }
    walk->subject = view->data ? view_at(view, from) : (const uint8_t *)"";
    walk->base = from;
    walk->len = to - from;
    walk->commitment = walk->last_position = walk->start - from;
    /* What looks like a fault in the last three bytes may be a character's beginning. */
    walk->open = !view->last && view->end - to < 4;
    walk->at_first = from == 0;
    walk->at_last = to == view->end;
    if (!walk->open)
        return true;
    attempt->uncertain = to + 1;
    if (attempt->probe->bare)
        attempt->uncertain =
            view->end + 1 - MIN(attempt->probe->ahead, view->end + 1 - walk->start);
    return true;
}

/* ---- Running ---- */

static bool prepare(struct pcre_tools *tools)
{
    if (tools->context)
        return true;
    tools->data = pcre2_match_data_create(1, NULL);
    tools->context = pcre2_match_context_create(NULL);
    if (!tools->data || !tools->context) {
        pcre_tools_fini(tools);
        return false;
    }
    pcre2_set_depth_limit(tools->context, UINT32_MAX);
    pcre2_set_heap_limit(tools->context, HEAP_KIB);
    return true;
}

static bool grow_stack(struct pcre_tools *tools)
{
    if (tools->stack || !(tools->stack = pcre2_jit_stack_create(1 << 16, STACK_BYTES, NULL)))
        return false;
    pcre2_jit_stack_assign(tools->context, NULL, tools->stack);
    return tools->grown = true;
}

static int match(struct walk *walk)
{
    struct attempt *attempt = walk->attempt;
    struct pcre_tools *tools = attempt->tools;
    uint32_t options = PCRE2_NO_UTF_CHECK | (walk->at_first ? 0 : PCRE2_NOTBOL) |
                       (walk->at_last ? 0 : PCRE2_NOTEOL);
    uint32_t limit = attempt->probe->bare ? FIRST_BARE_LIMIT : UINT32_MAX;
    pcre2_set_callout(tools->context, callout_handle, walk);
    for (;;) {
        attempt->work -= ATTEMPT_COST + (attempt->probe->bare ? limit : 0);
        if (attempt->work < 0)
            return PCRE2_ERROR_CALLOUT;
        if (!callout_prepare(attempt->experience, attempt->probe))
            return PCRE2_ERROR_NOMEMORY;
        pcre2_set_match_limit(tools->context, limit);
        int rc = (attempt->probe->jit ? pcre2_jit_match : pcre2_match)(
            attempt->probe->code, walk->subject, walk->len, walk->start - walk->base, options,
            tools->data, tools->context);
        if (rc >= PCRE2_ERROR_NOMATCH)
            return rc;
        callout_forget(attempt->experience); /* Some were not followed to their end. */
        if (rc == PCRE2_ERROR_MATCHLIMIT && limit <= UINT32_MAX / 8)
            limit *= 8;
        else if (rc != PCRE2_ERROR_JIT_STACKLIMIT || !grow_stack(tools))
            return rc;
    }
}

enum attempt_result attempt_run(struct attempt *attempt, uint64_t start)
{
    struct walk walk = {.attempt = attempt, .start = start};
    int64_t allowed = attempt->work;
    attempt->uncertain = UINT64_MAX;
    if (!prepare(attempt->tools))
        return ATTEMPT_OUT_OF_MEMORY;
    if (!choose_subject(&walk))
        return ATTEMPT_DONE;
    int rc = match(&walk);
    attempt->tools->grown |= allowed - attempt->work > GROWN_WORK;
    if (rc >= 0) /* (*ACCEPT) ends a match without passing the last callout. */
        callout_note_end(&walk, pcre2_get_ovector_pointer(attempt->tools->data)[1]);
    if (walk.out_of_memory || rc == PCRE2_ERROR_NOMEMORY)
        return ATTEMPT_OUT_OF_MEMORY;
    if (rc >= PCRE2_ERROR_NOMATCH)
        return ATTEMPT_DONE;
    if (rc == PCRE2_ERROR_CALLOUT)
        return ATTEMPT_OUT_OF_WORK;
    if (attempt->uncertain > walk.base + walk.len)
        return ATTEMPT_TOO_DEEP;
    attempt->uncertain =
        start; /* It took the view's end for the input's, and may do better later. */
    return ATTEMPT_DONE;
}
