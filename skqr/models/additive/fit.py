"""One additive fit, from arrays: the location, then the scale and shapes, then each level."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skqr.models.additive.axes import Axis
from skqr.models.additive.bounds import widened
from skqr.models.additive.design import MOST_GROWN
from skqr.models.additive.fitted import Fit, Index, shared_columns
from skqr.models.additive.lead import Lead
from skqr.models.additive.levels import LevelProblem, fit_levels, ramps
from skqr.models.additive.location import MOST_ROUNDS, Guess, Location, Search
from skqr.models.additive.response import Response
from skqr.models.additive.rows import Rows
from skqr.models.additive.screening import PairRule
from skqr.models.additive.spread import Spread
from skqr.models.additive.start import Start, first_fit, lead_values
from skqr.models.additive.wander import Record, Wander
from skqr.parallel import Workers, progress_bar
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_N_OTHER_STAGES = 4
_EXACT = 1e-8  # a smaller error, in y's spreads, is what the least penalty leaves of an exact fit
_LEAST_ROWS_FOR_MORE_BENDS = 2000
_RECENCY = 4.0  # the weight of the last stretch of time in the levels, over the first's
# By which a quantile may lie beyond the training rows, in their reach from the median.
_MARGIN = 0.5
# A level is followed if it leaves less than these shares of the errors: a step on, and overall.
_PERSISTENT, _WANDERING = 0.75, 0.8


class Settings(NamedTuple):
    levels: Array
    pairs: PairRule
    smoothing: float
    workers: Workers


class _Centre(NamedTuple):
    """The location, with what moves it beside its curves."""

    location: Location
    lead: Lead | None
    wander: Wander | None = None
    widths: Array | float = 1.0  # of each row's error, for the horizon at which it was forecast


def _centre(rows: Rows, start: Start, search: Search, smoothing: float) -> _Centre:
    """With a wandering level in place of the trend, if that forecasts much better."""
    plain = _Centre(search.finish(smoothing), start.lead)
    trends = [j for j, variable in enumerate(rows.variables) if variable.kind == "trend"]
    if not (trends and rows.folds.are_in_time):
        return plain
    y = start.response.standard(rows.y)
    errors = y - plain.location.held_out
    if (
        rows.typical_size(errors) < _EXACT
        or Record(rows, trends[0], errors).persistence() > _PERSISTENT
    ):
        return plain
    location = search.finish(smoothing, has_trend=False)
    fitted = location.at(rows.features) + lead_values(rows, start.response, start.lead)
    wander, levels, widths = Record(rows, trends[0], y - location.held_out).follow(y - fitted)
    location = location._replace(held_out=location.held_out + levels)
    if rows.typical_size((y - location.held_out) / widths) > _WANDERING * rows.typical_size(errors):
        return plain
    return _Centre(location, start.lead, wander, widths)


def _ends(rows: Rows, outcomes: Array) -> tuple[float, float, float, float]:
    low, high = widened(outcomes, rows.median(outcomes), _MARGIN)
    least, greatest = float(outcomes.min()), float(outcomes.max())
    return least, greatest, least - low, high - greatest


def _finish(
    rows: Rows,
    response: Response,
    centre: _Centre,
    spread: Spread,
    guess: Array,
    settings: Settings,
) -> Fit:
    location = centre.location
    errors = (response.standard(rows.y) - location.held_out) / centre.widths
    outcomes = location.held_out_free + errors
    errors[np.abs(errors) < _EXACT] = 0
    log_scale, volatility = spread.scale(errors, guess)
    scale = np.exp(log_scale.held_out)
    in_time = 1.0 if volatility is None else volatility.forecast(rows)
    errors *= location.hindsight / (scale * in_time)
    units = scale * in_time * centre.widths
    shapes = spread.shapes(errors)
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
    costs = scale * response.slope(location.held_out)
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
        [*rows.features.axes, spread.axis],
        location.free,
        location.straight,
        location.restricted,
        log_scale.terms,
        [shape.terms for shape in shapes],
        knots,
        coef[:, : 1 + n_shared],
        own_curves,
        _ends(rows, outcomes),
        centre.lead,
        centre.wander,
        volatility,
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
        centre = _centre(rows, start, search, settings.smoothing)
        del search
        spread = Spread(rows, centre.location.held_out_free, start.wide)
        advance(1)
    # The guess was made for other errors than a wandering level leaves.
    log_scale = guess.log_scale * (centre.wander is None)
    return _finish(rows, start.response, centre, spread, log_scale, settings)
