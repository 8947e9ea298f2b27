"""The law of a joint test after the default bootstrap of clusters.

Part of the draws' covariance is that of the clusters' scores, which is as noisy as the clusters are
few. The rest is the fits' roughness, which the draws average over. The constants were matched to
the upper tails of tests on 6,600 simulated designs, with 8 to 150 clusters of 2 to 90 rows, 3 to 13
terms and 1 to 9 levels.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from skqr.inference.calibration import is_plain
from skqr.inference.roughness import roughness_of
from skqr.inference.study import Study
from skqr.inference.support import exact_terms, pulls
from skqr.models.clusters import Clusters, summing
from skqr.models.protocols import Equations, Linearized
from skqr.stats.arrays import Array

# The steady part of a variance over the noisy part. Within a level it is for each term a row, over
# the design effect. In a difference between levels it is for the square of its roughness ratio.
_STEADY_WITHIN = 15
_STEADY_BETWEEN = 6
# The draws' excess variance for each term a row, as for independent rows. These draws are not
# shrunk by it, so their joint tests allow for it.
_EXCESS = 4
_MOST_EXCESS = 0.15


def inverse_of_mixture(noisy: Array, df: float) -> tuple[float, float]:
    """For an estimate of I that is steady but for these shares, which have Wishart's noise.

    Returns the mean eigenvalue of its inverse, by Marchenko and Pastur's equation, and 1 over the
    denominator's degrees of freedom in a test. All noise would give Hotelling's.
    """

    def inverses(load: float) -> Array:
        return 1 / (1 - noisy + noisy / (1 + load))

    most = (noisy / (1 - noisy)).sum() / df + 1
    load = optimize.brentq(lambda load: noisy @ inverses(load) / df - load, 0, most)
    means = inverses(load)
    exposures = noisy * means / (1 + load)
    noise = (exposures @ means / means.sum()) ** 2 / (df - exposures @ exposures)
    return float(means.mean()), float(noise)


class Clustering(NamedTuple):
    n_clusters: float
    effective_count: float  # Kish's, from the clusters' sizes
    design_effect: float
    n_draws: float

    def law(self, matrix: Array, levels: Array, terms_a_row: float) -> tuple[float, float]:
        """The restrictions' statistic is this share of Hotelling's, with these df."""
        share, ratios = roughness_of(matrix, levels, terms_a_row, self.design_effect)
        share *= 1 + 1 / self.effective_count  # draws of few clusters spread too little
        is_difference = np.arange(len(matrix)) < len(ratios)
        excess = _EXCESS * terms_a_row * np.where(is_difference, self.design_effect, 1)
        share *= float(np.mean(1 / (1 + excess.clip(0, _MOST_EXCESS))))
        steady = np.full(len(matrix), _STEADY_WITHIN * terms_a_row / self.design_effect)
        steady[is_difference] = _STEADY_BETWEEN * ratios**2
        inflation, noise = inverse_of_mixture(1 / (1 + steady.clip(1e-9)), self.n_clusters - 1)
        spare_draws = max(self.n_draws - len(matrix), 1)
        spare = max(1 / (noise + 1 / spare_draws), 1)
        df = spare + len(matrix) - 1
        return share * inflation * (self.n_draws - 1) / spare_draws * spare / df, df


def _design_effect(study: Study, codes: Array, is_drawn: Array, level: int) -> float:
    """The variance of these terms' scores, over what it would be were the rows independent."""
    estimation = study.estimation
    assert isinstance(estimation, Linearized)
    assert isinstance(estimation, Equations)
    linear, residuals = estimation.linearization(level), estimation.residuals(level)
    is_used = 1 if linear.is_used is None else linear.is_used
    terms = exact_terms(linear, is_drawn)
    if not terms.size:
        return 1.0
    columns = np.hstack([pull for _, pull in pulls(linear, study.weights * is_used, terms)])
    # In orthonormal axes, the answer does not depend on how the terms are coded.
    roots = np.sqrt(study.variance_weights)[:, None]
    axes = linalg.orth(roots * columns * np.reshape(is_used, (-1, 1))) / roots
    scores = axes * ((estimation.levels[level] - (residuals < 0)) * (residuals != 0))[:, None]
    alone = np.square(roots * scores).sum()
    return float(np.square(summing(codes, study.weights) @ scores).sum() / alone) if alone else 1.0


def measure_clustering(study: Study, clusters: Clusters, draws: Array) -> Clustering | None:
    """None for the models that were not simulated."""
    if clusters.is_two_way or not is_plain(study.estimation):
        return None
    codes = clusters.ways[0]
    is_drawn = np.isfinite(draws).all(axis=(0, 1)) & study.estimation.is_free
    levels = range(len(study.estimation.levels))
    try:
        effect = max(
            1.0, float(np.mean([_design_effect(study, codes, is_drawn, k) for k in levels]))
        )
    except linalg.LinAlgError:  # the rows in use do not determine some term
        return None
    sizes = np.bincount(codes, study.weights)
    return Clustering(
        clusters.fewest, float(sizes.sum() ** 2 / (sizes @ sizes)), effect, len(draws)
    )
