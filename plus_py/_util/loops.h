/* The engine's inner loops. Each has a vector part and then finishes one entry at a time. */
#ifndef PLUS_PY_LOOPS_H
#define PLUS_PY_LOOPS_H

#include "_util/simd.h"

#define COLUMN(k) ((const double *)columns[k] + first)

/* out[:n] -= column_stack(columns)[first:first + n] @ coef */
VOID_LOOP(subtract_in_place,
          (double *ONLY out, const size_t *columns, const double *coef, ptrdiff_t d,
           ptrdiff_t first, ptrdiff_t n),
          (out, columns, coef, d, first, n))
{
    ptrdiff_t i, k = 0;
    for (; k + 8 <= d; k += 8) {
        const double *x0 = COLUMN(k), *x1 = COLUMN(k + 1), *x2 = COLUMN(k + 2);
        const double *x3 = COLUMN(k + 3), *x4 = COLUMN(k + 4), *x5 = COLUMN(k + 5);
        const double *x6 = COLUMN(k + 6), *x7 = COLUMN(k + 7);
        const double c0 = coef[k], c1 = coef[k + 1], c2 = coef[k + 2], c3 = coef[k + 3];
        const double c4 = coef[k + 4], c5 = coef[k + 5], c6 = coef[k + 6], c7 = coef[k + 7];
#define EIGHT(get)                                                                                 \
    get(out + i) = get(out + i) - c0 * get(x0 + i) - c1 * get(x1 + i) - c2 * get(x2 + i)           \
                 - c3 * get(x3 + i) - c4 * get(x4 + i) - c5 * get(x5 + i) - c6 * get(x6 + i)       \
                 - c7 * get(x7 + i)
        for (i = 0; i + LANES <= n; i += LANES) EIGHT(AT);
        for (; i < n; i++) EIGHT(*);
#undef EIGHT
    }
    for (; k < d; k += 4) { /* past the end, the last column counts 0 times */
        const double *x0 = COLUMN(k), *x1 = COLUMN(LEAST(k + 1, d - 1));
        const double *x2 = COLUMN(LEAST(k + 2, d - 1)), *x3 = COLUMN(LEAST(k + 3, d - 1));
        const double c0 = coef[k], c1 = k + 1 < d ? coef[k + 1] : 0;
        const double c2 = k + 2 < d ? coef[k + 2] : 0, c3 = k + 3 < d ? coef[k + 3] : 0;
#define FOUR(get)                                                                                  \
    get(out + i) = get(out + i) - c0 * get(x0 + i) - c1 * get(x1 + i) - c2 * get(x2 + i)           \
                 - c3 * get(x3 + i)
        for (i = 0; i + LANES <= n; i += LANES) FOUR(AT);
        for (; i < n; i++) FOUR(*);
#undef FOUR
    }
}

#undef COLUMN

/* out = scale * base - column_stack(columns) @ coef, in the rows start:stop. base may be NULL. */
VOID_LOOP(subtract_columns,
          (double *ONLY out, const double *ONLY base, double scale, const size_t *columns,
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
LOOP(double, dot, (const double *x, const double *y, ptrdiff_t n), (x, y, n))
{
    vector sums = SPREAD(0.0);
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) sums += AT(x + i) * AT(y + i);
    for (; i < n; i++) sum += x[i] * y[i];
    for (i = 0; i < LANES; i++) sum += LANE(sums, i);
    return sum;
}

/* sum(abs(x)) */
LOOP(double, one_norm, (const double *x, ptrdiff_t n), (x, n))
{
    vector sums = SPREAD(0.0);
    double sum = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) sums += MAGNITUDE(AT(x + i));
    for (; i < n; i++) sum += fabs(x[i]);
    for (i = 0; i < LANES; i++) sum += LANE(sums, i);
    return sum;
}

/* max(abs(x)), or 0 */
LOOP(double, largest_size, (const double *x, ptrdiff_t n), (x, n))
{
    vector sizes = SPREAD(0.0);
    double size = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) sizes = LARGER(sizes, MAGNITUDE(AT(x + i)));
    for (; i < n; i++) size = size > fabs(x[i]) ? size : fabs(x[i]);
    for (i = 0; i < LANES; i++) size = size > LANE(sizes, i) ? size : LANE(sizes, i);
    return size;
}

