"""How far a joint test after the default bootstrap strays from Hotelling's law.

A fit's path over τ is rough, by a variance of about √(τ (1 - τ) p / n) beside the smooth part. A
draw has the sample's roughness and its own, so the draws overstate the variance of differences
between levels. The curves here were matched to the upper tails of 178 simulated tests, on 100 to
900 rows, 4 to 26 terms and 1 to 19 levels.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skqr.stats.arrays import Array

_LEAST_SHARE = 0.25  # of a difference that is all roughness
_EVEN_RATIO = 0.8  # of the rough variance to the smooth, at which a share is half way down to that
# Tests of sums over the levels win back part of what the differences lose: for one term, for many.
_REGAINED = 0.3, 0.7
_FOR_THIN_TAILS = 0.14
# Past this many tested terms for each row, shrinking the draws goes too far for a joint test.
_CROWDED = 0.04


class Roughness(NamedTuple):
    share: float  # the size of a Wald statistic, as a share of Hotelling's
    ratios: Array  # of the rough variance to the smooth, for each difference between levels


def _difference_ratios(differences: Array, levels: Array, terms_a_row: float) -> Array:
    """`differences` has a matrix of levels by terms for each restriction."""
    if not len(differences):
        return np.empty(0)
    flat = differences.reshape(len(differences), -1)

    def covariance(over_levels: Array) -> Array:
        return flat @ (over_levels @ differences).reshape(flat.shape).T

    rough = np.diag(np.sqrt(terms_a_row * levels * (1 - levels)))
    smooth = np.minimum.outer(levels, levels) + 1e-12 * np.eye(len(levels))
    return linalg.eigvalsh(covariance(rough), covariance(smooth))


def expected_share(matrix: Array, levels: Array, terms_a_row: float) -> float:
    """The size of these restrictions' Wald statistic, as a share of Hotelling's.

    A single restriction has 1, so that its test agrees with its interval.
    """
    if len(matrix) == 1 or not terms_a_row:
        return 1.0
    return roughness_of(matrix, levels, terms_a_row).share


def roughness_of(
    matrix: Array, levels: Array, terms_a_row: float, design_effect: float = 1.0
) -> Roughness:
    """Rows that depend on one another move a fit farther, and so roughen it as fewer would."""
    rows = linalg.orth((matrix / np.abs(matrix).max(axis=1, keepdims=True)).T).T
    by_level = rows.reshape(len(rows), len(levels), -1)
    mixes, sizes, _ = linalg.svd(by_level.sum(axis=1))
    n_sums = np.count_nonzero(sizes > 1e-8)
    differences = np.tensordot(mixes.T[n_sums:], by_level, 1)
    ratios = _difference_ratios(differences, levels, design_effect * terms_a_row)
    shares = _LEAST_SHARE + (1 - _LEAST_SHARE) / (1 + ratios / _EVEN_RATIO)
    n_terms = np.linalg.matrix_rank(by_level.reshape(-1, by_level.shape[2]), tol=1e-8)
    many = 1 - 1 / n_terms
    regained = np.interp(many, (0, 1), _REGAINED) * np.sqrt((1 - shares).sum() / n_terms)
    share = (shares.sum() + n_sums * (1 + regained)) / len(rows)
    tested = levels[np.abs(by_level).max(axis=(0, 2)) > 1e-8]
    thinness = np.sqrt(terms_a_row / (tested * (1 - tested)).min())
    crowding = terms_a_row * n_terms / by_level.shape[2] - _CROWDED
    share *= 1 + _FOR_THIN_TAILS * many * thinness + 2 * max(crowding, 0)
    return Roughness(float(share), ratios)
