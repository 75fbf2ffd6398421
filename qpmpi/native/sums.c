/* Sums whose bits do not depend on the order of their terms, and the minimiser's stored pairs, which need them.
 *
 * Each term is cut into slices at fixed powers of two, BIN_BITS apart. The slices of one bin add up exactly, as
 * integers. A sum keeps the KEPT bins from that of its largest term down, which is at least 79 bits of that term.
 * Pieces that come before that term fill lower bins as well, and those are left out in the end.
 */
#include <math.h>

#include "lanes.h"

#define BIN_BITS 40
#define BINS 8
#define LOWEST (-200) /* the power of two that is the unit of bin 0 */
#define KEPT 3
#define LOW_BITS 24
#define PIECE 1024 /* terms at a time: their slices add up within 53 bits, and they stay in the cache */

/* Tallies add up entry by entry. A bin holds high 2^LOW_BITS + low units, from so many pieces. */
typedef struct {
    int64_t high[BINS], low[BINS], pieces[BINS], overflows;
} tally;

typedef int64_t integers __attribute__((vector_size(VECTOR_BYTES)));

enum { PLAIN, DOUBLE_FACTORS, SINGLE_FACTORS };

INLINE double power_of_two(int64_t exponent) { return (union { int64_t bits; double value; }){(1023 + exponent) << 52}.value; }

INLINE doubles terms_at(const int kind, const double *values, const void *factors, int64_t i) {
    const doubles own = *(const doubles *)(values + i);
    if (kind == PLAIN) return own;
    if (kind == DOUBLE_FACTORS) return own * *(const doubles *)((const double *)factors + i);
    doubles widened;
    UNROLLED(l, DOUBLES) widened[l] = ((const float *)factors)[i + l];
    return own * widened;
}

/* Tries whole vectors of terms in the bins from `top` down. Returns 0, and adds nothing, if one is too large.
 * Every term must be below half of the unit of the next bin up, so that it has no slice there. */
INLINE int add_to_bins(const int kind, tally *sum, int64_t top, int64_t count, const double *values, const void *factors) {
    double units[KEPT], rounders[KEPT];
    UNROLLED(b, KEPT) units[b] = power_of_two(LOWEST + BIN_BITS * (top - b)), rounders[b] = 0x1.8p52 * units[b];
    const int64_t limit = (int64_t)(1023 + LOWEST + BIN_BITS * (top + 1) - 1) << 52;
    doubles slices[KEPT] = {{0}};
    integers excess = {0};
    for (int64_t i = 0; i < count; i += DOUBLES) {
        if (kind == SINGLE_FACTORS) __builtin_prefetch((const float *)factors + i + PIECE, 0, 2);
        doubles rest = terms_at(kind, values, factors, i);
        excess |= limit - 1 - ((integers)rest & INT64_MAX);
        UNROLLED(b, KEPT) {
            const doubles slice = (rest + rounders[b]) - rounders[b];
            slices[b] += slice, rest -= slice;
        }
    }
    EACH(l, DOUBLES) if (excess[l] < 0) return 0;
    UNROLLED(b, KEPT) {
        double total = 0;
        EACH(l, DOUBLES) total += slices[b][l];
        const int64_t whole = total / units[b];
        sum->high[top - b] += whole >> LOW_BITS, sum->low[top - b] += whole & ((1 << LOW_BITS) - 1);
    }
    sum->pieces[top]++;
    return 1;
}

INLINE int64_t top_bin(const tally *sum) {
    int64_t top = BINS - 1;
    while (top >= KEPT && !sum->pieces[top]) top--;
    return top;
}

/* Adds up to PIECE values, each times its factor. A last vector is filled up, so that all terms take one way. */
INLINE void add_piece(const int kind, tally *sum, int64_t count, const double *values, const void *factors) {
    const size_t factor_bytes = kind == SINGLE_FACTORS ? sizeof(float) : sizeof(double);
    double room[2][PIECE];
    if (count % DOUBLES) {
        memset(room, 0, sizeof room);
        values = memcpy(room[0], values, count * sizeof *values);
        if (kind != PLAIN) factors = memcpy(room[1], factors, count * factor_bytes);
    }
    for (int64_t top = top_bin(sum); top < BINS; top++)
        if (add_to_bins(kind, sum, top, count, values, factors)) return;
    sum->overflows++;
}

static __attribute__((noinline)) void add_products(tally *sum, int64_t count, const double *values, const double *factors) {
    add_piece(DOUBLE_FACTORS, sum, count, values, factors);
}

static __attribute__((noinline)) void add_stored(tally *sum, int64_t count, const double *values, const float *factors) {
    add_piece(SINGLE_FACTORS, sum, count, values, factors);
}

/* Adds the values, each times its factor if there are factors. */
EXPORT add_terms(int64_t size, const double *values, const double *factors, tally *sum) {
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t count = least(size - first, PIECE);
        if (factors) add_products(sum, count, values + first, factors + first);
        else add_piece(PLAIN, sum, count, values + first, 0);
    }
    return 0;
}

/* A sum that had a term which is too large, or no number, is no number. */
EXPORT read_tallies(int64_t count, const tally *sums, double *values) {
    EACH(s, count) {
        const tally *sum = sums + s;
        const int64_t top = top_bin(sum);
        values[s] = sum->overflows ? NAN : 0;
        for (int64_t b = top; b > top - KEPT; b--) {
            const __int128 whole = (__int128)sum->high[b] * (1 << LOW_BITS) + sum->low[b];
            values[s] += ldexp(whole, LOWEST + BIN_BITS * b);
        }
    }
    return 0;
}

/* Stores a step, and the change from the gradient `before` it to that `after` it, in the vectors 2 slot and
 * 2 slot + 1. Adds to `sums`: after . after, change . before, and then each stored vector times `after`. */
EXPORT store_pair(int64_t count, int64_t size, float *stored, int64_t slot, const double *step,
                  const double *before, const double *after, tally *sums) {
    REQUIRE(slot >= 0 && 2 * slot + 1 < count);
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t length = least(size - first, PIECE);
        float *kept_step = stored + 2 * slot * size + first, *change = kept_step + size;
        EACH(i, length) kept_step[i] = step[first + i], change[i] = after[first + i] - before[first + i];
        add_products(sums, length, after + first, after + first);
        add_stored(sums + 1, length, before + first, change);
        EACH(v, count) add_stored(sums + 2 + v, length, after + first, stored + v * size + first);
    }
    return 0;
}

/* result = scale * vector + sum_v weights[v] * stored[v], for an even count of stored vectors */
EXPORT stored_combination(int64_t count, int64_t size, const float *stored, const double *weights,
                          double scale, const double *vector, double *restrict result) {
    REQUIRE(count >= 0 && count % 2 == 0 && size >= 0);
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t length = least(size - first, PIECE);
        double *sum = result + first;
        EACH(i, length) sum[i] = scale * vector[first + i];
        for (int64_t v = 0; v < count; v += 2) {
            const float *step = stored + v * size + first, *change = step + size;
            EACH(i, length) sum[i] = sum[i] + weights[v] * step[i] + weights[v + 1] * change[i];
        }
    }
    return 0;
}
