"""Redraw the pictures of the README and the tutorial: ``python -m docs.pictures``."""

from pathlib import Path

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from plus_py import MCP, cross_validate, datasets, plus_path


def main() -> None:
    plt.rcParams["figure.figsize"] = 7, 3.4
    simulated, diabetes = (
        datasets.autoregressive(100, 300, 5, 1.0, 0.7)[:2],
        load_diabetes(return_X_y=True, as_frame=True, scaled=False),
    )
    pictures = {
        "path": plus_path(*simulated, MCP(3), lam_min=0.1).plot(max_labels=6),
        "diabetes": plus_path(*diabetes).plot(standardized=True),
        "diabetes_cv": cross_validate(*diabetes).plot(),
    }
    for name, ax in pictures.items():
        ax.figure.savefig(Path(__file__).parent / "img" / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
