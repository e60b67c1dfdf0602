"""The compiled engine without screening: runs `_stepper`, and gives its hard steps to NumPy."""

from collections.abc import Iterator

import numpy as np

from plus_py.engine.linear import factor, numpy_steps
from plus_py.engine.linear.compiled._stepper import STATUS, Stepper
from plus_py.engine.state import Limits, Turn
from plus_py.engine.turning_points import Trace
from plus_py.problem.prepared import Problem

# Gram columns are computed in blocks: the entering column, and guesses at the next ones. If X is
# too large for the processor's cache, reading it dominates, so twelve cost little more than one.
SMALL_DESIGN_BYTES = 6 * 2**20
_SMALL_BLOCK = 4
_LARGE_BLOCK = 12
# The guesses are the columns nearest to a bound when tau is larger by this share. Between jumps
# the slope changes too fast to extrapolate, so a jumping path guesses at the present tau.
_AHEAD = 0.1

_PAUSED = STATUS["PAUSED"]
_GOING_ON = (_PAUSED, STATUS["FINISHED"])
_DRIFTED = STATUS["DRIFTED"]


def is_small(problem: Problem) -> bool:
    """Whether the design fits in the processor's cache."""
    return problem.chi.design.nbytes <= SMALL_DESIGN_BYTES


class Tracer:
    """Follows the path on one problem.

    Attributes
    ----------
    waypoints : list of Trace
        With `keep_waypoints`: the points inside jumps at which columns violated (2.6). The field j
        of each counts the points of the path that come before it.
    """

    def __init__(self, problem: Problem, limits: Limits, *, keep_waypoints: bool = False) -> None:
        block = _SMALL_BLOCK if is_small(problem) else _LARGE_BLOCK
        ahead = 0.0 if limits.jump and problem.pieces.is_concave else _AHEAD
        self.waypoints: list[Trace] = []
        self._problem = problem
        self._limits = limits
        self._stepper = Stepper(problem, limits, block, ahead, keep_waypoints)
        self._steps = 0

    def stretches_after(self, turn: Turn, nearby: factor.Inverse | None = None) -> Iterator[Trace]:
        """The path after `turn`. `nearby` is Q's inverse in a similar state, to update from."""
        while turn.tau < np.inf:
            last = None
            status = _PAUSED if self._load(turn, nearby) else None
            while status in _GOING_ON:
                status, stretch = self._run()
                if stretch:
                    last = stretch
                    yield stretch
            if last:
                turn = last.turn(-1, self._problem.p)
            if status == _DRIFTED and last:
                nearby = factor.invert(self._problem, turn.eta)
                continue
            turn, point, nearby = numpy_steps.step(self._problem, turn, self._limits.jump)
            self._steps += 1
            yield point

    def inverse(self) -> factor.Inverse:
        """The inverse of Q in the last state that the stepper was in."""
        return factor.Inverse(*self._stepper.inverse())

    def _load(self, turn: Turn, nearby: factor.Inverse | None) -> bool:
        """Put the stepper at `turn`. False if its Q is singular."""
        if (nearby or not turn.eta.any()) and self._stepper.load(turn, nearby, self._steps):
            return True
        exact = factor.invert(self._problem, turn.eta)
        return exact is not None and self._stepper.load(turn, exact, self._steps)

    def _run(self) -> tuple[int, Trace | None]:
        chi = self._problem.chi
        if chi.is_full:
            chi.make_room(self._stepper.inverse()[0])
        status = self._stepper.run(self._limits.max_steps)
        stretch, waypoints = self._stepper.collect()
        if waypoints:
            self.waypoints.append(waypoints)
        self._steps += len(stretch or ())
        return status, stretch
