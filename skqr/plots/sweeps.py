"""Partial dependence: the mean prediction on some rows, with a column set to each of its values."""

from collections.abc import Sequence
from functools import partial
from math import ceil
from typing import NamedTuple, cast

import narwhals as nw
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier

from skqr.exceptions import each_warning_once
from skqr.inputs.columns import Column, frame_names, is_frame, narwhals_frame, read_columns
from skqr.inputs.schema import Schema
from skqr.plots.sources import quantiles_of
from skqr.stats.arrays import Array
from skqr.types import ColumnKey, Estimator, Shaped

_TRIMMED = 0.005  # of the rows at each end of a column, whose values would fill the picture
MOST_LABELS = 15
_MOST_CELLS = 2_000_000  # in one call of predict
_DAY, _WEEK = pd.Timedelta(days=1), pd.Timedelta(weeks=1)
_LEAST_SPAN_BY_WEEKS = 12 * _WEEK
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_PARTS = ("time of day", "weekday")


class Sweep(NamedTuple):
    """The values through which one column is taken."""

    name: str
    position: int
    ticks: pd.Index  # numbers, dates, or the labels as text
    sources: Array  # a row of X that has each. Copying from it keeps the column's type.
    dates: pd.DatetimeIndex | None = None  # the whole column, if only a part of each date is set
    part: str = ""
    n_labels: int = 0  # that the column has, of which only the commonest may be ticks

    def moved_dates(self, dates: pd.DatetimeIndex, sources: Array) -> pd.DatetimeIndex:
        """Each date with the part that its source has."""
        assert self.dates is not None
        wanted = self.dates[sources]
        if self.part == "time of day":
            return dates.normalize() + (wanted - wanted.normalize())
        if self.part == "weekday":
            return dates + pd.to_timedelta(wanted.day_of_week - dates.day_of_week, unit="D")
        return dates + pd.to_timedelta(7 * np.round((wanted - dates) / _WEEK), unit="D")


