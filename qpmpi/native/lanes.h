/* Eight x nodes pass through the torus transform side by side, one in each lane of two SIMD vectors. */
#pragma once

#include <stdint.h>
#include <string.h>

#define LANES 8
#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

typedef struct {
    quad part[2];
} reals;

/* Two vectors of real parts, then two of imaginary parts. */
typedef struct {
    quad part[4];
} complexes;
