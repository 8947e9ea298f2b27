"""A trend that is to be extrapolated, judged as it will be used: on later rows, from earlier ones.

Held out between two folds it would be interpolated, which hides what forecasting it costs.
"""

import numpy as np

from skqr.models.additive.equations import Sides
from skqr.models.additive.smoother import Prior, Smoother
from skqr.stats.arrays import Array

_MARGINS = np.array([0, 0.1, 0.12])  # by which its waves, or its line too, must beat no trend
_MOST_HINDSIGHT = 1.5
_FIRST_FORECAST = 2  # of the folds; those before it have too short a past


def _columns(smoother: Smoother) -> tuple[Array, Array]:
    """Masks of the trend's columns, and of its waves."""
    rows, numbers = smoother.rows, smoother.factors[:, 0]
    is_trend = rows.is_trend[numbers] & rows.folds.are_in_time
    return is_trend, is_trend & (rows.fineness[numbers] > 0)


def _standstill(smoother: Smoother, coefs: list[Sides], first: int) -> Array:
    """What to add to the folds from `first` on, so that the waves stop where each fold starts."""
    rows, is_wave = smoother.rows, _columns(smoother)[1]
    found, numbers = np.zeros(len(rows.y)), smoother.factors[is_wave, 0]
    for fold in range(first, smoother.n_folds) if len(numbers) else ():
        own, axis = rows.folds.fold == fold, rows.features.owners[numbers[0]]
        places = rows.features.places[axis].take(own)
        curve = coefs[fold].columns[is_wave, 0] @ rows.features.table(axis, numbers)
        waves, earliest = places.interpolate(curve), places.interpolate(np.arange(len(curve) + 0.0))
        found[own] = waves[earliest.argmin()] - waves
    return found


def _first_of_later_half(smoother: Smoother) -> int:
    return (smoother.n_folds + 1) // 2


def _later_error(smoother: Smoother, errors: Array) -> float:
    is_later = smoother.rows.folds.fold >= _first_of_later_half(smoother)
    return smoother.rows.mean(np.abs(errors) * is_later)


def _forward_error(smoother: Smoother, prior: Prior, target: Array) -> float:
    """In the later half of the folds, each forecast from those before it."""
    folds, moments = np.arange(smoother.n_folds), smoother.moments(target)
    first = _first_of_later_half(smoother)
    coefs = [smoother.solve(prior, moments, folds < fold) for fold in folds[first:]]
    coefs = coefs[:1] * first + coefs
    errors = target - smoother.values(coefs)[:, 0] - _standstill(smoother, coefs, first)
    return _later_error(smoother, errors)


def hindsight(smoother: Smoother, prior: Prior, target: Array, errors: Array) -> float:
    """How many times larger these held-out errors would be if no fit knew the folds after them."""
    if not smoother.rows.folds.are_in_time or not (held_out := _later_error(smoother, errors)):
        return 1.0
    return float(np.clip(_forward_error(smoother, prior, target) / held_out, 1, _MOST_HINDSIGHT))


def with_useful_trend(smoother: Smoother, prior: Prior, target: Array) -> tuple[Smoother, Prior]:
    """Keep as much of the trend as helps to forecast: none, its waves, or its line as well."""
    is_trend, is_wave = _columns(smoother)
    if not is_trend.any():
        return smoother, prior
    choices = []
    for is_kept in (~is_trend, ~is_trend | is_wave):
        part = prior.layout.take(is_kept)
        choices.append((smoother.changed(is_kept, part.factors), prior._replace(layout=part)))
    choices.append((smoother, prior))
    errors = np.array([_forward_error(*choice, target) for choice in choices])
    return choices[int(np.argmin(errors * (1 + _MARGINS)))]


def cost_of_forecasting(
    smoother: Smoother, prior: Prior, target: Array, coefs: list[Sides]
) -> Array:
    """How the held-out values of `coefs` change if each fold's trend knows only the past."""
    is_free = _columns(smoother)[0]
    if not is_free.any():
        return np.zeros(len(target))
    is_free[0] = True  # the intercept
    forward = coefs[:_FIRST_FORECAST] + [
        smoother.refit_before(fold, prior, target, coefs[fold], is_free)
        for fold in range(_FIRST_FORECAST, len(coefs))
    ]
    change = smoother.values(forward)[:, 0] - smoother.values(coefs)[:, 0]
    return change + _standstill(smoother, forward, _FIRST_FORECAST)
