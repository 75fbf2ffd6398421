/* Moving the rows' values at the x nodes into batches and back, and two small tables for their series. */
#include <math.h>

#include "lanes.h"

/* batch[i] = the eight values from values[offset[i] + first] on. */
EXPORT gather(int64_t count, const int64_t *offset, int64_t first, int64_t size, const double *values,
              double *restrict batch) {
    EACH(i, count) {
        REQUIRE(offset[i] + first >= 0 && offset[i] + first + LANES <= size);
        EACH(l, LANES) batch[i * LANES + l] = values[offset[i] + first + l];
    }
    return 0;
}

/* The adjoint of `gather`, added to the values. */
EXPORT scatter(int64_t count, const int64_t *offset, int64_t first, int64_t size, double *restrict values,
               const double *batch) {
    EACH(i, count) {
        REQUIRE(offset[i] + first >= 0 && offset[i] + first + LANES <= size);
        EACH(l, LANES) values[offset[i] + first + l] += batch[i * LANES + l];
    }
    return 0;
}

/* Row r of `result` is the real part of the sum of factors[e] * table[which[e]], over its entries e.
 * Each of the table's `profiles` holds `length` real parts, and then as many imaginary parts. */
EXPORT real_sums(int64_t count, const int64_t *start, const int64_t *which, const double *factors,
                 int64_t profiles, int64_t length, const double *table, double *restrict result) {
    memset(result, 0, count * length * sizeof *result);
    EACH(r, count) for (int64_t e = start[r]; e < start[r + 1]; e++) {
        REQUIRE(which[e] >= 0 && which[e] < profiles);
        const double real = factors[2 * e], imaginary = factors[2 * e + 1], *row = table + 2 * length * which[e];
        EACH(i, length) result[r * length + i] += real * row[i] - imaginary * row[length + i];
    }
    return 0;
}

/* table[j][i] = Legendre's polynomial j at x[i], for j below `terms`. */
EXPORT legendre_table(int64_t terms, int64_t count, const double *x, double *table) {
    REQUIRE(terms >= 2);
    EACH(i, count) table[i] = 1, table[count + i] = x[i];
    for (int64_t j = 2; j < terms; j++) {
        double *row = table + j * count;
        EACH(i, count) row[i] = ((2 * j - 1) * x[i] * row[i - count] - (j - 1) * row[i - 2 * count]) / j;
    }
    return 0;
}
