/* The pruned transform between a set of modes and a grid on the torus, with the pointwise terms fused in.
 *
 * The field is Re sum_k a_k exp(i k . theta) over one of each pair k, -k. The axes are transformed in turn, each
 * only along the lines that hold a mode. Going to the modes is the exact adjoint of going to the grid.
 * A short axis is a dense sum of cosines and sines, which serves theta and -theta at once; a long one has
 * FFTW plans.
 */
#include "lanes.h"

typedef struct {
    int64_t points, kept; /* the grid's size, and how many of its first points are used */
    int64_t extent;       /* the largest |k| */
    int64_t lines;
    const int64_t *start, *lowest; /* line l has entries start[l] to start[l + 1], from k = lowest[l] up */
    const int64_t *slot;           /* where each entry lies in the input */
    const double *cosine, *sine;   /* (points / 2 + 1, extent + 1) */
    complexes *scratch;            /* 2 (points + 2) of them; the plans go from its first half to its second */
    complexes *output;             /* (points, lines), for an axis inside `convolve` */
    void (*execute)(void *);
    void *to_grid, *to_modes; /* FFTW plans, or null */
} axis;

typedef struct {
    double quadratic, cubic, quartic;
    int64_t linearised; /* the first four lanes hold the field, and the others a change of it */
} polynomial;

static const complexes ZERO;

INLINE int64_t reach(int64_t lowest, int64_t count) {
    return -lowest > lowest + count - 1 ? -lowest : lowest + count - 1;
}

INLINE void interleave(const complexes *from, complexes *to) {
    const double *restrict split = (const double *)from;
    double *restrict pairs = (double *)to;
    EACH(l, LANES) pairs[2 * l] = split[l], pairs[2 * l + 1] = split[LANES + l];
}

INLINE void separate(const complexes *from, complexes *to) {
    const double *restrict pairs = (const double *)from;
    double *restrict split = (double *)to;
    EACH(l, LANES) split[l] = pairs[2 * l], split[LANES + l] = pairs[2 * l + 1];
}

/* even = sum_i cosine[i * step] first[i] and odd = sum_i sine[i * step] second[i], on `width` vectors. */
INLINE void cosine_and_sine_sums(int width, int64_t count, const double *cosine, const double *sine, int64_t step,
                                 const quad *first, const quad *second, int64_t stride, quad *even, quad *odd) {
    EACH(v, width) even[v] = odd[v] = (quad){0};
    EACH(i, count) EACH(v, width) {
        even[v] += cosine[i * step] * first[i * stride + v];
        odd[v] += sine[i * step] * second[i * stride + v];
    }
}

static void line_to_grid(const axis *a, int64_t line, const complexes *modes, complexes *grid) {
    const int64_t lowest = a->lowest[line], count = a->start[line + 1] - a->start[line], n = a->points;
    const int64_t *slot = a->slot + a->start[line];
    complexes *first = a->scratch, *second = a->scratch + n + 2;
    grid += line;
    if (count == 0) {
        EACH(j, a->kept) grid[j * a->lines] = ZERO;
    } else if (a->to_grid) {
        memset(first, 0, n * sizeof *first);
        EACH(e, count) interleave(modes + slot[e], first + lowest + e + (lowest + e < 0 ? n : 0));
        a->execute(a->to_grid);
        EACH(j, a->kept) separate(second + j, grid + j * a->lines);
    } else {
        const int64_t terms = reach(lowest, count) + 1;
        EACH(k, terms) {
            const int64_t up = k - lowest, down = -k - lowest;
            const quad *plus = (up >= 0 && up < count ? modes + slot[up] : &ZERO)->part;
            const quad *minus = (k && down >= 0 && down < count ? modes + slot[down] : &ZERO)->part;
            EACH(v, 4) first[k].part[v] = plus[v] + minus[v];
            EACH(v, 2) second[k].part[v] = minus[v + 2] - plus[v + 2], second[k].part[v + 2] = plus[v] - minus[v];
        }
        for (int64_t j = 0; 2 * j <= n && j < a->kept; j++) {
            quad even[4], odd[4];
            const int64_t row = j * (a->extent + 1);
            cosine_and_sine_sums(4, terms, a->cosine + row, a->sine + row, 1, first->part, second->part, 4, even, odd);
            if (n - j < a->kept) EACH(v, 4) grid[(n - j) * a->lines].part[v] = even[v] - odd[v];
            EACH(v, 4) grid[j * a->lines].part[v] = even[v] + odd[v];
        }
    }
}

static void line_to_modes(const axis *a, int64_t line, complexes *modes, const complexes *grid) {
    const int64_t lowest = a->lowest[line], count = a->start[line + 1] - a->start[line], n = a->points;
    const int64_t *slot = a->slot + a->start[line];
    complexes *first = a->scratch, *second = a->scratch + n + 2;
    grid += line;
    if (count == 0) return;
    if (a->to_modes) {
        EACH(j, a->kept) interleave(grid + j * a->lines, second + j);
        memset(second + a->kept, 0, (n - a->kept) * sizeof *second);
        a->execute(a->to_modes);
        EACH(e, count) separate(first + lowest + e + (lowest + e < 0 ? n : 0), modes + slot[e]);
        return;
    }
    const int64_t pairs = n / 2 + 1 < a->kept ? n / 2 + 1 : a->kept;
    EACH(j, pairs) {
        const quad *plus = grid[j * a->lines].part;
        const quad *minus = (n - j < a->kept && 2 * j < n ? grid + (n - j) * a->lines : &ZERO)->part;
        EACH(v, 4) first[j].part[v] = plus[v] + minus[v], second[j].part[v] = plus[v] - minus[v];
    }
    EACH(k, reach(lowest, count) + 1) {
        quad even[4], odd[4];
        const int64_t up = k - lowest, down = -k - lowest;
        cosine_and_sine_sums(4, pairs, a->cosine + k, a->sine + k, a->extent + 1, first->part, second->part, 4, even,
                             odd);
        if (down >= 0 && down < count) EACH(v, 2) {
            modes[slot[down]].part[v] = even[v] - odd[v + 2];
            modes[slot[down]].part[v + 2] = even[v + 2] + odd[v];
        }
        if (up >= 0 && up < count) EACH(v, 2) {
            modes[slot[up]].part[v] = even[v] + odd[v + 2];
            modes[slot[up]].part[v + 2] = even[v + 2] - odd[v];
        }
    }
}

