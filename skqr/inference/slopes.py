"""Where to take each row's difference quotient, so that it is a slope and straddles no step."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np

from skqr.stats.arrays import Array, Matrix, column_sizes

_STEP = 1e-5  # of a column's spread
_FINER = 1e-2, 1e-4, 1e-6, 1e-8  # of that step, where a term bends sharply
_LEAST_STEP = 1e-11  # of x itself
# Terms in float32 need long steps: these shares of the spread and of x itself.
_SINGLE_STEP, _LEAST_SINGLE_STEP = 1e-3, 1e-5
# Beside 0, where a logarithm bends at any such step: these shares of the row's own x.
_OWN_STEP, _OWN_SINGLE_STEP = 2.0**-14, 2.0**-7
_CLEAR = 50  # times the noise, for a change to be measured
_NOISE = 1e-6  # of a term's size: above the rounding of float32
_N_STEPS = 3  # to each side
# A smooth term changes alike in neighbouring steps. These ratios of its changes say that the steps
# are too long, that it is not smooth, and that it jumps.
_BENT, _UNEVEN, _ABRUPT = 1.002, 1.05, 2.0

TermsAt: TypeAlias = Callable[[Array], Matrix]


class Spans(NamedTuple):
    """Each row's slope is the change from `low` to `high`, over their distance."""

    low: Array
    high: Array
    is_stepped: Array  # the row is on a step, and its span beside that
    is_steep: Array  # its slope is infinite, and its span empty


class _Probe(NamedTuple):
    """The first two are sides, by steps outward, by rows."""

    places: Array
    changes: Array  # how far the terms move in each step, in all
    noise: Array

    def _slows(self, step: int, ratio: float) -> Array:
        """For each side and row, whether this step changes more than the next."""
        has_room = self.places[:, 2] != self.places[:, 1]
        return has_room & (self.changes[:, step] > ratio * self.changes[:, step + 1] + self.noise)

    def is_rough(self) -> Array:
        """At a mere corner, the steps next to the row change no more than one of those beyond."""
        return self.changes[:, 0] > _UNEVEN * self.changes[:, 1].max(axis=0) + self.noise

    def is_jump(self) -> Array:
        return self.is_rough() & self._slows(0, _ABRUPT) & ~self._slows(1, _UNEVEN)

    def is_bent(self, ratio: float = _BENT) -> Array:
        """For each row, on either side, and apart from any jump."""
        left, right = np.where(self.is_jump(), self._slows(1, ratio), self._slows(0, ratio))
        return left | right

    def where(self, is_other: Array, other: "_Probe") -> "_Probe":
        return _Probe(*(np.where(is_other, *pair) for pair in zip(other, self, strict=True)))


def _changes(terms_at: TermsAt, places: Array, centre: Matrix) -> Array | None:
    """None if the terms have no value at these places."""
    # An encoder that takes the column as labels does not know the new values.
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        found, last = [], centre
        for terms in map(terms_at, places):
            sizes = np.fmax(column_sizes(last), column_sizes(terms))
            found.append(abs(terms - last) @ np.divide(1, sizes, 0 * sizes, where=sizes > 0))
            last = terms
        return np.array(found)
    return None


def _probe(x: Array, steps: Array, terms_at: TermsAt, noise: float) -> _Probe:
    known = x[np.isfinite(x)]
    places = x + np.outer([-1, 1], np.arange(1, _N_STEPS + 1))[:, :, None] * steps
    if np.ptp(known):  # a spline may go flat beyond the data, and a root has no value below 0
        places = np.where(np.isfinite(x), places.clip(known.min(), known.max()), x)
    centre, changes = terms_at(x), np.zeros(places.shape)
    for side in range(2):
        if (found := _changes(terms_at, places[side], centre)) is None:
            places[side] = x
        else:
            changes[side] = found
    return _Probe(places, changes, np.full(len(x), noise))


