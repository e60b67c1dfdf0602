"""Redraw the pictures, and simulate the tutorial's data: ``python -m docs.pictures``."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DOCS = Path(__file__).parent


def flats(n: int = 240) -> pd.DataFrame:
    """The rent depends on five of the columns, as docs/tutorial.md reveals."""
    rng = np.random.default_rng(0)
    area = rng.gamma(9, 7.5, n).round()
    table = pd.DataFrame(
        {
            "area": area,
            "rooms": (area / 25 + rng.normal(0, 0.6, n)).round().clip(1),
            "age": rng.integers(0, 110, n),
            "floor": rng.integers(0, 9, n),
            "km_to_centre": rng.gamma(3, 1.5, n).round(1),
            "km_to_station": rng.gamma(2, 0.4, n).round(1),
            "balcony": rng.integers(0, 2, n),
            "lift": rng.integers(0, 2, n),
            "photos": rng.poisson(9, n),
            "days_listed": rng.geometric(0.05, n),
            "district": rng.choice(["east", "harbour", "north", "park", "west"], n),
        }
    )
    rent = 300 + 11 * table["area"] - 1.5 * table["age"] - 30 * table["km_to_centre"]
    rent += 60 * table["balcony"] + 180 * (table["district"] == "harbour")
    table.insert(0, "rent", (rent + rng.normal(0, 80, n)).round())
    return table.convert_dtypes()


# For each panel, its rows: a label, and the table of docs/benchmarks.md that gives its speed-ups
PANELS = {
    "Small models: the exact path": {
        "MC+, real data": "real-mcp",
        "MC+, simulated": "mcp",
        "Lasso, real data": "real-lasso",
        "Logistic and Poisson lasso": "glm-lasso",
        "Logistic and Poisson MCP": "glm-mcp",
        "Cox": "cox",
    },
    "Large models and groups: the grid": {
        "Lasso, at a violation of 1e-4": "large-lasso",
        "Cox lasso with start times": "large-visits",
        "MCP": "large-mcp",
        "Group lasso": "groups-lasso",
        "Group MCP": "groups-mcp",
    },
}


def speed_ups(table: str) -> np.ndarray:
    """The first column of that name in a table of docs/benchmarks.md."""
    text = (DOCS / "benchmarks.md").read_text().split(f"<!-- {table} -->\n")[1]
    lines = re.split(r"\n\n|\n<!--", text)[0].splitlines()
    header, _, *rows = ([cell.strip(" *") for cell in line.split("|")] for line in lines)
    column = header.index("Speed-up")
    return np.array([float(row[column]) for row in rows if row[1] != "Geometric mean"])


def draw_speed_ups() -> None:
    heights = [len(rows) for rows in PANELS.values()]
    _, axes = plt.subplots(
        2, figsize=(8, 4.8), sharex=True, height_ratios=heights, layout="constrained"
    )
    for ax, (title, rows) in zip(axes, PANELS.items(), strict=True):
        for height, table in enumerate(rows.values()):
            found = speed_ups(table)
            colours = np.where(found < 1, "C3", "C0")
            ax.scatter(found, [height] * len(found), c=colours, alpha=0.7, zorder=3)
        ax.axvline(1, color="black", linewidth=1)
        ax.set(xscale="log", ylim=(len(rows) - 0.5, -0.5))
        ax.set_title(title, loc="left", fontsize="medium")
        ax.set_yticks(range(len(rows)), list(rows))
        ax.set_xticks([0.3, 1, 3, 10, 30], ["0.3", "1", "3", "10", "30"])
        ax.grid(color="0.9")
    axes[-1].set_xlabel("the fastest peer's time over plus_py's")
    plt.savefig(DOCS / "img" / "benchmarks.png", dpi=110)


def main() -> None:
    draw_speed_ups()
    flats().to_csv(DOCS / "data" / "flats.csv", index=False)
    plt.rcParams["figure.figsize"] = 7, 3.2
    exec(re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)[0])
    plt.savefig(DOCS / "img" / "path.png", dpi=100)


if __name__ == "__main__":
    main()
