"""Noticing that a path has come back to a point.

By `tolerances.orientation` a path cannot turn round. That leaves loops. On the main branch only a
tie that rounding disguised can close one; a branch that a jump has landed on may itself be a loop.
"""

import hashlib

import numpy as np

from plus_py.engine.trace import Trace


class Visited:
    """The points that a path might come back to.

    Parameters
    ----------
    off_main_branch : Trace, optional
        The path so far, if it has jumped and is now to follow folds. Every point is then watched.
    """

    def __init__(self, off_main_branch: Trace | None = None) -> None:
        self._by_level: dict[str, list[tuple[Trace, int]]] = {}
        self._watch_all = off_main_branch is not None
        if off_main_branch is not None:
            for k in range(len(off_main_branch)):
                self._is_repeat(off_main_branch, k)

    def first_repeat(self, stretch: Trace) -> int | None:
        """The first point of `stretch` that was met before. Those ahead of it are noted."""
        # Steps that the compiled engine finds doubtful come one at a time.
        if self._watch_all or len(stretch) == 1:
            watched = list(range(len(stretch)))
        else:
            watched = stretch.points["tied"].nonzero()[0].tolist()
        return next((k for k in watched if self._is_repeat(stretch, k)), None)

    def _is_repeat(self, stretch: Trace, k: int) -> bool:
        earlier = self._by_level.setdefault(_level(stretch, k), [])
        if earlier and fingerprint(stretch, k) in (fingerprint(*point) for point in earlier):
            return True
        earlier.append((stretch, k))
        return False


def fingerprint(trace: Trace, k: int = 0) -> bytes:
    """A short key for the state and level of point k. A jump may keep both, yet move."""
    entries = trace.entries(k)
    codes = np.sort(256 * trace.column[entries].astype(np.int64) + trace.eta[entries])
    place = f"{_level(trace, k)} {trace.points['kind'][k]}".encode()
    return hashlib.blake2b(codes.tobytes() + place, digest_size=16).digest()


def _level(trace: Trace, k: int) -> str:
    return f"{trace.points['lam'][k]:.7e}"
