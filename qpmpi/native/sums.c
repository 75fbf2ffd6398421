/* Sums whose bits do not depend on the order of their terms, and the minimiser's stored pairs, which need them.
 *
 * Each term is cut into slices at fixed powers of two, BIN_BITS apart. The slices of one bin add up exactly, as
 * integers. A sum keeps the KEPT bins from that of its largest term down, which is at least 79 bits of that term.
 * A piece whose own terms are all smaller fills lower bins as well, and those are left out in the end.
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

/* The terms must have room for a whole PIECE. */
static void add_piece(tally *sum, double *terms, int64_t count) {
    int64_t largest = 0;
    EACH(i, count) {
        int64_t bits;
        memcpy(&bits, terms + i, sizeof bits);
        bits &= INT64_MAX;
        largest = bits > largest ? bits : largest;
    }
    /* Every term is below half of the unit of the bin above the top one, and so has no slice there. */
    int64_t top = ((largest >> 52) - 1022 - LOWEST) / BIN_BITS;
    if (top < KEPT - 1) top = KEPT - 1;
    if (top >= BINS) {
        sum->overflows++;
        return;
    }
    while (count % DOUBLES) terms[count++] = 0;
    double units[KEPT], rounders[KEPT];
    doubles slices[KEPT] = {{0}};
    EACH(b, KEPT) units[b] = ldexp(1, LOWEST + BIN_BITS * (top - b)), rounders[b] = 0x1.8p52 * units[b];
    for (int64_t i = 0; i < count; i += DOUBLES) {
        doubles rest = *(doubles *)(terms + i);
        UNROLLED(b, KEPT) {
            const doubles slice = (rest + rounders[b]) - rounders[b];
            slices[b] += slice, rest -= slice;
        }
    }
    EACH(b, KEPT) {
        double total = 0;
        EACH(l, DOUBLES) total += slices[b][l];
        const int64_t whole = total / units[b];
        sum->high[top - b] += whole >> LOW_BITS, sum->low[top - b] += whole & ((1 << LOW_BITS) - 1);
    }
    sum->pieces[top]++;
}

/* Adds the values, each times its factor if there are factors. */
EXPORT add_terms(int64_t size, const double *values, const double *factors, tally *sum) {
    _Alignas(64) double terms[PIECE];
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t count = least(size - first, PIECE);
        if (factors) EACH(i, count) terms[i] = values[first + i] * factors[first + i];
        else memcpy(terms, values + first, count * sizeof *terms);
        add_piece(sum, terms, count);
    }
    return 0;
}

/* A sum that had a term which is too large, or no number, is no number. */
EXPORT read_tallies(int64_t count, const tally *sums, double *values) {
    EACH(s, count) {
        const tally *sum = sums + s;
        int64_t top = BINS - 1;
        while (top >= KEPT && !sum->pieces[top]) top--;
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
    _Alignas(64) double terms[PIECE];
    for (int64_t first = 0; first < size; first += PIECE) {
        const int64_t length = least(size - first, PIECE);
        float *kept_step = stored + 2 * slot * size + first, *change = kept_step + size;
        EACH(i, length) kept_step[i] = step[first + i], change[i] = after[first + i] - before[first + i];
        EACH(i, length) terms[i] = after[first + i] * after[first + i];
        add_piece(sums, terms, length);
        EACH(i, length) terms[i] = change[i] * before[first + i];
        add_piece(sums + 1, terms, length);
        EACH(v, count) {
            const float *piece = stored + v * size + first;
            for (int64_t i = 0; i < length; i += 16) __builtin_prefetch(piece + PIECE + i, 0, 2);
            EACH(i, length) terms[i] = piece[i] * after[first + i];
            add_piece(sums + 2 + v, terms, length);
        }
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
