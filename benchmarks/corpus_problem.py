"""A quantile regression as plain arrays, and what rounding does to it. It knows nothing of skqr."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg


class Precision(NamedTuple):
    """A direction's length is what is left of the terms that cancel in it, over their sizes.

    Between the two lengths a solver may keep a direction or drop it.
    """

    only_rounding: float  # no fit may go far along a shorter direction
    surely_real: float  # the oracle gains nothing from a shorter direction
    farthest: float  # what "far" is, in spreads of y


PRECISIONS = {"float64": Precision(1e-14, 4e-12, 1e8), "float32": Precision(3e-8, 1e-6, 1e4)}
EXACT_DEPENDENCE = 1e-14  # the SVD's own rounding
PREDICT_ROUNDING = 10 * np.finfo(float).eps
TEXT_ROUNDING = 1e-13  # what a trip through a CSV file may do to a value


def check_loss(residuals, levels):
    return np.maximum(levels * residuals, (levels - 1) * residuals)


def was_single(column):
    """Whether most of its long values are float32 numbers, as one in 200,000 is by chance.

    Whole numbers and short fractions, such as 2.75, fit either type and tell nothing.
    """
    values = np.unique(column)
    fractions = np.frexp(values)[0]
    is_long = (values % 1 != 0) & (np.ldexp(fractions, 16) % 1 != 0)
    fractions = fractions[is_long]
    is_single = np.abs(fractions.astype(np.float32) - fractions) <= TEXT_ROUNDING
    return 2 * is_single.sum() > len(fractions)


@dataclass
class Design:
    X: np.ndarray  # float64, with the intercept's column first if there is one
    shares: np.ndarray  # positive weights that sum to 1
    precision: Precision

    @cached_property
    def sizes(self):
        sizes = np.sqrt(self.shares @ self.X**2)
        return np.where(sizes > 0, sizes, 1)

    @cached_property
    def triangle(self):
        """R of the weighted columns, each scaled to size 1."""
        return np.linalg.qr(np.sqrt(self.shares)[:, None] * self.X / self.sizes, mode="r")

    @cached_property
    def grain(self):
        """How many times coarser than its type each column is, as widened float32 values are."""
        ratio = PRECISIONS["float32"].surely_real / self.precision.surely_real
        return np.array([ratio if was_single(column) else 1 for column in self.X.T])

    def _directions(self, grain):
        """Unit rows in scaled coordinates, their singular values, and their lengths."""
        _, values, directions = linalg.svd(self.triangle / grain, lapack_driver="gesvd")
        values = np.pad(values, (0, len(directions) - len(values)))
        return directions, values, values / np.abs(directions).sum(axis=1)

    @cached_property
    def rank(self):
        return int((self._directions(self.grain)[2] >= self.precision.surely_real).sum())

    @cached_property
    def rounding_price(self):
        """Times `grain`, a lasso on scaled terms that outweighs all a short direction can gain."""
        _, values, lengths = self._directions(self.grain)
        longest = values[lengths < self.precision.surely_real].max(initial=0)
        return 2 * longest if longest > EXACT_DEPENDENCE else 0.0

    def size_of(self, coef):
        """The size of the terms that add up to a prediction, for each level's row of `coef`."""
        return np.abs(coef) @ self.sizes

    def split(self, coef):
        """The norms of one level's scaled coefficients along mere rounding, and along the rest."""
        directions, values, _ = self._directions(1)
        # Small whole numbers, such as years and their squares, are exact even in float32.
        is_exact = ((self.X % 1 == 0) & (np.abs(self.X) <= 2**24)).all(axis=0)
        finest = PRECISIONS["float64"].only_rounding
        roundings = np.where(is_exact, finest, self.precision.only_rounding)
        parts, is_void = directions @ (coef * self.sizes), values < np.abs(directions) @ roundings
        return linalg.norm(parts[is_void]), linalg.norm(parts[~is_void])


@dataclass
class Problem:
    """The sum over levels of the mean check loss + l1'|b| + l2'b² / 2, with rows @ b >= bounds.

    With several levels, each level's fit must also be at or above the one before it.
    """

    design: Design
    y: np.ndarray
    levels: np.ndarray
    l1: np.ndarray
    l2: np.ndarray
    rows: np.ndarray
    bounds: np.ndarray

    @cached_property
    def spread(self):
        """The mean distance of y from its median, or else its size."""
        return self.design.shares @ np.abs(self.y - np.median(self.y)) or abs(self.y[0]) or 1.0

    def fitted(self, coef):
        return self.design.X @ coef.T

    def objective(self, coef, fitted):
        """`coef` has a row for each level, and `fitted` a column."""
        losses = self.design.shares @ check_loss(self.y[:, None] - fitted, self.levels)
        return float((losses + np.abs(coef) @ self.l1 + coef**2 @ self.l2 / 2).sum())

    def violation(self, coef):
        """The worst breach of a constraint beyond rounding, as a move of the fit in spreads."""
        shortfall = self.bounds - coef @ self.rows.T - 1e-12 * np.abs(coef) @ np.abs(self.rows.T)
        moves = shortfall / np.abs(self.rows / self.design.sizes).max(axis=1)
        rounding = PREDICT_ROUNDING * (np.abs(self.design.X) @ np.abs(coef).max(axis=0))
        crossings = -np.diff(self.fitted(coef)) - rounding[:, None]
        return max(moves.max(initial=0), crossings.max(initial=0)) / self.spread
