"""How precisely each column was made. The values show it, since float32 is often widened."""

from typing import NamedTuple

import numpy as np

from skqr.stats.arrays import Array, Matrix, dense

# What a dependence may leave of each term. Both allow for a few steps of arithmetic.
DOUBLE_ROUNDING = 1e-12
SINGLE_ROUNDING = 2.4e-7
_LAST_BITS = 0xF  # of a float32: a value that uses none of them is round, and not rounded
_LARGEST_COUNT = 2**24
# Just above that, an exact whole number often fits a float32 too, so a few such show nothing.
_LARGEST_BY_CHANCE, _MOST_BY_CHANCE = 2**28, 4
_SINGLES_FOR_EACH_DOUBLE = 4  # a few values may have been made later, as an imputed mean is
_SUMMED_ROWS = 2  # a stream's band ends in the means of the rows on either side
# In this range a float32 is a whole number of ticks, and the ticks fit in 64 bits.
_TICK, _LEAST_FAR, _MOST_FAR = 2.0**-3, 2.0**20, 2.0**53


class Precision(NamedTuple):
    rounding: Array  # of each column, as a share of its values
    offsets: Array  # what can be taken from each exactly, to leave far smaller values; or 0


def _is_single(terms: Matrix) -> Array:
    values = terms if isinstance(terms, np.ndarray) else terms.data
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    is_double = singles != values
    is_whole = values == np.rint(values)
    is_count = is_whole & (np.abs(values) <= _LARGEST_COUNT)
    fills_a_single = (singles.view(np.uint32) & _LAST_BITS != 0) & ~is_count

    def count(marks: Array) -> Array:
        if isinstance(terms, np.ndarray):
            return marks.sum(axis=0)
        return np.bincount(terms.indices[marks], minlength=terms.shape[1])

    n_doubles = (count(is_double) - _SUMMED_ROWS).clip(0)
    is_marked = fills_a_single & ~is_double
    is_by_chance = is_marked & is_whole & (np.abs(values) <= _LARGEST_BY_CHANCE)
    is_shown = (count(is_marked & ~is_by_chance) > 0) | (count(is_by_chance) > _MOST_BY_CHANCE)
    return is_shown & (count(is_marked) > _SINGLES_FOR_EACH_DOUBLE * n_doubles)


def _is_counted(column: Array, is_single: bool) -> bool:
    """Whether it moves in steps wider than rounding would leave, as dates and timestamps do."""
    largest, ticks = np.abs(column).max(), column / _TICK
    if largest >= _MOST_FAR or (ticks != np.rint(ticks)).any():
        return False
    whole = ticks.astype(np.int64)
    step = _TICK * np.gcd.reduce(whole - whole[0])
    return bool(step > np.spacing(np.float32(largest) if is_single else largest))


def precision_of(terms: Matrix) -> Precision:
    """`terms` is float64 or CSR."""
    is_single, first = _is_single(terms), dense(terms[:1]).ravel()
    offsets = np.zeros(len(first))
    far = np.flatnonzero(np.abs(first) >= _LEAST_FAR)
    for j, column in zip(far, dense(terms[:, far]).T if far.size else (), strict=True):
        if _is_counted(column, is_single[j]):
            is_single[j] = False
            offsets[j] = first[j] if np.ptp(column) < abs(first[j]) / 2 else 0
    return Precision(np.where(is_single, SINGLE_ROUNDING, DOUBLE_ROUNDING), offsets)
