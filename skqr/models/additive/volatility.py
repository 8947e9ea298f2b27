"""A spread that follows time: later rows get that of the recent past, if that has forecast well.

The record is cut into stretches. The recent spread is an exponentially weighted mean of the errors'
log size in each, and is judged by how it would have forecast the stretches that came next.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqr.models.additive.record import smoothed
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_LEAST_STRETCHES = 16
_GAIN = 0.2  # the weight of the latest stretch
_FARTHEST = 4  # stretches ahead: an eighth of the record
_FIRST_JUDGED = 2  # of the stretches; those before it have too short a past
_EVIDENCE = 1.5  # standard errors
_LEAST_CHANGE = 0.15  # in the log size. A smaller one gains less than following it costs.
_FLOOR, _CAP = 0.05, 8.0  # on a stretch's size and on a row's, in typical errors


@dataclass(frozen=True)
class Volatility:
    """A factor on the scale, which stays at its last value beyond the record."""

    widths: Array  # before the first stretch, and at the end of each
    variable: int | None  # the trend, in days. Without one, all new rows are taken to be later.
    days: Array  # on which the stretches end

    def at(self, values: Sequence[Array]) -> Array | float:
        if self.variable is None:
            return float(self.widths[-1])
        days = np.nan_to_num(values[self.variable], nan=self.days[-1])
        return np.interp(days, self.days, self.widths[-len(self.days) :])

    def known(self, rows: Rows) -> Array:
        """For each training row, as of the end of its stretch."""
        return self.widths[rows.folds.cluster + 1]

    def forecast(self, rows: Rows) -> Array:
        """For each training row, from an earlier stretch, so that its error includes this one's."""
        older_by = np.arange(len(rows.y)) % _FARTHEST
        return self.widths[np.maximum(rows.folds.cluster - older_by, 0)]

    def relevance(self, rows: Rows) -> Array:
        """Rows from noisier times than the present count less. Calmer ones count no more."""
        return np.minimum(self.widths[-1] / self.known(rows), 1) ** 2


def _trust(log_sizes: Array, recent: Array) -> float:
    """The share of the recent spread's departure from the mean so far that went on to last."""
    coming = np.convolve(log_sizes[1:], np.ones(_FARTHEST) / _FARTHEST, "valid")
    so_far = np.cumsum(log_sizes) / np.arange(1, len(log_sizes) + 1)
    judged = np.arange(_FIRST_JUDGED, len(coming))
    said, came = recent[judged] - so_far[judged], coming[judged] - so_far[judged]
    information = said @ said + 1e-12
    slope = float(said @ came / information)
    # The forecasts overlap, so only one in `_FARTHEST` is new evidence.
    variance = _FARTHEST * np.mean((came - slope * said) ** 2) / information
    return min(slope, 1.0) if slope > _EVIDENCE * np.sqrt(variance) else 0.0


def _calendar(rows: Rows) -> tuple[int | None, Array]:
    """The trend and each dated stretch's last day, if the stretches are in the dates' order."""
    if rows.trend is not None:
        starts = np.unique(rows.folds.cluster, return_index=True)[1]
        days = np.fmax.reduceat(rows.column(rows.trend), starts)
        days = days[np.isnan(days).argmin() :]  # rows with no date come first
        if (np.diff(days) >= 0).all():
            return rows.trend, days
    return None, np.empty(0)


def find_volatility(rows: Rows, errors: Array) -> Volatility | None:
    """None unless the spread has changed, and such changes have lasted."""
    totals = np.bincount(rows.folds.cluster, rows.weights)
    if not (rows.folds.are_in_time and len(totals) >= _LEAST_STRETCHES and totals.all()):
        return None
    sizes = np.abs(errors - rows.median(errors))
    sizes = np.minimum(sizes / rows.typical_size(sizes), _CAP)
    log_sizes = np.log(np.bincount(rows.folds.cluster, rows.weights * sizes) / totals + _FLOOR)
    log_sizes -= log_sizes.mean()
    recent = smoothed(np.append(log_sizes[:_FARTHEST].mean(), log_sizes), _GAIN)
    trust = _trust(log_sizes, recent[1:])
    if not trust or abs(recent[-1]) < _LEAST_CHANGE:
        return None
    return Volatility(np.exp(trust * recent), *_calendar(rows))
