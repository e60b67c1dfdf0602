"""Solutions between stored nodes, by the compiled code."""

import numpy as np

from plus_py._util.blocks import ranges
from plus_py._util.types import Bools, Floats, Ints
from plus_py.engine.smooth.compiled._stepper import Solver
from plus_py.engine.smooth.compiled.working_set import WorkingSet
from plus_py.engine.smooth.interpolation import Solved
from plus_py.engine.smooth.objective import Objective
from plus_py.engine.smooth.record import Record

_LEVELS_AT_A_TIME = 128  # which bounds the memory, and how long Ctrl-C waits


def solve(
    objective: Objective,
    used: Ints,
    record: Record,
    places: tuple[Ints, Floats],
    levels: Floats,
    out: Solved,
) -> Bools:
    """Fill `out` as `interpolation.solve_at` would. Returns a mask of the levels not solved."""
    held = WorkingSet(objective)
    is_found = np.zeros(len(levels), dtype=bool)
    for part in ranges(len(levels), _LEVELS_AT_A_TIME):
        ends = places[0][part]
        needed = np.union1d(np.maximum(ends - 1, 0), ends)
        entries, node = record.nodes.entries_of(needed)
        column = used.searchsorted(record.nodes.column[entries])
        held.hold(np.bincount(column, minlength=len(used)) > 0)

        place = held.places()[column]
        etas = np.zeros((len(needed), len(held.columns) + 1), dtype=np.intp)
        etas[:, 0] = objective.intercept
        etas[node, place] = record.nodes.eta[entries]
        xs = np.zeros((len(needed), len(held.columns) + 2))
        xs[:, 0] = record.intercepts[needed]
        xs[node, place] = record.nodes.beta[entries]
        xs[:, -1] = record.nodes.points["lam"][needed]

        x, losses, is_found[part] = Solver(held.face()).solve(
            etas,
            xs,
            needed.searchsorted(ends),
            places[1][part],
            levels[part],
            out.mean_loss is not None,
        )
        out.intercept[part] = x[:, 0]
        out.beta[part, held.columns] = x[:, 1:-1]
        if out.mean_loss is not None:
            out.mean_loss[part] = losses
    return ~is_found
