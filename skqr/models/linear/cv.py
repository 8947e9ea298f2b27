"""Choosing the linear model's penalty by cross-validation."""

from functools import partial
from numbers import Integral
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRouter

from skqr.exceptions import BoundaryWarning, warn
from skqr.inputs.data import Data
from skqr.inputs.parameters import check_count, check_number, check_share
from skqr.inputs.routing import Metadata, make_router, route
from skqr.inputs.splits import Split, read_splits
from skqr.models.linear.base import LinearModel
from skqr.models.linear.fit import LinearFit, fit_linear
from skqr.models.linear.path import PathTask, held_out_losses, is_still_falling, penalty_range
from skqr.models.penalized import PenaltyMixin
from skqr.models.settings import LinearConstraints, ProgramSettings
from skqr.parallel import run_tasks
from skqr.stats.arrays import Array
from skqr.types import Folds, Levels, Table, Vector, Weights

# Held-out losses within this factor of the least differ only by rounding.
_AS_GOOD = 1 + 1e-10


class LinearQuantileRegressorCV(PenaltyMixin, LinearModel):
    """:class:`LinearQuantileRegressor` with `alpha` chosen by the held-out check loss.

    Each fold walks down the penalties, and starts each solve from the last. Each level gets its
    own penalty; of equally good ones, the largest. The model is then fitted on all rows.

    Parameters
    ----------
    quantile : float or sequence of floats, default=0.5
    alphas : int or array-like, default=30
        The penalties to try, or how many to space evenly in logs, down from one at which every
        slope is 0 (for a ridge, nearly 0). They depend on the columns' units: standardise first.
    l1_ratio : float, default=1.0
        1 is the lasso, 0 is ridge, and between them lies the elastic net.
    cv : int, splitter or list of (train, test) positions, optional
        Five folds of consecutive rows by default. For a series, use `TimeSeriesSplit`.
    eps : float, default=1e-3
        The least automatic penalty, as a share of one that holds down the column of least
        variance, such as a rare level's. For a lasso on standardised columns, that is the greatest.
        If the held-out loss is still falling there, a `BoundaryWarning` says so.
    fit_intercept, positive, constraints, solver, max_iter
        As in :class:`LinearQuantileRegressor`.
    noncrossing : {"rearrange", None}, default="rearrange"
    n_jobs : int, optional
        joblib workers for the folds and levels.
    progress : "auto" or bool, default="auto"
    handle_unknown : {"warn", "ignore", "error"}, default="warn"
        At `predict`, a level that `fit` did not see gets the mean of its column's effects, with a
        warning or without; or it is refused.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (k,)
    alphas_ : ndarray of shape (n_alphas,) or (k, n_alphas)
        The penalties tried, falling.
    loss_path_ : ndarray of shape (n_alphas, n_folds) or (k, n_alphas, n_folds)
        The held-out mean check loss. In the choice, a fold counts as much as its rows weigh.
    coef_, intercept_, quantile_, loss_, dual_gap_, n_iter_, solver_, term_names_
        As in :class:`LinearQuantileRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from skqr import LinearQuantileRegressorCV
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 10))
    >>> y = 3 * X[:, 0] + rng.standard_t(3, size=200)
    >>> model = LinearQuantileRegressorCV(0.75).fit(X, y)
    >>> model.loss_path_.shape, round(model.coef_[0])
    ((30, 5), 3)
    """

    def __init__(
        self,
        quantile: Levels = 0.5,
        *,
        alphas: int | ArrayLike = 30,
        l1_ratio: float = 1.0,
        cv: Folds | None = None,
        eps: float = 1e-3,
        fit_intercept: bool = True,
        positive: bool = False,
        constraints: LinearConstraints | None = None,
        noncrossing: str | None = "rearrange",
        solver: str = "auto",
        max_iter: int | None = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        handle_unknown: str = "warn",
    ) -> None:
        self.quantile = quantile
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.cv = cv
        self.eps = eps
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.constraints = constraints
        self.noncrossing = noncrossing
        self.solver = solver
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.progress = progress
        self.handle_unknown = handle_unknown

    def _settings(self) -> ProgramSettings:
        """With no penalty yet."""
        return ProgramSettings(
            l1_ratio=self.l1_ratio,
            fit_intercept=self.fit_intercept,
            positive=self.positive,
            constraints=self.constraints,
            solver=self.solver,
            max_iter=self.max_iter,
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._set_levels(self.quantile)
        check_share(self.eps, "eps")
        self._settings().check()

    def fit(
        self, X: Table, y: Vector, sample_weight: Weights | None = None, **params: Vector
    ) -> Self:
        """Choose the penalty and fit the model. If this fails, the model stays as it was.

        Parameters
        ----------
        X : array-like or frame of shape (n, n_features)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            A whole weight counts as that many copies of the row.
        **params
            `groups` for the splitter; with metadata routing, whatever it requests.

        Returns
        -------
        self
        """

        def choose_and_fit(before: object) -> None:
            data = self._read_training(X, y, sample_weight)
            # A splitter gets X and y as they came, since it may read their index or columns.
            splits = self._splits(data, X, y, route(self, params, sample_weight).split)
            self._choose_alpha(data, splits)
            self._fit(data)

        return self._fit_whole(X, choose_and_fit)

    def get_metadata_routing(self) -> MetadataRouter:
        """For scikit-learn's metadata routing: `fit` passes metadata on to the splitter."""
        return make_router(self, self.cv)

    def _choose_alpha(self, data: Data, splits: list[Split]) -> None:
        grids = np.array([self._alphas(data, tau) for tau in self._levels])
        losses = self._loss_paths(data, grids, splits)
        totals = losses @ [data.row_weights[test].sum() for _, test in splits]
        is_best = totals <= totals.min(axis=1, keepdims=True) * _AS_GOOD
        alphas = np.array([grid[best].max() for grid, best in zip(grids, is_best, strict=True)])
        self.alpha_, self.alphas_ = self._by_level(alphas), self._by_level(grids)
        self.loss_path_ = self._by_level(losses)
        if isinstance(self.alphas, Integral) and any(map(is_still_falling, grids, totals)):
            warn(
                "The held-out loss is still falling at the least penalty that was tried. "
                f"Lower eps, now {self.eps:g}, or list the alphas.",
                BoundaryWarning,
            )

    def _fit(self, data: Data) -> None:
        """On all rows, at the penalty that was chosen for each level."""
        fits = [
            fit_linear(data, np.array([tau]), self._settings()._replace(alpha=alpha))
            for tau, alpha in zip(self._levels, np.ravel(self.alpha_), strict=True)
        ]
        self._keep(LinearFit.joined(fits))

    def _alphas(self, data: Data, tau: float) -> Array:
        """The penalties to try, falling."""
        if isinstance(self.alphas, Integral):
            span = penalty_range(data, tau, self.l1_ratio, bool(self.fit_intercept))
            count = check_count(self.alphas, "alphas")
            return np.geomspace(span.greatest, span.reference * self.eps, count)
        listed = np.asarray(self.alphas, dtype=object)
        if listed.ndim != 1 or not listed.size:
            raise ValueError(f"alphas must be a count or a list of penalties; got {self.alphas!r}.")
        return np.unique([check_number(alpha, "Each of alphas", 0) for alpha in listed])[::-1]

    def _splits(self, data: Data, X: Table, y: Vector, metadata: Metadata) -> list[Split]:
        """The folds, as positions among the rows that have weight."""
        has_weight = np.zeros(data.n_given, bool)
        has_weight[data.rows] = True
        places = np.cumsum(has_weight) - 1
        splits = read_splits(self.cv, X, y, has_weight, **metadata)
        return [Split(places[train], places[test]) for train, test in splits]

    def _loss_paths(self, data: Data, grids: Array, splits: list[Split]) -> Array:
        """The held-out losses, by level, penalty and fold."""
        tasks = [
            PathTask(tau, alphas, train, test)
            for tau, alphas in zip(self._levels, grids, strict=True)
            for train, test in splits
        ]
        paths = run_tasks(
            partial(held_out_losses, self._settings(), data),
            tasks,
            n_jobs=self.n_jobs,
            progress=self.progress,
            label="Penalty paths",
        )
        return np.reshape(paths, (len(grids), len(splits), -1)).transpose(0, 2, 1)
