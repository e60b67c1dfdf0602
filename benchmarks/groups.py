"""Groups, classes and outputs beside the peers: ``python -m benchmarks.groups [--write]``."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from benchmarks import group_peers, harness, large_peers, peers, prediction, workloads
from benchmarks.group_peers import Case
from benchmarks.harness import figure, table
from benchmarks.large import cell
from benchmarks.large_peers import Timing
from benchmarks.peers import Solver
from benchmarks.prediction_peers import data_set
from plus_py import L1, MCP, Spline
from plus_py.estimators import PlusClassifierCV, PlusRegressorCV
from plus_py.parity import bridge

PAGE = "benchmarks.md"
# We are never asked for less accuracy than this, nor for more than our default.
LOOSEST, TIGHTEST = 1e-3, 1e-8


def timed(solver: Solver, case: Case, penalty: Spline) -> Timing:
    start = time.perf_counter()
    result = solver.run()
    seconds = time.perf_counter() - start
    fits = solver.coefficients(result)
    if seconds < harness.SLOW_SECONDS:
        seconds = harness.median_seconds({"": solver.run})[""]
    return Timing(seconds, case.violation(penalty, fits), len(fits))


def compared(
    cases: Iterable[Case], penalty_for: Callable[[Case], Spline], rivals: list[Any]
) -> str:
    """Each peer at its default, and we at its violation. The least speed-up counts."""
    rivals = [make for make in rivals if peers.installed(make.__name__)]
    rows = []
    speed_ups = []
    for case in cases:
        penalty = penalty_for(case)
        solver = group_peers.ours(case, penalty, TIGHTEST)
        case = case._replace(levels=case.levels[: len(solver.run()[0])])  # those that are finite
        row = [case.name, cell(timed(solver, case, penalty), 0)]
        ratios = []
        for make in rivals:
            if make is group_peers.glmnet and case.Y.shape[1] == 1:
                row += ["-", "-"]
                continue
            theirs = timed(make(case, penalty), case, penalty)
            tol = float(np.clip(theirs.violation, TIGHTEST, LOOSEST))
            own = timed(group_peers.ours(case, penalty, tol), case, penalty)
            ratios.append(theirs.seconds / own.seconds)
            row += [cell(theirs, len(case.levels)), figure(1000 * own.seconds)]
        speed_ups.append(min(ratios))
        rows.append([*row, f"**{speed_ups[-1]:.1f}**"])
        print(*rows[-1], sep=" | ", flush=True)
    header = ["ms (violation)", "plus_py's default"]
    header += [name for make in rivals for name in (make.__name__, "plus_py there")]
    mean = f"**{statistics.geometric_mean(speed_ups):.1f}**"
    return table(
        [*header, "Speed-up"], [*rows, ["Geometric mean", *[""] * (len(header) - 1), mean]]
    )


def lasso(write: bool) -> None:
    cases = [*group_peers.cases_of_groups(), *group_peers.cases_of_outputs()]
    text = compared(cases, lambda case: L1(), [group_peers.adelie, group_peers.glmnet])
    harness.publish(PAGE, "groups-lasso", text, write)


def mcp(write: bool) -> None:
    text = compared(
        group_peers.cases_of_groups(),
        lambda case: MCP(12.0 if case.family == "binomial" else 3.0),
        [group_peers.grpreg, group_peers.skein],
    )
    harness.publish(PAGE, "groups-mcp", text, write)


def predictions(write: bool) -> None:
    """Nested cross-validation, as in `prediction`, with ames's text as categories."""
    rows = []
    for name in ("ames", "srbct", "dna"):
        if not (peers.installed("glmnet") and (data := data_set(name))):
            continue
        X, y = data
        own_X: Any = pd.DataFrame(X)
        family = "gaussian" if name == "ames" else "multinomial"
        if name == "ames":
            text = pd.read_csv(workloads.SHARED_DATA / "ames.csv.gz", keep_default_na=False)
            own_X = text.astype(dict.fromkeys(text.select_dtypes(exclude="number"), "category"))
            own_X = own_X.drop(columns="y")
        errors = []
        for training, is_held_out in prediction.outer_splits(X, y, family):
            kind = PlusRegressorCV if name == "ames" else PlusClassifierCV
            model = kind(cv=training.folds, **prediction.AUTO).fit(own_X[~is_held_out], training.y)
            predict = model.predict if name == "ames" else model.predict_proba
            large_peers.send_data_to_r(training.X, training.y, new=X[is_held_out])
            theirs = bridge.call(_CV_GLMNET, family, training.folds + 1.0)
            fitted = np.asarray(theirs).squeeze(), predict(own_X[is_held_out])
            errors.append([_error(y[is_held_out], each) for each in fitted])
        theirs, own = np.mean(errors, axis=0)
        rows.append([name, f"{theirs:.4g}", f"{own:.4g}", f"**{own / theirs:.3f}**"])
        print(*rows[-1], flush=True)
    header = ["Squared error or log-loss", "cv.glmnet", 'Both `"auto"`', "Ratio"]
    harness.publish(PAGE, "groups-prediction", table(header, rows), write)


_CV_GLMNET = """function(family, folds) {
    fit <- suppressWarnings(glmnet::cv.glmnet(
        x, c(y), family = family, foldid = c(folds), type.multinomial = "grouped"))
    predict(fit, new, s = "lambda.min", type = "response")
}"""


def _error(y: Any, fitted: Any) -> float:
    return float(np.mean((y - fitted) ** 2) if fitted.ndim == 1 else log_loss(y, fitted))


if __name__ == "__main__":
    harness.run_parts(__doc__, PAGE, lasso, mcp, predictions)
