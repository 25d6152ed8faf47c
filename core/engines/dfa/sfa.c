/* SFA construction, after Jung, Park, Blieberger and Burgstaller (see docs/papers.md).
 *
 * The idea. A worker that is given the middle of an input does not know the DFA's state there.
 * What it can work out is a mapping: for each state that the DFA might be in, the state that the
 * worker's chunk leads to. There are finitely many mappings, so they can all be found in advance
 * and made the states of another automaton, the SFA. Its start is the identity. The successor of
 * a mapping m on the byte c is the mapping that takes q to next(m[q], c). Construction is a
 * search from the identity until no new mapping appears.
 *
 * An example. The DFA of `.*bc.*` has the states 0 (the start), 1 (just read b) and 2 (found
 * bc). Writing a mapping as the images of 0, 1 and 2, and `a` for any other byte:
 *
 *      DFA   a  b  c        SFA              a   b   c
 *      0     0  1  0        s0 = (0, 1, 2)   s1  s2  s3
 *      1     0  1  2        s1 = (0, 0, 2)   s1  s2  s1
 *      2     2  2  2        s2 = (1, 1, 2)   s1  s2  s4
 *                           s3 = (0, 2, 2)   s3  s5  s3
 *                           s4 = (2, 2, 2)   s4  s4  s4
 *                           s5 = (1, 2, 2)   s3  s5  s4
 *
 * Cut `aabcab` into `aab` and `cab`. One worker reads `aab` from s0 and ends in s2, while
 * another reads `cab` from s0 and ends in s5. Then s2 takes the start 0 to 1, and s5 takes 1 to
 * 2. The input matches, though neither worker saw `bc`.
 *
 * The cost is O(SFA states x classes x DFA states), and a DFA of n states can have up to n^n
 * mappings, so construction has a budget of memory and of work.
 *
 * The layout. successors.h computes a mapping's successors and their fingerprints, sfa_expand.c
 * looks them up in a lock-free hash table and queues the new ones, and mappings.h stores them.
 * The workers do that in rounds, which this file controls. A round ends when a structure is
 * nearly full, and between rounds one thread grows it, switches to compressed mappings, or gives
 * up. So nothing moves while the workers use it, and they need no lock. */
#include "core/base/huge.h"
#include "core/base/pool.h"
#include "core/engines/dfa/sfa_builder.h"

enum {
    ELEMENTS_PER_TASK = 1 << 15, /* For the parallel passes over whole arrays. */
    SMALL_SFA_STATES = 1 << 12,  /* Past this, arrays are given their greatest size. */
    LARGE_SFA_STATES = 1 << 15,  /* Past this, they ask for huge pages. */
    FIRST_ROUND_STATES = 256,
    SHARED_STATES_PER_WORKER = 256, /* Sizes the shared queue. */
    THREAD_WORTHY_BYTES = 1 << 18,  /* A round with less work than this runs on one thread. */
};

/* The bytes of successors that one state's expansion writes. */
static size_t work_per_state(const struct sfa_builder *builder)
{
    return builder->sfa.mappings.plain_bytes * builder->sfa.class_count;
}

/* What a state takes beside its mapping: its row, here and in the table that it is laid out in
 * afterwards, its item and facts, up to four slots and a cell in a queue. */
static size_t bytes_per_state(const struct sfa_builder *builder)
{
    return (2 * (size_t)builder->sfa.class_count + 3) * sizeof(uint32_t) +
           sizeof(struct mappings_item) + sizeof(struct sfa_facts) + 4 * sizeof *builder->slots;
}

/* The most states that the budgets allow. Mappings count here only if they will never be
 * compressed; otherwise prepare_round() checks what they really take. */
static size_t most_states(const struct sfa_builder *builder)
{
    const struct sfa_options *options = &builder->options;
    size_t bytes = bytes_per_state(builder);
    if (options->compress_bytes >= options->max_bytes)
        bytes += builder->sfa.mappings.plain_bytes;
    uint64_t most = MIN(options->max_bytes / bytes, (size_t)SFA_MAX_STATES);
    return options->max_work ? MIN(most, options->max_work / work_per_state(builder)) : most;
}

static bool resize(void *array_address, size_t count, size_t size)
{
    void *array;
    memcpy(&array, array_address, sizeof array);
    array = realloc(array, count * size);
    if (array)
        memcpy(array_address, &array, sizeof array);
    return array != NULL;
}

