/* Wakes units and steps their DFAs. A unit reads its first bytes one by one, since most wakes
 * are short. One that stays awake goes on in whichever way has paid for its DFA: skipping with
 * vectors in a state that few bytes leave, or in speculative lanes (speculate.h). */
#include "core/engines/hybrid/scan/step.h"

#include "core/engines/hybrid/scan/counters.h"
#include "core/engines/hybrid/scan/speculate.h"
#include "core/engines/hybrid/scan/start.h"

/* The flags that take a step out of the inner loop. */
#define SPECIAL (LAZY_UNKNOWN | LAZY_MATCH | LAZY_SKIP | LAZY_COUNT)

enum {
    NEAR_BYTES = 48, /* Read one by one before anything cleverer is tried. */
    /* A unit that catches up looks after this many bytes, and then at doubling intervals, whether
     * it can stop or jump ahead. */
    FIRST_STRETCH = 128,

    PREFETCHED_STATES = 4,
    SKIP_COST = 24, /* What a skip must cover to beat the lanes. */
    /* Bounds how long lanes go on after they have stopped paying, in segments. */
    MAX_LANE_CREDIT = 1024,
};

/* Pointers to all that belongs to one unit in the current pass. */
struct unit_refs {
    struct hybrid_scratch *scratch;
    const struct hybrid_unit *unit;
    struct hybrid_cursor *cursor;
    struct lazy_dfa *dfa;
};

static inline struct unit_refs unit_refs_of(struct hybrid_scratch *scratch, uint32_t u)
{
    return (struct unit_refs){scratch, &scratch->program->units[u], &scratch->cursors[u],
                              &scratch->dfas[u]};
}

/* Moves the cursor to a DFA state. If there was no memory for that state, it gives the unit up
 * and returns false. */
static inline bool enter(struct unit_refs s, uint32_t entry)
{
    if (UNLIKELY(entry == LAZY_UNKNOWN)) {
        s.scratch->sink->out_of_memory = true;
        s.cursor->at = CURSOR_DONE;
        return false;
    }
    s.cursor->entry = entry & ~LAZY_COUNT;
    return true;
}

/* Pushes the matches of a DFA state. Returns false when the unit has now reported all that is
 * wanted. */
static inline bool report(struct unit_refs s, uint32_t entry, uint64_t end)
{
    assert(entry & LAZY_MATCH);
    struct hybrid_scratch *scratch = s.scratch;
    const struct nfa *nfa = &s.unit->automaton.nfa;
    const uint32_t *matches = lazy_dfa_matches(s.dfa, nfa, entry);
    s.cursor->reported = true;
    for (uint32_t i = 0, count = lazy_dfa_state(s.dfa, entry)->match_count; i < count; i++) {
        uint32_t index = s.unit->first_rule + matches[i];
        const struct hybrid_rule *rule = &scratch->program->common.rules[index];
        if (UNLIKELY(end < scratch->checked_end) && hybrid_was_pushed(scratch, rule->number, end))
            continue;
        if (scratch->sink->first_only && !rule->every_end) {
            if (scratch->reported_epoch[index] == scratch->epoch)
                continue;
            scratch->reported_epoch[index] = scratch->epoch;
            s.cursor->finished++;
        }
        sink_push(scratch->sink, rule->number, end);
    }
    if (s.cursor->finished < nfa->regex_count)
        return true;
    s.cursor->at = CURSOR_DONE;
    return false;
}

static inline uint32_t build(struct unit_refs s, uint32_t entry, unsigned symbol)
{
    hybrid_charge(s.scratch, s.cursor, WORK_BUILD);
    return lazy_dfa_build(s.dfa, &s.unit->automaton, &s.scratch->shared, entry, symbol);
}

/* Sees to the counters after a step. */
static inline void count(struct unit_refs s)
{
    const struct hybrid_cursor *cursor = s.cursor;
    if (cursor->at != CURSOR_DONE &&
        (cursor->entry & LAZY_COUNT || (cursor->counting && cursor->at == cursor->deadline)))
        enter(s, hybrid_count(s.scratch, (uint32_t)(cursor - s.scratch->cursors)));
}

