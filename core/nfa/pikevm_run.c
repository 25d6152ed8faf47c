/* Runs the Pike VM. Threads are kept in order of rising start, so the first to reach a step has the
 * leftmost start, and any other that reaches it can be dropped. A byte therefore costs at most one
 * visit to each step.
 *
 * Unrolled, a repeat such as .{0,32767} would hold thousands of threads. But they all take the same
 * bytes and die together, so they wait in a counter's queues instead and are not touched for each
 * byte. Of those that may leave the repeat only the leftmost matters, which is the minimum of a
 * sliding window and takes constant time on average. */
#include "core/nfa/pikevm.h"

#include "core/nfa/nfa.h"

struct pikevm_thread {
    uint64_t start;
    uint32_t step;
};

/* A thread inside a counted repeat, which it entered at offset `entered`. */
struct counted_thread {
    uint64_t start, entered;
};

struct thread_queue {
    struct counted_thread *items;
    size_t head, tail, capacity;
};

/* A counter's threads, oldest first. `may_leave` holds those that have reached the minimum count
 * and may yet be the leftmost, so their starts rise too. */
struct counter_queues {
    struct thread_queue below_min, may_leave;
};

struct pikevm_threads {
    const struct pikevm *pikevm;
    uint64_t offset;
    /* `threads` have taken the byte before `offset`; `moved` collects those that take the next. */
    struct pikevm_thread *threads, *moved;
    size_t thread_count, moved_count;
    struct counter_queues *queues; /* By counter. */
    uint32_t *busy;                /* The counters that hold a thread. */
    size_t busy_count;
    uint32_t *stack;       /* The branches that follow() has yet to take. */
    uint64_t *seen, visit; /* By step: the last visit that reached it. */
    bool failed;           /* Memory ran out. */
};

struct pikevm_threads *pikevm_threads_new(const struct pikevm *pikevm)
{
    struct pikevm_threads *vm = calloc(1, sizeof *vm);
    if (!vm)
        return NULL;
    size_t steps = pikevm->step_count, counters = pikevm->counter_count + 1;
    vm->pikevm = pikevm;
    vm->threads = malloc(steps * sizeof *vm->threads);
    vm->moved = malloc(steps * sizeof *vm->moved);
    vm->stack = malloc(steps * sizeof *vm->stack);
    vm->seen = calloc(steps, sizeof *vm->seen);
    vm->queues = calloc(counters, sizeof *vm->queues);
    vm->busy = malloc(counters * sizeof *vm->busy);
    if (vm->threads && vm->moved && vm->stack && vm->seen && vm->queues && vm->busy)
        return vm;
    pikevm_threads_free(vm);
    return NULL;
}

static void empty_counter(struct counter_queues *queues)
{
    queues->below_min.head = queues->below_min.tail = queues->may_leave.head =
        queues->may_leave.tail = 0;
}

/* Drops all threads, and goes on from `offset`. */
static void restart(struct pikevm_threads *vm, uint64_t offset)
{
    while (vm->busy_count)
        empty_counter(&vm->queues[vm->busy[--vm->busy_count]]);
    vm->thread_count = 0;
    vm->offset = offset;
}

void pikevm_threads_reset(struct pikevm_threads *vm)
{
    restart(vm, 0);
    vm->failed = false;
}

size_t pikevm_threads_bytes(const struct pikevm_threads *vm)
{
    if (!vm)
        return 0;
    size_t bytes = sizeof *vm + vm->pikevm->step_count * (2 * sizeof(struct pikevm_thread) + 12);
    for (size_t i = 0; i < vm->pikevm->counter_count; i++) {
        const struct counter_queues *queues = &vm->queues[i];
        bytes += sizeof *queues + (queues->below_min.capacity + queues->may_leave.capacity) *
                                      sizeof(struct counted_thread);
    }
    return bytes;
}

