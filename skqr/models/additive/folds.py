"""Dealing the rows into folds, whose held-out errors set the scale and the levels."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skqr.inputs.splits import Split, refuse_overlap
from skqr.stats.arrays import Array

N_FOLDS = 8
_MOST_CLUSTERS = 4 * N_FOLDS
_LONGEST_BLOCK = 2048


class Block(NamedTuple):
    """Consecutive rows of one cluster, which lies in one fold."""

    rows: slice
    fold: int
    cluster: int


class Folds(NamedTuple):
    """The rows in a new order, in which each fold and each cluster is one run."""

    rows: Array  # a row of several observations may be here several times, with a part in each
    weights: Array
    fold: Array
    cluster: Array  # rows of two clusters are taken to be independent
    are_dependent: bool  # whether rows of one cluster may be dependent
    are_in_time: bool = False  # whether each fold comes after the one before

    def blocks(self) -> list[Block]:
        cuts = [0, *(np.flatnonzero(np.diff(self.cluster)) + 1).tolist(), len(self.rows)]
        return [
            Block(
                slice(start, min(start + _LONGEST_BLOCK, stop)),
                int(self.fold[first]),
                int(self.cluster[first]),
            )
            for first, stop in pairwise(cuts)
            for start in range(first, stop, _LONGEST_BLOCK)
        ]

    @property
    def groupings(self) -> list[Array]:
        """Ways to cut the rows into runs that may be independent. A drift outlasts a cluster."""
        return [self.cluster, self.fold] if self.are_in_time else [self.cluster]

    def take(self, which: Array | slice) -> "Folds":
        rows, weights, fold, cluster = (part[which] for part in self[:4])
        return self._replace(rows=rows, weights=weights, fold=fold, cluster=cluster)


def dealt(order: Array, weights: Array, counts: Array) -> Folds:
    """Independent observations go to the folds in turn. Each row holds `counts` of them."""
    counts, each = counts[order], (weights / counts)[order]
    rounds, spare = np.divmod(counts, N_FOLDS)
    pieces = np.minimum(counts, N_FOLDS).astype(np.intp)
    source = np.repeat(np.arange(len(order)), pieces)
    nth = np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
    first = (np.cumsum(spare) - spare).astype(np.intp)
    rows, fold = order[source], (first[source] + nth) % N_FOLDS
    weights = each[source] * (rounds[source] + (nth < spare[source]))
    return Folds(rows, weights, fold, fold, False).take(np.argsort(fold, kind="stable"))


def _clustered(order: Array, weights: Array, groups: Array) -> Folds:
    """Consecutive groups are merged into clusters of about equal weight, and those into folds."""
    cluster = np.unique(groups, return_inverse=True)[1]
    for most in (_MOST_CLUSTERS, N_FOLDS):
        totals = np.bincount(cluster, weights)
        merged = np.arange(len(totals))
        if len(totals) > most:
            middles = (np.cumsum(totals) - totals / 2) / totals.sum()
            merged = np.unique((most * middles + 1e-9).astype(np.intp), return_inverse=True)[1]
        if most == _MOST_CLUSTERS:
            cluster = merged[cluster]
    rows = order[np.argsort(cluster[order], kind="stable")]
    return Folds(rows, weights[rows], merged[cluster[rows]], cluster[rows], True)


def by_time(order: Array, weights: Array, times: Array) -> Folds:
    """Each fold is a stretch of time, and the rows of one moment stay together."""
    return _clustered(order, weights, times)._replace(are_in_time=True)


def by_splits(order: Array, weights: Array, splits: list[Split], kept: Array) -> Folds:
    """The folds that `cv` declares. `kept` has the rows' positions among those that it split."""
    refuse_overlap(splits)
    if all(train.max() < test.min() for train, test in splits):
        return by_time(order, weights, kept)
    groups = np.full(len(kept), -1)
    for number, split in reversed(list(enumerate(splits))):
        groups[np.isin(kept, split.test)] = number
    if n_untested := np.count_nonzero(groups < 0):
        raise ValueError(
            f"cv never tests {n_untested:,} of the {len(kept):,} rows. Use one that tests every "
            "row, such as KFold or GroupKFold, or TimeSeriesSplit for rows in order of time."
        )
    return _clustered(order, weights, groups)
