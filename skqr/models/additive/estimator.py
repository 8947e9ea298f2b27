"""The additive quantile regressor."""

from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter

from skqr.inputs.data import name_of, read_row_weights, require_response
from skqr.inputs.indexes import warn_if_reordered
from skqr.inputs.parameters import check_number, read_seed
from skqr.inputs.routing import Metadata, make_router, route
from skqr.inputs.splits import GROUPS_IGNORED, read_splits
from skqr.inputs.tables import as_table
from skqr.models.additive import terms
from skqr.models.additive.axes import Variable
from skqr.models.additive.bounds import bounds_of
from skqr.models.additive.dates import days, is_within
from skqr.models.additive.fit import Settings, fit_rows
from skqr.models.additive.fitted import Fit
from skqr.models.additive.folds import Folds as RowFolds
from skqr.models.additive.index import in_blocks
from skqr.models.additive.observations import Observations, observe, without_negligible
from skqr.models.additive.options import (
    Directions,
    Interactions,
    Periods,
    Shapes,
    choose_variables,
    read_pairs,
    values_of,
)
from skqr.models.additive.plan import make_plan, without_stray_dates
from skqr.models.additive.reader import Reader
from skqr.models.additive.response import Response, candidate_responses
from skqr.models.additive.rows import Rows
from skqr.models.base import QuantileModel
from skqr.parallel import Workers
from skqr.stats.arrays import Array
from skqr.stats.loss import check_loss
from skqr.types import ColumnKeys, Folds, Levels, RandomState, Table, Vector, Weights

_NO_INFERENCE = (
    "AdditiveQuantileRegressor has no standard errors or bootstrap: it chooses its terms and their "
    "smoothing from the data, and its curves are shrunk. Its quantiles are intervals for new "
    "outcomes, which ConformalQuantileRegressor can calibrate. To test an effect, fit its terms "
    "with LinearQuantileRegressor, and pass that model."
)


@dataclass
class _Part:
    """A fit, with what it is a function of and its table of terms."""

    variables: list[Variable]
    fit: Fit
    terms: dict[str, list[float]]


