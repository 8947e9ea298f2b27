"""The effects of a wide factor's levels, as shrunken means of residuals.

The prior is a mixture of normals whose weights are learned (Stephens, 2017), so that a few large
effects, such as holidays among the days of the year, are kept while the rest shrink to nothing.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_VARIANCES = np.append(0, 4.0 ** np.arange(-4, 5))  # in units of the noise's
_N_STEPS = 25
_MOST_FOR_PRIOR = 3000  # levels


class LevelMeans(NamedTuple):
    effects: Array
    held_out: Array  # each row's effect from the other folds
    degrees: float


def _likelihoods(sums: Array, totals: Array, noise: float) -> Array:
    """Of each level under each variance, up to a factor for the level."""
    ratios = _VARIANCES[:, None] * totals
    logs = (sums**2 / noise * _VARIANCES[:, None] / (1 + ratios) - np.log1p(ratios)) / 2
    return np.exp(logs - logs.max(axis=0))


def _gains(sums: Array, totals: Array, noise: float, mixture: Array) -> Array:
    """Each level's posterior mean, over its sum."""
    odds = mixture[:, None] * _likelihoods(sums, totals, noise)
    return (odds * _VARIANCES[:, None] / (1 + _VARIANCES[:, None] * totals)).sum(0) / odds.sum(0)


def level_means(rows: Rows, variable: int, weights: Array, residuals: Array) -> LevelMeans:
    codes, n_levels = rows.features.codes(variable), rows.variables[variable].n_levels
    residuals = residuals - weights @ residuals / weights.sum()
    totals, sums = (np.bincount(codes, one, n_levels) for one in (weights, weights * residuals))
    seen = np.flatnonzero(totals)
    overall = weights @ residuals**2
    within = max(overall - np.sum(sums[seen] ** 2 / totals[seen]), 0)
    noise = max((within + overall / rows.count) / max(rows.count - len(seen) + 1, 1), 1e-100)
    some = seen[:: ceil(len(seen) / _MOST_FOR_PRIOR)]
    likelihoods = _likelihoods(sums[some], totals[some], noise)
    mixture = 0.5 ** np.arange(len(_VARIANCES))
    for _ in range(_N_STEPS):
        mixture = mixture * (likelihoods @ (1 / (mixture @ likelihoods))) / len(some) + 1e-12
    cells, cell = np.unique(rows.folds.fold * n_levels + codes, return_inverse=True)
    other_sums = sums[cells % n_levels] - np.bincount(cell, weights * residuals)
    other_totals = (totals[cells % n_levels] - np.bincount(cell, weights)).clip(0)
    held_out = other_sums * _gains(other_sums, other_totals, noise, mixture)
    gains = _gains(sums, totals, noise, mixture)
    return LevelMeans(gains * sums, held_out[cell], float(gains @ totals))
