"""The rank and the well-scaled coordinates of a sparse design with many columns.

Normal equations are safe only among columns that are far from dependent. So those are kept as
they are, and each of the others is replaced by what they leave of it, which is dense.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from skqr.lp.design.dense import LinearSolve
from skqr.lp.design.rank import MOST_QUICK_CONDITIONING, Dependences, Rank, by_pivoting, find_rank
from skqr.lp.design.schur import Blocks, disjoint_columns
from skqr.stats.arrays import Array, Matrix, Sparse, column_norms, scale_columns, with_ones

_FULL_SHARE = 0.1  # a column with more non-zeros than this is stored densely
_WEAK_EIGENVALUE = 1e-10  # of the Gram matrix; three refinements then give all digits
_PROBES = 4  # random vectors in the first search for weak directions
_REFINEMENTS = 3
_DIAGONAL_REFINEMENTS = 2  # where the Gram matrix is diagonal, only the sums have rounding
_MOST_WEAK_VALUES = 50_000_000
_BLOCK_VALUES = 1 << 22


class _Split:
    """Columns of length 1, as the `strong` ones, which are sparse and independent, and the rest."""

    def __init__(self, columns: Sparse, is_trial: bool = False) -> None:
        """A trial raises LinAlgError rather than sort out dependent sparse columns."""
        self._columns, counts = columns, np.bincount(columns.indices, minlength=columns.shape[1])
        self._choose(np.flatnonzero(counts <= _FULL_SHARE * columns.shape[0]))
        weak = self._weak_directions(_PROBES)
        if is_trial and weak.size:
            raise linalg.LinAlgError("The sparse columns may be dependent.")
        if weak.shape[1] == _PROBES:  # so there may be many more
            self._leave_out(self.blocks.plainly_dependent(_WEAK_EIGENVALUE))
            weak = self._all_weak_directions()
        if weak.size:
            self._leave_out(linalg.qr(weak.T, mode="r", pivoting=True)[1][: weak.shape[1]])
        self.rest = np.delete(np.arange(columns.shape[1]), self.strong)
        self._solve = self._factor(0.0)

    def _choose(self, strong: Array) -> None:
        columns = self._columns[:, strong]
        disjoint = disjoint_columns(columns)
        others = np.delete(np.arange(len(strong)), disjoint)
        self.strong = strong[np.r_[disjoint, others]]
        self.blocks = Blocks.of(columns[:, disjoint], columns[:, others])

    def _leave_out(self, places: Array) -> None:
        self._choose(np.sort(np.delete(self.strong, places)))

    def _factor(self, shift: float) -> LinearSolve:
        return self.blocks.factor(np.ones(self._columns.shape[0]), shift)

    def _weak_directions(self, most: int) -> Array:
        """By inverse iteration on that many random vectors."""
        size = len(self.strong)
        if not self.blocks.thin.shape[1]:
            return np.empty((size, 0))
        solve = self._factor(_WEAK_EIGENVALUE)
        vectors = np.random.default_rng(0).standard_normal((size, min(most, size)))
        for _ in range(3):
            vectors = linalg.qr(solve(vectors), mode="economic")[0]
        shares, rotation = linalg.eigh(_WEAK_EIGENVALUE * vectors.T @ solve(vectors))
        return vectors @ rotation[:, shares >= 0.5]

    def _all_weak_directions(self) -> Array:
        """With ever more vectors, until some are left over."""
        size = len(self.strong)
        count = max(size - self._columns.shape[0], 0) + _PROBES
        while count * size <= _MOST_WEAK_VALUES:
            weak = self._weak_directions(count)
            if weak.shape[1] < count:
                return weak
            count *= 4
        raise ValueError(
            f"Too many of these {size:,} sparse columns depend on one another to sort out "
            f"(the limit here is about {_MOST_WEAK_VALUES // size:,}). Set alpha > 0, or drop "
            "the redundant columns."
        )

    def remainders(self, which: Array) -> tuple[Array, Array]:
        """What the strong columns leave of these, and the combinations that make that."""
        left = self._columns[:, which].toarray(order="F")
        recipes = np.zeros((self._columns.shape[1], len(which)))
        recipes[which, np.arange(len(which))] = 1
        if not (self.strong.size and which.size):
            return left, recipes
        for _ in range(_REFINEMENTS if self.blocks.thin.shape[1] else _DIAGONAL_REFINEMENTS):
            shares = self._solve(np.transpose([*map(self.blocks.transposed_times, left.T)]))
            for column, share in zip(left.T, np.ascontiguousarray(shares.T), strict=True):
                column -= self.blocks.times(share)
            recipes[self.strong] -= shares
        return left, recipes


def _dependences(columns: Matrix, rounding: Array) -> Dependences:
    """Remainders are dense, so those that vanish alone are not kept for the pivoting."""
    split, (n_rows, width) = _Split(sparse.csr_array(columns)), columns.shape
    remainders, recipes, lengths = [], [np.empty((width, 0))], [np.empty(0)]
    step = max(1, _BLOCK_VALUES // n_rows)
    for first in range(0, len(split.rest), step):
        left, combinations = split.remainders(split.rest[first : first + step])
        recipes.append(combinations)
        lengths.append(linalg.norm(left, axis=0))
        remainders.append(left[:, lengths[-1] > rounding @ np.abs(combinations)])
    vectors, misses = np.hstack(recipes), np.hstack(lengths)
    is_open = np.hstack(
        [size > rounding @ np.abs(part) for size, part in zip(lengths, recipes, strict=True)]
    )
    alone = Dependences(
        vectors[:, ~is_open], split.rest[~is_open], misses[~is_open], np.ones(width)
    )
    if not is_open.any():
        return alone
    more = by_pivoting(np.hstack(remainders), rounding, vectors[:, is_open], split.rest[is_open])
    return Dependences(
        np.hstack([alone.vectors, more.vectors]),
        np.r_[alone.owners, more.owners],
        np.r_[alone.misses, more.misses],
        more.weakness,
    )


def _terms(X: Sparse, intercept: bool) -> Sparse:
    terms = sparse.csr_array(with_ones(X, intercept), copy=not intercept)
    terms.eliminate_zeros()
    return terms


def _far_off_means(terms: Sparse) -> Array:
    """The mean of each later column that has no zeros and lies far from 0, and else 0."""
    n_rows, means = terms.shape[0], np.ravel(terms.mean(axis=0))
    is_full = np.bincount(terms.indices, minlength=len(means)) == n_rows
    is_far = is_full & (np.abs(means) > 0.99 * column_norms(terms) / np.sqrt(n_rows))
    is_far[0] = False
    return means * is_far


@dataclass
class SparseOperator:
    """Coordinates run over the disjoint columns, then the other sparse ones, then the dense."""

    blocks: Blocks
    to_raw: Matrix

    def times(self, theta: Array) -> Array:
        return self.blocks.times(theta)

    def transposed_times(self, values: Array) -> Array:
        return self.blocks.transposed_times(values)

    def factor(self, row_weights: Array) -> LinearSolve:
        return self.blocks.factor(row_weights)

    def shares(self, row_weights: Array) -> Array:
        return self.blocks.shares(row_weights)

    def take(self, rows: Array) -> "SparseOperator":
        return replace(self, blocks=self.blocks.take(rows))

    def matrix(self) -> Matrix:
        return self.blocks.matrix()


def _operator(terms: Sparse, kept: Array, intercept: bool, is_trial: bool) -> SparseOperator:
    """Raises LinAlgError, or has a huge `to_raw`, if the kept terms are dependent."""
    width, root = terms.shape[1], np.sqrt(terms.shape[0])
    terms = terms[:, kept] if len(kept) < width else terms
    centre = _far_off_means(terms) * intercept
    if centre.any():
        terms = terms.copy()
        terms.data -= centre[terms.indices]
    if not (lengths := column_norms(terms)).all():
        raise linalg.LinAlgError("A column is constant.")
    scales, terms = root / lengths, scale_columns(terms, 1 / lengths)
    split = _Split(terms, is_trial)
    left, recipes = split.remainders(split.rest)
    if split.rest.size:
        triangle = linalg.qr(left, mode="raw", check_finite=False)[1]
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        left, recipes = (root * inverse.T @ left.T).T, recipes @ inverse
    blocks = split.blocks
    blocks = replace(blocks, values=root * blocks.values, thin=root * blocks.thin, full=left)
    full_to_raw = np.zeros((width, len(split.rest)))
    full_to_raw[kept] = scales[:, None] * recipes
    full_to_raw[0] -= (centre * scales) @ recipes
    cells = kept[split.strong], np.arange(len(split.strong))
    thin_to_raw = sparse.csr_array((scales[split.strong], cells), (width, len(split.strong)))
    return SparseOperator(
        blocks, sparse.hstack([thin_to_raw, sparse.csr_array(full_to_raw)], "csr")
    )


def sparse_operator(X: Sparse, intercept: bool, rank: Rank) -> SparseOperator:
    return _operator(_terms(X, intercept), rank.kept, intercept, is_trial=False)


def prepare_sparse(X: Sparse, intercept: bool) -> tuple[Rank, SparseOperator]:
    terms = _terms(X, intercept)
    sizes = column_norms(terms) / np.sqrt(X.shape[0])
    used = np.flatnonzero(sizes)
    if len(used) <= X.shape[0]:
        # The quick way, for columns that are far from aliased.
        with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
            operator = _operator(terms, used, intercept, is_trial=True)
            if (sizes @ abs(operator.to_raw)).max(initial=0) < MOST_QUICK_CONDITIONING:
                return Rank(used, sizes, np.empty((len(sizes), 0)), sizes[:0]), operator
    rank = find_rank(terms, intercept, _dependences)
    return rank, _operator(terms, rank.kept, intercept, is_trial=False)
