"""The outcome of a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass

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
}


@dataclass(frozen=True, repr=False)
class Report:
    """How plus_py's fit differs from R's.

    Attributes
    ----------
    differences : mapping of str to float
        For each field, the largest difference over the largest magnitude; infinite if the shapes
        or flags differ. Fields that match have at most 1e-8.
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
    """

    differences: Mapping[str, float]
    first_divergence: int | None
    defects: tuple[str, ...]
    mismatches: tuple[str, ...]
    violation: float
    r_error: str | None = None

    @property
    def ok(self) -> bool:
        """Whether the fits agree, the listed defects apart."""
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        verdict = "plus_py agrees with R" + (", listed defects apart" if self.defects else "")
        lines = [verdict if self.ok else "MISMATCH: " + ", ".join(self.mismatches)]
        if self.r_error:
            lines.append(f"R gave an error: {self.r_error}")
        if self.first_divergence is not None:
            lines.append(f"the paths part at step {self.first_divergence}")
        lines += [f"{code}: {DEFECTS[code]}" for code in self.defects]
        lines += [f"  {field:<14}{size:.1e}" for field, size in self.differences.items()]
        lines.append(f"violation of (2.6) by plus_py: {self.violation:.1e} lambda_max")
        return "\n".join(lines)
