/* The callouts that turn PCRE2 into a matcher that lists every end, in bounded time, on a stream.
 *
 * PCRE2 calls back at each (?C) in a pattern, and backtracks if the callback says so. The callouts
 * use that for four things:
 *
 *   1. The last one records the position as an end and backtracks, so every end is reached.
 *   2. Each one charges the attempt's work, and stops PCRE2 when none is left.
 *   3. The one before a loop remembers the run of bytes that the loop can take. Entering the loop
 *      again inside that run can only lead to the same places, so it backtracks at once.
 *   4. In a stream, those in an atomic region notice when the region needs bytes that have not
 *      come yet. The ends from the region's start on are then undecided.
 *
 * For example, a.*b(?!cd) is compiled as below, and the input has the candidate ends 4, 6 and 10,
 * and the possible starts 0 and 2.
 *
 *      (?:a(?C).*?b(?C)(?!(?C)c(?C)d))(?C)         a - a b - b c d - b
 *          loop    opens  step step   end          0 1 2 3 4 5 6 7 8 9
 *
 * The attempt from 0 enters the loop at 1 and records that it covers 1 to 10. It reaches the last
 * callout at 4 and at 10, while the lookahead rejects 6. The attempt from 2 enters the loop at 3,
 * which is covered, and is over after one callout. Without that, n starts would cost n * n steps.
 *
 * Had a stream delivered only the first seven bytes, the callout before `d` would find no byte to
 * read. The lookahead opened at 6, so end 4 is reported and end 6 waits for the next write.
 *
 * If the rule has backreferences, what follows a loop also depends on the captured texts, so these
 * are part of the key under which a run is remembered. The runs lie in a direct-mapped cache:
 * losing one costs time, and never a match. */
#include "core/engines/confirm/callout.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "core/base/utf8.h"
#include "core/engines/confirm/marks.h"

enum {
    CALLOUT_COST = 8, /* The work charged for each callout. */
    LEAST_RUNS = 16,  /* The first and the largest size of the cache of runs. */
    MAX_RUNS = 4096,
};

/* What a callout returns to PCRE2. */
enum {
    GO_ON = 0,
    BACKTRACK = 1,
};

/* Offsets in the input. Both are UINT64_MAX for a group that has captured nothing. */
struct input_span {
    uint64_t from, to;
};

/* The attempt from `start` entered a loop at bytes.from, with the captures `keys`, and the loop can
 * take all of `bytes`. */
struct covered_run {
    struct input_span bytes, keys[INSTRUMENTED_MAX_KEYS];
    uint64_t start;
    uint32_t loop;  /* Its number plus one; 0 in an empty slot. */
    bool undecided; /* It may have failed only for lack of a stream's next bytes. */
};

bool callout_prepare(struct attempt_memo *memo, const struct instrumented *pattern)
{
    size_t count = pattern->group_loop_count + pattern->skip_count;
    if (memo->mark_count < count && (memo->marks = calloc(count, sizeof *memo->marks)))
        memo->mark_count = count;
    return memo->mark_count == count;
}

static void forget_runs(struct attempt_memo *memo)
{
    free(memo->runs);
    memo->runs = NULL;
    memo->run_count = memo->evictions = 0;
}

/* The smallest cache of runs is kept, since a short input would only ask for it again. */
void attempt_memo_clear(struct attempt_memo *memo)
{
    while (memo->mark_count)
        free(memo->marks[--memo->mark_count].bits.words);
    free(memo->marks);
    memo->marks = NULL;
    memo->evictions = 0;
    if (memo->run_count > LEAST_RUNS)
        forget_runs(memo);
    for (size_t i = 0; i < memo->run_count; i++)
        memo->runs[i].loop = 0;
}

void attempt_memo_fini(struct attempt_memo *memo)
{
    attempt_memo_clear(memo);
    forget_runs(memo);
}

size_t attempt_memo_bytes(const struct attempt_memo *memo)
{
    size_t bytes = memo->run_count * sizeof *memo->runs;
    for (size_t i = 0; i < memo->mark_count; i++)
        bytes += sizeof *memo->marks + memo->marks[i].bits.capacity * sizeof(uint64_t);
    return bytes;
}

/* The part of the pattern that began at `from` has run out of bytes, so the ends from there on must
 * wait. If it has read further than the pattern's `ahead`, it was on a path that could not have
 * succeeded, and nothing waits. */
