"""The censored quantile regression estimator."""

import numpy as np
from numpy.typing import ArrayLike

from skqr.inputs.data import Data
from skqr.inputs.parameters import check_choice, check_count, read_seed
from skqr.inputs.problems import missing_values, refuse
from skqr.inputs.schema import Features
from skqr.inputs.terms import term_list
from skqr.lp import solve_levels
from skqr.models.censored.estimation import CensoredCurve, CensoredEstimation
from skqr.models.censored.fit import METHODS, Effort, Minimiser
from skqr.models.censored.limits import (
    NO_LIMITS,
    clipped_to_limits,
    read_limit,
    warn_unless_identified,
)
from skqr.models.censored.objective import Objective
from skqr.models.curve import Curve
from skqr.models.layouts import for_subsets_of_rows
from skqr.models.penalized import AnyProgram, PenalizedModel, fitted_values, term_sizes
from skqr.models.protocols import Estimation, Limits
from skqr.parallel import Workers
from skqr.stats.arrays import Array
from skqr.types import ColumnKey, Levels, RandomState, Table


class CensoredQuantileRegressor(PenalizedModel):
    """Quantile regression for an outcome that is observed only between known limits.

    Minimises the weighted mean of ρ_τ(y - clip(intercept + x'b, lower, upper)) (Powell, 1986).
    That loss is not convex, so no method here proves its optimum global. With no limits, this is
    the linear model.

    Parameters
    ----------
    quantile : float or sequence of floats, default=0.5
    lower, upper : float, optional
        A limit that all rows share. A censored row has y equal to its limit.
    lower_column, upper_column : str or int, optional
        A column of X with each row's own limit, which may be infinite. It is not a regressor.
    alpha : float or array-like of shape (p,), default=0.0
    l1_ratio : float, default=1.0
        The penalty of :class:`LinearQuantileRegressor`, added to the mean loss.
    method : {"search", "ilpa", "three-step"}, default="search"
        "ilpa" is Buchinsky's (1994) iteration and "three-step" is that of Chernozhukov and Hong
        (2002). "search" descends from both and from random planes, by exact global line
        searches, so its loss is never above theirs.
    n_restarts : int, default=20
        The number of random planes. Designs too wide for walks along edges have none.
    random_state : int, numpy.random.Generator or RandomState, default=0
    fit_intercept : bool, default=True
    noncrossing : {"rearrange", None}, default="rearrange"
    n_jobs : int, optional
        joblib workers for the restarts.
    progress : "auto" or bool, default="auto"
    handle_unknown : {"warn", "ignore", "error"}, default="warn"
        At `predict`, a level that `fit` did not see gets the mean of its column's effects, with a
        warning or without; or it is refused.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (k, p)
        Of the latent quantile.
    intercept_, quantile_, loss_ : float or ndarray of shape (k,)
    n_informative_ : int or ndarray of shape (k,)
        The rows whose fit lies strictly between their limits. Too few give an
        `IdentificationWarning`.
    term_names_, aliased_, n_features_in_, feature_names_in_
        As in :class:`LinearQuantileRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from skqr import CensoredQuantileRegressor
    >>> X = np.linspace(-1, 2, 100)[:, None]
    >>> model = CensoredQuantileRegressor(lower=0).fit(X, np.maximum(3 * X[:, 0] - 1, 0))
    >>> model.predict([[0], [1]]).round(6), model.predict_latent([[0], [1]]).round(6)
    (array([0., 2.]), array([-1.,  2.]))
    """

    def __init__(
        self,
        quantile: Levels = 0.5,
        *,
        lower: float | None = None,
        upper: float | None = None,
        lower_column: ColumnKey | None = None,
        upper_column: ColumnKey | None = None,
        alpha: ArrayLike = 0.0,
        l1_ratio: float = 1.0,
        method: str = "search",
        n_restarts: int = 20,
        random_state: RandomState = 0,
        fit_intercept: bool = True,
        noncrossing: str | None = "rearrange",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        handle_unknown: str = "warn",
    ) -> None:
        self.quantile = quantile
        self.lower = lower
        self.upper = upper
        self.lower_column = lower_column
        self.upper_column = upper_column
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.method = method
        self.n_restarts = n_restarts
        self.random_state = random_state
        self.fit_intercept = fit_intercept
        self.noncrossing = noncrossing
        self.n_jobs = n_jobs
        self.progress = progress
        self.handle_unknown = handle_unknown

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._set_levels(self.quantile)
        check_choice(self.method, "method", METHODS)
        check_count(self.n_restarts, "n_restarts", 0)
        self._limits_ = {}
        for side in NO_LIMITS:
            limit = getattr(self, side)
            if limit is not None and getattr(self, f"{side}_column") is not None:
                raise ValueError(f"Give {side} or {side}_column, not both.")
            if np.ndim(limit):
                raise ValueError(f"For a limit in each row, add it to X and set {side}_column.")
            self._limits_[side] = read_limit(limit, side)

    def _aside(self) -> dict[str, ColumnKey]:
        given = {"lower_column": self.lower_column, "upper_column": self.upper_column}
        return {role: column for role, column in given.items() if column is not None}

    def _limit(self, side: str, rows: Features | Data) -> Array:
        column = rows.aside.get(f"{side}_column")
        if column is None:
            return np.full(rows.X.shape[0], self._limits_[side])
        limit = column.numbers().astype(np.float64)
        remedy = "Drop those rows, or give each its limit. An infinite one censors nothing."
        refuse(missing_values(column.name, int(np.isnan(limit).sum()), remedy))
        return limit

    def _limits(self, rows: Features | Data) -> Limits:
        lower, upper = self._limit("lower", rows), self._limit("upper", rows)
        if count := np.count_nonzero(lower >= upper):
            raise ValueError(f"lower must be below upper, and is not in {count:,} rows.")
        return Limits(lower, upper)

    def _objective(self, data: Data, program: AnyProgram) -> Objective:
        lower, upper = self._limits(data)
        y = clipped_to_limits(data.y, lower, upper)
        return Objective(program, y, lower, upper, data.row_weights, 0.5)

    def _fit(self, data: Data) -> None:
        program = self._program(for_subsets_of_rows(data.X), data, bool(self.fit_intercept))
        objective = self._objective(data, program)
        terms = self._minimise(objective, data)
        self._keep(terms, program)
        self.loss_ = self._by_level(self._training_loss(data))
        masks = [objective.informative(fitted_values(program, coef)) for coef in terms]
        self.n_informative_ = self._by_level([np.count_nonzero(mask) for mask in masks])
        for tau, coef, mask in zip(self._levels, terms, masks, strict=True):
            warn_unless_identified(program, tau, coef, mask)

    def _minimise(self, objective: Objective, data: Data) -> Array:
        program, levels, seed = objective.program, self._levels, read_seed(self.random_state)
        has_no_terms = not term_sizes(program).any()
        if np.isinf([objective.lower, objective.upper]).all() or has_no_terms:
            solutions = solve_levels(program, data.y, levels, data.weights, n_jobs=self.n_jobs)
            return np.array([solution.coef for solution in solutions])
        effort = Effort(self.method, self.n_restarts, seed, Workers(self.n_jobs, self.progress))
        minimiser = Minimiser(objective, effort)
        return np.array([minimiser.minimise(objective.at_level(tau)) for tau in levels])

    def _quantiles(self, features: Features) -> Array:
        lower, upper = self._limits(features)
        return self._index(features.X).clip(lower[:, None], upper[:, None])

    def predict_latent(self, X: Table) -> Array:
        """Predict the quantiles of the uncensored outcome. `predict` clips these to the limits."""
        return self._arranged(self._for_rows(lambda features: self._index(features.X), X))

    def _estimation(self, data: Data) -> Estimation:
        names = term_list(self.term_names_, self._has_intercept_)
        objective = self._objective(data, self._plain_program(data))
        return CensoredEstimation(data, self._levels, names, self._terms, objective)

    def _curve(self, features: Features, level: int) -> Curve:
        curve = super()._curve(features, level)
        return CensoredCurve(curve.index, curve.gradient, curve.params, *self._limits(features))
