"""The errors in order of time, from which a wandering level is learned.

The level is an exponentially weighted mean of what the curves leave. All is judged by forecasts
from within the record, at horizons up to an eighth of it.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, percentile_filter
from scipy.signal import lfilter

from skqr.models.additive.rows import Rows
from skqr.models.additive.wander import FARTHEST, Wander, unit_keys
from skqr.stats.arrays import Array

_LEAST_MOMENTS = 16
_LEAST_FILL, _LEAST_AT_ONCE = 0.3, 1.5  # of a panel: its share of cells, and its units at a moment
_N_HORIZONS = 8
_GAINS = (1.0, 0.6, 0.35, 0.2, 0.1, 0.04)  # the weight of the latest moment
_TRIAL_GAINS = (0.6, 0.2)
_MEMORIES = (2, 1, 0.5, 0.2, 0.05, 0.01)  # of a level that returns, in farthest horizons
_RETURN_MARGIN = 0.03  # in the log error. A short stretch of a random walk seems to return.
_SPIKE = 5.0  # typical steps from the median of the last three moments
_N_RECENT_STEPS = 21
_SHIFT_MOMENTS, _SHIFT_SIZE = 10, 2.0  # so many on one side, at so many typical errors, are a shift
_SHIFT_GAIN = 0.35  # leaves a hundredth of a shift after so many moments
_OLDEST_LEAP, _LEAP = 20, 2.0  # in moments, and in the largest earlier change
_DRIFT_EVIDENCE = 2.0  # standard errors
_LEAST_FOR_SLOPE = 4  # moments
_MOST_JUDGED = 2000  # cells
_GOLDEN = (5**0.5 - 1) / 2  # its multiples keep step with no cycle


class Followed(NamedTuple):
    wander: Wander
    levels: Array  # each row's, as forecast from some earlier moment
    widths: Array  # of each row's error, at that horizon


def smoothed(series: Array, gain: float) -> Array:
    """Exponentially weighted means along the last axis."""
    return lfilter([gain], [1, gain - 1], series, zi=(1 - gain) * series[..., :1])[0]


def _without_spikes(series: Array) -> Array:
    """A jump counts in full from its second moment."""
    steps = np.abs(np.diff(series, prepend=series[:, :1]))
    lately = percentile_filter(steps, 70, (1, _N_RECENT_STEPS), origin=(0, _N_RECENT_STEPS // 2))
    limit = _SPIKE * np.maximum(np.quantile(steps, 0.7, axis=1, keepdims=True), lately)
    recent = median_filter(series, (1, 3), origin=(0, 1), mode="nearest")
    return np.where(np.abs(series - recent) > limit, recent, series)


class Record:
    """A series has a row for each unit, and a column for each moment."""

    def __init__(self, rows: Rows, variable: int, factors: tuple[int, ...] = ()) -> None:
        """`variable` is the trend, and `factors` tell the units apart."""
        self._rows, self._variable, self._factors = rows, variable, factors
        days = rows.column(variable)
        self._is_dated = ~np.isnan(days)
        self._days, self._moment = np.unique(days[self._is_dated], return_inverse=True)
        keys = unit_keys([rows.column(j) for j in factors], len(days))
        self._units, self._unit = np.unique(keys[self._is_dated], return_inverse=True)
        self._shape = len(self._units), len(self._days)
        self._cells, self._cell = np.unique(
            np.ravel_multi_index((self._unit, self._moment), self._shape), return_inverse=True
        )
        # Each unit's first cell, and its moment.
        self._starts = self._cells.searchsorted(np.arange(len(self._units)) * len(self._days))
        self._first = self._cells[self._starts] % len(self._days)
        farthest = max(FARTHEST * len(self._days), 1)
        self._horizons = np.unique(np.geomspace(1, farthest, _N_HORIZONS).round().astype(np.intp))

    @property
    def can_be_followed(self) -> bool:
        n_units, n_moments = self._shape
        least = max(_LEAST_FILL * n_units, _LEAST_AT_ONCE) if self._factors else 1
        return n_moments >= _LEAST_MOMENTS and len(self._cells) >= least * n_moments

    def _means(self, errors: Array) -> Array:
        """In each cell. An empty one has its unit's latest, or else its first."""
        weights = self._rows.weights[self._is_dated]
        totals = np.bincount(self._cell, weights * errors[self._is_dated])
        means = totals / np.bincount(self._cell, weights)
        latest = self._cells.searchsorted(np.arange(np.prod(self._shape)), side="right") - 1
        latest = np.maximum(latest.reshape(self._shape), self._starts[:, None])
        return means[latest]

    def _series(self, errors: Array) -> Array:
        return _without_spikes(self._means(errors))

    def persistence(self, errors: Array) -> float:
        """The size of the errors that the level of the moment before leaves, over their own."""
        series, sizes = self._series(errors), []
        has_past = self._moment > self._first[self._unit]
        for gain in _TRIAL_GAINS:
            left = errors.copy()
            left[self._is_dated] -= has_past * smoothed(series, gain)[self._unit, self._moment - 1]
            sizes.append(self._rows.typical_size(left))
        return min(sizes) / self._rows.typical_size(errors)

    def ends_in_a_shift(self, errors: Array) -> bool:
        """A late one is all that matters to a forecast, however few of the rows show it."""
        latest = self._means(errors).mean(axis=0)[-_SHIFT_MOMENTS:]
        is_large = abs(np.median(latest)) > _SHIFT_SIZE * self._rows.typical_size(errors)
        return bool(is_large and latest.min() * latest.max() > 0)

    def ends_in_a_leap(self, errors: Array) -> bool:
        """Whether a level has just moved far more than any did before in as many moments."""
        series = self._series(errors)
        for age in range(2, min(_OLDEST_LEAP, len(self._days) // 4) + 1):
            changes = np.abs(series[:, age:] - series[:, :-age])
            if changes[:, -1].max() > _LEAP * changes[:, :-age].max() > 0:
                return True
        return False

    def _line(self, series: Array) -> tuple[Array, Array]:
        """Each unit's mean step, shrunk by the evidence for it; and its centre at each moment."""
        count, farthest = len(self._days), self._horizons[-1]
        ends = max(farthest // 4, 1)
        mean = (series[:, -ends:] - series[:, :ends]).mean(axis=1) / (count - ends)
        changes = series[:, farthest:] - series[:, :-farthest] - farthest * mean[:, None]
        variance = np.mean(changes**2, axis=1) / (farthest * count)
        drift = mean * np.maximum(1 - _DRIFT_EVIDENCE**2 * variance / (mean**2 + 1e-100), 0)
        line = np.outer(drift, np.arange(count))
        return drift, line + np.mean(series - line, axis=1, keepdims=True)

    def _lasting(self, series: Array, drift: Array) -> Array:
        """As much of the drift as the end of the record still shows."""
        latest = series[:, -max(self._horizons[-1], _LEAST_FOR_SLOPE) :]
        slope = np.polyfit(np.arange(latest.shape[1]), latest.T, 1)[0]
        return np.median([0 * drift, drift, slope], axis=0)

    def _gain_and_memory(self, series: Array) -> tuple[float, float]:
        """Those that forecast best. The level returns only if each half of the record says so."""
        cells = self._cells
        if len(cells) > _MOST_JUDGED:
            cells = cells[(np.arange(_MOST_JUDGED) * _GOLDEN % 1 * len(cells)).astype(np.intp)]
        unit, moment = np.divmod(cells, len(self._days))
        origin, is_late = moment - self._horizons[:, None], 2 * moment >= len(self._days)
        halves = np.column_stack([~is_late, is_late]).astype(float)
        has_past = origin >= self._first[unit]
        memories = np.array([np.inf, *_MEMORIES]) * self._horizons[-1]
        remaining = np.exp(-self._horizons / memories[:, None])[:, :, None]
        sizes = np.empty((len(_GAINS), len(memories), 2))
        for k, gain in enumerate(_GAINS):
            errors = series[unit, moment] - remaining * smoothed(series, gain)[unit, origin.clip(0)]
            sizes[k] = np.log(np.abs(errors * has_past) @ halves + 1e-9).mean(axis=1).round(9)
        overall = sizes.sum(axis=2)
        staying = overall[:, 0].argmin(), 0
        gain_at, memory_at = np.unravel_index(overall.argmin(), overall.shape)
        if (sizes[staying] - sizes[gain_at, memory_at]).min() < _RETURN_MARGIN:
            return _GAINS[staying[0]], np.inf
        return _GAINS[gain_at], float(memories[memory_at])

    def follow(self, errors: Array, fitted_errors: Array, is_new_shift: bool) -> Followed:
        """It is judged on held-out errors, and goes on from those of the fit to all rows.

        Of a new shift the record can tell nothing, and it is taken to last.
        """
        rows, horizons, series = self._rows, self._horizons, self._series(errors)
        line = self._line(series)[1]
        gain, memory = (
            (_SHIFT_GAIN, np.inf) if is_new_shift else self._gain_and_memory(series - line)
        )
        levels, unit, moment = smoothed(series - line, gain), self._unit, self._moment

        def forecasts(ahead: Array) -> Array:
            origin = np.maximum(moment - ahead, self._first[unit])
            remaining = np.exp((origin - moment) / memory) * (origin < moment)
            found = np.full(len(errors), line[:, -1].mean())
            found[self._is_dated] = line[unit, moment] + remaining * levels[unit, origin]
            return found

        sizes = [rows.typical_size(errors - forecasts(ahead)) for ahead in horizons]
        log_widths = np.log(np.maximum.accumulate(sizes))
        log_widths -= log_widths.mean()
        which = (self._cell * _GOLDEN % 1 * len(horizons)).astype(np.intp)  # horizon, for each row
        widths = np.full(len(errors), np.exp(log_widths[-1]))
        widths[self._is_dated] = np.exp(log_widths[which])

        fitted = self._series(fitted_errors)
        drift, centres = self._line(fitted)
        last_seen = self._cells[np.append(self._starts[1:], 0) - 1] % len(self._days)
        wander = Wander(
            self._variable,
            self._factors,
            self._units,
            last=float(self._days[-1]),
            step=float(np.diff(self._days).mean()),
            centre=centres[:, -1].copy(),
            drift=self._lasting(fitted, drift) if np.isinf(memory) else drift,
            level=smoothed(fitted - centres, gain)[:, -1].copy(),
            absence=len(self._days) - 1.0 - last_seen,
            memory=memory,
            horizons=horizons,
            log_widths=log_widths,
        )
        return Followed(wander, forecasts(horizons[which]), widths)
