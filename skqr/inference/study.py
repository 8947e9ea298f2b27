"""Joining a fitted model to its data again, and checking that they belong together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqr.exceptions import IdentificationWarning, warn
from skqr.inputs.data import Data, read_column
from skqr.inputs.parameters import check_choice
from skqr.inputs.wrappers import final_model, transform_for_final, transformed_names
from skqr.models.base import Model
from skqr.models.estimation import Estimation, LinearEstimation
from skqr.parallel import blas_threads_for
from skqr.stats.arrays import Array


@dataclass
class Study:
    """An estimation, with what the caller said about its rows."""

    model: Any  # as given, with any Pipeline
    estimation: Estimation
    names: list[str]
    are_counts: bool  # the weights are frequencies
    notes: list[str] = field(default_factory=list)

    @property
    def weights(self) -> Array:
        return self.estimation.data.row_weights

    @property
    def variance_weights(self) -> Array:
        """What each row's squared score is multiplied by."""
        return self.weights if self.are_counts else self.weights**2

    @property
    def counts(self) -> Array:
        """The weights, scaled to add up to the sample size."""
        return self.weights if self.are_counts else self.weights / self.weights.mean()

    @property
    def size(self) -> float:
        data = self.estimation.data
        return data.total_weight if self.are_counts else len(data.y)

    @property
    def rank(self) -> int:
        return int((~self.estimation.aliased & ~self.estimation.fixed).sum())

    @property
    def df(self) -> float:
        if self.size <= self.rank:
            raise ValueError(
                f"{self.size:g} rows leave nothing to estimate the errors of {self.rank} "
                "parameters from. Use more rows or fewer terms."
            )
        return self.size - self.rank

    def caution(self, message: str) -> None:
        """Warn, and keep the message for the result to print."""
        self.notes.append(message)
        warn(message, IdentificationWarning)

    def clusters(self, groups: Any) -> Array | None:
        """Each row's cluster as 0, 1, ..., from `groups` or else from the model."""
        data, labels = self.estimation.data, self.estimation.clusters
        if isinstance(groups, str):
            raise ValueError(f"groups needs each row's label, as in groups=frame[{groups!r}].")
        if groups is not None:
            labels = read_column(groups, "groups", data.n_given).categories().codes[data.rows]
        if labels is None:
            return None
        distinct, codes = np.unique(labels, return_inverse=True)
        if len(distinct) < 2:
            raise ValueError(
                "groups holds one cluster, which gives no estimate of variation. Use a finer "
                "grouping, lags for one time series, or groups=None."
            )
        return codes

    def check_tails(self) -> None:
        if self.estimation.is_parametric:
            return
        tau = max(self.estimation.levels, key=lambda level: abs(level - 0.5))
        beyond = self.size * min(tau, 1 - tau)
        message = (
            f"The tail is too thin at quantile {tau:g}: of {self.size:g} rows, about {beyond:.2g} "
            f"lie beyond it, for {self.rank} parameters. Use a level nearer 0.5, more rows, or "
            "TransformedNormalRegressor, which extrapolates to the tail."
        )
        if beyond < 1:
            raise ValueError(message)
        if beyond < max(5, self.rank):
            self.caution(message)

    def linear(self, purpose: str) -> LinearEstimation:
        if (
            not isinstance(self.estimation, LinearEstimation)
            or "rank" not in self.estimation.methods
        ):
            raise ValueError(
                f"{purpose} needs a LinearQuantileRegressor. For this model, use "
                "skqr.infer(...) or skqr.bootstrap(...) and their wald_test."
            )
        return self.estimation

    def only_level(self, purpose: str) -> float:
        if len(self.estimation.levels) > 1:
            raise ValueError(
                f"{purpose} works at one level. Fit a single quantile, or test across levels "
                "with skqr.infer(...).wald_test."
            )
        return float(self.estimation.levels[0])

    def choose(self, method: Any, offered: tuple[str, ...], known: tuple[str, ...]) -> str:
        """The method to use, or an error that says which would work."""
        check_choice(method, "method", dict.fromkeys(("auto", *known, *offered)))
        if offered and method in ("auto", *offered):
            return offered[0] if method == "auto" else method
        estimation, ways = self.estimation, []
        for call, choices in (("infer", estimation.methods), ("bootstrap", estimation.schemes)):
            ways += [f"skqr.{call} with {', '.join(map(repr, choices))}"] if choices else []
        raise ValueError(
            f"{type(final_model(self.model)).__name__} does not support method={method!r} here. "
            f"{estimation.advice} Use {', or '.join(ways)}.".replace("  ", " ")
        )


