/* The polynomial terms of the energy and their gradient, on cosets of a rank-1 lattice of the torus.
 *
 * On such a lattice the mode k is the frequency k . z of one long FFT, whatever the dimension and the set of
 * modes. The real and imaginary parts of that FFT hold the field on two different sets of points. It runs depth
 * first, with the pointwise terms at its leaves, so the grid is never put in order and soon fits in the cache.
 * Going to the modes is the exact adjoint of going to the grid.
 *
 * This file is compiled twice: for float if SINGLE is defined, and for double. A coset's arithmetic is the same
 * on whichever rank it falls, and cosets are summed in double, so the number of ranks cannot show.
 */
#include "lanes.h"

#ifdef SINGLE
typedef float real;
#define WIDTH 8
#define NAME convolve_single
#else
typedef double real;
#ifdef WIDE_VECTORS
#define WIDTH 8
#else
#define WIDTH 4
#endif
#define NAME convolve_double
#endif

typedef real vector __attribute__((vector_size(WIDTH * sizeof(real)), may_alias));

typedef struct {
    vector re, im;
} complexes;

/* A mode is the sum over its terms of factor * row; an odd row changes its sign on the side x < 0. */
typedef struct {
    double real, imaginary;
    int32_t row; /* among its owner's */
    int16_t odd;
    uint16_t owner;
} term;

typedef struct {
    int64_t modes, length, cosets, sides;
    int64_t owners, capacity; /* a batch is (owners, capacity, LANES) */
    const int64_t *start;     /* mode m has the terms start[m] to start[m + 1] */
    const term *terms;
    const int32_t *slot;  /* (mode): k . z modulo the length */
    const double *phases; /* (coset, mode, 4): exp(i k . theta) at the first point of both sets */
    const double *roots;  /* (length, 2): exp(2 pi i j / length) */
    void *scratch;        /* 128 (3 modes + 2 length) bytes, aligned to 64 */
    int64_t scratch_bytes;
    double scale; /* makes a sum over all cosets and sides a mean */
} task;

typedef struct {
    double quadratic, cubic, quartic;
} polynomial;

typedef struct {
    real quadratic, cubic, quartic;
    const double *roots;
    complexes *grid, *background; /* with a background field, the grid holds a small change of it */
    double energy[WIDTH];
} transform;

INLINE complexes plus(complexes a, complexes b) { return (complexes){a.re + b.re, a.im + b.im}; }
INLINE complexes minus(complexes a, complexes b) { return (complexes){a.re - b.re, a.im - b.im}; }
INLINE complexes times(complexes a, real c, real s) { return (complexes){a.re * c - a.im * s, a.im * c + a.re * s}; }

/* The small transform of `radix` values, in the direction `sign`. roots[j * stride] is exp(2 pi i j / radix). */
INLINE void butterfly(const int radix, const int sign, complexes *x, const double *roots, int64_t stride) {
    if (radix == 2) {
        const complexes sum = plus(x[0], x[1]);
        x[1] = minus(x[0], x[1]), x[0] = sum;
    } else if (radix == 4) {
        const complexes a = plus(x[0], x[2]), b = minus(x[0], x[2]), c = plus(x[1], x[3]), d = minus(x[1], x[3]);
        x[0] = plus(a, c), x[2] = minus(a, c);
        x[2 - sign] = (complexes){b.re - d.im, b.im + d.re}, x[2 + sign] = (complexes){b.re + d.im, b.im - d.re};
    } else {
        complexes sums[4], differences[4];
        const complexes first = x[0];
#pragma GCC unroll 3
        for (int j = 1; 2 * j < radix; j++) {
            sums[j] = plus(x[j], x[radix - j]), differences[j] = minus(x[j], x[radix - j]);
            x[0] = plus(x[0], sums[j]);
        }
#pragma GCC unroll 3
        for (int k = 1; 2 * k < radix; k++) {
            complexes even = first, odd = {0};
#pragma GCC unroll 3
            for (int j = 1; 2 * j < radix; j++) {
                const double *root = roots + 2 * (j * k % radix) * stride;
                const real c = root[0], s = sign * root[1];
                even.re += c * sums[j].re, even.im += c * sums[j].im;
                odd.re -= s * differences[j].im, odd.im += s * differences[j].re;
            }
            x[k] = plus(even, odd), x[radix - k] = minus(even, odd);
        }
    }
}

