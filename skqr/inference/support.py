"""How many rows and clusters each term's estimate rests on, and warnings where they are few.

To first order a coefficient's error is Σ a ψ, where ψ is a row's sign and a its pull: its entry
in the least-squares formula for that coefficient. The error is near normal only if many share it.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skqr.inference.gram import gram_of, solver_of
from skqr.inference.study import MOST_NAMED, Study, nearer_half
from skqr.lp.design.schur import disjoint_runs
from skqr.models.clusters import Clusters, summing
from skqr.models.protocols import Linearization, Linearized
from skqr.stats.arrays import Array, Matrix, dense, row_blocks, scale_columns

# Below these, simulated 95% intervals cover under about 92%.
_FEWEST_BEYOND = 4.0
_FEWEST_NEAR = 4.0
_FEWEST_CLUSTERS = 4.5
_CORRELATION = 0.1  # taken to hold within clusters, so that large ones count for more
_BLOCK_VALUES = 1 << 22
_MOST_EXACT = 100  # of a sparse design's terms; the rest get `_rough_pulls`
_LEAST_LEVELS = 5  # neighbouring columns that share no row, to be taken for a factor
_MOST_FACTORS = 20


class Support(NamedTuple):
    """A row for each level, and a column for each parameter. NaN where it is not known."""

    rows: Array
    clusters: Array

    def beyond(self, levels: Array) -> Array:
        """The effective rows on the thin side of each quantile."""
        return self.rows * np.minimum(levels, 1 - levels)[:, None]

    def is_short(self, levels: Array) -> Array:
        """Where too few rows or clusters support a term."""
        return (self.beyond(levels) < _FEWEST_BEYOND) | (self.clusters < _FEWEST_CLUSTERS)


class Needs(NamedTuple):
    """What a method needs of each term."""

    near_shares: Array | None = None  # for each level, of the rows that give a sandwich its density
    near: float = _FEWEST_NEAR
    clusters: float = _FEWEST_CLUSTERS


_BOOTSTRAPS = Needs()


def _directions(linear: Linearization, weights: Array, terms: Array) -> Array:
    """design @ these has each row's pull on each term, for a unit of its weight."""
    solve = solver_of(gram_of(linear.design, weights))
    return solve(unit_columns(dense(linear.to_raw[terms]).T))


