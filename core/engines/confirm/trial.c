/* Judging with PCRE2. A backward search from the candidate ends finds the starts that could lead
 * to them, and an attempt from each of those lists its ends.
 *
 * When the view is all the input, an attempt is final: what it finds beyond today's candidates is
 * kept, and its start is not tried again. In a stream each hearing starts afresh, and a candidate
 * waits while later bytes can change it.
 *
 * Work is earned by the input's bytes, so the time is linear whatever the rule. */
#include "core/engines/confirm/judge.h"

/* In the attempts' units of about a nanosecond. */
enum {
    FIRST_WORK = 100 << 20,
    WORK_PER_BYTE = 512,
    ATTEMPT_WORK_PER_BYTE = 32, /* One attempt gets FIRST_WORK, and this for each byte in view. */
    CREDIT_BYTES = 16 << 20,    /* Bytes in view earn their work this far ahead of the ends. */
    /* A rule that has run out is incomplete anyway, and gets only enough for easy matches. */
    SCARCE_WORK_PER_BYTE = 16,
    SCARCE_ATTEMPT_WORK = 1 << 14,
    COSTLY_WORK = 1 << 16,
    BACKWARD_STEP_WORK = 2,
};

static const char out_of_work[] = "the work limit for confirming this rule was reached";
static const char too_deep[] = "PCRE2 reached a limit of its own while confirming this rule";
static const char out_of_window[] = "deciding needs more of the stream than its window holds";

struct trial {
    const struct hearing *hearing;
    struct attempt attempt;
    struct regex_spans *spans; /* When starts are wanted. */
    size_t starts_missing;
    uint64_t uncertain; /* Candidates from here on that were not found have to wait. */
};

static uint64_t window_behind(const struct judge *judge)
{
    return MIN((uint64_t)judge->max_len + 1, (uint64_t)JUDGE_WINDOW_BYTES);
}

static uint64_t window_ahead(const struct judge *judge)
{
    return MIN(judge->probe.ahead, (uint64_t)JUDGE_WINDOW_BYTES + 8);
}

size_t trial_history(const struct judge *judge)
{
    uint64_t behind = judge->probe.behind == PROBE_UNBOUNDED ? 0 : judge->probe.behind;
    return window_behind(judge) + window_ahead(judge) + behind + 8;
}

void trial_forget(struct docket *docket)
{
    trail_clear(&docket->trail);
    experience_clear(&docket->experience);
    bitset_clear(&docket->matches);
    docket->matches_base = 0;
    docket->costly_count = 0;
}

/* ---- Work ---- */

static void earn(struct docket *docket, const struct view *view, uint64_t last_end)
{
    uint64_t to = docket->exhausted ? last_end : MIN(view->end, last_end + CREDIT_BYTES);
    if (to <= docket->paid)
        return;
    int64_t bytes = (int64_t)MIN(to - docket->paid, (uint64_t)CREDIT_BYTES);
    docket->spent -= bytes * (docket->exhausted ? SCARCE_WORK_PER_BYTE : WORK_PER_BYTE);
    docket->spent = MAX(docket->spent, -(int64_t)CREDIT_BYTES * WORK_PER_BYTE);
    docket->paid = to;
}

static int64_t work_left(const struct docket *docket)
{
    return FIRST_WORK - docket->spent;
}

static void give_up(struct docket *docket, const char *reason)
{
    if (!docket->incomplete)
        docket->incomplete = reason;
}

static void exhaust(struct docket *docket, uint64_t offset)
{
    give_up(docket, out_of_work);
    if (docket->exhausted)
        return;
    docket->exhausted = true;
    docket->spent = FIRST_WORK - FIRST_WORK / 64;
    docket->paid = offset;
}

/* ---- Attempts ---- */

/* The first index at which a rising array is at least `value`. */
static size_t lower_bound(const uint64_t *values, size_t count, uint64_t value)
{
    size_t low = 0;
    while (count > 0) {
        size_t half = count / 2;
        bool below = values[low + half] < value;
        low += below ? half + 1 : 0;
        count = below ? count - half - 1 : half;
    }
    return low;
}

