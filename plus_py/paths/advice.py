"""What to tell the user of a path that stopped short."""

from plus_py.engine.state import StopReason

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
    StopReason.MONOTONE_LIKELIHOOD: "the partial likelihood is monotone: the active columns put "
    "some or all events in order, so their coefficients grow without bound. Add a ridge term, use "
    "a larger gamma or stop at a higher level",
    StopReason.RUNAWAY_FOLD: "lambda turned back and runs off to infinity with the coefficients. "
    "Use a larger gamma, a ridge term or at_folds='jump'",
    StopReason.NOT_CONVERGED: "the next level could not be solved to the tolerance, as happens "
    "where rounding is larger than that. Use a larger tol, a ridge term or a higher last level",
}
