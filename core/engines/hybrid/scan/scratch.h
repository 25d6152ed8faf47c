/* One worker's scratch, and the operations on single units.
 *
 * A call of the matcher begins a pass with hybrid_begin(), restores the input's saved cursors,
 * wakes and steps units, and saves the cursors again. Only the lazy DFAs' caches outlive a pass.
 *
 * A unit's cursor says how far its DFA has read. To wake a unit at a position is to bring it
 * there with every match in progress that could still reach a trigger. It continues from its
 * cursor, or starts afresh at the furthest point at which such a match can have begun, whichever
 * is later. It then reads on until no match in progress is past a trigger (its DFA state is
 * "cold"), and sleeps. So a unit reads each byte at most once, provided that it is woken at
 * rising positions.
 *
 * A function that runs out of memory sets the sink's out_of_memory, which fails the scan. */
#ifndef RIFFLE_HYBRID_SCRATCH_H
#define RIFFLE_HYBRID_SCRATCH_H
#include "core/engines/hybrid/scan/program.h"
#include "core/engines/hybrid/scan/saved.h"

/* Work is counted, since reading a clock would cost more than most of it. These weights are rough
 * times on a current x86 core. */
enum {
    WORK_PER_NS = 2,
    WORK_HIT = 12,         /* Trying a literal's trigger. */
    WORK_WAKE = 50,        /* Waking a unit, or looking at it at the end of a write. */
    WORK_STEP = 3,         /* A DFA step. */
    WORK_LANE_STEP = 1,    /* One in a lane. */
    WORK_SKIP = 16,        /* Starting a vector search, */
    SKIPPED_PER_WORK = 16, /* and how many bytes it passes for each unit of work. */
    WORK_BUILD = 300       /* Building a transition. */
};

struct hybrid_cursor {
    uint64_t at; /* The next byte to read. No match that began before it is followed afresh. */
    /* The cursor is valid only while this equals the scratch's, so a pass need not clear them
     * all. */
    uint32_t epoch;
    /* Its DFA state. If this is 0 the state is in `saved`, and if that is NULL too the unit has
     * no match in progress. */
    uint32_t entry;
    /* All that the unit has cost this worker. It outlives the pass, and other threads read it. */
    _Atomic uint64_t work;
    const struct saved_cursor *saved;
    uint64_t until;    /* It does not sleep before this. */
    uint64_t counting; /* A bit for each of its counters that has a deadline. */
    /* 1 + the index of its marks in the current block, or 0: those of triggers, then of gates. */
    uint32_t marks[2];
    bool awake;           /* It is in the scratch's `awake` list. */
    bool reported;        /* It may have pushed a hit in this pass. */
    bool open;            /* A match that began before the pass's `floor` could concern it. */
    bool gate_fired;      /* In this pass. */
    int16_t proof_credit; /* How well hybrid_past_is_moot() has paid. It outlives the pass. */
    uint64_t deadline;    /* While it is counting: no counter ends before this. */
    /* The gates that fired before the current block, and that it has not read, lie in this range.
     */
    uint64_t gate_first, gate_end;
    uint32_t finished; /* How many of its rules have reported all that is wanted. */
    uint32_t dropped;  /* How many of those have had their states taken out. */
};

/* The positions in the current block at which one unit's triggers, or its gates, fired. */
struct hybrid_marks {
    uint32_t unit;
    bool gate;
    uint64_t filled; /* A bit for each word that is valid and not zero. */
    uint64_t words[BITMAP_WORDS];
};

struct trigger_scan;

struct hybrid_scratch {
    struct hybrid_program *program; /* It holds a reference. */
    struct lazy_dfa *dfas;          /* By unit, as is the next. */
    struct hybrid_cursor *cursors;
    /* The units whose cursors are valid in this pass, and those of them that are awake. */
    uint32_t *touched, *awake;
    uint32_t touched_count, awake_count, epoch;
    struct trigger_scan *triggers;
    uint64_t work;       /* The sum of the cursors'. */
    uint64_t class_work; /* What each class trigger has cost, and has not been charged yet. */

    /* The current pass. */
    const struct view *view;
    struct sink *sink;
    const struct hybrid_state *state; /* For its latches. */
    struct saved_cursors restored;
    const struct hit *early; /* Sorted, and not to be pushed again. */
    size_t early_count;
    uint64_t oldest;       /* No look-back goes further. It is at least `floor`. */
    uint64_t floor;        /* In a chunk: only matches that begin here or later are followed. */
    uint64_t blind_end;    /* Any gate may have fired before this offset without being noted. */
    uint64_t quiet_end;    /* Ends before this are not pushed. */
    uint64_t checked_end;  /* Ends from this on are neither quiet nor early. */
    uint64_t last_newline; /* The offset of a newline that ends the input, or UINT64_MAX. */

    /* The current block. */
    uint64_t block_from;
    struct hybrid_marks *marks;
    size_t mark_count, mark_capacity;

    struct lazy_dfa_shared shared;
    struct nfa_word *deadlines; /* A queue for each counter; see counters.c. */
    uint32_t *reported_epoch;   /* By rule: the epoch in which it pushed its only wanted hit. */
    /* Cursors are saved here first, since the old ones are still being read. */
    struct saved_cursors spare;
    /* Work space for the matches that may end at the edge of a stream. */
    struct hybrid_hits possible;
};

