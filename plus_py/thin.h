/* out = V @ X * scale for a V of few rows. BLAS copies X before it multiplies, which for so few
 * takes longer than the product. Each kernel holds a tile of twelve vectors in AVX2 registers. */
#ifndef PLUS_PY_THIN_H
#define PLUS_PY_THIN_H

#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define KERNEL static __attribute__((unused, target("avx2,fma")))
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
typedef double four __attribute__((vector_size(32), aligned(8)));

static inline int has_thin_kernels(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

/* The four sums of the lanes of s[0..3] */
KERNEL inline four totals(const four *s)
{
    const four low = (four){s[0][0], s[1][0], s[0][2], s[1][2]}
                   + (four){s[0][1], s[1][1], s[0][3], s[1][3]};
    const four high = (four){s[2][0], s[3][0], s[2][2], s[3][2]}
                    + (four){s[2][1], s[3][1], s[2][3], s[3][3]};
    return (four){low[0], low[1], high[0], high[1]} + (four){low[2], low[3], high[2], high[3]};
}

/* For the p columns `which` of a Fortran-ordered X. V is (k, n), and the rows of out are ld apart.
 * A tile that overhangs the edge repeats the last column or vector. */
KERNEL void thin_by_column(double *out, ptrdiff_t ld, const double *X, ptrdiff_t ldx,
                           const double *V, const double *scale, ptrdiff_t k, ptrdiff_t n,
                           ptrdiff_t p, const ptrdiff_t *which)
{
#define AT(j) which[LEAST(j, p - 1)]
    enum { ROWS = 2048 }; /* of V, that stay in the cache */
    for (ptrdiff_t first = 0; first < n; first += ROWS) {
        const ptrdiff_t m = LEAST(ROWS, n - first);
        for (ptrdiff_t j = 0; j < p; j += 3) {
            const double *x[3], *v[4];
            for (int a = 0; a < 3; a++) x[a] = X + AT(j + a) * ldx + first;
            for (ptrdiff_t top = 0; top < k; top += 4) {
                const double *next = X + AT(j + 3 + top / 4 % 3) * ldx + first;
                for (int c = 0; c < 4; c++) v[c] = V + LEAST(top + c, k - 1) * n + first;
                four sum[3][4] = {{{0}}};
                ptrdiff_t i = 0;
                for (; i + 4 <= m; i += 4) {
                    __builtin_prefetch(next + i, 0, 2);
                    const four x0 = *(const four *)(x[0] + i), x1 = *(const four *)(x[1] + i);
                    const four x2 = *(const four *)(x[2] + i);
                    for (int c = 0; c < 4; c++) {
                        four w = *(const four *)(v[c] + i);
                        __asm__("" : "+x"(w)); /* load it once, not once for each use */
                        sum[0][c] += x0 * w, sum[1][c] += x1 * w, sum[2][c] += x2 * w;
                    }
                }
                four total[3] = {totals(sum[0]), totals(sum[1]), totals(sum[2])};
                for (int a = 0; a < 3 && j + a < p; a++) {
                    for (ptrdiff_t r = i; r < m; r++)
                        total[a] += x[a][r] * (four){v[0][r], v[1][r], v[2][r], v[3][r]};
                    total[a] *= scale[AT(j + a)];
                    for (int c = 0; c < 4 && top + c < k; c++) {
                        double *cell = out + (top + c) * ld + AT(j + a);
                        *cell = first ? *cell + total[a][c] : total[a][c];
                    }
                }
            }
        }
    }
}

/* The same for all the columns of a C-ordered X. */
KERNEL void thin_by_row(double *out, ptrdiff_t ld, const double *X, ptrdiff_t ldx, const double *V,
                        const double *scale, ptrdiff_t k, ptrdiff_t n, ptrdiff_t p)
{
    enum { ROWS = 16, WIDTH = 12, AHEAD = 32 }; /* ROWS streams are as many as memory keeps up */
    for (ptrdiff_t c = 0; c < k; c++)
        for (ptrdiff_t j = 0; j < p; j++) out[c * ld + j] = 0;
    for (ptrdiff_t first = 0; first < n; first += ROWS) {
        const ptrdiff_t m = LEAST(ROWS, n - first);
        ptrdiff_t j = 0;
        for (; j + WIDTH <= p; j += WIDTH)
            for (ptrdiff_t top = 0; top < k; top += 4) {
                const double *x = X + first * ldx + j, *v[4];
                for (int c = 0; c < 4; c++) v[c] = V + LEAST(top + c, k - 1) * n + first;
                four sum[4][3] = {{{0}}};
                for (ptrdiff_t i = 0; i < m; i++, x += ldx) {
                    __builtin_prefetch(x + AHEAD + 2 * top);
                    const four x0 = *(const four *)x, x1 = *(const four *)(x + 4);
                    const four x2 = *(const four *)(x + 8);
                    for (int c = 0; c < 4; c++) {
                        const double w = v[c][i];
                        sum[c][0] += x0 * w, sum[c][1] += x1 * w, sum[c][2] += x2 * w;
                    }
                }
#pragma GCC unroll 4
                for (int c = 0; c < 4; c++)
                    if (top + c < k) {
                        four *cells = (four *)(out + (top + c) * ld + j);
                        cells[0] += sum[c][0], cells[1] += sum[c][1], cells[2] += sum[c][2];
                    }
            }
        for (; j < p; j++)
            for (ptrdiff_t c = 0; c < k; c++) {
                double sum = 0;
                for (ptrdiff_t i = first; i < first + m; i++) sum += X[i * ldx + j] * V[c * n + i];
                out[c * ld + j] += sum;
            }
    }
    for (ptrdiff_t c = 0; c < k; c++)
        for (ptrdiff_t j = 0; j < p; j++) out[c * ld + j] *= scale[j];
}
#else
#define has_thin_kernels() 0
#define thin_by_column(...)
#define thin_by_row(...)
#endif

#endif
