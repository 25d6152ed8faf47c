/* Wakes units and steps their DFAs. */
#include "core/engines/hybrid/lanes.h"
#include "core/engines/hybrid/run.h"

#define SPECIAL (LAZY_UNKNOWN | LAZY_MATCH | LAZY_SKIP)

enum {
    LOOK_BACK_BY_BYTE = 4,
    NEAR_BYTES = 32, /* Read one by one before anything cleverer is tried. */

    SKIP_COST = 24, /* What a skip must cover to beat the lanes. */
    MAX_LANE_CREDIT = 1024,
};

/* The pieces of one unit in one run. */
struct stepping {
    struct run *run;
    const struct unit *unit;
    struct cursor *cursor;
    struct lazy_dfa *dfa;
};

static inline struct stepping stepping_of(struct run *run, uint32_t u)
{
    return (struct stepping){run, &run->program->units[u], &run->cursors[u], &run->dfas[u]};
}

/* False, with the unit given up, when there was no memory for the state. */
static inline bool enter(struct stepping s, uint32_t entry)
{
    if (UNLIKELY(entry == LAZY_UNKNOWN)) {
        s.run->sink->out_of_memory = true;
        s.cursor->at = CURSOR_DONE;
        return false;
    }
    s.cursor->entry = entry;
    return true;
}

/* False when the unit is now done. */
static inline bool report(struct stepping s, uint32_t entry, uint64_t end)
{
    struct run *run = s.run;
    const struct nfa *nfa = &s.unit->source.nfa;
    const uint32_t *matches = lazy_dfa_matches(s.dfa, nfa, entry);
    s.cursor->spoke = true;
    for (uint32_t i = 0, count = lazy_dfa_state(s.dfa, entry)->match_count; i < count; i++) {
        uint32_t index = s.unit->first_rule + matches[i];
        const struct program_rule *rule = &run->program->rules[index];
        if (UNLIKELY(end < run->checked_end) && run_was_pushed(run, rule->number, end))
            continue;
        if (run->sink->first_only && !rule->every_end) {
            if (run->reported[index] == run->epoch)
                continue;
            run->reported[index] = run->epoch;
            s.cursor->finished++;
        }
        sink_push(run->sink, rule->number, end);
    }
    if (s.cursor->finished < nfa->regex_count)
        return true;
    s.cursor->at = CURSOR_DONE;
    return false;
}

static void step_symbol(struct stepping s, unsigned symbol)
{
    uint32_t next = s.dfa->cells[(s.cursor->entry & LAZY_OFFSET) + symbol];
    if (next & LAZY_UNKNOWN)
        next = lazy_dfa_build(s.dfa, &s.unit->source, &s.run->shared, s.cursor->entry, symbol);
    if (enter(s, next) && (!(next & LAZY_MATCH) || report(s, next, s.cursor->at)))
        s.cursor->at++;
}

/* Passes over the bytes that keep the DFA where it is, for as long as that pays. */
static inline const uint8_t *skip(struct stepping s, uint32_t entry, const uint8_t *p,
                                  const uint8_t *end)
{
    size_t len = s.run->program->kernels->find(lazy_dfa_exits(s.dfa, entry), p, (size_t)(end - p));
    if (p + len < end || len > SKIP_COST) {
        struct lazy_dfa_state *state = lazy_dfa_state(s.dfa, entry);
        int credit = state->skip_credit + (int)MIN(len, (size_t)INT16_MAX) - SKIP_COST;
        state->skip_credit = (int16_t)MIN(credit, INT16_MAX);
        if (credit < 0)
            lazy_dfa_stop_skipping(s.dfa, &s.unit->source.nfa, entry);
    }
    return p + len;
}

/* Reads up to `to`, or until it enters a state with the `stop` flag. A skip may take it on as far
 * as `skip_to`. */
static ALWAYS_INLINE void step_bytes(struct stepping s, uint64_t to, uint64_t skip_to,
                                     uint32_t stop)
{
    const uint8_t *class_of = s.unit->source.nfa.class_of;
    const uint8_t *p = view_at(s.run->view, s.cursor->at), *end = p + (to - s.cursor->at);
    const uint8_t *counted = p;
    const uint32_t *cells = s.dfa->cells;
    uint32_t entry = s.cursor->entry;
    while (p < end) {
        unsigned symbol = class_of[*p++];
        uint32_t next = (cells + symbol)[entry & LAZY_OFFSET];
        if (LIKELY(!(next & (SPECIAL | stop)))) {
            entry = next;
            continue;
        }
        if (UNLIKELY(next & LAZY_UNKNOWN)) {
            s.dfa->progress += (uint64_t)(p - counted);
            counted = p;
            next = lazy_dfa_build(s.dfa, &s.unit->source, &s.run->shared, entry, symbol);
            cells = s.dfa->cells;
            if (!enter(s, next))
                return;
        }
        entry = next;
        if (entry & LAZY_MATCH && !report(s, entry, to - (uint64_t)(end - p) - 1))
            return;
        if (entry & stop)
            break;
        if (entry & LAZY_SKIP)
            p = skip(s, entry, p, end + (skip_to - to));
    }
    s.dfa->progress += (uint64_t)(p - counted);
    s.cursor->entry = entry;
    s.cursor->at = to - (uint64_t)(end - p);
}

