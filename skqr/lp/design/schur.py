"""Sparse columns beside a few dense ones, and their normal equations.

Columns that share no row, such as the levels of one factor, are kept as codes. They make a
diagonal block of the Gram matrix, and eliminating it leaves a Schur complement only as wide as
the other columns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from skqr.lp.design.dense import LinearSolve, cholesky_solver, weighted_gram
from skqr.stats.arrays import TINY, Array, Matrix, Sparse, dense, scale_rows

# Crossed factors fill the complement in, so sparse factors pay only where dense ones cannot be had.
_WIDEST_DENSE_SCHUR = 8000
# A chain of levels on one factor has three entries a column, and fills nothing in.
_NARROWEST_SPARSE_SCHUR, _MOST_ENTRIES_A_COLUMN = 500, 4
_MOST_DENSE_ELIMINATION = 3e8  # multiplications; beyond, the sparse product is quicker
_SPARSE_OVERHEAD, _SPARSE_COST = 2e7, 150  # in those: of a sparse product, and of each of its own
# A thin column with this many times the median's entries meets most others, as a full one does.
_HEAVY, _MOST_HEAVY_SHARE = 30, 0.1
_MOST_BESIDE_RUN = 300  # columns: with more, a better choice than a run would repay its search
_SPARSE_DAMPING = 1e-14  # of the diagonal: SuperLU would refuse a pivot that rounds to 0


def _run_starts(columns: Sparse) -> Array:
    """For each column, the first from which on no two share a row. Takes sorted CSR."""
    earlier, later = columns.indices[:-1], columns.indices[1:]
    is_same_row = np.ones(columns.nnz + 1, bool)
    is_same_row[columns.indptr] = False
    is_same_row = is_same_row[1:-1]
    starts = np.zeros(columns.shape[1], earlier.dtype)
    np.maximum.at(starts, later[is_same_row], earlier[is_same_row] + 1)
    return np.maximum.accumulate(starts)


def disjoint_runs(columns: Sparse) -> Iterator[Array]:
    """Cut the columns into runs of neighbours that share no row, as a one-hot set's do."""
    starts, first = _run_starts(columns.sorted_indices()), 0
    while first < len(starts):
        stop = int(starts.searchsorted(first, "right"))
        yield np.arange(first, stop)
        first = stop


def _longest_run(columns: Sparse) -> Array:
    starts = _run_starts(columns)
    last = int((np.arange(len(starts)) - starts).argmax())
    return np.arange(starts[last], last + 1)


def _smallest_first(columns: Sparse) -> Array:
    pattern, chosen = sparse.csc_array(columns), []
    taken = np.zeros(columns.shape[0], bool)
    for k in np.argsort(np.diff(pattern.indptr), kind="stable").tolist():
        rows = pattern.indices[pattern.indptr[k] : pattern.indptr[k + 1]]
        if not taken[rows].any():
            taken[rows] = True
            chosen.append(k)
    return np.sort(chosen)


def disjoint_columns(columns: Sparse) -> Array:
    """Many columns of which no two share a row."""
    if not columns.shape[1]:
        return np.arange(0)
    run = _longest_run(columns.sorted_indices())
    if columns.shape[1] - len(run) <= min(_MOST_BESIDE_RUN, 3 * len(run)):
        return run
    return max(run, _smallest_first(columns), key=len)


class _Elimination(NamedTuple):
    """Of the disjoint columns from a Gram matrix."""

    roots: Array  # of their diagonal
    border: Matrix  # their products with the others, over those roots
    schur: Matrix  # what is left of the others' block
    diagonal: Array  # of that block, before


