/* The engine's inner loops. Each has a vector part and then finishes one entry at a time. */
#ifndef PLUS_PY_LOOPS_H
#define PLUS_PY_LOOPS_H

#include "simd.h"

#define COLUMN(k) ((const double *)columns[k] + first)

/* out = scale * base - column_stack(columns)[first:first + n] @ coef. base may be NULL for 0. */
VOID_LOOP(subtract_columns,
          (double *ONLY out, const double *ONLY base, double scale, const size_t *columns,
           const double *coef, ptrdiff_t d, ptrdiff_t first, ptrdiff_t n),
          (out, base, scale, columns, coef, d, first, n))
{
    ptrdiff_t i, k = 0;
    if (base)
        for (i = 0; i < n; i++) out[i] = scale * base[i];
    else
        for (i = 0; i < n; i++) out[i] = 0;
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

/* H[:d, :d] += alpha * outer(w, w), for rows of length ld */
VOID_LOOP(add_outer,
          (double *ONLY H, ptrdiff_t ld, double alpha, const double *ONLY w, ptrdiff_t d),
          (H, ld, alpha, w, d))
{
    ptrdiff_t i, k = 0;
    for (; k + 4 <= d; k += 4) {
        double *h0 = H + k * ld, *h1 = h0 + ld, *h2 = h1 + ld, *h3 = h2 + ld;
        const double c0 = alpha * w[k], c1 = alpha * w[k + 1];
        const double c2 = alpha * w[k + 2], c3 = alpha * w[k + 3];
        for (i = 0; i + LANES <= d; i += LANES) {
            const vector x = AT(w + i);
            AT(h0 + i) += c0 * x, AT(h1 + i) += c1 * x, AT(h2 + i) += c2 * x, AT(h3 + i) += c3 * x;
        }
        for (; i < d; i++)
            h0[i] += c0 * w[i], h1[i] += c1 * w[i], h2[i] += c2 * w[i], h3[i] += c3 * w[i];
    }
    for (; k < d; k++) {
        const double c = alpha * w[k];
        for (i = 0; i + LANES <= d; i += LANES) AT(H + k * ld + i) += c * AT(w + i);
        for (; i < d; i++) H[k * ld + i] += c * w[i];
    }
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

/* centre = base - C @ mid and spread = abs(C) @ radius, for C as in subtract_columns */
VOID_LOOP(bound_columns,
          (double *ONLY centre, double *ONLY spread, const double *ONLY base, const size_t *columns,
           const double *mid, const double *radius, ptrdiff_t d, ptrdiff_t first, ptrdiff_t n),
          (centre, spread, base, columns, mid, radius, d, first, n))
{
    ptrdiff_t i, k = 0;
    for (i = 0; i < n; i++) centre[i] = base[i], spread[i] = 0;
    for (; k + 4 <= d; k += 4) {
        const double *x0 = COLUMN(k), *x1 = COLUMN(k + 1), *x2 = COLUMN(k + 2);
        const double *x3 = COLUMN(k + 3);
        const double m0 = mid[k], m1 = mid[k + 1], m2 = mid[k + 2], m3 = mid[k + 3];
        const double r0 = radius[k], r1 = radius[k + 1], r2 = radius[k + 2], r3 = radius[k + 3];
#define FOUR(type, get, size)                                                                      \
    {                                                                                              \
        const type a = get(x0 + i), b = get(x1 + i), c = get(x2 + i), e = get(x3 + i);             \
        get(centre + i) = get(centre + i) - m0 * a - m1 * b - m2 * c - m3 * e;                     \
        get(spread + i) = get(spread + i) + r0 * size(a) + r1 * size(b) + r2 * size(c)             \
                        + r3 * size(e);                                                            \
    }
        for (i = 0; i + LANES <= n; i += LANES) FOUR(vector, AT, MAGNITUDE)
        for (; i < n; i++) FOUR(double, *, fabs)
#undef FOUR
    }
    for (; k < d; k++) {
        const double *x = COLUMN(k), m = mid[k], r = radius[k];
        for (i = 0; i + LANES <= n; i += LANES)
            AT(centre + i) -= m * AT(x + i), AT(spread + i) += r * MAGNITUDE(AT(x + i));
        for (; i < n; i++) centre[i] -= m * x[i], spread[i] += r * fabs(x[i]);
    }
}

#undef COLUMN

enum { BATCH = 16 };

/* out = base - column_stack(columns)[row] @ betas, for betas of shape (d, BATCH). Returns the
 * first i at which out[i] is within margin[i] of lam[i] * [lower, upper]'s outside, or BATCH. */
LOOP(int, row_times_batch,
     (double *ONLY out, double base, const size_t *columns, ptrdiff_t row, const double *ONLY betas,
      ptrdiff_t d, const double *lam, const double *margin, double lower, double upper),
     (out, base, columns, row, betas, d, lam, margin, lower, upper))
{
    enum { PARTS = BATCH / LANES };
    vector sum[PARTS], first = SPREAD((double)BATCH);
    for (int i = 0; i < PARTS; i++) sum[i] = SPREAD(base);
    for (ptrdiff_t k = 0; k < d; k++) {
        const double c = ((const double *)columns[k])[row];
        for (int i = 0; i < PARTS; i++) sum[i] -= c * AT(betas + k * BATCH + i * LANES);
    }
    for (int i = PARTS - 1; i >= 0; i--) {
        const vector level = AT(lam + i * LANES), room = AT(margin + i * LANES);
        first = CHOOSE((sum[i] + room >= level * upper) | (sum[i] - room <= level * lower),
                       LANE_NUMBERS + (double)(i * LANES), first);
        AT(out + i * LANES) = sum[i];
    }
    double result = BATCH;
    for (int i = 0; i < LANES; i++) result = LEAST(LANE(first, i), result);
    return (int)result;
}

#endif
