/* How badly a rank-1 lattice aliases: scores for the last component of its generator z, and the cost of a whole one.
 *
 * The wave h aliases with the constant if h . z = 0 modulo the number of points. The waves that matter fill
 * the ellipsoid |triangle h| < 1, and weigh less towards its surface. Weights are integers, so sums are exact.
 */
#include <math.h>

#include "lanes.h"

#define MOST_AXES 8
#define WHOLE_COST (1 << 30) /* the units in what a lattice may cost */

typedef struct {
    int64_t axes, points;
    const double *triangle; /* (axes, axes), upper */
    const int64_t *generator;
    int64_t span;     /* only the residues below this are of interest */
    int32_t *weights; /* by residue */
} search;

INLINE int64_t modulo(int64_t value, int64_t points) {
    value %= points;
    return value < 0 ? value + points : value;
}

/* Along the first axis, whose component of z is 1, the residues follow each other. */
INLINE void add_line(const search *s, double partial, double room, int64_t residue) {
    const double step = s->triangle[0], reach = sqrt(room);
    int64_t h = ceil((-reach - partial) / step), count = (int64_t)floor((reach - partial) / step) - h + 1;
    residue += h;
    if (residue < 0 || residue >= s->points) residue = modulo(residue, s->points);
    while (count > 0) {
        const int32_t wanted = least(count, s->span - residue);
        const float start = partial + step * h, rate = step, whole = room;
        int32_t *weights = s->weights + residue;
        for (int32_t i = 0; i < wanted; i++) {
            const float along = start + rate * i, left = whole - along * along, square = left * left;
            weights[i] += (int32_t)(square * square * (1 << 12));
        }
        h += s->points - residue, count -= s->points - residue, residue = 0;
    }
}

/* Add the waves whose coordinates after `axis` are chosen. `partial` is the triangle times those. */
static void add_waves(const search *s, int64_t axis, const double *partial, double room, int64_t residue) {
    if (axis == 0) return add_line(s, partial[0], room, residue);
    const double step = s->triangle[axis * (s->axes + 1)], reach = sqrt(room), slant = s->triangle[axis];
    const int64_t lowest = ceil((-reach - partial[axis]) / step), highest = floor((reach - partial[axis]) / step);
    /* A line that lies further than this outside the span is passed over, as most are. */
    const double furthest = fabs(partial[0]) + fabs(slant) * (llabs(lowest) + llabs(highest));
    const int64_t margin = axis > 1 ? s->points : 1 + (reach + furthest) / s->triangle[0];
    const int64_t points = s->points, stride = s->generator[axis], below = s->span + margin, above = points - margin;
    residue = modulo(residue + lowest * stride, points);
    for (int64_t h = lowest; h <= highest; h++) {
        if (residue < below || residue >= above) {
            const double along = partial[axis] + step * h, left = room - along * along;
            if (left > 0 && axis == 1) {
                add_line(s, partial[0] + slant * h, left, residue);
            } else if (left > 0) {
                double next[MOST_AXES];
                EACH(i, axis) next[i] = partial[i] + s->triangle[i * s->axes + axis] * h;
                add_waves(s, axis - 1, next, left, residue);
            }
        }
        residue += stride;
        residue -= residue >= points ? points : 0;
    }
}

