"""Noticing that a path has come back to a state.

A path cannot retrace its steps (see `tolerances.orientation`), but it can run in a loop. The main
branch loops only if rounding hid an event; a branch that a jump landed on may itself be a loop.
"""

import hashlib

import numpy as np

from plus_py.engine.turning_points import JUMP, Trace


def fingerprint(point: Trace) -> bytes:
    """A hash of one point's state, level and kind. A jump may move yet keep state and level."""
    codes = np.sort(256 * point.column.astype(np.int64) + point.eta)
    lam, kind, side = point.points[["lam", "kind", "side"]].item(0)
    level = f"{lam:.7e}{kind}{not side}".encode()  # a fold may all but coincide with an event
    return hashlib.blake2b(codes.tobytes() + level, digest_size=16).digest()


def first_repeat(trace: Trace) -> int | None:
    """The first segment after the last jump whose state an earlier segment had."""
    if not len(trace.column):
        return None
    # Hash each state as the sum of eta times a random integer per column. Overflow is harmless.
    codes = np.random.default_rng(0).integers(2**63, size=trace.column.max() + 1)
    terms = np.append(codes.take(trace.column) * trace.eta, 0)
    keys = np.add.reduceat(terms, trace.starts[:-1]) * (trace.points["size"] > 0)
    (segments,) = (trace.points["kind"] != JUMP).nonzero()
    _, first = np.unique(keys[segments], return_index=True)
    repeats = np.delete(segments, first)
    repeats = repeats[repeats > np.flatnonzero(trace.points["kind"] == JUMP).max(initial=0)]
    return int(repeats[0]) if len(repeats) else None
