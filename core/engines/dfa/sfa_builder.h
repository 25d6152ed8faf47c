/* What the two halves of SFA construction share: sfa_expand.c is the work that threads do at once,
 * and sfa.c is what happens between their rounds. Whatever is not atomic here, or a worker's own,
 * changes only between rounds. */
#ifndef RIFFLE_DFA_SFA_BUILDER_H
#define RIFFLE_DFA_SFA_BUILDER_H
#include <stdalign.h>

#include "core/engines/dfa/queue.h"
#include "core/engines/dfa/sfa.h"
#include "core/engines/dfa/successors.h"

enum {
    CACHE_LINE = 64,
    NUMBER_BATCH = 64, /* A worker takes this many state numbers at a time. */
    SLOT_STATE_BITS = 24,
    /* A worker expands a handful of states together, within all these bounds, or else just one. */
    SFA_HAND_STATES = 8,
    SFA_HAND_SUCCESSORS = 256,
    SFA_HAND_BYTES = 12 << 10,
};

struct sfa_worker {
    alignas(CACHE_LINE) struct queue queue; /* Only its owner pushes. */
    alignas(CACHE_LINE) struct shelf shelf;
    uint32_t number, numbers_end; /* The numbers that it has taken and not used. */
    uint16_t *successors, *unpacked;
};

struct sfa_builder {
    struct sfa sfa; /* Its arrays have room for `capacity` states. */
    struct sfa_options options;
    struct narrow_table table;
    uint8_t *reports, *moves; /* By DFA state. NULL if no state reports in passing. */
    successors_kernel *successors;
    fingerprint_kernel *fingerprint;
    struct sfa_worker *workers;
    unsigned width;
    uint32_t hand_states;

    /* The state table, by open addressing. A slot is 0, or the top of a fingerprint above a state
     * plus 1. It is set once, by a compare-and-swap that releases the state's mapping. */
    _Atomic uint64_t *slots;
    unsigned slot_bits;
    uint32_t capacity;

    /* A round ends when `numbered` or the mappings' bytes pass these. */
    uint32_t round_states;
    size_t round_bytes;

    /* All relaxed. */
    alignas(CACHE_LINE) struct queue shared;
    alignas(CACHE_LINE) atomic_bool round_over;
    atomic_bool out_of_memory;
    alignas(CACHE_LINE) atomic_uint numbered;
    atomic_uint busy; /* Workers that may yet push a state. */
};

static inline uint32_t sfa_hand_successors(const struct sfa_builder *builder)
{
    return builder->hand_states * builder->sfa.class_count;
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
