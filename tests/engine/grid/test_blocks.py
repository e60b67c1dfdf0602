"""The solver's unit is a block of coefficients, whose norm is penalised."""

import numpy as np
import pytest
from scipy import sparse

from plus_py import L1, MCP
from plus_py.engine.grid import driver
from plus_py.engine.grid.origin import origin, to_tolerance
from plus_py.engine.smooth.objective import Objective
from plus_py.losses.families import as_family, likelihood_of, rows_for
from plus_py.problem.model import Model
from plus_py.problem.pieces import Pieces
from tests.engine.grid.test_solutions import FAMILIES, data, thinned
from tests.support import assert_close, orthonormal


def solve(X, y, family, penalty, widths, engine, shares):
    """The levels, and the standardised coefficients there."""
    loss = as_family(family)
    rows = rows_for(loss, X, y)
    design, _ = rows.summarised(Model.checked(rows.p, None, penalty))
    n, blocks = len(y), len(widths)
    likelihood = likelihood_of(loss, rows.y, np.full(n, 1 / n), rows.follow_up)
    pieces = Pieces.of(penalty, np.sqrt(widths), np.ones(1), False)
    starts = np.cumsum([0, *widths])
    objective = Objective(
        design, likelihood, np.zeros(n), pieces, np.zeros(blocks), family != "cox"
    )
    objective, null, pulls = origin(objective, starts, engine)
    problem = to_tolerance(objective, starts, 1e-9, null.lam, pulls.max(), np.ones(blocks))
    levels = null.lam * np.array(shares)
    offered = driver.solutions(problem, engine, null, levels, np.zeros(blocks, dtype=bool))
    solved, reason = driver.gather(offered)
    assert reason is None
    return levels, np.array([each.beta(rows.p) for each in solved])


@pytest.mark.parametrize("penalty", [L1(), MCP(3)])
def test_orthonormal_blocks_are_thresholded_by_their_norms(engine, penalty):
    X = orthonormal(40, 10)
    y = X @ np.arange(10) / 5 + np.random.default_rng(0).normal(size=40)
    widths = np.array([3, 1, 4, 2])
    levels, betas = solve(X, y, "gaussian", penalty, widths, engine, [0.8, 0.4, 0.1])
    blocks = np.split(X.T @ y / 40, np.cumsum(widths)[:-1])
    for lam, beta in zip(levels, betas, strict=True):
        norms = map(np.linalg.norm, blocks)
        expected = [
            z * penalty.threshold(size, lam * len(z) ** 0.5) / size
            for z, size in zip(blocks, norms, strict=True)
        ]
        assert_close(beta, np.concatenate(expected), 1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
def test_the_engines_agree_on_blocks(family, container):
    X, y = data(family, 150, 600)
    X = container(thinned(X, 0.5))
    widths = np.tile([1, 3, 2], 100)
    shares = np.geomspace(0.9, 0.25, 8)
    compiled, reference = (
        solve(X, y, family, L1(), widths, engine, shares)[1] for engine in ("compiled", "reference")
    )
    assert np.count_nonzero(compiled[-1]) > 5
    assert_close(compiled, reference, 1e-6)