static bool found_end(void *context, uint64_t start, uint64_t end)
{
    const struct trial *trial = context;
    struct docket *docket = trial->hearing->docket;
    return end < docket->matches_base || end - start < trial->hearing->judge->min_length ||
           bitset_add(&docket->matches, end - docket->matches_base);
}

static bool found_start(void *context, uint64_t start, uint64_t end)
{
    struct trial *trial = context;
    struct regex_spans *spans = trial->spans;
    size_t i = lower_bound(spans->ends, spans->count, end);
    if (i < spans->count && spans->ends[i] == end) {
        trial->starts_missing -= spans->starts[i] == UINT64_MAX;
        spans->starts[i] = MIN(spans->starts[i], start);
    }
    return true;
}

/* Forgetting one only costs time. */
static void note_costly(struct docket *docket, size_t place, uint64_t start)
{
    if (!ARRAY_RESERVE(docket->costly, docket->costly_capacity, docket->costly_count + 1))
        return;
    memmove(docket->costly + place + 1, docket->costly + place,
            (docket->costly_count++ - place) * sizeof start);
    docket->costly[place] = start;
}

static bool try_start(struct trial *trial, uint64_t start)
{
    const struct view *view = trial->hearing->view;
    struct docket *docket = trial->hearing->docket;
    size_t place = lower_bound(docket->costly, docket->costly_count, start);
    if (place < docket->costly_count && docket->costly[place] == start)
        return true;
    int64_t most = FIRST_WORK + (int64_t)(view->end - start) * ATTEMPT_WORK_PER_BYTE;
    int64_t allowed = MIN(work_left(docket), docket->exhausted ? SCARCE_ATTEMPT_WORK : most);
    trial->attempt.work = allowed;
    enum attempt_result result = attempt_run(&trial->attempt, start);
    int64_t used = allowed - MAX(trial->attempt.work, 0);
    docket->spent += MAX(used, 0);
    if (used > COSTLY_WORK)
        note_costly(docket, place, start);
    trial->uncertain = MIN(trial->uncertain, trial->attempt.uncertain);
    if (result == ATTEMPT_OUT_OF_WORK)
        exhaust(docket, start);
    if (result == ATTEMPT_TOO_DEEP)
        give_up(docket, too_deep);
    return result != ATTEMPT_OUT_OF_MEMORY;
}

static bool has_all_starts(const struct trial *trial)
{
    return trial->spans && !trial->starts_missing;
}

/* The least start that a stream's view can decide. */
static uint64_t floor_of(const struct hearing *hearing, uint64_t first_end)
{
    const struct judge *judge = hearing->judge;
    const struct view *view = hearing->view;
    if (view->last && view->base == 0)
        return 0;
    uint64_t floor = first_end - MIN(first_end, window_behind(judge));
    if (view->base == 0)
        return floor;
    return judge->probe.behind == PROBE_UNBOUNDED ? UINT64_MAX
                                                  : MAX(floor, view->base + judge->probe.behind);
}

/* Leaves the starts on the desk. */
static bool search_back(const struct hearing *hearing, const uint64_t *ends, size_t count,
                        bool *past_floor)
{
    struct docket *docket = hearing->docket;
    struct origin_search search = {
        .source = &hearing->judge->backwards,
        .cache = hearing->cache,
        .shared = &hearing->desk->shared,
        .trail = hearing->view->last && hearing->view->base == 0 ? &docket->trail : NULL,
        .view = hearing->view,
        .ends = ends,
        .count = count,
        .floor = floor_of(hearing, ends[0]),
        .starts = &hearing->desk->starts,
    };
    bitset_clear(search.starts);
    *past_floor = true;
    if (search.floor > ends[0])
        return true;
    bool ok = origins_search(&search);
    docket->spent += (int64_t)search.steps * BACKWARD_STEP_WORK;
    *past_floor = search.past_floor;
    return ok;
}

