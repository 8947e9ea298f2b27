"""What every estimator shares: reading its inputs, fitting whole or not at all, and storage."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence, Sized
from typing import Any, ClassVar, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from skqr.inputs.data import Data, name_of, read_numbers, require_response
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.labels import HANDLE_UNKNOWN
from skqr.inputs.parameters import check_choice, check_flag, check_levels, check_workers
from skqr.inputs.plain import from_plain, to_plain
from skqr.inputs.schema import NEW_ROWS, TRAINING_ROWS, Features, Reading, Schema
from skqr.lazy import LazyRows
from skqr.metrics.scorers import d2_of_model
from skqr.models.curve import Curve
from skqr.models.protocols import Estimation
from skqr.parallel import blas_threads_for
from skqr.stats.arrays import Array, Matrix, times, with_ones
from skqr.stats.loss import mean_check_loss
from skqr.stats.ordering import rearranged
from skqr.storage import Versioned
from skqr.types import ColumnKey, Levels, Table, Vector, Weights


def _fitted(names: Iterable[str]) -> list[str]:
    return [name for name in names if name[-1] == "_" or name == "_schema"]


class Model(Versioned, BaseEstimator):
    """A subclass gives `_fit`, and `_estimation` to get standard errors and the bootstrap."""

    _takes_sparse: ClassVar[bool] = False
    _noncrossing_modes: ClassVar[tuple[str | None, ...]] = ("rearrange", None)
    # Fitted attributes that are lists of the user's labels, to be stored as plain data.
    _label_lists: ClassVar[tuple[str, ...]] = ()
    handle_unknown: str = "warn"  # for a subclass whose constructor does not take it
    # Each is a number, or an array with one entry a level, as `quantile` is.
    quantile_: Any
    loss_: Any

    def fit(self, X: Table, y: Vector, sample_weight: Weights | None = None) -> Self:
        """Fit the model. If this fails, the model stays as it was.

        Parameters
        ----------
        X : array-like or frame of shape (n, n_features)
            Categorical and text columns are dummy-coded against their first level.
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            A whole weight counts as that many copies of the row.

        Returns
        -------
        self
        """
        return self._fit_whole(X, lambda before: self._fit_inputs(X, y, sample_weight, before))

    def _fit_whole(self, X: Table, fit: Callable[[dict[str, Any]], None]) -> Self:
        """Call `fit` with the attributes from before, and put those back if it fails."""
        before = self.__dict__
        # Start without what an earlier fit stored. A subclass's own attributes stay.
        self.__dict__ = attributes = before.copy()
        for name in attributes.pop("_fitted_names_", ()):
            attributes.pop(name, None)
        kept = set(attributes)
        try:
            self._check_parameters()
            with blas_threads_for(X):
                fit(before)
        except BaseException:
            self.__dict__ = before
            raise
        self._fitted_names_ = _fitted(name for name in attributes if name not in kept)
        return self

    def _fit_inputs(
        self, X: Table, y: Vector, sample_weight: Weights | None, before: dict[str, Any]
    ) -> None:
        """`before` holds the attributes from before this fit, for a warm start."""
        self._fit(self._read_training(X, y, sample_weight))

    def _read_training(self, X: Table, y: Vector, sample_weight: Weights | None) -> Data:
        try:
            features = self._learn_schema(X)
        except ValueError as error:
            if also := self._fault_of_response(y):
                error.args = (f"{error}\nAlso, {also}",)
            raise
        data = self._gather(features, y, sample_weight)
        if type(y) is not np.ndarray or sample_weight is not None:
            warn_if_reordered(X=X, y=y, sample_weight=sample_weight)
        if features.codes and data.weights is not None:
            self._schema.weigh(features.codes, data.rows, data.weights)
        self._fingerprint_ = np.array(data.fingerprint)
        self._response_name_ = name_of(y)
        return data

    def _fault_of_response(self, y: Vector) -> str:
        """What to add to an error about X, so that one error names every cause."""
        try:
            if n_rows := len(cast(Sized, y)):
                self._read_response(y, n_rows)
        except ValueError as error:
            return str(error)
        except TypeError:
            pass
        return ""

    def _check_parameters(self) -> None:
        """Check the shared parameters that this model has. A subclass adds its own."""
        given = self.__dict__
        check_flag(given.get("fit_intercept", True), "fit_intercept")
        check_choice(given.get("noncrossing"), "noncrossing", self._noncrossing_modes)
        check_choice(self.handle_unknown, "handle_unknown", HANDLE_UNKNOWN)
        check_workers(given.get("n_jobs"), given.get("progress", "auto"))

    def _set_levels(self, quantile: Levels) -> Array:
        levels = check_levels(quantile)
        is_single = type(quantile) is float or (
            type(quantile) is not list and not np.ndim(quantile)
        )
        self.quantile_ = float(levels[0]) if is_single else levels
        return levels

    @property
    def _levels(self) -> Array:
        return np.atleast_1d(self.quantile_)

    def _by_level(self, values: Array | Sequence[float | np.number | Array]) -> Any:
        """Values with one entry a level, less that axis if `quantile` is a number."""
        if type(self.quantile_) is not float:
            return np.asarray(values)
        only = values[0]
        return only.item() if isinstance(only, np.generic) else only

    def _aside(self) -> dict[str, ColumnKey]:
        """The columns that are no regressors, by the parameter that names each."""
        return {}

    def _unused_columns(self) -> Collection[int]:
        """The positions of columns that `fit` needs and `predict` does not."""
        return ()

    def _convert(self, X: Table) -> Table:
        """X for the schema, if the model has rules of its own for reading it."""
        return X

    def _learn_schema(self, X: Table) -> Features:
        owner, X = type(self).__name__, self._convert(X)
        schema, features = Schema.learn(X, owner, self._aside(), self._takes_sparse)
        self._adopt(schema)
        return features

    def _adopt(self, schema: Schema) -> None:
        self._schema, self.n_features_in_ = schema, schema.n_columns
        self.term_names_ = np.array(schema.term_names(), dtype=object)
        if schema.has_text_names():
            self.feature_names_in_ = np.array(schema.names, dtype=object)

    def _lazy_rows(self, X: Table, y: Vector, sample_weight: Weights | None) -> LazyRows | None:
        """Dask data as partitions of clean rows; None if the model cannot stream."""
        return None

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def __sklearn_is_fitted__(self) -> bool:
        return "_schema" in self.__dict__

    def _reading(self) -> Reading:
        unused = self._unused_columns()
        if self.handle_unknown == "warn" and not unused:
            return NEW_ROWS
        # The parameter may be set after fit.
        return Reading(check_choice(self.handle_unknown, "handle_unknown", HANDLE_UNKNOWN), unused)

    def _features(self, X: Table) -> Features:
        """New rows."""
        self._check_fitted()
        owner = type(self).__name__
        return self._schema.read(self._convert(X), owner, self._takes_sparse, self._reading())

    def _training_features(self, X: Table) -> Features:
        """The rows as `fit` read them."""
        self._check_fitted()
        owner = type(self).__name__
        return self._schema.read(self._convert(X), owner, self._takes_sparse, TRAINING_ROWS)

    def _for_rows(self, function: Callable[[Features], Array], X: Table) -> Array:
        """`function(self._features(X))`, in little memory even if many rows have unseen levels."""
        self._check_fitted()
        owner, X = type(self).__name__, self._convert(X)
        if not self._schema.levels:
            return function(self._schema.read(X, owner, self._takes_sparse, self._reading()))
        blocks = self._schema.read_in_blocks(X, owner, self._takes_sparse, self._reading())
        results = list(map(function, blocks))
        return results[0] if len(results) == 1 else np.concatenate(results)

    def _gather(self, features: Features, y: Vector, sample_weight: Weights | None) -> Data:
        given = require_response(y, type(self).__name__)
        return Data.gather(features, self._read_response(given, features.X.shape[0]), sample_weight)

    def _read_response(self, y: Vector, n_rows: int) -> Array:
        return read_numbers(y, "y", n_rows)

    def _set_coefficients(self, terms: Array, intercept: bool, aliased: Array | None) -> None:
        """Store one row of terms a level. The intercept, if any, is first in it and in the mask."""
        lead = int(intercept)
        self._has_intercept_ = intercept
        self.coef_ = self._by_level(terms[:, lead:])
        self.intercept_ = self._by_level(terms[:, 0] if intercept else np.zeros(len(terms)))
        names = self.term_names_
        self.aliased_ = names[:0] if aliased is None else names[aliased[lead:]]

    @property
    def _terms(self) -> Array:
        """One row a level: the intercept, if any, and the slopes."""
        slopes = np.atleast_2d(self.coef_)
        if not self._has_intercept_:
            return slopes
        return np.column_stack([np.atleast_1d(self.intercept_), slopes])

    def _index(self, X: Matrix) -> Array:
        """intercept_ + X @ coef_, with one column a level."""
        slopes = self.coef_.T if self.coef_.ndim == 2 else self.coef_[:, None]
        index = times(X, slopes, False)
        index += self.intercept_
        return index

    @abstractmethod
    def _fit(self, data: Data) -> None:
        """Estimate, and store plain arrays in attributes whose names end in an underscore."""

    @abstractmethod
    def _training_loss(self, data: Data) -> Array:
        """`loss_` for each level, worked out again to tell whether these are the training data."""

    def _estimation(self, data: Data) -> Estimation | None:
        """This fit together with its data, for inference; None if the model has no errors."""
        return None

    def _curve(self, features: Features, level: int) -> Curve:
        """One level's quantile at new rows, as a function of the parameters."""
        design = with_ones(features.X, self._has_intercept_)
        return Curve(self._index(features.X)[:, level], design, self._terms[level])

    def _has_curve(self) -> bool:
        """Whether `_curve` describes what `predict` gives."""
        return True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_schema" in state:  # as plain data, so that no private class is named in a pickle
            state["_schema"] = state["_schema"].to_plain()
            state |= {name: list(map(to_plain, state[name])) for name in self._label_lists}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_schema" in state:
            self._schema = Schema.from_plain(state["_schema"])
            for name in self._label_lists:
                setattr(self, name, list(map(from_plain, state[name])))

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2 and "_schema" in self.__dict__:
            self._fitted_names_ = _fitted(self.__dict__)