@dataclass
class Blocks:
    """The matrix [disjoint, thin, full]."""

    n_disjoint: int
    codes: Array  # each row's disjoint column
    values: Array  # and its entry there, which is 0 if it has none
    thin: Sparse
    full: Array  # by columns

    @classmethod
    def of(cls, disjoint: Sparse, thin: Sparse) -> "Blocks":
        """From two CSR matrices, with no full columns."""
        n_rows, has_entry = disjoint.shape[0], np.diff(disjoint.indptr) > 0
        codes, values = np.zeros(n_rows, np.intp), np.zeros(n_rows)
        codes[has_entry], values[has_entry] = disjoint.indices, disjoint.data
        return cls(disjoint.shape[1], codes, values, thin, np.empty((n_rows, 0), order="F"))

    @property
    def n_sparse(self) -> int:
        return self.n_disjoint + self.thin.shape[1]

    def take(self, rows: Array) -> "Blocks":
        full = self.full.T.take(rows, axis=1).T
        return Blocks(self.n_disjoint, self.codes[rows], self.values[rows], self.thin[rows], full)

    def matrix(self) -> Matrix:
        rows = np.flatnonzero(self.values)
        shape = len(self.codes), self.n_disjoint
        disjoint = sparse.csr_array((self.values[rows], (rows, self.codes[rows])), shape)
        return sparse.hstack([disjoint, self.thin, sparse.csr_array(self.full)], format="csr")

    def times(self, theta: Array) -> Array:
        fitted = self.full @ theta[self.n_sparse :]
        if self.n_disjoint:
            fitted += self.values * theta.take(self.codes)
        if self.thin.nnz:
            fitted += self.thin @ theta[self.n_disjoint : self.n_sparse]
        return fitted

    def transposed_times(self, values: Array) -> Array:
        parts = self._by_code(self.values * values), self._by_thin(values), values @ self.full
        return np.concatenate(parts)

    def shares(self, row_weights: Array) -> Array:
        """Each row's shares of the sparse columns' weighted squares, summed."""
        squares, shares = row_weights * self.values**2, np.zeros(len(row_weights))
        if self.n_disjoint:
            shares += squares / (self._by_code(squares) + TINY).take(self.codes)
        if self.thin.nnz:
            thin = self.thin.power(2)
            shares += row_weights * (thin @ (1 / (row_weights @ thin + TINY)))
        return shares

    def factor(self, row_weights: Array, shift: float = 0.0) -> LinearSolve:
        """A solver for the weighted Gram matrix, with `shift` on the sparse columns' diagonal."""
        roots, border, schur, diagonal = self._eliminate(row_weights, shift)
        if sparse.issparse(schur):
            solve_corner = _sparse_solver(sparse.csc_array(schur), diagonal, self._light)
        else:
            solve_corner = cholesky_solver(schur, diagonal)

        def solve(values: Array) -> Array:
            head = (values[: self.n_disjoint].T / roots).T
            tail = solve_corner(values[self.n_disjoint :] - border.T @ head)
            return np.concatenate([((head - border @ tail).T / roots).T, tail])

        return solve

    def plainly_dependent(self, least_pivot: float) -> Array:
        """Columns of which the others leave less than this squared length. It may miss some."""
        if self._is_schur_sparse:
            return np.arange(0)
        schur = self._eliminate(np.ones(len(self.codes)), 0.0).schur
        _, order, rank, _ = lapack.dpstrf(schur, least_pivot)
        return self.n_disjoint + order[rank:] - 1

    def _eliminate(self, row_weights: Array, shift: float) -> _Elimination:
        weighted = row_weights * self.values
        roots = np.sqrt(self._by_code(weighted * self.values) + shift + TINY)
        corner = self._corner(row_weights, shift)
        border = scale_rows(self._border(weighted), 1 / roots)
        eliminated = border.T @ border
        schur = corner - (eliminated if sparse.issparse(corner) else dense(eliminated))
        return _Elimination(roots, border, schur, corner.diagonal().copy())

    def _by_code(self, values: Array) -> Array:
        return np.bincount(self.codes, values, self.n_disjoint)[: self.n_disjoint]

    def _by_thin(self, values: Array) -> Array:
        return self._thin_transposed @ values if self.thin.nnz else np.zeros(self.thin.shape[1])

    @cached_property
    def _thin_transposed(self) -> Matrix:
        return self.thin.T

    @cached_property
    def _thin_rows(self) -> Array:
        """The row of each of its entries."""
        return np.repeat(np.arange(len(self.codes)), np.diff(self.thin.indptr))

    @cached_property
    def _light(self) -> Array:
        """The thin columns that are not heavy."""
        counts = np.bincount(self.thin.indices, minlength=self.thin.shape[1])
        light = np.flatnonzero(counts <= _HEAVY * np.median(counts))
        is_usual = len(light) >= (1 - _MOST_HEAVY_SHARE) * len(counts)
        return light if is_usual else np.arange(len(counts))

    @cached_property
    def _is_schur_sparse(self) -> bool:
        n_thin = self.thin.shape[1]
        if n_thin + self.full.shape[1] > _WIDEST_DENSE_SCHUR:
            return True
        if n_thin < _NARROWEST_SPARSE_SCHUR:
            return False
        thin, border = abs(self.thin[:, self._light]), self._border_pattern[:, self._light]
        most = _MOST_ENTRIES_A_COLUMN * n_thin
        return border.nnz <= most and (border.T @ border + thin.T @ thin).nnz <= most

    @cached_property
    def _is_border_sparse(self) -> bool:
        """Whether the disjoint columns are eliminated sooner by a sparse product."""
        dense_cost = self.n_disjoint * self.thin.shape[1] ** 2
        if dense_cost > _MOST_DENSE_ELIMINATION or self._is_schur_sparse:
            return True
        if dense_cost < _SPARSE_OVERHEAD:
            return False
        lengths = np.diff(self._border_pattern.indptr) + float(self.full.shape[1])
        return bool(dense_cost > _SPARSE_OVERHEAD + _SPARSE_COST * (lengths @ lengths))

    @cached_property
    def _border_pattern(self) -> Sparse:
        """Which disjoint columns share a row with which thin ones."""
        rows = np.flatnonzero(self.values)
        cells = np.ones(len(rows)), (self.codes[rows], rows)
        return sparse.csr_array(cells, (self.n_disjoint, len(self.codes))) @ abs(self.thin)

    def _border(self, weighted: Array) -> Matrix:
        """The disjoint columns' products with the others."""
        height, n_thin, rows = self.n_disjoint, self.thin.shape[1], self._thin_rows
        if not height:
            return np.empty((0, n_thin + self.full.shape[1]))
        products, codes = weighted.take(rows) * self.thin.data, self.codes.take(rows)
        with_full = np.empty((self.full.shape[1], height))
        for k, column in enumerate(self.full.T):
            with_full[k] = self._by_code(weighted * column)
        if self._is_border_sparse:
            with_thin = sparse.csr_array((products, (codes, self.thin.indices)), (height, n_thin))
            with_thin.eliminate_zeros()  # rows with no disjoint column would fill the first one's
            return sparse.hstack([with_thin, sparse.csr_array(with_full.T)], format="csr")
        cells = codes + height * self.thin.indices.astype(np.intp)
        with_thin = np.bincount(cells, products, height * n_thin).reshape(n_thin, height)
        return np.concatenate([with_thin, with_full]).T

    def _corner(self, row_weights: Array, shift: float) -> Matrix:
        """The Gram matrix of the thin and the full columns."""
        thin, n_thin, of_full = self.thin, self.thin.shape[1], weighted_gram(self.full, row_weights)
        if not n_thin:
            return of_full
        mixed = np.empty((n_thin, self.full.shape[1]))
        for k, column in enumerate(self.full.T):
            mixed[:, k] = self._by_thin(row_weights * column)
        is_one_factor = np.diff(thin.indptr).max(initial=0) <= 1
        if is_one_factor and not self._is_schur_sparse:
            squares = row_weights.take(self._thin_rows) * thin.data**2
            of_thin = np.diag(np.bincount(thin.indices, squares, n_thin))
        else:
            of_thin = self._thin_transposed @ scale_rows(thin, row_weights)
        if self._is_schur_sparse:
            of_thin += sparse.diags_array(np.full(n_thin, shift))
            return sparse.block_array([[of_thin, mixed], [mixed.T, sparse.csr_array(of_full)]])
        corner = np.empty((n_thin + len(of_full),) * 2)
        corner[:n_thin, :n_thin], corner[:n_thin, n_thin:] = dense(of_thin), mixed
        corner[n_thin:, :n_thin], corner[n_thin:, n_thin:] = mixed.T, of_full
        corner[np.diag_indices(n_thin)] += shift
        return corner


def _sparse_solver(schur: Matrix, diagonal: Array, light: Array) -> LinearSolve:
    """The other columns are eliminated last and apart, since they make SuperLU's ordering slow."""
    damping = sparse.diags_array(_SPARSE_DAMPING * diagonal[light] + TINY)
    block = sparse.csc_array(schur[:, light][light] + damping)
    solve_light = splu(block, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    others = np.delete(np.arange(len(diagonal)), light)
    if not others.size:
        return solve_light
    columns = dense(schur[:, others])
    shares = solve_light(columns[light])
    solve_others = cholesky_solver(columns[others] - columns[light].T @ shares, diagonal[others])

    def solve(values: Array) -> Array:
        found = np.empty_like(values)
        found[others] = solve_others(values[others] - shares.T @ values[light])
        found[light] = solve_light(values[light]) - shares @ found[others]
        return found

    return solve
