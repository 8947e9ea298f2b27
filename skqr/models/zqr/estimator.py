"""The ZQR estimator."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skqr.exceptions import BoundaryWarning, IdentificationWarning, warn
from skqr.inputs.data import Data
from skqr.inputs.parameters import check_range
from skqr.inputs.schema import Features
from skqr.inputs.terms import term_list
from skqr.lp import solve_levels
from skqr.models.curve import Curve
from skqr.models.layouts import for_many_solves
from skqr.models.penalized import PenalizedModel
from skqr.models.protocols import Estimation
from skqr.models.zqr.estimation import ZQREstimation
from skqr.models.zqr.search import Search, rival_levels
from skqr.stats.arrays import Array

_PROFILE_POINTS = 50


class ZQRRegressor(PenalizedModel):
    """Linear regression at the most probable quantile.

    Maximises the asymmetric Laplace likelihood over the coefficients, τ and the scale σ
    together (Bera, Galvao, Montes-Rojas and Park, 2015). That is, it minimises the mean check
    loss over τ(1 - τ). The optimum is global, and has no grid error.

    Parameters
    ----------
    quantile_range : (float, float), default=(0.01, 0.99)
        An optimum at either end gives a `BoundaryWarning`.
    alpha : float or array-like of shape (p,), default=0.0
    l1_ratio : float, default=1.0
        The penalty of :class:`LinearQuantileRegressor`. It is added to the mean check loss before
        that is divided by τ(1 - τ), so the coefficients are that model's at `quantile_`.
    fit_intercept : bool, default=True
    n_jobs : int, optional
        joblib workers for the profile.
    progress : "auto" or bool, default="auto"
    handle_unknown : {"warn", "ignore", "error"}, default="warn"
        At `predict`, a level that `fit` did not see gets the mean of its column's effects, with a
        warning or without; or it is refused.

    Attributes
    ----------
    quantile_ : float
    coef_ : ndarray of shape (p,)
    intercept_ : float
    scale_ : float
        σ: `loss_` plus any penalty.
    loss_ : float
        The weighted mean check loss.
    log_likelihood_ : float
        For each unit of weight: log(τ(1 - τ) / σ) - 1.
    term_names_, aliased_, n_features_in_, feature_names_in_
        As in :class:`LinearQuantileRegressor`.

    Examples
    --------
    >>> import skqr
    >>> errors = skqr.asymmetric_laplace(quantile=0.25).rvs(20_000, random_state=0)
    >>> X = [[row % 10] for row in range(20_000)]
    >>> round(skqr.ZQRRegressor().fit(X, errors).quantile_, 2)
    0.26
    """

    def __init__(
        self,
        *,
        quantile_range: tuple[float, float] = (0.01, 0.99),
        alpha: ArrayLike = 0.0,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        handle_unknown: str = "warn",
    ) -> None:
        self.quantile_range = quantile_range
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.progress = progress
        self.handle_unknown = handle_unknown

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._ends_ = check_range(self.quantile_range, "quantile_range", 0, 1)

    def _fit(self, data: Data) -> None:
        program = self._program(for_many_solves(data.X), data, bool(self.fit_intercept))
        search = Search(program, data.y, data.weights)
        levels = np.unique(np.linspace(*self._ends_, _PROFILE_POINTS))
        solutions = solve_levels(
            program, data.y, levels, data.weights, n_jobs=self.n_jobs, progress=self.progress
        )
        planes = list(map(search.measure, levels, solutions))
        best = search.optimum(planes)
        self.quantile_ = best.tau
        self._keep(best.solution.coef[None], program)
        self.loss_ = best.solution.loss / data.total_weight
        self.scale_ = 0.0 if search.is_exact(best) else best.loss(best.tau)
        by_level = {plane.tau: plane for plane in (*planes, best)}
        self._profile_ = np.array([(tau, p.above, p.below) for tau, p in sorted(by_level.items())])
        if self.scale_ == 0:
            self._profile_[:, 1:] = 0
        log_likelihood = self._profile_columns()["log_likelihood"]
        place = int(np.searchsorted(self._profile_[:, 0], best.tau))
        self.log_likelihood_ = float(log_likelihood[place])
        self._warn_of_doubts(log_likelihood * len(data.y), place)

    def _warn_of_doubts(self, log_likelihood: Array, place: int) -> None:
        if self.scale_ == 0:
            warn("The fit is exact, so every quantile is as probable.", IdentificationWarning)
        elif self.quantile_ in self._ends_:
            warn(
                f"The likelihood is highest at the edge of quantile_range, {self.quantile_:g}. "
                "Errors that are bounded on one side often have no root inside. See profile_, or "
                "choose the level yourself with LinearQuantileRegressor.",
                BoundaryWarning,
            )
        elif (rivals := rival_levels(self._profile_[:, 0], log_likelihood, place)).size:
            warn(
                f"The τ-score has rival roots: the likelihood peaks at {self.quantile_:.3f}, and "
                f"again near {rivals[0]:.2f}. See profile_, and narrow quantile_range to choose.",
                IdentificationWarning,
            )

    def _profile_columns(self) -> dict[str, Array]:
        tau, above, below = self._profile_.T
        loss = tau * above + (1 - tau) * below
        with np.errstate(divide="ignore"):
            log_likelihood = np.log(tau * (1 - tau)) - np.log(loss) - 1
        drift = np.divide(above - below, loss, out=np.zeros(len(tau)), where=loss > 0)
        score = (1 - 2 * tau) / (tau * (1 - tau)) - drift
        return {"loss": loss, "log_likelihood": log_likelihood, "score": score}

    @property
    def profile_(self) -> pd.DataFrame:
        """`loss`, `log_likelihood` and the τ-`score` at 50 levels and at the optimum.

        `loss` includes any penalty.
        """
        self._check_fitted()
        return pd.DataFrame(
            self._profile_columns(), pd.Index(self._profile_[:, 0], name="quantile")
        )

    def _estimation(self, data: Data) -> Estimation:
        params = np.r_[self._terms[0], self.quantile_, self.scale_]
        program = self._plain_program(data)
        names = term_list(self.term_names_, self._has_intercept_)
        return ZQREstimation(data, names, params, program, self._ends_)

    def _curve(self, features: Features, level: int) -> Curve:
        curve = super()._curve(features, level)
        return curve.with_idle_params(np.array([self.quantile_, self.scale_]))