class AdditiveQuantileRegressor(QuantileModel):
    """Quantiles from a smooth curve for each column and the pairs that interact. Nothing to tune.

    After a Box-Cox transform of y, the τ-quantile is m(x) + s(x) z(x)'b(τ). The location m is a sum
    of curves and pairs, and the scale s is a product of curves. z holds 1, bends in m, and sums of
    curves that follow the errors' shape. These are penalised regressions that all levels
    share, smoothed by restricted likelihood (Wood and Fasiolo, 2017). Each b(τ) is the exact
    minimiser of the check loss of held-out errors, with a light lasso.

    X may hold numbers, text, categories, dates and missing values.

    Parameters
    ----------
    quantile : float or sequence of floats, default=0.5
    interactions : "auto", int or list of pairs of columns, default="auto"
        Find the pairs, find at most this many, or use these. A part of a date is named as in
        `terms_`, such as "date (weekday)".
    smoothing : "auto" or float, default="auto"
        A factor on the location's chosen penalties: 10 is smoother, and 0.1 rougher.
    lmbda : float, optional
        The Box-Cox λ of y, where 1 is no transform. By default the best of 1, 0.5 and 0.
    linear : column or list of columns, optional
        Every transformed quantile is straight in these, however far beyond the data.
    periodic : dict of column to float, optional
        The period with which every quantile repeats in each of these columns.
    monotonic_cst : dict of column to int, or array-like of shape (n_features,), optional
        1 where every quantile may only rise, -1 where it may only fall, and else 0.
    cv : int, splitter or iterable of splits, optional
        Declares that the rows of a test set depend on each other, as with `GroupKFold` or
        `TimeSeriesSplit`. A number means runs of consecutive rows. By default the first column of
        dates puts the rows in order of time, and without one they are independent.
    random_state : int, Generator, RandomState or None, default=0
        Deals independent rows into folds.
    n_jobs : int, optional
        joblib workers for the levels.
    progress : "auto" or bool, default="auto"
    handle_unknown : {"warn", "ignore", "error"}, default="warn"
        At `predict`, a level that `fit` did not see gets the mean of its column's effects and wider
        intervals, with a warning or without; or it is refused. The same holds for a missing value
        in a column that had none.

    Attributes
    ----------
    lambda_ : float
    quantile_ : float or ndarray of shape (k,)
    loss_ : float or ndarray of shape (k,)
        The weighted mean check loss on the training rows.
    n_features_in_, feature_names_in_
        As in :class:`LinearQuantileRegressor`.

    Examples
    --------
    >>> from skqr import AdditiveQuantileRegressor
    >>> from skqr.datasets import load_engel
    >>> X, y = load_engel(return_X_y=True)
    >>> model = AdditiveQuantileRegressor([0.1, 0.9]).fit(X, y)
    >>> model.predict([[1000]]).round(-1)
    array([[530., 760.]])
    """

    def __init__(
        self,
        quantile: Levels = 0.5,
        *,
        interactions: Interactions = "auto",
        smoothing: str | float = "auto",
        lmbda: float | None = None,
        linear: ColumnKeys | None = None,
        periodic: Periods | None = None,
        monotonic_cst: Directions | None = None,
        cv: Folds | None = None,
        random_state: RandomState = 0,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        handle_unknown: str = "warn",
    ) -> None:
        self.quantile = quantile
        self.interactions = interactions
        self.smoothing = smoothing
        self.lmbda = lmbda
        self.linear = linear
        self.periodic = periodic
        self.monotonic_cst = monotonic_cst
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.handle_unknown = handle_unknown

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._set_levels(self.quantile)
        self._smoothing()
        if self.lmbda is not None:
            check_number(self.lmbda, "lmbda")

    def _smoothing(self) -> float:
        if isinstance(self.smoothing, str) and self.smoothing == "auto":
            return 1.0
        return check_number(self.smoothing, "Unless it is 'auto', smoothing", 1e-12, 1e12)

    def fit(
        self, X: Table, y: Vector, sample_weight: Weights | None = None, **params: Vector
    ) -> Self:
        """Fit the model. If this fails, the model stays as it was.

        Parameters
        ----------
        X : array-like or frame of shape (n, n_features)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            A whole weight is the same as that many repeats of its row. Repeats add to a row's
            weight, but count as more observations only where X and y take so few values that
            rows repeat by chance. Unless all weights are whole, only their ratios matter.
        **params
            `groups` for the splitter; with metadata routing, whatever it requests.

        Returns
        -------
        self
        """
        return self._fit_whole(
            X,
            lambda _: self._fit_table(
                X, y, sample_weight, route(self, params, sample_weight).split
            ),
        )

    def get_metadata_routing(self) -> MetadataRouter:
        """For scikit-learn's metadata routing: `fit` passes metadata on to the splitter."""
        return make_router(self, self.cv)

    def _fit_table(
        self, X: Table, y: Vector, sample_weight: Weights | None, metadata: Metadata
    ) -> None:
        owner = type(self).__name__
        table = as_table(X, owner, takes_sparse=False)
        outcomes = self._read_response(require_response(y, owner), table.shape[0])
        weights = without_negligible(read_row_weights(sample_weight, len(outcomes)))
        warn_if_reordered(X=X, y=y, sample_weight=sample_weight)
        kept = np.flatnonzero(weights)
        reader, cells = Reader.learn(table, slice(None) if weights.all() else kept)
        cells = without_stray_dates(cells, reader.schema.name)
        training = observe(cells, outcomes[kept], weights[kept], kept, read_seed(self.random_state))
        cells = training.cells
        shapes = Shapes.read(reader, self.linear, self.periodic, self.monotonic_cst)
        if self.cv is None and metadata:
            raise ValueError(GROUPS_IGNORED)
        splits = None if self.cv is None else read_splits(self.cv, X, y, weights > 0, **metadata)
        plan = make_plan(training, splits)

        def fit_part(folds: RowFolds, clock: int | None, responses: list[Response]) -> _Part:
            variables = choose_variables(reader, training, shapes, clock)
            pairs = read_pairs(reader, variables, self.interactions)
            workers = Workers(self.n_jobs, self.progress)
            rows = Rows(variables, values_of(variables, cells), training.y, folds)
            fit = fit_rows(
                rows, responses, Settings(self._levels, pairs, self._smoothing(), workers)
            )
            return _Part(variables, fit, terms.measure_terms(fit, rows))

        lmbda = None if self.lmbda is None else float(self.lmbda)
        ordered = [
            days(one) if one.dtype.kind == "M" else one for one in cells if one.dtype.kind in "fM"
        ]
        bounds = bounds_of(training.y, training.weights, ordered, bool(shapes.straight))
        responses = candidate_responses(training.y, training.weights, lmbda, bounds)
        self._parts_ = [fit_part(plan.folds, plan.clock, responses)]
        response, wander = self._parts_[0].fit.response, self._parts_[0].fit.wander
        self._clock_, self._stretches_ = plan.clock, None
        if plan.within is not None and (plan.has_holes or wander is not None):
            self._parts_.append(fit_part(plan.within, None, [response]))
            self._stretches_ = plan.stretches
        self._kinds_, self._zones_ = reader.kinds, reader.zones
        self._complete_ = [j for j, one in enumerate(cells) if not reader.is_missing(j, one).any()]
        self._adopt(reader.schema)
        del self.term_names_  # the model has no coefficient for a column
        self.lambda_, self._response_name_ = response.lmbda, name_of(y)
        self.loss_ = self._by_level(self._mean_loss(training))

    def _mean_loss(self, training: Observations) -> Array:
        total = np.zeros(len(self._levels))
        for rows in in_blocks(len(training.y)):
            quantiles = self._arranged(self._from_cells([one[rows] for one in training.cells]))
            errors = training.y[rows, None] - quantiles.reshape(len(quantiles), -1)
            total += training.weights[rows] @ check_loss(errors, self._levels)
        return total / training.weights.sum()

    def _cells(self, X: Table) -> list[Array]:
        self._check_fitted()
        reader = Reader(self._schema, self._kinds_, self._zones_)
        handle_unknown = self._reading().handle_unknown
        cells = reader.read(X, type(self).__name__, handle_unknown)
        reader.check_complete(cells, self._complete_, handle_unknown)
        return cells

    def _served(self, cells: list[Array]) -> list[tuple[_Part, Array | slice, list[Array]]]:
        """Each fit with the rows that it serves, and its variables' values in them."""
        shares: list[Array | slice] = [slice(None)]
        if self._stretches_ is not None and self._clock_ is not None:
            is_known = is_within(self._stretches_, cells[self._clock_])
            shares = [np.flatnonzero(~is_known), np.flatnonzero(is_known)]
        return [
            (part, rows, values_of(part.variables, [column[rows] for column in cells]))
            for part, rows in zip(self._parts_, shares, strict=True)
        ]

    def _from_cells(self, cells: list[Array]) -> Array:
        found = np.empty((len(cells[0]), len(self._levels)))
        for part, rows, values in self._served(cells):
            found[rows] = part.fit.quantiles(values)
        return found

    def predict(self, X: Table) -> Array:
        """Predict the conditional quantiles. They never cross.

        Returns
        -------
        ndarray of shape (n,), or (n, k) for a sequence of k levels, in their order
        """
        return self._arranged(self._from_cells(self._cells(X)))

    def effects(self, X: Table) -> pd.DataFrame:
        """What each term adds to the location that all levels share, in each row of X.

        Returns
        -------
        pandas.DataFrame
            A column for "(intercept)" and for each term. A row adds up to its location, in the
            units of (y^λ - 1) / λ, or of y if λ is 1. For the effect on each quantile of y itself,
            see :class:`skqr.plots.EffectDisplay`.
        """
        cells = self._cells(X)
        found = {name: np.zeros(len(cells[0])) for name in ("(intercept)", *self._names())}
        for part, rows, values in self._served(cells):
            for name, effect in terms.effects(part.fit, part.variables, values).items():
                found[name][rows] = effect
        return pd.DataFrame(found, X.index if isinstance(X, pd.DataFrame) else None)

    def _names(self) -> list[str]:
        return [name for part in self._parts_[::-1] for name in part.terms if name != "(location)"]

    def _table(self, place: int) -> pd.DataFrame:
        self._check_fitted()
        table = pd.DataFrame.from_dict(self._parts_[place].terms, "index", columns=terms.FIELDS)
        return table.rename_axis("term")

    @property
    def terms_(self) -> pd.DataFrame:
        """A row for each curve and pair, with the largest first.

        `size` is the standard deviation of its effect on the location, and `df` its degrees of
        freedom there. `scale_size` and `scale_df` are the same in the logarithm of the scale, and
        `shape_df` in the skew and tails. The row "(location)" is how those follow the location.
        """
        return self._table(-1)

    @property
    def forecast_terms_(self) -> pd.DataFrame:
        """As `terms_`, for dates beyond the training rows. It differs where the record has holes
        or its level wanders.
        """
        return self._table(0)

    def _training_features(self, X: Table) -> NoReturn:
        """Inference starts here, and so is refused here."""
        raise TypeError(_NO_INFERENCE)

    def _fit(self, data: object) -> NoReturn:
        """The base class's hook for a matrix of terms. `fit` calls `_fit_table` instead."""
        raise TypeError("The additive model reads whole columns, and no matrix of terms.")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        if "_parts_" in state:  # as plain data, so that no private class is named in a pickle
            state["_parts_"] = [
                ([one._asdict() for one in part.variables], part.fit.to_plain(), part.terms)
                for part in self._parts_
            ]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_parts_" in state:
            self._parts_ = [
                _Part([Variable(**one) for one in variables], Fit.from_plain(fit), measures)
                for variables, fit, measures in state["_parts_"]
            ]