static void mark_undecided(struct pcre_attempt *attempt, uint64_t from)
{
    if (attempt->view->end - from < attempt->pattern->ahead)
        attempt->undecided = MIN(attempt->undecided, from);
}

/* ---- Loops ---- */

static struct input_span capture_of(const struct callout_state *call,
                                    const pcre2_callout_block *block, size_t i)
{
    if (i >= block->capture_top || block->offset_vector[2 * i] == PCRE2_UNSET)
        return (struct input_span){UINT64_MAX, UINT64_MAX};
    return (struct input_span){call->base + block->offset_vector[2 * i],
                               call->base + block->offset_vector[2 * i + 1]};
}

static bool same_text(const struct view *view, struct input_span a, struct input_span b)
{
    if (a.from == UINT64_MAX || b.from == UINT64_MAX)
        return a.from == b.from;
    return a.to - a.from == b.to - b.from &&
           memcmp(view_at(view, a.from), view_at(view, b.from), a.to - a.from) == 0;
}

/* The cache slot for this loop and these captures, or NULL when out of memory. A cache that evicts
 * too often is replaced by an empty one of four times the size. */
static struct covered_run *slot_for(struct pcre_attempt *attempt, const struct covered_run *wanted)
{
    struct attempt_memo *memo = attempt->memo;
    size_t count = memo->run_count;
    if (count == 0 || (memo->evictions > count / 8 && count < MAX_RUNS)) {
        forget_runs(memo);
        count = count ? 4 * count : LEAST_RUNS;
        memo->runs = calloc(count, sizeof *memo->runs);
        if (!memo->runs)
            return NULL;
        memo->run_count = count;
    }
    assert((count & (count - 1)) == 0 && attempt->pattern->key_count <= INSTRUMENTED_MAX_KEYS);
    uint64_t hash = wanted->loop;
    for (uint32_t i = 0; i < attempt->pattern->key_count; i++) {
        struct input_span key = wanted->keys[i];
        if (key.to > key.from)
            hash = XXH3_64bits_withSeed(view_at(attempt->view, key.from), key.to - key.from, hash);
        attempt->work -= (int64_t)(key.to - key.from) / 4;
    }
    return &memo->runs[hash & (count - 1)];
}

/* How many bytes from `position` on, up to `most`, come before one of `stops`. Most runs are short,
 * so the first few bytes are tested without the vector kernel. */
static size_t run_length(const struct callout_state *call, const struct byte_class *stops,
                         size_t position, size_t most)
{
    assert(position <= call->len);
    const uint8_t *from = call->subject + position;
    size_t len = MIN(call->len - position, most), at = 0;
    for (; at < MIN(len, 8); at++)
        if (byte_class_has(stops, from[at]))
            return at;
    return at == len ? len : at + call->attempt->kernels->find(stops, from + at, len - at);
}

/* One entry into a loop: the run that it would record, and the slot that this belongs in. */
struct loop_entry {
    struct covered_run run, *slot;
    bool same_keys; /* The slot holds a run of the same loop with the same captures. */
};

static struct loop_entry find_loop_entry(struct callout_state *call,
                                         const struct callout_site *site,
                                         const pcre2_callout_block *block)
{
    assert(site->loop < call->attempt->pattern->loop_count);
    struct pcre_attempt *attempt = call->attempt;
    struct loop_entry entry;
    entry.run.bytes.from = call->base + block->current_position;
    entry.run.start = call->start;
    entry.run.loop = site->loop + 1;
    entry.run.undecided = call->base + call->atomic_start >= attempt->undecided;
    for (uint32_t i = 0; i < attempt->pattern->key_count; i++)
        entry.run.keys[i] = capture_of(call, block, i + 1);
    entry.slot = slot_for(attempt, &entry.run);
    entry.same_keys = entry.slot && entry.slot->loop == entry.run.loop;
    for (uint32_t i = 0; entry.same_keys && i < attempt->pattern->key_count; i++)
        entry.same_keys = same_text(attempt->view, entry.slot->keys[i], entry.run.keys[i]);
    return entry;
}

static bool is_covered(const struct loop_entry *entry)
{
    return entry->same_keys && entry->slot->bytes.from <= entry->run.bytes.from &&
           entry->run.bytes.from <= entry->slot->bytes.to;
}

