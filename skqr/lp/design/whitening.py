"""Coordinates in which a design's kept terms are about orthonormal.

They come from a sample of the rows. A term that looks aliased there is checked on all rows, and
the rows that refute it join the sample. So the usual design costs no pass over X.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from skqr.lp.design.rank import MOST_QUICK_CONDITIONING, Rank, find_rank
from skqr.stats.arrays import (
    Array,
    Matrix,
    column_norms,
    dense,
    row_blocks,
    spread_sample,
    times,
    with_ones,
)

_LEAST_SQUARABLE = 1e-140
_WITNESSES = 4  # rows for each refuted dependence
# One row must miss by this many roundings to show in a sample of a thousand.
_WITNESS_MISS = 30
_MOST_RARE_COLUMNS = 8  # each costs a pass of its own
# A sample this large whitens well enough. One of most of the rows would save too little.
_SAMPLED_ROWS_A_COLUMN, _LEAST_SAMPLE, _LEAST_THINNING = 6, 1000, 1.5


@dataclass(slots=True)
class Whitening:
    rank: Rank
    centre: Array  # of each column, or 0 without an intercept
    matrix: Array  # terms x rank: [1, X] @ matrix has orthonormal columns, roughly
    growth: Array  # how much each column of `matrix` magnifies rounding

    @property
    def kept(self) -> Array:
        return self.rank.kept

    def centred(self) -> Array:
        """The same matrix for [1, X - centre]."""
        centred = self.matrix.copy()
        centred[: len(centred) - len(self.centre), 1:] = 0
        return centred


@lru_cache(8)
def _even_shares(n_rows: int) -> Array:
    return np.full(n_rows, 1 / n_rows)


def _by_cholesky(sample: Array, shares: Array | None, intercept: bool) -> Whitening | None:
    """The quick way, for columns that are far from aliased."""
    n_rows, n_columns = sample.shape
    lead, width = int(intercept), n_columns + intercept
    if not width or n_columns >= n_rows:
        return None
    gram = np.empty((width, width), order="F")
    with np.errstate(all="ignore"):
        roots = sample if shares is None else sample * np.sqrt(shares * n_rows)[:, None]
        gram[lead:, lead:] = roots.T.dot(roots) / n_rows
    shares = _even_shares(n_rows) if shares is None else shares
    centre = shares.dot(sample) if intercept else np.zeros(n_columns)
    if intercept:
        gram[0, 0], gram[0, 1:] = 1, centre
    sizes = np.sqrt(gram.diagonal())
    factor, failed = lapack.dpotrf(gram, overwrite_a=True)
    if failed or not all(_LEAST_SQUARABLE < size < np.inf for size in sizes.tolist()):
        return None
    matrix = np.ascontiguousarray(lapack.dtrtri(factor, overwrite_c=True)[0])
    growth = sizes.dot(abs(matrix))
    if not growth.max() < MOST_QUICK_CONDITIONING:
        return None
    rank = Rank(np.arange(width), sizes, matrix[:, :0], sizes[:0])
    return Whitening(rank, centre, matrix, growth)


def _by_qr(sample: Array, shares: Array | None, intercept: bool) -> Whitening:
    shares = _even_shares(len(sample)) if shares is None else shares
    lead, terms, roots = int(intercept), with_ones(sample, intercept), np.sqrt(shares)[:, None]
    rank = find_rank(terms, intercept)._replace(sizes=column_norms(terms * roots))
    centre, columns = lead * (shares @ sample), rank.kept[lead:] - lead
    matrix = np.zeros((len(rank.sizes), len(rank.kept)))
    matrix[:lead, :lead] = 1
    if columns.size:
        units = rank.sizes[lead + columns]
        scaled = (sample[:, columns] - centre[columns]) / units * roots
        triangle = linalg.qr(scaled, mode="r", check_finite=False)[0][: len(columns)]
        triangle *= np.copysign(1, triangle.diagonal())[:, None]
        matrix[lead + columns, lead:] = lapack.dtrtri(triangle)[0] / units[:, None]
    matrix[:lead] -= centre @ matrix[lead:]
    return Whitening(rank, centre, matrix, rank.sizes @ np.abs(matrix))


def _whiten_sample(sample: Array, shares: Array | None, intercept: bool) -> Whitening:
    return _by_cholesky(sample, shares, intercept) or _by_qr(sample, shares, intercept)


def _witnesses(X: Matrix, rank: Rank, intercept: bool) -> Array:
    """A few rows for each of the sample's dependences that does not hold on all of X."""
    empty = np.flatnonzero(rank.sizes == 0)
    if not empty.size and not rank.null.size:
        return empty
    vectors = np.c_[rank.null, np.arange(len(rank.sizes))[:, None] == empty]
    allowed = np.r_[_WITNESS_MISS * rank.rounding, np.zeros(len(empty))]
    found: dict[int, list[Array]] = {}
    for block in row_blocks(X.shape[0], vectors.shape[1]):
        part = X[block]
        misses = np.abs(times(part, vectors, intercept))
        for k in np.flatnonzero(misses.max(axis=0) > allowed).tolist():
            rows = np.flatnonzero(misses[:, k] > allowed[k])
            # A large row has large rounding too.
            sizes = 1 + times(abs(part[rows]), np.abs(vectors[:, k]), intercept)
            excess = misses[rows, k] - allowed[k] * sizes
            worst = np.argsort(-excess)[:_WITNESSES]
            found.setdefault(k, []).append(np.c_[block.start + rows[worst], excess[worst]])
    chosen = [empty[:0]]
    for parts in found.values():
        rows, excess = np.vstack(parts).T
        worst = np.argsort(-excess)[:_WITNESSES]
        chosen.append(rows[worst[excess[worst] > 0]].astype(np.intp))
    return np.concatenate(chosen)


