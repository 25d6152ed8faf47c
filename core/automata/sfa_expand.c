/* One worker's part in SFA construction: take a state, work out its successors, look each up by
 * its fingerprint, and queue those that are new. Nothing here takes a lock. */
#include <sched.h>

#include "core/automata/sfa_builder.h"

#define SLOT_STATE ((UINT64_C(1) << SLOT_STATE_BITS) - 1)
#define NO_STATE UINT32_MAX
#define LOAD(object) atomic_load_explicit(object, memory_order_relaxed)

enum {
    IDLE_YIELDS = 1000 /* Then a worker goes back to the pool until the next round. */
};

static uint64_t tag_of(const struct sfa_builder *builder, const uint16_t *mapping)
{
    uint64_t fingerprint = builder->fingerprint(mapping, builder->sfa.mappings.plain_bytes);
    return fingerprint & (builder->options.weak_fingerprints ? UINT64_C(0xff) << 56 : ~SLOT_STATE);
}

static uint32_t state_in(uint64_t slot)
{
    return (uint32_t)(slot & SLOT_STATE) - 1;
}

/* Stores a mapping under the worker's next number, which no other thread knows yet. */
static bool draft(struct sfa_builder *builder, struct sfa_worker *worker, const uint16_t *mapping)
{
    struct mappings *mappings = &builder->sfa.mappings;
    if (worker->number == worker->numbers_end) {
        worker->number =
            atomic_fetch_add_explicit(&builder->numbered, NUMBER_BATCH, memory_order_relaxed);
        worker->numbers_end = worker->number + NUMBER_BATCH;
        memset(mappings->items + worker->number, 0, NUMBER_BATCH * sizeof *mappings->items);
        if (worker->numbers_end > builder->round_states)
            builder->round_over = true;
    }
    if (!mappings_put(mappings, &worker->shelf, worker->number, mapping))
        return false;
    if (LOAD(&mappings->slab_bytes) > builder->round_bytes)
        builder->round_over = true;
    return true;
}

/* The first states fill the shared queue, which spreads a little work over all the workers. After
 * that there is plenty, and each keeps its own, so that they do not contend. */
static void enqueue(struct sfa_builder *builder, struct sfa_worker *worker, uint32_t state)
{
    if (queue_push(&builder->shared, state))
        return;
    queue_push(&worker->queue, state);
    if (worker->queue.capacity - queue_used(&worker->queue) < builder->sfa.class_count)
        builder->round_over = true;
}

/* The mapping's state, which is added if it is new. NO_STATE when out of memory. */
static uint32_t find_or_add(struct sfa_builder *builder, struct sfa_worker *worker,
                            const uint16_t *mapping, uint64_t tag)
{
    struct mappings *mappings = &builder->sfa.mappings;
    size_t mask = ((size_t)1 << builder->slot_bits) - 1;
    for (size_t at = sfa_home_slot(tag, builder->slot_bits);; at = (at + 1) & mask) {
        uint64_t slot = atomic_load_explicit(&builder->slots[at], memory_order_acquire);
        if (!slot) {
            if (!draft(builder, worker, mapping))
                return NO_STATE;
            if (atomic_compare_exchange_strong(&builder->slots[at], &slot,
                                               tag | (worker->number + 1))) {
                enqueue(builder, worker, worker->number);
                return worker->number++;
            }
            mappings_unput(mappings, &worker->shelf, worker->number);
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
    return find_or_add(builder, builder->workers, identity, tag_of(builder, identity)) != NO_STATE;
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

/* A lookup misses the cache up to three times: at the slot, at the item and at the mapping.
 * Fetching each level for all the classes together lets those waits overlap. */
static void prefetch_ties(const struct sfa_builder *builder, const uint64_t *tags)
{
    const struct mapping *ties[256];
    size_t count = 0;
    for (size_t c = 0; c < builder->sfa.class_count; c++) {
        size_t home = sfa_home_slot(tags[c], builder->slot_bits);
        uint64_t slot = atomic_load_explicit(&builder->slots[home], memory_order_acquire);
        if (slot && (slot & ~SLOT_STATE) == tags[c]) {
            ties[count] = &builder->sfa.mappings.items[state_in(slot)];
            __builtin_prefetch(ties[count++]);
        }
    }
    for (size_t i = 0; i < count; i++) {
        __builtin_prefetch(ties[i]->data);
        __builtin_prefetch((const uint8_t *)ties[i]->data + MIN(ties[i]->bytes, CACHE_LINE));
    }
}

static void expand(struct sfa_builder *builder, struct sfa_worker *worker, uint32_t state)
{
    struct sfa *sfa = &builder->sfa;
    size_t column_len = builder->table.column_len;
    const uint16_t *mapping = mappings_get(&sfa->mappings, state, worker->unpacked);
    sfa->facts[state] = facts_of(builder, mapping);
    builder->successors(&builder->table, mapping, worker->successors);

    uint64_t tags[256];
    for (size_t c = 0; c < sfa->class_count; c++) {
        tags[c] = tag_of(builder, worker->successors + c * column_len);
        __builtin_prefetch(&builder->slots[sfa_home_slot(tags[c], builder->slot_bits)]);
    }
    prefetch_ties(builder, tags);
    uint32_t *row = sfa->next + (size_t)state * sfa->class_count;
    for (size_t c = 0; c < sfa->class_count; c++) {
        row[c] = find_or_add(builder, worker, worker->successors + c * column_len, tags[c]);
        if (row[c] == NO_STATE)
            builder->out_of_memory = builder->round_over = true;
    }
}

/* From the worker's own queue, or the shared one, or else stolen. */
static bool take(struct sfa_builder *builder, size_t index, uint32_t *state)
{
    if (queue_pop(&builder->workers[index].queue, state) || queue_pop(&builder->shared, state))
        return true;
    for (size_t i = 1; i < builder->width; i++) {
        if (queue_pop(&builder->workers[(index + i) % builder->width].queue, state))
            return true;
    }
    return false;
}

/* To leave early is always safe: another round follows while any queue holds a state. */
void sfa_expand_task(void *context, size_t index, unsigned slot)
{
    struct sfa_builder *builder = context;
    for (unsigned idle = 0; idle < IDLE_YIELDS && !LOAD(&builder->round_over); idle++) {
        uint32_t state;
        if (take(builder, index, &state)) {
            atomic_fetch_add_explicit(&builder->busy, 1, memory_order_relaxed);
            do
                expand(builder, &builder->workers[index], state);
            while (!LOAD(&builder->round_over) && take(builder, index, &state));
            atomic_fetch_sub_explicit(&builder->busy, 1, memory_order_relaxed);
            idle = 0;
        }
        if (!LOAD(&builder->busy))
            return;
        sched_yield();
    }
}
