/* out = V @ X * scale for a V of few rows. BLAS copies X before it multiplies, which for so few
 * takes longer than the product, and reads only float64. Each kernel holds a tile of twelve vectors
 * in AVX2 registers. */
#ifndef PLUS_PY_THIN_H
#define PLUS_PY_THIN_H

#include "matrix.h"

#ifdef PP_WITH_AVX2

/* The four sums of the lanes of s[0..3] */
#define PP_TOTALS(s)                                                                               \
    ({                                                                                             \
        const pp_vector low = (pp_vector){s[0][0], s[1][0], s[0][2], s[1][2]}                      \
                            + (pp_vector){s[0][1], s[1][1], s[0][3], s[1][3]};                     \
        const pp_vector high = (pp_vector){s[2][0], s[3][0], s[2][2], s[3][2]}                     \
                             + (pp_vector){s[2][1], s[3][1], s[2][3], s[3][3]};                    \
        (pp_vector){low[0], low[1], high[0], high[1]}                                              \
            + (pp_vector){low[2], low[3], high[2], high[3]};                                       \
    })

/* For the `count` columns `which` of an X that runs by column. V is (k, n), and the rows of out are
 * ld apart; with `add`, they are added to. A tile that overhangs the edge repeats the last column
 * or vector. */
PP_WITH_AVX2 void thin_by_column(double *out, ptrdiff_t ld, const PP_Matrix *X, const double *V,
                                 const double *scale, ptrdiff_t k, ptrdiff_t n, ptrdiff_t count,
                                 const ptrdiff_t *which, int add)
{
#define PP_COLUMN(j) which[PP_LEAST(j, count - 1)]
    enum { PP_ROWS = 2048 }; /* of V, that stay in the cache */
    double buffer[3][PP_ROWS + 8];
    const ptrdiff_t step = X->row_step;
    for (ptrdiff_t first = 0; first < n; first += PP_ROWS) {
        const ptrdiff_t m = PP_LEAST(PP_ROWS, n - first);
        /* The last four rows finish the sums, less those that were counted already. */
        const pp_mask fresh = PP_LANE_NUMBERS >= PP_SPREAD((double)(4 - m % 4));
        for (ptrdiff_t j = 0; j < count; j += 3) {
            const double *x[3], *v[4];
            for (int a = 0; a < 3; a++) x[a] = column_of(X, PP_COLUMN(j + a), first, m, buffer[a]);
            for (ptrdiff_t top = 0; top < k; top += 4) {
                const char *next = cell_of(X, first, PP_COLUMN(j + 3 + top / 4 % 3));
                for (int c = 0; c < 4; c++) v[c] = V + PP_LEAST(top + c, k - 1) * n + first;
                pp_vector sum[3][4] = {{{0}}};
#define PP_ADD(x0, x1, x2)                                                                         \
    for (int c = 0; c < 4; c++) {                                                                  \
        pp_vector w = PP_AT(v[c] + i);                                                             \
        __asm__("" : "+x"(w)); /* load it once, not once for each use */                           \
        sum[0][c] += x0 * w, sum[1][c] += x1 * w, sum[2][c] += x2 * w;                             \
    }
                ptrdiff_t i = 0;
                for (; i + 4 <= m; i += 4) {
                    __builtin_prefetch(next + i * step, 0, 2);
                    const pp_vector x0 = PP_AT(x[0] + i), x1 = PP_AT(x[1] + i),
                                    x2 = PP_AT(x[2] + i);
                    PP_ADD(x0, x1, x2)
                }
                if (i && i < m) {
                    i = m - 4;
                    const pp_vector x0 = (pp_vector)(fresh & (pp_mask)PP_AT(x[0] + i));
                    const pp_vector x1 = (pp_vector)(fresh & (pp_mask)PP_AT(x[1] + i));
                    const pp_vector x2 = (pp_vector)(fresh & (pp_mask)PP_AT(x[2] + i));
                    PP_ADD(x0, x1, x2)
                }
#undef PP_ADD
                const pp_vector totals[3] = {PP_TOTALS(sum[0]), PP_TOTALS(sum[1]),
                                             PP_TOTALS(sum[2])};
#pragma GCC unroll 3
                for (int a = 0; a < 3; a++) {
                    if (j + a >= count) break;
                    pp_vector total = totals[a];
                    for (ptrdiff_t r = 0; m < 4 && r < m; r++)
                        total += x[a][r] * (pp_vector){v[0][r], v[1][r], v[2][r], v[3][r]};
                    total *= scale[which[j + a]];
                    double *cell = out + top * ld + which[j + a];
#pragma GCC unroll 4
                    for (int c = 0; c < 4; c++)
                        if (top + c < k)
                            cell[c * ld] = total[c] + (add || first ? cell[c * ld] : 0);
                }
            }
        }
    }
#undef PP_COLUMN
}

