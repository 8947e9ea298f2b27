"""A fit's columns on the training rows: their sums, fold by fold, without holding them all.

On many rows a curve of many columns is never written out. Its columns are straight between the
same knots, so sums at those knots give all their sums.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, groupby

import numpy as np
from scipy import sparse

from skqr.models.additive.axes import MOST_KEPT, ONE, Features, Places
from skqr.models.additive.folds import Block
from skqr.stats.arrays import Array

MOST_GROWN = 30_000  # rows of a design that may gain columns
_LEAST_TO_TABULATE = 8  # columns of one curve
_MOST_AT_ONCE = 1_000_000  # values; more leave the processor's cache
_LONGEST_SPAN = 32_768  # rows


def _histogram(first: Places, second: Places, shape: tuple[int, int], weights: Array) -> Array:
    """The weight at each pair of knots. A row's is shared among the four around it."""
    cells, size = first.knot.astype(np.intp) * shape[1] + second.knot, shape[0] * shape[1]
    found = np.zeros(size + shape[1] + 1)
    for down, part in enumerate(first.split(weights)):
        for right, corner in enumerate(second.split(part)):
            found[down * shape[1] + right :][:size] += np.bincount(cells, corner, size)
    return found[:size].reshape(shape)


class _Curves:
    """The columns that are worked out from their knots."""

    def __init__(self, features: Features, factors: Array) -> None:
        owners = np.where(factors[:, 1] == ONE, features.owners[factors[:, 0]], -1)
        counts = np.bincount(owners[owners >= 0]) * (features.n_rows > MOST_GROWN)
        axes = np.flatnonzero(counts >= _LEAST_TO_TABULATE).tolist()
        self.columns = [np.flatnonzero(owners == j) for j in axes]
        self.places = [features.places[j] for j in axes]
        self.tables = [
            features.table(j, factors[own, 0]) for j, own in zip(axes, self.columns, strict=True)
        ]
        self._starts = np.cumsum([0, *(table.shape[1] for table in self.tables)])
        if self.tables:
            entries = sparse.block_diag([sparse.coo_array(table) for table in self.tables])
            cells = np.concatenate(self.columns)[entries.row], entries.col
            # From sums at all the knots to sums with all the design's columns.
            self.table = sparse.csr_array((entries.data, cells), (len(factors), self._starts[-1]))

    def hats(self, rows: slice) -> sparse.csr_array:
        """Each row's shares of the knots around it."""
        knots = np.column_stack([one.knot[rows] for one in self.places]) + self._starts[:-1]
        shares = np.zeros(knots.shape)
        for j, one in enumerate(self.places):
            if one.share is not None:
                shares[:, j] = one.share[rows]
        knots = np.hstack([knots, np.minimum(knots + 1, self._starts[-1] - 1)])
        firsts = np.arange(0, knots.size + 1, knots.shape[1])
        entries = np.hstack([1 - shares, shares]).ravel(), knots.ravel(), firsts
        return sparse.csr_array(entries, (len(knots), self._starts[-1]))

    def add_times(self, found: Array, rows: slice, coef: Array) -> None:
        for own, places, table in zip(self.columns, self.places, self.tables, strict=True):
            found[rows] += places.take(rows).interpolate(coef[own].T @ table).T

    def add_sums(self, found: Array, rows: slice, values: Array) -> None:
        for own, places, table in zip(self.columns, self.places, self.tables, strict=True):
            for k, column in enumerate(values[rows].T):
                found[own, k] += table @ places.take(rows).totals(column, table.shape[1])

    def add_squares(self, squares: Array, rows: slice, weights: Array) -> None:
        for a, b in combinations_with_replacement(range(len(self.tables)), 2):
            shape = self.tables[a].shape[1], self.tables[b].shape[1]
            pair = self.places[a].take(rows), self.places[b].take(rows)
            found = self.tables[a] @ _histogram(*pair, shape, weights[rows]) @ self.tables[b].T
            squares[np.ix_(self.columns[a], self.columns[b])] += found
            if a != b:
                squares[np.ix_(self.columns[b], self.columns[a])] += found.T

    def add_crossed(self, crossed: Array, rows: slice, weights: Array, codes: Array) -> None:
        for own, places, table in zip(self.columns, self.places, self.tables, strict=True):
            pair, shape = (Places(codes[rows], None), places.take(rows)), table.shape[1]
            crossed[:, own] += _histogram(*pair, (len(crossed), shape), weights[rows]) @ table.T


