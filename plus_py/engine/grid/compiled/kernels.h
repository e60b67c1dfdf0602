/* The inner loops of the grid solver. */
#ifndef PLUS_PY_GRID_KERNELS_H
#define PLUS_PY_GRID_KERNELS_H

#include <stdint.h>

#include "_util/products.h"

enum { PP_INTERLEAVED = 8 }; /* dense vectors that a sparse column multiplies at a time */

/* values @ v[rows] */
PP_INLINE double sparse_dot(const double *values, const int32_t *rows, const double *v,
                            ptrdiff_t count)
{
    double sums[4] = {0, 0, 0, 0};
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4)
        PP_EACH (a, 4) sums[a] += values[i + a] * v[rows[i + a]];
    for (; i < count; i++) sums[0] += values[i] * v[rows[i]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* v[rows] += factor * values */
PP_INLINE void sparse_add(double *PP_ONLY v, double factor, const double *PP_ONLY values,
                          const int32_t *PP_ONLY rows, ptrdiff_t count)
{
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4)
        PP_EACH (a, 4) v[rows[i + a]] += factor * values[i + a];
    for (; i < count; i++) v[rows[i]] += factor * values[i];
}

/* out = values @ V[rows], for a V with PP_INTERLEAVED columns */
PP_VOID_LOOP(sparse_dots,
             (double *PP_ONLY out, const double *values, const int32_t *rows, const double *V,
              ptrdiff_t count),
             (out, values, rows, V, count))
{
    pp_vector sums[PP_INTERLEAVED / PP_LANES];
    PP_EACH (a, PP_INTERLEAVED / PP_LANES) sums[a] = PP_SPREAD(0.0);
    for (ptrdiff_t i = 0; i < count; i++)
        PP_EACH (a, PP_INTERLEAVED / PP_LANES)
            sums[a] += values[i] * PP_AT(V + (ptrdiff_t)rows[i] * PP_INTERLEAVED + a * PP_LANES);
    PP_EACH (a, PP_INTERLEAVED / PP_LANES) PP_AT(out + a * PP_LANES) = sums[a];
}

/* sum(x * h * y) */
PP_LOOP(double, weighted_dot, (const double *x, const double *h, const double *y, ptrdiff_t n),
        (x, h, y, n))
{
    pp_vector sums[4] = {PP_SPREAD(0.0), PP_SPREAD(0.0), PP_SPREAD(0.0), PP_SPREAD(0.0)};
    ptrdiff_t i = 0;
    for (; i + 4 * PP_LANES <= n; i += 4 * PP_LANES)
        PP_EACH (a, 4)
            sums[a] += PP_AT(x + i + a * PP_LANES) * PP_AT(h + i + a * PP_LANES)
                     * PP_AT(y + i + a * PP_LANES);
    const pp_vector all = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    double sum = lane_sum(&all);
    for (; i < n; i++) sum += x[i] * h[i] * y[i];
    return sum;
}

/* out += factor * (x - y) */
PP_VOID_LOOP(add_difference,
             (double *PP_ONLY out, double factor, const double *x, const double *y, ptrdiff_t n),
             (out, factor, x, y, n))
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] += factor * (x[i] - y[i]);
}

/* Apply the Givens rotations first:stop, each of one entry with the next, to four rows. The rows
 * take turns, since each rotation of a row must wait for the one before. */
PP_VOID_LOOP(rotate_four_rows,
             (double *const *rows, const double *cosine, const double *sine, ptrdiff_t first,
              ptrdiff_t stop),
             (rows, cosine, sine, first, stop))
{
    double *row[4], carried[4];
    PP_EACH (a, 4) row[a] = rows[a], carried[a] = rows[a][first];
    for (ptrdiff_t j = first; j < stop; j++) {
        const double c = cosine[j], s = sine[j];
        PP_EACH (a, 4) {
            const double next = row[a][j + 1];
            row[a][j] = c * carried[a] + s * next;
            carried[a] = c * next - s * carried[a];
        }
    }
    PP_EACH (a, 4) row[a][stop] = carried[a];
}

#endif