/* Records the run that lies ahead of the entry, and returns its length. */
static size_t cover_run(const struct callout_state *call, struct loop_entry *entry)
{
    struct covered_run *run = &entry->run;
    const struct instrumented_loop *loop = &call->attempt->pattern->loops[run->loop - 1];
    size_t position = run->bytes.from - call->base;
    size_t len =
        loop->skips ? call->len - position : run_length(call, &loop->may_stop, position, SIZE_MAX);
    run->bytes.to = run->bytes.from + len;
    if (entry->slot && len > 0) {
        call->attempt->memo->evictions += entry->slot->loop && !entry->same_keys;
        *entry->slot = *run;
    }
    return len;
}

/* Backtracks if the loop can find nothing new. Otherwise charges the bytes that it may take, since
 * PCRE2 makes no callout while it takes them. */
static int enter_loop(struct callout_state *call, const struct callout_site *site,
                      const pcre2_callout_block *block)
{
    struct pcre_attempt *attempt = call->attempt;
    const struct instrumented_loop *loop = &attempt->pattern->loops[site->loop];
    size_t len = 0;
    if (call->base + block->current_position >= attempt->undecided)
        return BACKTRACK;
    if (loop->memoryless) {
        struct loop_entry entry = find_loop_entry(call, site, block);
        if (is_covered(&entry) && (!attempt->leftmost || entry.slot->start <= call->start))
            return BACKTRACK;
        len = cover_run(call, &entry);
    }
    if (!loop->memoryless || loop->wide)
        len = run_length(call, &loop->must_stop, block->current_position,
                         loop->max == REGEX_UNBOUNDED ? SIZE_MAX : loop->max);
    attempt->work -= (int64_t)(loop->skips ? len / 32 : len);
    return GO_ON;
}

/* Chooses the next place at which the text after a literal skip stands. */
static int find_skip_target(struct callout_state *call, const struct callout_site *site,
                            size_t position)
{
    assert(site->loop < call->attempt->pattern->skip_count);
    const struct pcre_attempt *attempt = call->attempt;
    const struct instrumented *pattern = attempt->pattern;
    if (position == call->len)
        return BACKTRACK;
    uint64_t target = marks_next_target(
        &attempt->memo->marks[pattern->group_loop_count + site->loop], &pattern->skips[site->loop],
        attempt->kernels, attempt->view, call->base + position + 1);
    call->target = target - call->base;
    return call->target < call->len ? GO_ON : BACKTRACK;
}

/* Backtracks if an iteration of this repeated group has begun at this position before. */
static int begin_iteration(const struct callout_state *call, const struct callout_site *site,
                           size_t position)
{
    assert(site->loop < call->attempt->pattern->group_loop_count);
    const struct pcre_attempt *attempt = call->attempt;
    uint64_t offset = call->base + position;
    bool useless = offset >= attempt->undecided ||
                   marks_revisit(&attempt->memo->marks[site->loop], call->start, offset);
    return useless ? BACKTRACK : GO_ON;
}

/* In an atomic region the first success ends the search, so a run is recorded only once everything
 * after the loop has failed (SITE_LOOP_FAILED). A later entry into that run fails too, and is
 * undecided if the first one was. */
static int visit_atomic_loop(struct callout_state *call, const struct callout_site *site,
                             const pcre2_callout_block *block)
{
    struct loop_entry entry = find_loop_entry(call, site, block);
    if (is_covered(&entry)) {
        if (entry.slot->undecided)
            mark_undecided(call->attempt, call->base + call->atomic_start);
    } else if (site->kind == SITE_ATOMIC_LOOP) {
        return GO_ON;
    } else {
        cover_run(call, &entry);
    }
    return BACKTRACK;
}

/* ---- Callouts ---- */

/* Whether the subject has a character at this position that is \w under flag W. */
static bool is_word_at(const struct callout_state *call, size_t position)
{
    if (position == call->len)
        return false;
    const struct instrumented *pattern = call->attempt->pattern;
    uint32_t c = call->subject[position];
    if (c < 0x80)
        return ascii_is_word((uint8_t)c);
    if (pattern->utf && !utf8_decode(call->subject + position, call->len - position, &c))
        return false;
    return charset_has(pattern->alphanumerics, c);
}

