"""Results that have a row for each variable, as text, as HTML and as a pandas frame."""

from abc import ABC, abstractmethod
from typing import Any

from plus_py._util.extras import require
from plus_py._util.types import Ints
from plus_py.paths.summary import html_table, text_table

SHOWN = 20  # rows


class ByVariable(ABC):
    """It prints its most notable rows."""

    names: tuple[str, ...]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each variable, by name."""
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(self._fields(), index=pandas.Index(self.names, name="variable"))

    def __repr__(self) -> str:
        return text_table(self._title(), self._rows())

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(self._title(), rows, header)

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """The table's columns."""

    @abstractmethod
    def _order(self) -> Ints:
        """The rows, from the most notable."""

    @abstractmethod
    def _title(self) -> str: ...

    def _which(self, measure: str) -> str:
        count = len(self.names)
        return f"the {SHOWN} smallest {measure}s of {count}" if count > SHOWN else f"by {measure}"

    def _label(self, i: int) -> str:
        return self.names[i]

    def _printed_fields(self) -> dict[str, Any]:
        return self._fields()

    def _rows(self) -> list[list[str]]:
        fields = self._printed_fields()
        body = [
            [self._label(i), *(f"{values[i]:.3g}" for values in fields.values())]
            for i in self._order()[:SHOWN]
        ]
        return [["variable", *fields], *body]
