/* The engine's inner loops. Each has a vector part and then finishes one entry at a time. */
#ifndef PLUS_PY_LOOPS_H
#define PLUS_PY_LOOPS_H

#include "_util/simd.h"

#define PP_COLUMN(k) ((const double *)columns[k] + first)

/* out[:n] -= column_stack(columns)[first:first + n] @ coef */
PP_VOID_LOOP(subtract_in_place,
             (double *PP_ONLY out, const size_t *columns, const double *coef, ptrdiff_t d,
              ptrdiff_t first, ptrdiff_t n),
             (out, columns, coef, d, first, n))
{
    ptrdiff_t i, k = 0;
    for (; k + 8 <= d; k += 8) {
        const double *x0 = PP_COLUMN(k), *x1 = PP_COLUMN(k + 1), *x2 = PP_COLUMN(k + 2);
        const double *x3 = PP_COLUMN(k + 3), *x4 = PP_COLUMN(k + 4), *x5 = PP_COLUMN(k + 5);
        const double *x6 = PP_COLUMN(k + 6), *x7 = PP_COLUMN(k + 7);
        const double c0 = coef[k], c1 = coef[k + 1], c2 = coef[k + 2], c3 = coef[k + 3];
        const double c4 = coef[k + 4], c5 = coef[k + 5], c6 = coef[k + 6], c7 = coef[k + 7];
#define PP_EIGHT(get)                                                                              \
    get(out + i) = get(out + i) - c0 * get(x0 + i) - c1 * get(x1 + i) - c2 * get(x2 + i)           \
                 - c3 * get(x3 + i) - c4 * get(x4 + i) - c5 * get(x5 + i) - c6 * get(x6 + i)       \
                 - c7 * get(x7 + i)
        for (i = 0; i + PP_LANES <= n; i += PP_LANES) PP_EIGHT(PP_AT);
        for (; i < n; i++) PP_EIGHT(*);
#undef PP_EIGHT
    }
    for (; k < d; k += 4) { /* past the end, the last column counts 0 times */
        const double *x0 = PP_COLUMN(k), *x1 = PP_COLUMN(PP_LEAST(k + 1, d - 1));
        const double *x2 = PP_COLUMN(PP_LEAST(k + 2, d - 1)),
                     *x3 = PP_COLUMN(PP_LEAST(k + 3, d - 1));
        const double c0 = coef[k], c1 = k + 1 < d ? coef[k + 1] : 0;
        const double c2 = k + 2 < d ? coef[k + 2] : 0, c3 = k + 3 < d ? coef[k + 3] : 0;
#define PP_FOUR(get)                                                                               \
    get(out + i) =                                                                                 \
        get(out + i) - c0 * get(x0 + i) - c1 * get(x1 + i) - c2 * get(x2 + i) - c3 * get(x3 + i)
        for (i = 0; i + PP_LANES <= n; i += PP_LANES) PP_FOUR(PP_AT);
        for (; i < n; i++) PP_FOUR(*);
#undef PP_FOUR
    }
}

#undef PP_COLUMN

/* out = scale * base - column_stack(columns) @ coef, in the rows start:stop. base may be NULL. */
PP_VOID_LOOP(subtract_columns,
             (double *PP_ONLY out, const double *PP_ONLY base, double scale, const size_t *columns,
              const double *coef, ptrdiff_t d, ptrdiff_t start, ptrdiff_t stop),
             (out, base, scale, columns, coef, d, start, stop))
{
    if (base)
        for (ptrdiff_t i = start; i < stop; i++) out[i] = scale * base[i];
    else
        for (ptrdiff_t i = start; i < stop; i++) out[i] = 0;
    subtract_in_place(out + start, columns, coef, d, start, stop - start);
}

/* x @ y */
PP_LOOP(double, dot, (const double *x, const double *y, ptrdiff_t n), (x, y, n))
{
    pp_vector sums = PP_SPREAD(0.0);
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + PP_LANES <= n; i += PP_LANES) sums += PP_AT(x + i) * PP_AT(y + i);
    for (; i < n; i++) sum += x[i] * y[i];
    for (i = 0; i < PP_LANES; i++) sum += PP_LANE(sums, i);
    return sum;
}

/* sum(abs(x)) */
PP_LOOP(double, one_norm, (const double *x, ptrdiff_t n), (x, n))
{
    pp_vector sums = PP_SPREAD(0.0);
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + PP_LANES <= n; i += PP_LANES) sums += PP_MAGNITUDE(PP_AT(x + i));
    for (; i < n; i++) sum += fabs(x[i]);
    for (i = 0; i < PP_LANES; i++) sum += PP_LANE(sums, i);
    return sum;
}