void pikevm_threads_free(struct pikevm_threads *vm)
{
    if (!vm)
        return;
    for (size_t i = 0; vm->queues && i < vm->pikevm->counter_count; i++) {
        free(vm->queues[i].below_min.items);
        free(vm->queues[i].may_leave.items);
    }
    free(vm->threads);
    free(vm->moved);
    free(vm->stack);
    free(vm->seen);
    free(vm->queues);
    free(vm->busy);
    free(vm);
}

/* ---- Counters ---- */

static bool is_empty(const struct thread_queue *queue)
{
    return queue->head == queue->tail;
}

/* Appends a thread. A full queue whose first half is free is moved down instead of grown. */
static void enqueue(struct pikevm_threads *vm, struct thread_queue *queue,
                    struct counted_thread thread)
{
    if (queue->tail == queue->capacity && queue->head > queue->tail / 2) {
        queue->tail -= queue->head;
        memmove(queue->items, queue->items + queue->head, queue->tail * sizeof thread);
        queue->head = 0;
    }
    if (ARRAY_RESERVE(queue->items, queue->capacity, queue->tail + 1))
        queue->items[queue->tail++] = thread;
    else
        vm->failed = true;
}

static void enter_counter(struct pikevm_threads *vm, uint32_t index, uint64_t start)
{
    struct counter_queues *queues = &vm->queues[index];
    if (is_empty(&queues->below_min) && is_empty(&queues->may_leave))
        vm->busy[vm->busy_count++] = index;
    enqueue(vm, &queues->below_min, (struct counted_thread){start, vm->offset});
}

/* Adds a thread that leaves a counter, keeping the order by start. */
static void insert_moved(struct pikevm_threads *vm, struct pikevm_thread thread)
{
    assert(vm->moved_count < vm->pikevm->step_count);
    size_t at = vm->moved_count++;
    for (; at > 0 && vm->moved[at - 1].start > thread.start; at--)
        vm->moved[at] = vm->moved[at - 1];
    vm->moved[at] = thread;
}

/* The counter has taken the byte before the offset. Promotes the thread that reaches the minimum,
 * drops the one that passes the maximum, and lets the leftmost one leave. */
static void advance_counter(struct pikevm_threads *vm, const struct pikevm_counter *counter,
                            struct counter_queues *queues)
{
    struct thread_queue *below_min = &queues->below_min, *may_leave = &queues->may_leave;
    if (!is_empty(below_min) &&
        vm->offset - below_min->items[below_min->head].entered == counter->min) {
        struct counted_thread thread = below_min->items[below_min->head++];
        while (!is_empty(may_leave) && may_leave->items[may_leave->tail - 1].start >= thread.start)
            may_leave->tail--;
        enqueue(vm, may_leave, thread);
    }
    if (!is_empty(may_leave) &&
        vm->offset - may_leave->items[may_leave->head].entered > counter->max)
        may_leave->head++;
    if (!is_empty(may_leave))
        insert_moved(
            vm, (struct pikevm_thread){may_leave->items[may_leave->head].start, counter->next});
}

static void step_counters(struct pikevm_threads *vm, uint8_t byte)
{
    size_t kept = 0;
    for (size_t i = 0; i < vm->busy_count; i++) {
        const struct pikevm_counter *counter = &vm->pikevm->counters[vm->busy[i]];
        struct counter_queues *queues = &vm->queues[vm->busy[i]];
        if (byteset_has(&vm->pikevm->sets[counter->set], byte))
            advance_counter(vm, counter, queues);
        else
            empty_counter(queues);
        if (!is_empty(&queues->below_min) || !is_empty(&queues->may_leave))
            vm->busy[kept++] = vm->busy[i];
    }
    vm->busy_count = kept;
}

/* ---- Steps ---- */

/* The REGEX_CONTEXT of an offset. */
static uint32_t context_at(const struct view *view, uint64_t offset)
{
    assert(offset <= view->end && (offset == 0 || offset > view->base));
    const uint8_t *at = view_at(view, offset);
    enum regex_after after = offset == view->end ? AFTER_END : nfa_after(*at);
    if (after == AFTER_NEWLINE && view->last && offset + 1 == view->end)
        after = AFTER_LAST_NEWLINE;
    return REGEX_CONTEXT(offset ? nfa_before(at[-1]) : BEFORE_START, after);
}

