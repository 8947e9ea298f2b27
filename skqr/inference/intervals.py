"""The part of `Inference` that gives the table, with intervals and bands for the parameters."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from skqr.inference import draws as bootstrap_draws
from skqr.inference import units
from skqr.inference.estimates import Estimates
from skqr.inference.ranks import RankInversion
from skqr.inputs.parameters import check_choice
from skqr.inputs.terms import SCALE
from skqr.models.protocols import PowerUnit
from skqr.stats.arrays import Array
from skqr.stats.equations import matrix_root

_UNIFORM_SIMULATIONS = 20_000


class Intervals(Estimates):
    def _statistics(self) -> Array:
        estimates, errors = self._estimates, self._errors()
        if self._power_unit is not None:
            shape = len(self._levels), len(self._names)
            is_own = units.slopes_of(PowerUnit(*self._power_unit), shape) & self._is_free
            estimates = np.where(is_own, np.asarray(self._own_estimates), estimates)
            errors = np.where(is_own, np.linalg.norm(np.asarray(self._own_root), axis=1), errors)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(estimates == 0, 0 * errors, estimates / errors)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates, errors, tests against 0 and intervals, indexed by (quantile, term)."""
        interval = self.conf_int(level)
        if self.method == "rank":
            usual = interval if level == 0.95 else self.conf_int(0.95)
            errors = (usual["upper"] - usual["lower"]).to_numpy() / (2 * self._critical(0.95))
            statistics = RankInversion(**self._rank_data).statistics().ravel()
        else:
            errors, statistics = self._errors(), self._statistics()
        columns = {"estimate": self._estimates, "std_error": errors, "statistic": statistics}
        columns["p_value"] = 2 * stats.t.sf(np.abs(statistics), self.df_resid)
        columns |= {name: values.to_numpy() for name, values in interval.items()}
        return pd.DataFrame(columns, self._index)

    def conf_int(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Confidence intervals: columns `lower` and `upper`, indexed by (quantile, term).

        Parameters
        ----------
        level : float, default=0.95
        method : {"normal", "percentile", "uniform"}, optional
            "normal" is the estimate ± t errors. "percentile" takes quantiles of the bootstrap
            draws. A "uniform" band covers a term at all levels at once. By default, the
            interval that `table` shows. With an estimated Box-Cox λ that may be "mapped": normal
            for y over its geometric mean, and carried to y's own unit.
        """
        critical = self._critical(level)
        choices = dict.fromkeys((None, self._interval, "normal", "percentile", "uniform"))
        method = check_choice(method, "method", choices) or self._interval
        if method == "rank":
            bounds = RankInversion(**self._rank_data).intervals(critical).reshape(-1, 2).T
        elif method == "percentile":
            if self._draws is None:
                raise ValueError("Percentile intervals need draws. Use skqr.bootstrap.")
            bounds = bootstrap_draws.percentiles(self._draws, level)
        else:
            self._require_covariance(f"a {method} interval")
            is_band = method == "uniform" and len(self._levels) > 1
            reach = np.maximum(critical, self._uniform_critical(level)) if is_band else critical
            bounds = self._estimates + np.outer([-1, 1], reach * self._errors())
            if method == "mapped":
                bounds = self._mapped(bounds, critical)
        bounds = np.where(self._is_free, bounds, np.nan)
        return pd.DataFrame(bounds.T, self._index, ["lower", "upper"])

    def _mapped(self, bounds: Array, critical: float) -> Array:
        """The normal bounds, with those replaced that depend on y's unit."""
        assert self._power_unit is not None
        unit, n_levels = PowerUnit(*self._power_unit), len(self._levels)
        params = np.split(np.asarray(self._own_estimates), n_levels)
        roots = np.split(np.asarray(self._own_root), n_levels)
        by_level = bounds.reshape(2, n_levels, -1)
        for k, (own, root) in enumerate(zip(params, roots, strict=True)):
            by_level[:, k, : unit.n_coefficients] = units.mapped_bounds(own, root, unit, critical)
        if self._names[-1] == SCALE:  # its own parameter is its log
            scales = self._estimates.reshape(n_levels, -1)[:, -1]
            by_level[:, :, -1] = scales * np.exp(by_level[:, :, -1] / scales - 1)
        return by_level.reshape(2, -1)

    def _uniform_critical(self, level: float) -> Array:
        """For each parameter, a quantile of its term's largest |t| over the levels."""
        n_levels = len(self._levels)
        if self._by_term is not None:
            roots = np.array([matrix_root(covariance) for covariance in self._by_term])
        else:
            root = np.nan_to_num(self._covariance_root("bands"))
            roots = root.reshape(n_levels, len(self._names), -1).swapaxes(0, 1)
        by_term = roots / linalg.norm(roots, axis=2, keepdims=True).clip(1e-300)
        if self._own_draws is not None:
            largest = np.abs(by_term).max(axis=1) * np.sqrt(len(self._own_draws) - 1)
            return np.tile(np.quantile(largest, level, axis=1), n_levels)
        law = stats.multivariate_t(np.zeros(n_levels), df=self.df_resid)
        shocks = law.rvs(_UNIFORM_SIMULATIONS, np.random.default_rng(0))
        triangles = (np.linalg.qr(rows.T, mode="r") for rows in by_term)
        found = [np.quantile(np.abs(shocks[:, : len(R)] @ R).max(axis=1), level) for R in triangles]
        return np.tile(found, n_levels)
