"""Whether a series is better forecast by a trend, or by a level that wanders."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skqr.exceptions import warn
from skqr.models.additive.lead import Lead
from skqr.models.additive.location import Location, Search
from skqr.models.additive.record import Record
from skqr.models.additive.response import Response
from skqr.models.additive.rows import Rows
from skqr.models.additive.start import Start, lead_values
from skqr.models.additive.wander import Wander
from skqr.stats.arrays import Array

EXACT = 1e-8  # a smaller error, in y's spreads, is what the least penalty leaves of an exact fit
# A level is followed if it leaves less than these shares of the errors: a step on, and overall.
_PERSISTENT, _WANDERING = 0.92, 0.95
_AFTER_A_SHIFT = 1.1  # the overall share, if the record ends in a shift
_TRANSFORM_MARGIN = 0.03  # in a row's log likelihood
_NEW_SHIFT = (
    "y shifts to a new level in its last dates, unlike anything before. Forecasts take the shift "
    "to last. If it will pass, mark those dates in a column. If their rows are faulty or "
    "misdated, correct them or leave them out."
)


class Centre(NamedTuple):
    """The location, with what moves it beside its curves."""

    location: Location
    lead: Lead | None
    wander: Wander | None = None
    widths: Array | float = 1.0  # of each row's error, for the horizon at which it was forecast


class _Candidate(NamedTuple):
    record: Record
    share: float  # of the errors, that it may leave
    is_new_shift: bool = False


def _panel(rows: Rows, trend: int, errors: Array) -> Record | None:
    """By the units whose own errors persist most: one factor's levels, or all factors' together."""
    factors = rows.labelled
    choices = [(j,) for j in factors] + [tuple(factors)] * (len(factors) > 1)
    best, least = None, _PERSISTENT
    for choice in choices:
        record = Record(rows, trend, choice)
        if record.can_be_followed and (left := record.persistence(errors)) < least:
            best, least = record, left
    return best


def _worth_following(rows: Rows, errors: Array) -> list[_Candidate]:
    trend = rows.trend
    if trend is None or not rows.folds.are_in_time or rows.typical_size(errors) < EXACT:
        return []
    shared, found = Record(rows, trend), []
    if not (shared.can_be_followed and errors.any()):
        return []
    has_shifted = shared.ends_in_a_shift(errors)
    if shared.persistence(errors) < _PERSISTENT:
        found.append(_Candidate(shared, _AFTER_A_SHIFT if has_shifted else _WANDERING))
    elif has_shifted:
        found.append(_Candidate(shared, np.inf, is_new_shift=True))
    if (panel := _panel(rows, trend, errors)) is not None:
        found.append(_Candidate(panel, _WANDERING))
    return found


def find_centre(rows: Rows, start: Start, search: Search, smoothing: float) -> Centre:
    """With a wandering level in place of the trend, if that forecasts better."""
    best, y = Centre(search.finish(smoothing), start.lead), start.response.standard(rows.y)
    errors = y - best.location.held_out
    if not (candidates := _worth_following(rows, errors)):
        return best
    location, least = search.finish(smoothing, has_trend=False), rows.typical_size(errors)
    fitted = location.at(rows.features) + lead_values(rows, start.response, start.lead)
    is_unheard_of = False
    for record, share, is_new_shift in candidates:
        wander, levels, widths = record.follow(y - location.held_out, y - fitted, is_new_shift)
        held_out = location.held_out + levels
        if (size := rows.typical_size((y - held_out) / widths)) < share * least:
            best = Centre(location._replace(held_out=held_out), start.lead, wander, widths)
            least = size
            is_unheard_of |= is_new_shift or record.ends_in_a_leap(y - fitted)
    if is_unheard_of:
        warn(_NEW_SHIFT, UserWarning)
    return best


def steadiest_response(
    rows: Rows, centre: Centre, response: Response, responses: Sequence[Response]
) -> Response:
    """Under a level that never returns, the transform alone says how the spread follows y.

    The first fit chose it without that level. This is Box and Cox's likelihood of what it leaves.
    """
    if centre.wander is None or np.isfinite(centre.wander.memory):
        return response
    forecast = response.original(centre.location.held_out).clip(rows.y.min(), rows.y.max())

    def unevenness(candidate: Response) -> float:
        sizes = np.abs(candidate.standard(rows.y) - candidate.standard(forecast)) / centre.widths
        relative = sizes / rows.typical_size(sizes)
        return -rows.mean(np.log(relative + 1e-3)) + _TRANSFORM_MARGIN * (candidate is not response)

    return min(responses, key=unevenness)