/* Follows one thread's empty edges, and unless `byte` is negative moves it over that byte. */
static ALWAYS_INLINE void follow(struct pikevm_threads *vm, struct pikevm_thread thread,
                                 uint32_t context, int byte)
{
    const struct pikevm *pikevm = vm->pikevm;
    size_t depth = 0;
    for (uint32_t at = thread.step;;) {
        const struct pikevm_step *step = &pikevm->steps[at];
        bool fresh = vm->seen[at] != vm->visit;
        vm->seen[at] = vm->visit;
        if (fresh && step->kind == STEP_SPLIT)
            vm->stack[depth++] = step->other;
        if (fresh &&
            (step->kind == STEP_SPLIT || (step->kind == STEP_ASSERT && step->other & context))) {
            at = step->next;
            continue;
        }
        if (fresh && byte >= 0 && step->kind == STEP_COUNT)
            enter_counter(vm, step->other, thread.start);
        if (fresh && byte >= 0 && step->kind == STEP_BYTE &&
            byteset_has(&pikevm->sets[step->other], (uint8_t)byte))
            vm->moved[vm->moved_count++] = (struct pikevm_thread){thread.start, step->next};
        if (depth == 0)
            return;
        at = vm->stack[--depth];
    }
}

/* Moves every thread over one byte. A new thread starts last, since its start is the latest. */
static void take_byte(struct pikevm_threads *vm, const struct view *view)
{
    uint32_t context = context_at(view, vm->offset);
    uint8_t byte = *view_at(view, vm->offset);
    vm->visit++;
    vm->moved_count = 0;
    for (size_t i = 0; i < vm->thread_count; i++)
        follow(vm, vm->threads[i], context, byte);
    if (byteset_has(&vm->pikevm->first, byte))
        follow(vm, (struct pikevm_thread){vm->offset, 1}, context, byte);
    vm->offset++;
    step_counters(vm, byte);
    struct pikevm_thread *spare = vm->threads;
    vm->threads = vm->moved;
    vm->thread_count = vm->moved_count;
    vm->moved = spare;
}

/* Skips the input that no thread alive at `to` can have come through: what lies further back than
 * the longest match, or before a byte that no match holds. */
static void skip_ahead(struct pikevm_threads *vm, const struct view *view, uint64_t to)
{
    assert(vm->offset < to && to <= view->end);
    const struct pikevm *pikevm = vm->pikevm;
    if (pikevm->max_len != REGEX_UNBOUNDED && to - vm->offset > pikevm->max_len)
        restart(vm, to - pikevm->max_len);
    if (byteset_count(&pikevm->alphabet) == 256)
        return;
    uint64_t from = to;
    while (from > vm->offset && byteset_has(&pikevm->alphabet, *view_at(view, from - 1)))
        from--;
    if (from > vm->offset)
        restart(vm, from);
}

bool pikevm_threads_advance(struct pikevm_threads *vm, const struct view *view, uint64_t to)
{
    if (vm->offset < to)
        skip_ahead(vm, view, to);
    while (vm->offset < to && !vm->failed) {
        if (vm->thread_count == 0 && vm->busy_count == 0) {
            const uint8_t *at = view_at(view, vm->offset), *last = view_at(view, to - 1);
            while (at < last && !byteset_has(&vm->pikevm->first, *at))
                at++;
            vm->offset = to - 1 - (uint64_t)(last - at);
        }
        take_byte(vm, view);
    }
    return !vm->failed;
}

uint64_t pikevm_threads_start(struct pikevm_threads *vm, const struct view *view)
{
    uint32_t context = context_at(view, vm->offset);
    vm->visit++;
    for (size_t i = 0; i <= vm->thread_count; i++) {
        struct pikevm_thread thread =
            i < vm->thread_count ? vm->threads[i] : (struct pikevm_thread){vm->offset, 1};
        follow(vm, thread, context, -1);
        if (vm->seen[0] == vm->visit)
            return thread.start;
    }
    return PIKEVM_NO_START;
}
