/* The polynomial terms of the energy and their gradient, for planes x = constant; and the rows' way to the planes.
 *
 * A plane's *numbers* are its rows' values there. One rank transforms a whole plane, and takes its numbers in an
 * order that does not depend on which ranks sent them, so the number of ranks cannot show.
 *
 * This file is compiled twice: for float if SINGLE is defined, and for double.
 */
#include "fft.h"

#ifdef SINGLE
#define NAMED(name) name##_single
#else
#define NAMED(name) name##_double
#endif

typedef struct {
    int64_t node;
    int64_t side;      /* 1 or -1, the sign of the odd rows */
    int64_t layers;    /* the widest so many reach this node */
    int64_t offset[3]; /* of its numbers in the buffers of all planes, for the source, the background and the target */
} plane;

typedef struct {
    int64_t rows, evens;
    int64_t is_folded; /* whether a number is an even row plus an odd one, or else one row */
    void *values;      /* (node, row) */
} layer;

typedef double complex_number __attribute__((vector_size(16), aligned(8)));

/* The sum of two factors, each times its number, at a frequency from 0 to half of the points */
typedef struct {
    complex_number factors[2];
    uint32_t numbers[2];
    uint64_t frequency;
} term;

/* How all ranks' numbers make a plane's waves */
typedef struct {
    int64_t ranks, layers;
    const int64_t *numbers; /* (rank, layers + 1): where each layer's begin, among that rank's */
    const int64_t *entries; /* (rank, layers + 1): where they begin in the table */
    /* Without symmetry, numbers pair up as sqrt(2) times a mode, and the table has only 2 frequency + 1 if the mode is
     * conjugated, or else 2 frequency. The very first number is the mean, and has no partner. */
    int64_t is_plain;
    const void *table;
} spectrum;

enum { SOURCE, BACKGROUND, TARGET };

/* A plane that has fallen to this rank */
typedef struct {
    int64_t points, layers;
    const tables *tables;
    const spectrum *spectra[3];
    int64_t offset[3]; /* of its numbers in each rank's part of the buffers */
} task;

/* (rank, capacity) */
typedef struct {
    real *numbers;
    int64_t capacity;
} buffer;

typedef struct {
    double quadratic, cubic, quartic;
} polynomial;

typedef struct {
    uint64_t length, reciprocal;
} divisor;

/* Where the real part of a frequency is, among the grid's reals. The imaginary part is WIDTH further on. */
INLINE uint64_t place(divisor d, uint64_t frequency) {
    const uint64_t lane = frequency * d.reciprocal >> 59;
    if (__builtin_expect(lane >= WIDTH, 0)) return d.length * 2 * WIDTH + WIDTH - 1;
    return (frequency - lane * d.length) * 2 * WIDTH + lane;
}

/* Adds `scale` times the numbers' waves to the grid if the sign is 1. If it is -1, the numbers become the adjoint. */
INLINE void connect(const int sign, const task *k, int role, buffer from, double scale, real *grid) {
    const spectrum *s = k->spectra[role];
    const int64_t length = k->points / (2 * WIDTH);
    const divisor d = {length, (((uint64_t)1 << 59) + length - 1) / length};
    const double factors[2] = {scale * M_SQRT1_2, -scale * M_SQRT1_2}; /* as floats they would bias every wave */
    EACH(l, k->layers) EACH(rank, s->ranks) {
        const int64_t at = rank * (s->layers + 1) + l, last = s->entries[at + 1];
        int64_t e = s->entries[at];
        real *numbers = from.numbers + rank * from.capacity + k->offset[role] + s->numbers[at];
        if (!s->is_plain) {
            if (sign < 0) memset(numbers, 0, (s->numbers[at + 1] - s->numbers[at]) * sizeof *numbers);
            for (const term *t = (const term *)s->table + e; e < last; e++, t++) {
                real *wave = grid + place(d, t->frequency), *first = numbers + t->numbers[0], *second = numbers + t->numbers[1];
                if (sign > 0) {
                    const complex_number sum = (t->factors[0] * (double)*first + t->factors[1] * (double)*second) * scale;
                    wave[0] += sum[0], wave[WIDTH] += sum[1];
                } else {
                    const complex_number re = {t->factors[0][0], t->factors[1][0]}, im = {t->factors[0][1], t->factors[1][1]};
                    const complex_number slopes = (re * (double)wave[0] + im * (double)wave[WIDTH]) * scale;
                    *first += slopes[0], *second += slopes[1];
                }
            }
            continue;
        }
        if (at == 0) {
            if (sign > 0) grid[0] += scale * *numbers / 2;
            else *numbers = scale * grid[0] / 2;
            numbers++, e++;
        }
        for (const uint32_t *table = s->table; e < last; e++, numbers += 2) {
            real *wave = grid + place(d, table[e] >> 1);
            if (sign > 0) wave[0] += factors[0] * numbers[0], wave[WIDTH] += factors[table[e] & 1] * numbers[1];
            else numbers[0] = factors[0] * wave[0], numbers[1] = factors[table[e] & 1] * wave[WIDTH];
        }
    }
}

