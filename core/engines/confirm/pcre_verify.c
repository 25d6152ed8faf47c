/* Verifies the candidates of an approximate tree with PCRE2.
 *
 * PCRE2 matches from a start, but a candidate is an end. So a reverse search from the candidates
 * first finds every start that could lead to one of them. An attempt from each of those starts,
 * leftmost first, lists the ends that PCRE2 reaches, and a candidate is a match if it is among
 * them.
 *
 * When the view holds the whole input, an attempt is final: the ends that it finds beyond the
 * current candidates are kept for later calls, and its start is not tried again. In a stream each
 * call starts afresh, and a candidate waits for as long as later bytes can change the answer, up to
 * the size of the window.
 *
 * All work is charged to a budget that the input's bytes refill, so the time is linear in the input
 * whatever the rule. A rule that runs out is reported as incomplete. */
#include "core/engines/confirm/verifier.h"

#include "core/base/search.h"

/* Work is counted in units of about a nanosecond. */
enum {
    FIRST_WORK = 100 << 20,     /* The budget that a rule starts each input with. */
    WORK_PER_BYTE = 512,        /* What each byte of input adds to it. */
    ATTEMPT_WORK_PER_BYTE = 32, /* One attempt gets FIRST_WORK, and this for each byte in view. */
    CREDIT_BYTES = 16 << 20,    /* Bytes in view count this far beyond the last candidate. */
    /* A rule that has run out is incomplete anyway, and gets only enough for easy matches. */
    SCARCE_WORK_PER_BYTE = 16,
    SCARCE_ATTEMPT_WORK = 1 << 14,
    COSTLY_WORK = 1 << 16,  /* The start of an attempt that used more is remembered. */
    BACKWARD_STEP_WORK = 2, /* For each byte that the reverse search reads. */
};

static const char out_of_work[] = "the work limit for confirming this rule was reached";
static const char too_deep[] = "PCRE2 reached a limit of its own while confirming this rule";
static const char out_of_window[] = "deciding needs more of the stream than its window holds";

/* One call's attempts, which either decide candidates or find their starts. */
struct pcre_verify {
    const struct verify_context *ctx;
    struct pcre_attempt attempt;
    struct verify_spans *spans; /* When starts are wanted. */
    size_t starts_missing;      /* The ends in `spans` that have no start yet. */
    uint64_t undecided;         /* Candidates from here on that were not found have to wait. */
};

/* How far before a candidate a stream looks for its start. */
static uint64_t window_behind(const struct verifier *verifier)
{
    return MIN((uint64_t)verifier->max_len + 1, (uint64_t)VERIFIER_WINDOW_BYTES);
}

/* How many bytes after a candidate a stream waits for before it must decide. */
static uint64_t window_ahead(const struct verifier *verifier)
{
    return MIN(verifier->pattern.ahead, (uint64_t)VERIFIER_WINDOW_BYTES + 8);
}

size_t pcre_verify_history(const struct verifier *verifier)
{
    uint64_t behind =
        verifier->pattern.behind == INSTRUMENTED_UNBOUNDED ? 0 : verifier->pattern.behind;
    return window_behind(verifier) + window_ahead(verifier) + behind + 8;
}

struct verifier_reach pcre_verify_reach(const struct verifier *verifier)
{
    uint64_t behind = verifier->pattern.behind;
    return (struct verifier_reach){window_behind(verifier),
                                   behind == INSTRUMENTED_UNBOUNDED ? UINT64_MAX : behind + 8};
}

void pcre_verify_forget(struct verify_state *progress)
{
    reverse_checkpoints_clear(&progress->checkpoints);
    attempt_memo_clear(&progress->memo);
    bitset_clear(&progress->matches);
    progress->matches_base = 0;
    progress->costly_count = 0;
}

/* ---- The work budget ---- */

/* Adds the share of the bytes that have not been counted yet. Savings are capped, so that a long
 * quiet stream cannot pay for one very long stall. */
