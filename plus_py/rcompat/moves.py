"""R's listing of the steps that add or remove a variable."""

from itertools import groupby

from plus_py.paths.path import Path


def listing(path: Path, method: str, total_steps: int, limit: int | None) -> str:
    """The heading and up to `limit` moves, spaced as R prints them."""
    lines = []
    changes = (e for e in path.events if e.kind != "knot" and e.step <= total_steps)
    for step, group in groupby(changes, key=lambda event: event.step):
        event, *others = group
        if not others:
            verb = "added" if event.kind == "enter" else "removed"
            name = event.name if path.feature_names else event.column + 1
            lines.append(f"Step {step} :  {verb}  {name} ")
    return "\n".join(["", f"Sequence of {method} moves: ", " ", *lines[:limit]])
