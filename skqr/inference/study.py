"""A fitted model joined to its data again, with what the caller said about the rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqr.exceptions import IdentificationWarning, warn
from skqr.inference.offer import Offer
from skqr.inputs.parameters import check_choice
from skqr.models.clusters import Clusters, Groups, read_clusters
from skqr.models.door import FittedModel
from skqr.models.protocols import Clustered, Estimation, Likelihood, Linear
from skqr.parallel import blas_threads_for
from skqr.stats.arrays import Array
from skqr.types import Estimator, Table, Vector, Weights

MOST_NAMED = 8
_CENTRAL = 0.15  # levels this near to 0.5 gain little by moving nearer


def nearer_half(tau: float) -> str:
    """A sentence to end a message on a thin tail with, unless the level is near 0.5 already."""
    return " A level nearer 0.5 has more rows beyond it." if abs(tau - 0.5) > _CENTRAL else ""


@dataclass
class Study:
    model: FittedModel
    estimation: Estimation
    offer: Offer
    names: list[str]  # of the parameters, as the user knows them
    are_counts: bool  # the weights are frequencies
    notes: list[str]

    @cached_property
    def weights(self) -> Array:
        return self.estimation.data.row_weights

    @property
    def variance_weights(self) -> Array:
        """What each row's squared score is multiplied by."""
        return self.weights if self.are_counts else self.weights**2

    @cached_property
    def is_weighted(self) -> bool:
        """Whether there are sampling weights that differ. They may depend on y."""
        weights = self.estimation.data.weights
        return weights is not None and not self.are_counts and bool(np.ptp(weights))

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
        return int(self.estimation.is_free.sum())

    @property
    def farthest(self) -> float:
        """The level that is farthest from 0.5."""
        return float(max(self.estimation.levels, key=lambda level: abs(level - 0.5)))

    @property
    def beyond(self) -> float:
        """About how many rows lie beyond the farthest quantile."""
        levels = self.estimation.levels
        return float(self.size * np.minimum(levels, 1 - levels).min())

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
        if message not in self.notes:
            self.notes.append(message)
            warn(message, IdentificationWarning)

    def clusters(self, groups: Groups | None, X: Table) -> Clusters | None:
        """From `groups`, or else from the model."""
        if groups is not None:
            return read_clusters(groups, X, self.estimation.data)
        if isinstance(self.estimation, Clustered):
            return Clusters.of(self.estimation.clusters())
        return None

    def named(self, terms: Array) -> str:
        """The first few of these positions' names, for a message."""
        shown = [repr(self.names[term]) for term in terms[:MOST_NAMED]]
        more = f" and {len(terms) - len(shown):,} more" if len(terms) > len(shown) else ""
        return ", ".join(shown) + more

    def check_tails(self) -> None:
        if isinstance(self.estimation, Likelihood):
            return
        tau, beyond = self.farthest, self.beyond
        count = f"{beyond:,.0f}" if beyond >= 10 else f"{beyond:.2g}"
        cause = "The rows are too few for the terms"
        remedy = "Use more rows, or fewer terms."
        if nearer_half(tau):
            cause = "The tail is too thin"
            remedy = (
                "Use a level nearer 0.5, more rows, fewer terms, or TransformedNormalRegressor, "
                "which extrapolates to the tail."
            )
        message = (
            f"{cause} at quantile {tau:g}: of {self.size:,.0f} rows, about {count} lie beyond it, "
            f"for {self.rank:,} parameters. That bears on every term. {remedy}"
        )
        if beyond < 1:
            raise ValueError(message)
        if beyond < max(5, self.rank):
            self.caution(message)

    def linear(self, purpose: str) -> Linear:
        if not isinstance(self.estimation, Linear):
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


def read_weight_type(weight_type: str, sample_weight: Weights | None) -> bool:
    """Whether the weights are counts."""
    are_counts = check_choice(weight_type, "weight_type", ("sampling", "frequency")) == "frequency"
    if are_counts and sample_weight is None:
        raise ValueError("weight_type='frequency' needs sample_weight. Pass it, or drop this.")
    return are_counts


def check_whole(counts: Array) -> None:
    if (counts % 1).any():
        raise ValueError("Frequency weights must be whole numbers. Use weight_type='sampling'.")


def open_study(
    model: Estimator, X: Table, y: Vector, sample_weight: Weights | None, weight_type: str
) -> Study:
    are_counts = read_weight_type(weight_type, sample_weight)
    fitted = FittedModel(model)
    with blas_threads_for(X):
        data = fitted.read(X, y, sample_weight)
        if are_counts:
            check_whole(data.row_weights)
        fitted.check_training_data(data)
        estimation = fitted.estimation(data)
    offer, names = Offer.of(fitted.name, estimation), fitted.users_names(estimation.names, X)
    return Study(fitted, estimation, offer, names, are_counts, list(estimation.notes))
