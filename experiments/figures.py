"""Figures 1-9. Each function returns a matplotlib figure."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from experiments.replications import EIGENVALUE_SIZES, NOISE_GRID, Noise
from plus_py import L1, MCP, SCAD, Path, Spline, plus_path
from plus_py._util.types import Floats
from plus_py.plotting import plot_penalties
from r_reference.cases import with_gram

SIGMA = np.array([[1, 0.25], [0.25, 1]])
DENSE, SPARSE = np.array([1, -0.883]), np.array([1, -0.5])
_LEVEL = r"$\lambda\ /\ \sqrt{\log(p)/n}$"


def _panels(count: int) -> tuple[Any, Any]:
    return plt.subplots(1, count, figsize=(3.5 * count, 3.2), layout="constrained")


def _path(z: Floats, penalty: Spline) -> Path:
    return plus_path(*with_gram(SIGMA, z), penalty, fit_intercept=False, lam_min=0)


def _corners(gamma: float, reach: float) -> Floats:
    """The corners (b, g) of one coordinate's graph in (3.5). Piece eta joins rows eta + 2, + 3."""
    return np.array([(-reach, 0), (-gamma, 0), (0, -1), (0, 1), (gamma, 0), (reach, 0)])


def _z_space(ax: Any, z: Floats, gamma: float, reach: float) -> None:
    """The parallelograms S(eta), projected to z = Sigma b + g, and the ray through z."""
    corners = _corners(gamma, 3 * reach)
    first, second = np.broadcast_arrays(corners[:, None], corners[None])
    mesh = np.stack([first[..., 0], second[..., 0]], -1) @ SIGMA
    mesh += np.stack([first[..., 1], second[..., 1]], -1)
    for lines in (mesh[1:-1], mesh[:, 1:-1].swapaxes(0, 1)):
        ax.plot(*lines.T, "--", color="0.55", linewidth=0.7)
    ax.plot(*np.outer(z, [0, 2 * reach]))
    ax.plot(*np.outer(z, 1 / _path(z, MCP(gamma)).lambdas[:-1]), "o", color="C0", markersize=4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="$z_1$", ylabel="$z_2$")
    ax.set_title(f"z-space, gamma = {gamma:g}")


def other_branches(z: Floats, gamma: float) -> dict[tuple[int, ...], Floats]:
    """The ends (2, 2) in beta of every segment off the main branch, by trying all 25 states."""
    corners, found = _corners(gamma, 1e9), {}
    main = {tuple(segment.eta.tolist()) for segment in _path(z, MCP(gamma)).segments}
    for eta in set(itertools.product(range(-2, 3), repeat=2)) - main:
        start = corners[np.add(eta, 2)]
        width = corners[np.add(eta, 3)] - start
        # The share of the way along each coordinate's piece is linear in tau.
        matrix = SIGMA * width[:, 0] + np.diag(width[:, 1])
        offset, rate = np.linalg.solve(matrix, np.c_[-SIGMA @ start[:, 0] - start[:, 1], z]).T
        limits = np.sort([-offset / rate, (1 - offset) / rate], axis=0)
        taus = np.array([max(limits[0].max(), 0), limits[1].min()])
        if taus[1] > taus[0] + 1e-6:
            found[eta] = (start[:, 0] + (offset + np.outer(taus, rate)) * width[:, 0]) / taus[
                :, None
            ]
    return found


def _beta_space(ax: Any, z: Floats, gamma: float) -> None:
    ax.plot(*_path(z, MCP(gamma)).coefs.toarray().T, "o-", markersize=4, label="MC+")
    ax.plot(*_path(z, L1()).coefs.toarray().T, "--", label="lasso")
    for i, ends in enumerate(other_branches(z, gamma).values()):
        ax.plot(*ends.T, "o-", color="C3", markersize=4, label=None if i else "loop")
    ax.set(xlabel=r"$\beta_1$", ylabel=r"$\beta_2$", title=f"Solutions, gamma = {gamma:g}")
    ax.margins(0.05, 0.3)
    ax.set_ylim(top=0.1)
    ax.legend(frameon=False, loc="lower left", ncols=3, fontsize="small", columnspacing=0.8)


def figure_1() -> Any:
    fig, axes = _panels(2)
    for ax, kind in zip(axes, ("value", "derivative"), strict=True):
        plot_penalties([L1(), MCP(2.5), SCAD(2.5)], ax, kind=kind)
    axes[1].get_legend().remove()
    return fig


def figure_2() -> Any:
    fig, axes = _panels(2)
    _z_space(axes[0], DENSE, 2, 3)
    _beta_space(axes[1], DENSE, 2)
    return fig


def figure_3() -> Any:
    fig, axes = _panels(3)
    _z_space(axes[0], DENSE, 0.5, 1.5)
    _beta_space(axes[1], DENSE, 0.5)
    axes[2].plot(_path(DENSE, MCP(0.5)).lambdas, "o-")
    axes[2].set(xlabel="step", ylabel="lambda", title="The main branch folds", xticks=range(5))
    return fig


