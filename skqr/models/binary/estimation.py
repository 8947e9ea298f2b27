"""Refits of the binary model, whose estimates converge more slowly than the square root."""

import numpy as np

from skqr.inputs.data import Data
from skqr.models.binary.sample import Sample
from skqr.models.binary.smoothed import maximize_smoothed
from skqr.models.estimation import Estimation
from skqr.stats.arrays import Array

# A subsample is small, and its own noise dwarfs what a longer search would change.
_SUBSAMPLE_RESTARTS = 4
_SUBSAMPLE_EFFORT = 0.4


class BinaryEstimation(Estimation):
    methods = ()

    def __init__(
        self, data: Data, names: list[str], params: Array, sample: Sample, unit: int, seed: int
    ) -> None:
        """Term `unit` is the one whose coefficient is 1 or -1."""
        super().__init__(data, np.array([sample.tau]), names, params, sample.basis.aliased)
        self.sample, self.unit, self.seed = sample, unit, seed
        self.fixed[unit] = True
        self.notes.append(f"The coefficient of {names[unit]} is ±1, which sets the scale.")

    def _direction(self, weights: Array) -> Array:
        raise TypeError("A binary estimation must define _direction.")

    def refit(self, weights: Array) -> Array:
        drawn = self.sample.design[self.sample.gains(weights) != 0]
        if np.linalg.matrix_rank(drawn.T @ drawn, 1e-10, hermitian=True) < drawn.shape[1]:
            return np.full_like(self.params, np.nan)
        return self.sample.normalized(self._direction(weights), self.unit)[None]


class ScoreEstimation(BinaryEstimation):
    schemes = ("subsample",)
    rate = 1 / 3
    subsample_power = 0.8  # chosen by simulation: at the usual 3/4, intervals are too long
    advice = (
        "Maximum score converges at the cube-root rate to a law that is not normal, and the "
        "ordinary bootstrap is invalid for it (Abrevaya and Huang, 2005)."
    )

    def _direction(self, weights: Array) -> Array:
        return self.sample.fit(weights, _SUBSAMPLE_RESTARTS, self.seed, None, _SUBSAMPLE_EFFORT)


class SmoothedEstimation(BinaryEstimation):
    schemes = ("pairs", "weighted", "block")
    bootstrap_interval = "percentile"
    advice = "The smoothed score's asymptotic errors are unreliable at usual sample sizes."
    bandwidth: float
    theta: Array

    def _direction(self, weights: Array) -> Array:
        sample, gains = self.sample, self.sample.gains(weights)
        rows = np.flatnonzero(gains)
        design = sample.design[rows]
        return maximize_smoothed(design, gains[rows], self.theta, self.bandwidth, sample.lead)[0]
