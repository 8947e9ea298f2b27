"""How to change one column of the user's X, so as to see its effect through any pipeline."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skqr.exceptions import BoundaryWarning, IdentificationWarning, warn
from skqr.inference.slopes import Spans, find_spans
from skqr.inputs.columns import is_frame, narwhals_frame
from skqr.inputs.data import read_row_weights
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.parameters import one_or_many
from skqr.inputs.tables import is_lazy
from skqr.models.door import FittedModel
from skqr.stats.arrays import Array, Matrix, column_sizes
from skqr.types import ColumnKeys, Table, Weights

_MOST_LEVELS = 30  # of a column that was not asked for by name
_N_PROBED = 20  # rows at each end, which are predicted on their own
_HALF_ROUNDING = 0.01  # of a term's size: NumPy takes the logarithm of int8 in float16


class Move(NamedTuple):
    """The effect is shares @ (predictions at high - those at low)."""

    name: str
    low: Table
    high: Table
    shares: Array


def _as_frame(X: Table) -> pd.DataFrame:
    if is_lazy(X) or sparse.issparse(X):
        raise TypeError(
            "marginal_effects changes X's columns, so it needs a frame or a dense array in "
            "memory. A sample of the rows will do."
        )
    if isinstance(X, pd.DataFrame):
        return X
    return narwhals_frame(X).to_pandas() if is_frame(X) else pd.DataFrame(X).infer_objects()


def _levels_of(column: pd.Series) -> list[Hashable]:
    """Those in use, in the order in which a model codes them."""
    if column.dtype == np.float16:  # of which pandas makes no index
        column = column.astype(np.float32)
    return list(column.astype("category").cat.remove_unused_categories().cat.categories)


class Mover:
    def __init__(self, model: FittedModel, X: Table, sample_weight: Weights | str | None) -> None:
        self.model, self._has_names, self.frame = model, is_frame(X), _as_frame(X)
        if isinstance(sample_weight, str):
            sample_weight = self.frame.iloc[:, self._place(sample_weight)]
        warn_if_reordered(X=X, sample_weight=sample_weight)
        weights = read_row_weights(sample_weight, len(self.frame))
        self._weights = weights / weights.max()
        self._check_rows_are_apart(self._predict(X))

    def _predict(self, X: Table) -> Array:
        """The first level's index."""
        return next(self.model.curves(X, inner=True)).index

    def _check_rows_are_apart(self, first: Array) -> None:
        order = np.argsort(first)
        order = order[np.isfinite(first[order])]
        if not (count := min(_N_PROBED, len(order) // 2)):
            return
        slack = 1e-5 * np.ptp(first[order]) + 1e-6 * np.abs(first[order]).max()
        for rows in (order[:count], order[-count:]):
            part = self.frame.iloc[rows]
            alone = self._predict(part if self._has_names else part.to_numpy())
            if (np.abs(alone - first[rows]) > slack).any():
                raise ValueError(
                    "A row's prediction depends on the rows that come with it, as when a "
                    "FunctionTransformer subtracts their mean, so it has no effects of its own. "
                    "Use a step that learns at fit, such as StandardScaler."
                )

    def _with(self, place: int, values: Array | pd.Series) -> Table:
        frame = self.frame.copy(deep=False)
        frame.isetitem(place, getattr(values, "array", values))
        return frame if self._has_names else frame.to_numpy()

    def _name(self, place: int) -> str:
        name = self.frame.columns[place]
        return name if isinstance(name, str) else f"x{place}"

    def _place(self, key: object) -> int:
        names = [self._name(place) for place in range(self.frame.shape[1])]
        if isinstance(key, int | np.integer) and 0 <= key < len(names):
            return int(key)
        if key not in names:
            raise ValueError(f"X has no column {key!r}. Its columns are {names[:30]}.")
        return names.index(str(key))

    def moves(self, columns: ColumnKeys | None) -> Iterator[Move]:
        """By default for each column that the predictions depend on."""
        if columns is not None:
            for place in dict.fromkeys(map(self._place, one_or_many(columns))):
                yield from self._of_column(place, is_asked=True)
            return
        roles = self.model.role_columns
        for place, name in enumerate(self.frame.columns):
            if name not in roles and place not in roles and not self._is_spare(name):
                yield from self._of_column(place, is_asked=False)

    def _is_spare(self, name: Hashable) -> bool:
        """Whether the model does as well without this column, as a formula that omits it does."""
        if not self._has_names:
            return False
        # A step of the user's own may miss a column in any way.
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            return self._are_alike(self.frame, self.frame.drop(columns=name))
        return False

    def _of_column(self, place: int, is_asked: bool) -> Iterator[Move]:
        column, name = self.frame.iloc[:, place], self._name(place)
        is_numeric = column.dtype.kind in "fiu"
        is_dummy = is_numeric and set(column.dropna().unique()[:3]) == {0, 1}
        is_flat = False
        if is_numeric and not is_dummy:
            x = column.to_numpy(np.float64, na_value=np.nan)
            if spans := find_spans(x, partial(self._terms_at, place)):
                ends = self._with(place, spans.low), self._with(place, spans.high)
                if spans.is_steep.any() or not self._are_alike(*ends):
                    self._check_integers_do_not_wrap(place, x)
                    yield from self._slope(name, spans, *ends)
                    return
                is_flat = not spans.is_stepped.any()
        levels = _levels_of(column)
        is_idle = not self._matters(place) if len(levels) > 1 else is_flat
        if is_idle and not is_asked:
            return
        if len(levels) < 2 or (len(levels) > _MOST_LEVELS and (is_numeric or not is_asked)):
            self._pass_over(name, len(levels), is_numeric)
            return
        first, shares = self._all_at(place, levels[0]), self._weights / self._weights.sum()
        for level in levels[1:]:
            label = name if is_dummy or column.dtype.kind == "b" else f"{name}[{level}]"
            yield Move(label, first, self._all_at(place, level), shares)

    def _check_integers_do_not_wrap(self, place: int, x: Array) -> None:
        """A slope is taken in floats, so those must give the terms that the model was fitted to."""
        column = self.frame.iloc[:, place]
        if column.dtype.kind == "f":
            return
        own, wide = (self._terms_at(place, values) for values in (column, x))
        if (column_sizes(own - wide) > _HALF_ROUNDING * column_sizes(wide)).any():
            raise ValueError(
                f"The Pipeline makes other terms of {self._name(place)!r} as {column.dtype} than "
                "as floats, as when the squares of small integers wrap round. Convert that column "
                "to floats, and fit again."
            )

    def _pass_over(self, name: str, n_levels: int, is_numeric: bool) -> None:
        why = f"it has {n_levels:,} levels. Name it in columns to get them all"
        if n_levels < 2:
            lack = "the predictions have no slope in it, and " if is_numeric else ""
            why = f"{lack}X holds only one of its levels. Pass rows of each"
        elif is_numeric:
            why = "the predictions have no slope in it, as after binning. Compare predictions"
        warn(f"marginal_effects leaves out {name!r}: {why}.", IdentificationWarning)

    def _all_at(self, place: int, level: Hashable) -> Table:
        column = self.frame.iloc[:, place]
        row = int(np.argmax((column == level).fillna(False).to_numpy(bool)))
        return self._with(place, column.iloc[np.full(len(column), row)])

    def _matters(self, place: int) -> bool:
        """Whether a change of each row's value to another's changes any term."""
        column = self.frame.iloc[:, place]
        order = np.argsort(pd.factorize(column)[0], kind="stable")
        opposite = np.empty_like(order)
        opposite[order] = order[::-1]
        changed = self._with(place, column.iloc[opposite])
        return not self._are_alike(self._with(place, column), changed)

    def _terms_at(self, place: int, values: Array | pd.Series) -> Matrix:
        return next(self.model.curves(self._with(place, values), inner=True)).terms()

    def _are_alike(self, low: Table, high: Table) -> bool:
        """By the terms too, since a coefficient of exactly 0 still has an error."""
        pairs = zip(*(self.model.curves(end, inner=True) for end in (low, high)), strict=True)
        return not any((abs(one.terms() - other.terms()) > 0).sum() for one, other in pairs)

    def _slope(self, name: str, spans: Spans, low: Table, high: Table) -> Iterator[Move]:
        widths, is_counted = spans.high - spans.low, self._weights > 0
        is_used, n_rows = is_counted & (widths > 0), int(is_counted.sum())
        if count := int(spans.is_steep[is_counted].sum()):
            warn(
                f"The slope in {name!r} is infinite at {count:,} of {n_rows:,} rows, as a root's "
                "is at 0. marginal_effects leaves those rows out of its mean.",
                BoundaryWarning,
            )
        if count := int(spans.is_stepped[is_counted].sum()):
            warn(
                f"The terms jump in {name!r} at {count:,} of {n_rows:,} rows. Its effect is the "
                "slope beside the step, and leaves the step out. For that, use contrast.",
                IdentificationWarning,
            )
        if is_used.any():
            shares = np.divide(self._weights, widths, np.zeros(len(widths)), where=is_used)
            yield Move(name, low, high, shares / self._weights[is_used].sum())