static bool try_all(struct trial *trial, const uint64_t *ends, size_t count, bool *past_floor)
{
    const struct hearing *hearing = trial->hearing;
    struct desk *desk = hearing->desk;
    struct docket *docket = hearing->docket;
    trial->attempt = (struct attempt){
        .probe = &hearing->judge->probe,
        .kernels = hearing->judge->kernels,
        .tools = &desk->tools,
        .experience = &docket->experience,
        .view = hearing->view,
        .found = trial->spans ? found_start : found_end,
        .context = trial,
        .leftmost = trial->spans || hearing->judge->min_length,
    };
    if (work_left(docket) <= 0) {
        exhaust(docket, ends[0]);
        return true;
    }
    bool ok = search_back(hearing, ends, count, past_floor);
    for (uint64_t back; ok && !has_all_starts(trial) && bitset_pop(&desk->starts, &back);) {
        uint64_t start = ends[count - 1] - back;
        if (docket->exhausted)
            earn(docket, hearing->view, start);
        ok = try_start(trial, start);
    }
    if (desk->tools.grown)
        pcre_tools_fini(&desk->tools);
    return ok;
}

/* ---- Deciding ---- */

/* Drops the found ends below `first`, once they are half of all. */
static void rebase_matches(struct docket *docket, uint64_t first)
{
    struct bitset *matches = &docket->matches;
    size_t words = (first - docket->matches_base) / 64;
    if (words < matches->count / 2)
        return;
    matches->count -= MIN(words, matches->count);
    if (matches->count)
        memmove(matches->words, matches->words + words, matches->count * sizeof *matches->words);
    docket->matches_base += words * 64;
}

static bool is_due(const struct hearing *hearing, uint64_t end)
{
    return hearing->view->last || end + window_ahead(hearing->judge) <= hearing->view->end;
}

/* The first `count` of the docket's ends were not found. Is the window to blame? */
static bool check_window(const struct hearing *hearing, size_t count)
{
    struct docket *docket = hearing->docket;
    bool past_floor = false;
    if (count && !docket->incomplete && !search_back(hearing, docket->ends, count, &past_floor))
        return false;
    if (past_floor)
        give_up(docket, out_of_window);
    return true;
}

uint64_t trial_decide(const struct hearing *hearing, struct sink *sink, uint32_t rule)
{
    const struct view *view = hearing->view;
    struct docket *docket = hearing->docket;
    uint64_t *ends = docket->ends, first = UINT64_MAX;
    earn(docket, view, ends[docket->count - 1]);
    /* Many small writes must not use the work up on asking the same question again. */
    if (work_left(docket) < FIRST_WORK / 2 && !docket->exhausted && !is_due(hearing, ends[0]))
        return first;

    struct trial trial = {.hearing = hearing, .uncertain = view->last ? UINT64_MAX : view->end};
    bool past_floor = false;
    rebase_matches(docket, ends[0]);
    sink->out_of_memory |= !try_all(&trial, ends, docket->count, &past_floor);
    size_t left = 0, closed = 0;
    for (size_t i = 0; i < docket->count; i++) {
        if (bitset_has(&docket->matches, ends[i] - docket->matches_base)) {
            sink_push(sink, rule, ends[i]);
            first = MIN(first, ends[i]);
            continue;
        }
        if (ends[i] >= trial.uncertain && is_due(hearing, ends[i]))
            give_up(docket, out_of_window);
        closed += ends[i] < trial.uncertain || is_due(hearing, ends[i]);
        ends[left++] = ends[i];
    }
    sink->out_of_memory |= past_floor && !check_window(hearing, closed);
    docket->count = left - closed;
    memmove(ends, ends + closed, docket->count * sizeof *ends);
    if (!view->last)
        trial_forget(docket);
    return first;
}

bool trial_find_starts(const struct hearing *hearing, struct regex_spans *spans)
{
    struct trial trial = {.hearing = hearing, .spans = spans, .starts_missing = spans->count};
    bool past_floor;
    memset(spans->starts, 0xff, spans->count * sizeof *spans->starts);
    earn(hearing->docket, hearing->view, hearing->view->end);
    bool ok = try_all(&trial, spans->ends, spans->count, &past_floor);
    spans->incomplete = hearing->docket->incomplete;
    for (size_t i = 0; i < spans->count; i++)
        spans->starts[i] = MIN(spans->starts[i], spans->ends[i]);
    return ok;
}
