/* A backtracking matcher that remembers what failed.
 *
 * Backtracking gives the match that YARA prefers, and costs next to nothing on the usual attempt,
 * which fails within a few bytes. Two memories keep it from repeating work, also across attempts:
 *
 *   - Each repeat of a class keeps the latest run of that class, and the latest range of offsets
 *     from which the rest of the pattern is known to fail. Take { 41 [-] 42 } on a million 41s. The
 *     first attempt finds no 42 up to the end; each later one sees that in a single comparison.
 *   - Once an attempt has taken many steps, each choice is noted with its offset. Coming to the
 *     same choice at the same offset again can only fail again, which tames (a|aa)*b.
 *
 * What is still slow is stopped by the meter. */
#include "core/yara/strings/matcher.h"

enum {
    CHOICES_BEFORE_REMEMBERING = 48,
    MAX_RETRIES = 1 << 21,
    FIRST_VISIT_SLOTS = 1 << 8,
    MAX_VISIT_SLOTS = 1 << 20,
    KERNEL_BYTES = 16,   /* The shortest stretch that is worth a vector search. */
    BYTES_PER_UNIT = 32, /* Of such a search, on the meter. */
};

/* Where to go on after a failure. For a repeat it may end at `next`, and so on up or down to
 * `last`; it began with `first`. For a choice only `next` is used. */
struct yara_retry {
    uint32_t origin, step; /* The step that left it, and the one to go on with. */
    ptrdiff_t first, next, last;
};

/* In a wide pattern these speak only of offsets an even distance from their starts. */
struct yara_repeat_memo {
    ptrdiff_t run_start, run_end; /* The characters of [run_start, run_end) are in the class. */
    ptrdiff_t failed_low, failed_high; /* The steps after the repeat fail from these, inclusive. */
};

/* The offsets, among 64, at which one choice was reached. */
struct yara_visit {
    uint64_t key, offsets, generation;
};

static void forget_repeats(struct yara_matcher *matcher)
{
    for (uint32_t i = 0; i < matcher->pattern->repeat_count; i++)
        matcher->memos[i] = (struct yara_repeat_memo){-4, -4, -4, -4};
}

static void forget_visits(struct yara_matcher *matcher)
{
    matcher->generation++;
    matcher->visit_count = 0;
}

bool yara_matcher_begin(struct yara_matcher *matcher, const struct yara_pattern *pattern,
                        struct span input, bool exact_length)
{
    if (!ARRAY_RESERVE(matcher->memos, matcher->memo_capacity, pattern->repeat_count))
        return yara_meter_nomem(matcher->meter);
    matcher->pattern = pattern;
    matcher->input = input;
    matcher->any_length = !exact_length && !pattern->fullword;
    matcher->remembers = pattern->has_empty_loop; /* Nothing else would end such a loop. */
    matcher->meter->used += 1 + pattern->repeat_count / 4;
    forget_repeats(matcher);
    forget_visits(matcher);
    return true;
}

/* Notes that a choice was reached, and returns whether that is news. Forgetting costs only time,
 * so a full table is simply replaced by an empty one. */
static bool first_visit(struct yara_matcher *matcher, uint32_t step, ptrdiff_t at)
{
    if (2 * matcher->visit_count >= matcher->visit_slots) {
        if (matcher->visit_slots < MAX_VISIT_SLOTS) {
            size_t slots = MAX(4 * matcher->visit_slots, (size_t)FIRST_VISIT_SLOTS);
            struct yara_visit *larger = yara_meter_charge(matcher->meter, slots * sizeof *larger)
                                            ? calloc(slots, sizeof *larger)
                                            : NULL;
            if (!larger)
                return yara_meter_nomem(matcher->meter);
            free(matcher->visits);
            matcher->visits = larger;
            matcher->visit_slots = slots;
        }
        forget_visits(matcher);
    }
    uint64_t key = (uint64_t)at / 64 * YARA_MAX_STEPS + step, bit = UINT64_C(1) << at % 64;
    for (size_t slot = key * UINT64_C(0x9e3779b97f4a7c15) >> 40;; slot++) {
        struct yara_visit *visit = &matcher->visits[slot & (matcher->visit_slots - 1)];
        if (visit->generation != matcher->generation) {
            *visit = (struct yara_visit){key, 0, matcher->generation};
            matcher->visit_count++;
        }
        if (visit->key == key) {
            bool first = !(visit->offsets & bit);
            visit->offsets |= bit;
            return first;
        }
    }
}

/* ---- Steps that leave no choice ---- */

