"""What the rows beside a censoring limit add to a fit's errors.

As the fit moves, rows enter and leave the informative set. If the model is right there, their signs
average 0, so Powell's covariance and a bootstrap of fixed rows can ignore them. If it is not, they
may flatten the loss, by their mean sign times the density of the fitted values at the limit.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from skqr.inference.adjusted import Adjuster
from skqr.inference.density import Density
from skqr.inference.gram import gram_of
from skqr.inference.study import Study
from skqr.inputs.terms import INTERCEPT
from skqr.models.protocols import Censoring, Equations, Influence, Linearized
from skqr.stats.arrays import Array, dense
from skqr.stats.loss import robust_spread

_REACH = 1.5  # from the limit, in the residuals' spreads, times n^(-1/5)
_FEWEST_BEYOND = 5  # rows of that window beyond the quantile, or their mean sign is all noise
_FLATTEST = 0.25  # of Powell's curvature, in any direction. The estimate is noisy, and can pass 0.
# Of an error. Chance passes this in under a tenth of the samples of a sound fit at 200 rows.
_MOST_GROWTH = 1.75


def _curvatures(density: Density) -> Array:
    """Each row's addition to its density, from a window on the informative side of the limit."""
    assert density.limits is not None
    above_lower, below_upper = -density.limits.lower, density.limits.upper
    reach = _REACH * robust_spread(density.residuals) * density.size**-0.2
    is_near = np.minimum(above_lower, below_upper)[density.rows] < reach
    if (density.counts @ is_near) * min(density.tau, 1 - density.tau) < _FEWEST_BEYOND:
        return density.on_all_rows(0.0)
    inward = np.where(above_lower < below_upper, 1, -1)[density.rows]
    signs = inward * ((density.residuals < 0) - density.tau) * ~density.is_on_fit
    return density.study.weights * density.on_all_rows(is_near * signs / reach)


def amplifier(density: Density, values: Array) -> Array | None:
    """The matrix that the limit puts between the bread and the scores, or None if there is none.

    `values` has each row's density times its weight. It warns where an error grows much.
    """
    study, estimation = density.study, density.study.estimation
    if density.limits is None or not isinstance(estimation, Linearized):
        return None
    design, to_raw, is_used, _ = estimation.linearization(density.level)
    # Each of many dummies has too few rows beside the limit to tell.
    if sparse.issparse(design) or not (curvatures := _curvatures(density)).any():
        return None
    jacobian = gram_of(design, values)
    changes, axes = linalg.eigh(gram_of(design, curvatures), jacobian)
    flattened = axes / (1 + changes).clip(_FLATTEST, 1)
    meat = axes.T @ gram_of(design, study.variance_weights * is_used) @ axes
    before, after = (
        ((bread @ meat) * bread).sum(axis=1) for bread in map(dense(to_raw).dot, (axes, flattened))
    )
    terms = np.flatnonzero(after > _MOST_GROWTH**2 * before)
    # The intercept alone says more of where the columns' origins lie than of the fit.
    if any(study.names[term] != INTERCEPT for term in terms):
        study.caution(
            f"At quantile {density.tau:g} the estimates of {study.named(terms)} turn on which rows "
            "the fit takes as censored, so their intervals may cover too little. Check the model's "
            "form near the limit, or use a level farther from the censored side."
        )
    return jacobian @ flattened @ axes.T


def amplified(influence: Influence, matrix: Array) -> Influence:
    """The coefficients' equations come first."""
    own, rest = np.split(influence.bread, [len(matrix)], axis=1)
    return replace(influence, bread=np.c_[own @ matrix, rest])


def check_limits(study: Study) -> None:
    """The warning alone, for a bootstrap."""
    estimation = study.estimation
    if not isinstance(estimation, Censoring) or not isinstance(estimation, Equations):
        return
    adjuster = Adjuster(study, "hall-sheather", is_clustered=False)
    for level in range(len(estimation.levels)):
        with suppress(ValueError):  # a bootstrap works where there is no density
            density = Density(study, estimation, level, adjuster.bandwidth)
            amplifier(density, study.weights * adjuster.at(density).density)
