/* What all kernels share.
 *
 * Every exported kernel returns 0, or 1 if a size or an index is not what it assumes.
 */
#pragma once

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

#define LANES 8
#define DOUBLES (VECTOR_BYTES / 8)
#define EXPORT __attribute__((visibility("default"))) int64_t
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 16") EACH(i, count)
#define REQUIRE(condition) if (!(condition)) return 1

/* One of the processor's own vectors, at any address */
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
