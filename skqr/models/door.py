"""The one way into a fitted model from the floors above. Only this knows its private parts."""

from collections.abc import Iterator

import numpy as np
from sklearn.utils import get_tags

from skqr.inputs.data import Data, Fingerprint
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.wrappers import (
    cross_fitted_steps,
    final_model,
    has_transformers,
    layers,
    parts_of,
    transform_for_final,
    transformed_names,
)
from skqr.lazy import LazyRows
from skqr.models.base import Model
from skqr.models.curve import Curve
from skqr.models.goodness import Goodness, goodness_of
from skqr.models.protocols import Estimation
from skqr.models.targets import fitted_response, on_users_scale
from skqr.stats.arrays import Array
from skqr.types import ColumnKey, Estimator, Table, Vector, Weights

_OTHER_DATA = (
    "These are not the data that the model was fitted on: {difference}. Pass the same X, y and "
    "sample_weight as to fit."
)
_CROSS_FITTED = (
    "The Pipeline's {steps} cross-fits: the model was fitted on other values than it gets from "
    "transform, and they depend on y, so standard errors would mislead. Pass that column to the "
    "model as a categorical one instead."
)
_OTHER_STEPS = (
    " If they are the same, a step of the Pipeline is random, or its fit_transform differs from "
    "its transform. Then transform X once, and fit the model alone on that."
)


def response_name_of(model: Estimator) -> str | None:
    """The name that y had in fit, if any. The model may be any library's."""
    names = (getattr(layer, "_response_name_", None) for layer in layers(model))
    return next((name for name in names if name is not None), None)


def refuse_many_outcomes(model: Estimator) -> None:
    """For work that takes one outcome at a time. The model may be any library's."""
    if any(getattr(layer, "_has_many_outcomes_", False) for layer in layers(model)):
        raise ValueError(
            "This model was fitted on many outcomes. Take one with model.for_outcome(name), and "
            "use that with its own column of y."
        )


def reads_labels(model: Estimator) -> bool:
    """Whether a fitted model may meet a level, an entity or a gap that it has not seen."""
    finals = [layer for layer in layers(model) if isinstance(layer, Model)]
    if not finals:  # an ensemble, or another library's
        return any(isinstance(part, Model) for part in parts_of(model))
    return any(
        final._schema.levels or final._schema.aside or get_tags(final).input_tags.allow_nan
        for final in finals
    )


def allow_unseen_levels(template: Estimator) -> None:
    """For the copy that a fold fits, which may lack levels that the user's data have."""
    for part in parts_of(template):
        if isinstance(part, Model):
            part.handle_unknown = "ignore"


class FittedModel:
    """A fitted skqr model, alone or at the end of a Pipeline or search. X is always the user's."""

    def __init__(self, given: Estimator) -> None:
        final = final_model(given, into_targets=True)
        if not isinstance(final, Model):
            raise TypeError(
                "model must be a fitted skqr estimator, or a fitted Pipeline or search (with "
                f"refit=True) that ends in one; got {type(final).__name__}."
            )
        final._check_fitted()
        refuse_many_outcomes(final)
        self.given, self.name = given, type(final).__name__
        self._final: Model = final

    @property
    def has_intercept(self) -> bool:
        return self._final._has_intercept_

    @property
    def has_single_level(self) -> bool:
        """Whether `quantile` is a number, so that results have no axis for the levels."""
        return np.ndim(self._final.quantile_) == 0

    @property
    def role_columns(self) -> list[ColumnKey]:
        """The columns of X that are no regressors."""
        keys = self._final._aside().values()
        return [key for key in keys if isinstance(key, str) or not has_transformers(self.given)]

    def goodness(self, data: Data) -> Goodness:
        return goodness_of(self._final, data)

    def _as_final_sees(self, X: Table) -> Table:
        return transform_for_final(self.given, X, into_targets=True)

    def read(self, X: Table, y: Vector, sample_weight: Weights | None) -> Data:
        """Clean rows, as `fit` would make them."""
        features = self._final._training_features(self._as_final_sees(X))
        data = self._final._gather(features, fitted_response(self.given, y), sample_weight)
        warn_if_reordered(X=X, y=y, sample_weight=sample_weight)
        return data

    def read_lazily(self, X: Table, y: Vector, sample_weight: Weights | None) -> LazyRows:
        rows = self._final._lazy_rows(self._as_final_sees(X), y, sample_weight)
        if rows is None:
            raise TypeError(f"{self.name} cannot stream Dask data. Call .compute() first.")
        return rows

    def check_training_data(self, data: Data) -> None:
        """Raise unless the model was fitted on these data."""
        self.check_fingerprint(data.fingerprint, data)
        self.check_loss(self._final._training_loss(data), data)

    def check_fingerprint(self, found: Fingerprint, some_rows: Data) -> None:
        fitted = Fingerprint(*self._final._fingerprint_)
        precision = 1e-9 if some_rows.X.dtype.itemsize > 4 else 1e-3
        if fitted.n_rows != found.n_rows:
            sizes = f"it was fitted on {fitted.n_rows:,.0f} rows with weight, not {found.n_rows:,}"
            raise ValueError(_OTHER_DATA.format(difference=sizes))
        if not np.isclose(fitted.total_weight, found.total_weight, rtol=1e-9, atol=0):
            raise ValueError(_OTHER_DATA.format(difference="the weights differ"))
        if not np.isclose(fitted.checksum, found.checksum, rtol=precision, atol=0):
            raise ValueError(self._why_x_differs("X differs"))

    def check_loss(self, losses: Array, some_rows: Data) -> None:
        """`losses` has the fit's mean loss at each level, on all rows."""
        rounding = 1e-9 * np.median(abs(some_rows.y))
        if not np.allclose(losses, np.ravel(self._final.loss_), rtol=1e-7, atol=rounding):
            raise ValueError(self._why_x_differs("its loss on them is not its loss_"))

    def _why_x_differs(self, difference: str) -> str:
        if steps := cross_fitted_steps(self.given):
            return _CROSS_FITTED.format(steps=" and ".join(steps))
        message = _OTHER_DATA.format(difference=difference)
        return message + _OTHER_STEPS if has_transformers(self.given) else message

    def estimation(self, data: Data) -> Estimation:
        estimation = self._final._estimation(data)
        if estimation is None:
            raise TypeError(f"{self.name} has no standard errors.")
        return estimation

    def users_names(self, names: list[str], X: Table) -> list[str]:
        """The names, with x0, x1, ... replaced by what a Pipeline calls those columns."""
        if hasattr(self._final, "feature_names_in_"):
            return list(names)
        columns = transformed_names(self.given, X) or []
        renamed = {f"x{j}": name for j, name in enumerate(columns)}
        return [renamed.get(name, name) for name in names]

    def curves(self, X: Table, inner: bool = False) -> Iterator[Curve]:
        """Each level's quantile at new rows. The `inner` ones are before any target's inverse."""
        if not self._final._has_curve():
            raise TypeError(
                f"{self.name}'s quantiles are not its linear index, so it needs a `_curve` of its "
                "own to give their limits. See 'Adding a model' in the manual."
            )
        features = self._final._features(self._as_final_sees(X))
        curves = (self._final._curve(features, level) for level in range(len(self._final._levels)))
        return curves if inner else (on_users_scale(self.given, curve) for curve in curves)
