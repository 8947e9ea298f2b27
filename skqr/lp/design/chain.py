"""The design of a chain of planes, in which a row bears on one plane or on two neighbours' gap.

Its normal equations are block tridiagonal, so their cost grows in proportion to the planes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skqr.lp.design.dense import DAMPINGS, LinearSolve
from skqr.lp.design.prepared import Design
from skqr.lp.design.rank import Rank
from skqr.stats.arrays import TINY, Array, Matrix, Sparse

_LEAST_SHARED = 0.5  # of the design's rows in each group, for one copy of them to serve all


def _by_group(rows: Matrix, groups: Array, n_planes: int) -> Sparse:
    """The rows, with each group in columns of its own."""
    width = rows.shape[1]
    if isinstance(rows, np.ndarray):
        kind = np.int32 if rows.size < 2**31 else np.int64  # short indices make quicker passes
        values, starts = rows.ravel(), np.arange(0, rows.size + 1, width, dtype=kind)
        columns = np.add.outer(groups * width, np.arange(width), dtype=kind).ravel()
    else:
        values, starts = rows.data, rows.indptr
        columns = rows.indices + np.repeat(groups * width, np.diff(starts))
    shape = len(groups), (2 * n_planes - 1) * width
    return sparse.csr_array((values, columns, starts), shape)


def chain_matrix(rows: Matrix, groups: Array, n_planes: int) -> Sparse:
    """Group k is plane k, and group `n_planes` + k is plane k + 1 less plane k."""
    planes = np.eye(n_planes)
    signs = sparse.csr_array(np.vstack([planes, np.diff(planes, axis=0)]))
    spread = sparse.kron(signs, sparse.eye_array(rows.shape[1]), "csr")
    return _by_group(rows, groups, n_planes) @ spread


def _banded_solver(diagonal: Array, below: Array) -> LinearSolve:
    """For the symmetric matrix that has these stacks of blocks on its diagonal and under it."""
    n_planes, width, _ = diagonal.shape
    columns = np.zeros((n_planes, 3 * width, width))
    columns[:, :width], columns[:-1, width : 2 * width] = diagonal, below
    within = np.arange(width)[:, None]
    bands = columns[:, within + np.arange(2 * width), within].reshape(-1, 2 * width).T
    for damping in DAMPINGS:
        damped = bands.copy(order="F")
        damped[0] += damping * bands[0] + TINY
        factor, failed = lapack.dpbtrf(damped, lower=True, overwrite_ab=True)
        if not failed:
            break
    else:
        return np.zeros_like
    return lambda values: lapack.dpbtrs(factor, values, lower=True)[0]


def _with_gaps(theta: Array, n_planes: int) -> Array:
    """A row for each group: the planes, and then the gaps between neighbours."""
    planes = theta.reshape(n_planes, -1)
    return np.concatenate([planes, planes[1:] - planes[:-1]])


def _onto_planes(sums: Array, n_planes: int) -> Array:
    """The transpose of `_with_gaps`."""
    own, gaps = sums[:n_planes], sums[n_planes:]
    own[1:] += gaps
    own[:-1] -= gaps
    return own.ravel()


def _chain_solver(grams: Array, n_planes: int) -> LinearSolve:
    """From each group's Gram matrix."""
    own, gaps = grams[:n_planes], grams[n_planes:]
    own[1:] += gaps
    own[:-1] += gaps
    return _banded_solver(own, -gaps)


