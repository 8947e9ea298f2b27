"""Reading the columns of pandas frames, other frames and object arrays in one way."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, TypeGuard, cast

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals.typing import IntoDataFrame
from numpy.typing import ArrayLike

from skqr.inputs.problems import Problem, missing_values, refuse
from skqr.inputs.text import sample_cells
from skqr.stats.arrays import Array
from skqr.types import Shaped, Table, Vector

_REMEDIES = {
    "text": "It must hold numbers. Convert it with pandas.to_numeric.",
    "categories": "It must hold numbers.",
    "dates or times": "Turn it into numbers first, such as days since a start or a month.",
    "complex numbers": "Complex data not supported: pass the real and imaginary parts apart.",
}
# Below this many rows, a Python list is the quickest way out of polars.
_FEW_ROWS = 2000


class Labels(NamedTuple):
    """A column as its distinct values."""

    codes: Array  # each row's place among `distinct`, or -1 if it is missing
    distinct: list[Hashable]


class Column(NamedTuple):
    name: Hashable
    kind: str  # "numbers", "objects", or a key of _REMEDIES
    # Numbers keep their exact type, since they may be labels; with any missing, they are floats
    # with NaN. Categories are a pandas.Categorical, and text may be.
    values: Any

    def as_numbers_problems(self) -> list[Problem]:
        """What keeps the column from being read as numbers."""
        if self.kind == "numbers":
            return []
        if self.kind == "objects":
            remedy = (
                "Each argument must be a string, or a number: convert the column, or make it "
                "categorical."
            )
            return [Problem(self.name, "holds other objects", remedy, TypeError)]
        finding = f"holds {self.kind}"
        if self.kind == "text":
            finding += f", such as {sample_cells(self.values)}"
        return [Problem(self.name, finding, _REMEDIES[self.kind])]

    def numbers(self) -> Array:
        if self.kind != "numbers":
            refuse(self.as_numbers_problems())
        return self.values.astype(np.float64) if self.values.dtype == object else self.values

    def take(self, rows: Array | slice) -> "Column":
        return self._replace(values=self.values[rows])

    def count_missing(self) -> int:
        return int(np.count_nonzero(pd.isna(self.values)))

    def labels(self) -> Labels:
        """In no set order. Quicker than `categories`, and missing values are allowed."""
        if isinstance(self.values, pd.Categorical):
            return Labels(self.values.codes, self.values.categories.tolist())
        codes, distinct = pd.factorize(self.values)
        return Labels(codes, distinct.tolist())

    def categories(self) -> pd.Categorical:
        """The column's values as labels, whatever their type: sorted, or as declared."""
        found = self.values
        if not isinstance(found, pd.Categorical):
            found = pd.Categorical(found)
        remedy = "Drop those rows, or give each its label."
        refuse(missing_values(self.name, int((found.codes < 0).sum()), remedy))
        return found


def is_frame(X: object) -> TypeGuard[Shaped]:
    return isinstance(X, pd.DataFrame) or nw.dependencies.is_into_dataframe(X)


def narwhals_frame(frame: Shaped) -> "nw.DataFrame[Any]":
    """The common view of any library's frame."""
    return nw.from_native(cast(IntoDataFrame, frame), eager_only=True)


def frame_names(frame: Shaped) -> list[Hashable]:
    if isinstance(frame, pd.DataFrame):
        return frame.columns.tolist()
    return list(narwhals_frame(frame).columns)


def shape_of(values: Table | Vector) -> tuple[int, ...]:
    return np.shape(cast(ArrayLike, values))  # NumPy asks for `shape` first, and converts nothing


def as_array(values: Table | Vector) -> Array:
    """Lists as an array. NumPy alone would turn numbers beside text into text, and round ids."""
    array = np.asarray(values)
    if array.dtype.kind in "US":
        return np.asarray(values, dtype=object)
    may_be_rounded = array.dtype == np.float64 and isinstance(values, list | tuple)
    if may_be_rounded and (np.abs(array) >= 2.0**53).any():
        return np.asarray(values, dtype=object)
    return array


def _from_objects(name: Hashable, values: Array) -> Column:
    if pd.api.types.infer_dtype(values, skipna=True) == "string":
        return Column(name, "text", values)
    missing = pd.isna(values)
    present = values[~missing]
    inferred = pd.api.types.infer_dtype(present)
    if inferred.startswith(("date", "time", "period")):
        return Column(name, "dates or times", values)
    if inferred == "complex":
        return Column(name, "complex numbers", values)
    if inferred not in ("floating", "integer", "boolean") and any(
        isinstance(value, str | bytes) for value in present
    ):
        return Column(name, "text", values)
    numbers = np.full(len(values), np.nan)
    try:
        numbers[~missing] = present
    except (TypeError, ValueError, OverflowError):
        return Column(name, "objects", values)
    if missing.any() or inferred == "floating":
        return Column(name, "numbers", numbers)
    return Column(name, "numbers", values.astype(bool) if inferred == "boolean" else values)


