"""What the model takes from a column of dates: trend, time of day, weekday, season and day."""

import numpy as np

from skqr.models.additive.axes import Variable
from skqr.stats.arrays import Array

_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
_EPOCH = np.datetime64("1970-01-01")  # a Thursday
_DAYS_FOR_SEASON = 500  # in fewer, y must show one plainly
NEARLY_A_YEAR = 355  # days
_DAYS_FOR_ANNIVERSARIES = 700
_MOST_DAYS = 40_000  # that get an effect each
_SHORTEST_MONTH = 27.9
_LEAST_TO_FIND_STRAYS = 30  # moments
_MOST_STRAYS, _STRAY_GAP = 0.01, 0.5  # shares of the moments, and of the others' span
_HANDFUL = 10  # moments that may be strays even so, if they are one in thirty or fewer
_FULL = 0.92  # of the expected moments, in a record that has no holes worth filling
_WIDEST_HOLE = 1 / 32  # of the record's length, across which a trend is interpolated


def days(times: Array) -> Array:
    """Since 1970, and NaN where missing."""
    return (times - _EPOCH) / _DAY


def _moments(times: Array) -> Array:
    return np.unique(days(times[~np.isnat(times)]))


def is_stray(times: Array) -> Array:
    """A mask of the few dates that a long gap parts from the rest, such as 2099-12-31."""
    moments = _moments(times)
    if len(moments) < _LEAST_TO_FIND_STRAYS:
        return np.zeros(len(times), bool)
    few = max(
        int(_MOST_STRAYS * len(moments)), min(_HANDFUL, len(moments) // _LEAST_TO_FIND_STRAYS)
    )
    gaps = np.flatnonzero(np.diff(moments) > _STRAY_GAP * np.ptp(moments[few:-few]))
    first = moments[gaps[gaps < few].max(initial=-1) + 1]
    last = moments[gaps[gaps >= len(moments) - 1 - few].min(initial=len(moments) - 1)]
    return (days(times) < first) | (days(times) > last)


def date_variables(
    name: str, column: int, times: Array, is_detailed: bool, is_seasonal: bool
) -> list[Variable]:
    """A detailed trend serves dates among the known ones, and a coarse one those beyond them."""

    def variable(part: str, kind: str, n_levels: int = 0, period: float = 0.0) -> Variable:
        return Variable(f"{name} ({part})", column, kind, part, n_levels, period)

    found, moments = [variable("trend", "curve" if is_detailed else "trend")], _moments(times)
    if len(moments) < 2:
        return found
    span, steps = moments[-1] - moments[0], np.diff(moments)
    is_monthly, is_daily = steps.min() > _SHORTEST_MONTH, np.median(steps) < 1.5
    if span > 1 and np.ptp(moments % 1) > 1e-9:
        found.append(variable("time of day", "cycle", period=24))
    if span > 7 and not is_monthly and np.ptp(np.floor(moments) % 7):
        found.append(variable("weekday", "factor", n_levels=8))
    if (span > _DAYS_FOR_SEASON or is_seasonal) and steps.min() < NEARLY_A_YEAR:
        found.append(variable("month" if is_monthly else "season", "cycle", period=12))
    if span > _DAYS_FOR_ANNIVERSARIES and is_daily:
        found.append(variable("day of year", "factor", n_levels=12 * 31 + 1))
    if is_detailed and is_daily and 60 < span < min(_MOST_DAYS, len(times) / 2):
        first = float(np.floor(moments[0]))
        found.append(variable("day", "factor", int(moments[-1] - first) + 2)._replace(origin=first))
    return found


def date_part(variable: Variable, times: Array) -> Array:
    """A factor's last level is for a missing date."""
    day, month, year = (times.astype(f"M8[{unit}]") for unit in "DMY")
    match variable.part:
        case "trend":
            return days(times)
        case "time of day":
            return (times - day) / _HOUR
        case "month":
            return (month - year) / np.timedelta64(1, "M")
        case "season":
            first, last = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
            return 12 * ((day - first) / (last - first))
        case "weekday":
            codes = (days(day) + 3) % 7
        case "day of year":
            codes = 31 * ((month - year) / np.timedelta64(1, "M")) + (day - month) / _DAY
        case _:
            codes = days(day) - variable.origin
            codes[(codes < 0) | (codes >= variable.n_levels - 1)] = -1
    return np.nan_to_num(codes, nan=variable.n_levels - 1).astype(np.intp)


def is_full_record(times: Array) -> bool:
    """Whether this is a series or a panel with next to no row missing, so that new rows are later.

    The hours or days that every week lacks are not missing.
    """
    moments, counts = np.unique(days(times), return_counts=True)
    step, span = np.median(np.diff(moments)), np.ptp(moments)
    expected = span / step + 1
    if step < 7 and span > 28:
        expected = len(np.unique(np.round(moments % 7 * 86_400))) * span / 7
    is_even = np.mean(counts == np.median(counts)) >= _FULL
    return bool(is_even and len(moments) >= _FULL * expected)


def known_stretches(times: Array) -> Array:
    """The first and the last day of each stretch of the record, in one rising vector."""
    moments = _moments(times)
    steps = np.diff(moments)
    holes = np.flatnonzero(steps > max(_WIDEST_HOLE * np.ptp(moments), 3 * np.median(steps)))
    firsts, lasts = moments[np.append(0, holes + 1)], moments[np.append(holes, -1)]
    return np.column_stack([firsts, np.nextafter(lasts, np.inf)]).ravel()


def is_within(stretches: Array, times: Array) -> Array:
    return stretches.searchsorted(days(times), side="right") % 2 == 1
