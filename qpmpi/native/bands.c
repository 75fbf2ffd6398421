/* The Cholesky factor C of each row's banded matrix, sum_t weight[row][t] band[t] + shift band[0], applied to it.
 *
 * The factor is made afresh each time, for a block of rows side by side: that is faster than reading it from
 * memory, where it would be several times the size of the field.
 */
#include <float.h>
#include <math.h>

#include "lanes.h"

#define BLOCK 16

enum { SOLVE, SOLVE_TRANSPOSED, MULTIPLY, MULTIPLY_TRANSPOSED };

typedef double block[BLOCK];

/* Row i of the factor is kept as 1 / C[i][i], C[i][i - 1], ..., C[i][i - width]. */
INLINE void factorise(const int width, int64_t size, const double *band, const block *weight, int64_t pinned,
                      block *restrict factor) {
    EACH(i, size) {
        block *row = factor + i * (width + 1);
        for (int b = width; b >= 0; b--) {
            block sum = {0};
            if (b <= i) {
                const block *other = factor + (i - b) * (width + 1);
                EACH(t, width + 1) EACH(l, BLOCK) sum[l] += weight[t][l] * band[(t * size + i) * (width + 1) + b];
                /* A few units of round-off on the diagonal keep the pivots of an eighth-order operator positive. */
                if (b == 0) EACH(l, BLOCK) sum[l] *= 1 + 4 * width * DBL_EPSILON;
                for (int c = b + 1; c <= width; c++) EACH(l, BLOCK) sum[l] -= row[c][l] * other[c - b][l];
                if (b == 0) EACH(l, BLOCK) sum[l] = 1 / sqrt(sum[l]);
                else EACH(l, BLOCK) sum[l] *= other[0][l];
            }
            memcpy(row[b], sum, sizeof sum);
        }
        /* An infinite diagonal entry takes the pinned unknown out of the problem. */
        if (i == 0 && pinned >= 0 && pinned < BLOCK) row[0][pinned] = 0;
    }
}

INLINE void apply(const int width, int64_t size, int64_t operation, const block *restrict factor, block *restrict x) {
    const int transposed = operation == SOLVE_TRANSPOSED || operation == MULTIPLY_TRANSPOSED;
    const int solving = operation == SOLVE || operation == SOLVE_TRANSPOSED;
    EACH(step, size) {
        /* A solve needs its neighbours' new values, and a product their old ones. */
        const int64_t i = transposed == solving ? size - 1 - step : step;
        const double *inverse = factor[i * (width + 1)];
        block sum = {0};
        for (int b = 1; b <= width; b++) {
            const int64_t j = transposed ? i + b : i - b;
            if (j >= 0 && j < size) EACH(l, BLOCK) sum[l] += factor[(transposed ? j : i) * (width + 1) + b][l] * x[j][l];
        }
        if (solving) EACH(l, BLOCK) x[i][l] = (x[i][l] - sum[l]) * inverse[l];
        else EACH(l, BLOCK) x[i][l] = inverse[l] ? x[i][l] / inverse[l] + sum[l] : 0;
    }
}

/* band is (width + 1, size, width + 1) and weights (rows, width + 1). Rows of `from` and `to`, which may be
 * the same, lie `stride` apart. The first unknown of row `pinned` is held at zero. */
EXPORT banded(int64_t operation, int64_t rows, int64_t size, int64_t width, const double *band,
              const double *weights, double shift, int64_t pinned, int64_t stride, const double *from, double *to,
              block *scratch, int64_t scratch_size) {
    REQUIRE((width == 2 || width == 4) && operation >= SOLVE && operation <= MULTIPLY_TRANSPOSED);
    REQUIRE(size > 0 && stride >= size && scratch_size >= (width + 2) * size * BLOCK);
    block *x = scratch, *factor = scratch + size, weight[5];
    for (int64_t first = 0; first < rows; first += BLOCK) {
        const int64_t count = rows - first < BLOCK ? rows - first : BLOCK;
        EACH(l, BLOCK) {
            const int64_t row = first + (l < count ? l : 0);
            EACH(t, width + 1) weight[t][l] = weights[row * (width + 1) + t] + (t ? 0 : shift);
            EACH(i, size) x[i][l] = from[row * stride + i];
        }
        if (width == 2) {
            factorise(2, size, band, weight, pinned - first, factor);
            apply(2, size, operation, factor, x);
        } else {
            factorise(4, size, band, weight, pinned - first, factor);
            apply(4, size, operation, factor, x);
        }
        EACH(l, count) EACH(i, size) to[(first + l) * stride + i] = x[i][l];
    }
    return 0;
}
