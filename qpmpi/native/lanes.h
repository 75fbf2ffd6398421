/* What all kernels share. Eight x nodes pass through the torus transform side by side, one in each lane.
 *
 * Every exported kernel returns 0, or 1 if a size or an index is not what it assumes.
 */
#pragma once

#include <stdint.h>
#include <string.h>

#define LANES 8
#define EXPORT __attribute__((visibility("default"))) int64_t
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)
#define REQUIRE(condition) if (!(condition)) return 1
