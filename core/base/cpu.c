/* Asks the CPU what it supports, and applies the cap that the user or a test has set. */
#include "core/base/cpu.h"

#include <sched.h>
#include <stdatomic.h>
#include <strings.h>

#include "core/base/cgroup.h"
#include "core/base/util.h"

static atomic_int chosen_cap = -1; /* Relaxed. While it is -1, RIFFLE_ISA decides. */

enum isa cpu_best_isa(void)
{
#ifdef RIFFLE_X86
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("bmi2"))
        return ISA_SCALAR;
#ifndef RIFFLE_EMULATE_AVX512
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl"))
        return ISA_AVX2;
    if (!__builtin_cpu_supports("avx512vbmi"))
        return ISA_AVX512;
#endif
    return ISA_VBMI;
#else
    return ISA_SCALAR;
#endif
}

/* RIFFLE_ISA=scalar or avx2 lowers the cap. Any other value leaves all levels allowed. */
static enum isa environment_cap(void)
{
    const char *name = getenv("RIFFLE_ISA");
    if (name && strcasecmp(name, "scalar") == 0)
        return ISA_SCALAR;
    return name && strcasecmp(name, "avx2") == 0 ? ISA_AVX2 : ISA_VBMI;
}

enum isa cpu_isa(void)
{
    int chosen = atomic_load_explicit(&chosen_cap, memory_order_relaxed);
    enum isa cap = chosen < 0 ? environment_cap() : (enum isa)chosen;
    enum isa best = cpu_best_isa();
    return MIN(cap, best);
}

void cpu_cap_isa(enum isa cap)
{
    atomic_store_explicit(&chosen_cap, (int)cap, memory_order_relaxed);
}

const char *cpu_isa_name(enum isa isa)
{
    static const char *const names[] = {"scalar", "avx2", "avx512", "avx512-vbmi"};
    assert((size_t)isa < ARRAY_LEN(names));
    return names[isa];
}

double cpu_wide_shuffle_cycles(void)
{
#ifdef RIFFLE_X86
    /* Of AMD's cores, Zen 5 is the first with full-width vectors, and the first with VP2INTERSECT.
     */
    if (__builtin_cpu_is("amd"))
        return __builtin_cpu_supports("avx512vp2intersect") ? 0.5 : 1;
#endif
    return 2;
}

unsigned cpu_count(void)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        return 1;
    unsigned quota = cgroup_cpu_quota("");
    return MIN((unsigned)CPU_COUNT(&allowed), quota);
}
