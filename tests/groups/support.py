"""Problems with groups or several outputs, and their optimality conditions by definition."""

import numpy as np
from scipy import linalg, special

from tests.engine.grid.test_solutions import data

FAMILIES = ["gaussian", "binomial", "poisson", "cox", "multinomial", "outputs"]


def problem(family, n=90, p=12, seed=0):
    """X, y and the family's name in `grid_path`."""
    if family not in ("multinomial", "outputs"):
        return *data(family, n, p, seed), family
    rng = np.random.default_rng(seed)
    X = data("gaussian", n, p, seed)[0]
    linear = (X[:, :3] - X[:, :3].mean(axis=0)) @ rng.normal(size=(min(p, 3), 4)) / X[:, 0].std()
    if family == "outputs":
        return X, 5 + linear + rng.normal(size=(n, 4)), "gaussian"
    codes = (linear + rng.gumbel(size=(n, 4))).argmax(axis=1)
    codes[:4] = range(4)
    return X, np.array(["d", "a", "c", "b"])[codes], family


def violation(path, X, y, family, groups, lam, weights=None, ridge=0.0):
    """That of (7.3), written with each group's projection. Cox regression is left to `verify`."""
    w = np.ones(len(X)) if weights is None else weights
    w = w / w.sum()
    coef = path.coef(lam).reshape(X.shape[1], -1)
    linear = X @ coef + path.intercept(lam)
    if family == "multinomial":
        residuals = (y[:, None] == np.unique(y)) - special.softmax(linear, axis=1)
    else:
        means = {"gaussian": np.asarray, "binomial": special.expit, "poisson": np.exp}
        residuals = y.reshape(linear.shape) - means[family](linear)
    worst = np.abs(w @ residuals).max()
    root = np.sqrt(w)[:, None]
    for group in np.unique(groups):
        own = root * (X - w @ X)[:, groups == group]
        U = linalg.orth(own, 1e-9) if np.abs(own).max() > 1e-12 else np.zeros((len(X), 0))
        level = lam * np.sqrt(U.shape[1])
        pull = U.T @ (root * residuals)
        fit = U.T @ own @ coef[groups == group]
        size = np.linalg.norm(fit)
        if size:
            slope = path.penalty.derivative(size, level) + ridge * size
            worst = max(worst, np.linalg.norm(pull - slope * fit / size))
        else:
            worst = max(worst, np.linalg.norm(pull) - level)
    return worst