enum { PP_THIN_WIDTH = 12 };

/* out += V @ x * scale for m rows of x that are ldx apart. V is (k, m), with its rows n apart. */
PP_WITH_AVX2 void add_rows(double *out, ptrdiff_t ld, const double *rows, ptrdiff_t ldx,
                           const double *V, const double *scale, ptrdiff_t k, ptrdiff_t n,
                           ptrdiff_t m, ptrdiff_t p)
{
    enum { PP_AHEAD = 32 };
    ptrdiff_t j = 0;
    for (; j + PP_THIN_WIDTH <= p; j += PP_THIN_WIDTH)
        for (ptrdiff_t top = 0; top < k; top += 4) {
            const double *x = rows + j, *v[4];
            for (int c = 0; c < 4; c++) v[c] = V + PP_LEAST(top + c, k - 1) * n;
            pp_vector sum[4][3] = {{{0}}};
            for (ptrdiff_t i = 0; i < m; i++, x += ldx) {
                __builtin_prefetch(x + PP_AHEAD + 2 * top);
                const pp_vector x0 = PP_AT(x), x1 = PP_AT(x + 4), x2 = PP_AT(x + 8);
                for (int c = 0; c < 4; c++) {
                    const double w = v[c][i];
                    sum[c][0] += x0 * w, sum[c][1] += x1 * w, sum[c][2] += x2 * w;
                }
            }
#pragma GCC unroll 4
            for (int c = 0; c < 4; c++)
                if (top + c < k) {
                    double *cells = out + (top + c) * ld + j;
                    for (int a = 0; a < 3; a++)
                        PP_AT(cells + 4 * a) += sum[c][a] * PP_AT(scale + j + 4 * a);
                }
        }
    for (; j < p; j++)
        for (ptrdiff_t top = 0; top < k; top += 4) {
            const double *v[4];
            for (int c = 0; c < 4; c++) v[c] = V + PP_LEAST(top + c, k - 1) * n;
            pp_vector sum = PP_SPREAD(0.0);
            for (ptrdiff_t i = 0; i < m; i++)
                sum += rows[i * ldx + j] * (pp_vector){v[0][i], v[1][i], v[2][i], v[3][i]};
            for (int c = 0; c < 4 && top + c < k; c++) out[(top + c) * ld + j] += sum[c] * scale[j];
        }
}

/* The same as thin_by_column, for the columns start:stop of an X that runs by row. */
PP_WITH_AVX2 void thin_by_row(double *out, ptrdiff_t ld, const PP_Matrix *X, const double *V,
                              const double *scale, ptrdiff_t k, ptrdiff_t n, ptrdiff_t start,
                              ptrdiff_t stop, int add)
{
    /* PP_ROWS streams are as many as memory keeps up. A panel of out stays in the cache. */
    enum { PP_ROWS = 16, PP_CONVERTED = 16 * PP_THIN_WIDTH, PP_PANEL = 8 * PP_CONVERTED };
    double buffer[PP_ROWS][PP_CONVERTED + 8];
    const int in_place = has_rows_in_place(X);
    for (ptrdiff_t left = start; left < stop; left += PP_PANEL) {
        const ptrdiff_t right = PP_LEAST(left + PP_PANEL, stop);
        for (ptrdiff_t c = 0; c < k && !add; c++)
            for (ptrdiff_t j = left; j < right; j++) out[c * ld + j] = 0;
        for (ptrdiff_t first = 0; first < n; first += PP_ROWS) {
            const ptrdiff_t m = PP_LEAST(PP_ROWS, n - first);
            if (in_place)
                add_rows(out + left, ld, (const double *)cell_of(X, first, left),
                         X->row_step / (ptrdiff_t)sizeof(double), V + first, scale + left, k, n, m,
                         right - left);
            for (ptrdiff_t j = left; !in_place && j < right; j += PP_CONVERTED) {
                const ptrdiff_t width = PP_LEAST(PP_CONVERTED, right - j);
                for (ptrdiff_t i = 0; i < m; i++) row_of(X, first + i, j, width, buffer[i]);
                add_rows(out + j, ld, buffer[0], PP_CONVERTED + 8, V + first, scale + j, k, n, m,
                         width);
            }
        }
    }
}

#else
#define thin_by_column(...)
#define thin_by_row(...)
#endif

#endif
