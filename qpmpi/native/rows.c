/* What is done to each row on its own: its banded Cholesky factor C, and its way to the x nodes and back.
 *
 * Rows go through in blocks, side by side in the lanes, so a row's arithmetic is the same whichever rows are next
 * to it. BLAS does not promise that. The factor of sum_t weight[row][t] band[t] + shift band[0] is made afresh
 * each time: that is faster than reading it from memory, where it would be several times the size of the field.
 */
#include <float.h>
#include <math.h>

#include "lanes.h"

#define PARTS 4
#define BLOCK (PARTS * DOUBLES)
#define OUTPUTS (VECTOR_BYTES == 64 ? 4 : 2) /* of a product at once, as far as the registers go */
#define EACH_PART UNROLLED(p, PARTS)

enum { SOLVE, SOLVE_TRANSPOSED, MULTIPLY, MULTIPLY_TRANSPOSED };

typedef union {
    doubles part[PARTS];
    double lane[BLOCK];
} block;

typedef struct {
    int64_t rows, evens; /* the even rows come first */
    int64_t size, width;
    int64_t is_pinned;     /* whether the first unknown of row 0 is held at zero */
    const double *bands;   /* (parity, width + 1, size, width + 1) */
    const double *weights; /* (rows, width + 1) */
} operators;

/* Up to BLOCK rows of one parity */
typedef struct {
    int64_t first, count, parity;
} span;

INLINE span span_from(int64_t first, int64_t evens, int64_t rows) {
    return (span){first, least((first < evens ? evens : rows) - first, BLOCK), first >= evens};
}

#define EACH_SPAN(s, evens, rows) \
    for (span s = span_from(0, evens, rows); s.count > 0; s = span_from(s.first + s.count, evens, rows))

static block *blocks(int64_t count) {
    block *room = aligned_alloc(64, (count + 1) * sizeof *room);
    return room ? memset(room, 0, count * sizeof *room) : room;
}

INLINE void load(span s, int64_t size, int64_t stride, const double *from, block *restrict x) {
    EACH(l, s.count) EACH(i, size) x[i].lane[l] = from[(s.first + l) * stride + i];
    for (int64_t l = s.count; l < BLOCK; l++) EACH(i, size) x[i].lane[l] = 0;
}

INLINE void store(span s, int64_t size, int64_t stride, const block *restrict x, double *to) {
    EACH(l, s.count) EACH(i, size) to[(s.first + l) * stride + i] = x[i].lane[l];
}

/* Row i of the factor is kept as 1 / C[i][i], C[i][i - 1], ..., C[i][i - width]. */
INLINE void factorise_of(const int width, const operators *o, span s, double shift, block *restrict factor) {
    const int64_t size = o->size;
    const double *band = o->bands + s.parity * (width + 1) * size * (width + 1);
    block weight[5];
    EACH(l, BLOCK) {
        const double *own = o->weights + (s.first + (l < s.count ? l : 0)) * (width + 1);
        EACH(t, width + 1) weight[t].lane[l] = own[t] + (t ? 0 : shift);
    }
    EACH(i, size) {
        block *row = factor + i * (width + 1);
        UNROLLED(step, width + 1) {
            const int64_t b = width - step;
            block sum = {0};
            if (b <= i) {
                const block *other = factor + (i - b) * (width + 1);
                UNROLLED(t, width + 1) EACH_PART sum.part[p] += weight[t].part[p] * band[(t * size + i) * (width + 1) + b];
                /* A few units of round-off on the diagonal keep the pivots of an eighth-order operator positive. */
                if (b == 0) EACH_PART sum.part[p] += sum.part[p] * (4 * width * DBL_EPSILON);
                UNROLLED(c, width - b) EACH_PART sum.part[p] -= row[b + 1 + c].part[p] * other[1 + c].part[p];
                if (b) EACH_PART sum.part[p] *= other[0].part[p];
            }
            EACH_PART row[b].part[p] = sum.part[p];
        }
#pragma omp simd
        EACH(l, BLOCK) row[0].lane[l] = 1 / sqrt(row[0].lane[l]);
        /* An infinite diagonal entry takes the pinned unknown out of the problem. */
        if (i == 0 && o->is_pinned && s.first == 0) row[0].lane[0] = 0;
    }
}

INLINE void apply_of(const int width, int64_t size, int64_t operation, const block *restrict factor, block *restrict x) {
    const int transposed = operation == SOLVE_TRANSPOSED || operation == MULTIPLY_TRANSPOSED;
    const int solving = operation == SOLVE || operation == SOLVE_TRANSPOSED;
    EACH(step, size) {
        /* A solve needs its neighbours' new values, and a product their old ones. */
        const int64_t i = transposed == solving ? size - 1 - step : step;
        const block *inverse = factor + i * (width + 1);
        doubles sum[PARTS] = {{0}};
        UNROLLED(c, width) {
            const int64_t b = width - c, j = transposed ? i + b : i - b;
            if (j >= 0 && j < size) EACH_PART sum[p] += factor[(transposed ? j : i) * (width + 1) + b].part[p] * x[j].part[p];
        }
        if (solving) {
            EACH_PART x[i].part[p] = (x[i].part[p] - sum[p]) * inverse->part[p];
        } else {
            EACH_PART x[i].part[p] = x[i].part[p] / inverse->part[p] + sum[p];
            if (!inverse->lane[0]) x[i].lane[0] = 0;
        }
    }
}