def find_terms(names: list[str], terms: Any) -> list[int]:
    """The positions of one term or several. A categorical column's name gives all its levels."""
    found = []
    for term in [terms] if isinstance(terms, str) or not np.ndim(terms) else terms:
        levels = [j for j, name in enumerate(names) if name.startswith(f"{term}[")]
        if term not in names and not levels:
            raise ValueError(f"There is no term {term!r}. The terms are {names[:30]}.")
        found += [names.index(term)] if term in names else levels
    if not found:
        raise ValueError("No terms were given. Name at least one.")
    return list(dict.fromkeys(found))


def check_same_data(
    model: Model, fingerprint: Sequence[float], loss: Callable[[], Array], some: Data
) -> None:
    """Compare the number of rows, their weight, X's sum of squares, and the fit's loss."""
    n_rows, total_weight, checksum = model._fingerprint_
    precision, rounding = (
        (1e-9 if some.X.dtype.itemsize > 4 else 1e-3),
        1e-9 * np.median(abs(some.y)),
    )
    difference = None
    if n_rows != fingerprint[0]:
        difference = f"it was fitted on {n_rows:,.0f} rows with weight, not {fingerprint[0]:,}"
    elif not np.isclose(total_weight, fingerprint[1], rtol=1e-9, atol=0):
        difference = "the weights differ"
    elif not np.isclose(checksum, fingerprint[2], rtol=precision, atol=0):
        difference = "X differs"
    elif not np.allclose(loss(), np.ravel(model.loss_), rtol=1e-7, atol=rounding):
        difference = "its loss on them is not its loss_"
    if difference:
        raise ValueError(
            f"These are not the data that the model was fitted on: {difference}. Pass the same "
            "X, y and sample_weight as to fit."
        )


def fitted_model(model: Any) -> Model:
    final = final_model(model)
    if not isinstance(final, Model):
        raise TypeError(
            "model must be a fitted skqr estimator, or a fitted Pipeline or search (with "
            f"refit=True) that ends in one; got {type(final).__name__}."
        )
    final._check_fitted()
    return final


def read_weight_type(weight_type: str, sample_weight: Any) -> bool:
    """Whether the weights are counts."""
    are_counts = check_choice(weight_type, "weight_type", ("sampling", "frequency")) == "frequency"
    if are_counts and sample_weight is None:
        raise ValueError("weight_type='frequency' needs sample_weight. Pass it, or drop this.")
    return are_counts


def open_study(model: Any, X: Any, y: Any, sample_weight: Any, weight_type: str) -> Study:
    are_counts = read_weight_type(weight_type, sample_weight)
    final = fitted_model(model)
    with blas_threads_for(X):
        data = final._gather(final._features(transform_for_final(model, X)), y, sample_weight)
        if are_counts and (data.row_weights % 1).any():
            raise ValueError("Frequency weights must be whole numbers. Use weight_type='sampling'.")
        check_same_data(final, data.fingerprint, lambda: final._training_loss(data), data)
        estimation = final._estimation(data)
    columns = None if hasattr(final, "feature_names_in_") else transformed_names(model, X)
    renamed = {f"x{j}": name for j, name in enumerate(columns or [])}
    names = [renamed.get(name, name) for name in estimation.names]
    return Study(model, estimation, names, are_counts, list(estimation.notes))