def _rows_of_rare_columns(X: Matrix, sample: Array) -> Array:
    """The largest rows of each column that is all 0 in the sample. They usually spare it a QR."""
    empty = np.flatnonzero(~sample.any(axis=0))
    if not 0 < len(empty) <= _MOST_RARE_COLUMNS:
        return empty[:0]
    chosen: set[int] = set()
    for j in empty:
        column = dense(X[:, j : j + 1]).ravel()
        rows = np.flatnonzero(column)
        chosen.update(rows[np.argsort(-np.abs(column[rows]), kind="stable")[:_WITNESSES]])
    return np.array(sorted(chosen), np.intp)


def _grow_sample(X: Matrix, intercept: bool, drawn: Array, added: Array) -> tuple[Whitening, Array]:
    """Add rows to a sample until it spans X. Returns its whitening, and all the rows added."""
    stands_for, last_rank = (X.shape[0] - len(added)) / len(drawn), -1
    sample = dense(X[np.concatenate([drawn, added])])
    if (rare := _rows_of_rare_columns(X, sample)).size:
        sample, added = np.vstack([sample, dense(X[rare])]), np.concatenate([added, rare])
    while True:
        shares = np.concatenate([np.full(len(drawn), stands_for), np.ones(len(added))])
        shares /= shares.sum()
        whitening = _whiten_sample(sample, shares if added.size else None, intercept)
        if len(whitening.kept) <= last_rank:
            return whitening, added
        witnesses = _witnesses(X, whitening.rank, intercept)
        if not witnesses.size:
            return whitening, added
        witnesses = np.setdiff1d(witnesses, np.r_[drawn, added])
        sample, added = np.vstack([sample, dense(X[witnesses])]), np.r_[added, witnesses]
        last_rank = len(whitening.kept)


def whiten(X: Matrix, intercept: bool, n_data: int | None = None) -> Whitening:
    """Rows from `n_data` on are penalties, and are always in the sample."""
    n_rows, n_columns = X.shape
    n_data = n_rows if n_data is None else n_data
    size = max(_SAMPLED_ROWS_A_COLUMN * n_columns, _LEAST_SAMPLE)
    if n_data <= _LEAST_THINNING * size or not n_columns:
        return _whiten_sample(dense(X), None, intercept)
    return _grow_sample(X, intercept, spread_sample(n_data, size), np.arange(n_data, n_rows))[0]


def spanning_rows(X: Matrix, intercept: bool, drawn: Array) -> Array:
    """The few rows that a sample lacks to span all of X, such as those of a rare level."""
    return _grow_sample(X, intercept, drawn, drawn[:0])[1]


def whitened_copy(X: Matrix, whitening: Whitening, intercept: bool) -> Array:
    """The kept terms in whitened coordinates. Centring first saves a far-off column's digits."""
    copy, centred = np.empty((X.shape[0], len(whitening.kept))), whitening.centred()
    for rows in row_blocks(*X.shape):
        copy[rows] = times(dense(X[rows]) - whitening.centre, centred, intercept)
    return copy
