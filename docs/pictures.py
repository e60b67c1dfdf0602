"""Redraw the README's picture, and simulate the tutorial's data: ``python -m docs.pictures``."""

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


def main() -> None:
    flats().to_csv(DOCS / "data" / "flats.csv", index=False)
    plt.rcParams["figure.figsize"] = 7, 3.2
    exec(re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)[0])
    plt.savefig(DOCS / "img" / "path.png", dpi=100)


if __name__ == "__main__":
    main()
