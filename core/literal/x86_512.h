/* What the AVX-512 and VBMI kernels share. */
#ifndef RIFFLE_LITERAL_X86_512_H
#define RIFFLE_LITERAL_X86_512_H
#include "core/literal/x86.h"

#include "core/base/avx512.h"

/* Stores 64 verdicts and lists those that `passed` says are not zero. */
static ALWAYS_INLINE size_t record_512(struct candidates *out, size_t count, size_t at,
                                       __m512i verdicts, uint64_t passed)
{
    _mm512_storeu_si512(out->verdicts + at, verdicts);
    return list_probes(out, count, at, passed);
}

size_t shuffle_vbmi(const struct shuffle_filter *filter, const uint8_t *block, size_t len,
                    struct candidates *out);
#endif