/* Both take the reference to the program, and return false when out of memory. The scratch starts
 * as all zero, and needs hybrid_scratch_fini() either way. The second changes to another program
 * of the same matcher between passes. */
RIFFLE_MUST_USE bool hybrid_scratch_init(struct hybrid_scratch *scratch,
                                         struct hybrid_program *program);
RIFFLE_MUST_USE bool hybrid_scratch_adopt(struct hybrid_scratch *scratch,
                                          struct hybrid_program *program);
size_t hybrid_scratch_bytes(const struct hybrid_scratch *scratch);
void hybrid_scratch_fini(struct hybrid_scratch *scratch);

void hybrid_restart_epochs(struct hybrid_scratch *scratch);

/* Begins a pass over a view, with no cursors. Matches that end before `quiet_end` will not be
 * pushed. A pass with a `floor` other than 0 knows nothing of the gates before it. */
static inline void hybrid_begin(struct hybrid_scratch *scratch, const struct hybrid_state *state,
                                const struct view *view, struct sink *sink, uint64_t quiet_end,
                                uint64_t floor)
{
    assert(view->base <= view->end && (view->base == 0 || view->base < MAX(state->oldest, floor)));
    if (UNLIKELY(++scratch->epoch == 0))
        hybrid_restart_epochs(scratch);
    scratch->touched_count = scratch->awake_count = 0;
    scratch->view = view;
    scratch->sink = sink;
    scratch->state = state;
    scratch->early_count = 0;
    scratch->oldest = MAX(state->oldest, floor);
    scratch->floor = floor;
    scratch->blind_end = floor ? floor + 1 : 0;
    scratch->quiet_end = scratch->checked_end = quiet_end;
    bool newline = view->last && view->end > view->base && *view_at(view, view->end - 1) == '\n';
    scratch->last_newline = newline ? view->end - 1 : UINT64_MAX;
}

/* Restores `count` cursors whose sets lie in `saved`. The cursors and the sets must stay unchanged
 * until the pass has been saved. */
void hybrid_restore(struct hybrid_scratch *scratch, const struct saved_cursors *saved,
                    const struct saved_cursor *cursors, size_t count);

/* Appends a unit's cursor to the scratch's `spare`. */
void hybrid_save_cursor(struct hybrid_scratch *scratch, uint32_t unit);

/* Returns a unit's cursor, which is cleared on its first use in a pass. */
static inline struct hybrid_cursor *hybrid_cursor(struct hybrid_scratch *scratch, uint32_t unit)
{
    assert(unit < scratch->program->common.unit_count);
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    if (cursor->epoch != scratch->epoch) {
        cursor->epoch = scratch->epoch;
        cursor->at = cursor->until = cursor->counting = cursor->gate_first = 0;
        cursor->entry = cursor->marks[0] = cursor->marks[1] = cursor->finished = cursor->dropped =
            0;
        cursor->saved = NULL;
        cursor->awake = cursor->reported = cursor->open = cursor->gate_fired = false;
        cursor->gate_end = scratch->blind_end;
        scratch->touched[scratch->touched_count++] = unit;
    }
    return cursor;
}

/* What assertions see before an offset of the view. */
static inline enum regex_before hybrid_before(const struct view *view, uint64_t at)
{
    assert(at == 0 || (view->base < at && at <= view->end));
    return at ? nfa_before(*view_at(view, at - 1)) : BEFORE_START;
}

/* Whether the unit has a state at its cursor, from which it can continue. */
static inline bool hybrid_has_run(const struct hybrid_cursor *cursor)
{
    return cursor->entry || cursor->saved;
}

/* The NFA states at a unit's cursor, wherever they are kept. Returns their number of words. */
static inline uint32_t hybrid_cursor_set(const struct hybrid_scratch *scratch, uint32_t unit,
                                         const struct nfa_word **set)
{
    const struct hybrid_cursor *cursor = &scratch->cursors[unit];
    if (cursor->entry) {
        const struct lazy_dfa *dfa = &scratch->dfas[unit];
        *set = lazy_dfa_set(dfa, &scratch->program->units[unit].automaton.nfa, cursor->entry);
        return lazy_dfa_state(dfa, cursor->entry)->set_len;
    }
    *set = cursor->saved ? saved_set(&scratch->restored, cursor->saved) : NULL;
    return cursor->saved ? cursor->saved->set_len : 0;
}

/* Only the worker itself writes a cursor's work, so this needs no locked instruction. */
static inline void hybrid_charge(struct hybrid_scratch *scratch, struct hybrid_cursor *cursor,
                                 uint64_t work)
{
    scratch->work += work;
    work += atomic_load_explicit(&cursor->work, memory_order_relaxed);
    atomic_store_explicit(&cursor->work, work, memory_order_relaxed);
}

/* Whether the hit was pushed by an earlier call. */
bool hybrid_was_pushed(const struct hybrid_scratch *scratch, uint32_t rule, uint64_t end);
#endif
