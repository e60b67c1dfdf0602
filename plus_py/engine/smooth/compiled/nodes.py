"""The nodes of one round as the stepper writes them, and conversion from and to a `Record`."""

import numpy as np

from plus_py._util.types import Ints
from plus_py.engine.smooth.compiled.working_set import WorkingSet
from plus_py.engine.smooth.record import Cursor, Record
from plus_py.engine.turning_points import POINT, Trace

# The columns of `Nodes.facts`, and the codes for no bound and lambda = 0, as in _stepper.pyx
_DEVIANCE, _NONPOSITIVE, _HIT, _KIND, _IS_FOLD, _STEP_LENGTH = range(6)
_NO_BOUND = -1
_END = -2


class Nodes:
    """Node 0 is the last of the record so far. Coefficients are in the working set's order."""

    def __init__(self, held: WorkingSet, last: Record, room: int) -> None:
        self._columns = held.columns.copy()
        self._intercept = held.objective.intercept
        q = len(self._columns) + 1
        self.x = np.zeros((room + 1, q + 1))
        self.tangent = np.zeros((room + 1, q + 1))
        self.eta = np.zeros((room + 1, q), dtype=np.intp)
        self.facts = np.zeros((room + 1, _STEP_LENGTH + 1))

        places = held.places()
        entries = last.nodes.entries(-1)
        self.eta[0, 0] = self._intercept
        self.eta[0, places[last.nodes.column[entries]]] = last.nodes.eta[entries]
        unknowns = self.unknowns(self.eta[0])
        self.x[0, unknowns] = last.cursor.x
        self.tangent[0, unknowns] = last.cursor.tangent
        j, side, kind = last.nodes.points[["j", "side", "kind"]].item(-1)
        hit = 2 * places[j] + (side > 0) if side else _NO_BOUND
        self.facts[0, _HIT:] = hit, kind, last.cursor.is_fold, last.cursor.step_length

    def unknowns(self, eta: Ints) -> Ints:
        """Where the entries of a `Face`'s point are: the intercept, by column of X, and lambda."""
        active = np.flatnonzero(eta[1:])
        by_column = 1 + active[self._columns[active].argsort()]
        return np.concatenate([np.zeros(int(self._intercept), np.intp), by_column, [len(eta)]])

    def record(self, count: int) -> Record:
        """The first `count` nodes after node 0."""
        x = self.x[1 : count + 1]
        eta = self.eta[1 : count + 1, 1:]
        facts = self.facts[1 : count + 1]
        hit = facts[:, _HIT].astype(np.intp)
        node, place = eta.nonzero()
        points = np.zeros(count, POINT)
        points["lam"] = x[:, -1]
        points["deviance"] = facts[:, _DEVIANCE]
        points["size"] = np.bincount(node, minlength=count)
        points["nonpositive"] = facts[:, _NONPOSITIVE]
        points["kind"] = facts[:, _KIND]
        points["j"] = np.append(-1, self._columns)[np.maximum(hit, 0) // 2]
        points["side"] = np.where(hit == _END, -1, (2 * (hit % 2) - 1) * (hit != _NO_BOUND))
        column = self._columns[place].astype(np.int32)
        trace = Trace(points, column, eta[node, place].astype(np.int8), x[node, place + 1])

        unknowns = self.unknowns(self.eta[count])
        is_fold, step_length = facts[-1, _IS_FOLD:].tolist()
        cursor = Cursor(x[-1, unknowns], self.tangent[count, unknowns], bool(is_fold), step_length)
        return Record(trace, x[:, 0].copy(), cursor)
