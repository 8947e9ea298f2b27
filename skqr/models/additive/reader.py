"""A frame as it is, with its missing values and dates, as one clean vector for each column.

Numbers are floats with NaN. Dates are `datetime64` on the local clock, with NaT. Labels are codes:
-1 is unseen, and the one after the last level is missing.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skqr.exceptions import warn
from skqr.inputs.columns import Column, frame_names, is_frame, read_columns
from skqr.inputs.factors import count_levels, read_factor
from skqr.inputs.labels import warn_of_doubtful_labels
from skqr.inputs.names import check_distinct
from skqr.inputs.problems import Problem, infinite_values, missing_values, refuse, some
from skqr.inputs.schema import Schema
from skqr.inputs.tables import as_table
from skqr.stats.arrays import Array
from skqr.types import Shaped, Table

Zone: TypeAlias = str | datetime.tzinfo

_LARGEST = 1e150  # so that differences and their squares are finite
_DESCRIPTIONS = {"clock": "times of day", "zoned dates": "dates with a time zone"}


class Cells(NamedTuple):
    # "numbers", "labels", "dates", "zoned dates", "durations" in days, or "clock" in hours
    kind: str
    values: Array
    problems: Sequence[Problem] = ()
    zone: Zone | None = None


def _numbers(column: Column) -> Cells:
    if problems := column.as_numbers_problems():
        return Cells("numbers", np.empty(0), problems)
    values = np.asarray(column.numbers(), np.float64)
    problems = infinite_values(column.name, int(np.isinf(values).sum()))
    if not problems and (np.abs(values) > _LARGEST).any():
        problems = [Problem(column.name, f"holds numbers beyond {_LARGEST:g}", "Rescale it.")]
    return Cells("numbers", values, problems)


def _portable(zone: datetime.tzinfo) -> Zone:
    """Its name or its offset. pandas 2 gives pytz's zones, which a later install may not open."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else datetime.timezone(offset)


def _times(column: Column, zone: Zone | None) -> Cells:
    """Dates with a time zone are read on the clock of `zone`, or else on their own."""
    cells = pd.Series(column.values)
    first = cells[cells.first_valid_index()]
    try:
        if isinstance(first, datetime.timedelta):
            return Cells("durations", (pd.to_timedelta(cells) / pd.Timedelta(days=1)).to_numpy())
        if isinstance(first, datetime.time):
            since_midnight = pd.to_timedelta(cells.map(str, na_action="ignore"))
            return Cells("clock", (since_midnight / pd.Timedelta(hours=1)).to_numpy())
        if isinstance(first, pd.Period):
            return Cells("dates", pd.PeriodIndex(cells).to_timestamp().to_numpy())
        if getattr(first, "tzinfo", None) is None:
            return Cells("dates", pd.DatetimeIndex(cells).to_numpy("M8[us]"))
        zone = zone or _portable(first.tzinfo)
        local = pd.DatetimeIndex(pd.to_datetime(cells, utc=True)).tz_convert(zone).tz_localize(None)
        return Cells("zoned dates", local.to_numpy("M8[us]"), zone=zone)
    except (TypeError, ValueError) as error:
        finding = f"holds dates or times that cannot be read alike ({error})"
        return Cells("dates", np.empty(0), [Problem(column.name, finding, "Give them one type.")])


def _with_missing(codes: Array, is_present: Array, n_levels: int) -> Array:
    found = np.full(len(is_present), n_levels, np.int32)
    found[is_present] = codes
    return found


def _present(column: Column) -> tuple[Column, Array]:
    is_present = ~np.asarray(pd.isna(column.values))
    return (column if is_present.all() else column.take(is_present)), is_present