class QuantileModel(RegressorMixin, Model):
    """A regressor. Its quantiles are linear in the terms unless it overrides `_quantiles`."""

    def _quantiles(self, features: Features) -> Array:
        """Predictions, with one column a level, before any rearrangement."""
        return self._index(features.X)

    def _training_loss(self, data: Data) -> Array:
        residuals = data.y[:, None] - self._quantiles(Features(data.X, data.aside))
        return mean_check_loss(residuals, self._levels, data.weights)

    def _has_curve(self) -> bool:
        own = type(self)
        return own._quantiles is QuantileModel._quantiles or own._curve is not Model._curve

    def _arranged(self, quantiles: Array) -> Array:
        if type(self.quantile_) is float:
            return quantiles[:, 0]
        if getattr(self, "noncrossing", "rearrange") is None:
            return quantiles
        return rearranged(quantiles, self.quantile_)

    def predict(self, X: Table) -> Array:
        """Predict the conditional quantiles.

        Returns
        -------
        ndarray of shape (n,), or (n, k) for a sequence of k levels, in their order
        """
        return self._arranged(self._for_rows(self._quantiles, X))

    def score(self, X: Table, y: Vector, sample_weight: Weights | None = None) -> float:
        """D² of the check loss at the model's own level, averaged over levels. It is not R²."""
        return d2_of_model(self, X, y, sample_weight)
