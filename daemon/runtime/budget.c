/* A parser charges its meter for every node, and the budget's total is shared by all threads. So a
 * meter passes on only whole steps of 64 KiB, and most requests never touch the total. */
#include "daemon/runtime/budget.h"

#include <jansson.h>
#include <malloc.h>

enum {
    STEP_BYTES = 64 << 10,
    /* A small request with its matches and its reply stays below this, and is not refused. */
    SMALL_WORK_BYTES = 256 << 10,
    MALLOC_OVERHEAD_BYTES = 16,
};

bool budget_refuse(const struct budget *budget, uint64_t bytes, struct fault *fault)
{
    if (!budget_could_fit(budget, bytes))
        return fault_set(fault, FAULT_TOO_LARGE,
                         "the request needs more than the %zu bytes that the daemon holds for all "
                         "its clients (max_buffered)",
                         budget->limit);
    return fault_set(fault, FAULT_OVERLOADED,
                     "the daemon holds %zu bytes for its clients (max_buffered); try again later",
                     budget->limit);
}

static size_t whole_steps(ptrdiff_t bytes)
{
    return bytes > 0 ? (size_t)bytes / STEP_BYTES * STEP_BYTES : 0;
}

static void move(struct budget_meter *meter, ptrdiff_t bytes)
{
    ptrdiff_t before = atomic_fetch_add_explicit(&meter->bytes, bytes, memory_order_relaxed);
    size_t held = whole_steps(before);
    budget_hold(meter->budget, &held, whole_steps(before + bytes));
}

/* Adds to the budget only if it has room. A charge that was added and then taken back could get
 * another client's request refused meanwhile. */
static bool reserve(struct budget *budget, size_t bytes)
{
    size_t used = budget_used(budget);
    while (used <= budget->limit && bytes <= budget->limit - used) {
        if (atomic_compare_exchange_weak(&budget->used, &used, used + bytes))
            return true;
    }
    return false;
}

static bool add(struct meter *base, ptrdiff_t bytes)
{
    struct budget_meter *meter = (struct budget_meter *)base;
    if (!bytes)
        return !atomic_load_explicit(&meter->refused, memory_order_relaxed);
    bytes = MIN(bytes, PTRDIFF_MAX / 1024); /* Beyond any memory, and safe to add up. */
    ptrdiff_t before = atomic_load_explicit(&meter->bytes, memory_order_relaxed);
    ptrdiff_t total = before + bytes;
    size_t reserved = bytes > 0 ? whole_steps(total) - whole_steps(before) : 0;
    if (!reserved ||
        (total <= SMALL_WORK_BYTES && budget_allowance(meter->budget) == BUDGET_SMALL_BYTES)) {
        move(meter, bytes);
        return true;
    }
    if (reserve(meter->budget, reserved)) {
        /* Another thread may have moved the meter, so the steps that are due can differ. */
        before = atomic_fetch_add_explicit(&meter->bytes, bytes, memory_order_relaxed);
        budget_hold(meter->budget, &reserved, whole_steps(before + bytes) - whole_steps(before));
        return true;
    }
    /* One thread's large charge can get another's small one refused, so the largest is kept. */
    size_t most = 0;
    while (most < (size_t)total &&
           !atomic_compare_exchange_weak(&meter->refused, &most, (size_t)total))
        continue;
    return false;
}

void budget_meter_init(struct budget_meter *meter, struct budget *budget)
{
    *meter = (struct budget_meter){.meter.add = add, .budget = budget};
}

void budget_meter_reset(struct budget_meter *meter)
{
    ptrdiff_t bytes = atomic_load_explicit(&meter->bytes, memory_order_relaxed);
    if (bytes)
        move(meter, -bytes);
    atomic_store_explicit(&meter->refused, 0, memory_order_relaxed);
}

/* jansson's lexer carries on after a failed allocation, and then reads out of bounds or aborts. So
 * a refusal is only noted here. quick_json.c looks for it, and stops the parser by ending its
 * input. */
static void *json_allocate(size_t bytes)
{
    void *memory = malloc(bytes);
    if (memory && meter_current)
        meter_charge(meter_current, malloc_usable_size(memory) + MALLOC_OVERHEAD_BYTES);
    return memory;
}

static void json_release(void *memory)
{
    if (memory && meter_current)
        meter_refund(meter_current, malloc_usable_size(memory) + MALLOC_OVERHEAD_BYTES);
    free(memory);
}

void budget_meter_json(void)
{
    json_set_alloc_funcs(json_allocate, json_release);
}
