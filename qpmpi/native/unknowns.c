/* Between the real unknowns at the x nodes, one row for each, and the complex modes of one batch of nodes. */
#include "lanes.h"

/* batch[i] = four values of row index[i] from `low`, then four from `high`. */
EXPORT void gather(int64_t count, const int64_t *index, int64_t stride, const double *low, const double *high,
                   reals *batch) {
    EACH(i, count) {
        batch[i].part[0] = *(const quad *)(low + index[i] * stride);
        batch[i].part[1] = *(const quad *)(high + index[i] * stride);
    }
}

/* The adjoint of `gather`, overwriting those values in all `rows` rows. `low` may be null. */
EXPORT void scatter(int64_t count, const int64_t *index, int64_t stride, double *low, double *high,
                    const reals *batch, int64_t rows) {
    EACH(row, rows) {
        if (low) *(quad *)(low + row * stride) = (quad){0};
        *(quad *)(high + row * stride) = (quad){0};
    }
    EACH(i, count) {
        if (low) *(quad *)(low + index[i] * stride) += batch[i].part[0];
        *(quad *)(high + index[i] * stride) += batch[i].part[1];
    }
}

/* Mode m is the sum over its terms of factor * row; an odd row changes its sign on the side x < 0. */
typedef struct {
    double real, imaginary;
    int32_t row, odd;
} term;

EXPORT void expand(int64_t count, const int64_t *start, const term *terms, double side, const reals *batch,
                   complexes *modes) {
    const double signs[2] = {1, side};
    EACH(m, count) {
        quad sum[4] = {{0}, {0}, {0}, {0}};
        for (const term *t = terms + start[m]; t < terms + start[m + 1]; t++) EACH(v, 2) {
            const quad value = signs[t->odd] * batch[t->row].part[v];
            sum[v] += t->real * value;
            sum[v + 2] += t->imaginary * value;
        }
        EACH(v, 4) modes[m].part[v] = sum[v];
    }
}

/* The adjoint of `expand`, added to the batch. */
EXPORT void contract(int64_t count, const int64_t *start, const term *terms, double side, reals *batch,
                     const complexes *modes) {
    const double signs[2] = {1, side};
    EACH(m, count) for (const term *t = terms + start[m]; t < terms + start[m + 1]; t++) EACH(v, 2)
        batch[t->row].part[v] += signs[t->odd] * (t->real * modes[m].part[v] + t->imaginary * modes[m].part[v + 2]);
}

/* Row r of `result` is the real part of the sum of factors[e] * table[which[e]], over its entries e.
 * Each row of the table holds `length` real parts, and then as many imaginary parts. */
EXPORT void real_sums(int64_t count, const int64_t *start, const int64_t *which, const double *factors,
                      int64_t length, const double *table, double *restrict result) {
    memset(result, 0, count * length * sizeof *result);
    EACH(r, count) for (int64_t e = start[r]; e < start[r + 1]; e++) {
        const double real = factors[2 * e], imaginary = factors[2 * e + 1], *row = table + 2 * length * which[e];
        EACH(i, length) result[r * length + i] += real * row[i] - imaginary * row[length + i];
    }
}