def figure_4() -> Any:
    fig, axes = _panels(3)
    _z_space(axes[0], SPARSE, 2, 3)
    _z_space(axes[1], SPARSE, 0.5, 1.5)
    _beta_space(axes[2], SPARSE, 0.5)
    axes[2].plot(*_path(SPARSE, MCP(2)).coefs.toarray().T, ".:", color="C2", label="gamma = 2")
    axes[2].legend(frameon=False, loc="lower left", fontsize="small")
    return fig


def _stacked(results: list[Noise], field: str) -> tuple[Floats, Floats]:
    """The levels that every replication reached, and the field (replications, levels) there."""
    values = np.array([getattr(each, field) for each in results])
    reached = ~np.isnan(values).any(axis=0)
    return NOISE_GRID[reached], values[:, reached]


def figure_5(results: dict[str, list[Noise]]) -> Any:
    fig, axes = _panels(3)
    for ax, (name, each) in zip(axes, results.items(), strict=True):
        levels, ratio = _stacked(each, "ratio")
        ax.plot(levels, np.median(ratio, axis=0))
        ax.axhline(1, linestyle=":", color="0.4")
        ax.axvline(1, linestyle=":", color="0.4")
        ax.set(title=name, xlabel=_LEVEL, xlim=(0.3, 4), ylim=(0, 3))
    axes[0].set_ylabel(r"median of $\hat\sigma^2(\lambda)\ \log(p)\ /\ (n\lambda^2)$")
    return fig


def figure_6(results: dict[str, list[Noise]]) -> Any:
    fig, axes = _panels(3)
    for ax, (name, each) in zip(axes, results.items(), strict=True):
        ax.hist([result.paper for result in each], bins=15, edgecolor="white")
        ax.set(title=name, xlabel=r"$\hat\sigma$")
    axes[0].set_ylabel("replications")
    return fig


def figure_7(results: dict[str, list[Noise]]) -> Any:
    fig, axes = _panels(3)
    for ax, (name, each) in zip(axes, results.items(), strict=True):
        levels, cp = _stacked(each, "cp")
        within = np.mean(
            [cp[i : i + 10].var(axis=0, ddof=1) for i in range(0, len(cp), 10)], axis=0
        )
        error = _stacked(each, "error")[1].mean(axis=0)
        ax.plot(levels, error, label="mean squared error")
        band = cp.mean(axis=0) + 2 * np.outer([-1, 1], np.sqrt(within))
        ax.plot(levels, band.T, "--", color="C1", linewidth=1, label=[r"$C_p/n \pm 2$ s.d.", None])
        ax.set(
            title=name, xlabel=_LEVEL, xlim=(0.3, 4), ylim=(-0.1 * error.max(), 1.3 * error.max())
        )
    axes[0].legend(frameon=False, loc="upper left")
    return fig


def figure_8(smallest: Floats) -> Any:
    """`smallest` has shape (replications, 2, EIGENVALUE_SIZES)."""
    fig, axes = _panels(2)
    titles = ("experiments 1 and 2", "experiments 3 and 4")
    for ax, values, title in zip(axes, smallest.swapaxes(0, 1), titles, strict=True):
        ax.plot(EIGENVALUE_SIZES, values.mean(axis=0), label="mean")
        ax.plot(
            EIGENVALUE_SIZES,
            values.mean(axis=0) - 2 * values.std(axis=0),
            "--",
            label="less 2 s.d.",
        )
        for gamma in (1.4, 1.7, 2.652):
            ax.axhline(1 / gamma, linestyle=":", color="0.4")
        ax.set(title=title, xlabel="|A|", ylabel="least eigenvalue", ylim=(0, 1))
    axes[0].legend(frameon=False)
    return fig


def figure_9() -> Any:
    fig, (left, right) = _panels(2)
    x = np.array([[1.0], [-1.0]])
    for ax, penalties in ((left, [MCP(0.5)]), (right, [MCP(2.5), SCAD(2.5)])):
        reach = 1.6 if ax is left else 3.2
        ax.plot([0, 1, np.nan, 1, reach], [0, 0, np.nan, 1, reach], color="black", label="hard")
        for penalty in penalties:  # with z-tilde = 1, z is tau and b is tau beta
            path = plus_path(x, x, penalty)
            tau = np.append(1 / path.lambdas[:-1], reach)
            ax.plot(tau, tau * path.coefs.toarray()[:, 0], "--", label=repr(penalty))
        ax.set(xlabel="z", ylabel="b")
    left.plot([1, 1.6], [0, 0.6], color="0.6", label="soft")
    left.axvline(0.5, linestyle=":", color="0.4")
    for ax in (left, right):
        ax.legend(
            frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small"
        )
    return fig
