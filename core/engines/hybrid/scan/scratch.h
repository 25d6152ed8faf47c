/* One worker's scratch, and the running of single units.
 *
 * A unit's cursor says how far its DFA has read. To wake a unit at a position is to bring it there
 * with every match in progress that could still reach a trigger: from its cursor, or afresh from
 * the furthest point at which such a match can have begun, whichever is later. It then runs until
 * no match in progress is past a trigger, and sleeps. So a unit reads each byte at most once,
 * provided that it is woken at rising positions. */
#ifndef RIFFLE_HYBRID_SCRATCH_H
#define RIFFLE_HYBRID_SCRATCH_H
#include "core/engines/hybrid/scan/program.h"
#include "core/engines/hybrid/scan/saved.h"

struct hybrid_cursor {
    uint64_t at;           /* The next byte to read. */
    uint64_t until;        /* It does not sleep before this. */
    uint64_t gate_expired; /* Gate literals that end up to here are too old to matter. */
    uint32_t epoch;        /* The rest is valid only when this is the run's. */
    uint32_t entry; /* Its DFA state. With 0 that is in `saved`, or with neither it has not run. */
    const struct saved_cursor *saved;
    uint32_t mark;     /* Which of the block's marks is its own, from 1. */
    uint32_t finished; /* How many of its rules have reported all that is wanted. */
    uint32_t dropped;  /* How many of those have had their states taken out. */
    bool awake;        /* It is in the run's `awake`. */
    bool reported;     /* It may have pushed a hit in this run. */
    bool open;         /* A match that began before the run's floor could concern it. */
};

struct trigger_scan;

struct hybrid_scratch {
    const struct hybrid_program *program;
    struct lazy_dfa_shared shared;
    struct lazy_dfa *dfas; /* By unit, as is the next. */
    struct hybrid_cursor *cursors;
    uint32_t *reported_epoch;  /* By rule: the epoch in which it pushed its only wanted hit. */
    uint32_t *touched, *awake; /* Lists of units. */
    uint32_t touched_count, awake_count, epoch;
    struct trigger_scan *triggers;
    struct saved_cursors spare;
    struct hybrid_hits possible;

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

/* Forgets all cursors, and starts on a view with `floor` at 0. */
void hybrid_begin(struct hybrid_scratch *scratch, const struct view *view, struct sink *sink,
                  uint64_t quiet_end, const struct hybrid_hits *early);

/* Takes up some of `saved`'s cursors. It must stay as it is until hybrid_save(). */
void hybrid_restore(struct hybrid_scratch *scratch, const struct saved_cursors *saved,
                    const struct saved_cursor *cursors, size_t count);

/* Replaces *out with the cursors. Without `all`, leaves out those that can be rebuilt cheaply. */
void hybrid_save(struct hybrid_scratch *scratch, struct saved_cursors *out, bool all);

static inline struct hybrid_cursor *hybrid_cursor(struct hybrid_scratch *scratch, uint32_t unit)
{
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
