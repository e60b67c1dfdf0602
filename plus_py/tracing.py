"""Running an engine to the end that a user asks for, and saying so if it falls short."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from plus_py import engine as engines
from plus_py._extras import require
from plus_py.engine import Limits, StopReason, Trace
from plus_py.engine.stopping import Report
from plus_py.problem import Problem, Scale, inputs

DEFAULT_MAX_STEPS = 20_000
WIDE_LAM_MIN_RATIO = 0.01
NO_STEP_LIMIT = 2**62

# Where the main branch stops for one of these reasons, at_folds="auto" goes on by jumps.
LEFT_TO_JUMPS = (
    StopReason.MAX_STEPS,
    StopReason.MEMORY,
    StopReason.ILL_CONDITIONED,
    StopReason.DEGENERATE,
    StopReason.RUNAWAY_FOLD,
)


@dataclass(frozen=True, slots=True)
class Request:
    """The checked options that say how far, and how, to trace."""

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
            engines.choose(engine),
            inputs.as_flag(progress, "progress"),
        )

    def limits(self, lam_max: float, lam_unit: float, n: float, p: int) -> Limits:
        """The engine's limits. `lam_max` is on its scale, which is the user's over `lam_unit`."""
        if self.lam_min is not None:
            lam_min = self.lam_min / lam_unit
        elif self.lam_min_ratio is not None:
            lam_min = self.lam_min_ratio * lam_max
        else:
            lam_min = 0.0 if n > p else WIDE_LAM_MIN_RATIO * lam_max
        max_steps, max_active = min(self.max_steps, NO_STEP_LIMIT), min(self.max_active or p, p)
        return Limits(lam_min, max_steps, max_active, jump=self.at_folds == "jump")

    def by_jumps(self) -> "Request":
        """The second part of at_folds="auto". Jumps only go down, so they need no budget."""
        return replace(self, at_folds="jump", max_steps=NO_STEP_LIMIT)


def run(
    problem: Problem, scale: Scale, request: Request, so_far: Trace | None = None
) -> tuple[Trace, StopReason]:
    """Trace from the origin, or from the end of `so_far`."""
    trace = so_far or engines.origin(problem)
    frame = (float(trace.points["lam"][0]), scale.y_unit, scale.summary.n, problem.p)
    with progress_bar(request, scale.y_unit) as report:
        limits = request.limits(*frame)
        trace, reason = engines.resume(problem, trace, limits, request.engine, report)
        if request.at_folds == "auto" and reason in LEFT_TO_JUMPS:
            start, limits = trace.to_lowest_minimiser(), request.by_jumps().limits(*frame)
            jumped, jumped_reason = engines.resume(problem, start, limits, request.engine, report)
            if jumped.lowest <= trace.lowest:
                return jumped, jumped_reason
    return trace, reason


@contextmanager
def progress_bar(request: Request, lam_unit: float) -> Iterator[Report | None]:
    """A function to report steps to, if the request asks for a progress bar."""
    if not request.progress:
        yield None
        return
    with require("tqdm.auto", "progress").tqdm(desc="PLUS", unit=" steps") as bar:

        def report(steps: int, lam: float) -> None:
            bar.set_postfix_str(f"lambda={lam * lam_unit:.4g}", refresh=False)
            bar.update(steps)

        yield report


ADVICE = {
    StopReason.MAX_STEPS: "max_steps was reached. Use at_folds='auto' to go on from there by "
    "jumps; or raise max_steps, call path.extend() or use a larger gamma",
    StopReason.MEMORY: "the stored path reached its memory bound. Use at_folds='auto' to go on "
    "from there by jumps; or call path.extend() or use a larger gamma",
    StopReason.ILL_CONDITIONED: "the next step cannot be computed accurately, since columns are "
    "nearly collinear or, unstandardised, of extreme scale. Drop such columns, standardise them or "
    "use a larger ridge term",
    StopReason.DEGENERATE: "no way on was found from a tie, or from what rounding makes look like "
    "one. A slightly different gamma or a larger ridge term may remove it",
    StopReason.SEPARATION: "the active columns separate the data, so their coefficients grow "
    "without bound. Add a ridge term, use a larger gamma or stop at a higher level",
    StopReason.SATURATION: "the model is saturated, so its coefficients grow without bound. Add a "
    "ridge term, use a larger gamma or stop at a higher level",
    StopReason.RUNAWAY_FOLD: "lambda turned back and runs off to infinity with the coefficients. "
    "Use a larger gamma, a ridge term or at_folds='jump'",
}


def shortfall(reason: StopReason, steps: int, lowest: float) -> str:
    """What to tell the user of a path that stopped for one of the reasons in ADVICE."""
    return (
        f"the path stopped after {steps} steps, having reached lambda = {lowest:.6g}: "
        + (ADVICE[reason])
    )
