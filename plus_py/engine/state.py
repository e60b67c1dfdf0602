"""The values that the engines pass around."""

import enum
from dataclasses import dataclass

import numpy as np

from plus_py._util.types import Floats, Ints


class StopReason(enum.Enum):
    """Why a path ends where it does."""

    LEAST_SQUARES = "least_squares"
    """The path is complete: it reached lambda = 0."""
    LAM_MIN = "lam_min"
    """The path reached the lowest level asked for."""
    MAX_ACTIVE = "max_active"
    """The next segment would have more than `max_active` active variables."""
    MAX_STEPS = "max_steps"
    """The step budget ran out."""
    MEMORY = "memory"
    """The stored path reached the memory bound."""
    ILL_CONDITIONED = "ill_conditioned"
    """The next segment cannot be computed accurately in float64."""
    DEGENERATE = "degenerate"
    """No way on from a tie was found in the polynomial number of pivots allowed."""
    SEPARATION = "separation"
    """Of a general loss: coefficients grow without bound, since they separate the data."""
    SATURATION = "saturation"
    """Of a general loss: coefficients grow without bound, as the model fits the data perfectly."""
    RUNAWAY_FOLD = "runaway_fold"
    """Of a general loss: lambda turned back, and rises without bound."""
    MONOTONE_LIKELIHOOD = "monotone_likelihood"
    """Of Cox regression: coefficients grow without bound, since they put the events in order."""
    NOT_CONVERGED = "not_converged"
    """Of `grid_path`: the next level could not be solved to the tolerance."""


# The stops at which coefficients grow without bound, which a ridge would prevent
DIVERGED = (
    StopReason.SEPARATION,
    StopReason.SATURATION,
    StopReason.RUNAWAY_FOLD,
    StopReason.MONOTONE_LIKELIHOOD,
)


class StuckError(Exception):
    """An engine cannot go on from the last turning point that it gave."""

    def __init__(self, reason: StopReason) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True, slots=True)
class Turn:
    """The turning point (tau, b) of (3.7), with the state of the segment that ends there.

    On the last segment tau is infinite, and b holds the limit of b / tau.
    """

    eta: Ints  # (p,)
    tau: float
    b: Floats  # (p,)
    j: int = -1  # the index (3.9) that hit a boundary of S(eta); -1 if none did
    side: int = 0  # +1 for an upper boundary, -1 for a lower
    tied: bool = False  # whether other indices hit theirs at the same time

    @property
    def beta(self) -> Floats:
        """The coefficients, (3.8)."""
        return self.b if self.tau == np.inf else self.b / self.tau


@dataclass(frozen=True, slots=True)
class Direction:
    """The way out of a turning point: (db, dtau) is xi (s, 1), or has dtau = 0 if Q is singular."""

    eta: Ints  # (p,)
    db: Floats  # (p,)
    dtau: float


@dataclass(frozen=True, slots=True)
class Limits:
    """Where to stop, and what to do at folds."""

    lam_min: float
    max_steps: int
    max_active: int
    jump: bool
