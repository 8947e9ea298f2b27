"""The held-out errors that the centre leaves, in units of their scale."""

from typing import NamedTuple

import numpy as np

from skqr.models.additive.axes import Axis
from skqr.models.additive.bounds import widened
from skqr.models.additive.centre import EXACT, Centre
from skqr.models.additive.rows import Rows
from skqr.models.additive.spread import Fitted, Spread
from skqr.models.additive.start import Start
from skqr.models.additive.volatility import Volatility
from skqr.stats.arrays import Array

# By which a quantile may lie beyond the training rows, in their reach from the median.
_MARGIN = 0.5


class Noise(NamedTuple):
    """What the centre leaves, and how its scale and shape move."""

    errors: Array  # held out, and in `units`
    units: Array
    axis: Axis  # of the location
    log_scale: Fitted
    shapes: list[Fitted]
    volatility: Volatility | None
    ends: tuple[float, float, float, float]


def _ends(rows: Rows, outcomes: Array) -> tuple[float, float, float, float]:
    low, high = widened(outcomes, rows.median(outcomes), _MARGIN)
    least, greatest = float(outcomes.min()), float(outcomes.max())
    return least, greatest, least - low, high - greatest


def fit_noise(rows: Rows, start: Start, centre: Centre, guess: Array) -> Noise:
    """`guess` is of the log scale."""
    location = centre.location
    spread = Spread(rows, location.held_out_free, start.wide)
    errors = (start.response.standard(rows.y) - location.held_out) / centre.widths
    ends = _ends(rows, location.held_out_free + errors)
    errors[np.abs(errors) < EXACT] = 0
    log_scale, volatility = spread.scale(errors, guess)
    scale = np.exp(log_scale.held_out) * (1.0 if volatility is None else volatility.forecast(rows))
    errors *= location.hindsight / scale
    shapes = spread.shapes(errors)
    return Noise(errors, scale * centre.widths, spread.axis, log_scale, shapes, volatility, ends)
