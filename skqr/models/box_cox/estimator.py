"""The Box-Cox quantile regression estimator."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from skqr.exceptions import BoundaryWarning, IdentificationWarning, warn
from skqr.inputs.data import Data
from skqr.inputs.levels import level_index
from skqr.inputs.parameters import check_number, check_range
from skqr.inputs.schema import Features
from skqr.inputs.terms import term_list
from skqr.models.box_cox.censored_estimation import CensoredBoxCoxEstimation
from skqr.models.box_cox.estimation import BoxCoxCurve, BoxCoxEstimation, BoxCoxFit, lambda_slope
from skqr.models.box_cox.fit import GridFit, Problem, fit_fixed, fit_grid
from skqr.models.box_cox.scale import Scale
from skqr.models.box_cox.search import best_places, lambda_grid
from skqr.models.censored.limits import clipped_to_limits, read_limit, warn_unless_identified
from skqr.models.curve import Curve
from skqr.models.layouts import for_many_solves, for_subsets_of_rows, solver_for_short_steps
from skqr.models.penalized import AnyProgram, PenalizedModel, fitted_values
from skqr.models.protocols import Estimation
from skqr.parallel import Workers
from skqr.stats.arrays import Array, Matrix, times, with_ones
from skqr.stats.loss import mean_check_loss
from skqr.stats.stacking import beside
from skqr.types import Levels, Table

_LARGEST_EXPONENT = 300
# Neighbouring λ are so close that warm starts pay for more dummies than they do elsewhere.
_MOST_DUMMIES_FOR_SIMPLEX = 250


class BoxCoxQuantileRegressor(PenalizedModel):
    """Quantile regression that is linear after a Box-Cox transform of a positive response.

    The τ-quantile of y is (1 + λ x'b)^(1/λ). For each λ on a grid, b is the linear quantile
    regression of (y^λ - 1) / λ. Then λ minimises the mean check loss on the scale of y, over the
    rows whose fit can be inverted at both ends of the range (Fitzenberger, Wilke and Zhang,
    2010). There is always an intercept, which makes λ free of y's unit.

    Parameters
    ----------
    quantile : float or sequence of floats, default=0.5
    lmbda : float, optional
        Fixes λ. By default it is estimated for each level.
    lmbda_range : (float, float), default=(-1.5, 2.0)
    lmbda_step : float, default=0.005
    shift : float, default=0.0
        The transform is of y + shift, which must be positive. Predictions are of y itself.
        ``lmbda=0, shift=1`` is the linear model of log(1 + y).
    lower, upper : float, optional
        Limits at which y is censored, in y's own units. b is then Powell's estimate, as in
        :class:`CensoredQuantileRegressor`, and predictions are clipped to the limits.
    alpha : float or array-like of shape (p,), default=0.0
    l1_ratio : float, default=1.0
        The penalty of :class:`LinearQuantileRegressor`, in the fit of the transform of
        (y + shift) / g, where g is the geometric mean. Those slopes are ``coef_ / g**λ``: the
        relative change in y + shift at g. So `alpha` means the same at each λ and in any unit.
    noncrossing : {"rearrange", None}, default="rearrange"
    n_jobs : int, optional
        joblib workers for the levels and the grid of λ.
    progress : "auto" or bool, default="auto"
    handle_unknown : {"warn", "ignore", "error"}, default="warn"
        At `predict`, a level that `fit` did not see gets the mean of its column's effects, with a
        warning or without; or it is refused.

    Attributes
    ----------
    lambda_ : float or ndarray of shape (k,)
    coef_ : ndarray of shape (p,) or (k, p)
        On the scale of ((y + shift)^λ - 1) / λ.
    intercept_ : float or ndarray of shape (k,)
    quantile_ : float or ndarray of shape (k,)
    loss_ : float or ndarray of shape (k,)
        The weighted mean check loss over all rows, on the scale of y.
    excluded_share_ : float or ndarray of shape (k,)
        The share of the weight that the second step leaves out.
    n_epsilon_ : int or ndarray of shape (k,)
        How often the ε rule fired, over all rows and all λ.
    term_names_, aliased_, n_features_in_, feature_names_in_
        As in :class:`LinearQuantileRegressor`.

    Examples
    --------
    >>> from skqr import BoxCoxQuantileRegressor
    >>> from skqr.datasets import load_engel
    >>> X, y = load_engel(return_X_y=True)
    >>> model = BoxCoxQuantileRegressor(0.9).fit(X, y)
    >>> model.lambda_, model.predict([[1000]]).round().item()
    (1.17, 761.0)
    """

    def __init__(
        self,
        quantile: Levels = 0.5,
        *,
        lmbda: float | None = None,
        lmbda_range: tuple[float, float] = (-1.5, 2.0),
        lmbda_step: float = 0.005,
        shift: float = 0.0,
        lower: float | None = None,
        upper: float | None = None,
        alpha: ArrayLike = 0.0,
        l1_ratio: float = 1.0,
        noncrossing: str | None = "rearrange",
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        handle_unknown: str = "warn",
    ) -> None:
        self.quantile = quantile
        self.lmbda = lmbda
        self.lmbda_range = lmbda_range
        self.lmbda_step = lmbda_step
        self.shift = shift
        self.lower = lower
        self.upper = upper
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.noncrossing = noncrossing
        self.n_jobs = n_jobs
        self.progress = progress
        self.handle_unknown = handle_unknown

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._set_levels(self.quantile)
        low, high = check_range(self.lmbda_range, "lmbda_range")
        step = check_number(self.lmbda_step, "lmbda_step", 0, strict=True)
        if self.lmbda is None:
            self._grid_ = lambda_grid(low, high, step)
        else:
            self._grid_ = np.array([check_number(self.lmbda, "lmbda")])
        self._shift_ = check_number(self.shift, "shift")
        self._limits_ = read_limit(self.lower, "lower"), read_limit(self.upper, "upper")
        if self._limits_[0] >= self._limits_[1]:
            raise ValueError(f"lower must be below upper; got {self.lower} and {self.upper}.")

    @property
    def _scale(self) -> Scale:
        return Scale(self._log_scale_, self._shift_, *self._limits_)

    def _logarithms(self, data: Data) -> Array:
        """Of y + shift over its geometric mean, which this stores."""
        y, shift = data.y, self._shift_
        if np.isfinite(self._limits_).any():
            y = clipped_to_limits(y, *self._limits_)
        if (least := y.min()) + shift <= 0:
            name = "y + shift" if shift else "y"
            raise ValueError(
                f"The Box-Cox transform needs {name} > 0, but {np.count_nonzero(y + shift <= 0):,} "
                f"of {len(y):,} rows have {name} <= 0. Drop them, set shift above {0 - least:g}, "
                "or use CensoredQuantileRegressor(lower=0)."
            )
        log_y = np.log(y + shift)
        self._log_scale_ = float(np.average(log_y, weights=data.weights))
        power = np.abs(self._grid_).max()
        if power and power * max(np.ptp(log_y), abs(self._log_scale_)) > _LARGEST_EXPONENT:
            raise ValueError("y to the power λ overflows. Keep λ nearer 0, or rescale y.")
        return self._scale.centred(y, log_y)

    def _own_program(self, data: Data) -> AnyProgram:
        if self._scale.log_limits.are_set:
            return self._program(for_subsets_of_rows(data.X), data, True)
        if len(self._grid_) == 1:
            return self._program(data.X, data, True)
        solver = solver_for_short_steps(data.X, _MOST_DUMMIES_FOR_SIMPLEX)
        return self._program(for_many_solves(data.X), data, True, solver)

    def _fit(self, data: Data) -> None:
        log_y, workers = self._logarithms(data), Workers(self.n_jobs, self.progress)
        problem = Problem(self._own_program(data), log_y, data.weights, self._scale.log_limits)
        if len(self._grid_) == 1:
            terms = fit_fixed(problem, self._levels, self._grid_[0], workers)
            self._keep_terms(problem, terms, self._grid_.repeat(len(terms)))
            self._keep_losses_of_fixed(data)
        else:
            fit = fit_grid(problem, self._levels, self._grid_, workers)
            self._keep_terms(problem, fit.terms, self._grid_[fit.best])
            self._keep_losses_of_grid(data, fit)
            self._warn_of_doubts(fit)
        if not np.isfinite(self.loss_).all():
            warn(
                "Some training rows lie outside the transform's range (1 + λx'b <= 0), so their "
                "prediction and loss_ are infinite. A λ nearer 0 has a wider range.",
                BoundaryWarning,
            )

    def _keep_terms(self, problem: Problem, terms: Array, lambdas: Array) -> None:
        self._scaled_terms_, self.lambda_ = terms, self._by_level(lambdas)
        self._keep(self._scale.in_units_of_y(terms, lambdas), problem.program)
        if problem.limits.are_set:
            for tau, lmbda, coef in zip(self._levels, lambdas, terms, strict=True):
                objective = problem.censored.objective(tau, lmbda)
                rows = objective.informative(fitted_values(problem.program, coef))
                warn_unless_identified(problem.program, tau, coef, rows)

    def _keep_losses_of_grid(self, data: Data, fit: GridFit) -> None:
        self.loss_ = self._by_level(self._training_loss(data))
        self.n_epsilon_ = self._by_level(fit.n_epsilon)
        shares = [1 - weights.sum() / data.total_weight for weights in fit.admissible]
        self.excluded_share_ = self._by_level(shares)
        # The search leaves out the part of the loss that no λ changes.
        means = [np.average(data.y + self._shift_, weights=weights) for weights in fit.admissible]
        self._profile_ = (np.exp(self._log_scale_) * fit.losses.T + self._levels * means).clip(0)

    def _keep_losses_of_fixed(self, data: Data) -> None:
        scale, weights, levels = self._scale, data.weights, self._levels
        losses, inside, shares = np.zeros((3, len(levels)))
        # NumPy is several times quicker along a level's own row than across a few levels.
        indexes = np.ascontiguousarray(times(data.X, self._scaled_terms_.T, True).T)
        for k, tau in enumerate(levels):
            quantiles = scale.quantiles(indexes[k], self._grid_[0])
            residuals, is_outside = data.y - quantiles, scale.is_outside(quantiles)
            losses[k] = inside[k] = mean_check_loss(residuals, tau, weights)
            if is_outside.any():
                shares[k] = np.average(is_outside, weights=weights)
                residuals[is_outside] = 0
                inside[k] = mean_check_loss(residuals, tau, weights) / (1 - shares[k])
        self.loss_, self._profile_ = self._by_level(losses), inside[None]
        self.excluded_share_ = self._by_level(shares)
        self.n_epsilon_ = self._by_level(np.zeros(len(levels), np.intp))

    def _warn_of_doubts(self, fit: GridFit) -> None:
        is_flat = np.array([len(best_places(row)) > max(1, len(row) // 2) for row in fit.losses])
        if is_flat.any():
            warn(
                f"Most values of λ fit equally well at quantile {self._levels[is_flat].tolist()}, "
                "so the one nearest 1 is kept. Fix lmbda, or "
                + ("add a continuous column." if self._is_plain_ else "lower alpha."),
                IdentificationWarning,
            )
        at_edge = np.isin(fit.best, [0, len(self._grid_) - 1]) & ~is_flat
        if at_edge.any():
            warn(
                f"λ is at the edge of lmbda_range={self.lmbda_range} at quantile "
                f"{self._levels[at_edge].tolist()}. Widen the range, or fix lmbda.",
                BoundaryWarning,
            )

    @property
    def profile_(self) -> pd.DataFrame:
        """The second step's loss, with a row for each λ and a column for each level."""
        self._check_fitted()
        rows = pd.Index(self._grid_, name="lambda")
        columns = level_index(self._levels)
        return pd.DataFrame(self._profile_, rows, columns, copy=True)

    def _unchecked_quantiles(self, X: Matrix) -> Array:
        return self._scale.quantiles(times(X, self._scaled_terms_.T, True), self.lambda_)

    def _quantiles(self, features: Features) -> Array:
        return self._unchecked_quantiles(features.X)

    def _checked_quantiles(self, X: Table) -> Array:
        quantiles = self._for_rows(self._quantiles, X)
        if count := np.count_nonzero(self._scale.is_outside(quantiles).any(axis=1)):
            warn(
                f"{count:,} of {len(quantiles):,} rows lie outside the transform's range "
                f"(1 + λx'b <= 0), so their prediction is {0 - self._shift_:g} or infinity. A λ "
                "nearer 0 has a wider range.",
                BoundaryWarning,
            )
        return quantiles

    def predict(self, X: Table) -> Array:
        """Predict the conditional quantiles of y.

        Returns
        -------
        ndarray of shape (n,), or (n, k) for a sequence of k levels, in their order
            Outside the transform's range they are -shift or infinite, with a `BoundaryWarning`.
        """
        quantiles = self._checked_quantiles(X)
        return self._arranged(self._scale.without_rounding(quantiles))

    def marginal_effects(self, X: Table) -> Array:
        """The slope of the quantile q in each term: `coef_` times (q + shift)^(1 - λ).

        Outside the transform's range, and at a limit, the prediction does not move: the slope is 0.

        Returns
        -------
        ndarray of shape (n, p), or (n, k, p) for k levels
        """
        quantiles, scale = self._checked_quantiles(X), self._scale
        is_inside = (quantiles > max(scale.lower, -scale.shift)) & (quantiles < scale.upper)
        unit = np.exp(scale.log_unit)
        relative = np.where(is_inside, (quantiles + scale.shift) / unit, 1)
        stretch = is_inside * unit * relative ** (1 - self.lambda_)
        effects = stretch[:, :, None] * self._scaled_terms_[:, 1:]
        return effects if np.ndim(self.quantile_) else effects[:, 0]

    def _estimation(self, data: Data) -> Estimation:
        lambdas, names = np.atleast_1d(self.lambda_), term_list(self.term_names_, True)
        fit = BoxCoxFit(self._scaled_terms_, lambdas, self._grid_, self._scale)
        kind = CensoredBoxCoxEstimation if self._scale.log_limits.are_set else BoxCoxEstimation
        return kind(data, self._levels, names, fit, self._plain_program(data))

    def _curve(self, features: Features, level: int) -> Curve:
        terms, lmbda = self._scaled_terms_[level], np.atleast_1d(self.lambda_)[level]
        gradient = with_ones(features.X)
        index = gradient @ terms
        if len(self._grid_) > 1:
            gradient = beside(gradient, -lambda_slope(index, lmbda))
        return BoxCoxCurve(index, gradient, terms, lmbda, self._scale, len(terms))

    def _migrate(self, version: int) -> None:
        super()._migrate(version)
        if version < 2 and self.__sklearn_is_fitted__():
            self._shift_, self._limits_ = 0.0, (-np.inf, np.inf)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