static bool is_boundary(const struct callout_state *call, size_t position)
{
    if (position == 0)
        return is_word_at(call, 0);
    size_t before = position - 1;
    while (call->attempt->pattern->utf && before && utf8_is_continuation(call->subject[before]))
        before--;
    return is_word_at(call, before) != is_word_at(call, position);
}

/* An upper bound on the bytes that a backreference compares. */
static size_t longest_capture(const struct callout_state *call, const pcre2_callout_block *block)
{
    size_t longest = 0;
    for (size_t i = 1; i <= call->attempt->pattern->key_count; i++) {
        struct input_span span = capture_of(call, block, i);
        longest = MAX(longest, span.to - span.from);
    }
    return longest;
}

/* Streams: marks ends as undecided if what follows this callout may read past the subject. A
 * caseless backreference in UTF-8 can take three times the bytes that were captured. */
static void watch_end_of_view(struct callout_state *call, const struct callout_site *site,
                              const pcre2_callout_block *block)
{
    struct pcre_attempt *attempt = call->attempt;
    size_t position = block->current_position, need = site->need;
    if (site->opens)
        call->atomic_start = position;
    if (site->kind == SITE_BACKREF && site->atomic)
        need += longest_capture(call, block) * (attempt->pattern->utf ? 3 : 1);
    if ((site->kind == SITE_LINE_END || site->kind == SITE_TEXT_END) && position < call->len)
        need += call->subject[position] == '\n';
    if (position + need > call->len)
        mark_undecided(attempt, call->base + (site->atomic ? call->atomic_start : position));
}

void callout_note_end(struct callout_state *call, size_t position)
{
    assert(position <= call->len);
    struct pcre_attempt *attempt = call->attempt;
    const struct instrumented *pattern = attempt->pattern;
    uint64_t start = call->start, end = call->base + position;
    if (start == end && (pattern->not_empty || (pattern->not_empty_at_start && end == 0)))
        return;
    if (end < attempt->undecided && !attempt->found(attempt->context, start, end)) {
        call->out_of_memory = true;
        attempt->work = -1;
    }
}

int callout_handle(pcre2_callout_block *block, void *arg)
{
    struct callout_state *call = arg;
    struct pcre_attempt *attempt = call->attempt;
    const struct instrumented *pattern = attempt->pattern;
    const struct callout_site *site = &pattern->sites[pattern->site_at[block->pattern_position]];
    size_t position = block->current_position;
    assert(block->pattern_position < pattern->text_len && position <= call->len);
    attempt->work -= CALLOUT_COST;
    /* A loop in an atomic region is charged afterwards, by how far it went. */
    if (site->atomic && !site->opens && position > call->last_position)
        attempt->work -= (int64_t)(position - call->last_position);
    if (pattern->rereads && call->base + position > call->start)
        attempt->work -= (int64_t)(call->base + position - call->start) / 4;
    call->last_position = position;
    if (attempt->work < 0)
        return PCRE2_ERROR_CALLOUT;
    if (site->kind == SITE_SKIP_STRIDE)
        return position + site->need <= call->target ? GO_ON : BACKTRACK;
    if (call->open)
        watch_end_of_view(call, site, block);
    switch (site->kind) {
    case SITE_END:
        callout_note_end(call, position);
        return BACKTRACK;
    case SITE_LOOP:
        return enter_loop(call, site, block);
    case SITE_ATOMIC_LOOP:
    case SITE_LOOP_FAILED:
        return visit_atomic_loop(call, site, block);
    case SITE_ITERATION:
        return begin_iteration(call, site, position);
    case SITE_SKIP_TARGET:
        return find_skip_target(call, site, position);
    case SITE_BACKREF:
        attempt->work -= (int64_t)MIN(longest_capture(call, block), call->len - position) / 8;
        return GO_ON;
    case SITE_BOUNDARY:
    case SITE_NO_BOUNDARY:
        return is_boundary(call, position) == (site->kind == SITE_BOUNDARY) ? GO_ON : BACKTRACK;
    case SITE_TEXT_START:
        return call->at_first ? GO_ON : BACKTRACK;
    case SITE_TEXT_END:
        return call->at_last ? GO_ON : BACKTRACK;
    default:
        return GO_ON;
    }
}
