/* Scores for the last component of a rank-1 lattice's generator z: how badly each value would alias.
 *
 * The wave h aliases with the constant if h . z = 0 modulo the number of points. The waves that matter fill
 * the ellipsoid |triangle h| < 1, and weigh less towards its surface. Weights are integers, so sums are exact.
 */
#include <math.h>

#include "lanes.h"

#define MOST_AXES 8

typedef struct {
    int64_t axes, points;
    const double *triangle; /* (axes, axes), upper */
    const int64_t *generator;
    int32_t *weights; /* by h . z without its last term */
} search;

/* Add the waves whose coordinates after `axis` are chosen. `partial` is the triangle times those. */
static void add_waves(const search *s, int64_t axis, const double *partial, double room, int64_t residue) {
    const double step = s->triangle[axis * (s->axes + 1)], reach = sqrt(room);
    const int64_t lowest = ceil((-reach - partial[axis]) / step), highest = floor((reach - partial[axis]) / step);
    residue = (residue + lowest * s->generator[axis]) % s->points;
    if (residue < 0) residue += s->points;
    for (int64_t h = lowest; h <= highest; h++) {
        const double along = partial[axis] + step * h, left = room - along * along;
        if (axis == 0) {
            const double cube = left * left * left;
            s->weights[residue] += (int32_t)(cube * left * (1 << 12));
        } else if (left > 0) {
            double next[MOST_AXES];
            EACH(i, axis) next[i] = partial[i] + s->triangle[i * s->axes + axis] * h;
            add_waves(s, axis - 1, next, left, residue);
        }
        residue += s->generator[axis];
        if (residue >= s->points) residue -= s->points;
    }
}

/* scores[z] sums the weights of the waves with a positive last coordinate that alias if it is given z. */
EXPORT alias_scores(int64_t axes, const double *triangle, int64_t points, const int64_t *generator,
                    int32_t *weights, int32_t *scores) {
    REQUIRE(axes >= 2 && axes <= MOST_AXES && points > 0 && points < (int64_t)1 << 40);
    EACH(i, axes - 1) REQUIRE(generator[i] >= 0 && generator[i] < points);
    const search s = {axes, points, triangle, generator, weights};
    const double step = triangle[axes * axes - 1];
    memset(scores, 0, points * sizeof *scores);
    for (int64_t last = 1; last * step < 1; last++) {
        double partial[MOST_AXES];
        EACH(i, axes - 1) partial[i] = triangle[i * axes + axes - 1] * last;
        memset(weights, 0, points * sizeof *weights);
        add_waves(&s, axes - 2, partial, 1 - last * step * last * step, 0);
        const int64_t stride = last % points;
        int64_t residue = 0;
        EACH(z, points) {
            scores[z] += weights[residue];
            residue -= stride;
            if (residue < 0) residue += points;
        }
    }
    return 0;
}

INLINE int64_t frequency(int64_t axes, const int64_t *mode, const int64_t *generator, int64_t points) {
    int64_t sum = 0;
    EACH(i, axes) sum += mode[i] * generator[i];
    sum %= points;
    return sum < 0 ? sum + points : sum;
}

/* What the known strong forces cost by falling on other modes than their own; it stops counting above `enough`.
 * `forces` have the sizes `strengths`. Mode m costs f (traits[m][0] f + traits[m][1]) for a foreign force f, and
 * its own force is traits[m][2]. The table has `points` zeros, before and after.
 * The cost is infinite if two `soft` modes share a frequency, since that can make a minimum a saddle. */
EXPORT alias_cost(int64_t axes, int64_t points, const int64_t *generator, int64_t force_count, const int64_t *forces,
                  const double *strengths, int64_t mode_count, const int64_t *modes, const double *traits,
                  const int8_t *soft, double enough, double *table, double *cost) {
    REQUIRE(axes >= 0 && points > 0);
    *cost = 0;
    int64_t marked = 0;
    for (; marked < mode_count && !*cost; marked++) {
        if (!soft[marked]) continue;
        const int64_t own = frequency(axes, modes + marked * axes, generator, points);
        if (table[2 * own < points ? own : points - own]++ || 2 * own == points) *cost = INFINITY;
    }
    memset(table, 0, (points / 2 + 1) * sizeof *table);
    if (*cost) return 0;
    EACH(f, force_count) table[frequency(axes, forces + f * axes, generator, points)] += strengths[f];
    for (int64_t m = 0; m < mode_count && *cost <= enough; m++) {
        const double foreign = table[frequency(axes, modes + m * axes, generator, points)] - traits[3 * m + 2];
        *cost += foreign * (traits[3 * m] * foreign + traits[3 * m + 1]);
    }
    EACH(f, force_count) table[frequency(axes, forces + f * axes, generator, points)] = 0;
    return 0;
}
