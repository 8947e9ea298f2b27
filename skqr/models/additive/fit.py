"""One additive fit, from arrays: the location, then the scale and shapes, then each level."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skqr.models.additive.axes import Axis
from skqr.models.additive.centre import Centre, find_centre, steadiest_response
from skqr.models.additive.design import MOST_GROWN
from skqr.models.additive.fitted import Fit, shared_columns
from skqr.models.additive.index import Index
from skqr.models.additive.levels import LevelProblem, fit_levels, ramps
from skqr.models.additive.location import MOST_ROUNDS, Guess, Search
from skqr.models.additive.noise import Noise, fit_noise
from skqr.models.additive.response import Response
from skqr.models.additive.rows import Rows
from skqr.models.additive.screening import PairRule
from skqr.models.additive.spread import Spread
from skqr.models.additive.start import Start, first_fit, lead_values
from skqr.models.additive.unseen import Unseen
from skqr.parallel import Workers, progress_bar
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_N_OTHER_STAGES = 4
_LEAST_ROWS_FOR_MORE_BENDS = 2000
_RECENCY = 4.0  # the weight of the last stretch of time in the levels, over the first's


class Settings(NamedTuple):
    levels: Array
    pairs: PairRule
    smoothing: float
    workers: Workers


def _fit_quantiles(
    rows: Rows, response: Response, centre: Centre, noise: Noise, settings: Settings
) -> Fit:
    location, errors, units = centre.location, noise.errors, noise.units
    log_scale, shapes = noise.log_scale, noise.shapes
    n_knots = 4 if rows.count < _LEAST_ROWS_FOR_MORE_BENDS else 6
    shares = np.linspace(0, 1, n_knots).clip(0.002, 0.998)
    knots = np.unique(weighted_quantile(location.held_out_free, shares, rows.weights))
    held_out = [shape.held_out for shape in shapes]
    columns = list(shared_columns(knots, location.held_out_free, log_scale.held_out, held_out))
    n_shared, least = len(columns), [-np.inf] * len(columns)

    tables, curves = {}, location.restricted.terms(rows.features.owners)
    for (j,), curve in curves.items():
        axis, direction = rows.features.axes[j], rows.variables[j].direction
        own = ramps(axis, direction)
        columns += list(rows.features.places[j].interpolate(own) / units)
        least += [0.0 if direction else -np.inf] * len(own)
        shared = curve.coef @ rows.features.table(j, curve.factors[:, 0])
        if direction:
            shared[:-1] = direction * np.maximum.accumulate(direction * shared[:-1])
            columns.append(location.held_out_curves[j] / units)
            least.append(-1.0)
        tables[j] = own, shared
    # A unit of standard error costs this much in y's own units, in which the loss is wanted.
    costs = np.exp(log_scale.held_out) * response.slope(location.held_out)
    if rows.folds.are_in_time:
        costs *= _RECENCY ** (rows.folds.fold / max(rows.folds.fold[-1], 1))
    weights = rows.weights * rows.importance(costs)
    problem = LevelProblem(np.array(columns), errors, weights, np.array(least), location.n_choices)
    coef = fit_levels(rows, problem, settings.levels, settings.workers)

    own_curves, first = {}, 1 + n_shared
    for j, (own, shared) in tables.items():
        is_monotone = bool(rows.variables[j].direction)
        gain = 1 + coef[:, [first + len(own)]] if is_monotone else 1
        own_curves[j] = (
            np.einsum("lr,rk->lk", coef[:, first : first + len(own)], own) + gain * shared
        )
        first += len(own) + is_monotone
    return Fit(
        response,
        [*rows.features.axes, noise.axis],
        location.free,
        location.straight,
        location.restricted,
        log_scale.terms,
        [shape.terms for shape in shapes],
        knots,
        coef[:, : 1 + n_shared],
        own_curves,
        noise.ends,
        Unseen.learn(rows, centre, response, errors, settings.levels),
        centre.lead,
        centre.wander,
        noise.volatility,
    )


def _first_scale(rows: Rows, start: Start) -> tuple[Guess, Axis, Index]:
    """A guess for each row; and for other rows, the location's axis and the log scale."""
    spread = Spread(rows, start.held_out, start.wide)
    errors = start.response.standard(rows.y) - start.held_out
    log_scale, volatility = spread.scale(errors, np.zeros(len(errors)))
    return Guess(start.held_out, log_scale.held_out, volatility), spread.axis, log_scale.terms


def _choose_terms(
    rows: Rows, responses: Sequence[Response], pairs: PairRule, advance: Callable[[], object]
) -> tuple[Start, Guess, Search]:
    """Of many rows a sample chooses them, and the search then moves to all."""
    few = rows.thinned(MOST_GROWN)
    start = first_fit(few, responses)
    advance()
    guess, axis, log_scale = _first_scale(few, start)
    advance()
    search = Search(few, start, guess, start.prior).grow(pairs, few is not rows, advance)
    if few is rows:
        return start, guess, search
    centre = search.finish(1).at(rows.features) + lead_values(rows, start.response, start.lead)
    guess = Guess(centre, log_scale.at(rows.features.with_axis(axis, centre)), guess.volatility)
    prior = search.prior
    del search, few  # their columns take as much memory as those of all rows will
    return start, guess, Search(rows, start, guess, prior)


def fit_rows(rows: Rows, responses: Sequence[Response], settings: Settings) -> Fit:
    n_stages = MOST_ROUNDS + _N_OTHER_STAGES
    with progress_bar(settings.workers.progress, n_stages, "Curves") as advance:
        start, guess, search = _choose_terms(rows, responses, settings.pairs, lambda: advance(1))
        advance(1)
        centre = find_centre(rows, start, search, settings.smoothing)
        del search
        advance(1)
    response = steadiest_response(rows, centre, start.response, responses)
    if response is not start.response:
        return fit_rows(rows, [response], settings)
    # The guess was made for other errors than a wandering level leaves.
    noise = fit_noise(rows, start, centre, guess.log_scale * (centre.wander is None))
    return _fit_quantiles(rows, response, centre, noise, settings)