static inline bool can_go_on(const struct cursor *cursor, uint64_t to, uint32_t stop)
{
    return cursor->at < to && !(cursor->entry & stop);
}

/* Takes over each leg that the lanes began in the right state and in which nothing happened, and
 * reads the others. For a lone rule that never sleeps, matches do not count as happening. */
static void step_lanes(struct stepping s, uint64_t to, uint32_t stop)
{
    struct cursor *cursor = s.cursor;
    const struct run *run = s.run;
    const struct nfa *nfa = &s.unit->source.nfa;
    bool listed = !s.unit->source.hot && nfa->regex_count == 1 && !run->sink->first_only &&
                  cursor->at >= run->checked_end;
    struct leg legs[LANES_MAX_LEGS];
    size_t count = lanes_guess(s.dfa->cells, nfa->class_of, cursor->entry,
                               view_at(run->view, cursor->at), to - cursor->at, listed, legs);
    uint32_t flushes = s.dfa->flushes, taken = 0, events = listed ? 0 : LAZY_MATCH | stop;
    uint32_t rule = run->program->rules[s.unit->first_rule].number;
    cursor->spoke |= listed;
    for (const struct leg *leg = legs; leg < legs + count; leg++) {
        if (leg->from == (cursor->entry & LAZY_OFFSET) && !(leg->flags & events) &&
            leg->to != LAZY_UNKNOWN) {
            for (uint32_t rest = listed ? leg->flags >> LANES_FIRST_MATCH_BIT : 0; rest;
                 rest &= rest - 1)
                sink_push(run->sink, rule, cursor->at + (unsigned)__builtin_ctz(rest));
            cursor->entry = leg->to;
            cursor->at += LANES_LEG_BYTES;
            taken++;
            continue;
        }
        step_bytes(s, cursor->at + LANES_LEG_BYTES, cursor->at + LANES_LEG_BYTES, stop);
        if (!can_go_on(cursor, to, stop) || s.dfa->flushes != flushes)
            break;
    }
    s.dfa->progress += taken * LANES_LEG_BYTES;
    s.dfa->lane_credit = MIN(s.dfa->lane_credit + 2 * (int)taken - (int)count, MAX_LANE_CREDIT);
}

/* Takes the rules that are done out of a group's state, or one such as `#.*` would go on matching.
 */
static void drop_finished(struct stepping s)
{
    const struct nfa *nfa = &s.unit->source.nfa;
    const struct program_rule *rules = s.run->program->rules + s.unit->first_rule;
    const struct lazy_dfa_state *state = lazy_dfa_state(s.dfa, s.cursor->entry);
    const struct nfa_word *set = lazy_dfa_set(s.dfa, nfa, s.cursor->entry);
    struct nfa_word *kept = s.run->shared.stepper.set;
    uint32_t kept_len = 0;
    for (uint32_t i = 0, rule = 0; i < state->set_len; i++) {
        kept[kept_len] = set[i];
        for (uint64_t rest = set[i].bits; rest; rest &= rest - 1) {
            while (rules[rule].match_state < set[i].index * 64 + (unsigned)__builtin_ctzll(rest))
                rule++;
            if (s.run->reported[s.unit->first_rule + rule] == s.run->epoch)
                kept[kept_len].bits ^= rest & -rest;
        }
        kept_len += kept[kept_len].bits != 0;
    }
    s.cursor->dropped = s.cursor->finished;
    enter(s, lazy_dfa_enter(s.dfa, &s.unit->source, &s.run->shared, kept, kept_len, state->before));
}

/* Goes on with a run that has lasted, by whichever way has been paying. */
static void step_far(struct stepping s, uint64_t to, uint32_t stop)
{
    struct cursor *cursor = s.cursor;
    while (can_go_on(cursor, to, stop)) {
        if (UNLIKELY(cursor->dropped != cursor->finished)) {
            drop_finished(s);
            continue;
        }
        uint64_t near = MIN(to, cursor->at + NEAR_BYTES);
        step_bytes(s, near, to, stop);
        if (cursor->at != near || !can_go_on(cursor, to, stop) || !s.dfa->state_count)
            continue;
        if (s.dfa->lane_credit >= 0 && to - near >= LANES_LEAST_BYTES)
            step_lanes(s, to, stop);
        else
            s.dfa->lane_credit += s.dfa->lane_credit < 0;
    }
}

