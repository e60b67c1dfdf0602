/* Reading a dense X where it lies, whatever its type and strides, as float64. */
#ifndef PLUS_PY_MATRIX_H
#define PLUS_PY_MATRIX_H

#include <string.h>

#include "_util/simd.h"

enum { PP_FLOAT64, PP_FLOAT32, PP_INT8, PP_UINT8 };

typedef struct {
    const char *data;
    ptrdiff_t row_step, column_step; /* in bytes */
    int type;
    const ptrdiff_t *among; /* NULL, or for each column its number in the data */
    const double *shift;    /* NULL, or for each column a value to subtract as it is read */
} PP_Matrix;

/* out = from - shift, for n entries that lie `step` bytes apart. shifts, if not NULL, has one shift
 * for each entry. */
PP_VOID_LOOP(convert,
             (double *PP_ONLY out, const char *PP_ONLY from, ptrdiff_t step, int type, double shift,
              const double *PP_ONLY shifts, ptrdiff_t n),
             (out, from, step, type, shift, shifts, n))
{
#define PP_AS(kind)                                                                                \
    if (step != sizeof(kind))                                                                      \
        for (ptrdiff_t i = 0; i < n; i++)                                                          \
            out[i] = *(const kind *)(from + i * step) - (shifts ? shifts[i] : shift);              \
    else if (shifts)                                                                               \
        for (ptrdiff_t i = 0; i < n; i++) out[i] = ((const kind *)from)[i] - shifts[i];            \
    else                                                                                           \
        for (ptrdiff_t i = 0; i < n; i++) out[i] = ((const kind *)from)[i] - shift;                \
    break
    switch (type) {
    case PP_FLOAT64: PP_AS(double);
    case PP_FLOAT32: PP_AS(float);
    case PP_INT8: PP_AS(signed char);
    default: PP_AS(unsigned char);
    }
#undef PP_AS
}

PP_INLINE const char *cell_of(const PP_Matrix *X, ptrdiff_t i, ptrdiff_t j)
{
    return X->data + i * X->row_step + (X->among ? X->among[j] : j) * X->column_step;
}

PP_INLINE double value_at(const char *cell, int type)
{
    switch (type) {
    case PP_FLOAT64: return *(const double *)cell;
    case PP_FLOAT32: return *(const float *)cell;
    case PP_INT8: return *(const signed char *)cell;
    default: return *(const unsigned char *)cell;
    }
}

/* Whether the entries of a column are closer together than those of a row */
PP_INLINE int runs_by_column(const PP_Matrix *X)
{
    const ptrdiff_t down = X->row_step < 0 ? -X->row_step : X->row_step;
    return X->among || down <= (X->column_step < 0 ? -X->column_step : X->column_step);
}

/* X[first:first + count, j]: in place if it can be, and else in `buffer` */
PP_INLINE const double *column_of(const PP_Matrix *X, ptrdiff_t j, ptrdiff_t first, ptrdiff_t count,
                                  double *buffer)
{
    if (X->type == PP_FLOAT64 && X->row_step == sizeof(double) && !X->shift)
        return (const double *)cell_of(X, first, j);
    convert(buffer, cell_of(X, first, j), X->row_step, X->type, X->shift ? X->shift[j] : 0, NULL,
            count);
    return buffer;
}

PP_INLINE int has_rows_in_place(const PP_Matrix *X)
{
    return X->type == PP_FLOAT64 && X->column_step == sizeof(double) && !X->shift;
}

/* X[i, first:first + count], likewise. X must have all its columns. */
PP_INLINE const double *row_of(const PP_Matrix *X, ptrdiff_t i, ptrdiff_t first, ptrdiff_t count,
                               double *buffer)
{
    if (has_rows_in_place(X)) return (const double *)cell_of(X, i, first);
    convert(buffer, cell_of(X, i, first), X->column_step, X->type, 0,
            X->shift ? X->shift + first : NULL, count);
    return buffer;
}

