"""A fitted quantile at new rows, as a function of the parameters, and its confidence limits."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from skqr.stats.arrays import Array, Matrix, row_blocks
from skqr.stats.stacking import beside


@dataclass
class Curve:
    """One level's quantile at some rows: a rising function of an index.

    A model whose index is not linear in its parameters overrides `at`.
    """

    index: Array
    gradient: Matrix  # of the index, in the parameters
    params: Array

    def to_response(self, index: Array, rows: slice) -> Array:
        """`index` has a row for each of `rows`, and any number of columns."""
        return index

    def terms(self) -> Matrix:
        """What the index takes from each row."""
        return self.gradient

    def at(self, draws: Array, rows: slice) -> Array:
        """The quantiles under other parameters, with one column a draw."""
        moves = self.gradient[rows] @ (draws - self.params).T
        return self.to_response(self.index[rows, None] + moves, rows)

    def normal_limits(self, root: Array, critical: float) -> Array:
        """The estimate and its limits, as columns. The parameters' covariance is root @ root.T."""
        narrow_root = linalg.qr(root.T, mode="r")[0][: len(root)].T
        errors = np.linalg.norm(self.gradient @ narrow_root, axis=1)
        index = self.index[:, None] + np.outer(critical * errors, [0, -1, 1])
        return self.to_response(index, slice(None))

    def percentile_limits(self, draws: Array, confidence: float) -> Array:
        """The estimate and its limits, as columns. `draws` has a row for each draw."""
        ends = [(1 - confidence) / 2, (1 + confidence) / 2]
        limits = [
            np.quantile(self.at(draws, rows), ends, axis=1, method="inverted_cdf").T
            for rows in row_blocks(len(self.index), len(draws))
        ]
        return np.c_[self.to_response(self.index[:, None], slice(None)), np.vstack(limits)]

    def with_idle_params(self, values: Array) -> "Curve":
        """A linear curve with more parameters at the end, on which it does not depend."""
        gradient = beside(self.gradient, np.zeros((len(self.index), len(values))))
        return Curve(self.index, gradient, np.r_[self.params, values])
