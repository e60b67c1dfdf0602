"""Tables for people to read, as text and as HTML."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plus_py._util.pickling import Versioned
from plus_py._util.types import Floats, Ints
from plus_py.paths.core import PathCore


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Versioned):
    """The d selected variables at one level, largest standardised coefficient first.

    Attributes
    ----------
    lam, intercept : float
    names : tuple of str
    columns : ndarray of shape (d,)
        Their positions in X.
    coef, standardized_coef : ndarray of shape (d,)
        The coefficients of X as given, and of its columns scaled to mean square 1.
    entered_at : ndarray of shape (d,)
        The level at which each first entered the path; infinite if it is unpenalised.
    hazard_ratio : ndarray of shape (d,) or None
        For Cox regression, which has no intercept: exp(coef).
    groups : tuple of str or None
        The group of each variable. A group's variables are listed together.
    outputs : tuple or None
        If there are M classes or outputs, their labels. `intercept` is then (M,) and `coef` (d, M),
        and `standardized_coef` holds the norm of each variable's M standardised coefficients.
    """

    lam: float
    intercept: Any
    names: tuple[str, ...]
    columns: Ints
    coef: Floats
    standardized_coef: Floats
    entered_at: Floats
    _p: int
    hazard_ratio: Floats | None = None
    groups: tuple[str, ...] | None = None
    outputs: tuple[Any, ...] | None = None

    def __repr__(self) -> str:
        return text_table(self._title(), self._rows())

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._title(), rows, header)

    def _title(self) -> str:
        count = len(set(self.groups) if self.groups is not None else self.names)
        kind = "variables" if self.groups is None else "groups"
        return f"{count} of {self._p} {kind} selected at lambda = {self.lam:.4g}"

    def _rows(self) -> list[list[str]]:
        headings = [str(label) for label in self.outputs or ["coefficient"]]
        numbers = [*self.coef.reshape(len(self.names), len(headings)).T]
        if self.hazard_ratio is not None:
            headings.append("hazard ratio")
            numbers.append(self.hazard_ratio)
        numbers += [self.standardized_coef, self.entered_at]
        rows = [["variable", *headings, "standardised", "entered at"]]
        if self.hazard_ratio is None:
            rows.append(["(intercept)", *(f"{x:.4g}" for x in np.ravel(self.intercept)), "", ""])
        for name, *values in zip(self.names, *numbers, strict=True):
            rows.append([name, *(f"{x:.4g}" for x in values)])
        if self.groups is None:
            return rows
        groups = ["group", *[""] * (self.hazard_ratio is None), *self.groups]
        return [[group, *row] for group, row in zip(groups, rows, strict=True)]


def summary_at(core: PathCore, lam: float) -> Summary:
    """See `Path.summary`."""
    level = core.levels([lam])
    coef = core.coef(level)[0]
    model = core.model
    scaled = (np.linalg.norm(coef, axis=1) if model.outputs else coef) * core.scale.moments.x_rms
    block = model.groups.of_column if model.groups else np.arange(core.p)
    sizes = np.sqrt(np.bincount(block, scaled**2)) if model.groups else np.abs(scaled)
    columns = np.flatnonzero(coef.reshape(core.p, -1).any(axis=1))
    columns = columns[np.lexsort((block[columns], -sizes[block[columns]]))]

    # A variable enters at the point before the first that lists it.
    used, first_entry = np.unique(core.trace.column, return_index=True)
    entered_at = np.full(core.block_count, core.lambdas[core.lambdas >= lam].min(initial=np.inf))
    first_point = core.trace.starts.searchsorted(first_entry, "right") - 1
    entered_at[used] = np.append(np.inf, core.lambdas)[first_point]
    intercept = core.intercept(level)[0]
    with np.errstate(over="ignore"):
        ratio = np.exp(coef[columns]) if core.is_of_hazards else None
    return Summary(
        lam,
        intercept if model.outputs else float(intercept),
        tuple(map(core.column_name, columns.tolist())),
        columns,
        coef[columns],
        scaled[columns],
        entered_at[block[columns]],
        core.block_count,
        ratio,
        tuple(map(core.label, block[columns].tolist())) if model.groups else None,
        model.outputs,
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