static bool resize_states(struct sfa *sfa, size_t count)
{
    return resize(&sfa->next, count * sfa->class_count, sizeof *sfa->next) &&
           resize(&sfa->facts, count, sizeof *sfa->facts) &&
           resize(&sfa->mappings.items, count, sizeof *sfa->mappings.items);
}

struct rehash_job {
    const _Atomic uint64_t *old;
    size_t old_count;
    _Atomic uint64_t *slots;
    unsigned bits;
};

static size_t tasks_for(size_t elements)
{
    return (elements + ELEMENTS_PER_TASK - 1) / ELEMENTS_PER_TASK;
}

/* Where task `index` of tasks_for(elements) ends. */
static size_t task_end(size_t index, size_t elements)
{
    return MIN((index + 1) * ELEMENTS_PER_TASK, elements);
}

/* Clears one huge page of the new table. A smaller share would make two workers fault in the
 * same page. */
static void clear_task(void *context, size_t index, unsigned worker)
{
    const struct rehash_job *job = context;
    size_t bytes = MIN(sizeof *job->slots << job->bits, (size_t)HUGE_PAGE_BYTES);
    memset((uint8_t *)job->slots + index * bytes, 0, bytes);
}

/* A slot's home is the top of its fingerprint, so both tables are passed through in order. */
static void rehash_task(void *context, size_t index, unsigned worker)
{
    const struct rehash_job *job = context;
    size_t mask = ((size_t)1 << job->bits) - 1, end = task_end(index, job->old_count);
    for (size_t i = index * ELEMENTS_PER_TASK; i < end; i++) {
        uint64_t slot = atomic_load_explicit(&job->old[i], memory_order_relaxed);
        /* A slot that it displaces moves on in its place. */
        for (size_t at = sfa_home_slot(slot, job->bits); slot; at = (at + 1) & mask)
            slot = atomic_exchange_explicit(&job->slots[at], slot, memory_order_relaxed);
    }
}

/* Makes the hash table large enough that `states` fill at most two thirds of it. */
static bool grow_slots(struct sfa_builder *builder, size_t states)
{
    struct rehash_job job = {.old = builder->slots, .bits = builder->slot_bits};
    job.old_count = job.old ? (size_t)1 << job.bits : 0;
    while (((size_t)1 << job.bits) < states * 3 / 2)
        job.bits++;
    if (job.bits == builder->slot_bits)
        return true;
    job.slots = huge_alloc(sizeof *job.slots << job.bits);
    if (!job.slots)
        return false;
    struct riffle_pool *pool = builder->options.pool;
    pool_for(pool, builder->width,
             MAX((sizeof *job.slots << job.bits) / HUGE_PAGE_BYTES, (size_t)1), clear_task, &job);
    pool_for(pool, builder->width, tasks_for(job.old_count), rehash_task, &job);
    free(builder->slots);
    builder->slots = job.slots;
    builder->slot_bits = job.bits;
    return true;
}

/* Sets the number of states at which the next round ends, and makes room for them. */
static bool grow_states(struct sfa_builder *builder)
{
    size_t most = most_states(builder), numbered = builder->numbered;
    bool small = numbered < SMALL_SFA_STATES;
    builder->round_states =
        (uint32_t)MIN(MAX((small ? 4 : 2) * numbered, (size_t)FIRST_ROUND_STATES), most);
    /* Each worker finishes its current batch after the round is over. */
    size_t overshoot =
        (size_t)builder->width * (sfa_batch_successors(builder) + 2 * SFA_NUMBER_RANGE);
    /* Moving arrays would keep all workers but one idle, and untouched room costs no memory. */
    size_t capacity = (small ? builder->round_states : most) + overshoot;
    assert(capacity < (size_t)1 << SLOT_STATE_BITS);
    if (capacity > builder->capacity && !resize_states(&builder->sfa, capacity))
        return false;
    builder->capacity = (uint32_t)MAX(capacity, builder->capacity);
    if (numbered >= LARGE_SFA_STATES) {
        struct sfa *sfa = &builder->sfa;
        huge_advise(sfa->next, capacity * sfa->class_count * sizeof *sfa->next);
        huge_advise(sfa->mappings.items, capacity * sizeof *sfa->mappings.items);
    }
    return grow_slots(builder, builder->round_states + overshoot);
}