/* Takes one step on a symbol that is no ordinary byte: the last newline, or the input's end. */
static void step_symbol(struct unit_refs s, unsigned symbol)
{
    uint32_t next = s.dfa->cells[(s.cursor->entry & LAZY_OFFSET) + symbol];
    if (next & LAZY_UNKNOWN)
        next = build(s, s.cursor->entry, symbol);
    if (enter(s, next) && (!(next & LAZY_MATCH) || report(s, next, s.cursor->at))) {
        s.cursor->entry = next;
        s.cursor->at++;
        count(s);
    }
}

/* Passes over the bytes that keep the DFA where it is, for as long as that pays. Returns their
 * number. */
static inline size_t skip(struct unit_refs s, uint32_t entry, const uint8_t *p, size_t most)
{
    size_t len = s.scratch->program->common.kernels->find(lazy_dfa_exits(s.dfa, entry), p, most);
    if (len < most || len > SKIP_COST) {
        struct lazy_dfa_state *state = lazy_dfa_state(s.dfa, entry);
        int credit = state->skip_credit + (int)MIN(len, (size_t)INT16_MAX) - SKIP_COST;
        state->skip_credit = (int16_t)MIN(credit, INT16_MAX);
        if (credit < 0)
            lazy_dfa_stop_skipping(s.dfa, &s.unit->automaton.nfa, entry);
    }
    return len;
}

/* The inner loop. Reads up to `to`, or until the unit may sleep or starts a counter. A skip may
 * take it on as far as `skip_to`. */
static ALWAYS_INLINE void step_bytes(struct unit_refs s, uint64_t to, uint64_t skip_to)
{
    assert(s.scratch->view->base <= s.cursor->at && s.cursor->at <= to);
    assert(to <= skip_to && skip_to <= s.scratch->view->end);
    const uint8_t *class_of = s.unit->automaton.nfa.class_of;
    const uint8_t *data = view_at(s.scratch->view, s.cursor->at);
    const uint32_t *cells = s.dfa->cells;
    uint64_t from = s.cursor->at;
    size_t i = 0, len = to - from, forced = MAX(s.cursor->until, from) - from;
    size_t counted = 0, unstepped = 0, skip_work = 0;
    uint32_t entry = s.cursor->entry;
    size_t ahead = PREFETCHED_STATES * lazy_dfa_usual_state_bytes(&s.unit->automaton.nfa);
    while (i < len) {
        unsigned symbol = class_of[data[i++]];
        uint32_t next = (cells + symbol)[entry & LAZY_OFFSET];
        /* States that follow each other were mostly built one after the other. */
        __builtin_prefetch((const char *)(cells + symbol + (entry & LAZY_OFFSET)) + ahead);
        uint32_t stop = (uint32_t)(i >= forced) * LAZY_COLD;
        if (LIKELY(!(next & (SPECIAL | stop)))) {
            entry = next;
            continue;
        }
        if (UNLIKELY(next & LAZY_UNKNOWN)) {
            s.dfa->progress += i - counted;
            counted = i;
            next = build(s, entry, symbol);
            cells = s.dfa->cells;
            if (!enter(s, next))
                return;
        }
        entry = next;
        if (entry & LAZY_MATCH && !report(s, entry, from + i - 1))
            return;
        if (entry & (stop | LAZY_COUNT))
            break;
        if (entry & LAZY_SKIP) {
            size_t end = entry & LAZY_COLD ? MIN(forced, skip_to - from) : skip_to - from;
            size_t skipped = skip(s, entry, data + i, end - i);
            i += skipped;
            unstepped += skipped;
            skip_work += WORK_SKIP + skipped / SKIPPED_PER_WORK;
            if (entry & LAZY_COLD && i == forced)
                break;
        }
    }
    hybrid_charge(s.scratch, s.cursor, (i - unstepped) * WORK_STEP + skip_work);
    s.dfa->progress += i - counted;
    s.cursor->entry = entry;
    s.cursor->at = from + i;
}

static inline bool is_awake(const struct hybrid_cursor *cursor)
{
    return cursor->at != CURSOR_DONE &&
           (cursor->at < cursor->until || !(cursor->entry & LAZY_COLD));
}