/* scores[t] sums the weights of the waves with a negative last coordinate that alias if it is given first + t. */
EXPORT alias_scores(int64_t axes, const double *triangle, int64_t points, const int64_t *generator, int64_t first,
                    int64_t count, int32_t *scores) {
    REQUIRE(axes >= 2 && axes <= MOST_AXES && points > 0 && points < (int64_t)1 << 40 && generator[0] == 1);
    REQUIRE(first >= 0 && count > 0 && first + count <= points);
    EACH(i, axes - 1) REQUIRE(generator[i] >= 0 && generator[i] < points);
    const double step = triangle[axes * axes - 1];
    search s = {axes, points, triangle, generator, 0, malloc(least(points, count * (1 + 1 / step)) * sizeof(int32_t))};
    REQUIRE(s.weights);
    memset(scores, 0, count * sizeof *scores);
    for (int64_t last = 1; last * step < 1; last++) {
        double partial[MOST_AXES];
        EACH(i, axes - 1) partial[i] = -triangle[i * axes + axes - 1] * last;
        s.span = least(points, last * count);
        memset(s.weights, 0, s.span * sizeof *s.weights);
        add_waves(&s, axes - 2, partial, 1 - last * step * last * step, modulo(-last * first, points));
        const int64_t stride = last % points;
        int64_t residue = 0;
        EACH(t, count) {
            scores[t] += s.weights[residue];
            residue += stride;
            if (residue >= points) residue -= points;
        }
    }
    free(s.weights);
    return 0;
}

INLINE int64_t frequency(int64_t axes, const int64_t *mode, const int64_t *generator, int64_t points) {
    int64_t sum = 0;
    EACH(i, axes) sum += mode[i] * generator[i];
    return modulo(sum, points);
}

/* `shared` becomes 1 if two of the modes, or their opposites, have one frequency. */
EXPORT share_a_frequency(int64_t axes, int64_t points, const int64_t *generator, int64_t count, const int64_t *modes,
                         int64_t *shared) {
    uint8_t *taken = calloc(points / 16 + 1, 1);
    REQUIRE(axes >= 0 && points > 0 && taken);
    *shared = 0;
    for (int64_t m = 0; m < count && !*shared; m++) {
        const int64_t own = frequency(axes, modes + m * axes, generator, points), folded = least(own, points - own);
        *shared = (taken[folded / 8] >> folded % 8 & 1) || 2 * own == points;
        taken[folded / 8] |= 1 << folded % 8;
    }
    free(taken);
    return 0;
}

typedef struct {
    int64_t name; /* a frequency plus 1, or 0 where the entry is free */
    double strength;
} entry;

INLINE entry *entry_for(entry *table, int bits, int64_t frequency) {
    uint64_t at = (uint64_t)frequency * 0x9E3779B97F4A7C15u >> (64 - bits);
    while (table[at].name && table[at].name != frequency + 1) at = (at + 1) & (((uint64_t)1 << bits) - 1);
    return table + at;
}

/* What the known strong forces cost by falling on other modes than their own, in units of which WHOLE_COST are
 * `allowed`. It stops counting above that. `forces` have the sizes `strengths`. Mode m costs
 * f (traits[m][0] f + traits[m][1]) for a foreign force f, and its own force is traits[m][2]. */
EXPORT alias_cost(int64_t axes, int64_t points, const int64_t *generator, int64_t force_count, const int64_t *forces,
                  const double *strengths, int64_t mode_count, const int64_t *modes, const double *traits,
                  double allowed, int64_t *cost) {
    int bits = 4;
    while ((int64_t)1 << bits < 3 * force_count) bits++;
    entry *table = calloc((size_t)1 << bits, sizeof *table);
    REQUIRE(axes >= 0 && points > 0 && table);
    EACH(f, force_count) {
        const int64_t own = frequency(axes, forces + f * axes, generator, points);
        entry *found = entry_for(table, bits, own);
        found->name = own + 1, found->strength += strengths[f];
    }
    *cost = 0;
    for (int64_t m = 0; m < mode_count && *cost <= WHOLE_COST; m++) {
        const double all = entry_for(table, bits, frequency(axes, modes + m * axes, generator, points))->strength;
        const double foreign = all - traits[3 * m + 2], own = foreign * (traits[3 * m] * foreign + traits[3 * m + 1]);
        if (own > 0) *cost += own > allowed ? WHOLE_COST + 1 : (int64_t)(own / allowed * WHOLE_COST);
    }
    free(table);
    return 0;
}
