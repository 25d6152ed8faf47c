/* The intrinsics for _avx512.c and _vbmi.c files. With the emulate_avx512 build option they come
 * from SIMDe, so that the tests run those kernels on a CPU that has only AVX2. */
#ifndef RIFFLE_BASE_AVX512_H
#define RIFFLE_BASE_AVX512_H
#include <immintrin.h>

#ifdef RIFFLE_EMULATE_AVX512
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#endif
#endif
