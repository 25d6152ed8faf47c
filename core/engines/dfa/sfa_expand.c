/* One worker's part in SFA construction: take a few states, compute their successors, look each
 * up by its fingerprint, and queue those that are new. Nothing here takes a lock. sfa.c explains
 * the whole. */
#include <sched.h>

#include "core/engines/dfa/sfa_builder.h"

#define SLOT_STATE ((UINT64_C(1) << SLOT_STATE_BITS) - 1)
#define NO_STATE UINT32_MAX
#define LOAD(object) atomic_load_explicit(object, memory_order_relaxed)

enum {
    PREFETCHED_BYTES = 512, /* Of each mapping; the hardware fetches the rest. */
    /* A worker that finds no state this many times goes back to the pool until the next round. */
    IDLE_YIELDS = 1000
};

/* Computes each mapping's tag, the part of its fingerprint that a slot keeps, and prefetches the
 * slot. */
static void make_tags(const struct sfa_builder *builder, const uint16_t *mappings, size_t count,
                      uint64_t *tags)
{
    uint64_t kept = builder->options.weak_fingerprints ? UINT64_C(0xff) << 56 : ~SLOT_STATE;
    builder->fingerprint(&builder->table, mappings, count, tags);
    for (size_t i = 0; i < count; i++) {
        tags[i] &= kept;
        __builtin_prefetch(&builder->slots[sfa_home_slot(tags[i], builder->slot_bits)]);
    }
}

static uint32_t state_in(uint64_t slot)
{
    return (uint32_t)(slot & SLOT_STATE) - 1;
}

/* Stores a mapping under the worker's next number, which no other thread knows yet. */
static bool store_tentatively(struct sfa_builder *builder, struct sfa_worker *worker,
                              const uint16_t *mapping)
{
    struct mappings *mappings = &builder->sfa.mappings;
    if (worker->number == worker->numbers_end) {
        worker->number =
            atomic_fetch_add_explicit(&builder->numbered, SFA_NUMBER_RANGE, memory_order_relaxed);
        worker->numbers_end = worker->number + SFA_NUMBER_RANGE;
        assert(worker->numbers_end <= builder->capacity);
        memset(mappings->items + worker->number, 0, SFA_NUMBER_RANGE * sizeof *mappings->items);
        if (worker->numbers_end > builder->round_states)
            builder->round_over = true;
    }
    if (!mappings_put(mappings, &worker->cursor, worker->number, mapping))
        return false;
    if (LOAD(&mappings->slab_bytes) > builder->round_bytes)
        builder->round_over = true;
    return true;
}

/* The first states fill the shared queue, which spreads a little work over all the workers. After
 * that there is plenty, and each keeps its own, so that they do not contend. */
static void enqueue(struct sfa_builder *builder, struct sfa_worker *worker, uint32_t state)
{
    if (sfa_queue_push(&builder->shared, state))
        return;
    sfa_queue_push_alone(&worker->queue, state);
    if (worker->queue.capacity - sfa_queue_used(&worker->queue) < sfa_batch_successors(builder))
        builder->round_over = true;
}

/* Returns the mapping's state, adding it if it is new, or NO_STATE when out of memory. A new
 * mapping is stored before its slot is claimed, so that whoever sees the slot can compare with
 * it. If another worker claims the slot first, the copy is taken back and the winner's mapping
 * is compared like any other. */
static ALWAYS_INLINE uint32_t find_or_add(struct sfa_builder *builder, struct sfa_worker *worker,
                                          const uint16_t *mapping, uint64_t tag)
{
    struct mappings *mappings = &builder->sfa.mappings;
    size_t mask = ((size_t)1 << builder->slot_bits) - 1;
    for (size_t at = sfa_home_slot(tag, builder->slot_bits);; at = (at + 1) & mask) {
        uint64_t slot = atomic_load_explicit(&builder->slots[at], memory_order_acquire);
        if (!slot) {
            if (!store_tentatively(builder, worker, mapping))
                return NO_STATE;
            if (atomic_compare_exchange_strong(&builder->slots[at], &slot,
                                               tag | (worker->number + 1))) {
                enqueue(builder, worker, worker->number);
                return worker->number++;
            }
            mappings_undo_put(mappings, &worker->cursor, worker->number);
        }
        if ((slot & ~SLOT_STATE) == tag &&
            memcmp(mappings_get(mappings, state_in(slot), worker->unpacked), mapping,
                   mappings->plain_bytes) == 0)
            return state_in(slot);
    }
}

bool sfa_add_identity(struct sfa_builder *builder)
{
    uint16_t *identity = builder->workers->successors;
    for (size_t state = 0; state < builder->table.state_count; state++)
        identity[state] = (uint16_t)state;
    uint64_t tag;
    make_tags(builder, identity, 1, &tag);
    return find_or_add(builder, builder->workers, identity, tag) != NO_STATE;
}

static struct sfa_facts facts_of(const struct sfa_builder *builder, const uint16_t *mapping)
{
    size_t count = builder->table.state_count;
    struct sfa_facts facts = {.first = mapping[0]};
    facts.constant = memcmp(mapping, mapping + 1, (count - 1) * sizeof *mapping) == 0;
    for (size_t state = 0; builder->reports && !facts.reports && state < count; state++)
        facts.reports = builder->reports[mapping[state]] & builder->moves[state];
    return facts;
}