/* Replace the field by the polynomial's slope, and add the polynomial itself to the energy. */
INLINE void pointwise(const polynomial p, quad phi[2], quad energy[2]) {
    if (p.linearised) {
        phi[1] *= p.quadratic + phi[0] * (2 * p.cubic + phi[0] * (3 * p.quartic));
        return;
    }
    EACH(v, 2) {
        const quad x = phi[v];
        energy[v] += x * x * (p.quadratic / 2 + x * (p.cubic * (1.0 / 3) + x * (p.quartic / 4)));
        phi[v] = x * (p.quadratic + x * (p.cubic + x * p.quartic));
    }
}

/* The last axis has one line, k = 0, 1, ..., and a real grid that is never stored. */
INLINE void through_last_axis(const axis *a, const polynomial p, complexes *modes, reals *total) {
    const int64_t count = a->start[1], n = a->points, pairs = n / 2 + 1;
    complexes *first = a->scratch, *second = a->scratch + n + 2;
    quad energy[2] = {{0}, {0}};
    if (a->to_grid) {
        reals *grid = (reals *)second;
        memset(first + count, 0, (pairs - count) * sizeof *first);
        EACH(k, count) {
            complexes half;
            EACH(v, 4) half.part[v] = (k ? 0.5 : 1.0) * modes[a->slot[k]].part[v];
            interleave(&half, first + k);
        }
        a->execute(a->to_grid);
        EACH(j, n) pointwise(p, grid[j].part, energy);
        a->execute(a->to_modes);
        EACH(k, count) separate(first + k, modes + a->slot[k]);
    } else {
        EACH(k, count) first[k] = modes[a->slot[k]];
        EACH(j, pairs) {
            quad even[2], odd[2], plus[2], minus[2];
            const int64_t row = j * (a->extent + 1);
            cosine_and_sine_sums(2, count, a->cosine + row, a->sine + row, 1, first->part, first->part + 2, 4, even, odd);
            EACH(v, 2) plus[v] = even[v] - odd[v], minus[v] = even[v] + odd[v];
            pointwise(p, plus, energy);
            if (j == 0 || 2 * j == n) EACH(v, 2) minus[v] = (quad){0};
            else pointwise(p, minus, energy);
            EACH(v, 2) second[j].part[v] = plus[v] + minus[v], second[j].part[v + 2] = minus[v] - plus[v];
        }
        EACH(k, count) {
            quad even[2], odd[2];
            cosine_and_sine_sums(2, pairs, a->cosine + k, a->sine + k, a->extent + 1, second->part, second->part + 2, 4,
                                 even, odd);
            EACH(v, 2) modes[a->slot[k]].part[v] = even[v], modes[a->slot[k]].part[v + 2] = odd[v];
        }
    }
    EACH(v, 2) total->part[v] += energy[v];
}

/* Depth first, so that each plane of the grid is made, used and transformed back while it is in the cache. */
static void through_axes(const axis *a, int64_t axes, const polynomial *p, int64_t planes, int64_t stride,
                         complexes *modes, reals *total) {
    reals energy = {0};
    if (axes == 1) {
        const polynomial terms = *p;
        EACH(plane, planes) through_last_axis(a, terms, modes + plane * stride, &energy);
    } else {
        EACH(plane, planes) {
            EACH(line, a->lines) line_to_grid(a, line, modes + plane * stride, a->output);
            through_axes(a + 1, axes - 1, p, a->kept, a->lines, a->output, &energy);
            EACH(line, a->lines) line_to_modes(a, line, modes + plane * stride, a->output);
        }
    }
    EACH(v, 2) total->part[v] += energy.part[v];
}

/* Replace the modes of each plane by the derivative of the polynomial's sum over the remaining axes' grid. */
EXPORT void convolve(const axis *a, int64_t axes, const polynomial *p, int64_t planes, int64_t stride,
                     complexes *modes, reals *energy) {
    memset(energy, 0, sizeof *energy);
    through_axes(a, axes, p, planes, stride, modes, energy);
}

/* One axis alone, for the axes after which the ranks exchange their data. */
EXPORT void to_grid(const axis *a, int64_t planes, int64_t stride, const complexes *modes, complexes *grid) {
    EACH(plane, planes) EACH(line, a->lines)
        line_to_grid(a, line, modes + plane * stride, grid + plane * a->kept * a->lines);
}

EXPORT void to_modes(const axis *a, int64_t planes, int64_t stride, complexes *modes, const complexes *grid) {
    EACH(plane, planes) EACH(line, a->lines)
        line_to_modes(a, line, modes + plane * stride, grid + plane * a->kept * a->lines);
}