static void refill_budget(struct verify_state *progress, const struct view *view, uint64_t last_end)
{
    uint64_t to = progress->exhausted ? last_end : MIN(view->end, last_end + CREDIT_BYTES);
    if (to <= progress->refilled_to)
        return;
    int64_t bytes = (int64_t)MIN(to - progress->refilled_to, (uint64_t)CREDIT_BYTES);
    progress->work_used -= bytes * (progress->exhausted ? SCARCE_WORK_PER_BYTE : WORK_PER_BYTE);
    progress->work_used = MAX(progress->work_used, -(int64_t)CREDIT_BYTES * WORK_PER_BYTE);
    progress->refilled_to = to;
}

static void charge(struct verify_state *progress, int64_t work)
{
    progress->work_used += work;
    progress->work_spent += (uint64_t)work;
}

bool verify_state_is_idle(const struct verify_state *progress, uint64_t offset)
{
    return progress->count == 0 && !progress->incomplete &&
           progress->work_spent / WORK_PER_BYTE <= offset - progress->spent_from;
}

static int64_t work_left(const struct verify_state *progress)
{
    return FIRST_WORK - progress->work_used;
}

/* Marks the rule as incomplete for this input. The first reason is the one reported. */
static void give_up(struct verify_state *progress, const char *reason)
{
    if (!progress->incomplete)
        progress->incomplete = reason;
}

/* Gives up for lack of work. The first time, it leaves a small budget for the easy matches after
 * `offset`. */
static void exhaust(struct verify_state *progress, uint64_t offset)
{
    give_up(progress, out_of_work);
    if (progress->exhausted)
        return;
    progress->exhausted = true;
    progress->work_used = FIRST_WORK - FIRST_WORK / 64;
    progress->refilled_to = offset;
}

/* ---- Attempts ---- */

/* An attempt's callback while candidates are decided: records the end of a match that is long
 * enough. */
static bool found_end(void *arg, uint64_t start, uint64_t end)
{
    assert(start <= end);
    const struct pcre_verify *verify = arg;
    struct verify_state *progress = verify->ctx->progress;
    return end < progress->matches_base || end - start < verify->ctx->verifier->min_length ||
           bitset_add(&progress->matches, end - progress->matches_base);
}

/* An attempt's callback while starts are wanted: keeps the least start of each listed end. */
static bool found_start(void *arg, uint64_t start, uint64_t end)
{
    struct pcre_verify *verify = arg;
    struct verify_spans *spans = verify->spans;
    size_t i = search_lower_bound_u64(spans->ends, spans->count, end);
    if (i < spans->count && spans->ends[i] == end) {
        verify->starts_missing -= spans->starts[i] == UINT64_MAX;
        spans->starts[i] = MIN(spans->starts[i], start);
    }
    return true;
}

/* Inserts a start at index `place` of the costly ones. Failing to do so only costs time. */
static void note_costly(struct verify_state *progress, size_t place, uint64_t start)
{
    assert(place <= progress->costly_count);
    assert(place == 0 || progress->costly[place - 1] < start);
    if (!ARRAY_RESERVE(progress->costly, progress->costly_capacity, progress->costly_count + 1))
        return;
    memmove(progress->costly + place + 1, progress->costly + place,
            (progress->costly_count++ - place) * sizeof start);
    progress->costly[place] = start;
}