static bool make_room(struct sfa_builder *builder)
{
    if (builder->numbered >= builder->round_states && !grow_states(builder))
        return false;
    uint32_t room = builder->round_states / builder->width + 2 * sfa_batch_successors(builder);
    for (unsigned i = 0; i < builder->width; i++) {
        if (!sfa_queue_reserve(&builder->workers[i].queue, room))
            return false;
    }
    return true;
}

static bool may_compress(const struct sfa_builder *builder)
{
    const struct mappings *mappings = &builder->sfa.mappings;
    return !mappings->compressed && mappings->plain_bytes >= MAPPINGS_MIN_COMPRESSED;
}

/* Checks the budgets, starts compression if it is due, and makes room for another round. */
static enum riffle_code prepare_round(struct sfa_builder *builder)
{
    const struct sfa_options *options = &builder->options;
    struct mappings *mappings = &builder->sfa.mappings;
    if (builder->numbered > most_states(builder))
        return RIFFLE_ERR_TOO_LARGE;
    if (may_compress(builder) && mappings->slab_bytes > options->compress_bytes) {
        if (!mappings_compress(mappings, builder->numbered, options->pool, options->threads))
            return RIFFLE_ERR_NOMEM;
        for (unsigned i = 0; i < builder->width; i++)
            builder->workers[i].cursor = (struct mappings_cursor){0};
    }
    size_t spare = options->max_bytes - builder->numbered * bytes_per_state(builder);
    if (mappings->slab_bytes > spare)
        return RIFFLE_ERR_TOO_LARGE;
    builder->round_bytes = may_compress(builder) ? MIN(spare, options->compress_bytes) : spare;
    builder->round_over = false;
    return make_room(builder) ? RIFFLE_OK : RIFFLE_ERR_NOMEM;
}

static bool work_is_left(const struct sfa_builder *builder)
{
    for (unsigned i = 0; i < builder->width; i++) {
        if (!sfa_queue_is_empty(&builder->workers[i].queue))
            return true;
    }
    return !sfa_queue_is_empty(&builder->shared);
}

static enum riffle_code run_rounds(struct sfa_builder *builder)
{
    if (!make_room(builder) || !sfa_add_identity(builder))
        return RIFFLE_ERR_NOMEM;
    while (work_is_left(builder)) {
        enum riffle_code code = prepare_round(builder);
        if (code != RIFFLE_OK)
            return code;
        bool small = builder->round_states * work_per_state(builder) < THREAD_WORTHY_BYTES;
        pool_for(builder->options.pool, builder->width, small ? 1 : builder->width, sfa_expand_task,
                 builder);
        if (builder->out_of_memory)
            return RIFFLE_ERR_NOMEM;
    }
    return RIFFLE_OK;
}

/* Redirects the transitions that still name a state which close_gaps() has moved. */
static void forward_task(void *context, size_t index, unsigned worker)
{
    const struct sfa *sfa = context;
    size_t count = sfa->state_count, classes = sfa->class_count;
    for (size_t i = index * ELEMENTS_PER_TASK, end = task_end(index, count * classes); i < end;
         i++) {
        if (UNLIKELY(sfa->next[i] >= count))
            sfa->next[i] = sfa->next[sfa->next[i] * classes];
    }
}

/* Makes the state numbers consecutive. Workers take numbers in ranges and leave some unused, so
 * the last states are moved into those gaps. */
static bool close_gaps(struct sfa_builder *builder)
{
    struct sfa *sfa = &builder->sfa;
    struct mappings_item *items = sfa->mappings.items;
    uint32_t end = builder->numbered, count = end, gap = 0;
    size_t classes = sfa->class_count;
    for (unsigned i = 0; i < builder->width; i++)
        count -= builder->workers[i].numbers_end - builder->workers[i].number;
    for (uint32_t state = count; state < end; state++) {
        if (!items[state].data)
            continue;
        while (items[gap].data)
            gap++;
        assert(gap < count);
        items[gap] = items[state];
        sfa->facts[gap] = sfa->facts[state];
        memcpy(sfa->next + gap * classes, sfa->next + state * classes, classes * sizeof *sfa->next);
        sfa->next[state * classes] = gap; /* The forwarding address. */
    }
    sfa->state_count = count;
    if (gap)
        pool_for(builder->options.pool, builder->width, tasks_for(count * classes), forward_task,
                 sfa);
    return resize_states(sfa, MAX(count, 1U));
}