/* `factor` has room for (width + 1) size blocks. */
static void apply(const operators *o, span s, double shift, int64_t operation, block *factor, block *x) {
    if (o->width == 2) factorise_of(2, o, s, shift, factor), apply_of(2, o->size, operation, factor, x);
    else factorise_of(4, o, s, shift, factor), apply_of(4, o->size, operation, factor, x);
}

INLINE void multiply_some(const int count, int64_t inner, int64_t stride, const block *x, const double *matrix, block *y) {
    doubles sums[OUTPUTS][PARTS] = {{{0}}};
    EACH(i, inner) UNROLLED(j, count) EACH_PART sums[j][p] += x[i].part[p] * matrix[i * stride + j];
    UNROLLED(j, count) EACH_PART y[j].part[p] = sums[j][p];
}

/* y[j] = sum_i x[i] matrix[i][j], for j below `outer`. The matrix's rows lie `stride` apart. */
static void multiply(int64_t inner, int64_t outer, int64_t stride, const block *x, const double *matrix, block *y) {
    int64_t j = 0;
    for (; j + OUTPUTS <= outer; j += OUTPUTS) multiply_some(OUTPUTS, inner, stride, x, matrix + j, y + j);
    for (; j < outer; j++) multiply_some(1, inner, stride, x, matrix + j, y + j);
}

static int fits(const operators *o, int64_t stride) {
    return (o->width == 2 || o->width == 4) && o->size > 0 && stride >= o->size && o->evens <= o->rows;
}

/* Rows of `from` and `to`, which may be the same, lie `stride` apart. */
EXPORT banded(const operators *o, double shift, int64_t operation, int64_t stride, const double *from, double *to) {
    REQUIRE(fits(o, stride) && operation >= SOLVE && operation <= MULTIPLY_TRANSPOSED);
    block *x = blocks((o->width + 2) * o->size);
    REQUIRE(x);
    EACH_SPAN(s, o->evens, o->rows) {
        load(s, o->size, stride, from, x);
        apply(o, s, shift, operation, x + o->size, x);
        store(s, o->size, stride, x, to);
    }
    free(x);
    return 0;
}

/* Each row of `inner` values times its parity's (inner, outer) matrix. */
EXPORT by_parity(int64_t rows, int64_t evens, int64_t inner, int64_t outer, const double *from,
                 const double *matrices, double *to) {
    REQUIRE(evens >= 0 && evens <= rows);
    block *x = blocks(inner + outer), *y = x + inner;
    REQUIRE(x);
    EACH_SPAN(s, evens, rows) {
        load(s, inner, inner, from, x);
        multiply(inner, outer, outer, x, matrices + s.parity * inner * outer, y);
        store(s, outer, outer, y, to);
    }
    free(x);
    return 0;
}

/* The (node, row) values of the weights C^-T unknowns. The matrices are (parity, size, nodes). */
EXPORT to_nodes(const operators *o, double shift, int64_t nodes, const double *matrices, int64_t stride,
                const double *unknowns, double *values) {
    REQUIRE(fits(o, stride));
    block *x = blocks((o->width + 2) * o->size + nodes), *y = x + (o->width + 2) * o->size;
    REQUIRE(x);
    EACH_SPAN(s, o->evens, o->rows) {
        load(s, o->size, stride, unknowns, x);
        apply(o, s, shift, SOLVE_TRANSPOSED, x + o->size, x);
        multiply(o->size, nodes, nodes, x, matrices + s.parity * o->size * nodes, y);
        EACH(n, nodes) {
            double *to = values + n * o->rows + s.first;
            if (s.count == BLOCK) EACH_PART((doubles *)to)[p] = y[n].part[p];
            else memcpy(to, y + n, s.count * sizeof *to);
        }
    }
    free(x);
    return 0;
}

/* The adjoint of `to_nodes`, with (parity, nodes, size) matrices, for forces in float32 if they are `single`.
 * If there is a `result`, it becomes that plus the `base`, if any. If there are `squares`, each becomes the sum
 * of the squares of a row's entries from the `first` on. */
EXPORT from_nodes(const operators *o, double shift, int64_t nodes, const double *matrices, int64_t single,
                  const void *forces, int64_t stride, const double *base, double *result, int64_t first,
                  double *squares) {
    REQUIRE(fits(o, stride) && first >= 0);
    block *x = blocks((o->width + 2) * o->size + nodes), *y = x + (o->width + 2) * o->size;
    REQUIRE(x);
    EACH_SPAN(s, o->evens, o->rows) {
        EACH(n, nodes) {
            const int64_t at = n * o->rows + s.first;
            if (single) EACH(l, s.count) y[n].lane[l] = ((const float *)forces)[at + l];
            else if (s.count == BLOCK) EACH_PART y[n].part[p] = ((const doubles *)((const double *)forces + at))[p];
            else memcpy(y + n, (const double *)forces + at, s.count * sizeof(double));
        }
        multiply(nodes, o->size, o->size, y, matrices + s.parity * nodes * o->size, x);
        apply(o, s, shift, SOLVE, x + o->size, x);
        if (result) EACH(l, s.count) {
            const int64_t at = (s.first + l) * stride;
            if (base) EACH(i, o->size) result[at + i] = base[at + i] + x[i].lane[l];
            else EACH(i, o->size) result[at + i] = x[i].lane[l];
            for (int64_t i = o->size; i < stride; i++) result[at + i] = base ? base[at + i] : 0;
        }
        if (squares) {
            block sum = {0};
            for (int64_t i = first; i < o->size; i++) EACH_PART sum.part[p] += x[i].part[p] * x[i].part[p];
            memcpy(squares + s.first, &sum, s.count * sizeof *squares);
        }
    }
    free(x);
    return 0;
}
