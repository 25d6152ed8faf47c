/* Wakes units and steps their DFAs. A unit reads its first bytes one by one, since most wakes
 * are short. One that stays awake goes on in whichever way has paid for its DFA: skipping with
 * vectors in a state that few bytes leave, or in speculative lanes (speculate.h). */
#include "core/engines/hybrid/scan/scratch.h"
#include "core/engines/hybrid/scan/speculate.h"

/* The flags that take a step out of the inner loop. */
#define SPECIAL (LAZY_UNKNOWN | LAZY_MATCH | LAZY_SKIP)

enum {
    /* A look-back tests this many bytes singly before it calls a vector kernel. */
    LOOK_BACK_BY_BYTE = 4,
    NEAR_BYTES = 32, /* Read one by one before anything cleverer is tried. */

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
    s.cursor->entry = entry;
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
        const struct hybrid_rule *rule = &scratch->program->rules[index];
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

/* Takes one step on a symbol that is no ordinary byte: the last newline, or the input's end. */
static void step_symbol(struct unit_refs s, unsigned symbol)
{
    uint32_t next = s.dfa->cells[(s.cursor->entry & LAZY_OFFSET) + symbol];
    if (next & LAZY_UNKNOWN)
        next =
            lazy_dfa_build(s.dfa, &s.unit->automaton, &s.scratch->shared, s.cursor->entry, symbol);
    if (enter(s, next) && (!(next & LAZY_MATCH) || report(s, next, s.cursor->at)))
        s.cursor->at++;
}

/* Passes over the bytes that keep the DFA where it is, for as long as that pays. */
static inline const uint8_t *skip(struct unit_refs s, uint32_t entry, const uint8_t *p,
                                  const uint8_t *end)
{
    size_t len =
        s.scratch->program->kernels->find(lazy_dfa_exits(s.dfa, entry), p, (size_t)(end - p));
    if (p + len < end || len > SKIP_COST) {
        struct lazy_dfa_state *state = lazy_dfa_state(s.dfa, entry);
        int credit = state->skip_credit + (int)MIN(len, (size_t)INT16_MAX) - SKIP_COST;
        state->skip_credit = (int16_t)MIN(credit, INT16_MAX);
        if (credit < 0)
            lazy_dfa_stop_skipping(s.dfa, &s.unit->automaton.nfa, entry);
    }
    return p + len;
}

/* The inner loop. Reads up to `to`, or until it enters a state with the `stop` flag. A skip may
 * take it on as far as `skip_to`. */
static ALWAYS_INLINE void step_bytes(struct unit_refs s, uint64_t to, uint64_t skip_to,
                                     uint32_t stop)
{
    assert(s.scratch->view->base <= s.cursor->at && s.cursor->at <= to);
    assert(to <= skip_to && skip_to <= s.scratch->view->end);
    const uint8_t *class_of = s.unit->automaton.nfa.class_of;
    const uint8_t *p = view_at(s.scratch->view, s.cursor->at), *end = p + (to - s.cursor->at);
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
            next = lazy_dfa_build(s.dfa, &s.unit->automaton, &s.scratch->shared, entry, symbol);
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

static inline bool can_go_on(const struct hybrid_cursor *cursor, uint64_t to, uint32_t stop)
{
    return cursor->at < to && !(cursor->entry & stop);
}

/* Accepts each segment that the lanes began in the true state and in which nothing happened, and
 * reads the others again. For a single rule that never sleeps, the lanes list the matches too,
 * so a segment with matches need not be read again. */
static void step_lanes(struct unit_refs s, uint64_t to, uint32_t stop)
{
    struct hybrid_cursor *cursor = s.cursor;
    const struct hybrid_scratch *scratch = s.scratch;
    const struct nfa *nfa = &s.unit->automaton.nfa;
    bool listed = !s.unit->automaton.hot && nfa->regex_count == 1 && !scratch->sink->first_only &&
                  cursor->at >= scratch->checked_end;
    struct speculate_segment segments[SPECULATE_MAX_SEGMENTS];
    size_t count =
        speculate_segments(s.dfa->cells, nfa->class_of, cursor->entry,
                           view_at(scratch->view, cursor->at), to - cursor->at, listed, segments);
    uint32_t flushes = s.dfa->flushes, taken = 0, events = listed ? 0 : LAZY_MATCH | stop;
    uint32_t rule = scratch->program->rules[s.unit->first_rule].number;
    cursor->reported |= listed;
    for (const struct speculate_segment *segment = segments; segment < segments + count;
         segment++) {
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
        step_bytes(s, cursor->at + SEGMENT_BYTES, cursor->at + SEGMENT_BYTES, stop);
        if (!can_go_on(cursor, to, stop) || s.dfa->flushes != flushes)
            break;
    }
    s.dfa->progress += taken * SEGMENT_BYTES;
    s.dfa->lane_credit = MIN(s.dfa->lane_credit + 2 * (int)taken - (int)count, MAX_LANE_CREDIT);
}

/* Takes the rules that have reported all that is wanted out of a group's state. Otherwise one
 * such as `#.*` would go on matching at every byte, and keep the group out of the fast loop. */
static void drop_finished(struct unit_refs s)
{
    const struct nfa *nfa = &s.unit->automaton.nfa;
    const struct hybrid_rule *rules = s.scratch->program->rules + s.unit->first_rule;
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
static void step_far(struct unit_refs s, uint64_t to, uint32_t stop)
{
    struct hybrid_cursor *cursor = s.cursor;
    while (can_go_on(cursor, to, stop)) {
        if (UNLIKELY(cursor->dropped != cursor->finished)) {
            drop_finished(s);
            continue;
        }
        uint64_t near = MIN(to, cursor->at + NEAR_BYTES);
        step_bytes(s, near, to, stop);
        if (cursor->at != near || !can_go_on(cursor, to, stop) || !s.dfa->state_count)
            continue;
        if (s.dfa->lane_credit >= 0 && to - near >= SPECULATE_MIN_BYTES)
            step_lanes(s, to, stop);
        else
            s.dfa->lane_credit += s.dfa->lane_credit < 0;
    }
}

static ALWAYS_INLINE void step_range(struct unit_refs s, uint64_t to, uint32_t stop)
{
    step_bytes(s, MIN(to, s.cursor->at + NEAR_BYTES), to, stop);
    if (can_go_on(s.cursor, to, stop))
        step_far(s, to, stop);
}

static inline bool is_awake(const struct hybrid_cursor *cursor)
{
    return cursor->at != CURSOR_DONE &&
           (cursor->at < cursor->until || !(cursor->entry & LAZY_COLD));
}

/* Steps a unit towards `to`: at least until the cursor's `until`, and then until its state is
 * cold. */
static void step_unit(struct unit_refs s, uint64_t to)
{
    struct hybrid_cursor *cursor = s.cursor;
    uint64_t plain_to = MIN(to, s.scratch->last_newline), forced_to = MIN(plain_to, cursor->until);
    if (cursor->at < forced_to)
        step_range(s, forced_to, 0);
    if (can_go_on(cursor, plain_to, LAZY_COLD))
        step_range(s, plain_to, LAZY_COLD);
    if (UNLIKELY(plain_to < to) && cursor->at == plain_to && is_awake(cursor))
        step_symbol(s, nfa_last_newline(&s.unit->automaton.nfa));
}

/* Turns a restored cursor's set into a state of this worker's DFA. */
static inline bool resume(struct unit_refs s)
{
    const struct saved_cursor *saved = s.cursor->saved;
    return s.cursor->entry || enter(s, lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared,
                                                      saved_set(s.scratch->restored, saved),
                                                      saved->set_len, saved->before));
}

/* Returns the earliest offset, not before `low`, at which a match that crosses a trigger's edge
 * at `at` can have begun. It lies within the unit's reach, and after the last byte that is not
 * in its lead. */
static inline uint64_t look_back(struct unit_refs s, uint64_t low, uint64_t at)
{
    assert(low <= at);
    const struct view *view = s.scratch->view;
    if (s.unit->reach != REGEX_UNBOUNDED && at - low > s.unit->reach)
        low = at - s.unit->reach;
    /* The unit has been caught up on what left the view, and needs one byte of it as context. */
    if (view->base && low <= view->base)
        low = view->base + 1;
    if (at - low <= 2 * (uint64_t)SUFFIX_MAX_LEN)
        return low;
    for (uint64_t near = at - LOOK_BACK_BY_BYTE; at > near; at--) {
        if (byte_class_has(&s.unit->stops, *view_at(view, at - 1)))
            return at;
    }
    return low +
           s.scratch->program->kernels->find_last(&s.unit->stops, view_at(view, low), at - low);
}

/* Prepares a unit to read towards `at`. It keeps its state if the look-back reaches its cursor,
 * and otherwise starts afresh. Returns false when out of memory. */
static inline bool bring_to(struct unit_refs s, uint64_t at)
{
    struct hybrid_cursor *cursor = s.cursor;
    bool has_run = cursor->entry || cursor->saved;
    if (has_run && cursor->at >= at)
        return resume(s);
    uint64_t start = look_back(s, has_run ? cursor->at : s.scratch->floor, at);
    if (has_run && start == cursor->at)
        return resume(s);
    enum regex_before before =
        start ? nfa_before(*view_at(s.scratch->view, start - 1)) : BEFORE_START;
    uint32_t entry = s.dfa->starts[before];
    cursor->at = start;
    cursor->open |= start && start == s.scratch->floor;
    return enter(
        s, entry ? entry
                 : lazy_dfa_enter(s.dfa, &s.unit->automaton, &s.scratch->shared, NULL, 0, before));
}

void hybrid_wake(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until,
                 uint64_t to)
{
    struct hybrid_cursor *cursor = hybrid_cursor(scratch, unit);
    struct unit_refs s = unit_refs_of(scratch, unit);
    if (cursor->at == CURSOR_DONE || !bring_to(s, at))
        return;
    cursor->until = MAX(cursor->until, until);
    step_unit(s, to);
    if (!cursor->awake && is_awake(cursor)) {
        cursor->awake = true;
        scratch->awake[scratch->awake_count++] = unit;
    }
}

void hybrid_step_awake(struct hybrid_scratch *scratch, uint64_t to)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < scratch->awake_count; i++) {
        struct unit_refs s = unit_refs_of(scratch, scratch->awake[i]);
        if (s.cursor->at != CURSOR_DONE && resume(s))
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
