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

struct hybrid_cursor {
    uint64_t at;           /* The next byte to read. */
    uint64_t until;        /* It does not sleep before this. */
    uint64_t gate_expired; /* Gate literals that end up to here are too old to matter. */
    /* The cursor is valid only while this equals the scratch's, so a pass need not clear them
     * all. */
    uint32_t epoch;
    /* Its DFA state. If this is 0 the state is in `saved`, and if that is NULL too the unit has
     * read nothing yet. */
    uint32_t entry;
    const struct saved_cursor *saved;
    /* 1 + the index of its trigger marks in the current block, or 0. */
    uint32_t mark;
    uint32_t finished; /* How many of its rules have reported all that is wanted. */
    uint32_t dropped;  /* How many of those have had their states taken out. */
    bool awake;        /* It is in the scratch's `awake` list. */
    bool reported;     /* It may have pushed a hit in this pass. */
    bool open;         /* A match that began before the pass's `floor` could concern it. */
};

struct trigger_scan;

struct hybrid_scratch {
    const struct hybrid_program *program;
    struct lazy_dfa_shared shared;
    struct lazy_dfa *dfas; /* By unit, as is the next. */
    struct hybrid_cursor *cursors;
    uint32_t *reported_epoch; /* By rule: the epoch in which it pushed its only wanted hit. */
    /* The units whose cursors are valid in this pass, and those of them that are awake. */
    uint32_t *touched, *awake;
    uint32_t touched_count, awake_count, epoch;
    struct trigger_scan *triggers;
    /* hybrid_save() writes here and then swaps, since it still reads the old cursors. */
    struct saved_cursors spare;
    /* Work space for the matches that may end at the edge of a stream. */
    struct hybrid_hits possible;

    /* The rest describes the current pass. */
    const struct view *view;
    struct sink *sink;
    const struct saved_cursors *restored;
    const struct hybrid_hits *early; /* Not to be pushed again. May be NULL. */
    uint64_t floor;                  /* Only matches that begin here or later are followed. */
    uint64_t quiet_end;              /* Ends before this are not pushed. */
    uint64_t checked_end;            /* Ends from this on are neither quiet nor early. */
    uint64_t last_newline; /* The offset of a newline that ends the input, or UINT64_MAX. */
};

struct hybrid_scratch *hybrid_scratch_new(const struct hybrid_program *program);
size_t hybrid_scratch_bytes(const struct hybrid_scratch *scratch);
void hybrid_scratch_free(struct hybrid_scratch *scratch);

/* Begins a pass over a view, with no cursors and with `floor` at 0. Matches that end before
 * `quiet_end`, and those in the sorted list `early`, which may be NULL, will not be pushed. */
void hybrid_begin(struct hybrid_scratch *scratch, const struct view *view, struct sink *sink,
                  uint64_t quiet_end, const struct hybrid_hits *early);

/* Restores `count` cursors whose sets lie in `saved`. Both must stay unchanged until
 * hybrid_save(). */
void hybrid_restore(struct hybrid_scratch *scratch, const struct saved_cursors *saved,
                    const struct saved_cursor *cursors, size_t count);

/* Replaces *out with the pass's cursors. Without `all`, it leaves out sleeping units that a
 * later wake can rebuild from the view. */
void hybrid_save(struct hybrid_scratch *scratch, struct saved_cursors *out, bool all);

/* Returns a unit's cursor, which is cleared on its first use in a pass. */
static inline struct hybrid_cursor *hybrid_cursor(struct hybrid_scratch *scratch, uint32_t unit)
{
    assert(unit < scratch->program->unit_count);
    struct hybrid_cursor *cursor = &scratch->cursors[unit];
    if (cursor->epoch != scratch->epoch) {
        *cursor = (struct hybrid_cursor){.epoch = scratch->epoch};
        scratch->touched[scratch->touched_count++] = unit;
    }
    return cursor;
}

/* Wakes a unit at `at`, to stay awake until `until`, and runs it until it sleeps or reaches `to`.
 * An awake unit must already stand at or after `at`. */
void hybrid_wake(struct hybrid_scratch *scratch, uint32_t unit, uint64_t at, uint64_t until,
                 uint64_t to);

/* Runs the awake units until they sleep or reach `to`. */
void hybrid_step_awake(struct hybrid_scratch *scratch, uint64_t to);

/* Shows the end of the input to the awake units, which stand there. */
void hybrid_finish(struct hybrid_scratch *scratch);

/* Whether the hit was pushed by an earlier call. */
bool hybrid_was_pushed(const struct hybrid_scratch *scratch, uint32_t rule, uint64_t end);
#endif