@dataclass
class ChainOperator:
    """Of `chain_matrix`."""

    rows: Array
    groups: Array  # of each row; a group's rows should mostly stand together
    n_planes: int
    to_raw: Matrix

    def times(self, theta: Array) -> Array:
        return self._by_group @ _with_gaps(theta, self.n_planes).ravel()

    def transposed_times(self, values: Array) -> Array:
        sums = self._by_group_transposed @ values
        return _onto_planes(sums.reshape(-1, self.rows.shape[1]), self.n_planes)

    def factor(self, row_weights: Array) -> LinearSolve:
        width, weighted = self.rows.shape[1], self.rows * row_weights[:, None]
        grams = np.zeros((2 * self.n_planes - 1, width, width))
        for group, run in self._runs:
            grams[group] += weighted[run].T @ self.rows[run]
        return _chain_solver(grams, self.n_planes)

    def shares(self, row_weights: Array) -> Array:
        rows = self._by_group
        squares = sparse.csr_array((rows.data**2, rows.indices, rows.indptr), rows.shape)
        return row_weights * (squares @ (1 / (row_weights @ squares + TINY))) / self.rows.shape[1]

    def take(self, rows: Array) -> "ChainOperator":
        return replace(self, rows=self.rows.take(rows, axis=0), groups=self.groups[rows])

    def matrix(self) -> Matrix:
        return chain_matrix(self.rows, self.groups, self.n_planes)

    @cached_property
    def _runs(self) -> list[tuple[int, slice]]:
        edges = np.flatnonzero(np.diff(self.groups, prepend=-1, append=-1)).tolist()
        return [(int(self.groups[first]), slice(first, stop)) for first, stop in pairwise(edges)]

    @cached_property
    def _by_group(self) -> Sparse:
        return _by_group(self.rows, self.groups, self.n_planes)

    @cached_property
    def _by_group_transposed(self) -> Matrix:
        return self._by_group.T


@dataclass
class SharedChainOperator:
    """The same where each group has nearly all of one design's rows, which are held only once."""

    design: Array
    cells: Array  # of each row, in the flattened table of groups by the design's rows
    n_planes: int
    to_raw: Matrix

    def times(self, theta: Array) -> Array:
        return (_with_gaps(theta, self.n_planes) @ self.design.T).take(self.cells)

    def transposed_times(self, values: Array) -> Array:
        return _onto_planes(self._table(values) @ self.design, self.n_planes)

    def factor(self, row_weights: Array) -> LinearSolve:
        columns = np.ascontiguousarray(self.design.T)
        grams = [(columns * weights) @ self.design for weights in self._table(row_weights)]
        return _chain_solver(np.array(grams), self.n_planes)

    def shares(self, row_weights: Array) -> Array:
        squares = self.design**2
        shares = 1 / (self._table(row_weights) @ squares + TINY) @ squares.T
        return row_weights * shares.take(self.cells) / squares.shape[1]

    def take(self, rows: Array) -> ChainOperator:
        groups, picks = np.divmod(self.cells[rows], len(self.design))
        return ChainOperator(self.design.take(picks, axis=0), groups, self.n_planes, self.to_raw)

    def matrix(self) -> Matrix:
        return self.take(np.arange(len(self.cells))).matrix()

    def _table(self, values: Array) -> Array:
        n_groups = 2 * self.n_planes - 1
        return np.bincount(self.cells, values, n_groups * len(self.design)).reshape(n_groups, -1)


class ChainDesign(Design):
    """Each plane has the coordinates of one design, and the chain's rows are mixes of its rows."""

    def __init__(
        self, matrix: Sparse, plane: Design, mixes: Sparse, groups: Array, n_data: int
    ) -> None:
        self.X, self.intercept, self.n_data, self.width = matrix, False, n_data, matrix.shape[1]
        n_planes, self.whitening = self.width // plane.width, None
        kept = (plane.width * np.arange(n_planes)[:, None] + plane.rank.kept).ravel()
        sizes = np.tile(plane.rank.sizes, n_planes)
        self.rank = Rank(kept, sizes, np.empty((self.width, 0)), sizes[:0])
        to_raw = sparse.kron(sparse.eye_array(n_planes), plane.to_raw, "csr")
        design = plane.operator.matrix()
        is_full = len(groups) >= _LEAST_SHARED * (2 * n_planes - 1) * len(design)
        if is_full and (np.diff(mixes.indptr) == 1).all():  # a mean of one row is that row
            cells = groups * len(design) + mixes.indices
            self.operator = SharedChainOperator(design, cells, n_planes, to_raw)
        else:
            self.operator = ChainOperator(mixes @ design, groups, n_planes, to_raw)
