"""The check loss, and the sample quantile that minimises it."""

import numpy as np

from skqr.stats.arrays import Array

_SHORT_OF_ONE = 1 - 1e-14  # keeps a rounded product from passing over an exact tie


def check_loss(residuals: Array, tau: float | Array) -> Array:
    """ρ(r) = r (τ - 1{r < 0}), for each residual."""
    return residuals * (tau - (residuals < 0))


def mean_check_loss(residuals: Array, tau: float | Array, weights: Array | None = None) -> Array:
    """The weighted mean of the check loss down the rows."""
    losses = check_loss(residuals, tau)
    return losses.mean(axis=0) if weights is None else weights @ losses / weights.sum()


def weighted_quantile(values: Array, tau: float | Array, weights: Array | None = None) -> Array:
    """The least value with a share τ of the weight at or below it."""
    if weights is None:
        places = np.ceil(np.multiply(tau, len(values) * _SHORT_OF_ONE)).astype(np.intp) - 1
        return np.partition(values, places.clip(0))[places.clip(0)]
    order = np.argsort(values)
    order = order[weights[order] > 0]
    below = np.cumsum(weights[order])
    places = np.searchsorted(below, np.multiply(tau, below[-1] * _SHORT_OF_ONE))
    return values[order[places]]


def robust_spread(values: Array) -> float:
    """The typical distance from the median. It is 0 only if all the values are equal."""
    distances = np.abs(values - np.median(values))
    distances = distances[distances > 0]
    return float(np.quantile(distances, 0.5, method="lower")) if distances.size else 0.0


def interpolated_quantile(values: Array, tau: Array, counts: Array) -> Array:
    """NumPy's default quantile of the values, each repeated `counts` times."""
    order = np.argsort(values)
    below = np.cumsum(counts[order])
    rank = tau * max(below[-1] - 1, 0)
    floor = np.floor(rank)
    places = np.searchsorted(below, [floor + 0.5, floor + 1.5]).clip(max=len(values) - 1)
    low, high = values[order[places]]
    return low + (rank - floor) * (high - low)