/* Towards the grid (sign 1), split a transform into `radix` of the length `part`; or join them again (-1). */
INLINE void pass(const int radix, const int sign, complexes *data, int64_t part, const double *roots, int64_t stride) {
    EACH(j, part) {
        complexes x[7];
#pragma GCC unroll 7
        EACH(r, radix) {
            const double *root = roots + 2 * r * j * stride;
            x[r] = r && sign < 0 ? times(data[j + r * part], root[0], -root[1]) : data[j + r * part];
        }
        butterfly(radix, sign, x, roots, part * stride);
#pragma GCC unroll 7
        EACH(r, radix) {
            const double *root = roots + 2 * r * j * stride;
            data[j + r * part] = r && sign > 0 ? times(x[r], root[0], root[1]) : x[r];
        }
    }
}

INLINE vector slope(const transform *t, vector x, vector *energy) {
    *energy += x * x * (t->quadratic / 2 + x * (t->cubic * (real)(1.0 / 3) + x * (t->quartic / 4)));
    return x * (t->quadratic + x * (t->cubic + x * t->quartic));
}

INLINE vector curvature(const transform *t, vector x) { return t->quadratic + x * (2 * t->cubic + x * (3 * t->quartic)); }

/* The last step to the grid, the pointwise terms, and the first step back, for `count` points. */
INLINE void leaves(transform *whole, int64_t first, int64_t count) {
    const transform t = *whole;
    vector energy[2] = {{0}, {0}};
    for (int64_t at = first; at < first + count; at += 4) {
        complexes x[4] = {t.grid[at], t.grid[at + 1], t.grid[at + 2], t.grid[at + 3]};
        butterfly(4, 1, x, 0, 0);
        if (t.background) {
            const complexes *b = t.background + at;
            complexes field[4] = {b[0], b[1], b[2], b[3]};
            butterfly(4, 1, field, 0, 0);
            EACH(r, 4) x[r].re *= curvature(&t, field[r].re), x[r].im *= curvature(&t, field[r].im);
        } else {
            EACH(r, 4) x[r].re = slope(&t, x[r].re, energy), x[r].im = slope(&t, x[r].im, energy + 1);
        }
        butterfly(4, -1, x, 0, 0);
        EACH(r, 4) t.grid[at + r] = x[r];
    }
    EACH(l, WIDTH) whole->energy[l] += (double)energy[0][l] + energy[1][l];
}

static void through(transform *t, int64_t first, int64_t length, int64_t stride);

INLINE void by_radix(const int radix, transform *t, int64_t first, int64_t length, int64_t stride) {
    const int64_t part = length / radix;
    pass(radix, 1, t->grid + first, part, t->roots, stride);
    if (t->background) pass(radix, 1, t->background + first, part, t->roots, stride);
    if (part == 4) leaves(t, first, length);
    else EACH(r, radix) through(t, first + r * part, part, stride * radix);
    pass(radix, -1, t->grid + first, part, t->roots, stride);
}

static void through(transform *t, int64_t first, int64_t length, int64_t stride) {
    if (length == 4) leaves(t, first, 4);
    else if (length % 7 == 0) by_radix(7, t, first, length, stride);
    else if (length % 5 == 0) by_radix(5, t, first, length, stride);
    else if (length % 3 == 0) by_radix(3, t, first, length, stride);
    else if (length % 16 == 0) by_radix(4, t, first, length, stride);
    else by_radix(2, t, first, length, stride);
}

static void expand(const task *k, double side, const double *batch, complexes *modes) {
    EACH(m, k->modes) {
        double re[WIDTH] = {0}, im[WIDTH] = {0};
        for (const term *t = k->terms + k->start[m]; t < k->terms + k->start[m + 1]; t++) {
            const double *row = batch + (t->owner * k->capacity + t->row) * LANES, sign = t->odd ? side : 1;
            const double a = sign * t->real, b = sign * t->imaginary;
#pragma omp simd
            EACH(l, WIDTH) re[l] += a * row[l], im[l] += b * row[l];
        }
        real *mode = (real *)(modes + m);
#pragma omp simd
        EACH(l, WIDTH) mode[l] = re[l], mode[WIDTH + l] = im[l];
    }
}

