"""Splitting rows into those to fit and those to test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from skqr.inputs.columns import as_array, is_frame, narwhals_frame
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.tables import is_lazy, is_sparse
from skqr.stats.arrays import Array
from skqr.types import Folds, Shaped, Table, Vector

GROUPS_IGNORED = "cv would ignore groups. Give it a splitter that uses them, such as GroupKFold()."


class Split(NamedTuple):
    """Positions of rows."""

    train: Array
    test: Array

    @property
    def looks_ahead(self) -> bool:
        """Whether every test row comes after every training row."""
        return bool(self.train.max() < self.test.min())


def read_splits(
    cv: Folds | None, X: Table, y: Vector, has_weight: Array, **metadata: Vector
) -> list[Split]:
    """The (train, test) positions that `cv` gives, less the rows that have no weight.

    `metadata`, such as `groups`, goes to the splitter.
    """
    if metadata and not hasattr(cv, "split"):
        raise ValueError(GROUPS_IGNORED)
    warn_if_reordered(X=X, **metadata)
    splitter, rows = check_cv(cv), np.arange(len(has_weight))
    try:
        given = [(rows[train], rows[test]) for train, test in splitter.split(X, y, **metadata)]
    except IndexError as error:
        raise ValueError(f"cv must give positions among the {len(rows):,} rows: {error}") from None
    except ValueError as error:
        if metadata or "groups" not in str(error):
            raise
        raise ValueError(
            f"{type(splitter).__name__} needs groups. Pass fit(X, y, groups=...). If you gave them "
            "to an estimator that wraps this one, they reach it only after "
            "sklearn.set_config(enable_metadata_routing=True)."
        ) from None
    splits = [Split(train[has_weight[train]], test[has_weight[test]]) for train, test in given]
    splits = [split for split in splits if len(split.train) and len(split.test)]
    if not splits:
        raise ValueError(
            "cv gave no split with rows of positive weight on both sides. If it is a generator, "
            "which runs only once, make it a list."
        )
    return splits


def refuse_overlap(splits: list[Split]) -> None:
    """For a model that needs errors on rows that it did not see."""
    if any(np.isin(test, train).any() for train, test in splits):
        raise ValueError("cv tests rows that it also trains on. Keep the two sides apart.")


def indexable(X: Table | Vector) -> Shaped:
    """X in a form whose rows `take_rows` can pick."""
    if is_lazy(X):
        raise TypeError("X is a Dask collection, which is not collected unasked. Call .compute().")
    if is_sparse(X):
        return X.tocsr()
    if isinstance(X, np.ndarray | pd.Series) or is_frame(X):
        return X
    return as_array(X)


def take_rows(X: Shaped, rows: Array) -> Shaped:
    """Some rows of what `indexable` gave."""
    if isinstance(X, pd.DataFrame | pd.Series):
        return X.iloc[rows]
    if isinstance(X, np.ndarray) or is_sparse(X):
        return X[rows]
    return narwhals_frame(X)[rows].to_native()
