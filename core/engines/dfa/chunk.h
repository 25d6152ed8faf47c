/* Reading a chunk whose entry state is not yet known.
 *
 * A chunk is LANES lanes of `stride` bytes and a few bytes left over. Each lane has three parts:
 *
 *     0          head                 converged                        stride
 *     | read by  | surveyed; replayed | read at once, from the state   |
 *     | the link | if it may match    | that all entries have led to   |
 *
 * The survey, on any worker, follows every entry state at once. The link, in order, takes the true
 * state through the surveys. The replay, on any worker, reads the middle part from the true state.
 * A chunk's record has a fixed size, whatever its length. */
#ifndef RIFFLE_DFA_CHUNK_H
#define RIFFLE_DFA_CHUNK_H
#include "core/engines/dfa/machine.h"

enum {
    SHUFFLE_MAX_STATES = 64,
    PAREM_MAX_RUNS = 16,
};
#define SURVEY_OPEN UINT32_MAX

/* A lane's runs, as rows of the DFA's table: the one that was from[i] at the head is now to[i]. */
struct parem_runs {
    int32_t from[PAREM_MAX_RUNS], to[PAREM_MAX_RUNS];
    uint32_t count;
};

struct chunk {
    uint64_t from, to;
    const uint8_t *text;
    size_t stride, head, converged;
    bool may_match;        /* In the middle part. */
    uint32_t entry[LANES]; /* The true states at the head. */
    uint32_t exit[LANES];  /* When converged < stride. */
    union {
        struct lanes sfa;
        uint8_t shuffle[LANES][SHUFFLE_MAX_STATES];
        struct parem_runs parem[LANES];
    };
};

/* A way to follow every entry state at once: the first member of each such way's own struct.
 * It borrows its machine. `scratch` is one worker's, of scratch_bytes, and all zero at first. */
struct surveyor {
    const struct surveyor_ops *ops;
    const struct machine *machine;
    size_t bytes, scratch_bytes;
    size_t min_stride; /* On one worker, shorter lanes do not repay a survey. */
};

struct surveyor_ops {
    /* Starts the lanes and returns the head. That is the stride when `width` workers would gain
     * nothing from a survey. */
    size_t (*begin)(const struct surveyor *surveyor, void *scratch, struct chunk *chunk,
                    unsigned width);
    /* Follows [from, to) of each lane. True if a run passed a state that reports; it may overlook
     * one that entered in an absorbing state. */
    bool (*follow)(const struct surveyor *surveyor, struct chunk *chunk, size_t from, size_t to);
    /* The state that all of a lane's entries have led to, or SURVEY_OPEN. */
    uint32_t (*common)(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane);
    /* The state that an entry, which does not absorb, has led to. */
    uint32_t (*apply)(const struct surveyor *surveyor, const struct chunk *chunk, size_t lane,
                      uint32_t entry);
    void (*free)(struct surveyor *surveyor);
};

/* The caller sets chunk->from and chunk->to. */
void chunk_survey(const struct surveyor *surveyor, void *scratch, const struct reader *reader,
                  struct chunk *chunk, unsigned width);

/* Takes the state at chunk->from and returns the state at chunk->to. */
uint32_t chunk_link(const struct surveyor *surveyor, const struct reader *reader,
                    struct chunk *chunk, uint32_t state);

void chunk_replay(const struct reader *reader, struct chunk *chunk);
#endif
