/* How closely the vectors of two lattices match across a boundary: sums over pairs, for a map's descriptor.
 *
 * In the interface's axes, let u and w be the x components of G - H and G + H. The pair's distance d has
 * d^2 = |G - H|^2 - u^2 + alpha u^2 + beta w^2, and it adds (1 - d / width)^2 for each width beyond d. That is
 * taken times each of the first `shapes` of 1, s, t, s^2 and t^2, where s = (w / length)^2, t = (u / length)^2.
 *
 * Eight boundaries go through side by side, one in each lane.
 */
#include <math.h>

#include "lanes.h"

#define MOST 256 /* vectors on the right */
#define SHAPES 5
#define WIDTHS 3
#define ON_CUSP 1e-7 /* a distance at which the slope counts as zero, the mean of those on both sides */
#define EACH_LANE _Pragma("omp simd") EACH(l, LANES)

typedef double Lanes[LANES];

INLINE void turn(Lanes rows[9], const double *vector, Lanes turned[3]) {
    EACH(axis, 3) EACH_LANE turned[axis][l] =
        rows[3 * axis][l] * vector[0] + rows[3 * axis + 1][l] * vector[1] + rows[3 * axis + 2][l] * vector[2];
}

INLINE void add_pair(const int shapes, const int orders, Lanes g[3], Lanes h[3], Lanes squares, double alpha,
                     double beta, double scale, const double *inverse, Lanes sum[3][SHAPES][WIDTHS]) {
    Lanes d, shape[3][SHAPES], slope[3];
    EACH_LANE {
        const double u = g[0][l] - h[0][l], w = g[0][l] + h[0][l], s = scale * w * w, t = scale * u * u;
        d[l] = sqrt(squares[l]);
        shape[0][0][l] = 1, shape[0][1][l] = s, shape[0][2][l] = t, shape[0][3][l] = s * s, shape[0][4][l] = t * t;
        slope[0][l] = (d[l] > ON_CUSP) / (d[l] + 1e-300);
    }
    for (int o = 1; o < orders; o++) EACH_LANE {
        const double du = (g[0][l] - h[0][l]) * (g[o][l] - h[o][l]), ds = (g[0][l] + h[0][l]) * (g[o][l] + h[o][l]);
        slope[o][l] = ((alpha - 1) * du + beta * ds) * slope[0][l];
        shape[o][0][l] = 0, shape[o][1][l] = 2 * scale * ds, shape[o][2][l] = 2 * scale * du;
        shape[o][3][l] = 2 * shape[0][1][l] * shape[o][1][l], shape[o][4][l] = 2 * shape[0][2][l] * shape[o][2][l];
    }
    EACH(k, WIDTHS) {
        Lanes value, rate;
        EACH_LANE {
            const double rest = 1 - d[l] * inverse[k], twice = rest + fabs(rest);
            value[l] = twice * twice / 4, rate[l] = -twice * inverse[k];
        }
        EACH(m, shapes) {
            EACH_LANE sum[0][m][k][l] += value[l] * shape[0][m][l];
            for (int o = 1; o < orders; o++)
                EACH_LANE sum[o][m][k][l] += rate[l] * slope[o][l] * shape[0][m][l] + value[l] * shape[o][m][l];
        }
    }
}

/* Adds to sums[boundary][order][shape * WIDTHS + width], whose rows are `stride` apart. Order 0 is the sum,
 * and orders 1 and 2 are its derivatives as the normal turns to y and to z. The widest width comes last. */
EXPORT match_sums(int64_t count, const double *frames, int64_t lefts, const double *left, int64_t rights,
                  const double *right, double alpha, double beta, double length, int64_t shapes,
                  int64_t widths, const double *width, int64_t orders, int64_t stride, double *sums) {
    REQUIRE(count >= 0 && lefts >= 0 && rights >= 0 && rights <= MOST && (orders == 1 || orders == 3));
    REQUIRE((shapes == 1 || shapes == 3 || shapes == SHAPES) && widths == WIDTHS && stride >= shapes * WIDTHS);
    const double reach = width[2] * width[2], scale = 1 / (length * length);
    const double inverse[WIDTHS] = {1 / width[0], 1 / width[1], 1 / width[2]};
    for (int64_t first = 0; first < count; first += LANES) {
        const int64_t used = count - first < LANES ? count - first : LANES;
        _Alignas(64) Lanes rows[18], g[3], h[MOST][3], squares[MOST], sum[3][SHAPES][WIDTHS] = {0};
        int near[MOST];
        EACH(entry, 18) EACH(l, LANES) rows[entry][l] = frames[18 * (first + (l < used ? l : 0)) + entry];
        EACH(j, rights) turn(rows + 9, right + 3 * j, h[j]);
        EACH(i, lefts) {
            turn(rows, left + 3 * i, g);
            int found = 0;
            EACH(j, rights) {
                int64_t within = 0;
#pragma omp simd reduction(| : within)
                EACH(l, LANES) {
                    const double u = g[0][l] - h[j][0][l], w = g[0][l] + h[j][0][l];
                    const double y = g[1][l] - h[j][1][l], z = g[2][l] - h[j][2][l];
                    squares[j][l] = y * y + z * z + alpha * u * u + beta * w * w;
                    within |= squares[j][l] < reach;
                }
                near[found] = j, found += within;
            }
#define ADD(S, O) EACH(n, found) add_pair(S, O, g, h[near[n]], squares[near[n]], alpha, beta, scale, inverse, sum)
            if (orders == 1 && shapes == 1) ADD(1, 1);
            else if (orders == 1) ADD(SHAPES, 1);
            else if (shapes == 1) ADD(1, 3);
            else if (shapes == 3) ADD(3, 3);
            else ADD(SHAPES, 3);
        }
        EACH(l, used) EACH(o, orders) EACH(m, shapes) EACH(k, WIDTHS)
            sums[((first + l) * orders + o) * stride + m * WIDTHS + k] += sum[o][m][k][l];
    }
    return 0;
}
