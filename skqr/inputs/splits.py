"""Splitting rows into those to fit and those to test."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.model_selection import check_cv

from skqr.inputs.columns import is_frame
from skqr.inputs.schema import is_lazy
from skqr.stats.arrays import Array

Split = tuple[Array, Array]


def read_splits(cv: Any, X: Any, y: Any, has_weight: Array) -> list[Split]:
    """The (train, test) positions that `cv` gives, less the rows that have no weight."""
    splitter, rows = check_cv(cv), np.arange(len(has_weight))
    try:
        given = [(rows[train], rows[test]) for train, test in splitter.split(X, y)]
    except IndexError as error:
        raise ValueError(f"cv must give positions among the {len(rows):,} rows: {error}") from None
    except ValueError as error:
        if "groups" not in str(error):
            raise
        raise ValueError(
            f"{type(splitter).__name__} needs groups. Pass cv=list(splitter.split(X, y, groups))."
        ) from None
    splits = [(train[has_weight[train]], test[has_weight[test]]) for train, test in given]
    splits = [(train, test) for train, test in splits if len(train) and len(test)]
    if not splits:
        raise ValueError(
            "cv gave no split with rows of positive weight on both sides. If it is a generator, "
            "which runs only once, make it a list."
        )
    return splits


def indexable(X: Any) -> Any:
    """X in a form whose rows `take_rows` can pick."""
    if is_lazy(X):
        raise TypeError("X is a Dask collection, which is not collected unasked. Call .compute().")
    if sparse.issparse(X):
        return X.tocsr()
    if isinstance(X, np.ndarray | pd.Series) or is_frame(X):
        return X
    values = np.asarray(X)
    # NumPy would turn the numbers in a list with some text into text as well.
    return np.asarray(X, dtype=object) if values.dtype.kind in "US" else values


def take_rows(X: Any, rows: Array) -> Any:
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows]
    if is_frame(X):
        return nw.from_native(X, eager_only=True)[rows].to_native()
    return X[rows]
