"""Tables for people to read, as text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats, Ints
from plus_py.paths.core import PathCore


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Versioned):
    """The d selected variables at one level, by falling standardised size.

    Attributes
    ----------
    lam, intercept : float
    names : tuple of str
    columns : ndarray of shape (d,)
        Their positions in X.
    coef, standardized_coef : ndarray of shape (d,)
        On the scale of X, and for columns of mean square 1.
    entered_at : ndarray of shape (d,)
        The level at which each first entered the path; infinite if it is unpenalised.
    hazard_ratio : ndarray of shape (d,) or None
        For Cox regression, which has no intercept: exp(coef).
    """

    lam: float
    intercept: float
    names: tuple[str, ...]
    columns: Ints
    coef: Floats
    standardized_coef: Floats
    entered_at: Floats
    _p: int
    hazard_ratio: Floats | None = None

    def __repr__(self) -> str:
        return text_table(self._title(), self._rows())

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._title(), rows, header)

    def _title(self) -> str:
        return f"{len(self.names)} of {self._p} variables selected at lambda = {self.lam:.4g}"

    def _rows(self) -> list[list[str]]:
        columns = {"coefficient": self.coef}
        if self.hazard_ratio is not None:
            columns["hazard ratio"] = self.hazard_ratio
        columns |= {"standardised": self.standardized_coef, "entered at": self.entered_at}
        rows = [["variable", *columns]]
        if self.hazard_ratio is None:
            rows.append(["(intercept)", f"{self.intercept:.4g}", "", ""])
        for name, *numbers in zip(self.names, *columns.values(), strict=True):
            rows.append([name, *(f"{x:.4g}" for x in numbers)])
        return rows


def summary_at(core: PathCore, lam: float) -> Summary:
    """See `Path.summary`."""
    level = core.levels([lam])
    coef = core.coef(level)[0]
    scaled = coef * core.scale.moments.x_rms
    columns = np.flatnonzero(coef)
    columns = columns[np.argsort(-np.abs(scaled[columns]), kind="stable")]

    used, first_entry = np.unique(core.trace.column, return_index=True)
    first_point = core.trace.starts.searchsorted(first_entry, "right") - 1
    # A variable enters at the point before the first that lists it.
    entered_at = np.append(np.inf, core.lambdas)[first_point[used.searchsorted(columns)]]
    names = tuple(map(core.label, columns.tolist()))
    intercept = float(core.intercept(level)[0])
    with np.errstate(over="ignore"):
        ratio = np.exp(coef[columns]) if core.is_of_hazards else None
    return Summary(
        lam, intercept, names, columns, coef[columns], scaled[columns], entered_at, core.p, ratio
    )


def text_table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """A table whose first column is aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    )
    return "\n".join([title, *lines])


def html_table(title: str, rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> str:
    """A table in which every cell is text, whatever markup or TeX it resembles."""

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = (line(header, "th") if header else "") + "".join(line(row, "td") for row in rows)
    caption = f"<caption>{html.escape(title)}</caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{body}</table>'
