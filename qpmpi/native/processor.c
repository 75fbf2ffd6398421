/* What the processor at hand can run. It is asked of the generic library, which runs on all of them. */
#include "lanes.h"

EXPORT int64_t has_avx2(void) {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}
