/* The inner loops of _screen.pyx. */
#ifndef PLUS_PY_SCREEN_H
#define PLUS_PY_SCREEN_H

#include "_util/simd.h"

enum { BATCH = 16, GROUP = 2 * LANES }; /* of points, and of columns */

/* A column that comes this near to its bound has its closeness measured, not just bounded. */
#define NEAR_MISS 0.9

typedef struct {
    ptrdiff_t points, q;
    const double *coordinates; /* (batches * BATCH, q) */
    const double *lam, *margin;
    /* For each batch: the middle and the radius of each coordinate, the least lam and the largest
     * margin. */
    const double *boxes;
} Stretch;

#define EACH_HALF for (int h = 0; h < 2; h++)
/* How far the gradient g has gone towards its bound, as a share, if it is off by `error` */
#define CLOSENESS(g, error, per_lam)                                                               \
    (LARGER((g + error) * per_upper[h], (g - error) * per_lower[h]) * per_lam)

/* When each of a group of columns may first reach a bound. `group` is (q + 1, GROUP): the products
 * of the basis with the columns, and then z. Most groups are cleared for a whole batch of points at
 * once, by the range of their gradients over a box around the batch's coordinates. */
VOID_LOOP(check_group,
          (const Stretch *stretch, const double *group, const double *lower, const double *upper,
           double *arrival),
          (stretch, group, lower, upper, arrival))
{
    const ptrdiff_t q = stretch->q, points = stretch->points;
    const double *z = group + q * GROUP;
    const vector never = SPREAD((double)points), one = SPREAD(1.0);
    vector per_lower[2], per_upper[2], first[2] = {never, never}, closest[2];
    EACH_HALF {
        per_lower[h] = one / AT(lower + h * LANES), per_upper[h] = one / AT(upper + h * LANES);
        closest[h] = SPREAD(0.0);
    }
    for (ptrdiff_t start = 0; start < points; start += BATCH) {
        const double *box = stretch->boxes + start / BATCH * (2 * q + 2);
        const double margin = box[2 * q + 1];
        vector reach = SPREAD(0.0), centre[2] = {AT(z), AT(z + LANES)}, spread[2] = {reach, reach};
        for (ptrdiff_t c = 0; c < q; c++)
            EACH_HALF {
                const vector product = AT(group + c * GROUP + h * LANES);
                centre[h] -= box[2 * c] * product, spread[h] += box[2 * c + 1] * MAGNITUDE(product);
            }
        const double per_lam = 1 / box[2 * q];
        EACH_HALF {
            const vector bound = CLOSENESS(centre[h], (spread[h] + margin), per_lam);
            reach = CHOOSE((first[h] == never) & (bound > reach), bound, reach);
        }
        int cleared = 1;
        for (int i = 0; i < LANES; i++) cleared &= LANE(reach, i) < NEAR_MISS;
        /* The last points are always measured, to rank the columns that never come near. */
        const ptrdiff_t stop = LEAST(start + BATCH, points);
        ptrdiff_t k = !cleared ? start : stop < points ? stop : (points - 1) / 4 * 4;
        for (; k < stop; k += 4) {
            const double *coordinates = stretch->coordinates + k * q;
            vector g[4][2];
            for (int t = 0; t < 4; t++) EACH_HALF g[t][h] = AT(z + h * LANES);
            for (ptrdiff_t c = 0; c < q; c++)
                for (int t = 0; t < 4; t++)
                    EACH_HALF g[t][h] -= coordinates[t * q + c] * AT(group + c * GROUP + h * LANES);
#pragma GCC unroll 4
            for (int t = 0; t < 4; t++) {
                const double per_level = 1 / stretch->lam[k + t], error = stretch->margin[k + t];
                const vector point = SPREAD((double)(k + t));
                EACH_HALF {
                    const vector share = CLOSENESS(g[t][h], error, per_level);
                    closest[h] = LARGER(share, closest[h]);
                    first[h] = CHOOSE((share >= one) & (first[h] == never), point, first[h]);
                }
            }
        }
    }
    EACH_HALF
        AT(arrival + h * LANES) = CHOOSE(first[h] == never, never + one - closest[h], first[h]);
}

#undef EACH_HALF
#undef CLOSENESS

/* One step of Gram-Schmidt in the inner product of Sigma: take the part along `basis` out of
 * `left`, and likewise from their products with Sigma. Returns the mean square that is left. */
LOOP(double, deflate,
     (double *ONLY left, double *ONLY Sigma_left, const double *basis, const double *Sigma_basis,
      double *coordinate, ptrdiff_t n),
     (left, Sigma_left, basis, Sigma_basis, coordinate, n))
{
    vector sums = SPREAD(0.0), more = SPREAD(0.0);
    double along = 0, square = 0;
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        sums += AT(left + i) * AT(Sigma_basis + i);
        more += AT(left + i + LANES) * AT(Sigma_basis + i + LANES);
    }
    for (; i < n; i++) along += left[i] * Sigma_basis[i];
    for (i = 0; i < LANES; i++) along += LANE(sums, i) + LANE(more, i);
    sums = SPREAD(0.0);
    for (i = 0; i + LANES <= n; i += LANES) {
        AT(left + i) -= along * AT(basis + i), AT(Sigma_left + i) -= along * AT(Sigma_basis + i);
        sums += AT(left + i) * AT(Sigma_left + i);
    }
    for (; i < n; i++) {
        left[i] -= along * basis[i], Sigma_left[i] -= along * Sigma_basis[i];
        square += left[i] * Sigma_left[i];
    }
    for (i = 0; i < LANES; i++) square += LANE(sums, i);
    *coordinate = along;
    return square;
}

#endif
