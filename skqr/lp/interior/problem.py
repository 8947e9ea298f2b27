"""The scaled problem that the interior-point method and HiGHS are given."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skqr.lp.design.dense import Operator
from skqr.lp.solution import Status
from skqr.stats.arrays import Array


@dataclass(slots=True)
class Problem:
    """Minimise Σ w ρ(y - Zθ) - tilt'θ + Σ ridge (Zθ)² / 2, over the rows. y is of size 1."""

    y: Array
    tau: float
    weights: Array
    tilt: Array
    ridge: Array | None
    typical_loss: float
    guess: Array | None = None  # of the optimum's residuals, if θ = 0 is near it

    def pulls(self, fitted: Array, duals: Array) -> Array:
        return duals if self.ridge is None else duals - self.ridge * fitted

    def imbalance(self, Z: Operator, fitted: Array, duals: Array) -> Array:
        """What keeps the duals from being feasible."""
        return Z.transposed_times(self.pulls(fitted, duals)) + self.tilt

    def duals_of_sides(self, sides: Array) -> Array:
        """For rows above the fit (1) or below it (-1). Those with a side of 0 get 0."""
        return self.weights * (self.tau * np.abs(sides) - (sides < 0))

    def among(self, rows: Array) -> "Problem":
        ridge = None if self.ridge is None else self.ridge[rows]
        return replace(self, y=self.y[rows], weights=self.weights[rows], guess=None, ridge=ridge)

    def with_ridge(self, row_weights: Array) -> Array:
        return row_weights if self.ridge is None else row_weights + self.ridge


class Attempt(NamedTuple):
    """A solver's answer. OPTIMAL says only that it ran its course, so a further round may help."""

    theta: Array
    duals: Array
    n_iter: int
    status: Status
