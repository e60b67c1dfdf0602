"""The format of a stored `GridPath`, which docs/saving.md describes."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from plus_py._util.types import Ints
from plus_py.engine.grid.record import GridRecord
from plus_py.engine.smooth.objective import penalty_terms
from plus_py.losses.families import as_family
from plus_py.losses.rowwise import Loss
from plus_py.paths import formats
from plus_py.paths.block_core import BlockCore, Blocks
from plus_py.paths.formats import Arrays, length, vector
from plus_py.paths.grid_core import GridCore
from plus_py.problem import inputs
from plus_py.problem.categories import Categories, label_text
from plus_py.problem.coding import Coding
from plus_py.problem.groups import ColumnGroups
from plus_py.problem.model import Model


def encode(core: GridCore) -> dict[str, Any]:
    """As `formats.encode_smooth`, for a path that holds its columns."""
    header: dict[str, Any] = {
        "tol": core.tol,
        "lam_max": core.origin_level,
        "steepest": core.steepest,
    }
    arrays = {"point_intercept": core.record.intercepts, "kept": core.kept.astype(np.int64)}
    if isinstance(core, BlockCore):
        groups = core.model.groups
        coding = core.blocks.coding
        header["blocks"] = {
            "coordinates": int(core.blocks.starts[-1]),
            "outputs": core.model.outputs and list(map(_plain, core.model.outputs)),
            "groups": groups and groups.names,
            "categories": groups and groups.categories,
        }
        whole = {
            "basis_rows": coding.basis.indices,
            "basis_starts": coding.basis.indptr,
            "group_starts": coding.starts,
            "group_rank": coding.rank,
            "group_is_disjoint": coding.is_disjoint,
            **({"column_group": groups.of_column} if groups else {}),
        }
        arrays |= {name: values.astype(np.int64) for name, values in whole.items()}
        arrays["kept_means"] = coding.kept_means
        arrays |= {"basis": coding.basis.data, "group_units": coding.units, "y_means": core.y_means}
    return formats.encode_with_loss(core, formats.GRID_FORMAT, header) | arrays


def decode(arrays: Arrays, origin: str, own_loss: Loss | None = None) -> GridCore:
    """The inverse of `encode`."""
    header = formats.header_of(arrays, origin, formats.GRID_FORMAT)
    with formats.damage_reported(origin):
        described = header.get("blocks")
        shared = formats.decode_core(header, arrays, described["coordinates"] if described else 0)
        nodes = shared["trace"]
        record = GridRecord(nodes, vector(arrays, "point_intercept", len(nodes)))
        if (np.diff(record.levels) >= 0).any() or not np.isfinite(nodes.beta).all():
            raise ValueError("its levels do not fall")
        scale = shared["scale"]
        starts: Ints = np.arange(len(scale.to_user) + 1)
        if described:
            coding = _coding(arrays, len(scale.to_user))
            shared["model"] = model = _with_blocks(shared["model"], described, arrays, coding)
            family = as_family(own_loss or header["family"], header.get("ties"))
            shared["blocks"] = blocks = Blocks(coding, model, family)
            shared["y_means"] = vector(arrays, "y_means", len(blocks.to_outputs))
            starts = blocks.starts
        pieces, ridge = blocks.terms if described else penalty_terms(shared["model"], scale)

        kept = _whole_numbers(arrays, "kept")
        is_near = np.isin(np.arange(len(starts) - 1), kept)
        is_kept = is_near.repeat(np.diff(starts))
        if not np.array_equal(np.flatnonzero(is_near), kept) or not is_kept[nodes.column].all():
            raise ValueError("its columns are not those that its solutions use")
        terms = pieces.take(kept), ridge[kept]
        core = (BlockCore if described else GridCore)(
            **shared,
            objective=formats.decode_objective(
                header, arrays, shared["model"], scale.moments, terms, int(is_kept.sum()), own_loss
            ),
            has_offset=bool(header["has_offset"]),
            record=record,
            tol=inputs.as_number(header["tol"], "its tol", positive=True),
            origin_level=inputs.as_number(header["lam_max"], "its lambda_max"),
            steepest=inputs.as_number(header["steepest"], "its steepest gradient"),
            is_near=is_near,
            kept=kept,
        )
        return core.with_record(record)


def _plain(label: Any) -> Any:
    return label if isinstance(label, str | int | float) else label_text(label)


def _whole_numbers(arrays: Arrays, name: str) -> Ints:
    return vector(arrays, name, length(arrays, [name]), np.int64).astype(np.intp)


def _coding(arrays: Arrays, p: int) -> Coding:
    """Read a `Coding` and check its indices, since the compiled solver does not."""
    starts = _whole_numbers(arrays, "group_starts")
    rows = _whole_numbers(arrays, "basis_rows")
    parts = (vector(arrays, "basis", len(rows)), rows, _whole_numbers(arrays, "basis_starts"))
    basis = sparse.csc_array(parts, shape=(p, len(parts[2]) - 1))
    basis.check_format(full_check=True)
    if len(starts) < 2 or starts[0] or starts[-1] != basis.shape[1] or np.diff(starts).min() < 1:
        raise ValueError("its groups are inconsistent")
    count = len(starts) - 1
    return Coding(
        basis,
        starts,
        vector(arrays, "group_rank", count, np.int64).astype(np.intp),
        vector(arrays, "group_units", count),
        vector(arrays, "group_is_disjoint", count, np.int64) > 0,
        vector(arrays, "kept_means", basis.shape[1]),
    )


def _with_blocks(model: Model, described: dict[str, Any], arrays: Arrays, coding: Coding) -> Model:
    p = coding.basis.shape[0]
    of_column = np.arange(p)
    groups = None
    if described["groups"]:
        categories = None
        if described["categories"]:
            names, levels = described["categories"]
            categories = Categories(tuple(names), tuple(each and tuple(each) for each in levels))
        of_column = vector(arrays, "column_group", p, np.int64).astype(np.intp)
        groups = ColumnGroups(of_column, tuple(described["groups"]), categories)
        if len(groups.names) != len(coding.rank) or (categories and len(categories.source) != p):
            raise ValueError("the names of its groups are inconsistent")
    if not np.array_equal(np.unique(of_column), np.arange(len(coding.rank))):
        raise ValueError("its groups are inconsistent")
    outputs = described["outputs"]
    return replace(model, groups=groups, outputs=outputs and tuple(outputs))