def _sorted_levels(name: Hashable, kind: str, codes: Array, levels: list[Hashable]) -> Column:
    """Where no order is declared, levels are sorted, so that the order of rows cannot matter."""
    ordered = pd.Categorical(levels)
    recoded = np.r_[ordered.codes, -1][codes]
    return Column(name, kind, pd.Categorical.from_codes(recoded, dtype=ordered.dtype))


def _from_arrow_labels(name: Hashable, kind: str, chunked: Any) -> Column:
    """Text or a dictionary, in a `pyarrow.ChunkedArray`."""
    encoded = (chunked if kind == "categories" else chunked.dictionary_encode()).combine_chunks()
    codes = encoded.indices.cast("int64").fill_null(-1).to_numpy()
    levels = encoded.dictionary.to_pandas(integer_object_nulls=True).tolist()
    column = _sorted_levels(name, kind, codes, levels)
    if not encoded.type.ordered:
        return column
    declared = [level for level in dict.fromkeys(levels) if not pd.isna(level)]
    return column._replace(values=column.values.reorder_categories(declared))


def from_series(name: Hashable, series: pd.Series) -> Column:
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        values = series.to_numpy()  # pandas has no index of float16, and so no such labels
        return Column(name, "numbers", values.astype(np.float32) if dtype == "e" else values)
    if isinstance(dtype, pd.CategoricalDtype):
        return Column(name, "categories", series.array)
    if isinstance(dtype, pd.StringDtype):
        return Column(name, "text", series.array)
    if dtype.kind in "iub" and not series.hasnans:
        exact = {"i": np.int64, "u": np.uint64, "b": np.bool_}[dtype.kind]
        return Column(name, "numbers", series.to_numpy(exact))
    if dtype.kind in "fiub":
        return Column(name, "numbers", series.to_numpy(np.float64, na_value=np.nan))
    if str(dtype).startswith("dictionary"):
        return _from_arrow_labels(name, "categories", series.array.__arrow_array__())
    return _from_objects(name, series.to_numpy(object))


def _from_other_labels(name: Hashable, kind: str, series: nw.Series) -> Column:
    if series.implementation.is_pyarrow():
        return _from_arrow_labels(name, kind, series.to_native())
    declared = list(series.dtype.categories) if isinstance(series.dtype, nw.Enum) else None
    if len(series) < _FEW_ROWS or series.null_count():
        return Column(name, kind, pd.Categorical(series.to_list(), declared))
    text = series.cast(nw.String)
    levels = declared or sorted(text.unique().to_list())
    codes = text.replace_strict(levels, list(range(len(levels))), return_dtype=nw.Int64)
    return Column(name, kind, pd.Categorical.from_codes(codes.to_numpy(), levels))


def from_narwhals(name: Hashable, series: nw.Series) -> Column:
    dtype = series.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        if dtype.is_float() or series.null_count():
            return Column(name, "numbers", series.cast(nw.Float64).to_numpy())
        if dtype not in (nw.Decimal, nw.Int128, nw.UInt128):
            return Column(name, "numbers", series.to_numpy())
    if dtype in (nw.Enum, nw.Categorical, nw.String):
        return _from_other_labels(name, "text" if dtype == nw.String else "categories", series)
    if isinstance(dtype, nw.Datetime):  # Python's own datetime would lose nanoseconds
        times = pd.Series(series.to_numpy())
        if dtype.time_zone is not None:
            times = times.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
        return from_series(name, times)
    return _from_objects(name, np.fromiter(series.to_list(), object, len(series)))


def read_columns(X: Shaped) -> Iterator[Column]:
    if isinstance(X, pd.DataFrame):
        return (from_series(name, series) for name, series in X.items())
    if isinstance(X, np.ndarray):
        if X.dtype.kind in "fiub":
            return (Column(f"x{j}", "numbers", values) for j, values in enumerate(X.T))
        return (from_series(f"x{j}", pd.Series(values)) for j, values in enumerate(X.T))
    frame = narwhals_frame(X)
    return (from_narwhals(name, frame.get_column(name)) for name in frame.columns)
