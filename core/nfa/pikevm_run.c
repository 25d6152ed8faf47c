/* Threads are kept by rising start, so the first to reach a step is its leftmost and the others
 * can be dropped. The threads inside a long repeat such as .{0,32767} all live or die together, so
 * they wait in a queue, where the leftmost one that may leave is a sliding minimum. */
#include "core/nfa/pikevm.h"

#include "core/nfa/nfa.h"

struct thread {
    uint64_t start;
    uint32_t step;
};

struct waiter {
    uint64_t start, entered;
};

struct queue {
    struct waiter *items;
    size_t head, tail, capacity;
};

/* A counter's threads: those below its minimum, and of the others those that may yet be leftmost.
 */
struct waiting {
    struct queue young, ripe;
};

struct pikevm_threads {
    const struct pikevm *pikevm;
    uint64_t offset;
    struct thread *threads, *moved; /* They have taken the byte before `offset`, and the next. */
    size_t thread_count, moved_count;
    struct waiting *waiting;
    uint32_t *busy; /* The counters that hold a thread. */
    size_t busy_count;
    uint32_t *stack;
    uint64_t *seen, visit; /* By step: the last visit that reached it. */
    bool failed;
};

struct pikevm_threads *pikevm_threads_new(const struct pikevm *pikevm)
{
    struct pikevm_threads *run = calloc(1, sizeof *run);
    if (!run)
        return NULL;
    size_t steps = pikevm->step_count, counters = pikevm->counter_count + 1;
    run->pikevm = pikevm;
    run->threads = malloc(steps * sizeof *run->threads);
    run->moved = malloc(steps * sizeof *run->moved);
    run->stack = malloc(steps * sizeof *run->stack);
    run->seen = calloc(steps, sizeof *run->seen);
    run->waiting = calloc(counters, sizeof *run->waiting);
    run->busy = malloc(counters * sizeof *run->busy);
    if (run->threads && run->moved && run->stack && run->seen && run->waiting && run->busy)
        return run;
    pikevm_threads_free(run);
    return NULL;
}

static void empty_counter(struct waiting *waiting)
{
    waiting->young.head = waiting->young.tail = waiting->ripe.head = waiting->ripe.tail = 0;
}

static void restart(struct pikevm_threads *run, uint64_t offset)
{
    while (run->busy_count)
        empty_counter(&run->waiting[run->busy[--run->busy_count]]);
    run->thread_count = 0;
    run->offset = offset;
}

void pikevm_threads_reset(struct pikevm_threads *run)
{
    restart(run, 0);
    run->failed = false;
}

size_t pikevm_threads_bytes(const struct pikevm_threads *run)
{
    if (!run)
        return 0;
    size_t bytes = sizeof *run + run->pikevm->step_count * (2 * sizeof(struct thread) + 12);
    for (size_t i = 0; i < run->pikevm->counter_count; i++) {
        const struct waiting *waiting = &run->waiting[i];
        bytes += sizeof *waiting +
                 (waiting->young.capacity + waiting->ripe.capacity) * sizeof(struct waiter);
    }
    return bytes;
}

void pikevm_threads_free(struct pikevm_threads *run)
{
    if (!run)
        return;
    for (size_t i = 0; run->waiting && i < run->pikevm->counter_count; i++) {
        free(run->waiting[i].young.items);
        free(run->waiting[i].ripe.items);
    }
    free(run->threads);
    free(run->moved);
    free(run->stack);
    free(run->seen);
    free(run->waiting);
    free(run->busy);
    free(run);
}

/* ---- Counters ---- */

static bool is_empty(const struct queue *queue)
{
    return queue->head == queue->tail;
}

static void enqueue(struct pikevm_threads *run, struct queue *queue, struct waiter waiter)
{
    if (queue->tail == queue->capacity && queue->head > queue->tail / 2) {
        queue->tail -= queue->head;
        memmove(queue->items, queue->items + queue->head, queue->tail * sizeof waiter);
        queue->head = 0;
    }
    if (ARRAY_RESERVE(queue->items, queue->capacity, queue->tail + 1))
        queue->items[queue->tail++] = waiter;
    else
        run->failed = true;
}

static void enter_counter(struct pikevm_threads *run, uint32_t index, uint64_t start)
{
    struct waiting *waiting = &run->waiting[index];
    if (is_empty(&waiting->young) && is_empty(&waiting->ripe))
        run->busy[run->busy_count++] = index;
    enqueue(run, &waiting->young, (struct waiter){start, run->offset});
}

static void insert_moved(struct pikevm_threads *run, struct thread thread)
{
    size_t at = run->moved_count++;
    for (; at > 0 && run->moved[at - 1].start > thread.start; at--)
        run->moved[at] = run->moved[at - 1];
    run->moved[at] = thread;
}

