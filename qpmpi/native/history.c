/* Products with vectors that are stored in float32, summed in float64 so that the rank count cannot show. */
#include "lanes.h"

#define PIECE 1024 /* of the float64 vector, which stays in the cache while the stored ones stream past */

/* products[v] = stored[v] . vector */
EXPORT stored_products(int64_t count, int64_t size, const float *stored, const double *vector,
                       double *products) {
    REQUIRE(count >= 0 && size >= 0);
    EACH(v, count) products[v] = 0;
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t length = size - first < PIECE ? size - first : PIECE;
        EACH(v, count) {
            const float *piece = stored + v * size + first;
            double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
            EACH(i, length) sum += piece[i] * vector[first + i];
            products[v] += sum;
        }
    }
    return 0;
}

/* result = scale * vector + sum_v weights[v] * stored[v] */
EXPORT stored_combination(int64_t count, int64_t size, const float *stored, const double *weights,
                          double scale, const double *vector, double *restrict result) {
    REQUIRE(count >= 0 && size >= 0);
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t length = size - first < PIECE ? size - first : PIECE;
        EACH(i, length) result[first + i] = scale * vector[first + i];
        EACH(v, count) EACH(i, length) result[first + i] += weights[v] * stored[v * size + first + i];
    }
    return 0;
}