static void contract(const task *k, double side, double *batch, const double *slopes) {
    EACH(m, k->modes) for (const term *t = k->terms + k->start[m]; t < k->terms + k->start[m + 1]; t++) {
        double *row = batch + (t->owner * k->capacity + t->row) * LANES;
        const double sign = t->odd ? side * k->scale : k->scale, a = sign * t->real, b = sign * t->imaginary;
        const double *mode = slopes + 2 * WIDTH * m;
#pragma omp simd
        EACH(l, WIDTH) row[l] += a * mode[l] + b * mode[WIDTH + l];
    }
}

/* With the phases e and f, c adds c (e + i f) to its own slot, and conj(c) (conj(e) + i conj(f)) to -k's. */
static void to_slots(const task *k, const double *phases, const complexes *modes, complexes *grid) {
    memset(grid, 0, k->length * sizeof *grid);
    EACH(m, k->modes) {
        const double *p = phases + 4 * m;
        const int64_t up = k->slot[m], down = up ? k->length - up : 0;
        grid[up] = plus(grid[up], times(modes[m], p[0] - p[3], p[1] + p[2]));
        grid[down] = plus(grid[down], times((complexes){modes[m].re, -modes[m].im}, p[0] + p[3], p[2] - p[1]));
    }
}

static void from_slots(const task *k, const double *phases, double *slopes, const complexes *grid) {
    EACH(m, k->modes) {
        const double *p = phases + 4 * m;
        const int64_t up = k->slot[m], down = up ? k->length - up : 0;
        const complexes sum = plus(times(grid[up], p[0] - p[3], -p[1] - p[2]),
                                   times((complexes){grid[down].re, -grid[down].im}, p[0] + p[3], p[2] - p[1]));
        const real *parts = (const real *)&sum;
#pragma omp simd
        EACH(l, 2 * WIDTH) slopes[2 * WIDTH * m + l] += parts[l];
    }
}

static int has_its_rows(const task *k) {
    int fits = 1;
    EACH(e, k->start[k->modes]) fits &= k->terms[e].owner < k->owners && (uint32_t)k->terms[e].row < k->capacity;
    return fits;
}

/* Over the cosets `first` to `last`, energy[lane] becomes their part of the polynomial's mean and `result` gains its derivative
 * by the batch. Given a `background` batch with the terms of `about`, `result` gains the change that `batch`
 * makes to the derivative there. */
EXPORT NAME(const task *k, const double *batch, const task *about, const double *background, int64_t first,
            int64_t last, const polynomial *p, double *result, double *energy) {
    int64_t rest = k->length / 4;
    REQUIRE(k->length >= 4 && k->length % 4 == 0 && first >= 0 && last <= k->cosets && has_its_rows(k));
    for (int factor = 2; factor <= 7; factor++) while (rest % factor == 0) rest /= factor;
    REQUIRE(rest == 1 && k->scratch_bytes >= 128 * (3 * k->modes + 2 * k->length) && (uintptr_t)k->scratch % 64 == 0);
    REQUIRE(!background || (about->modes == k->modes && about->length == k->length && has_its_rows(about)));
    EACH(m, k->modes) REQUIRE(k->slot[m] >= 0 && k->slot[m] < k->length);

    double *slopes = k->scratch;
    complexes *modes = (complexes *)(slopes + 2 * WIDTH * k->modes), *grid = modes + k->modes;
    complexes *field_grid = grid + k->length, *field_modes = field_grid + k->length;
    for (int64_t lane = 0; lane < LANES; lane += WIDTH) {
        transform t = {p->quadratic, p->cubic, p->quartic, k->roots, grid, background ? field_grid : 0, {0}};
        EACH(side, k->sides) {
            expand(k, 1 - 2 * side, batch + lane, modes);
            if (background) expand(about, 1 - 2 * side, background + lane, field_modes);
            memset(slopes, 0, 2 * WIDTH * k->modes * sizeof *slopes);
            for (int64_t coset = first; coset < last; coset++) {
                const double *phases = k->phases + 4 * coset * k->modes;
                to_slots(k, phases, modes, grid);
                if (background) to_slots(k, phases, field_modes, field_grid);
                through(&t, 0, k->length, 1);
                from_slots(k, phases, slopes, grid);
            }
            contract(k, 1 - 2 * side, result + lane, slopes);
        }
        EACH(l, WIDTH) energy[lane + l] = k->scale * t.energy[l];
    }
    return 0;
}