static ALWAYS_INLINE void step_range(struct stepping s, uint64_t to, uint32_t stop)
{
    step_bytes(s, MIN(to, s.cursor->at + NEAR_BYTES), to, stop);
    if (can_go_on(s.cursor, to, stop))
        step_far(s, to, stop);
}

static inline bool is_awake(const struct cursor *cursor)
{
    return cursor->at != CURSOR_DONE &&
           (cursor->at < cursor->until || !(cursor->entry & LAZY_COLD));
}

static void step_unit(struct stepping s, uint64_t to)
{
    struct cursor *cursor = s.cursor;
    uint64_t plain_to = MIN(to, s.run->last_newline), forced_to = MIN(plain_to, cursor->until);
    if (cursor->at < forced_to)
        step_range(s, forced_to, 0);
    if (can_go_on(cursor, plain_to, LAZY_COLD))
        step_range(s, plain_to, LAZY_COLD);
    if (UNLIKELY(plain_to < to) && cursor->at == plain_to && is_awake(cursor))
        step_symbol(s, nfa_last_newline(&s.unit->source.nfa));
}

/* Turns a restored cursor's set into a state of this worker's DFA. */
static inline bool resume(struct stepping s)
{
    const struct saved_cursor *saved = s.cursor->saved;
    return s.cursor->entry || enter(s, lazy_dfa_enter(s.dfa, &s.unit->source, &s.run->shared,
                                                      saved_set(s.run->restored, saved),
                                                      saved->set_len, saved->before));
}

/* The furthest point, not before `low`, from which a match can be in progress at `at`. */
static inline uint64_t look_back(struct stepping s, uint64_t low, uint64_t at)
{
    const struct view *view = s.run->view;
    if (s.unit->reach != REGEX_UNBOUNDED && at - low > s.unit->reach)
        low = at - s.unit->reach;
    /* What has left a stream's view was caught up on, and one byte is needed as context. */
    if (view->base && low <= view->base)
        low = view->base + 1;
    if (at - low <= 2 * (uint64_t)SUFFIX_MAX_LEN)
        return low;
    for (uint64_t near = at - LOOK_BACK_BY_BYTE; at > near; at--) {
        if (byte_class_has(&s.unit->stops, *view_at(view, at - 1)))
            return at;
    }
    return low + s.run->program->kernels->find_last(&s.unit->stops, view_at(view, low), at - low);
}

static inline bool bring_to(struct stepping s, uint64_t at)
{
    struct cursor *cursor = s.cursor;
    bool has_run = cursor->entry || cursor->saved;
    if (has_run && cursor->at >= at)
        return resume(s);
    uint64_t start = look_back(s, has_run ? cursor->at : s.run->floor, at);
    if (has_run && start == cursor->at)
        return resume(s);
    enum regex_before before = start ? nfa_before(*view_at(s.run->view, start - 1)) : BEFORE_START;
    uint32_t entry = s.dfa->starts[before];
    cursor->at = start;
    cursor->open |= start && start == s.run->floor;
    return enter(
        s, entry ? entry : lazy_dfa_enter(s.dfa, &s.unit->source, &s.run->shared, NULL, 0, before));
}

void run_wake(struct run *run, uint32_t unit, uint64_t at, uint64_t until, uint64_t to)
{
    struct cursor *cursor = run_cursor(run, unit);
    struct stepping s = stepping_of(run, unit);
    if (cursor->at == CURSOR_DONE || !bring_to(s, at))
        return;
    cursor->until = MAX(cursor->until, until);
    step_unit(s, to);
    if (!cursor->awake && is_awake(cursor)) {
        cursor->awake = true;
        run->awake[run->awake_count++] = unit;
    }
}

void run_awake(struct run *run, uint64_t to)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < run->awake_count; i++) {
        struct stepping s = stepping_of(run, run->awake[i]);
        if (s.cursor->at != CURSOR_DONE && resume(s))
            step_unit(s, to);
        s.cursor->awake = is_awake(s.cursor);
        if (s.cursor->awake)
            run->awake[kept++] = run->awake[i];
    }
    run->awake_count = kept;
}

void run_finish(struct run *run)
{
    for (uint32_t i = 0; i < run->awake_count; i++) {
        struct stepping s = stepping_of(run, run->awake[i]);
        if (s.cursor->at != CURSOR_DONE)
            step_symbol(s, nfa_end(&s.unit->source.nfa));
    }
}
