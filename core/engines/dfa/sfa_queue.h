/* The work queue of SFA construction: a bounded first-in, first-out queue of states that any
 * thread may push to and pop from without a lock. It is not a ring. Each cell is used once,
 * until sfa_queue_reserve() moves what is left to the front. */
#ifndef RIFFLE_DFA_SFA_QUEUE_H
#define RIFFLE_DFA_SFA_QUEUE_H
#include <stdatomic.h>

#include "core/base/util.h"

/* A queue that is all zero holds nothing and has no room. */
struct sfa_queue {
    atomic_uint *cells; /* A state plus 1, released by its pusher; 0 until then. */
    uint32_t capacity;
    atomic_uint head, tail; /* Relaxed. Pushes that race for the last cell take tail past it. */
};

/* The number of cells that have been pushed to, including those since popped. */
static inline uint32_t sfa_queue_used(const struct sfa_queue *queue)
{
    uint32_t tail = atomic_load_explicit(&queue->tail, memory_order_relaxed);
    return MIN(tail, queue->capacity);
}

static inline bool sfa_queue_is_empty(const struct sfa_queue *queue)
{
    return atomic_load_explicit(&queue->head, memory_order_relaxed) >= sfa_queue_used(queue);
}

/* False when it is full. */
static inline bool sfa_queue_push(struct sfa_queue *queue, uint32_t state)
{
    if (sfa_queue_used(queue) == queue->capacity)
        return false;
    uint32_t at = atomic_fetch_add_explicit(&queue->tail, 1, memory_order_relaxed);
    if (at >= queue->capacity)
        return false;
    atomic_store_explicit(&queue->cells[at], state + 1, memory_order_release);
    return true;
}

/* A cheaper push for a queue that only the caller pushes to. There must be room. */
static inline void sfa_queue_push_alone(struct sfa_queue *queue, uint32_t state)
{
    assert(sfa_queue_used(queue) < queue->capacity);
    uint32_t at = atomic_load_explicit(&queue->tail, memory_order_relaxed);
    atomic_store_explicit(&queue->tail, at + 1, memory_order_relaxed);
    atomic_store_explicit(&queue->cells[at], state + 1, memory_order_release);
}

/* Takes up to `most` states, and returns how many. */
static inline uint32_t sfa_queue_pop(struct sfa_queue *queue, uint32_t *states, uint32_t most)
{
    uint32_t at = atomic_load_explicit(&queue->head, memory_order_relaxed), count;
    do {
        for (count = 0; count < most && at + count < queue->capacity; count++) {
            uint32_t cell = atomic_load_explicit(&queue->cells[at + count], memory_order_acquire);
            if (!cell)
                break;
            states[count] = cell - 1;
        }
    } while (count &&
             !atomic_compare_exchange_weak_explicit(&queue->head, &at, at + count,
                                                    memory_order_relaxed, memory_order_relaxed));
    return count;
}

/* Makes room for `room` more pushes, while no other thread uses it. False when out of memory. */
static inline bool sfa_queue_reserve(struct sfa_queue *queue, uint32_t room)
{
    if (queue->capacity - sfa_queue_used(queue) >= room)
        return true;
    uint32_t waiting = sfa_queue_used(queue) - queue->head;
    atomic_uint *cells = calloc((size_t)waiting + room, sizeof *cells);
    if (!cells)
        return false;
    if (waiting)
        memcpy(cells, queue->cells + queue->head, waiting * sizeof *cells);
    free(queue->cells);
    queue->cells = cells;
    queue->capacity = waiting + room;
    queue->head = 0;
    queue->tail = waiting;
    return true;
}
#endif
