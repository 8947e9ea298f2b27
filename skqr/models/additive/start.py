"""The first fit, of curves alone. It settles the transform."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skqr.models.additive.layout import Layout
from skqr.models.additive.lead import Lead, find_lead
from skqr.models.additive.level_means import level_means
from skqr.models.additive.response import Response, median_and_spread
from skqr.models.additive.rows import Rows
from skqr.models.additive.smoother import Prior, Smoother
from skqr.stats.arrays import Array
from skqr.stats.loss import check_loss, weighted_quantile

_STRENGTH = 0.3
_N_STEPS = 3
_FENCES = (15.0, 150.0, 15_000.0)  # in spreads from the median; the wider must earn their place
_REACH = 2.0  # typical errors
_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_MARGIN = 0.002  # by which a transform must beat a plainer one
_FENCE_MARGIN = 0.02
_LEAD_ALONE = 0.9  # of its error, that a fit with all the curves must leave
_MOST_SOLVED_LEVELS = 10_000
_LEAST_SHARE_TO_SOLVE = 0.02  # of the variance, that a wide factor explains


class Start(NamedTuple):
    response: Response
    lead: Lead | None
    wide: int | None  # the factor that is solved for together with the curves
    prior: Prior
    held_out: Array


def _strongest_wide_factor(rows: Rows, target: Array) -> int | None:
    """The one to solve for together with the curves. The others are fitted in turn with them."""
    centred, best = target - rows.mean(target), None
    least = (1 - _LEAST_SHARE_TO_SOLVE) * rows.mean(centred**2)
    for j in rows.wide:
        if rows.variables[j].n_levels <= _MOST_SOLVED_LEVELS and not rows.variables[j].part:
            left = rows.mean((centred - level_means(rows, j, rows.weights, target).held_out) ** 2)
            best, least = (j, left) if left < least else (best, least)
    return best


def _rough_quantiles(rows: Rows, response: Response, fitted: Array, n_parts: int) -> Array:
    """The fitted values plus the quantiles of their errors, in parts from the low to the high."""
    errors, found = response.standard(rows.y) - fitted, np.empty((len(fitted), len(_LEVELS)))
    cuts = weighted_quantile(fitted, np.arange(1, n_parts) / n_parts, rows.weights)
    part = (cuts + 1e-9).searchsorted(fitted)
    for k in np.unique(part):
        own = part == k
        found[own] = fitted[own, None] + weighted_quantile(errors[own], _LEVELS, rows.weights[own])
    return response.original(found)


def _best(rows: Rows, forecasts: Sequence[Array], margins: Array, tame: Array) -> int:
    """The forecast of least check loss, if each pays its margin. `tame` is y without outliers."""
    # Beyond all forecasts a value adds the same to every loss, and would only drown their digits.
    ends = np.min(forecasts, axis=(0, 2)), np.max(forecasts, axis=(0, 2))

    def loss(y: Array, forecast: Array) -> float:
        return rows.mean(check_loss(y[:, None] - forecast, _LEVELS).sum(axis=1))

    losses = [loss(rows.y.clip(*ends), forecast) for forecast in forecasts]
    return int(np.argmin(losses + np.multiply(margins, loss(tame, forecasts[0]))))


def first_fit(rows: Rows, responses: Sequence[Response]) -> Start:
    lead = find_lead(rows)
    if lead is not None and all(lead.suits(response, rows.y) for response in responses):
        led = _fit_curves(rows, responses, lead)
        return _fit_curves(rows, responses, None) if _is_one_of_many(rows, lead, led) else led
    start = _fit_curves(rows, responses, None)
    if lead is not None and lead.suits(start.response, rows.y):
        led = _fit_curves(rows, [start.response], lead)
        return start if _is_one_of_many(rows, lead, led) else led
    return start


def _is_one_of_many(rows: Rows, lead: Lead, led: Start) -> bool:
    """Whether other terms forecast much of what the lead leaves, as with a seasonal series' lag.

    They would spend themselves on undoing its noise, and the series has a trend to carry it on.
    """
    if not (rows.folds.are_in_time and rows.is_trend.any()):
        return False
    alone = rows.typical_size(rows.y - lead.line(rows.column(lead.variable)))
    return rows.typical_size(rows.y - led.response.original(led.held_out)) < _LEAD_ALONE * alone


def lead_values(rows: Rows, response: Response, lead: Lead | None) -> Array:
    return np.zeros(len(rows.y)) if lead is None else lead.at(response, rows.column(lead.variable))


def _fit_curves(rows: Rows, responses: Sequence[Response], lead: Lead | None) -> Start:
    line = 0.0 if lead is None else lead.line(rows.column(lead.variable))
    centre, spread = median_and_spread(rows.y - line, rows.weights)
    reach = np.abs(rows.y - line - centre).max() / spread
    fences = _FENCES[: 1 + np.count_nonzero(np.less(_FENCES, reach))]
    tamed = [
        rows.y.clip(line + centre - one * spread, line + centre + one * spread) for one in fences
    ]
    offsets = [lead_values(rows, response, lead) for response in responses]
    targets = np.column_stack(
        [
            (response.standard(y) - offset).clip(-fence, fence)
            for y, fence in zip(tamed, fences, strict=True)
            for response, offset in zip(responses, offsets, strict=True)
        ]
    )
    middle = targets[:, len(responses) // 2]
    layout = Layout.of_curves(rows.bases, rows.fineness <= rows.finest, _STRENGTH)
    wide = _strongest_wide_factor(rows, middle)
    smoother = Smoother(rows, rows.features, layout.factors, rows.weights, wide)
    prior = smoother.tune(Prior(layout, _STRENGTH), middle, _N_STEPS).prior
    prior = smoother.for_dependence(prior, middle)
    held_out, best = smoother.held_out(prior, targets), 0
    if len(fences) > 1:  # outliers at a fence still look like skew, and would call for a logarithm
        errors = targets - held_out
        limits = _REACH * np.array([rows.typical_size(column) for column in errors.T])
        # No row is drawn out past the nearest fence. An outlier would change places with the only
        # other row of its level, and then seem to be forecast by it.
        nearest = np.tile(targets[:, : len(responses)], len(fences))
        lowest, highest = np.minimum(targets, nearest.min(0)), np.maximum(targets, nearest.max(0))
        targets = (held_out + errors.clip(-limits, limits)).clip(lowest, highest)
        held_out = smoother.held_out(prior, targets)
    held_out += np.tile(np.transpose(offsets), len(fences))
    if targets.shape[1] > 1:
        # Where a lead takes y beyond the data, the transform alone says how the spread follows.
        n_parts = 1 if lead is not None else 3 if rows.count > 150 else 2
        fence, power = np.divmod(np.arange(targets.shape[1]), len(responses))
        forecasts = [
            _rough_quantiles(rows, responses[p], held_out[:, k], n_parts)
            for k, p in enumerate(power)
        ]
        best = _best(rows, forecasts, _FENCE_MARGIN * fence + _MARGIN * power, tamed[0])
    return Start(responses[best % len(responses)], lead, wide, prior, held_out[:, best])
