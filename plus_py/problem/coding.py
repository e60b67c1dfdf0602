"""The columns on which the grid solver fits groups and several outputs.

A group's penalty acts on the root mean square of its part of the fit, so it does not depend on how
the group is coded (Simon and Tibshirani, 2012). So each group is recoded to columns Z whose
Gram matrix is a projection, usually the identity. The indicators of a factor with many levels are
only rescaled, so that they stay sparse. They then have one redundant direction, along which the
solution is 0.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from plus_py._util.types import Bools, Floats, Ints
from plus_py.problem.designs.dense import DenseDesign
from plus_py.problem.designs.protocol import Moments, RowDesign
from plus_py.problem.designs.sparse import SparseDesign
from plus_py.problem.designs.stacked import StackedDesign, stacked_sparse
from plus_py.problem.model import Model

# Singular values below 1e-7 of a group's largest are treated as 0, as in R's lm.
_DEPENDENT = 1e-7
_WELL_CONDITIONED = 1e-2  # above this singular value ratio, a Gram matrix loses at most 4 digits
_COVERED = 1e-12  # indicators sum to 1 if the rows that they miss have at most this weight


@dataclass(frozen=True, eq=False)
class Coding:
    """``Z = S @ basis``, for the p standardised columns S. Z has q columns, in G groups."""

    basis: Any  # sparse (p, q)
    starts: Ints  # (G + 1,) each group's first column of Z, and then q
    rank: Ints  # (G,) a group's threshold is lambda * sqrt(rank)
    units: Floats  # (G,) the norm that the penalty acts on, over that of the solver's coefficients
    is_disjoint: Bools  # (G,) whether each row is nonzero in at most one of the group's columns
    # (q,) Sparse columns of several outputs are not centred by the solver. They keep these means.
    kept_means: Floats

    def design(self, S: RowDesign, w: Floats, outputs: int | None, intercept: bool) -> Any:
        """Z, for rows of weights w. With `outputs` it is stacked, and any intercept is a column."""
        ones = np.ones((len(w), int(intercept and outputs is not None)))
        if isinstance(S, SparseDesign):
            Z = sparse.csc_array(S.X @ self.basis)
            Z.sort_indices()
            if outputs is None:
                return SparseDesign(Z, S.mean @ self.basis, w)
            taken_off = sparse.csc_array(np.ones((len(w), 1))) @ sparse.csc_array(
                (S.mean @ self.basis - self.kept_means)[None]
            )
            return stacked_sparse(
                sparse.hstack([Z - taken_off, sparse.csc_array(ones)]), w, outputs
            )
        Z = S.columns(np.arange(self.basis.shape[0]))
        Z = self.basis.T @ Z
        Z = np.vstack([Z, ones.T]) if ones.size else Z
        dense = DenseDesign(Z.T, np.zeros(len(Z)), np.ones(len(Z)), w)
        return dense if outputs is None else StackedDesign(dense, outputs)


class _Bases(NamedTuple):
    """For g groups of k columns each."""

    groups: Ints  # (g,)
    columns: Ints  # (g, k)
    matrices: Any  # (g, k, m); or for one group, sparse (k, m). Columns that are 0 are dropped.
    rank: Ints  # (g,)


def coding_of(S: RowDesign, moments: Moments, w: Floats, model: Model) -> Coding:
    """The coding of the model's groups, for row weights w. By default each column is a group."""
    rms = moments.x_rms
    of_column = np.arange(len(rms)) if model.groups is None else model.groups.of_column
    count = int(of_column.max()) + 1
    varying = np.flatnonzero(rms > 0)
    varying = varying[np.argsort(of_column[varying], kind="stable")]
    sizes = np.bincount(of_column[varying], minlength=count)
    firsts = np.cumsum(sizes) - sizes
    units = np.ones(count)
    is_disjoint = sizes <= 1
    parts: list[_Bases] = []
    for size in np.unique(sizes[sizes > 0]).tolist():
        groups = np.flatnonzero(sizes == size)
        columns = varying[firsts[groups, None] + np.arange(size)]
        if not model.standardize:  # the columns as they are, but for a factor for each group
            units[groups] = 1 / np.linalg.norm(rms[columns], axis=1)
            scales = rms[columns] * units[groups, None]
            parts += [
                _Bases(groups[[g]], columns[[g]], sparse.diags_array(scales[g]), sizes[groups[[g]]])
                for g in range(len(groups) if size > 1 else 0)
            ]
        if size == 1:
            parts.append(_Bases(groups, columns, np.ones((len(groups), 1, 1)), sizes[groups]))
        elif model.standardize and isinstance(S, SparseDesign):
            for g in range(len(groups)):
                matrix, own_rank, is_disjoint[groups[g]] = _sparse_basis(S.take(columns[g]))
                parts.append(_Bases(groups[[g]], columns[[g]], matrix, np.array([own_rank])))
        elif model.standardize:
            roots = S.columns(columns.ravel()).reshape(*columns.shape, -1)
            roots *= np.sqrt(w)
            parts.append(_Bases(groups, columns, *_orthonormalising(roots)))
    basis, starts, rank = _assembled(parts, len(rms), count)
    means = np.zeros(basis.shape[1])
    if model.outputs and isinstance(S, SparseDesign):
        means = S.mean @ basis
        # A column with a large mean is mostly stored, so centring it costs little.
        means[np.abs(means) > 1] = 0.0
    return Coding(basis, starts, rank, units, is_disjoint, means)


