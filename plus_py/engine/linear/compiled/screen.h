/* The inner loops of _screen.pyx. */
#ifndef PLUS_PY_SCREEN_H
#define PLUS_PY_SCREEN_H

#include "_util/simd.h"

enum { PP_BATCH = 16, PP_GROUP = 2 * PP_LANES }; /* of points, and of columns */

/* If a gradient may come to this share of its bound in a batch, check the batch point by point. */
#define PP_NEAR_MISS 0.9

typedef struct {
    ptrdiff_t points, q;
    const double *coordinates; /* (batches * PP_BATCH, q) */
    const double *lam, *margin;
    /* For each batch of points: the midpoint and half-range of each coordinate, then the least lam
     * and the largest margin. */
    const double *boxes;
} PP_Stretch;

#define PP_EACH_HALF for (int h = 0; h < 2; h++)
/* The largest ratio of the gradient g to its bound, if g may be off by `error` */
#define PP_CLOSENESS(g, error, per_lam)                                                            \
    (PP_LARGER((g + error) * per_upper[h], (g - error) * per_lower[h]) * per_lam)

/* When each of a group of columns may first reach a bound. `group` is (q + 1, PP_GROUP): the
 * products of the basis with the columns, and then z. Most groups are cleared for a whole batch of
 * points at once, by the range of their gradients over a box around the batch's coordinates. */
PP_VOID_LOOP(check_group,
             (const PP_Stretch *stretch, const double *group, const double *lower,
              const double *upper, double *arrival),
             (stretch, group, lower, upper, arrival))
{
    const ptrdiff_t q = stretch->q, points = stretch->points;
    const double *z = group + q * PP_GROUP;
    const pp_vector never = PP_SPREAD((double)points), one = PP_SPREAD(1.0);
    pp_vector per_lower[2], per_upper[2], first[2] = {never, never}, closest[2];
    PP_EACH_HALF {
        per_lower[h] = one / PP_AT(lower + h * PP_LANES),
        per_upper[h] = one / PP_AT(upper + h * PP_LANES);
        closest[h] = PP_SPREAD(0.0);
    }
    for (ptrdiff_t start = 0; start < points; start += PP_BATCH) {
        const double *box = stretch->boxes + start / PP_BATCH * (2 * q + 2);
        const double margin = box[2 * q + 1];
        pp_vector max_ratio = PP_SPREAD(0.0), centre[2] = {PP_AT(z), PP_AT(z + PP_LANES)},
                  spread[2] = {max_ratio, max_ratio};
        for (ptrdiff_t c = 0; c < q; c++)
            PP_EACH_HALF {
                const pp_vector product = PP_AT(group + c * PP_GROUP + h * PP_LANES);
                centre[h] -= box[2 * c] * product,
                    spread[h] += box[2 * c + 1] * PP_MAGNITUDE(product);
            }
        const double per_lam = 1 / box[2 * q];
        PP_EACH_HALF {
            const pp_vector bound = PP_CLOSENESS(centre[h], (spread[h] + margin), per_lam);
            max_ratio = PP_CHOOSE((first[h] == never) & (bound > max_ratio), bound, max_ratio);
        }
        int cleared = 1;
        for (int i = 0; i < PP_LANES; i++) cleared &= PP_LANE(max_ratio, i) < PP_NEAR_MISS;
        /* The last points are always measured, to rank the columns that never come near. */
        const ptrdiff_t stop = PP_LEAST(start + PP_BATCH, points);
        ptrdiff_t k = !cleared ? start : stop < points ? stop : (points - 1) / 4 * 4;
        for (; k < stop; k += 4) {
            const double *coordinates = stretch->coordinates + k * q;
            pp_vector g[4][2];
            for (int t = 0; t < 4; t++)
                PP_EACH_HALF
                    g[t][h] = PP_AT(z + h * PP_LANES);
            for (ptrdiff_t c = 0; c < q; c++)
                for (int t = 0; t < 4; t++)
                    PP_EACH_HALF
                        g[t][h] -=
                            coordinates[t * q + c] * PP_AT(group + c * PP_GROUP + h * PP_LANES);
#pragma GCC unroll 4
            for (int t = 0; t < 4; t++) {
                const double per_level = 1 / stretch->lam[k + t], error = stretch->margin[k + t];
                const pp_vector point = PP_SPREAD((double)(k + t));
                PP_EACH_HALF {
                    const pp_vector share = PP_CLOSENESS(g[t][h], error, per_level);
                    closest[h] = PP_LARGER(share, closest[h]);
                    first[h] = PP_CHOOSE((share >= one) & (first[h] == never), point, first[h]);
                }
            }
        }
    }
    PP_EACH_HALF
        PP_AT(arrival + h * PP_LANES) =
            PP_CHOOSE(first[h] == never, never + one - closest[h], first[h]);
}

#undef PP_EACH_HALF
#undef PP_CLOSENESS

/* One step of Gram-Schmidt in the inner product of Sigma: take the part along `basis` out of
 * `left`, and likewise from their products with Sigma. Returns the mean square that is left. */
PP_LOOP(double, deflate,
        (double *PP_ONLY left, double *PP_ONLY Sigma_left, const double *basis,
         const double *Sigma_basis, double *coordinate, ptrdiff_t n),
        (left, Sigma_left, basis, Sigma_basis, coordinate, n))
{
    pp_vector sums = PP_SPREAD(0.0), more = PP_SPREAD(0.0);
    double along = 0, square = 0;
    ptrdiff_t i = 0;
    for (; i + 2 * PP_LANES <= n; i += 2 * PP_LANES) {
        sums += PP_AT(left + i) * PP_AT(Sigma_basis + i);
        more += PP_AT(left + i + PP_LANES) * PP_AT(Sigma_basis + i + PP_LANES);
    }
    for (; i < n; i++) along += left[i] * Sigma_basis[i];
    for (i = 0; i < PP_LANES; i++) along += PP_LANE(sums, i) + PP_LANE(more, i);
    sums = PP_SPREAD(0.0);
    for (i = 0; i + PP_LANES <= n; i += PP_LANES) {
        PP_AT(left + i) -= along * PP_AT(basis + i),
            PP_AT(Sigma_left + i) -= along * PP_AT(Sigma_basis + i);
        sums += PP_AT(left + i) * PP_AT(Sigma_left + i);
    }
    for (; i < n; i++) {
        left[i] -= along * basis[i], Sigma_left[i] -= along * Sigma_basis[i];
        square += left[i] * Sigma_left[i];
    }
    for (i = 0; i < PP_LANES; i++) square += PP_LANE(sums, i);
    *coordinate = along;
    return square;
}

#endif
