/* The inner loops of the built-in losses. */
#ifndef PLUS_PY_LOSS_KERNELS_H
#define PLUS_PY_LOSS_KERNELS_H

#include "_util/simd.h"

/* v = exp(v), to an ulp. With v = k log(2) + r, it is 2^k times a Taylor series in r. */
PP_INLINE void exponentiate_vector(pp_vector *v)
{
#ifdef PP_HAS_VECTORS
    const double lowest = -708, highest = 709;
    const double rounder = 0x1.8p52; /* adding it leaves the nearest integer in the low bits */
    const pp_vector shifted = *v * 1.4426950408889634 + rounder, k = shifted - rounder;
    const pp_vector r = *v - k * 0x1.62e42fee00000p-1 - k * 0x1.a39ef35793c76p-33;
    const pp_vector r2 = r * r, r4 = r2 * r2;
    const pp_vector low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    const pp_vector middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    const pp_vector high =
        (1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600 + r * (1. / 6227020800));
    const pp_vector series = 1 + (r + r2 * (low + r4 * (middle + r4 * high)));
    typedef unsigned long long bits __attribute__((vector_size(32)));
    const pp_vector result = series * (pp_vector)(((bits)shifted + 1023) << 52);
    *v = PP_CHOOSE(*v < PP_SPREAD(lowest), PP_SPREAD(0.0),
                   PP_CHOOSE(*v > PP_SPREAD(highest), PP_SPREAD(INFINITY), result));
#else
    *v = exp(*v);
#endif
}

/* v = log(v) for positive, normal numbers. With v = 2^k m and m near 1, it is k log(2) plus a
 * series in s = (m - 1) / (m + 1). */
PP_INLINE void take_log_of_vector(pp_vector *v)
{
#ifdef PP_HAS_VECTORS
    typedef unsigned long long bits __attribute__((vector_size(32)));
    const unsigned long long one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    const bits exponent = ((bits)*v + (one - root_half)) >> 52;
    const pp_vector k = (pp_vector)(exponent | (bits)PP_SPREAD(0x1p52)) - (0x1p52 + 1023);
    const pp_vector m = (pp_vector)((bits)*v + one - (exponent << 52));
    const pp_vector s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    const pp_vector low = (1. / 3 + s2 * (1. / 5)) + s4 * (1. / 7 + s2 * (1. / 9));
    const pp_vector middle = (1. / 11 + s2 * (1. / 13)) + s4 * (1. / 15 + s2 * (1. / 17));
    const pp_vector high = 1. / 19 + s2 * (1. / 21);
    *v = k * 0.6931471805599453 + 2 * (s + s * s2 * (low + s8 * (middle + s8 * high)));
#else
    *v = log(*v);
#endif
}

/* The next four loops round n up to a multiple of PP_LANES, so their arrays must be padded. */

/* out = exp(x) */
PP_VOID_LOOP(exponentiate, (double *out, const double *x, ptrdiff_t n), (out, x, n))
{
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        pp_vector v = PP_AT(x + i);
        exponentiate_vector(&v);
        PP_AT(out + i) = v;
    }
}

/* out = log(x) */
PP_VOID_LOOP(take_logs, (double *out, const double *x, ptrdiff_t n), (out, x, n))
{
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        pp_vector v = PP_AT(x + i);
        take_log_of_vector(&v);
        PP_AT(out + i) = v;
    }
}

/* Minus the weighted log-likelihood of logistic regression. Past entry n, w must be 0. */
PP_LOOP(double, logistic_loss,
        (const double *linear, const double *y, const double *w, ptrdiff_t n), (linear, y, w, n))
{
    pp_vector sums = PP_SPREAD(0.0);
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        const pp_vector at = PP_AT(linear + i);
        pp_vector odds = -PP_MAGNITUDE(at);
        exponentiate_vector(&odds);
        const pp_vector rounded = 1 + odds, lost = odds - (rounded - 1);
        pp_vector log_rounded = rounded;
        take_log_of_vector(&log_rounded);
        const pp_vector misfit =
            PP_CHOOSE(at > PP_SPREAD(0.0), (1 - PP_AT(y + i)) * at, -PP_AT(y + i) * at);
        sums += PP_AT(w + i) * (log_rounded + lost * (2 - rounded) + misfit);
    }
    return lane_sum(&sums);
}

/* With mean = expit(linear): pull = w * (y - mean), and h = w * mean * (1 - mean) */
PP_VOID_LOOP(logistic,
             (double *PP_ONLY pull, double *PP_ONLY h, const double *linear, const double *y,
              const double *w, ptrdiff_t n),
             (pull, h, linear, y, w, n))
{
    for (ptrdiff_t i = 0; i < n; i += PP_LANES) {
        pp_vector odds = -PP_MAGNITUDE(PP_AT(linear + i));
        exponentiate_vector(&odds);
        const pp_vector likely = 1 / (1 + odds), unlikely = odds * likely;
        const pp_vector success = PP_CHOOSE(PP_AT(linear + i) > PP_SPREAD(0.0), likely, unlikely);
        const pp_vector failure = PP_CHOOSE(PP_AT(linear + i) > PP_SPREAD(0.0), unlikely, likely);
        PP_AT(pull + i) = PP_AT(w + i) * (PP_AT(y + i) * failure - (1 - PP_AT(y + i)) * success);
        PP_AT(h + i) = PP_AT(w + i) * likely * unlikely;
    }
}

/* out = x * y */
PP_VOID_LOOP(multiply, (double *out, const double *x, const double *y, ptrdiff_t n), (out, x, y, n))
{
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

#endif
