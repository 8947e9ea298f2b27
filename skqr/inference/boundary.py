"""What the rows beside a censoring limit add to a fit's errors.

As the fit moves, rows enter and leave the informative set. If the model is right there, their signs
average 0, so Powell's covariance and a bootstrap of fixed rows can ignore them. If it is not, they
may flatten the loss, by their mean sign times the density of the fitted values at the limit.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from skqr.inference.adjusted import Adjuster
from skqr.inference.density import Density
from skqr.inference.gram import gram_of
from skqr.inference.study import Study
from skqr.inference.support import unit_columns
from skqr.inputs.terms import INTERCEPT
from skqr.models.protocols import Censoring, Equations, Influence, Linearized
from skqr.stats.arrays import Array, cross_product, dense
from skqr.stats.loss import robust_spread

_REACH = 1.5  # from the limit, in the residuals' spreads, times n^(-1/5)
_FEWEST_BEYOND = 5  # rows of that window beyond the quantile, or their mean sign is all noise
_FLATTEST = 0.25  # of Powell's curvature, in any direction. The estimate is noisy, and can pass 0.
# Of an error. Chance passes this in under a tenth of the samples of a sound fit at 200 rows.
_MOST_GROWTH = 1.75
# A slope is exposed if a mean sign of one deviation would change its curvature by this many times.
# Then, with this error in the estimated change, a sample cannot rule out a loss half as steep.
_EXPOSED, _MOST_NOISE = 1.25, 0.25
_CLEAR = 2  # errors, by which an estimated flattening shows that the model is wrong at the limit
_FALSE_CURVES = 0.005  # the share of straight models in which some term is taken to be curved
_NO_REMAINDER = 1e-12  # of a square's own sum of squares: the model holds it already


class Boundary(NamedTuple):
    amplifier: Array  # the matrix that the limit puts between the bread and the scores
    is_exposed: bool  # the rows beside the limit have a large say in some slope, or flatten it
    errors: Array  # of the terms, for independent rows
    curved: Array  # the terms along which the quantile is not straight


def _window(density: Density) -> Array:
    """Each row's part in the density of the fitted values, on the informative side of the limit."""
    assert density.limits is not None
    reach = _REACH * robust_spread(density.residuals) * density.size**-0.2
    is_near = np.minimum(-density.limits.lower, density.limits.upper)[density.rows] < reach
    if (density.counts @ is_near) * min(density.tau, 1 - density.tau) < _FEWEST_BEYOND:
        return density.on_all_rows(0.0)
    return density.on_all_rows(is_near / reach)


def _signs(density: Density) -> Array:
    return density.on_all_rows(((density.residuals < 0) - density.tau) * ~density.is_on_fit)


def _inward_signs(density: Density) -> Array:
    assert density.limits is not None
    return np.where(-density.limits.lower < density.limits.upper, 1, -1) * _signs(density)


def _exposures(density: Density, window: Array, design: Array, steps: Array) -> tuple[Array, Array]:
    """Along steps of curvature 1, its change if all signs were one deviation, and its noise."""
    study, near = density.study, np.flatnonzero(window)
    deviation = np.sqrt(density.tau * (1 - density.tau))
    changes = deviation * window[near, None] * (design[near] @ steps) ** 2
    return study.weights[near] @ changes, np.sqrt(study.variance_weights[near] @ changes**2)


def _curved_terms(density: Density, values: Array, design: Array) -> Array:
    """By a score test of each column's square, on the informative rows."""
    study, X = density.study, dense(density.study.estimation.data.X)
    squares = unit_columns(X - X[density.rows].mean(axis=0)) ** 2
    shares = linalg.solve(gram_of(design, values), cross_product(design, values, squares))
    remainders = squares - design @ shares
    signs = _signs(density)
    variances, sizes = (
        (study.variance_weights * signs**2) @ one**2 for one in (remainders, squares)
    )
    least = ndtri(_FALSE_CURVES / 2 / max(X.shape[1], 1)) ** 2 * variances
    is_curved = ((study.weights * signs) @ remainders) ** 2 > least
    return (
        np.flatnonzero(is_curved & (variances > _NO_REMAINDER * sizes)) + study.model.has_intercept
    )


