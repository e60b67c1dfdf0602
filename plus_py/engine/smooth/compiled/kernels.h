/* The inner loops of the continuation. A symmetric matrix is packed: row i, up to its diagonal,
 * starts at entry i (i + 1) / 2. */
#ifndef PLUS_PY_KERNELS_H
#define PLUS_PY_KERNELS_H

#include "_util/loops.h"

#define PP_ROW(i) ((i) * ((i) + 1) / 2)
#define PP_EXCHANGE(a, b) /* two pointers */                                                       \
    do {                                                                                           \
        void *first = (a);                                                                         \
        (a) = (b), (b) = first;                                                                    \
    } while (0)

/* `dot`, for a loop that has chosen its instruction set already */
#ifdef PP_WITH_AVX2
#define dot_in_place dot_body
#else
#define dot_in_place dot
#endif

/* For the k rows `which` of Z, which are n long and ld apart: first[which] += Z[which] @ u, and
 * unless v is NULL, second[which] += Z[which] @ v. */
PP_VOID_LOOP(correlate_rows,
             (double *first, double *second, const double *Z, const ptrdiff_t *which, ptrdiff_t k,
              const double *u, const double *v, ptrdiff_t n, ptrdiff_t ld),
             (first, second, Z, which, k, u, v, n, ld))
{
    for (ptrdiff_t top = 0; top < k; top += 4) { /* past the end, the last row is done again */
        const double *z[4];
        pp_vector with_u[4], with_v[4];
        ptrdiff_t i = 0;
        for (int a = 0; a < 4; a++) {
            z[a] = Z + which[PP_LEAST(top + a, k - 1)] * ld;
            with_u[a] = with_v[a] = PP_SPREAD(0.0);
        }
        if (v)
            for (; i + PP_LANES <= n; i += PP_LANES)
                for (int a = 0; a < 4; a++) {
                    with_u[a] += PP_AT(z[a] + i) * PP_AT(u + i);
                    with_v[a] += PP_AT(z[a] + i) * PP_AT(v + i);
                }
        else
            for (; i + 2 * PP_LANES <= n; i += 2 * PP_LANES)
                for (int a = 0; a < 4; a++) {
                    with_u[a] += PP_AT(z[a] + i) * PP_AT(u + i);
                    with_v[a] += PP_AT(z[a] + i + PP_LANES) * PP_AT(u + i + PP_LANES);
                }
        for (int a = 0; a < 4; a++) {
            const pp_vector sum_u = with_u[a], sum_v = with_v[a];
            double s = lane_sum(&sum_u), t = lane_sum(&sum_v);
            for (ptrdiff_t rest = i; rest < n; rest++) {
                s += z[a][rest] * u[rest];
                if (v) t += z[a][rest] * v[rest];
            }
            if (top + a >= k) break;
            first[which[top + a]] += v ? s : s + t;
            if (v) second[which[top + a]] += t;
        }
    }
}

/* packed += V @ V.T, for k rows of m entries that are ld apart. A tile of 3 by 4 sums stays in
 * registers; one that overhangs the edge repeats the last row. */
PP_VOID_LOOP(add_gram, (double *packed, const double *V, ptrdiff_t k, ptrdiff_t m, ptrdiff_t ld),
             (packed, V, k, m, ld))
{
    for (ptrdiff_t top = 0; top < k; top += 3)
        for (ptrdiff_t left = 0; left < PP_LEAST(top + 3, k); left += 4) {
            const double *x[3], *y[4];
            pp_vector sum[3][4];
            ptrdiff_t i = 0;
            for (int a = 0; a < 3; a++) x[a] = V + PP_LEAST(top + a, k - 1) * ld;
            for (int b = 0; b < 4; b++) y[b] = V + PP_LEAST(left + b, k - 1) * ld;
            for (int a = 0; a < 3; a++)
                for (int b = 0; b < 4; b++) sum[a][b] = PP_SPREAD(0.0);
            for (; i + PP_LANES <= m; i += PP_LANES) {
                const pp_vector x0 = PP_AT(x[0] + i), x1 = PP_AT(x[1] + i), x2 = PP_AT(x[2] + i);
                for (int b = 0; b < 4; b++) {
                    const pp_vector other = PP_AT(y[b] + i);
                    sum[0][b] += x0 * other, sum[1][b] += x1 * other, sum[2][b] += x2 * other;
                }
            }
            double totals[3][4];
            for (int a = 0; a < 3; a++)
                for (int b = 0; b < 4; b++) {
                    const pp_vector lanes = sum[a][b];
                    totals[a][b] = lane_sum(&lanes);
                }
            for (; i < m; i++)
                for (int a = 0; a < 3; a++)
                    for (int b = 0; b < 4; b++) totals[a][b] += x[a][i] * y[b][i];
            for (int a = 0; a < 3 && top + a < k; a++)
                for (int b = 0; b < 4 && left + b <= top + a; b++)
                    packed[PP_ROW(top + a) + left + b] += totals[a][b];
        }
}

/* Turn rows start:stop of a packed matrix into those of L D L', with D on the diagonal. The rows
 * above have been done. A pivot is kept at least `least` in size. */
PP_VOID_LOOP(factorise, (double *packed, ptrdiff_t start, ptrdiff_t stop, double least),
             (packed, start, stop, least))
{
    for (ptrdiff_t i = start; i < stop; i++) {
        double *row = packed + PP_ROW(i), pivot = row[i];
        for (ptrdiff_t j = 1; j < i; j++) row[j] -= dot_in_place(row, packed + PP_ROW(j), j);
        for (ptrdiff_t j = 0; j < i; j++) {
            const double entry = row[j] / packed[PP_ROW(j) + j];
            pivot -= entry * row[j];
            row[j] = entry;
        }
        row[i] = fabs(pivot) < least ? copysign(least, pivot) : pivot;
    }
}

/* b = solve(L D L', b) */
PP_VOID_LOOP(solve_factorised, (const double *packed, double *PP_ONLY b, ptrdiff_t k),
             (packed, b, k))
{
    for (ptrdiff_t i = 1; i < k; i++) b[i] -= dot_in_place(packed + PP_ROW(i), b, i);
    for (ptrdiff_t i = 0; i < k; i++) b[i] /= packed[PP_ROW(i) + i];
    for (ptrdiff_t i = k - 1; i > 0; i--) {
        const double *row = packed + PP_ROW(i), known = b[i];
        for (ptrdiff_t j = 0; j < i; j++) b[j] -= known * row[j];
    }
}

#endif
