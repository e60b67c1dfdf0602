"""Reading the fits in files that R wrote."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from plus_py.parity.rfit import RFit, from_r_list
from plus_py.parity.workspaces import parsed

_LATIN_1 = 1 << 2  # among the flags of an R string


def read_rds(file: str | os.PathLike[str]) -> RFit:
    """Read a `plus` object that R wrote with `saveRDS`. Needs the 'rds' extra, but not R.

    Returns
    -------
    RFit
        For `compare` and `refit`.
    """
    root = parsed(file)
    if not _is_fit(root):
        raise ValueError(
            f"{os.fspath(file)} does not hold a fit from R's plus(); it holds: {_contents(root)}. "
            "For a workspace or a list of fits use parity.read_fits"
        )
    return _as_fit(root, os.fspath(file))


def read_fits(file: str | os.PathLike[str]) -> dict[str, RFit]:
    """Read every `plus` object in a file from R's `save` or `saveRDS`. Needs the 'rds' extra.

    Lists are searched, but environments are not.

    If the file also holds what rdata cannot read, such as a glm, an installed R opens it. That is
    as safe as opening it in R yourself, so do it only with files that you trust.

    Returns
    -------
    dict of str to RFit
        In the file's order. The keys are as one would write them in R: ``"fit"`` for a variable or
        an element of a saved list, and ``"fits$lasso"`` or ``"runs[[2]]"`` further in. A file that
        is one fit has it under the file's own name, less its ending.

    Raises
    ------
    ValueError
        If the file is damaged, holds no fit, or needs R where there is none.
    """
    root = parsed(file)
    origin = os.fspath(file)
    stem = os.path.splitext(os.path.basename(origin))[0]
    fits = {name or stem: _as_fit(node, f"{origin} {name}") for name, node in _fits_in(root, "")}
    if not fits:
        raise ValueError(f"{origin} holds no fit from R's plus(); it holds: {_contents(root)}")
    return fits


def _fits_in(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    if _is_fit(node):
        yield name, node
        return
    members = _members(node)
    first_with = {label: i for i, (label, _) in reversed(list(enumerate(members)))}
    for i, (label, member) in enumerate(members):
        if not label or first_with[label] < i:
            yield from _fits_in(member, f"{name}[[{i + 1}]]")
        else:
            yield from _fits_in(member, f"{name}${label}" if name else label)


def _is_fit(node: Any) -> bool:
    return {"beta.path", "lam.path", "eta"} <= dict(_members(node)).keys() and _kind(node) == "VEC"


def _as_fit(node: Any, origin: str) -> RFit:
    members = dict(_members(node))
    try:
        fields = {name: _array(member) for name, member in members.items()}
        labels = _attribute(members["x"], "dimnames")
        names = None if labels is None else _array(labels.value[1])
        return from_r_list(fields, None if names is None else tuple(names.tolist()))
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError(
            f"{origin.strip()} does not hold a whole fit from R's plus(): {error!r}"
        ) from error


def _contents(node: Any) -> str:
    return ", ".join(label or "?" for label, _ in _members(node)[:6]) or "no list"


def _kind(node: Any) -> str:
    return "NILVALUE" if node is None else str(node.info.type.name)


def _members(node: Any) -> list[tuple[str, Any]]:
    """The names and elements of a list, of a workspace or of attributes."""
    if _kind(node) == "VEC":
        names = _array(_attribute(node, "names"))
        labels = [""] * len(node.value) if names is None else names.tolist()
        return list(zip(labels, node.value, strict=True))
    members = []
    while _kind(node) == "LIST":
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        members.append((_text(symbol.value) if symbol else "", node.value[0]))
        node = node.value[1]
    return members


def _attribute(node: Any, name: str) -> Any:
    return dict(_members(node.attributes)).get(name)


def _array(node: Any) -> Any:
    """A vector or a matrix, whatever its class; None for anything else."""
    if _kind(node) == "STR":
        return np.array([_text(string) for string in node.value], dtype=str)
    if _kind(node) not in ("REAL", "INT", "LGL"):
        return None
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    shape = _array(_attribute(node, "dim"))
    return values if shape is None else values.reshape(shape.astype(int), order="F")


def _text(string: Any) -> str:
    """Format version 2 does not say what encoding its names are in. R's own default is UTF-8."""
    raw = string.value or b""
    if not string.info.gp & _LATIN_1:
        with suppress(UnicodeDecodeError):
            return str(raw.decode("utf-8"))
    return str(raw.decode("latin-1"))
