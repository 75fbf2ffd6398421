/* What the processor at hand can run. It is asked of the generic library, which runs on all of them. */
#include "lanes.h"

/* 0 for the generic kernels alone, 1 for AVX2 too, and 2 for AVX-512 as well. */
EXPORT instruction_level(void) {
#if defined(__x86_64__)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
#else
    return 0;
#endif
}
