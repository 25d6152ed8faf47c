/* What the two halves of SFA construction share: sfa_expand.c is the work that threads do at once,
 * and sfa.c is what happens between their rounds. Whatever is not atomic here, or a worker's own,
 * changes only between rounds. */
#ifndef RIFFLE_DFA_SFA_BUILDER_H
#define RIFFLE_DFA_SFA_BUILDER_H
#include <stdalign.h>

#include "core/engines/dfa/sfa.h"
#include "core/engines/dfa/sfa_queue.h"
#include "core/engines/dfa/successors.h"

enum {
    CACHE_LINE = 64,
    SFA_NUMBER_RANGE = 64, /* A worker takes this many state numbers at a time. */
    /* The low bits of a slot, which hold its state. */
    SLOT_STATE_BITS = 24,
    /* A worker expands a batch of states together, so that their cache misses overlap. A batch
     * keeps within all three bounds, or else is one state. */
    SFA_BATCH_STATES = 8,
    SFA_BATCH_SUCCESSORS = 256,
    SFA_BATCH_BYTES = 12 << 10,
};

struct sfa_worker {
    alignas(CACHE_LINE) struct sfa_queue queue; /* Only its owner pushes. */
    alignas(CACHE_LINE) struct mappings_cursor cursor;
    uint32_t number, numbers_end; /* The numbers that it has taken and not used. */
    uint16_t *successors;         /* The successors of a batch, column_len apart. */
    uint16_t *unpacked;           /* Room for one mapping, in the same allocation. */
};

struct sfa_builder {
    struct sfa sfa; /* Its arrays have room for `capacity` states. */
    struct sfa_options options;
    struct successors_table table;
    /* By DFA state: whether it reports in passing, and whether some byte leaves it. `reports` is
     * NULL, and `moves` not to be used, if no state reports in passing. */
    uint8_t *reports, *moves;
    successors_kernel *successors;
    fingerprint_kernel *fingerprint;
    struct sfa_worker *workers;
    unsigned width;
    uint32_t batch_states;

    /* The hash table of states, with open addressing. A slot is 0, or has the top of a
     * fingerprint in its high bits and a state plus 1 in its low bits. It is set once, by a
     * compare-and-swap that publishes the state's mapping. */
    _Atomic uint64_t *slots;
    unsigned slot_bits;
    uint32_t capacity;

    /* A round ends when `numbered` or the mappings' bytes pass these. */
    uint32_t round_states;
    size_t round_bytes;

    /* All relaxed. */
    alignas(CACHE_LINE) struct sfa_queue shared;
    alignas(CACHE_LINE) atomic_bool round_over;
    atomic_bool out_of_memory;
    alignas(CACHE_LINE) atomic_uint numbered; /* State numbers given out, used or not. */
    atomic_uint busy;                         /* Workers that may yet push a state. */
};

static inline uint32_t sfa_batch_successors(const struct sfa_builder *builder)
{
    return builder->batch_states * builder->sfa.class_count;
}

static inline size_t sfa_home_slot(uint64_t fingerprint, unsigned slot_bits)
{
    return (size_t)(fingerprint >> (64 - slot_bits));
}

/* Adds the identity, through the first worker. False when out of memory. */
RIFFLE_MUST_USE bool sfa_add_identity(struct sfa_builder *builder);

/* A pool_task: worker `index` expands states until the round is over or it finds none. */
void sfa_expand_task(void *context, size_t index, unsigned slot);
#endif