class Design:
    def __init__(self, features: Features, factors: Array, blocks: list[Block]) -> None:
        self.features, self.factors, self.blocks = features, factors, blocks
        self.folds = [block.fold for block in blocks]
        self._curves = _Curves(features, factors)
        self._written: Array | slice = slice(None)  # the columns that are written out
        if self._curves.columns:
            self._written = np.delete(np.arange(len(factors)), np.concatenate(self._curves.columns))
        self._kept: list[Array] = []
        size = len(factors[self._written]) * features.n_rows
        if size <= _MOST_AT_ONCE:
            whole = features.products(factors[self._written], slice(None))
            self._kept = [whole[:, block.rows] for block in blocks]
        elif size <= MOST_KEPT:
            self._kept = [columns for _, columns in self._by_block()]

    def _by_block(self) -> Iterator[tuple[Block, Array]]:
        factors = self.factors[self._written]
        made = (self.features.products(factors, block.rows) for block in self.blocks)
        return zip(self.blocks, self._kept or made, strict=True)

    def _spans(self, groups: list[int]) -> Iterator[tuple[int, slice]]:
        """Long runs of rows, each in one group of blocks."""
        if not self._curves.columns:
            return
        for group, run in groupby(zip(groups, self.blocks, strict=True), lambda one: one[0]):
            slices = [block.rows for _, block in run]
            for first in range(slices[0].start, slices[-1].stop, _LONGEST_SPAN):
                yield group, slice(first, min(first + _LONGEST_SPAN, slices[-1].stop))

    def times(self, coefs: list[Array]) -> Array:
        """The fitted values, from coefficients for each fold. Both have a column a response."""
        found = np.empty((self.features.n_rows, coefs[0].shape[1]))
        for (rows, fold, _), columns in self._by_block():
            found[rows] = columns.T @ coefs[fold][self._written]
        for fold, rows in self._spans(self.folds):
            self._curves.add_times(found, rows, coefs[fold])
        return found

    def sums(self, values: Array, groups: list[int]) -> Array:
        """With each column of `values`, in each group of blocks."""
        found = np.zeros((groups[-1] + 1, len(self.factors), values.shape[1]))
        for group, ((rows, _, _), columns) in zip(groups, self._by_block(), strict=True):
            found[group, self._written] += columns @ values[rows]
        for group, rows in self._spans(groups):
            self._curves.add_sums(found[group], rows, values)
        return found

    def add_squares(
        self, squares: Array, crossed: Array, weights: Array, codes: Array | None, n_known: int
    ) -> None:
        """Fill in each fold's sums of products, of the columns after the known ones with all
        columns and with the dummies of `codes`.
        """
        assert not (n_known and self._curves.columns), "only a small design gains columns"
        curves, roots, written = self._curves, np.sqrt(weights), self._written
        width = len(self.factors[written])
        for fold, run in groupby(self._by_block(), lambda one: one[0].fold):
            own, by_level = squares[fold], crossed[fold]
            if curves.columns:
                own, by_level = np.zeros((width, width)), np.zeros((len(by_level), width))
                at_knots = np.zeros((curves.table.shape[1], width))
            for (rows, _, _), columns in run:
                new = columns[n_known:] * roots[rows]
                own[n_known:, n_known:] += new @ new.T
                new *= roots[rows]
                own[n_known:, :n_known] += new @ columns[:n_known].T
                if codes is not None:
                    by_level[:, n_known:] += _dummies(codes[rows], len(by_level)) @ new.T
                if curves.columns:
                    at_knots += curves.hats(rows).T @ new.T
            own[:n_known, n_known:] = own[n_known:, :n_known].T
            if curves.columns:
                mixed = curves.table @ at_knots
                mixed[written], crossed[fold][:, written] = own, by_level
                squares[fold][:, written], squares[fold][written] = mixed, mixed.T
        for fold, rows in self._spans(self.folds):
            curves.add_squares(squares[fold], rows, weights)
            if codes is not None:
                curves.add_crossed(crossed[fold], rows, weights, codes)


def _dummies(codes: Array, n_levels: int) -> sparse.csc_array:
    entries = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    return sparse.csc_array(entries, (n_levels, len(codes)))