def check_straight(study: Study, tau: float, curved: Array) -> None:
    """For a fit that leans on its limit. Its slopes then all depend on the model's form."""
    if curved.size:
        slopes = np.flatnonzero(study.estimation.is_free & (np.array(study.names) != INTERCEPT))
        study.caution(
            f"Quantile {tau:g} is not straight in {study.named(curved)}, and the fit leans on "
            f"which rows it takes as censored, so the intervals of {study.named(slopes)} are "
            "rough. Add squares or splines of the curved columns."
        )


def measure_boundary(density: Density, values: Array) -> Boundary | None:
    """None if no limit is near. It warns where an error grows much, or may do so unseen.

    `values` has each row's density times its weight.
    """
    study, estimation = density.study, density.study.estimation
    if density.limits is None or not isinstance(estimation, Linearized):
        return None
    design, to_raw, is_used, _ = estimation.linearization(density.level)
    # Each of many dummies has too few rows beside the limit to tell.
    if not isinstance(design, np.ndarray) or not (window := _window(density)).any():
        return None
    jacobian, curvatures = gram_of(design, values), study.weights * window * _inward_signs(density)
    changes, axes = linalg.eigh(gram := gram_of(design, curvatures), jacobian)
    flattened = axes / (1 + changes).clip(_FLATTEST, 1)
    meat = axes.T @ gram_of(design, study.variance_weights * is_used) @ axes
    breads = dense(to_raw) @ axes, dense(to_raw) @ flattened
    before, after = (((bread @ meat) * bread).sum(axis=1) for bread in breads)
    # Each step is the likeliest way for one term to be off.
    steps = meat @ breads[0].T
    steps = axes @ steps / np.linalg.norm(steps, axis=0).clip(1e-300)
    exposures, noise = _exposures(density, window, design, steps)
    # The intercept alone says more of where the columns' origins lie than of the fit.
    is_slope = np.array(study.names[: len(noise)]) != INTERCEPT
    is_exposed = bool((exposures[is_slope] > _EXPOSED).any())
    is_flatter = ((gram @ steps) * steps).sum(axis=0) < -_CLEAR * noise
    is_fragile = (after > _MOST_GROWTH**2 * before) | (is_exposed & (noise > _MOST_NOISE))
    if is_fragile[is_slope].any():
        terms = study.named(np.flatnonzero(is_fragile))
        study.caution(
            f"At quantile {density.tau:g} the estimates of {terms} turn on which rows "
            "the fit takes as censored, so their intervals may cover too little. Check the model's "
            "form near the limit, or use a level farther from the censored side."
        )
    is_exposed |= bool(is_flatter[is_slope].any())
    curved = _curved_terms(density, values, design)
    if is_exposed:
        check_straight(study, density.tau, curved)
    errors = np.sqrt(density.tau * (1 - density.tau) * after)
    return Boundary(jacobian @ flattened @ axes.T, is_exposed, errors, curved)


def amplified(influence: Influence, matrix: Array) -> Influence:
    """The coefficients' equations come first."""
    own, rest = np.split(influence.bread, [len(matrix)], axis=1)
    return replace(influence, bread=np.c_[own @ matrix, rest])


def measure_boundaries(study: Study) -> dict[int, Boundary]:
    """By the levels' positions. It warns as a sandwich does, and so serves a bootstrap."""
    estimation, boundaries = study.estimation, dict[int, Boundary]()
    if not isinstance(estimation, Censoring) or not isinstance(estimation, Equations):
        return boundaries
    adjuster = Adjuster(study, "hall-sheather", is_clustered=False)
    for level in range(len(estimation.levels)):
        with suppress(ValueError):  # a bootstrap works where there is no density
            density = Density(study, estimation, level, adjuster.bandwidth)
            if found := measure_boundary(density, study.weights * adjuster.at(density).density):
                boundaries[level] = found
    return boundaries
