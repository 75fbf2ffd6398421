/* A polynomial of a real field on a rank-1 lattice of the torus: from its spectrum to that of the polynomial's slope.
 *
 * On such a lattice the mode k is the frequency k . z of one long real FFT, whatever the dimension and the set of
 * modes. Neighbouring points are its real and imaginary parts, and each lane holds one coset of those pairs. It runs
 * depth first, with the pointwise terms at its leaves, so the grid is never put in order and soon fits in the cache.
 * Going to the modes is the exact adjoint of going to the grid.
 *
 * This file is included twice: for float if SINGLE is defined, and for double.
 */
#pragma once

#include <math.h>

#include "lanes.h"

#ifdef SINGLE
typedef float real;
typedef int32_t integer;
#define WIDTH (2 * DOUBLES)
#else
typedef double real;
typedef int64_t integer;
#define WIDTH DOUBLES
#endif

#define LANES_2(x, first) (first) ^ (x), (first + 1) ^ (x)
#define LANES_4(x, first) LANES_2(x, first), LANES_2(x, first + 2)
#define LANES_8(x, first) LANES_4(x, first), LANES_4(x, first + 4)
#if WIDTH == 16
#define ALL_LANES(x) LANES_8(x, 0), LANES_8(x, 8)
#elif WIDTH == 8
#define ALL_LANES(x) LANES_8(x, 0)
#elif WIDTH == 4
#define ALL_LANES(x) LANES_4(x, 0)
#else
#define ALL_LANES(x) LANES_2(x, 0)
#endif

/* Lane l takes what lane l ^ x had. */
#ifdef __clang__
#define SWAPPED(v, x) __builtin_shufflevector(v, v, ALL_LANES((x) % WIDTH))
#else
#define SWAPPED(v, x) __builtin_shuffle(v, (integers){ALL_LANES((x) % WIDTH)})
#endif

#define FINE 32 /* a slot's factors are the product of those of its multiple of FINE and of the rest */

typedef real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef integer integers __attribute__((vector_size(VECTOR_BYTES)));

/* Lane a of slot b holds the frequency a length + b, for a grid of `length` slots and one more. */
typedef struct {
    vector re, im;
} complexes;

/* With n = WIDTH length, and c the lane's coset, which is its number with the bits reversed: */
typedef struct {
    vector signs[4];       /* of the steps across the lanes, for the distances 1, 2, 4 and 8, */
    complexes turns[4];    /* and their roots */
    complexes fine[FINE];  /* exp(2 pi i b c / n) */
    real steps[FINE][2];   /* exp(pi i b / n) */
    double gain;           /* of a wave through the steps, on average: their roots are rounded the same way each time */
    struct {
        complexes twiddle; /* as `fine`, for b = FINE times the index */
        complexes tangle;  /* i exp(pi i frequency / n), likewise */
    } coarse[];            /* length / FINE + 1 of them, and then exp(2 pi i j / length) for each j */
} tables;

typedef struct {
    real quadratic, cubic, quartic;
    const real *roots;
    complexes *grid, *background; /* with a background field, the grid holds a small change of it */
    double energy[WIDTH];
} transform;

INLINE real *roots_in(const tables *t, int64_t length) { return (real *)(t->coarse + length / FINE + 1); }

static int64_t table_bytes(int64_t length) {
    return sizeof(tables) + 2 * sizeof(complexes) * (length / FINE + 1) + 2 * sizeof(real) * length;
}

static void set_lane(complexes *entry, int64_t lane, double turns) {
    entry->re[lane] = cos(2 * M_PI * turns), entry->im[lane] = sin(2 * M_PI * turns);
}