/* max(abs(x)), or 0 */
PP_LOOP(double, largest_size, (const double *x, ptrdiff_t n), (x, n))
{
    pp_vector sizes = PP_SPREAD(0.0);
    double size = 0;
    ptrdiff_t i = 0;
    for (; i + PP_LANES <= n; i += PP_LANES) sizes = PP_LARGER(sizes, PP_MAGNITUDE(PP_AT(x + i)));
    for (; i < n; i++) size = size > fabs(x[i]) ? size : fabs(x[i]);
    for (i = 0; i < PP_LANES; i++) size = size > PP_LANE(sizes, i) ? size : PP_LANE(sizes, i);
    return size;
}

/* The loops below round n up to a multiple of PP_LANES, so their arrays must be padded. They
 * take no account of what lies past entry n. */
#define PP_INSIDE(i) (PP_LANE_NUMBERS < PP_SPREAD((double)(n - (i))))

/* The distances (3.14) for coordinates x in [lower, upper] that move at xi * rate, written to
 * delta; returns the least. Rates and gaps are multiplied by `weight`, which is NULL for ones. A
 * rate within `still` is no movement. The distance is -1 for a moving coordinate that is within
 * `tie_gap` of its bound already, and for any that is more than `allowed` outside its bounds. */
PP_LOOP(double, ratio_test,
        (double *PP_ONLY delta, const double *x, const double *rate, double xi, const double *lower,
         const double *upper, const double *weight, double still, double tie_gap, double allowed,
         double share_of_width, ptrdiff_t n),
        (delta, x, rate, xi, lower, upper, weight, still, tie_gap, allowed, share_of_width, n))
{
    const pp_vector never = PP_SPREAD(INFINITY), stuck = PP_SPREAD(-1.0);
    pp_vector least = never;
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        pp_vector w = PP_SPREAD(1.0);
        if (weight) w = PP_AT(weight + i);
        const pp_vector up = PP_AT(upper + i) - PP_AT(x + i),
                        down = PP_AT(x + i) - PP_AT(lower + i);
        const pp_vector speed = PP_MAGNITUDE(PP_AT(rate + i));
        const pp_vector gap = PP_CHOOSE(xi * PP_AT(rate + i) > PP_SPREAD(0.0), up, down);
        pp_vector distance =
            PP_CHOOSE((gap * w <= PP_SPREAD(tie_gap)) & (gap <= share_of_width * (up + down)),
                      stuck, gap / speed);
        distance = PP_CHOOSE(speed * w > PP_SPREAD(still), distance, never);
        distance = PP_CHOOSE(PP_SMALLER(up, down) * w < PP_SPREAD(-allowed), stuck, distance);
        if (i + PP_LANES > n) distance = PP_CHOOSE(PP_INSIDE(i), distance, never);
        PP_AT(delta + i) = distance;
        least = PP_SMALLER(distance, least);
    }
    double result = INFINITY;
    for (int i = 0; i < PP_LANES; i++) result = PP_LEAST(PP_LANE(least, i), result);
    return result;
}

/* How many coordinates are within `tie_gap` of a bound after moving `length`, given the distances
 * from ratio_test. If that is one, `which` is its index. */
PP_LOOP(ptrdiff_t, arrivals,
        (const double *delta, const double *rate, const double *weight, double length,
         double tie_gap, ptrdiff_t n, ptrdiff_t *which),
        (delta, rate, weight, length, tie_gap, n, which))
{
    const pp_vector zero = PP_SPREAD(0.0);
    pp_vector counts = zero, sums = zero, index = PP_LANE_NUMBERS;
    for (ptrdiff_t i = 0; i < n; i += PP_LANES, index += PP_SPREAD((double)PP_LANES)) {
        pp_vector gap = (PP_AT(delta + i) - length) * PP_MAGNITUDE(PP_AT(rate + i));
        if (weight) gap *= PP_AT(weight + i);
        if (i + PP_LANES > n) gap = PP_CHOOSE(PP_INSIDE(i), gap, PP_SPREAD(INFINITY));
        counts += PP_CHOOSE(gap <= PP_SPREAD(tie_gap), PP_SPREAD(1.0), zero);
        sums += PP_CHOOSE(gap <= PP_SPREAD(tie_gap), index, zero);
    }
    double count = 0, sum = 0;
    for (int i = 0; i < PP_LANES; i++) count += PP_LANE(counts, i), sum += PP_LANE(sums, i);
    *which = (ptrdiff_t)sum;
    return (ptrdiff_t)count;
}

/* x += step * rate. Returns how many of the distances from ratio_test are at most `latest`. */
PP_LOOP(ptrdiff_t, move,
        (double *PP_ONLY x, const double *rate, double step, const double *delta, double latest,
         ptrdiff_t n),
        (x, rate, step, delta, latest, n))
{
    pp_vector counts = PP_SPREAD(0.0);
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        PP_AT(x + i) += step * PP_AT(rate + i);
        counts += PP_CHOOSE(PP_AT(delta + i) <= PP_SPREAD(latest), PP_SPREAD(1.0), PP_SPREAD(0.0));
    }
    double count = 0;
    for (int i = 0; i < PP_LANES; i++) count += PP_LANE(counts, i);
    return (ptrdiff_t)count;
}

#undef PP_INSIDE

#endif