def _spread_out(values: Array, most: int) -> Array:
    """Rows with distinct, rising values, of which half are spaced by rank and half by distance."""
    rows = np.flatnonzero(np.isfinite(values))
    distinct, first = np.unique(values[rows], return_index=True)
    if len(distinct) > most:
        shares = np.linspace(_TRIMMED, 1 - _TRIMMED, most // 2 + 2)
        by_rank = np.quantile(values[rows], shares, method="nearest")
        wanted = np.append(by_rank[1:-1], np.linspace(by_rank[0], by_rank[-1], most - most // 2))
        first = first[np.unique(distinct.searchsorted(wanted))]
    return rows[first]


def _of_labels(column: Column, position: int, most: int) -> Sweep:
    labels = pd.Categorical(column.values)
    rows = np.flatnonzero(labels.codes >= 0)
    _, first, counts = np.unique(labels.codes[rows], return_index=True, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:most]
    sources = rows[first[np.sort(commonest)]]
    ticks = pd.Index(map(str, labels[sources]))
    return Sweep(str(column.name), position, ticks, sources, n_labels=len(counts))


def _of_times(column: Column, position: int, part: str, most: int) -> Sweep:
    name, cells = str(column.name), pd.Index(column.values.tolist())
    if isinstance(cells, pd.TimedeltaIndex) or cells.dropna().inferred_type == "time":
        hours = pd.to_timedelta(cells.map(str, na_action="ignore")) / pd.Timedelta(hours=1)
        sources = _spread_out(hours.to_numpy(), most)
        return Sweep(f"{name} (hours)", position, hours[sources], sources)
    is_periods = isinstance(cells, pd.PeriodIndex)
    dates = cells.to_timestamp() if is_periods else pd.DatetimeIndex(cells)
    if part and not is_periods:
        hours = 24 * ((dates - dates.normalize()) / _DAY)
        places = dates.day_of_week if part == "weekday" else hours
        sources = _spread_out(places.to_numpy(float), max(most, 7))
        ticks = places[sources]
        ticks = pd.Index([_WEEKDAYS[int(day)] for day in ticks]) if part == "weekday" else ticks
        return Sweep(f"{name} ({part})", position, ticks, sources, dates, part)
    sources = _spread_out(((dates - dates.min()) / _DAY).to_numpy(), most)
    sweep, moments = Sweep(name, position, dates[sources], sources), dates.dropna().unique()
    span = moments.max() - moments.min()
    if is_periods or span < _LEAST_SPAN_BY_WEEKS or span / len(moments) > _WEEK / 2:
        return sweep
    # Rows move by whole weeks, or the hours and weekdays of the chosen dates would show as noise.
    return sweep._replace(dates=dates, part="week")


def plan_sweep(
    X: Shaped, key: ColumnKey, role: str, most: int, most_labels: int = MOST_LABELS
) -> Sweep:
    """`key` is a column, or a part of one, as in "date (weekday)"."""
    names, part = frame_names(X) if is_frame(X) else None, ""
    if isinstance(key, str) and key not in (names or ()):
        stem, _, rest = key.rpartition(" (")
        key, part = (stem, rest[:-1]) if rest[:-1] in _PARTS else (key, "")
    position = Schema(X.shape[1], names).position(key, role)
    column = list(read_columns(X))[position]
    if column.count_missing() == X.shape[0]:
        raise ValueError(f"Column {column.name!r} holds only missing values, so it has no effect.")
    if column.kind == "dates or times":
        sweep = _of_times(column, position, part, most)
    elif column.kind in ("text", "categories") or column.values.dtype == bool:
        sweep = _of_labels(column, position, most_labels)
    else:
        values = np.asarray(column.numbers(), np.float64)
        sources = _spread_out(values, most)
        sweep = Sweep(str(column.name), position, pd.Index(values[sources]), sources)
    if part and sweep.part != part:
        raise ValueError(f"Column {column.name!r} holds no dates, so it has no {part}.")
    return sweep


def _rows_at(X: Shaped, rows: Array, sweeps: Sequence[Sweep], ticks: Sequence[Array]) -> Shaped:
    """These rows of X, each with its own tick of each sweep."""
    copied: dict[int, Array] = {}
    moved: dict[int, pd.DatetimeIndex] = {}
    for sweep, tick in zip(sweeps, ticks, strict=True):
        j, sources = sweep.position, sweep.sources[tick]
        if sweep.dates is None:
            copied[j] = sources
        else:
            moved[j] = sweep.moved_dates(moved.get(j, sweep.dates[rows]), sources)
    if isinstance(X, np.ndarray):
        array = X[rows]
        for j, values in ({j: X[own, j] for j, own in copied.items()} | moved).items():
            array[:, j] = values
        return array
    if isinstance(X, pd.DataFrame):
        found = X.iloc[rows].copy()
        for j, values in ({j: X.iloc[own, j].array for j, own in copied.items()} | moved).items():
            found.isetitem(j, values)
        return found
    frame = narwhals_frame(X)
    columns = [frame[:, j][own] for j, own in copied.items()]
    for j, dates in moved.items():
        cells = [None if date is pd.NaT else date for date in dates.to_pydatetime()]
        series = nw.new_series(frame.columns[j], cells, backend=frame.implementation)
        columns.append(series.cast(frame[:, j].dtype))
    return frame[rows].with_columns(*columns).to_native()


def is_latent(estimator: Estimator) -> bool:
    """Whether `predict` gives classes, and the quantile is that of a score behind them."""
    return isinstance(estimator, BaseEstimator) and is_classifier(estimator)


def mean_predictions(
    estimator: Estimator, X: Shaped, rows: Array, shares: Array, sweeps: Sequence[Sweep]
) -> Array:
    """With an axis for each sweep, and then one for the levels."""
    predict = partial(quantiles_of, estimator)
    if is_latent(estimator):
        predict = cast(BaseEstimator, estimator).decision_function
    shape, found = tuple(len(sweep.ticks) for sweep in sweeps), []
    points = np.arange(np.prod(shape))
    n_calls = min(ceil(len(points) * len(rows) * X.shape[1] / _MOST_CELLS), len(points))
    with each_warning_once():
        for some in np.array_split(points, n_calls):
            ticks = np.unravel_index(some.repeat(len(rows)), shape)
            predicted = np.asarray(predict(_rows_at(X, np.tile(rows, len(some)), sweeps, ticks)))
            found.append(shares @ predicted.reshape(len(some), len(rows), -1))
    return np.vstack(found).reshape(*shape, -1)