static void fill_tables(tables *t, int64_t length) {
    const double n = WIDTH * length;
    EACH(l, WIDTH) {
        int64_t coset = 0;
        for (int64_t step = 0, distance = 1; distance < WIDTH; step++, distance *= 2) {
            t->signs[step][l] = l & distance ? -1 : 1;
            set_lane(t->turns + step, l, l & distance ? l % distance / (2.0 * distance) : 0);
            coset = 2 * coset + (l >> step & 1);
        }
        EACH(b, FINE) set_lane(t->fine + b, l, b * coset / n);
        EACH(i, length / FINE + 1) {
            set_lane(&t->coarse[i].twiddle, l, FINE * i * coset / n);
            set_lane(&t->coarse[i].tangle, l, 0.25 + (l * length + FINE * i) / (2 * n));
        }
    }
    t->gain = 1;
    for (int64_t step = 1; 1 << step < WIDTH; step++)
        EACH(l, WIDTH) t->gain += (hypot(t->turns[step].re[l], t->turns[step].im[l]) - 1) / WIDTH;
    double near[FINE][2];
    EACH(b, FINE) {
        t->steps[b][0] = cos(M_PI * b / n), t->steps[b][1] = sin(M_PI * b / n);
        near[b][0] = cos(2 * M_PI * b / length), near[b][1] = sin(2 * M_PI * b / length);
    }
    for (int64_t first = 0; first < length; first += FINE) {
        const double c = cos(2 * M_PI * first / length), s = sin(2 * M_PI * first / length);
        real *root = roots_in(t, length) + 2 * first;
        EACH(b, least(FINE, length - first))
            root[2 * b] = c * near[b][0] - s * near[b][1], root[2 * b + 1] = s * near[b][0] + c * near[b][1];
    }
}

INLINE complexes plus(complexes a, complexes b) { return (complexes){a.re + b.re, a.im + b.im}; }
INLINE complexes minus(complexes a, complexes b) { return (complexes){a.re - b.re, a.im - b.im}; }
INLINE complexes times(complexes a, real c, real s) { return (complexes){a.re * c - a.im * s, a.im * c + a.re * s}; }

INLINE complexes product(complexes a, complexes b) { return (complexes){a.re * b.re - a.im * b.im, a.im * b.re + a.re * b.im}; }
INLINE complexes conjugate(complexes a) { return (complexes){a.re, -a.im}; }

/* The small transform of `radix` values, in the direction `sign`. roots[j * stride] is exp(2 pi i j / radix). */
INLINE void butterfly(const int radix, const int sign, complexes *x, const real *roots, int64_t stride) {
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
                const real *root = roots + 2 * (j * k % radix) * stride;
                const real c = root[0], s = sign * root[1];
                even.re += c * sums[j].re, even.im += c * sums[j].im;
                odd.re -= s * differences[j].im, odd.im += s * differences[j].re;
            }
            x[k] = plus(even, odd), x[radix - k] = minus(even, odd);
        }
    }
}

