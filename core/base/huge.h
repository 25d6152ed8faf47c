/* Huge pages for large arrays, which spare page faults and misses of the TLB. */
#ifndef RIFFLE_BASE_HUGE_H
#define RIFFLE_BASE_HUGE_H
#include <stdlib.h>
#include <sys/mman.h>

enum {
    HUGE_PAGE_BYTES = 2 << 20
};

/* Like malloc(), and released with free(). */
static inline void *huge_alloc(size_t bytes)
{
#ifdef MADV_HUGEPAGE
    void *memory;
    if (bytes >= HUGE_PAGE_BYTES && posix_memalign(&memory, HUGE_PAGE_BYTES, bytes) == 0) {
        madvise(memory, bytes - bytes % HUGE_PAGE_BYTES, MADV_HUGEPAGE);
        return memory;
    }
#endif
    return malloc(bytes);
}
#endif