/* v = (v - mean) * factor * w. w may be NULL for ones. */
PP_VOID_LOOP(standardise,
             (double *PP_ONLY v, double mean, double factor, const double *PP_ONLY w, ptrdiff_t n),
             (v, mean, factor, w, n))
{
    if (w)
        for (ptrdiff_t i = 0; i < n; i++) v[i] = (v[i] - mean) * factor * w[i];
    else
        for (ptrdiff_t i = 0; i < n; i++) v[i] = (v[i] - mean) * factor;
}

/* With e = x - shift, add sum(w * e), sum(w * e**2) and sum(wy * e) to sums. w may be NULL. */
PP_VOID_LOOP(column_sums,
             (double *sums, const double *x, double shift, const double *w, const double *wy,
              ptrdiff_t n),
             (sums, x, shift, w, wy, n))
{
    const pp_vector zero = PP_SPREAD(0.0);
    pp_vector s1[2] = {zero, zero}, s2[2] = {zero, zero}, s3[2] = {zero, zero};
    double t1 = 0, t2 = 0, t3 = 0;
    ptrdiff_t i = 0;
#define PP_ADD(half)                                                                               \
    {                                                                                              \
        pp_vector e = PP_AT(x + i) - shift, we = e;                                                \
        if (w) we *= PP_AT(w + i);                                                                 \
        s1[half] += we, s2[half] += we * e, s3[half] += PP_AT(wy + i) * e;                         \
        i += PP_LANES;                                                                             \
    }
    while (i + 2 * PP_LANES <= n) {
        PP_ADD(0) PP_ADD(1)
    }
    if (i + PP_LANES <= n) PP_ADD(0)
#undef PP_ADD
    for (; i < n; i++) {
        const double e = x[i] - shift, we = w ? w[i] * e : e;
        t1 += we, t2 += we * e, t3 += wy[i] * e;
    }
    s1[0] += s1[1], s2[0] += s2[1], s3[0] += s3[1];
    for (i = 0; i < PP_LANES; i++)
        t1 += PP_LANE(s1[0], i), t2 += PP_LANE(s2[0], i), t3 += PP_LANE(s3[0], i);
    sums[0] += t1, sums[1] += t2, sums[2] += t3;
}

/* The share of four rows x in column_sums, for p columns at once */
PP_VOID_LOOP(row_sums,
             (double *PP_ONLY s1, double *PP_ONLY s2, double *PP_ONLY s3, const double **x,
              const double *shift, const double *w, const double *wy, ptrdiff_t p),
             (s1, s2, s3, x, shift, w, wy, p))
{
    const double *x0 = x[0], *x1 = x[1], *x2 = x[2], *x3 = x[3];
    const double w0 = w[0], w1 = w[1], w2 = w[2], w3 = w[3];
    const double y0 = wy[0], y1 = wy[1], y2 = wy[2], y3 = wy[3];
    ptrdiff_t j = 0;
#define PP_FOUR(type, get)                                                                         \
    {                                                                                              \
        const type e0 = get(x0 + j) - get(shift + j), e1 = get(x1 + j) - get(shift + j);           \
        const type e2 = get(x2 + j) - get(shift + j), e3 = get(x3 + j) - get(shift + j);           \
        get(s1 + j) = get(s1 + j) + w0 * e0 + w1 * e1 + w2 * e2 + w3 * e3;                         \
        get(s2 + j) = get(s2 + j) + w0 * e0 * e0 + w1 * e1 * e1 + w2 * e2 * e2 + w3 * e3 * e3;     \
        get(s3 + j) = get(s3 + j) + y0 * e0 + y1 * e1 + y2 * e2 + y3 * e3;                         \
    }
    for (; j + PP_LANES <= p; j += PP_LANES) PP_FOUR(pp_vector, PP_AT)
    for (; j < p; j++) PP_FOUR(double, *)
#undef PP_FOUR
}

#endif