/* The states that a worker expands together, and the tags of their successors. */
struct state_batch {
    uint32_t states[SFA_BATCH_STATES];
    uint64_t tags[SFA_BATCH_SUCCESSORS];
    size_t count;
};

static void prefetch_to_write(const void *address)
{
#ifdef RIFFLE_X86
    __asm__("prefetchw (%0)" : : "r"(address)); /* The builtin needs a flag to emit this. */
#else
    __builtin_prefetch(address, 1);
#endif
}

static ALWAYS_INLINE void prefetch_mappings(const struct sfa_builder *builder,
                                            const uint32_t *states, size_t count)
{
    const struct mappings_item *items = builder->sfa.mappings.items;
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(&items[states[i]]);
    for (size_t i = 0; i < count; i++) {
        const uint8_t *data = items[states[i]].data;
        size_t bytes = MIN(items[states[i]].bytes, (size_t)PREFETCHED_BYTES);
        for (size_t at = 0; at < bytes; at += CACHE_LINE)
            __builtin_prefetch(data + at);
        __builtin_prefetch(data + bytes - 1);
    }
}

/* A lookup misses the cache up to three times: at the slot, at the item and at the mapping.
 * Prefetching each of those for the whole batch lets the waits overlap. */
static void prefetch_lookups(const struct sfa_builder *builder, const uint64_t *tags, size_t count)
{
    uint32_t candidates[SFA_BATCH_SUCCESSORS];
    size_t candidate_count = 0, vacancies[SFA_BATCH_SUCCESSORS], vacancy_count = 0;
    for (size_t i = 0; i < count; i++) {
        size_t home = sfa_home_slot(tags[i], builder->slot_bits);
        uint64_t slot = atomic_load_explicit(&builder->slots[home], memory_order_acquire);
        candidates[candidate_count] = state_in(slot);
        candidate_count += (slot != 0) & ((slot & ~SLOT_STATE) == tags[i]);
        vacancies[vacancy_count] = home;
        vacancy_count += slot == 0;
    }
    for (size_t i = 0; i < vacancy_count; i++)
        prefetch_to_write(&builder->slots[vacancies[i]]);
    prefetch_mappings(builder, candidates, candidate_count);
}

/* The padding after one state's successors is overwritten by the next state's. */
static void write_successors(struct sfa_builder *builder, struct sfa_worker *worker,
                             struct state_batch *batch)
{
    struct sfa *sfa = &builder->sfa;
    size_t column_len = builder->table.column_len;
    for (size_t i = 0, k = 0; i < batch->count; i++, k += sfa->class_count) {
        const uint16_t *mapping = mappings_get(&sfa->mappings, batch->states[i], worker->unpacked);
        prefetch_to_write(sfa->next + (size_t)batch->states[i] * sfa->class_count);
        sfa->facts[batch->states[i]] = facts_of(builder, mapping);
        builder->successors(&builder->table, mapping, worker->successors + k * column_len);
        make_tags(builder, worker->successors + k * column_len, sfa->class_count, batch->tags + k);
    }
}

/* Fills the transitions of a batch of states. */
static void expand(struct sfa_builder *builder, struct sfa_worker *worker,
                   struct state_batch *batch)
{
    assert(batch->count > 0 && batch->count <= builder->batch_states);
    size_t classes = builder->sfa.class_count, column_len = builder->table.column_len;
    prefetch_mappings(builder, batch->states, batch->count);
    write_successors(builder, worker, batch);
    prefetch_lookups(builder, batch->tags, batch->count * classes);
    for (size_t i = 0, k = 0; i < batch->count; i++) {
        uint32_t *row = builder->sfa.next + batch->states[i] * classes;
        for (size_t c = 0; c < classes; c++, k++) {
            row[c] =
                find_or_add(builder, worker, worker->successors + k * column_len, batch->tags[k]);
            if (row[c] == NO_STATE)
                builder->out_of_memory = builder->round_over = true;
        }
    }
}

/* Takes a batch from the worker's own queue, or from the shared one, or else steals it from
 * another worker. */
static bool take(struct sfa_builder *builder, size_t index, struct state_batch *batch)
{
    uint32_t most = builder->batch_states;
    batch->count = sfa_queue_pop(&builder->workers[index].queue, batch->states, most);
    if (!batch->count)
        batch->count = sfa_queue_pop(&builder->shared, batch->states, most);
    for (size_t i = 1; !batch->count && i < builder->width; i++)
        batch->count = sfa_queue_pop(&builder->workers[(index + i) % builder->width].queue,
                                     batch->states, most);
    return batch->count > 0;
}

/* A worker may safely leave early, since another round follows while any queue holds a state. */
void sfa_expand_task(void *context, size_t index, unsigned slot)
{
    struct sfa_builder *builder = context;
    for (unsigned idle = 0; idle < IDLE_YIELDS && !LOAD(&builder->round_over); idle++) {
        struct state_batch batch;
        if (take(builder, index, &batch)) {
            atomic_fetch_add_explicit(&builder->busy, 1, memory_order_relaxed);
            do
                expand(builder, &builder->workers[index], &batch);
            while (!LOAD(&builder->round_over) && take(builder, index, &batch));
            atomic_fetch_sub_explicit(&builder->busy, 1, memory_order_relaxed);
            idle = 0;
        }
        if (!LOAD(&builder->busy))
            return;
        sched_yield();
    }
}
