"""The result of `infer` and `bootstrap`: how it is built, stored and printed.

Its bases do the rest, each with one job.
"""

from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from skqr.inference import display
from skqr.inference import draws as bootstrap_draws
from skqr.inference.derived import Derived
from skqr.inference.factored import Factored
from skqr.inference.limits import Limits
from skqr.inference.method import Method
from skqr.inference.publishing import Publishing
from skqr.inference.ranks import score_variances
from skqr.inference.study import Study
from skqr.inference.support import Support
from skqr.models.door import FittedModel, response_name_of
from skqr.models.protocols import (
    Estimation,
    LeastSquares,
    Likelihood,
    LimitData,
    Refit,
    Rescaled,
)
from skqr.parallel import blas_threads_for
from skqr.plots import CoefficientDisplay
from skqr.stats.arrays import Array


def _reported(estimation: Estimation, params: Array) -> Array:
    return estimation.reported(params) if isinstance(estimation, Rescaled) else params


def _reported_root(estimation: Estimation, root: Array) -> Array:
    if not isinstance(estimation, Rescaled):
        return root
    parts = np.split(root, len(estimation.levels))
    return np.vstack([estimation.reported_gradient(k) @ part for k, part in enumerate(parts)])


def _least_squares(estimation: Estimation) -> Array | None:
    if not isinstance(estimation, LeastSquares):
        return None
    with blas_threads_for(estimation.data.X):
        return estimation.least_squares()