static inline bool can_go_on(const struct hybrid_cursor *cursor, uint64_t to)
{
    return cursor->at < to && is_awake(cursor) && !(cursor->entry & LAZY_COUNT);
}

/* Accepts each segment that the lanes began in the true state and in which nothing happened, and
 * reads the others again. For a single rule that never sleeps, the lanes list the matches too,
 * so a segment with matches need not be read again. */
static void step_lanes(struct unit_refs s, uint64_t to)
{
    struct hybrid_cursor *cursor = s.cursor;
    const struct hybrid_scratch *scratch = s.scratch;
    const struct nfa *nfa = &s.unit->automaton.nfa;
    bool listed = !s.unit->automaton.hot && nfa->regex_count == 1 && !nfa->counter_count &&
                  !scratch->sink->first_only && cursor->at >= scratch->checked_end;
    struct speculate_segment segments[SPECULATE_MAX_SEGMENTS];
    size_t count =
        speculate_segments(s.dfa->cells, nfa->class_of, cursor->entry,
                           view_at(scratch->view, cursor->at), to - cursor->at, listed, segments);
    uint32_t flushes = s.dfa->flushes, taken = 0;
    uint32_t rule = scratch->program->common.rules[s.unit->first_rule].number;
    cursor->reported |= listed;
    for (const struct speculate_segment *segment = segments; segment < segments + count;
         segment++) {
        uint32_t stop = cursor->at + SEGMENT_BYTES >= cursor->until ? LAZY_COLD : 0;
        uint32_t events = listed ? 0 : LAZY_MATCH | LAZY_COUNT | stop;
        if (segment->from == (cursor->entry & LAZY_OFFSET) && !(segment->flags & events) &&
            segment->to != LAZY_UNKNOWN) {
            for (uint32_t rest = listed ? segment->flags >> SEGMENT_FIRST_MATCH_BIT : 0; rest;
                 rest &= rest - 1)
                sink_push(scratch->sink, rule, cursor->at + (unsigned)__builtin_ctz(rest));
            cursor->entry = segment->to;
            cursor->at += SEGMENT_BYTES;
            taken++;
            continue;
        }
        step_bytes(s, cursor->at + SEGMENT_BYTES, cursor->at + SEGMENT_BYTES);
        if (!can_go_on(cursor, to) || s.dfa->flushes != flushes)
            break;
    }
    hybrid_charge(s.scratch, cursor, count * SEGMENT_BYTES * WORK_LANE_STEP);
    s.dfa->progress += taken * SEGMENT_BYTES;
    s.dfa->lane_credit = MIN(s.dfa->lane_credit + 2 * (int)taken - (int)count, MAX_LANE_CREDIT);
}

/* Takes the rules that have reported all that is wanted out of a group's state. Otherwise one
 * such as `#.*` would go on matching at every byte, and keep the group out of the fast loop. */
static void drop_finished(struct unit_refs s)
{
    const struct nfa *nfa = &s.unit->automaton.nfa;
    const struct hybrid_rule *rules = s.scratch->program->common.rules + s.unit->first_rule;
    const struct lazy_dfa_state *state = lazy_dfa_state(s.dfa, s.cursor->entry);
    const struct nfa_word *set = lazy_dfa_set(s.dfa, nfa, s.cursor->entry);
    struct nfa_word *kept = s.scratch->shared.stepper.set;
    uint32_t kept_len = 0;
    for (uint32_t i = 0, rule = 0; i < state->set_len; i++) {
        kept[kept_len] = set[i];
        for (uint64_t rest = set[i].bits; rest; rest &= rest - 1) {
            while (rules[rule].match_state < set[i].index * 64 + (unsigned)__builtin_ctzll(rest))
                rule++;
            if (s.scratch->reported_epoch[s.unit->first_rule + rule] == s.scratch->epoch)
                kept[kept_len].bits ^= rest & -rest;
        }
        kept_len += kept[kept_len].bits != 0;
    }
    s.cursor->dropped = s.cursor->finished;
    enter(s, lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared, kept, kept_len,
                            state->before));
}