/* The loops below run on to a whole number of vectors, so their arrays need that much room. They
 * take no account of what lies past entry n. */
#define INSIDE(i) (LANE_NUMBERS < SPREAD((double)(n - (i))))

/* The distances (3.14) for coordinates x in [lower, upper] that move at xi * rate, written to
 * delta; returns the least. Rates and gaps count times their weight, which may be NULL for ones. A
 * rate within `still` is no movement. The distance is -1 for a moving coordinate that is within
 * `near` of its bound already, and for any that is more than `allowed` outside its bounds. */
LOOP(double, ratio_test,
     (double *ONLY delta, const double *x, const double *rate, double xi, const double *lower,
      const double *upper, const double *weight, double still, double near, double allowed,
      double share_of_width, ptrdiff_t n),
     (delta, x, rate, xi, lower, upper, weight, still, near, allowed, share_of_width, n))
{
    const vector never = SPREAD(INFINITY), stuck = SPREAD(-1.0);
    vector least = never;
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        vector w = SPREAD(1.0);
        if (weight) w = AT(weight + i);
        const vector up = AT(upper + i) - AT(x + i), down = AT(x + i) - AT(lower + i);
        const vector speed = MAGNITUDE(AT(rate + i));
        const vector gap = CHOOSE(xi * AT(rate + i) > SPREAD(0.0), up, down);
        vector distance = CHOOSE((gap * w <= SPREAD(near)) & (gap <= share_of_width * (up + down)),
                                 stuck, gap / speed);
        distance = CHOOSE(speed * w > SPREAD(still), distance, never);
        distance = CHOOSE(SMALLER(up, down) * w < SPREAD(-allowed), stuck, distance);
        if (i + LANES > n) distance = CHOOSE(INSIDE(i), distance, never);
        AT(delta + i) = distance;
        least = SMALLER(distance, least);
    }
    double result = INFINITY;
    for (int i = 0; i < LANES; i++) result = LEAST(LANE(least, i), result);
    return result;
}

/* How many coordinates are within `near` of a bound after moving `length`, given the distances
 * from ratio_test. If that is one, `which` is its index. */
LOOP(ptrdiff_t, arrivals,
     (const double *delta, const double *rate, const double *weight, double length, double near,
      ptrdiff_t n, ptrdiff_t *which),
     (delta, rate, weight, length, near, n, which))
{
    const vector zero = SPREAD(0.0);
    vector counts = zero, sums = zero, index = LANE_NUMBERS;
    for (ptrdiff_t i = 0; i < n; i += LANES, index += SPREAD((double)LANES)) {
        vector gap = (AT(delta + i) - length) * MAGNITUDE(AT(rate + i));
        if (weight) gap *= AT(weight + i);
        if (i + LANES > n) gap = CHOOSE(INSIDE(i), gap, SPREAD(INFINITY));
        counts += CHOOSE(gap <= SPREAD(near), SPREAD(1.0), zero);
        sums += CHOOSE(gap <= SPREAD(near), index, zero);
    }
    double count = 0, sum = 0;
    for (int i = 0; i < LANES; i++) count += LANE(counts, i), sum += LANE(sums, i);
    *which = (ptrdiff_t)sum;
    return (ptrdiff_t)count;
}

/* x += step * rate. Returns how many of the distances from ratio_test are at most `latest`. */
LOOP(ptrdiff_t, move,
     (double *ONLY x, const double *rate, double step, const double *delta, double latest,
      ptrdiff_t n),
     (x, rate, step, delta, latest, n))
{
    vector counts = SPREAD(0.0);
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        AT(x + i) += step * AT(rate + i);
        counts += CHOOSE(AT(delta + i) <= SPREAD(latest), SPREAD(1.0), SPREAD(0.0));
    }
    double count = 0;
    for (int i = 0; i < LANES; i++) count += LANE(counts, i);
    return (ptrdiff_t)count;
}

#undef INSIDE

#endif