/* The counter has taken the byte before the run's offset. */
static void age_counter(struct pikevm_threads *run, const struct counter *counter,
                        struct waiting *waiting)
{
    struct queue *young = &waiting->young, *ripe = &waiting->ripe;
    if (!is_empty(young) && run->offset - young->items[young->head].entered == counter->min) {
        struct waiter waiter = young->items[young->head++];
        while (!is_empty(ripe) && ripe->items[ripe->tail - 1].start >= waiter.start)
            ripe->tail--;
        enqueue(run, ripe, waiter);
    }
    if (!is_empty(ripe) && run->offset - ripe->items[ripe->head].entered > counter->max)
        ripe->head++;
    if (!is_empty(ripe))
        insert_moved(run, (struct thread){ripe->items[ripe->head].start, counter->next});
}

static void step_counters(struct pikevm_threads *run, uint8_t byte)
{
    size_t kept = 0;
    for (size_t i = 0; i < run->busy_count; i++) {
        const struct counter *counter = &run->pikevm->counters[run->busy[i]];
        struct waiting *waiting = &run->waiting[run->busy[i]];
        if (byteset_has(&run->pikevm->sets[counter->set], byte))
            age_counter(run, counter, waiting);
        else
            empty_counter(waiting);
        if (!is_empty(&waiting->young) || !is_empty(&waiting->ripe))
            run->busy[kept++] = run->busy[i];
    }
    run->busy_count = kept;
}

/* ---- Steps ---- */

static uint32_t context_at(const struct view *view, uint64_t offset)
{
    const uint8_t *at = view_at(view, offset);
    enum regex_after after = offset == view->end ? AFTER_END : nfa_after(*at);
    if (after == AFTER_NEWLINE && view->last && offset + 1 == view->end)
        after = AFTER_LAST_NEWLINE;
    return REGEX_CONTEXT(offset ? nfa_before(at[-1]) : BEFORE_START, after);
}

/* Follows one thread's empty edges, and unless `byte` is negative moves it over that byte. */
static ALWAYS_INLINE void follow(struct pikevm_threads *run, struct thread thread, uint32_t context,
                                 int byte)
{
    const struct pikevm *pikevm = run->pikevm;
    size_t depth = 0;
    for (uint32_t at = thread.step;;) {
        const struct step *step = &pikevm->steps[at];
        bool fresh = run->seen[at] != run->visit;
        run->seen[at] = run->visit;
        if (fresh && step->kind == STEP_SPLIT)
            run->stack[depth++] = step->other;
        if (fresh &&
            (step->kind == STEP_SPLIT || (step->kind == STEP_ASSERT && step->other & context))) {
            at = step->next;
            continue;
        }
        if (fresh && byte >= 0 && step->kind == STEP_COUNT)
            enter_counter(run, step->other, thread.start);
        if (fresh && byte >= 0 && step->kind == STEP_BYTE &&
            byteset_has(&pikevm->sets[step->other], (uint8_t)byte))
            run->moved[run->moved_count++] = (struct thread){thread.start, step->next};
        if (depth == 0)
            return;
        at = run->stack[--depth];
    }
}

static void take_byte(struct pikevm_threads *run, const struct view *view)
{
    uint32_t context = context_at(view, run->offset);
    uint8_t byte = *view_at(view, run->offset);
    run->visit++;
    run->moved_count = 0;
    for (size_t i = 0; i < run->thread_count; i++)
        follow(run, run->threads[i], context, byte);
    if (byteset_has(&run->pikevm->first, byte))
        follow(run, (struct thread){run->offset, 1}, context, byte);
    run->offset++;
    step_counters(run, byte);
    struct thread *spare = run->threads;
    run->threads = run->moved;
    run->thread_count = run->moved_count;
    run->moved = spare;
}

/* Leaves out the input that no thread alive at `to` can have come through. */
static void skip_ahead(struct pikevm_threads *run, const struct view *view, uint64_t to)
{
    const struct pikevm *pikevm = run->pikevm;
    if (pikevm->max_len != REGEX_UNBOUNDED && to - run->offset > pikevm->max_len)
        restart(run, to - pikevm->max_len);
    if (byteset_count(&pikevm->alphabet) == 256)
        return;
    uint64_t from = to;
    while (from > run->offset && byteset_has(&pikevm->alphabet, *view_at(view, from - 1)))
        from--;
    if (from > run->offset)
        restart(run, from);
}

bool pikevm_threads_advance(struct pikevm_threads *run, const struct view *view, uint64_t to)
{
    if (run->offset < to)
        skip_ahead(run, view, to);
    while (run->offset < to && !run->failed) {
        if (run->thread_count == 0 && run->busy_count == 0) {
            const uint8_t *at = view_at(view, run->offset), *last = view_at(view, to - 1);
            while (at < last && !byteset_has(&run->pikevm->first, *at))
                at++;
            run->offset = to - 1 - (uint64_t)(last - at);
        }
        take_byte(run, view);
    }
    return !run->failed;
}

uint64_t pikevm_threads_start(struct pikevm_threads *run, const struct view *view)
{
    uint32_t context = context_at(view, run->offset);
    run->visit++;
    for (size_t i = 0; i <= run->thread_count; i++) {
        struct thread thread =
            i < run->thread_count ? run->threads[i] : (struct thread){run->offset, 1};
        follow(run, thread, context, -1);
        if (run->seen[0] == run->visit)
            return thread.start;
    }
    return PIKEVM_NO_START;
}
