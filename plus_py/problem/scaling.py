"""Centring and scaling columns at any magnitude."""

import numpy as np

from plus_py._util.types import Floats

EPS = float(np.finfo(np.float64).eps)

# A column whose spread is below this share of its mean is constant up to rounding.
CONSTANT = 4 * EPS
CONSTANT_IN_FLOAT32 = 4 * float(np.finfo(np.float32).eps)

# Centring after the product loses (mean / spread)**2 units in the last place, so a column
# with a larger ratio than this is centred before it.
LARGE_MEAN = 16.0

# Outside these magnitudes, squares may overflow or underflow.
SAFE_RANGE = (1e-120, 1e120)


def reciprocal(values: Floats) -> Floats:
    """1 / values, and 0 for 0, so that constant columns drop out."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


def power_of_two(values: Floats | float) -> Floats:
    """The largest power of two that is at most each value; dividing by it is exact."""
    return np.ldexp(1.0, np.frexp(values)[1] - 1)


def standardised(
    X: Floats, w: Floats | None, centre: bool, constant: Floats | float = CONSTANT
) -> tuple[Floats, Floats, Floats]:
    """A standardised copy of finite X with the means and root mean squares, at any magnitude.

    The weights w sum to 1, or are None.
    """
    Z = np.array(X, dtype=np.float64, order="F")
    if w is not None:
        Z[w == 0] = 0.0
    unit = power_of_two(np.maximum(Z.max(0), -Z.min(0)))
    Z /= unit
    mean = np.zeros(Z.shape[1])
    # The second pass removes what the rounding of a large mean left behind.
    for _ in range(2 if centre else 0):
        shift = Z.sum(0) / len(Z) if w is None else np.einsum("i,ij->j", w, Z)
        Z -= shift
        mean += shift
    square = np.einsum("ij,ij->j", Z, Z) / len(Z) if w is None else np.einsum("i,ij,ij->j", w, Z, Z)
    rms = np.sqrt(square)
    rms[rms <= constant * np.abs(mean)] = 0.0
    Z *= reciprocal(rms)
    return Z, mean * unit, rms * unit