@dataclass
class Reader:
    """What the model remembers of X's columns."""

    schema: Schema
    kinds: list[str]
    zones: dict[int, Zone]

    @classmethod
    def learn(cls, table: Shaped, rows: Array | slice) -> tuple["Reader", list[Array]]:
        """From the rows that have weight."""
        schema = Schema(table.shape[1], frame_names(table) if is_frame(table) else None)
        check_distinct(schema.names or [])
        reader = cls(schema, [], {})
        columns = [column.take(rows) for column in read_columns(table)]
        found = [reader._learn_column(j, column) for j, column in enumerate(columns)]
        refuse([problem for cells in found for problem in cells.problems])
        for j, levels in schema.levels.items():
            warn_of_doubtful_labels(columns[j], levels)
        reader.kinds = [cells.kind for cells in found]
        reader.zones = {j: cells.zone for j, cells in enumerate(found) if cells.zone is not None}
        return reader, [cells.values for cells in found]

    def _learn_column(self, j: int, column: Column) -> Cells:
        if column.kind == "numbers":
            return _numbers(column)
        present, is_present = _present(column)
        if not is_present.any():
            return Cells("empty", np.full(len(is_present), np.nan))
        if column.kind == "dates or times":
            return _times(column, None)
        if column.kind not in ("text", "categories"):
            return _numbers(column)
        levels, counts, codes, problems = count_levels(present)
        if problems:
            return Cells("labels", codes, problems)
        # The folds follow the codes, so a declared order of the levels must not set those.
        order = np.argsort([str(level) for level in levels], kind="stable")
        self.schema.levels[j] = [levels[k] for k in order]
        self.schema.shares[j] = (counts[order] / counts.sum()).tolist()
        return Cells("labels", _with_missing(np.argsort(order)[codes], is_present, len(levels)))

    def read(self, X: Table, owner: str, handle_unknown: str) -> list[Array]:
        table = as_table(X, owner, takes_sparse=False)
        self.schema._check_layout(table, frame_names(table) if is_frame(table) else None, owner)
        columns = enumerate(read_columns(table))
        found = [self._read_column(j, column, handle_unknown) for j, column in columns]
        refuse([problem for cells in found for problem in cells.problems])
        return [cells.values for cells in found]

    def is_missing(self, j: int, values: Array) -> Array:
        return values == len(self.schema.levels[j]) if j in self.schema.levels else pd.isna(values)

    def check_complete(self, cells: list[Array], columns: list[int], handle_unknown: str) -> None:
        """`fit` saw no missing value in these columns, and so knows no effect for one."""
        counts = {j: int(self.is_missing(j, cells[j]).sum()) for j in columns}
        found = {self.schema.name(j): count for j, count in counts.items() if count}
        if handle_unknown == "error":
            remedy = "The training rows had none. Fill them in, or use handle_unknown='warn'."
            refuse([one for item in found.items() for one in missing_values(*item, remedy)])
        if found and handle_unknown == "warn":
            warn(
                f"The training rows had no missing value in {some(found)}, but these have. They "
                "get the column's mean effect, so their forecasts are rough. Fill them in, or "
                "train on some rows with such gaps too.",
                UserWarning,
            )

    def _read_column(self, j: int, column: Column, handle_unknown: str) -> Cells:
        kind = self.kinds[j]
        if kind == "numbers" and column.kind == "numbers":
            return _numbers(column)
        present, is_present = _present(column)
        if kind == "labels":
            levels, shares = self.schema.levels[j], self.schema.shares[j]
            if not is_present.any():
                return Cells(kind, np.full(len(is_present), len(levels)))
            factor, problems = read_factor(present, levels, shares, handle_unknown)
            if problems:
                return Cells(kind, np.empty(0), problems)
            return Cells(kind, _with_missing(factor.codes, is_present, len(levels)))
        if kind == "empty" or not is_present.any():  # a column of nothing has any type
            blank = np.datetime64("NaT", "us") if "dates" in kind else np.nan
            return Cells(kind, np.full(len(is_present), blank))
        if kind == "numbers":
            return _numbers(column)
        cells = Cells(column.kind, np.empty(0))
        if column.kind == "dates or times":
            cells = _times(column, self.zones.get(j))
        if cells.kind == kind:
            return cells
        now, before = (_DESCRIPTIONS.get(one, one) for one in (cells.kind, kind))
        finding = f"holds {now}, but at fit it held {before}"
        return cells._replace(problems=[Problem(column.name, finding, "Give it that type again.")])