/* Towards the grid (sign 1), split a transform into `radix` of the length `part`; or join them again (-1). */
INLINE void pass(const int radix, const int sign, complexes *data, int64_t part, const real *roots, int64_t stride) {
    EACH(j, part) {
        complexes x[7];
#pragma GCC unroll 7
        EACH(r, radix) {
            const real *root = roots + 2 * r * j * stride;
            x[r] = r && sign < 0 ? times(data[j + r * part], root[0], -root[1]) : data[j + r * part];
        }
        butterfly(radix, sign, x, roots, part * stride);
#pragma GCC unroll 7
        EACH(r, radix) {
            const real *root = roots + 2 * r * j * stride;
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
    const transform t = {whole->quadratic, whole->cubic, whole->quartic, 0, whole->grid, whole->background, {0}};
    vector energy[2] = {{0}, {0}};
    for (int64_t at = first; at < first + count; at += 4) {
        complexes x[4] = {t.grid[at], t.grid[at + 1], t.grid[at + 2], t.grid[at + 3]};
        butterfly(4, 1, x, 0, 0);
        if (t.background) {
            const complexes *b = t.background + at;
            complexes field[4] = {b[0], b[1], b[2], b[3]};
            butterfly(4, 1, field, 0, 0);
            UNROLLED(r, 4) x[r].re *= curvature(&t, field[r].re), x[r].im *= curvature(&t, field[r].im);
        } else {
            UNROLLED(r, 4) x[r].re = slope(&t, x[r].re, energy), x[r].im = slope(&t, x[r].im, energy + 1);
        }
        butterfly(4, -1, x, 0, 0);
        UNROLLED(r, 4) t.grid[at + r] = x[r];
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

#define STEP_ACROSS(x, step)                                                         \
    x = (complexes){SWAPPED(x.re, 1 << step) + t->signs[step] * x.re, SWAPPED(x.im, 1 << step) + t->signs[step] * x.im}

INLINE complexes twiddle(const tables *t, uint64_t slot) { return product(t->coarse[slot / FINE].twiddle, t->fine[slot % FINE]); }

/* The transform across a slot's lanes, after which each of them is the spectrum of one coset. */
INLINE complexes to_cosets(const tables *t, int64_t slot, complexes x) {
    if (WIDTH > 8) STEP_ACROSS(x, 3), x = product(x, t->turns[3]);
    if (WIDTH > 4) STEP_ACROSS(x, 2), x = product(x, t->turns[2]);
    if (WIDTH > 2) STEP_ACROSS(x, 1), x = product(x, t->turns[1]);
    STEP_ACROSS(x, 0);
    return product(x, twiddle(t, slot));
}

INLINE complexes from_cosets(const tables *t, int64_t slot, complexes x) {
    x = product(x, conjugate(twiddle(t, slot)));
    STEP_ACROSS(x, 0);
    if (WIDTH > 2) x = product(x, conjugate(t->turns[1])), STEP_ACROSS(x, 1);
    if (WIDTH > 4) x = product(x, conjugate(t->turns[2])), STEP_ACROSS(x, 2);
    if (WIDTH > 8) x = product(x, conjugate(t->turns[3])), STEP_ACROSS(x, 3);
    return x;
}

INLINE complexes mirrored(complexes x) { return (complexes){SWAPPED(x.re, WIDTH - 1), -SWAPPED(x.im, WIDTH - 1)}; }

/* From the frequencies f and n - f of a real field to those of its pairs of points (sign 1), or twice the reverse. */
INLINE void tangle(const tables *t, const int sign, uint64_t slot, complexes *low, complexes *high) {
    const complexes factor = times(t->coarse[slot / FINE].tangle, t->steps[slot % FINE][0], t->steps[slot % FINE][1]);
    const complexes other = mirrored(*high), sum = plus(*low, other);
    const complexes turned = product(minus(*low, other), sign > 0 ? factor : conjugate(factor));
    *low = plus(sum, turned), *high = mirrored(minus(sum, turned));
}

/* The grid holds the waves of the frequencies 0 to n, to which their conjugates are to be added. */
static void split(const tables *t, int64_t length, complexes *grid) {
    complexes *last = grid + length;
    EACH(l, WIDTH - 1) last->re[l] = grid->re[l + 1], last->im[l] = grid->im[l + 1];
    grid->re[0] *= 2, grid->im[0] = 0, last->re[WIDTH - 1] *= 2, last->im[WIDTH - 1] = 0;
    EACH(slot, length / 2 + 1) {
        complexes low = grid[slot], high = grid[length - slot];
        tangle(t, 1, slot, &low, &high);
        grid[length - slot] = to_cosets(t, length - slot, high), grid[slot] = to_cosets(t, slot, low);
    }
}

/* Leaves twice the sums of the field times exp(-i frequency theta). */
static void join(const tables *t, int64_t length, complexes *grid) {
    grid[0] = from_cosets(t, 0, grid[0]);
    EACH(l, WIDTH) grid[length].re[l] = grid->re[(l + 1) % WIDTH], grid[length].im[l] = grid->im[(l + 1) % WIDTH];
    tangle(t, -1, 0, grid, grid + length);
    for (int64_t slot = 1; slot <= length / 2; slot++) {
        complexes low = from_cosets(t, slot, grid[slot]), high = from_cosets(t, length - slot, grid[length - slot]);
        tangle(t, -1, slot, &low, &high);
        grid[length - slot] = high, grid[slot] = low;
    }
}
