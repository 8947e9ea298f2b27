"""Typical rows of X at chosen values of one column."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from skqr.inputs.columns import Column, frame_names, is_frame, read_columns
from skqr.inputs.data import read_numbers, read_weights
from skqr.inputs.schema import Schema
from skqr.inputs.splits import indexable, take_rows
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_DEFAULT_LEVELS = np.array([0.02, 0.1, 0.9, 0.98])


def covariate_profile(X: Any, column: Any, values: Any = None, *, sample_weight: Any = None) -> Any:
    """Rows at chosen values of one column, with the others at what those values imply.

    Each other column is set by its least-squares regression on the chosen one (Schulze, 2004,
    section 2.2.3.2). Holding them at their means would describe rows that never occur where
    columns are correlated. A categorical or text column gets the level whose dummy that
    regression puts highest.

    Parameters
    ----------
    X : array-like or frame of shape (n, n_features)
    column : str or int
        A name or a position.
    values : array-like of shape (m,), optional
        By default the column's 2%, 10%, 90% and 98% quantiles, or each of its levels.
    sample_weight : array-like of shape (n,), optional

    Returns
    -------
    ndarray or frame of shape (m, n_features)
        Of the same kind as X, for `predict` or :func:`predict_distribution`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skqr.forecasting import covariate_profile
    >>> X = pd.DataFrame({"age": [20, 40, 60], "income": [1900, 4200, 5900]})
    >>> covariate_profile(X, "age", [30, 50])
        age  income
    0  30.0  3000.0
    1  50.0  5000.0
    """
    X = indexable(X)
    if not (isinstance(X, np.ndarray) or is_frame(X)) or len(X.shape) != 2 or 0 in X.shape:
        raise ValueError("X must be a frame or a dense array, with some rows and some columns.")
    position = Schema(X.shape[1], frame_names(X) if is_frame(X) else None).position(
        column, "column"
    )
    weights = read_weights(sample_weight, X.shape[0])
    weights = np.ones(X.shape[0]) if weights is None else weights
    X, weights = take_rows(X, np.flatnonzero(weights)), weights[weights > 0]
    columns = list(read_columns(X))
    chosen = columns[position]
    values = None if values is None else [values] if np.ndim(values) == 0 else values
    if values is not None and not len(values):
        raise ValueError("values is empty. Give at least one, or None for the defaults.")
    regress = _group_means if _has_labels(chosen) else _straight_line
    values, mix = regress(chosen, values, weights / weights.sum())
    # Numbers are new values. Labels are copied from a row that has them, to keep their type.
    numbers, sources = {}, {}
    for j, other in enumerate(columns):
        if _has_labels(other):
            codes = other.categories().codes
            seen, first = np.unique(codes, return_index=True)
            sources[j] = first[[np.bincount(codes, row)[seen].argmax() for row in mix]]
        else:
            numbers[j] = values if j == position else mix @ _numbers(other)
    return _assemble(X, numbers, sources, len(mix))


def _has_labels(column: Column) -> bool:
    return column.kind in ("categories", "text")


def _numbers(column: Column) -> Array:
    return read_numbers(column.numbers(), f"Column {column.name!r}")


def _straight_line(column: Column, values: Any, shares: Array) -> tuple[Array, Array]:
    """The values, and for each the mix of rows that gives any column's fitted value there."""
    x = _numbers(column)
    if not np.ptp(x):
        raise ValueError(f"Column {column.name!r} is constant, so it says nothing of the others.")
    values = weighted_quantile(x, _DEFAULT_LEVELS, shares) if values is None else values
    values, centre = read_numbers(values, "values"), shares @ x
    slope = shares * (x - centre) / (shares @ (x - centre) ** 2)
    slope -= shares * slope.sum()  # rounding in the centre would leak the other columns' means
    return values, shares + np.outer(values - centre, slope)


def _group_means(column: Column, values: Any, shares: Array) -> tuple[Array, Array]:
    labels = column.categories().remove_unused_categories()
    known = labels.categories.tolist()
    values = known if values is None else list(values)
    if unseen := [value for value in values if value not in known]:
        raise ValueError(f"Column {column.name!r} has no level {unseen[0]!r}; it has {known[:12]}.")
    mix = np.array([shares * (labels.codes == known.index(value)) for value in values])
    return np.asarray(values), mix / mix.sum(axis=1, keepdims=True)


def _assemble(X: Any, numbers: dict[int, Array], sources: dict[int, Array], n_rows: int) -> Any:
    if isinstance(X, np.ndarray):
        rows = np.empty((n_rows, X.shape[1]), object if sources else np.float64)
        for j in range(X.shape[1]):
            rows[:, j] = numbers[j] if j in numbers else X[sources[j], j]
        return rows
    if isinstance(X, pd.DataFrame):
        labels = {j: X.iloc[rows, j].array for j, rows in sources.items()}
        return pd.DataFrame(numbers | labels).sort_index(axis=1).set_axis(X.columns, axis=1)
    frame = nw.from_native(X, eager_only=True)
    names = frame.columns
    columns = [frame.get_column(names[j])[rows] for j, rows in sources.items()]
    for j, values in numbers.items():
        columns.append(nw.from_dict({names[j]: values}, backend=frame.implementation)[names[j]])
    return frame[[0] * n_rows].with_columns(*columns).to_native()
