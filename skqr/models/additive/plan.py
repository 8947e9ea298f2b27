"""Which rows depend on each other, and so which fits are made on which folds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skqr.exceptions import warn
from skqr.inputs.splits import Split
from skqr.models.additive.dates import days, is_full_record, is_stray, known_stretches
from skqr.models.additive.folds import N_FOLDS, Folds, by_splits, by_time, dealt
from skqr.models.additive.observations import Observations
from skqr.stats.arrays import Array

_INTERLEAVED = 0.25  # of the rows lie in another fold than the row before them in time


class Plan(NamedTuple):
    folds: Folds
    clock: int | None  # the column of dates beyond which this fit forecasts
    # A second fit may serve rows whose dates lie in these stretches, among the training rows.
    within: Folds | None = None
    stretches: Array | None = None
    has_holes: bool = False  # in which new rows may lie


def _clock(cells: Sequence[Array]) -> int | None:
    """The first column of dates that has enough of them to put the rows in order."""
    for j, column in enumerate(cells):
        if column.dtype.kind == "M":
            known = column[~np.isnat(column)]
            if 2 * len(known) > len(column) and len(np.unique(known)) >= N_FOLDS:
                return j
    return None


def without_stray_dates(cells: list[Array], name_of: Callable[[int], str]) -> list[Array]:
    """One would stretch the trend, or be taken for the end of the record."""
    clock = _clock(cells)
    if clock is None or not (strays := is_stray(cells[clock])).any():
        return cells
    warn(
        f"Column {name_of(clock)!r} has dates far from all the others, such as "
        f"{cells[clock][strays][0].astype('M8[D]')}, in {strays.sum():,} of {len(strays):,} rows. "
        "They are fitted as missing. Correct them, or drop those rows.",
        UserWarning,
    )
    times = cells[clock].copy()
    times[strays] = np.datetime64("NaT", "us")
    return [*cells[:clock], times, *cells[clock + 1 :]]


def _is_interleaved(folds: Folds, times: Array, order: Array) -> bool:
    fold = np.empty(len(times), np.intp)
    fold[folds.rows] = folds.fold
    return bool(
        np.mean(np.diff(fold[order[np.argsort(times[order], kind="stable")]]) != 0) > _INTERLEAVED
    )


def make_plan(training: Observations, splits: list[Split] | None) -> Plan:
    cells, _, weights, counts, positions, _ = training
    order, clock = training.order, _clock(cells)
    if splits is not None:
        folds = by_splits(order, weights, splits, positions)
        if clock is None or _is_interleaved(folds, cells[clock], order):
            return Plan(folds, None)
        return Plan(folds, clock, dealt(order, weights, counts), known_stretches(cells[clock]))
    if clock is None:
        return Plan(dealt(order, weights, counts), None)
    times = cells[clock]
    folds = by_time(order, weights, np.nan_to_num(days(times), nan=-np.inf))
    has_holes = not is_full_record(times[~np.isnat(times)])
    return Plan(folds, clock, dealt(order, weights, counts), known_stretches(times), has_holes)
