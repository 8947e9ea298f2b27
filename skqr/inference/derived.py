"""The part of `Inference` that gives functions of the estimates, with their errors."""

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.base import is_classifier

from skqr.exceptions import BoundaryWarning, warn
from skqr.inference import draws as bootstrap_draws
from skqr.inference import units
from skqr.inference.effects import Effect
from skqr.inference.expressions import Contrasts, Expressions
from skqr.inference.factored import Factored
from skqr.inference.joint_tests import JointTests
from skqr.inference.moves import Mover
from skqr.inputs.levels import by_printed_levels
from skqr.inputs.parameters import check_choice
from skqr.inputs.wrappers import final_model
from skqr.models.door import FittedModel
from skqr.models.protocols import PowerUnit
from skqr.stats.arrays import Array
from skqr.stats.equations import matrix_root
from skqr.types import ColumnKeys, Levels, Table, Weights

_COLUMNS = ["estimate", "std_error", "statistic", "lower", "upper"]


def _ratio(estimate: float, error: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(estimate, error))


class Derived(JointTests):
    def _framed(self, labels: list[tuple[float, str]], rows: list[list[float]]) -> pd.DataFrame:
        index = pd.MultiIndex.from_tuples(labels, names=["quantile", "term"])
        frame = pd.DataFrame(rows, index, _COLUMNS, float)
        frame.insert(3, "p_value", 2 * stats.t.sf(frame["statistic"].abs(), self.df_resid))
        # Level after level, as in `table`.
        order = np.argsort(
            pd.Index(self._levels).get_indexer([key[0] for key in labels]), kind="stable"
        )
        return by_printed_levels(frame.iloc[order])

    def _interval_kind(self, method: str | None) -> str:
        kind = check_choice(method, "method", (None, "normal", "percentile")) or self._interval
        if kind == "percentile" and self._draws is None:
            raise ValueError("Percentile intervals need draws. Use skqr.bootstrap.")
        return kind

    def contrast(
        self,
        expression: Expressions,
        level: float = 0.95,
        *,
        quantile: Levels | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Functions of the parameters, with errors by the delta method, tests and intervals.

        Parameters
        ----------
        expression : text, a function, what `wald_test` takes, or a list of these
            Text is arithmetic on terms, at each level: ``"-age / (2 * age2)"``.
            ``"income[0.9] - income[0.1]"`` names its levels. A function gets a Series of one
            level's parameters, by term; if it looks up anything else, it gets all of `params`.
            It returns a number, a vector or a mapping.
        level : float, default=0.95
        quantile : float or sequence, optional
            The levels for terms that name none. By default all.
        method : {"normal", "percentile"}, optional
            By default the interval of `table`. "percentile" suits a ratio, after a bootstrap.

        Returns
        -------
        pandas.DataFrame
            Like `table`. The quantile of a row that spans several levels is NaN.
        """
        found = self._parameters("contrasts").read(expression, quantile)
        kind = self._interval_kind(method)
        labels = [(one.level, name) for one in found for name in one.names]
        return self._framed(labels, [row for one in found for row in self._rows(one, kind, level)])

    def _rows(self, contrasts: Contrasts, kind: str, level: float) -> list[list[float]]:
        critical, rows = self._critical(level), []
        is_aliased = np.tile(np.isin(self._names, self.aliased), len(self._levels))
        if (touched := np.flatnonzero(is_aliased & contrasts.matrix.any(axis=0))).size:
            name = self._names[touched[0] % len(self._names)]
            raise ValueError(f"{name!r} is aliased, so it has no error. Leave it out.")
        if kind == "percentile":
            values = np.array([contrasts.at(draw) for draw in np.asarray(self._draws)])
            percentiles = bootstrap_draws.percentiles(values, level).T
        for k, estimate in enumerate(contrasts.at(self._estimates)):
            row = contrasts.matrix[k : k + 1] * self._is_free  # a fixed parameter is a constant
            # Against any value but 0, the spread is that of the reported parameters.
            error = float(np.linalg.norm(self._misses(row, np.ones(1))[1]))
            value = row @ self._estimates - estimate
            value[np.abs(value) <= 1e-14 * (np.abs(row) @ np.abs(self._estimates))] = 0
            miss, spread = self._misses(row, value)
            bounds = estimate + critical * error * np.array([-1, 1])
            if kind == "percentile":
                bounds = percentiles[k]
            elif kind == "mapped" and not value:
                bounds = self._mapped_or(bounds, row, critical)
            rows.append([estimate, error, _ratio(miss[0], float(np.linalg.norm(spread))), *bounds])
        return rows

    def _mapped_or(self, bounds: Array, row: Array, critical: float) -> Array:
        """A combination of one level's slopes under an estimated λ is like any one of them."""
        assert self._power_unit is not None
        unit, by_level = PowerUnit(*self._power_unit), row.reshape(len(self._levels), -1)
        touched = np.flatnonzero(by_level.any(axis=1))
        if len(touched) != 1 or not units.is_unit_free(row, np.zeros(1), unit, len(by_level))[0]:
            return bounds
        k, picks = touched[0], np.eye(len(self._names))
        mix = np.array([picks[0], by_level[k], picks[unit.power]])
        params, root = (
            mix @ np.split(np.asarray(own), len(by_level))[k]
            for own in (self._own_estimates, self._own_root)
        )
        return units.mapped_bounds(params, root, PowerUnit(unit.log_unit, 2, 2), critical)[:, 1]

    def marginal_effects(
        self,
        X: Table,
        level: float = 0.95,
        *,
        columns: ColumnKeys | None = None,
        sample_weight: Weights | str | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Each column's mean effect on the quantile over these rows, on y's own scale.

        The columns are those of X as `predict` takes it, before any Pipeline. A number's effect is
        a slope. That of a level, or of a column of 0 and 1, is the change from the first level in
        X. The errors take the rows as fixed, so one row gives the effects at that point.

        A step, as in ``I(x >= 12)``, is no part of a slope, and a row with an infinite slope is
        left out of the mean. Each gives a warning if a row of X lies on it.

        Parameters
        ----------
        X : array-like or frame
        level : float, default=0.95
        columns : column or list of columns, optional
            By default all that the predictions depend on, but for those of over 30 levels.
        sample_weight : array-like or the name of a column, optional
            For the mean over the rows. The fit's weights are not used unless you pass them.
        method : {"normal", "percentile"}, optional
            As in `contrast`.

        Returns
        -------
        pandas.DataFrame
            Like `table`.
        """
        self._require_covariance("marginal effects")
        model, kind = FittedModel(self._model), self._interval_kind(method)
        if is_classifier(final_model(self._model)):
            raise TypeError(f"{model.name} has no scale of y. Use contrast, for ratios of terms.")
        labels, rows = [], []
        for move in Mover(model, X, sample_weight).moves(columns):
            pairs = zip(model.curves(move.low), model.curves(move.high), strict=True)
            for k, (low, high) in enumerate(pairs):
                labels.append((self._levels[k], move.name))
                rows.append(self._effect_row(Effect(low, high, move.shares), k, kind, level))
        if not rows:
            raise ValueError(
                "No column of X has an effect to give on these rows: the model uses none, or the "
                "warnings say why each was left out. Compare predictions, or use contrast."
            )
        if broken := {
            name for (_, name), row in zip(labels, rows, strict=True) if np.isnan(row[1])
        }:
            warn(
                f"The effects of {sorted(broken)} have no finite error: at or near the estimate, "
                "some row's quantile leaves the transform's range, or the draws lack their terms. "
                "Leave out the extreme rows.",
                BoundaryWarning,
            )
        return self._framed(labels, rows)

    def _effect_row(self, effect: Effect, position: int, kind: str, level: float) -> list[float]:
        estimate, values = effect.estimate(), None
        if self._own_draws is not None:
            values = effect.at(self._own_draws[:, position])
            known = values[~np.isnan(values)]
            error = known.std(ddof=1) if len(known) > 1 and np.isfinite(known).all() else np.nan
        elif self._factors is not None and not effect.is_clipped:
            error = Factored(**self._factors).errors(effect.gradient()[None], position)[0]
        else:
            rows = slice(position * len(self._names), (position + 1) * len(self._names))
            error = effect.error(self._root_of(rows), self._estimates[rows])
        error = error if np.isfinite(error) else np.nan
        bounds = estimate + self._critical(level) * error * np.array([-1, 1])
        if kind == "percentile":
            if values is None:
                raise ValueError("These draws are of a smoothed y. Use method='normal'.")
            bounds = bootstrap_draws.percentiles(values, level)
        return [estimate, error, _ratio(estimate, error), *bounds]

    def _root_of(self, rows: slice) -> Array:
        """Of the covariance of these of the model's own parameters."""
        if self._factors is None:
            return np.asarray(self._own_root)[rows]
        picks = sparse.eye_array(len(self._estimates), format="csr")[rows]
        return matrix_root(Factored(**self._factors).covariance(picks))