def _by_terms(design: Matrix, directions: Array, terms: Array) -> Iterator[tuple[Array, Array]]:
    step = max(1, _BLOCK_VALUES // design.shape[0])
    for first in range(0, len(terms), step):
        yield terms[first : first + step], design @ directions[:, first : first + step]


def pulls(linear: Linearization, weights: Array, terms: Array) -> Iterator[tuple[Array, Array]]:
    """A few of the terms at a time, with each row's pull on them."""
    return _by_terms(linear.design, _directions(linear, weights, terms), terms)


def unit_columns(matrix: Array) -> Array:
    return matrix / np.abs(matrix).max(axis=0, initial=1e-300)


def exact_terms(linear: Linearization, is_free: Array) -> Array:
    """The terms whose pulls are worth working out: all, or a sparse design's fullest."""
    terms = np.flatnonzero(is_free[: linear.to_raw.shape[0]])
    if linear.terms is None:
        return terms
    filled = np.bincount(linear.terms.indices, minlength=len(is_free))[terms]
    fullest = np.argsort(-filled, kind="stable")[:_MOST_EXACT]
    return np.sort(terms[fullest[filled[fullest] > 0.01 * linear.terms.shape[0]]])


def side_sums(pull: Matrix, weights: Array, variance_weights: Array) -> Array:
    """The pulls' sums and sums of squares, for those above 0 and for those below."""
    above = np.maximum(pull, 0) if isinstance(pull, np.ndarray) else pull.maximum(0)
    sides = above, above - pull
    return np.array([[weights @ side, variance_weights @ (side * side)] for side in sides])


def effective_rows(sums: Array) -> Array:
    """Kish's count of the rows on each side, combined by the sides' shares of the variance.

    A dummy on m of many rows has m, and a normal column has 0.64 n.
    """
    totals, squares = sums.swapaxes(0, 1)
    shares = squares / squares.sum(axis=0).clip(1e-300)
    return 1 / (shares**2 * squares / np.square(totals).clip(1e-300)).sum(axis=0).clip(1e-300)


def _cluster_sums(pull: Matrix, weights: Array, variance_weights: Array, codes: Array) -> Array:
    """The sum of the clusters' parts of the variance, and that of their squares."""
    totals = summing(codes, weights) @ pull
    shares = summing(codes, variance_weights) @ (pull * pull) + _CORRELATION * (totals * totals)
    return np.array([shares.sum(axis=0), (shares * shares).sum(axis=0)])


def _rough_pulls(
    linear: Linearization, weights: Array, terms: Array
) -> Iterator[tuple[Array, list[Matrix]]]:
    """For thin columns: their own rows' pulls, and those of the rows that they are set against.

    All of a factor's dummies rest on its first level too, however large their own levels are.
    """
    assert linear.terms is not None
    columns = sparse.csr_array(linear.terms[:, terms])
    own = scale_columns(columns, 1 / (weights @ (columns * columns)).clip(1e-300))
    runs = [run for run in disjoint_runs(columns) if len(run) >= _LEAST_LEVELS]
    is_left = np.ones(len(terms), bool)
    with suppress(linalg.LinAlgError):  # which the exact terms report
        solve = solver_of(gram_of(linear.design, weights))
        for run in sorted(runs, key=len)[-_MOST_FACTORS:]:
            shared = linear.design @ solve(np.ravel(linear.to_raw[terms[run]].mean(axis=0)))
            is_left[run] = False
            yield terms[run], [own[:, run], np.minimum(shared, 0)[:, None]]
    yield terms[is_left], [own[:, np.flatnonzero(is_left)]]


def _of_level(study: Study, linear: Linearization, clusters: Clusters | None) -> Array:
    """The effective rows over the effective clusters."""
    is_free, scale = study.estimation.is_free, 1 if study.are_counts else study.weights.mean()
    weights = study.weights / scale * (1 if linear.is_used is None else linear.is_used)
    variance_weights = weights if study.are_counts else weights**2
    found = np.full((2, len(is_free)), np.nan)

    def count_clusters(terms: Array, parts: list[Matrix]) -> None:
        """Kish's count of their shares of the variance (Carter et al., 2017)."""
        for codes in clusters.ways if clusters else ():
            each = (_cluster_sums(pull, weights, variance_weights, codes) for pull in parts)
            sums = reduce(np.add, each)
            found[1, terms] = np.fmin(found[1, terms], sums[0] ** 2 / sums[1].clip(1e-300))

    exact = exact_terms(linear, is_free)
    if linear.terms is not None:
        rest = np.setdiff1d(np.flatnonzero(is_free[: linear.terms.shape[1]]), exact)
        for terms, parts in _rough_pulls(linear, weights, rest):
            each = (side_sums(pull, weights, variance_weights) for pull in parts)
            found[0, terms] = effective_rows(reduce(np.add, each))
            count_clusters(terms, parts)
    try:
        directions = _directions(linear, weights, exact)
    except linalg.LinAlgError:  # the rows in use do not determine some term
        found[0, exact] = 0
        return found
    sums = [
        side_sums(linear.design[rows] @ directions, weights[rows], variance_weights[rows])
        for rows in row_blocks(len(weights), 4 * len(exact))
    ]
    found[0, exact] = effective_rows(np.sum(sums, axis=0))
    for terms, pull in _by_terms(linear.design, directions, exact) if clusters else ():
        count_clusters(terms, [pull])
    return found


def measure_support(study: Study, clusters: Clusters | None) -> Support:
    estimation = study.estimation
    found = np.full((len(estimation.levels), 2, len(study.names)), np.nan)
    if isinstance(estimation, Linearized):
        last = None
        for level in range(len(found)):
            linear = estimation.linearization(level)
            found[level] = (
                found[level - 1] if linear is last else _of_level(study, linear, clusters)
            )
            last = linear
    rows, counts = found.swapaxes(0, 1)
    if clusters is not None:
        counts[np.isnan(counts) & estimation.is_free] = clusters.fewest
    return Support(rows, counts)


def _fewest(counts: Array, least: float) -> tuple[Array, int, float]:
    """The terms that fall short at some level, and the level and the count of the worst."""
    counts = np.where(np.isnan(counts), np.inf, counts)
    level = int(counts.min(axis=1).argmin())
    return np.flatnonzero((counts < least).any(axis=0)), level, float(counts.min())


def _listed(study: Study, terms: Array, column: str, least: float) -> str:
    """Their names, and how to find those that a message leaves out."""
    names = study.named(terms)
    if len(terms) <= MOST_NAMED:
        return names
    return f"{names} (those whose {column} in the result's `support` is under {least:.3g})"


def _check_near(study: Study, support: Support, near_shares: Array, least: float) -> None:
    levels = study.estimation.levels
    terms, level, count = _fewest(support.rows * near_shares[:, None], least)
    # A bootstrap is no cure for the terms that another warning names.
    if (terms := terms[~support.is_short(levels)[:, terms].any(axis=0)]).size:
        tau = levels[level]
        names = _listed(study, terms, "rows_beyond", least * min(tau, 1 - tau) / near_shares[level])
        study.caution(
            f"Too few rows support the density for {names}: in effect, as few as {count:.2g} lie "
            f"near quantile {tau:g}, so the errors of those terms are rough. Use skqr.bootstrap "
            "for them, or merge rare levels."
        )


def check_support(study: Study, support: Support, needs: Needs = _BOOTSTRAPS) -> None:
    levels = study.estimation.levels
    thin, level, count = _fewest(support.beyond(levels), _FEWEST_BEYOND)
    if thin.size:
        study.caution(
            f"Too few rows support {_listed(study, thin, 'rows_beyond', _FEWEST_BEYOND)}: in "
            f"effect, as few as {count:.2g} lie beyond quantile {levels[level]:g}, so the "
            "intervals of those terms may cover too little. Merge rare levels, or transform a "
            f"skewed column.{nearer_half(levels[level])}"
        )
    others = np.setdiff1d(np.flatnonzero(study.estimation.is_free), thin)
    if thin.size and others.size and study.beyond < study.rank:
        study.caution(
            f"The intervals of {study.named(others)} are rough too, and the estimates may be "
            "biased: the terms that few rows support use up the rows beyond the quantile."
        )
    if needs.near_shares is not None:
        _check_near(study, support, needs.near_shares, needs.near)
    terms, _, count = _fewest(support.clusters, needs.clusters)
    if terms.size:
        study.caution(
            f"Too few clusters support {_listed(study, terms, 'clusters', needs.clusters)}: in "
            f"effect as few as {count:.2g}, so the errors of those terms may be far too small. A "
            "term needs several clusters that differ in it. Use finer groups, if those are "
            "independent."
        )
