"""How far, and how, a user asks for a path to be traced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from plus_py.engine.linear.driver import choose_engine
from plus_py.engine.state import Limits
from plus_py.problem import inputs
from plus_py.problem.prepared import Scale

DEFAULT_MAX_STEPS = 20_000
# If n <= p, a path ends by default at this share of lambda_max, as in glmnet.
WIDE_LAM_MIN_RATIO = 0.01
NO_STEP_LIMIT = 2**62


@dataclass(frozen=True, slots=True)
class Request:
    """The user's arguments of the same names, validated. `engine` is never "auto"."""

    lam_min: float | None
    lam_min_ratio: float | None
    max_steps: int
    max_active: int | None
    at_folds: str
    engine: str
    progress: bool

    @classmethod
    def checked(
        cls,
        lam_min: float | None = None,
        lam_min_ratio: float | None = None,
        max_steps: int = DEFAULT_MAX_STEPS,
        max_active: int | None = None,
        at_folds: str = "trace",
        engine: str = "auto",
        progress: bool = False,
    ) -> "Request":
        if lam_min is not None and lam_min_ratio is not None:
            raise ValueError("give lam_min or lam_min_ratio, not both")
        if lam_min_ratio is not None and inputs.as_number(lam_min_ratio, "lam_min_ratio") > 1:
            raise ValueError(f"lam_min_ratio must be between 0 and 1; got {lam_min_ratio}")
        if at_folds not in ("trace", "jump", "auto"):
            raise ValueError(f"at_folds must be 'trace', 'jump' or 'auto'; got {at_folds!r}")
        return cls(
            None if lam_min is None else inputs.as_number(lam_min, "lam_min"),
            None if lam_min_ratio is None else float(lam_min_ratio),
            inputs.as_count(max_steps, "max_steps"),
            None if max_active is None else inputs.as_count(max_active, "max_active"),
            at_folds,
            choose_engine(engine),
            inputs.as_flag(progress, "progress"),
        )

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any]) -> "Request":
        """Call `checked` with the entries of `arguments` that it accepts, ignoring the rest."""
        return cls.checked(**{name: arguments[name] for name in cls.__slots__ if name in arguments})

    def limits(self, lam_max: float, scale: Scale) -> Limits:
        """Where the engine must stop. The limits and `lam_max` are on the engine's scale."""
        p = len(scale.to_user)
        if self.lam_min is not None:
            lam_min = self.lam_min / scale.y_unit
        elif self.lam_min_ratio is not None:
            lam_min = self.lam_min_ratio * lam_max
        elif scale.moments.n > p:
            lam_min = 0.0
        else:
            lam_min = WIDE_LAM_MIN_RATIO * lam_max
        max_steps = min(self.max_steps, NO_STEP_LIMIT)
        max_active = min(self.max_active or p, p)
        return Limits(lam_min, max_steps, max_active, jump=self.at_folds == "jump")

    def down_to(self, level: float) -> "Request":
        return replace(self, lam_min=level, lam_min_ratio=None)

    def down_to_share(self, share: float) -> "Request":
        """Down to this share of lambda_max. 1 asks for the null model alone."""
        return replace(self, lam_min=None, lam_min_ratio=share)

    def by_jumps(self) -> "Request":
        """The jumping phase of at_folds="auto". lambda never rises in it, so no step limit."""
        return replace(self, at_folds="jump", max_steps=NO_STEP_LIMIT)