def _orthonormalising(roots: Floats) -> tuple[Floats, Ints]:
    """Matrices (g, k, m) and ranks (g,), for the groups whose weighted columns are (g, k, n)."""
    count, size, n = roots.shape
    lengths = np.zeros((count, min(size, n)))
    directions = np.zeros((*lengths.shape, size))
    if size <= n:  # the Gram matrix is much quicker, but squares the condition number
        squares, vectors = np.linalg.eigh(roots @ roots.mT)
        lengths, directions = np.sqrt(squares[:, ::-1].clip(0)), vectors.mT[:, ::-1].copy()
    is_hard = lengths[:, -1] <= _WELL_CONDITIONED * lengths[:, 0]
    if is_hard.any():
        R = np.linalg.qr(roots[is_hard].mT, mode="r")
        _, lengths[is_hard], directions[is_hard] = np.linalg.svd(R, full_matrices=False)
    is_kept = lengths > _DEPENDENT * lengths[:, :1]
    scales = np.divide(1.0, lengths, out=np.zeros(lengths.shape), where=is_kept)
    return directions.mT * scales[:, None], is_kept.sum(axis=1)


def _sparse_basis(S: SparseDesign) -> tuple[Any, int, bool]:
    """For one group: its matrix, its rank, and whether the new columns are disjoint."""
    rows = S.X.indices[S.X.data != 0]
    covered = np.unique(rows)
    if len(covered) < len(rows):
        # All the rows in which the group is 0 are alike, so one stands for them.
        block = np.vstack([S.X[covered].toarray(), np.zeros(len(S.mean))]) - S.mean
        weights = np.append(S.w[covered], np.delete(S.w, covered).sum())
        matrices, rank = _orthonormalising((block.T * np.sqrt(weights))[None])
        return matrices, int(rank[0]), False
    # Disjoint columns are orthogonal before centring. After it, their Gram matrix is a projection
    # if they span the constant. If they do not, one column is added to complete the span.
    scales = 1 / np.sqrt(1 + S.mean**2)
    means = S.mean * scales
    lacking = 1 - (means**2).sum()
    if lacking <= _COVERED or not means.any():
        return sparse.diags_array(scales), len(scales) - int(means.any()), True
    added = (scales * means / np.sqrt(lacking))[:, None]
    return sparse.hstack([sparse.diags_array(scales), added]), len(scales), False


def _assembled(parts: list[_Bases], p: int, count: int) -> tuple[Any, Ints, Ints]:
    """The basis, the starts and the ranks. A group of constants keeps one column, of zeros."""
    rank = np.zeros(count, dtype=np.intp)
    widths = np.ones(count, dtype=np.intp)
    entries = [np.empty((4, 0))]
    for part in parts:
        if sparse.issparse(part.matrices):
            row, column, values = sparse.find(part.matrices)
            member = np.zeros(len(row), dtype=np.intp)
        else:
            member, row, column = part.matrices.nonzero()
            values = part.matrices[member, row, column]
        rank[part.groups] = part.rank
        np.maximum.at(widths, part.groups[member], column + 1)
        entries.append(np.array([part.groups[member], part.columns[member, row], column, values]))
    *places, values = np.hstack(entries)
    group, row, column = np.array(places, dtype=np.intp)
    starts = np.cumsum([0, *widths])
    basis = sparse.csc_array((values, (row, starts[group] + column)), shape=(p, starts[-1]))
    return basis, starts, rank