/* Runs one attempt and charges it to the budget. False when out of memory. */
static bool try_start(struct pcre_verify *verify, uint64_t start)
{
    const struct view *view = verify->ctx->view;
    struct verify_state *progress = verify->ctx->progress;
    size_t place = search_lower_bound_u64(progress->costly, progress->costly_count, start);
    if (place < progress->costly_count && progress->costly[place] == start)
        return true;
    int64_t most = FIRST_WORK + (int64_t)(view->end - start) * ATTEMPT_WORK_PER_BYTE;
    int64_t allowed = MIN(work_left(progress), progress->exhausted ? SCARCE_ATTEMPT_WORK : most);
    verify->attempt.work = allowed;
    enum pcre_attempt_result result = pcre_attempt_run(&verify->attempt, start);
    int64_t used = allowed - MAX(verify->attempt.work, 0);
    charge(progress, MAX(used, 0));
    if (used > COSTLY_WORK)
        note_costly(progress, place, start);
    verify->undecided = MIN(verify->undecided, verify->attempt.undecided);
    if (result == ATTEMPT_OUT_OF_WORK)
        exhaust(progress, start);
    if (result == ATTEMPT_TOO_DEEP)
        give_up(progress, too_deep);
    return result != ATTEMPT_OUT_OF_MEMORY;
}

static bool has_all_starts(const struct pcre_verify *verify)
{
    return verify->spans && !verify->starts_missing;
}

/* The least start from which the view holds enough to run PCRE2. It is UINT64_MAX when the rule may
 * look behind without bound and the stream's beginning is gone. */
static uint64_t floor_of(const struct verify_context *ctx, uint64_t first_end)
{
    const struct verifier *verifier = ctx->verifier;
    const struct view *view = ctx->view;
    if (view->last && view->base == 0)
        return 0;
    uint64_t floor = first_end - MIN(first_end, window_behind(verifier));
    if (view->base == 0)
        return floor;
    return verifier->pattern.behind == INSTRUMENTED_UNBOUNDED
               ? UINT64_MAX
               : MAX(floor, view->base + verifier->pattern.behind);
}

/* Puts the possible starts for these ends into the scratch, and tells whether there may be others
 * that lie before the window. False when out of memory. */
static bool search_back(const struct verify_context *ctx, const uint64_t *ends, size_t count,
                        bool *past_floor)
{
    assert(count > 0 && ends[0] <= ends[count - 1]);
    struct verify_state *progress = ctx->progress;
    struct reverse_search search = {
        .program = &ctx->verifier->reverse,
        .cache = ctx->cache,
        .shared = &ctx->workspace->shared,
        .checkpoints = ctx->view->last && ctx->view->base == 0 ? &progress->checkpoints : NULL,
        .view = ctx->view,
        .ends = ends,
        .count = count,
        .floor = floor_of(ctx, ends[0]),
        .starts = &ctx->workspace->starts,
    };
    bitset_clear(search.starts);
    *past_floor = true;
    if (search.floor > ends[0])
        return true;
    bool ok = reverse_search_run(&search);
    charge(progress, (int64_t)search.steps * BACKWARD_STEP_WORK);
    *past_floor = search.past_floor;
    return ok;
}

/* Runs an attempt from every start that could lead to one of the ends, leftmost first. False when
 * out of memory. */
static bool try_all(struct pcre_verify *verify, const uint64_t *ends, size_t count,
                    bool *past_floor)
{
    const struct verify_context *ctx = verify->ctx;
    struct verify_scratch *workspace = ctx->workspace;
    struct verify_state *progress = ctx->progress;
    verify->attempt = (struct pcre_attempt){
        .pattern = &ctx->verifier->pattern,
        .kernels = ctx->verifier->kernels,
        .pcre = &workspace->pcre,
        .memo = &progress->memo,
        .stretches = &workspace->stretches,
        .view = ctx->view,
        .found = verify->spans ? found_start : found_end,
        .context = verify,
        .leftmost = verify->spans || ctx->verifier->min_length,
    };
    if (work_left(progress) <= 0) {
        exhaust(progress, ends[0]);
        return true;
    }
    bool ok = search_back(ctx, ends, count, past_floor);
    for (uint64_t back; ok && !has_all_starts(verify) && bitset_pop(&workspace->starts, &back);) {
        uint64_t start = ends[count - 1] - back;
        if (progress->exhausted)
            refill_budget(progress, ctx->view, start);
        ok = try_start(verify, start);
    }
    if (workspace->pcre.grown)
        pcre_scratch_fini(&workspace->pcre);
    return ok;
}

