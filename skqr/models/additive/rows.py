"""The training rows, in the order of their folds, with their features."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from skqr.models.additive.axes import Features, Variable
from skqr.models.additive.bases import WIDE, Basis, learn_basis
from skqr.models.additive.folds import Folds
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_MOST_KNOTS = 64
_KNOTS_OF_PARTS = {"time of day": 48, "season": 48}
_KNOTS_OF_TREND = 8  # a finer trend follows the last few rows, and forecasts badly
_MOST_FEATURES = 6000
_TYPICAL_WIDTH = 10
_KNOTS_A_ROOT_ROW = 1.5
_WAVES_A_CUBE_ROOT = 0.8
_MOST_IMPORTANCE = 30.0  # of a row, over the median row's


def _most_knots(variable: Variable, count: float, n_variables: int) -> int:
    if variable.kind == "trend":
        return _KNOTS_OF_TREND
    most = int(
        max(min(_KNOTS_A_ROOT_ROW * np.sqrt(count), _MOST_KNOTS, _MOST_FEATURES / n_variables), 4)
    )
    return _KNOTS_OF_PARTS.get(variable.part, most)


class Rows:
    def __init__(
        self, variables: Sequence[Variable], values: Sequence[Array], y: Array, folds: Folds
    ) -> None:
        self.variables, self._values, self.y = variables, values, y[folds.rows]
        count = folds.weights.sum()
        self.bases: list[Basis] = []
        places = []
        for variable, column in zip(variables, values, strict=True):
            ordered, most_knots = column[folds.rows], _most_knots(variable, count, len(values))
            self.bases.append(learn_basis(variable, ordered, folds.weights, most_knots))
            places.append(self.bases[-1].axis.locate(ordered))
        self.fineness = np.concatenate([[0], *(basis.fineness for basis in self.bases)])
        self.in_pairs = np.concatenate([[0], *(basis.in_pairs for basis in self.bases)])
        # The factors that are columns of X, and not parts of a date.
        self.labelled = [j for j, one in enumerate(variables) if one.n_levels and not one.part]
        self.wide = [j for j, variable in enumerate(variables) if variable.n_levels > WIDE]
        self._hold(Features([basis.axis for basis in self.bases], places), folds)
        kinds = [variable.kind for variable in variables]
        self.trend = kinds.index("trend") if "trend" in kinds else None  # there is at most one
        self.is_trend = self.has([kind == "trend" for kind in kinds])
        # How fine the waves are that each curve starts with.
        narrowness = _TYPICAL_WIDTH / len(variables)
        finest = np.clip(_WAVES_A_CUBE_ROOT * np.cbrt(count) * narrowness**0.3, 6, 32)
        self.finest = min(finest, 150 * narrowness)

    def _hold(self, features: Features, folds: Folds) -> None:
        self.folds, self.weights, self.blocks = folds, folds.weights, folds.blocks()
        self.count = float(folds.weights.sum())  # of observations
        self.features = features.keep()

    def thinned(self, most: int) -> "Rows":
        """A sample, with the same features."""
        if len(self.y) <= most:
            return self
        few, which = copy(self), np.linspace(0, len(self.y) - 1, most).astype(np.intp)
        few.y = self.y[which]
        few._hold(self.features.on_rows(which), self.folds.take(which))
        return few

    def column(self, variable: int, some: slice = slice(None)) -> Array:
        """A variable's own values."""
        return self._values[variable][self.folds.rows[some]]

    def undated(self) -> Array:
        """A mask of the rows that have no place in the trend."""
        if self.trend is None:
            return np.zeros(len(self.y), bool)
        return np.isnan(self.column(self.trend))

    def has(self, is_chosen: Sequence[bool]) -> Array:
        """A mask of the features, from one of the variables."""
        return np.append(is_chosen, False)[self.features.owners]

    def first_of_each(self, is_open: Array, most: int) -> Array:
        """The open features' numbers. Of too many, each variable keeps its first."""
        numbers = np.flatnonzero(is_open)
        place_in_axis = numbers - self.features.starts[self.features.owners[numbers]]
        return np.sort(numbers[np.argsort(place_in_axis, kind="stable")[:most]])

    def mean(self, values: Array) -> float:
        return float(self.weights @ values / self.count)

    def median(self, values: Array) -> float:
        return float(weighted_quantile(values, 0.5, self.weights))

    def importance(self, costs: Array) -> Array:
        """Factors on the rows' weights, with a mean of 1, that follow `costs` within limits."""
        limited = (costs / self.median(costs)).clip(1 / _MOST_IMPORTANCE, _MOST_IMPORTANCE)
        return limited / self.mean(limited)

    def typical_size(self, errors: Array) -> float:
        """The mean size, with outliers capped. It is positive."""
        sizes = np.abs(errors)
        if not sizes.any():
            return 1.0
        middle, high = weighted_quantile(sizes, np.array([0.5, 0.8]), self.weights * (sizes > 0))
        return self.mean(np.minimum(sizes, max(5 * middle, high)))