class Inference(Derived, Publishing, Limits):
    """Estimates with their uncertainty. :func:`skqr.infer` and :func:`skqr.bootstrap` make it.

    Printing it shows the table. It keeps no training rows, unless the method is "rank".

    Attributes
    ----------
    method : str
        The method used, also where "auto" was asked for.
    description : str
    n_obs : float
        The number of rows, or the sum of frequency weights.
    df_resid : float
        Of the t distribution: rows less parameters, or clusters less 1.
    n_failed : int
        Bootstrap draws that had no solution, or did not determine every term.
    aliased : list of str
        Terms that others explain. They have estimate 0 and no error.
    notes : list of str
        Cautions, which printing repeats.
    response_name : str or None
    """

    def _begin(self, study: Study, method: Method, support: Support) -> Self:
        """Flat arrays here run level after level."""
        estimation = study.estimation
        self.method, self.description, self.notes = method.name, method.description, study.notes
        self.n_obs, self.df_resid, self.n_failed = study.size, float(method.df), 0
        self.aliased = [study.names[j] for j in np.flatnonzero(estimation.aliased)]
        self.response_name = response_name_of(study.model.given)
        self._model, self._names = deepcopy(study.model.given), study.names
        self._levels = estimation.levels.copy()
        self._estimates = _reported(estimation, estimation.params).flatten()
        self._is_free = np.tile(estimation.is_free, len(self._levels))
        self._least_squares = _least_squares(estimation)
        self._noise = (*method.noise,)
        self._terms_a_row = 0.0  # unless tests allow for the roughness of draws
        self._clustering: tuple[float, ...] | None = None  # the fields of a Clustering
        beyond = support.beyond(self._levels)
        self._support: Array | None = np.c_[beyond.ravel(), support.clusters.ravel()]
        unit = estimation.power_unit() if isinstance(estimation, Rescaled) else None
        self._power_unit = None if unit is None else (*unit,)  # as a plain tuple
        self._own_estimates = None if unit is None else estimation.params.flatten()
        self._interval = "mapped" if unit is not None and method.is_default else "normal"
        self._factors: dict[str, Any] | None = None  # the fields of a Factored, in place of a root
        self._by_term: Array | None = None  # with those, each term's covariance over the levels
        self._root: Array | None = None  # times its transpose, the covariance
        self._draws: Array | None = None
        # The model's own parameters may be on another scale than those that are reported.
        self._own_root: Array | None = None
        self._own_draws: Array | None = None
        self._limits: LimitData | None = None
        self._comparison = None
        self._rank_data: dict[str, Any] = {}  # the fields of a RankInversion
        return self

    @classmethod
    def _from_covariance(
        cls,
        study: Study,
        method: Method,
        support: Support,
        covariance: Array | Factored,
        limit_data: LimitData | None = None,
    ) -> Self:
        """An array is a root."""
        result = cls()._begin(study, method, support)
        if isinstance(covariance, Factored):
            result._keep_factored(covariance)
        else:
            result._own_root, result._limits = covariance, limit_data
            result._root = _reported_root(study.estimation, covariance)
        return result

    def _keep_factored(self, covariance: Factored) -> None:
        self._factors = {field.name: getattr(covariance, field.name) for field in fields(Factored)}
        self._by_term = covariance.by_term()

    @classmethod
    def _from_draws(
        cls, study: Study, method: Method, support: Support, draws: Array, n_failed: int
    ) -> Self:
        estimation, count = study.estimation, len(draws)
        method = method.with_detail(f"{count:,} draws").with_noise(count - 1)
        result = cls()._begin(study, method, support)
        result._own_draws, result.n_failed = draws, n_failed
        result._draws = _reported(estimation, draws).reshape(count, -1)
        result._root = bootstrap_draws.root_of(result._draws)
        if method.is_default and not isinstance(estimation, Likelihood):
            result._terms_a_row = study.rank / study.size
        if result._power_unit is not None:
            result._own_root = bootstrap_draws.root_of(draws.reshape(count, -1))
        if isinstance(estimation, Refit) and not (
            method.is_default and isinstance(estimation, Rescaled)
        ):
            result._interval = estimation.resampling.interval
        return result

    def _moved_to(self, original: Estimation) -> Self:
        """From a fit to smoothed y, to the model's own. Their distance adds to the errors."""
        shift = (self._estimates - original.params.ravel())[:, None]
        self._estimates, self._least_squares = original.params.flatten(), _least_squares(original)
        self.description += ", ties smoothed"
        if self._factors is not None:
            self._keep_factored(replace(Factored(**self._factors), extra=shift))
        else:
            self._root = self._own_root = np.c_[self._root, shift]
            self._own_draws = None
        return self

    @classmethod
    def _from_ranks(cls, study: Study, method: Method, support: Support) -> Self:
        result, linear = cls()._begin(study, method, support), study.linear("method='rank'")
        result._interval = "rank"
        result._rank_data = {
            "X": linear.data.X.copy(),
            "y": linear.response(0).copy(),
            "weights": study.weights.copy(),
            "variance_weights": score_variances(study, linear),
            "levels": linear.levels.copy(),
            "intercept": linear.program.intercept,
        }
        result.notes.append("std_error is the width of the 95% rank interval over twice its t.")
        return result

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2:  # it keeps the tests that it had
            self._noise, self._support, self._power_unit = (0.0, 0.0), None, None
            self._terms_a_row, self._clustering = 0.0, None
            self._own_estimates = self._factors = self._by_term = self._comparison = None

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self.table(), self._footnotes())

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self.table(), self._footnotes())

    def _heading(self) -> str:
        model = FittedModel(self._model).name
        return f"{model}, n = {self.n_obs:,.0f}\nMethod {self.method!r}: {self.description}"

    def _footnotes(self) -> list[str]:
        lines = [f"lower and upper bound a 95% {self._interval} interval."]
        if self._power_unit is not None:
            lines.append(
                "A slope's std_error depends on y's unit, through λ. Its statistic and p_value "
                "do not."
            )
        if self.aliased:
            aliased = ", ".join(self.aliased)
            lines.append(f"Aliased with earlier terms, so without an error: {aliased}.")
        return lines + self.notes

    def plot(self, **options: Any) -> CoefficientDisplay:
        """Draw the coefficients over τ, as :meth:`skqr.plots.CoefficientDisplay.from_inference`."""
        return CoefficientDisplay.from_inference(self, **options)