static void to_grid(const task *k, int role, buffer from, complexes *grid) {
    const int64_t length = k->points / (2 * WIDTH);
    memset(grid, 0, (length + 1) * sizeof *grid);
    connect(1, k, role, from, 1 / k->tables->gain, (real *)grid);
    split(k->tables, length, grid);
}

static int is_transformable(int64_t points) {
    int64_t rest = points / (8 * WIDTH);
    if (rest < 1 || points % (8 * WIDTH) || points > 1 << 30) return 0;
    for (int factor = 2; factor <= 7; factor++) while (rest % factor == 0) rest /= factor;
    return rest == 1;
}

/* `bytes` becomes the size of the tables for so many points. They are filled in if there is room for them. */
EXPORT NAMED(tabulate)(int64_t points, int64_t *bytes, tables *t) {
    REQUIRE(is_transformable(points) && (uintptr_t)t % 64 == 0);
    const int64_t length = points / (2 * WIDTH);
    if (*bytes >= table_bytes(length)) fill_tables(t, length);
    *bytes = table_bytes(length);
    return 0;
}

/* Each of the `means` becomes `share` times the polynomial's mean for the numbers of the source, and those of the
 * target become its derivative. Given a background, they become the change that the source makes to the derivative
 * there. The scratch holds one grid of points + 32 reals, or two with a background. */
EXPORT NAMED(convolve)(int64_t count, const task *tasks, const buffer *buffers, const polynomial *p, double share,
                       complexes *scratch, double *means) {
    EACH(number, count) {
        const task *k = tasks + number;
        REQUIRE(is_transformable(k->points) && k->layers <= k->spectra[SOURCE]->layers && (uintptr_t)scratch % 64 == 0);
        const int64_t length = k->points / (2 * WIDTH);
        transform t = {p->quadratic, p->cubic, p->quartic, roots_in(k->tables, length), scratch, 0, {0}};
        to_grid(k, SOURCE, buffers[SOURCE], t.grid);
        if (k->spectra[BACKGROUND]) {
            t.background = scratch + length + 1;
            to_grid(k, BACKGROUND, buffers[BACKGROUND], t.background);
        }
        through(&t, 0, length, 1);
        join(k->tables, length, t.grid);
        connect(-1, k, TARGET, buffers[TARGET], share / k->points / k->tables->gain, (real *)t.grid);
        means[number] = 0;
        EACH(l, WIDTH) means[number] += t.energy[l] * (share / k->points);
    }
    return 0;
}

/* Puts this rank's numbers for each plane into the buffer of a role. The values are float64. */
EXPORT NAMED(pack)(int64_t count, const plane *planes, const layer *layers, int64_t role, real *all) {
    for (const plane *p = planes; p < planes + count; p++) {
        real *restrict numbers = all + p->offset[role];
        for (const layer *l = layers; l < layers + p->layers; l++) {
            const double *even = (const double *)l->values + p->node * l->rows, *odd = even + l->evens, side = p->side;
            if (l->is_folded) EACH(r, l->evens) numbers[r] = even[r] + side * odd[r];
            else EACH(r, l->rows) numbers[r] = r < l->evens ? even[r] : side * even[r];
            numbers += l->is_folded ? l->evens : l->rows;
        }
    }
    return 0;
}

#define UNPACK(type)                                                                              \
    type *restrict even = (type *)l->values + p->node * l->rows, *restrict odd = even + l->evens; \
    if (!l->is_folded) EACH(r, l->rows) even[r] = numbers[r];                                     \
    else if (p->side > 0) EACH(r, l->evens) even[r] = odd[r] = numbers[r];                        \
    else EACH(r, l->evens) even[r] += numbers[r], odd[r] -= numbers[r]

/* The adjoint of `pack`, into values that are float32 if they are `single`. A node's side 1 must come first, and
 * layers that are not folded have no other. */
EXPORT NAMED(unpack)(int64_t count, const plane *planes, const layer *layers, int64_t single, const real *all) {
    for (const plane *p = planes; p < planes + count; p++) {
        const real *numbers = all + p->offset[TARGET];
        for (const layer *l = layers; l < layers + p->layers; l++) {
            if (single) {
                UNPACK(float);
            } else {
                UNPACK(double);
            }
            numbers += l->is_folded ? l->evens : l->rows;
        }
    }
    return 0;
}
