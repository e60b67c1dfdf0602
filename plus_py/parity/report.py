"""The outcome of a comparison."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from plus_py._util.pickling import Versioned

TOLERANCE = 1e-8

DEFECTS = {
    "D1": "R gives a path that stops early a wrong last lambda",
    "D2": "R interpolates its last listed segment down to lambda 0",
    "D3": "R fails where lambda rises above lambda_max, or Q is singular",
    "D4": "R fails for a single level, and for a path of one step",
    "D5": "R mislabels the levels when it drops some from an unsorted lam, or all",
    "D6": "R ignores v and t unless m >= 4",
    "D8": "R does not resolve ties reliably",
    "D9": "R fails on a constant column, a constant or tiny y, or p = 1",
    "D10": "R's last steps before a perfect fit are rounding error",
    "D11": "R ends a spline that stays biased before least squares",
    "D12": "R's dim counts the rounding residue of a coefficient that has just left",
    "D13": "rounding picks the visit at which R looks up a level that the path comes back to",
    "D14": "on nearly collinear columns rounding changes the order of R's moves",
}


@dataclass(frozen=True, repr=False)
class Report(Versioned):
    """How plus_py's fit differs from R's.

    Attributes
    ----------
    differences : mapping of str to float
        For each field, the largest difference over the largest magnitude; infinite if the shapes
        or flags differ. Fields that match have at most `rtol`.
    first_divergence : int or None
        The first step at which `eta`, `lam_path` or `beta_path` part.
    defects : tuple of str
        The listed defects of R, such as "D1", that account for differences.
    mismatches : tuple of str
        The differences that no listed defect accounts for.
    violation : float
        The largest violation of (2.6) on plus_py's path, over lambda_max.
    r_error : str or None
        R's error message, if it gave no fit.
    steps_compared : int
        How many of R's steps were checked, against plus_py's or against (2.6).
    r_violation : float or None
        The largest violation of (2.6) on those steps, over lambda_max.
    rounding : float
        The largest difference between the paths, if it is above `rtol` but within what the
        conditioning of x explains; else 0.
    same_moves : bool
        Whether the two paths pass through the same states.
    notes : mapping of str to str
        In words, each difference of shape or flag.
    """

    differences: Mapping[str, float]
    first_divergence: int | None
    defects: tuple[str, ...]
    mismatches: tuple[str, ...]
    violation: float
    r_error: str | None = None
    steps_compared: int = 0
    r_violation: float | None = None
    rounding: float = 0.0
    same_moves: bool = False
    notes: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def _from_plain(cls, plain: dict[str, Any], version: int) -> dict[str, Any]:
        if version == 0:  # it did not count steps, and compared some whenever R gave a fit
            return {"notes": {}, "steps_compared": int(plain["r_error"] is None)} | plain
        return plain

    @property
    def ok(self) -> bool:
        """Whether nothing is left unexplained. If R gave no fit, nothing was compared either."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def assert_ok(self) -> None:
        """Raise AssertionError, with this report, unless it is `ok` and compared some steps."""
        if not (self.ok and self.steps_compared):
            raise AssertionError(str(self))

    def __repr__(self) -> str:
        lines = [self._verdict()]
        if self.r_error:
            lines.append(f"R gave an error: {self.r_error}")
        if self.rounding:
            lines.append(self._rounding_in_words())
        if self.same_moves and self.ok and self.first_divergence is not None:
            lines.append("the paths are the same, but for R's last lambda")
        elif self.first_divergence is not None:
            lines.append(f"the paths part at step {self.first_divergence}")
        lines += [f"{code}: {DEFECTS[code]}" for code in self.defects]
        for name, size in self.differences.items():
            number = f"{size:.1e}" if math.isfinite(size) else "other levels than R's, or NA in R"
            lines.append(f"  {name:<14}{self.notes.get(name, number)}")
        lines.append(f"violation of (2.6) by plus_py: {self.violation:.1e} lambda_max")
        if self.r_violation is not None:
            theirs = f"{self.r_violation:.1e} lambda_max"
            if not math.isfinite(self.r_violation):
                theirs = "it has invalid values"
            lines.append(f"violation of (2.6) by R: {theirs}")
        return "\n".join(lines)

    def _verdict(self) -> str:
        steps = f"{self.steps_compared} of R's steps compared"
        if not self.ok:
            return f"MISMATCH: {', '.join(self.mismatches)} ({steps})"
        if not self.steps_compared:
            return "not compared: R gave no step to compare"
        apart = [f"listed defects ({', '.join(self.defects)})"] * bool(self.defects)
        apart += ["rounding"] * bool(self.rounding)
        caveat = f", {' and '.join(apart)} apart" if apart else ""
        return f"plus_py agrees with R{caveat} ({steps})"

    def _rounding_in_words(self) -> str:
        moves = "same moves" if self.same_moves else "same moves until they part"
        better = "plus_py" if self.violation <= (self.r_violation or 0.0) else "R"
        return (
            f"{moves}, largest difference {self.rounding:.0e}, which the conditioning of x "
            f"explains; by (2.6), {better} is the more accurate"
        )