static inline uint64_t load_word(const uint8_t *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* Compares the input with a step's bytes, after an exclusive or with the key. */
static inline bool bytes_match(struct yara_matcher *matcher, const struct yara_step *step,
                               const uint8_t *input, uint8_t key)
{
    const uint8_t *values = matcher->pattern->bytes + step->arg, *masks = values + step->min;
    uint64_t keys = key * UINT64_C(0x0101010101010101);
    size_t i = 0;
    while (i + 8 <= step->min &&
           ((load_word(input + i) ^ keys) & load_word(masks + i)) == load_word(values + i))
        i += 8;
    while (i < step->min && ((input[i] ^ key) & masks[i]) == values[i])
        i++;
    matcher->meter->used += i / BYTES_PER_UNIT;
    return i == step->min;
}

/* Whether the character at an offset, which may lie outside the input, is a letter or a digit. */
static bool is_word_at(const struct yara_matcher *matcher, ptrdiff_t at, bool with_underscore)
{
    bool wide = matcher->pattern->wide;
    if (at < 0 || (size_t)at + wide >= matcher->input.len || (wide && matcher->input.data[at + 1]))
        return false;
    uint8_t c = matcher->input.data[at];
    return ascii_is_word(c) && (with_underscore || c != '_');
}

static bool assertion_holds(const struct yara_matcher *matcher, enum yara_assertion assertion,
                            ptrdiff_t at)
{
    if (assertion == YARA_AT_START || assertion == YARA_AT_END)
        return (size_t)at == (assertion == YARA_AT_START ? 0 : matcher->input.len);
    bool before = is_word_at(matcher, at - 1 - matcher->pattern->wide, true);
    return (before != is_word_at(matcher, at, true)) == (assertion == YARA_AT_BOUNDARY);
}

/* ---- Repeats ---- */

/* Where the run of the step's class that starts at `at` ends, or `limit` if that comes first. */
static ptrdiff_t run_end(struct yara_matcher *matcher, const struct yara_step *step, ptrdiff_t at,
                         ptrdiff_t limit)
{
    bool wide = matcher->pattern->wide;
    if (step->arg == matcher->classes->any && !wide)
        return limit;
    const struct yara_class *class = &matcher->classes->items[step->arg];
    const uint8_t *data = matcher->input.data;
    struct yara_repeat_memo *memo = &matcher->memos[step->memo];
    if (at < memo->run_start || at > memo->run_end || ((at - memo->run_start) & wide))
        memo->run_start = memo->run_end = at;
    ptrdiff_t end = memo->run_end, slow_limit = wide ? limit : MIN(limit, end + 4);
    while (end < slow_limit && byteset_has(&class->set, data[end]) && !(wide && data[end + 1]))
        end += 1 + wide;
    if (end == slow_limit && end < limit)
        end += (ptrdiff_t)matcher->kernels->find(&class->others, data + end, (size_t)(limit - end));
    matcher->meter->used += (uint64_t)(end - memo->run_end) / (wide ? 4 : BYTES_PER_UNIT);
    memo->run_end = end;
    return MIN(end, limit);
}

/* The first offset from `from` to `to`, by `stride`, that holds a byte with which the steps after
 * the repeat can start. It is one stride past `to` if there is none. */
static ptrdiff_t find_follower(struct yara_matcher *matcher, const struct yara_step *step,
                               ptrdiff_t from, ptrdiff_t to, ptrdiff_t stride)
{
    if (step->follow == YARA_NONE)
        return from;
    const struct yara_class *class = &matcher->classes->items[step->follow];
    const uint8_t *data = matcher->input.data;
    ptrdiff_t len = (ptrdiff_t)matcher->input.len, low = MIN(from, to), at = from;
    size_t span = (size_t)(MIN(MAX(from, to) + 1, len) - low);
    if (matcher->pattern->wide || span < KERNEL_BYTES) {
        while (at != to + stride && (at == len || !byteset_has(&class->set, data[at])))
            at += stride;
        matcher->meter->used += (uint64_t)labs(at - from) / 4;
        return at;
    }
    if (stride > 0) {
        size_t skipped = matcher->kernels->find(&class->members, data + low, span);
        at = skipped == span ? to + 1 : low + (ptrdiff_t)skipped;
    } else {
        at = low + (ptrdiff_t)matcher->kernels->find_last(&class->members, data + low, span) - 1;
    }
    matcher->meter->used += (uint64_t)labs(at - from) / BYTES_PER_UNIT;
    return at;
}

static void note_failed(struct yara_repeat_memo *memo, ptrdiff_t low, ptrdiff_t high, bool wide)
{
    ptrdiff_t width = 1 + wide;
    bool joins = memo->failed_low >= 0 && !((low - memo->failed_low) & wide) &&
                 low <= memo->failed_high + width && high >= memo->failed_low - width;
    memo->failed_low = joins ? MIN(low, memo->failed_low) : low;
    memo->failed_high = joins ? MAX(high, memo->failed_high) : high;
}

/* The next offset at which the repeat may end, or -1. All that it gave before have failed. */
static ptrdiff_t next_end(struct yara_matcher *matcher, struct yara_retry *retry)
{
    const struct yara_step *step = &matcher->pattern->steps[retry->origin];
    struct yara_repeat_memo *memo = &matcher->memos[step->memo];
    bool wide = matcher->pattern->wide, rising = retry->first < retry->last, found = false;
    ptrdiff_t sign = rising ? 1 : -1, stride = sign * (1 + wide), at = retry->next;
    ptrdiff_t near = rising ? memo->failed_low : memo->failed_high;
    ptrdiff_t far = rising ? memo->failed_high : memo->failed_low;
    bool memo_applies = near >= 0 && !((at - near) & wide);
    while (!found && sign * (retry->last - at) >= 0) {
        bool ahead = memo_applies && sign * (far - at) >= 0 && sign * (retry->last - near) >= 0;
        if (ahead && sign * (at - near) >= 0) {
            at = far + stride;
            continue;
        }
        ptrdiff_t stop = ahead ? near - stride : retry->last;
        at = find_follower(matcher, step, at, stop, stride);
        found = at != stop + stride;
    }
    if (at != retry->first)
        note_failed(memo, MIN(retry->first, at - stride), MAX(retry->first, at - stride), wide);
    retry->next = at + stride;
    return found ? at : -1;
}

/* ---- Attempts ---- */

/* The state of one attempt. */
struct attempt {
    uint32_t step;
    ptrdiff_t at;
    size_t retry_count;
    unsigned choices;
    bool gave_up;
};

static bool push_retry(struct yara_matcher *matcher, struct attempt *attempt,
                       struct yara_retry retry)
{
    if (attempt->retry_count == MAX_RETRIES)
        matcher->meter->reason = "a regex repeated a group too many times";
    else if (!YARA_RESERVE(matcher->meter, matcher->retries, matcher->retry_capacity,
                           attempt->retry_count + 1))
        yara_meter_nomem(matcher->meter);
    else {
        matcher->retries[attempt->retry_count++] = retry;
        return true;
    }
    attempt->gave_up = true;
    return false;
}

/* Returns false also when it has left the repeat's ends to backtrack(). */
static bool take_repeat(struct yara_matcher *matcher, const struct yara_step *step,
                        struct attempt *attempt)
{
    bool wide = matcher->pattern->wide;
    size_t room = (matcher->input.len - (size_t)attempt->at) >> wide;
    if (room < step->min)
        return false;
    size_t most = step->max == YARA_UNBOUNDED ? room : MIN(room, step->max);
    ptrdiff_t least_end = attempt->at + ((ptrdiff_t)step->min << wide);
    ptrdiff_t end = run_end(matcher, step, attempt->at, attempt->at + ((ptrdiff_t)most << wide));
    attempt->at = end;
    if (end <= least_end)
        return end == least_end;
    bool lazy = step->lazy || matcher->any_length;
    ptrdiff_t first = lazy ? least_end : end;
    push_retry(matcher, attempt,
               (struct yara_retry){attempt->step - 1, attempt->step, first, first,
                                   lazy ? end : least_end});
    return false;
}

static bool take_choice(struct yara_matcher *matcher, const struct yara_step *step,
                        struct attempt *attempt)
{
    matcher->remembers |= ++attempt->choices > CHOICES_BEFORE_REMEMBERING;
    if (matcher->remembers && !first_visit(matcher, attempt->step, attempt->at))
        return false;
    uint32_t origin = attempt->step - 1, other = step->arg;
    if (step->op == YARA_STEP_LOOP && (step->lazy || matcher->any_length)) {
        other = attempt->step;
        attempt->step = step->arg;
    }
    return push_retry(matcher, attempt, (struct yara_retry){origin, other, .next = attempt->at});
}

/* Runs a step other than the last. Returns false if the attempt must backtrack. */
static inline bool take_step(struct yara_matcher *matcher, const struct yara_step *step,
                             struct attempt *attempt)
{
    const struct yara_pattern *pattern = matcher->pattern;
    uint8_t key = 0;
    switch (step->op) {
    case YARA_STEP_XOR:
    case YARA_STEP_BYTES:
        if (matcher->input.len - (size_t)attempt->at < step->min)
            return false;
        const uint8_t *input = matcher->input.data + attempt->at;
        if (step->op == YARA_STEP_XOR)
            key = *input ^ pattern->bytes[step->arg];
        attempt->at += step->min;
        return key >= pattern->least_key && key <= pattern->greatest_key &&
               bytes_match(matcher, step, input, key);
    case YARA_STEP_REPEAT:
        return take_repeat(matcher, step, attempt);
    case YARA_STEP_JUMP:
        attempt->step = step->arg;
        return true;
    case YARA_STEP_ASSERT:
        return assertion_holds(matcher, step->arg, attempt->at);
    default:
        return take_choice(matcher, step, attempt);
    }
}

/* Moves to the latest possibility that is left. Returns false if there is none. */
static inline bool backtrack(struct yara_matcher *matcher, struct attempt *attempt)
{
    for (; attempt->retry_count; attempt->retry_count--) {
        struct yara_retry *retry = &matcher->retries[attempt->retry_count - 1];
        bool is_repeat = matcher->pattern->steps[retry->origin].op == YARA_STEP_REPEAT;
        attempt->step = retry->step;
        attempt->at = is_repeat ? next_end(matcher, retry) : retry->next;
        if (attempt->at >= 0) {
            attempt->retry_count -= !is_repeat;
            return true;
        }
    }
    return false;
}

/* At the last step. Returns false if the attempt must backtrack, as it does not end a word. */
static bool take_end(struct yara_matcher *matcher, struct attempt *attempt)
{
    const struct yara_pattern *pattern = matcher->pattern;
    /* The choices on the way here were visited, and yet did not fail. With an empty loop, what
     * failed may have done so only by coming back to one of them. */
    if (matcher->remembers)
        forget_visits(matcher);
    if (pattern->has_empty_loop)
        forget_repeats(matcher);
    if (!pattern->fullword || !is_word_at(matcher, attempt->at, false))
        return true;
    while (attempt->retry_count &&
           matcher->retries[attempt->retry_count - 1].origin >= pattern->pivot)
        attempt->retry_count--;
    return false;
}

enum yara_answer yara_match_at(struct yara_matcher *matcher, size_t start, size_t *end)
{
    const struct yara_pattern *pattern = matcher->pattern;
    struct attempt attempt = {.at = (ptrdiff_t)start};
    assert(start <= matcher->input.len);
    if (pattern->fullword && is_word_at(matcher, attempt.at - 1 - pattern->wide, false))
        return YARA_NO;
    for (;;) {
        const struct yara_step *step = &pattern->steps[attempt.step++];
        if (step->op == YARA_STEP_MATCH && take_end(matcher, &attempt))
            break;
        bool goes_on = step->op != YARA_STEP_MATCH && take_step(matcher, step, &attempt);
        if (!yara_spend(matcher->meter, 1) || attempt.gave_up)
            return YARA_UNDECIDED;
        if (!goes_on && !backtrack(matcher, &attempt))
            return YARA_NO;
    }
    *end = (size_t)attempt.at;
    return YARA_YES;
}

enum yara_answer yara_matches(struct yara_matcher *matcher, const struct yara_pattern *regex,
                              struct span text)
{
    if (!yara_matcher_begin(matcher, regex, text, false))
        return YARA_UNDECIDED;
    /* As in YARA, no match starts at the very end unless the text is empty. */
    size_t starts = regex->at_start || !text.len ? 1 : text.len, end;
    for (size_t start = 0; start < starts; start++) {
        if (regex->first != YARA_NONE &&
            (!text.len ||
             !byteset_has(&matcher->classes->items[regex->first].set, text.data[start])))
            continue;
        enum yara_answer answer = yara_match_at(matcher, start, &end);
        if (answer != YARA_NO)
            return answer;
    }
    return yara_spend(matcher->meter, starts / 4) ? YARA_NO : YARA_UNDECIDED;
}

size_t yara_matcher_bytes(const struct yara_matcher *matcher)
{
    return matcher->retry_capacity * sizeof *matcher->retries +
           matcher->memo_capacity * sizeof *matcher->memos +
           matcher->visit_slots * sizeof *matcher->visits;
}

void yara_matcher_fini(struct yara_matcher *matcher)
{
    free(matcher->retries);
    free(matcher->memos);
    free(matcher->visits);
    *matcher = (struct yara_matcher){
        .classes = matcher->classes, .kernels = matcher->kernels, .meter = matcher->meter};
}
