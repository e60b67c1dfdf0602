/* Mixtures of Gram columns, which lie anywhere in memory. */
#ifndef PLUS_PY_COMBINE_H
#define PLUS_PY_COMBINE_H

#include "_util/simd.h"

enum { PP_COMBINED_WIDTH = 3 * PP_LANES };

/* out[:, start:stop] = mix @ row_stack(columns)[:, start:stop], for mix (q, d) and out (q, p). A
 * tile of four mixtures stays in registers; one that overhangs repeats the last. */
PP_VOID_LOOP(combine_tiles,
             (double *PP_ONLY out, ptrdiff_t p, const double *mix, ptrdiff_t q,
              const size_t *columns, ptrdiff_t d, ptrdiff_t start, ptrdiff_t stop),
             (out, p, mix, q, columns, d, start, stop))
{
    ptrdiff_t j = start;
    for (; j + PP_COMBINED_WIDTH <= stop; j += PP_COMBINED_WIDTH)
        for (ptrdiff_t top = 0; top < q; top += 4) {
            const double *weights[4];
            pp_vector sum[4][3];
            for (int c = 0; c < 4; c++) {
                weights[c] = mix + PP_LEAST(top + c, q - 1) * d;
                sum[c][0] = sum[c][1] = sum[c][2] = PP_SPREAD(0.0);
            }
            for (ptrdiff_t k = 0; k < d; k++) {
                const double *x = (const double *)columns[k] + j;
                PP_PREFETCH(x + 2 * PP_COMBINED_WIDTH + top % 8);
                const pp_vector x0 = PP_AT(x), x1 = PP_AT(x + PP_LANES),
                                x2 = PP_AT(x + 2 * PP_LANES);
                for (int c = 0; c < 4; c++) {
                    const double w = weights[c][k];
                    sum[c][0] += x0 * w, sum[c][1] += x1 * w, sum[c][2] += x2 * w;
                }
            }
            for (int c = 0; c < 4; c++)
                for (int a = 0; a < 3; a++)
                    PP_AT(out + PP_LEAST(top + c, q - 1) * p + j + a * PP_LANES) = sum[c][a];
        }
    for (; j < stop; j++)
        for (ptrdiff_t c = 0; c < q; c++) {
            double sum = 0;
            for (ptrdiff_t k = 0; k < d; k++)
                sum += ((const double *)columns[k])[j] * mix[c * d + k];
            out[c * p + j] = sum;
        }
}

#endif
