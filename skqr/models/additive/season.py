"""Whether a single year shows a season. A wandering level or a bent trend can look like one."""

import numpy as np

from skqr.models.additive.dates import NEARLY_A_YEAR, days
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_DAYS_IN_YEAR = 365.25
_N_PARTS, _LEAST_PARTS = 24, 20  # of the year; and that must have rows
_OTHER_WAVES = slice(2, 9)
_EVIDENCE = 3.7  # the 95% quantile of F(2, 14)
# The wave's power over the best bend's is 0.81 for a V or a parabola, and 1.23 for a true wave.
_LIKE_A_BEND = 0.85
_TAME = np.array([0.02, 0.98])  # the quantiles into which y is drawn


def _has_yearly_wave(steps: Array) -> bool:
    """A random walk's steps have the same power in every wave, and a bend's change just once."""
    steps, count = steps - steps.mean(), len(steps)
    powers = 2 * np.abs(np.fft.rfft(steps)) ** 2 / count
    before = np.arange(1, count)
    of_bends = np.cumsum(steps)[:-1] ** 2 * count / (before * (count - before))
    least = max(_EVIDENCE * powers[_OTHER_WAVES].mean(), _LIKE_A_BEND * of_bends.max())
    return bool(powers[1] > least)


def shows_a_season(times: Array, y: Array, weights: Array) -> bool:
    """In the last year of these dates."""
    days_ago = np.nanmax(days(times)) - days(times)
    if np.nanmax(days_ago) < NEARLY_A_YEAR:
        return False
    y, weights, days_ago = (one[days_ago < _DAYS_IN_YEAR] for one in (y, weights, days_ago))
    parts, part = np.unique(days_ago * _N_PARTS // _DAYS_IN_YEAR, return_inverse=True)
    if len(parts) < _LEAST_PARTS:
        return False
    low, high = weighted_quantile(y, _TAME, weights)
    shares = (y.clip(low, high) - low) / (high - low or 1)
    means = np.bincount(part, weights * shares) / np.bincount(part, weights)
    return _has_yearly_wave(np.diff(np.interp(np.arange(_N_PARTS), parts, means)))
