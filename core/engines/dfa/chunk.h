/* Reads a chunk of input before the state at its start is known, which is what lets several
 * workers, and several lanes on one worker, share one input.
 *
 * A chunk is cut into DFA_LANES lanes of `stride` bytes, with a few bytes left over. It then
 * goes through three steps:
 *
 *  1. Enumerate, on any worker: follow each lane from every state that it could be entered in.
 *     Once all those paths have met, the entry state no longer matters, and the rest of the lane
 *     is read in the ordinary way, with its matches pushed.
 *  2. Link, in the order of the input: look up where each lane takes the true state.
 *  3. Replay, on any worker: read the enumerated part again from the true state, if some path
 *     passed a match there.
 *
 * So each lane has three parts, any of which may be empty:
 *
 *      0          head                   converged                     stride
 *      | read by  | enumerated, and then | read in step 1, from the    |
 *      | the link | perhaps replayed     | state where all paths met   |
 *
 * A chunk's record has a fixed size, whatever its length. */
#ifndef RIFFLE_DFA_CHUNK_H
#define RIFFLE_DFA_CHUNK_H
#include "core/engines/dfa/exec.h"

enum {
    SHENG_MAX_STATES = 64, /* The bytes of the widest vector. */
    PAREM_MAX_PATHS = 16,  /* For each lane. */
};
#define DFA_NOT_CONVERGED UINT32_MAX

/* The paths that PaREM follows in one lane, as rows of the DFA's table. The path that was in
 * from[i] at the head is now in to[i]. */
struct parem_paths {
    int32_t from[PAREM_MAX_PATHS], to[PAREM_MAX_PATHS];
    uint32_t count;
};

struct dfa_chunk {
    uint64_t from, to;
    const uint8_t *text;
    size_t stride, head, converged;
    bool may_match;            /* The middle part of some lane may hold a match. */
    uint32_t entry[DFA_LANES]; /* The true states at the head. */
    uint32_t exit[DFA_LANES];  /* The state at each lane's end, when converged < stride. */
    /* Where each entry state has got to, in the form that the enumerator uses. */
    union {
        struct dfa_lanes sfa;
        uint8_t sheng[DFA_LANES][SHENG_MAX_STATES];
        struct parem_paths parem[DFA_LANES];
    };
};

/* A method of following every entry state at once, as the first member of that method's own
 * struct. It is immutable and borrows `exec`. The `scratch` of its operations belongs to one
 * worker, has scratch_bytes, and is all zero at first. */
struct dfa_enumerator {
    const struct dfa_enumerator_ops *ops;
    const struct dfa_exec *exec;
    size_t bytes, scratch_bytes;
    /* On one worker, lanes shorter than this are read faster in order. */
    size_t min_stride;
};

struct dfa_enumerator_ops {
    /* Starts the lanes and returns the head. Returns the stride if enumerating would be slower
     * on `width` workers than reading in order. */
    size_t (*begin)(const struct dfa_enumerator *enumerator, void *scratch, struct dfa_chunk *chunk,
                    unsigned width);
    /* Follows [from, to) of each lane. Returns true if a path passed a state that reports. It
     * may overlook a path that began in an absorbing state, which the link checks for itself. */
    bool (*follow)(const struct dfa_enumerator *enumerator, struct dfa_chunk *chunk, size_t from,
                   size_t to);
    /* The state that all of a lane's entries have led to, or DFA_NOT_CONVERGED. */
    uint32_t (*common)(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                       size_t lane);
    /* The state that an entry, which does not absorb, has led to. */
    uint32_t (*apply)(const struct dfa_enumerator *enumerator, const struct dfa_chunk *chunk,
                      size_t lane, uint32_t entry);
    void (*free)(struct dfa_enumerator *enumerator);
};

/* Step 1. The caller sets chunk->from and chunk->to. `width` is the number of workers that share
 * the input. */
void dfa_chunk_enumerate(const struct dfa_enumerator *enumerator, void *scratch,
                         const struct dfa_reader *reader, struct dfa_chunk *chunk, unsigned width);

/* Step 2. Takes the state at chunk->from and returns the state at chunk->to. */
uint32_t dfa_chunk_link(const struct dfa_enumerator *enumerator, const struct dfa_reader *reader,
                        struct dfa_chunk *chunk, uint32_t state);

/* Step 3. Pushes the matches of the lanes' middle parts. */
void dfa_chunk_replay(const struct dfa_reader *reader, struct dfa_chunk *chunk);
#endif
