/* Transparent huge pages for large arrays, which save page faults and TLB misses. They are only
 * advice to the kernel: where it has none, the memory works all the same. */
#ifndef RIFFLE_BASE_HUGE_H
#define RIFFLE_BASE_HUGE_H
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

enum {
    SMALL_PAGE_BYTES = 4096,
    HUGE_PAGE_BYTES = 2 << 20
};

/* Like malloc(), but a large array is aligned for huge pages. It is released with free(). */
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

/* Asks for huge pages in an array from malloc(). Pages that were touched already stay small. */
static inline void huge_advise(void *memory, size_t bytes)
{
#ifdef MADV_HUGEPAGE
    size_t lead = (uintptr_t)memory % SMALL_PAGE_BYTES;
    madvise((char *)memory - lead, bytes + lead, MADV_HUGEPAGE);
#endif
}
#endif