/* ---- Deciding ---- */

/* Drops the recorded ends below `first`, once they fill half of the bitset. */
static void rebase_matches(struct verify_state *progress, uint64_t first)
{
    assert(first >= progress->matches_base);
    struct bitset *matches = &progress->matches;
    size_t words = (first - progress->matches_base) / 64;
    if (words < matches->count / 2)
        return;
    matches->count -= MIN(words, matches->count);
    if (matches->count)
        memmove(matches->words, matches->words + words, matches->count * sizeof *matches->words);
    progress->matches_base += words * 64;
}

/* Whether a candidate can wait no longer, because the input or its window has ended. */
static bool is_due(const struct verify_context *ctx, uint64_t end)
{
    return ctx->view->last || end + window_ahead(ctx->verifier) <= ctx->view->end;
}

/* The first `count` candidates are being dropped as non-matches. Marks the rule as incomplete if
 * one of them could start before the window. False when out of memory. */
static bool check_window(const struct verify_context *ctx, size_t count)
{
    struct verify_state *progress = ctx->progress;
    bool past_floor = false;
    if (count && !progress->incomplete && !search_back(ctx, progress->ends, count, &past_floor))
        return false;
    if (past_floor)
        give_up(progress, out_of_window);
    return true;
}

uint64_t pcre_verify_decide(const struct verify_context *ctx, struct sink *sink, uint32_t rule)
{
    const struct view *view = ctx->view;
    struct verify_state *progress = ctx->progress;
    uint64_t *ends = progress->ends, first = UINT64_MAX;
    refill_budget(progress, view, ends[progress->count - 1]);
    /* Many small writes must not use the work up on asking the same question again. */
    if (work_left(progress) < FIRST_WORK / 2 && !progress->exhausted && !is_due(ctx, ends[0]))
        return first;

    struct pcre_verify verify = {.ctx = ctx, .undecided = view->last ? UINT64_MAX : view->end};
    bool past_floor = false;
    rebase_matches(progress, ends[0]);
    sink->out_of_memory |= !try_all(&verify, ends, progress->count, &past_floor);
    /* The candidates that did not match move to the front. The first `closed` of them are final. */
    size_t left = 0, closed = 0;
    for (size_t i = 0; i < progress->count; i++) {
        if (bitset_has(&progress->matches, ends[i] - progress->matches_base)) {
            sink_push(sink, rule, ends[i]);
            first = MIN(first, ends[i]);
            continue;
        }
        if (ends[i] >= verify.undecided && is_due(ctx, ends[i]))
            give_up(progress, out_of_window);
        closed += ends[i] < verify.undecided || is_due(ctx, ends[i]);
        ends[left++] = ends[i];
    }
    sink->out_of_memory |= past_floor && !check_window(ctx, closed);
    assert(closed <= left);
    progress->count = left - closed;
    memmove(ends, ends + closed, progress->count * sizeof *ends);
    if (!view->last)
        pcre_verify_forget(progress);
    return first;
}

bool pcre_verify_find_starts(const struct verify_context *ctx, struct verify_spans *spans)
{
    assert(!ctx->verifier->exact && ctx->view->base == 0 && ctx->view->last);
    assert(spans->count > 0 && ctx->progress->count == 0);
    struct pcre_verify verify = {.ctx = ctx, .spans = spans, .starts_missing = spans->count};
    bool past_floor;
    memset(spans->starts, 0xff, spans->count * sizeof *spans->starts);
    refill_budget(ctx->progress, ctx->view, ctx->view->end);
    bool ok = try_all(&verify, spans->ends, spans->count, &past_floor);
    for (size_t i = 0; i < spans->count; i++)
        spans->starts[i] = MIN(spans->starts[i], spans->ends[i]);
    return ok;
}