/* Fills builder->reports and builder->moves, which share one allocation. */
static bool note_reports(struct sfa_builder *builder, const struct dfa *dfa)
{
    uint8_t *reports = malloc(2 * (size_t)dfa->state_count);
    if (!reports)
        return false;
    builder->moves = reports + dfa->state_count;
    for (uint32_t state = 0; state < dfa->state_count; state++) {
        reports[state] = (dfa_when(dfa, state) & WHEN_IN_PASSING) != 0;
        builder->moves[state] = !dfa_absorbs(dfa, state);
    }
    if (memchr(reports, 1, dfa->state_count))
        builder->reports = reports;
    else
        free(reports);
    return true;
}

static bool init_workers(struct sfa_builder *builder)
{
    unsigned width = pool_width(builder->options.pool, builder->options.threads);
    size_t bytes = width * sizeof *builder->workers;
    builder->workers = aligned_alloc(CACHE_LINE, bytes);
    if (!builder->workers)
        return false;
    memset(builder->workers, 0, bytes);
    builder->width = width;
    size_t fitting = MIN(SFA_BATCH_BYTES / work_per_state(builder),
                         SFA_BATCH_SUCCESSORS / builder->sfa.class_count);
    builder->batch_states = (uint32_t)MAX(MIN(fitting, (size_t)SFA_BATCH_STATES), (size_t)1);
    size_t column_len = builder->table.column_len,
           rows = sfa_batch_successors(builder) + TILE_CLASSES;
    for (unsigned i = 0; i < width; i++) {
        struct sfa_worker *worker = &builder->workers[i];
        /* An even number of columns is a whole number of cache lines. */
        worker->successors =
            aligned_alloc(CACHE_LINE, (rows / 2 + 1) * 2 * column_len * sizeof(uint16_t));
        if (!worker->successors)
            return false;
        worker->unpacked = worker->successors + rows * column_len;
    }
    return sfa_queue_reserve(&builder->shared, width * SHARED_STATES_PER_WORKER);
}

static void builder_fini(struct sfa_builder *builder)
{
    for (unsigned i = 0; i < builder->width; i++) {
        free(builder->workers[i].queue.cells);
        free(builder->workers[i].successors);
    }
    mappings_seal(&builder->sfa.mappings);
    free(builder->workers);
    free(builder->shared.cells);
    free(builder->slots);
    free(builder->reports);
    free(builder->table.next);
}

enum riffle_code sfa_build(const struct dfa *dfa, const struct sfa_options *options,
                           struct sfa *out)
{
    assert(dfa->next && dfa->state_count > 0);
    struct sfa_builder builder = {
        .sfa = {.class_count = dfa->class_count,
                .mappings = {.plain_bytes = dfa->state_count * sizeof(uint16_t),
                             .isa = options->isa}},
        .options = *options,
        .successors =
            sfa_kernels_for(options->no_transposition ? ISA_SCALAR : options->isa)->successors,
        .fingerprint = sfa_kernels_for(options->isa)->fingerprint,
    };
    *out = (struct sfa){0};
    /* Every state of the DFA is where some mapping takes the start, so the SFA has no fewer. */
    if (dfa->state_count > MIN(most_states(&builder), (size_t)SFA_MAX_DFA_STATES))
        return RIFFLE_ERR_TOO_LARGE;

    enum riffle_code code = RIFFLE_ERR_NOMEM;
    if (successors_table_init(&builder.table, dfa) && note_reports(&builder, dfa) &&
        init_workers(&builder))
        code = run_rounds(&builder);
    if (code == RIFFLE_OK && !close_gaps(&builder))
        code = RIFFLE_ERR_NOMEM;
    builder_fini(&builder);
    if (code == RIFFLE_OK)
        *out = builder.sfa;
    else
        sfa_fini(&builder.sfa);
    return code;
}

uint64_t sfa_work(const struct sfa *sfa)
{
    return (uint64_t)sfa->state_count * sfa->class_count * sfa->mappings.plain_bytes;
}

size_t sfa_bytes(const struct sfa *sfa)
{
    size_t row = sfa->next ? sfa->class_count * sizeof *sfa->next : 0;
    return sfa->state_count * (row + sizeof *sfa->facts + sizeof *sfa->mappings.items) +
           sfa->mappings.slab_bytes;
}

void sfa_fini(struct sfa *sfa)
{
    free(sfa->next);
    free(sfa->facts);
    mappings_fini(&sfa->mappings);
    *sfa = (struct sfa){0};
}