/* Continues a unit that has stayed awake, by whichever way has been paying. */
static void step_far(struct unit_refs s, uint64_t to)
{
    struct hybrid_cursor *cursor = s.cursor;
    for (count(s); can_go_on(cursor, to); count(s)) {
        if (UNLIKELY(cursor->dropped != cursor->finished)) {
            drop_finished(s);
            continue;
        }
        uint64_t end = cursor->counting ? MIN(to, cursor->deadline) : to;
        uint64_t near = MIN(end, cursor->at + NEAR_BYTES);
        step_bytes(s, near, end);
        if (cursor->at != near || !can_go_on(cursor, end) || !s.dfa->state_count)
            continue;
        if (s.dfa->lane_credit >= 0 && end - near >= SPECULATE_MIN_BYTES)
            step_lanes(s, end);
        else
            s.dfa->lane_credit += s.dfa->lane_credit < 0;
    }
}

/* Steps a unit towards `to`: at least until the cursor's `until`, and then until its state is
 * cold. */
static ALWAYS_INLINE void step_unit(struct unit_refs s, uint64_t to)
{
    struct hybrid_cursor *cursor = s.cursor;
    uint64_t plain_to = MIN(to, s.scratch->last_newline);
    if (!cursor->counting && can_go_on(cursor, plain_to))
        step_bytes(s, MIN(plain_to, cursor->at + NEAR_BYTES), plain_to);
    if (cursor->counting || cursor->entry & LAZY_COUNT || can_go_on(cursor, plain_to))
        step_far(s, plain_to);
    if (UNLIKELY(plain_to < to) && cursor->at == plain_to && is_awake(cursor))
        step_symbol(s, nfa_last_newline(&s.unit->automaton.nfa));
}

/* Turns a restored cursor's set into a state of this worker's DFA. */
static inline bool resume(struct unit_refs s)
{
    const struct saved_cursor *saved = s.cursor->saved;
    assert(s.cursor->entry || saved);
    return s.cursor->entry || enter(s, lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared,
                                                      saved_set(&s.scratch->restored, saved),
                                                      saved->set_len, saved->before));
}

static inline bool start_afresh(struct unit_refs s, uint64_t at)
{
    enum regex_before before = hybrid_before(s.scratch->view, at);
    uint32_t entry = s.dfa->starts[before];
    s.cursor->at = at;
    s.cursor->counting = 0;
    return enter(
        s, entry ? entry
                 : lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared, NULL, 0, before));
}

/* Puts a unit where it must start. Returns false if it has nothing to read. */
static bool take_start(struct unit_refs s, struct hybrid_start start)
{
    if (start.kind == START_RESUMED)
        return resume(s);
    if (start.kind == START_AFRESH)
        return start_afresh(s, start.at);
    if (start.kind == START_NEVER)
        s.cursor->at = CURSOR_DONE;
    if (start.kind != START_LATCHED)
        return false;
    struct nfa_word latch = {UINT64_C(1) << start.state % 64, start.state / 64};
    s.cursor->at = start.at;
    s.cursor->counting = 0;
    return enter(s, lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared, &latch, 1,
                                   hybrid_before(s.scratch->view, start.at)));
}

/* Prepares a unit to read towards `at`. On the way there, an anchored rule may fail, so may all
 * that has passed a gate, and a latch or gap may become active. Such a unit therefore covers a long
 * way in stretches. Returns false if it has nothing to read. */
static bool bring_to(struct unit_refs s, uint64_t at, uint64_t until, bool whole)
{
    struct hybrid_cursor *cursor = s.cursor;
    uint32_t u = (uint32_t)(cursor - s.scratch->cursors);
    bool in_stretches = s.unit->anchored || (!whole && (s.unit->latch_reach != NO_REACH ||
                                                        s.unit->gate_reach != NO_REACH ||
                                                        s.unit->gap_loop.stage_count));
    for (uint64_t stretch = FIRST_STRETCH; cursor->at != CURSOR_DONE; stretch *= 2) {
        if (hybrid_has_run(cursor) && cursor->at >= at)
            return resume(s);
        if (!take_start(s, hybrid_find_start(s.scratch, u, at, MAX(until, at + 1), whole)))
            return false;
        if (!in_stretches || at - cursor->at <= stretch)
            return true;
        cursor->until = cursor->at + stretch;
        step_far(s, cursor->until);
    }
    return false;
}

