"""The computable quantities in the theorems of Zhang (2010)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse, special

from plus_py.problem import inputs

_ROOT_PRECISION = 1e-14
_LARGEST_LOG = 700.0  # whose exponential is a float64


def p_tilde(p: int, d_o: int, m: int, epsilon: float = 1.0) -> float:
    """The effective dimension of (2.12), for `d_o` true variables and ``1 <= m <= p - d_o``."""
    if not 0 < epsilon <= 1:
        raise ValueError(f"epsilon must be above 0 and at most 1; got {epsilon}")
    right = (_log_subsets(p, d_o, m) - np.log(epsilon)) * 2 / m
    twice_log = optimize.brentq(
        lambda x: x - 1 - np.log(x) - right, 1.0, 2 * right + 4, xtol=_ROOT_PRECISION
    )
    return float(np.exp(twice_log / 2))


def k_star(c_lower: float, c_upper: float, kappa: float, alpha: float) -> float:
    """The bound K_* of (4.5) on the ratio of false to true positives.

    Parameters
    ----------
    c_lower, c_upper : float
        The paper's c_* and c^*, of the sparse Riesz condition (2.11).
    kappa : float
        The maximum concavity, at most `c_lower`.
    alpha : float
        Between 0 and 1.
    """
    if not (0 <= kappa <= c_lower <= c_upper and kappa < c_upper and c_lower > 0 < alpha < 1):
        raise ValueError(
            "K_* needs 0 <= kappa <= c_lower <= c_upper with kappa < c_upper, c_lower > 0 and "
            f"0 < alpha < 1; got {kappa=}, {c_lower=}, {c_upper=}, {alpha=}"
        )
    w = (2 - alpha) * kappa**2 / (c_lower * c_upper - kappa**2)
    ratio = c_upper / c_lower
    # The function of t is (A + B / t) / (C - D t), whose least value has a closed form.
    A = (1 + w) * ratio - 1
    B = w * ratio * alpha / (1 - alpha)
    C = (2 + w * (1 + alpha)) * (1 - alpha)
    D = w * alpha * (1 - alpha)
    return float((np.sqrt(B * D) + np.sqrt(B * D + A * C)) ** 2 / C**2)


def convex_selection_bound(
    X: Any, beta: ArrayLike, sigma: float, gamma: float, lam_1: float, lam_2: float | None = None
) -> float:
    """The bound (4.3) on the probability of missing the oracle fit, under global convexity (4.2).

    Parameters
    ----------
    X : array_like of shape (n, p)
        Taken as it is: neither centred nor scaled.
    beta : array_like of shape (p,)
        The true coefficients. The non-zero ones must be at least ``gamma * lam_2`` in size.
    sigma, gamma : float
    lam_1, lam_2 : float
        The range of the penalty level; by default the single level `lam_1`.
    """
    table = inputs.as_table(X)
    table.require_finite()
    X = table.values.toarray() if sparse.issparse(X) else table.values
    n = len(X)
    true = inputs.as_new_rows(beta, X.shape[1], table.names, "beta").ravel()
    sigma = inputs.as_number(sigma, "sigma", positive=True)
    gamma = inputs.as_number(gamma, "gamma", positive=True)
    if lam_2 is None:
        lam_2 = lam_1
    A = true != 0
    if not 0 <= lam_1 <= lam_2 or (np.abs(true[A]) < gamma * lam_2).any():
        raise ValueError(
            "Theorem 4 needs 0 <= lam_1 <= lam_2 <= abs(beta_j) / gamma for beta_j != 0"
        )
    w = np.linalg.inv(X[:, A].T @ X[:, A] / n).diagonal()  # (4.1)
    norms = np.linalg.norm(X[:, ~A], axis=0)
    pi_1 = 2 * special.ndtr(-n * lam_1 / (sigma * norms[norms > 0])).sum()
    pi_2 = special.ndtr((gamma * lam_2 - np.abs(true[A])) / (sigma * np.sqrt(w / n))).sum()
    return float(pi_1 + pi_2)


def pi_3(n: int, p: int, d_o: int, m: int, lam: float, sigma: float = 1.0) -> float:
    """The third term of (4.6): ``choose(p - d_o, m) P(sigma**2 chi2_m > n m lam**2)``.

    The paper prints ``m lam`` on the right. Lemma 2 and the level lambda_3 of (4.7) need this form.
    """
    ratio = inputs.as_number(lam, "lam") / inputs.as_number(sigma, "sigma", positive=True)
    x = n * m * ratio**2
    if x > m:  # the tail underflows long before the product does, so part is kept as a logarithm
        log_tail = (m / 2) * np.log(x / 2) - x / 2 - special.gammaln(m / 2)
        tail = special.hyperu(1, 1 + m / 2, x / 2)
    else:
        log_tail = 0.0
        tail = special.chdtrc(m, x)
    return float(np.exp(min(_log_subsets(p, d_o, m) + log_tail, _LARGEST_LOG)) * tail)


def selection_bound(
    p: int, d_o: int, d_star: int, epsilon: float = 1.0, a_n: float | None = None
) -> float:
    """The bound (4.7) on the probability of missing the oracle fit, under (2.11) of rank `d_star`.

    Parameters
    ----------
    p, d_o, d_star : int
        The numbers of columns and of true variables, and the rank d^*.
    epsilon : float, default 1
    a_n : float, optional
        At least `d_o`, which is the default.
    """
    m = d_star - inputs.as_count(d_o, "d_o")
    if a_n is None:
        a_n = d_o
    if a_n < d_o:
        raise ValueError(f"a_n must be at least d_o = {d_o}; got {a_n}")
    log_p = np.log(p_tilde(p, d_o, m, epsilon))
    J_1, J_2 = np.sqrt(np.pi * np.log([(p - d_o) / epsilon, a_n / epsilon]))
    J_3 = (2 * log_p - 1 + 1 / m) * np.sqrt(m * np.pi / (4 * log_p))
    terms = np.array([1, d_o / (2 * a_n), (4 * log_p) ** -0.5]) / np.maximum(1, [J_1, J_2, J_3])
    return float(epsilon * terms.sum())


def _log_subsets(p: int, d_o: int, m: int) -> float:
    rest = inputs.as_count(p, "p") - inputs.as_count(d_o, "d_o", 0)
    if not 1 <= m <= rest:
        raise ValueError(f"m = d_star - d_o must be from 1 to p - d_o = {rest}; got {m}")
    return float(max(0.0, -np.log(rest + 1) - special.betaln(rest - m + 1, m + 1)))
