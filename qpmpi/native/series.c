/* Two small tables for the rows' Legendre series. */
#include "lanes.h"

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