static ALWAYS_INLINE void run(struct unit_refs s, uint32_t unit, uint64_t until, uint64_t to)
{
    struct hybrid_cursor *cursor = s.cursor;
    cursor->until = MAX(cursor->until, until);
    step_unit(s, to);
    if (!cursor->awake && is_awake(cursor)) {
        cursor->awake = true;
        s.scratch->awake[s.scratch->awake_count++] = unit;
    }
}

void hybrid_wake(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until,
                 uint64_t to)
{
    struct hybrid_cursor *cursor = hybrid_cursor(scratch, unit);
    struct unit_refs s = unit_refs_of(scratch, unit);
    /* The commonest wake is that of a short lead, well after all that the unit has read. */
    uint64_t reach = s.unit->lead.reach;
    bool simple = reach <= LEAD_SHORT && s.unit->gate_reach == NO_REACH && !s.unit->anchored &&
                  at > reach && at - reach > MAX(cursor->at, scratch->oldest);
    if (simple ? !start_afresh(s, at - reach) : !bring_to(s, at, until, false))
        return;
    hybrid_charge(scratch, cursor, WORK_WAKE);
    run(s, unit, until, to);
}

void hybrid_wake_whole(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until)
{
    hybrid_cursor(scratch, unit);
    struct unit_refs s = unit_refs_of(scratch, unit);
    if (!bring_to(s, at, until, true))
        return;
    s.cursor->until = MAX(s.cursor->until, until);
    hybrid_wake(scratch, unit, s.cursor->at, until, at);
}

/* Whether an anchored group is known to fail within the first `len` bytes with nothing to report.
 * Most inputs end it at once, and then it needs no cursor. */
static inline bool fails_at_once(const struct hybrid_scratch *scratch, uint32_t u, size_t len)
{
    const uint8_t *class_of = scratch->program->units[u].automaton.nfa.class_of;
    const struct lazy_dfa *dfa = &scratch->dfas[u];
    uint32_t entry = dfa->starts[BEFORE_START];
    for (size_t i = 0; entry && i < len; i++) {
        entry = dfa->cells[(entry & LAZY_OFFSET) + class_of[scratch->view->data[i]]];
        if (entry & ~LAZY_OFFSET)
            return (entry & ~LAZY_OFFSET) == LAZY_COLD;
    }
    return false;
}

void hybrid_start_groups(struct hybrid_scratch *scratch, uint64_t to)
{
    enum {
        AT_ONCE = 12
    };
    const struct hybrid_program *program = scratch->program;
    size_t len = (size_t)MIN(MIN(to, scratch->last_newline), (uint64_t)AT_ONCE);
    assert(scratch->view->base == 0);
    for (uint32_t u = 0; u < program->common.group_count; u++) {
        if (program->units[u].method == METHOD_ANCHORED && fails_at_once(scratch, u, len))
            continue;
        hybrid_cursor(scratch, u);
        struct unit_refs s = unit_refs_of(scratch, u);
        if (start_afresh(s, 0))
            run(s, u, 1, to);
    }
}

void hybrid_step_awake(struct hybrid_scratch *scratch, uint64_t to)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < scratch->awake_count; i++) {
        struct unit_refs s = unit_refs_of(scratch, scratch->awake[i]);
        if (s.cursor->at != CURSOR_DONE && resume(s) && s.cursor->at < to)
            step_unit(s, to);
        s.cursor->awake = is_awake(s.cursor);
        if (s.cursor->awake)
            scratch->awake[kept++] = scratch->awake[i];
    }
    scratch->awake_count = kept;
}

void hybrid_finish(struct hybrid_scratch *scratch)
{
    for (uint32_t i = 0; i < scratch->awake_count; i++) {
        struct unit_refs s = unit_refs_of(scratch, scratch->awake[i]);
        if (s.cursor->at != CURSOR_DONE)
            step_symbol(s, nfa_end(&s.unit->automaton.nfa));
    }
}