def _close_probe(x: Array, step: float, terms_at: TermsAt) -> _Probe:
    """With shorter steps where a term bends, as log(1 + x) does at 0 if x is in the millions."""
    probe = _probe(x, np.full(len(x), step), terms_at, _NOISE)
    for share in _FINER:
        if not (is_bent := probe.is_bent()).any():
            break
        steps = np.fmin(step, np.fmax(share * step, _LEAST_STEP * np.abs(x)))
        probe = probe.where(is_bent, _probe(x, steps, terms_at, _NOISE * share))
    return probe


def _near_zero(probe: _Probe, x: Array, share: float, terms_at: TermsAt) -> _Probe:
    """With a share of x as the step, where that is shorter and a term still bends."""
    steps = np.ldexp(share, np.frexp(x)[1] - 1)
    is_wanted = probe.is_bent() & (x != 0) & (steps < np.abs(probe.places[:, 0] - x).max(axis=0))
    if not is_wanted.any():
        return probe
    finer = _probe(x, np.where(is_wanted, steps, 0), terms_at, probe.noise.min())
    return probe.where(is_wanted & (finer.changes[:, 0].max(axis=0) > _CLEAR * finer.noise), finer)


def _are_single(x: Array, step: float, terms_at: TermsAt) -> bool:
    """Whether some term that follows x is rounded to float32, even if it is widened later."""
    inward = np.where(x < np.nanmean(x), step, -step) / np.pi
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        moved = terms_at(x + inward)
        rows, columns = (moved != terms_at(x)).nonzero()
        values = np.ravel(moved[rows, columns])
        in_doubles = columns[values != values.astype(np.float32)]
        # A step's dummy is a float32 too, but moves in few rows.
        n_moved = len(np.unique(rows[~np.isin(columns, in_doubles)]))
        return 2 * n_moved > int(np.isfinite(x).sum())
    return False


def find_spans(x: Array, terms_at: TermsAt) -> Spans | None:
    """`terms_at` gives the model's terms for other values of x. None if x serves as labels.

    The terms are judged and not the predictions, where a small coefficient would hide a step.
    """
    known = x[np.isfinite(x)]
    if not known.size:
        return None
    spread = known.std() if np.ptp(known) else abs(known[0]) or 1
    # A power of 2 leaves the rounding of x as it is.
    long = 2 ** np.ceil(np.log2(max(_SINGLE_STEP * spread, _LEAST_SINGLE_STEP * abs(known).max())))
    if _are_single(x, long, terms_at):
        probe = _probe(x, np.full(len(x), long), terms_at, _NOISE)
        probe, most_bend = _near_zero(probe, x, _OWN_SINGLE_STEP, terms_at), _UNEVEN
    else:
        probe = _close_probe(x, _STEP * spread, terms_at)
        probe, most_bend = _near_zero(probe, x, _OWN_STEP, terms_at), _BENT
    # What still bends at the shortest step has no finite slope.
    places, is_jump, is_steep = probe.places, probe.is_jump(), probe.is_bent(most_bend)
    is_smooth = ~probe.is_rough() & (places[:, 0] != x)
    if (places[:, 0] == x).all() or _are_labels(x, is_jump.any(axis=0) & ~is_smooth.any(axis=0)):
        return None
    low, high = np.where(is_smooth, places[:, 0], x)
    # With no smooth side, the span lies just beyond the step.
    is_alone, is_right = ~is_smooth.any(axis=0), places[1, 1] > places[1, 0]
    beyond = np.where(is_right, places[1, :2], places[0, 1::-1])
    low, high = np.where(is_steep, x, np.where(is_alone, beyond, [low, high]))
    return Spans(low, high, is_jump.any(axis=0) & ~is_steep, is_steep)


def _are_labels(x: Array, is_isolated: Array) -> bool:
    """Whether most values have terms unlike those of the numbers on both sides of them."""
    return 2 * len(np.unique(x[is_isolated])) > len(np.unique(x[np.isfinite(x)]))
