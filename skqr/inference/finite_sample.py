"""Inference that is exact at any sample size (Chernozhukov, Hansen and Jansson, 2009).

At the true coefficients, whether each row lies below the plane is a coin toss of chance τ. So a
quadratic form in those signs has a distribution that can be simulated.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import linalg

from skqr.inference import conditions
from skqr.inference.expressions import Expressions
from skqr.inference.gram import gram_of
from skqr.inference.projection import ALL_REJECTED, Projection
from skqr.inference.study import Study, open_study
from skqr.inference.wald import HypothesisTest
from skqr.inputs.parameters import check_count, check_share, read_seed
from skqr.inputs.terms import find_terms
from skqr.models.estimation import lean_operator
from skqr.stats.arrays import Array, dense, row_blocks
from skqr.stats.equations import exact_zeros
from skqr.types import Estimator, RandomState, Table, Terms, Vector, Weights


class _Pivot:
    """The statistic, in the well-scaled coordinates of `design`, which `to_raw` undoes."""

    def __init__(self, study: Study, purpose: str) -> None:
        self.estimation, self.tau = study.linear(purpose), study.only_level(purpose)
        operator = lean_operator(self.estimation.program)
        self.design, self.to_raw = operator.matrix(), dense(operator.to_raw)
        self.weights = study.weights
        self.counts = study.weights.astype(np.int64) if study.are_counts else None
        variance = dense(gram_of(self.design, study.variance_weights))
        self.inverse_root = linalg.inv(linalg.cholesky(variance))
        self.to_units = self.inverse_root / np.sqrt(self.tau * (1 - self.tau))
        conditions.check_weights_ignore_y(study, purpose)

    def sums(self, is_below: Array) -> Array:
        return (self.weights * (self.tau - is_below)) @ self.design @ self.to_units

    def simulate(self, n_simulations: int, rng: Generator) -> Array:
        statistics = np.empty(check_count(n_simulations, "n_simulations"))
        for k in range(len(statistics)):
            if self.counts is None:
                below: Array = rng.random(len(self.weights)) < self.tau
            else:
                below = rng.binomial(self.counts, self.tau) / self.counts
            statistics[k] = np.square(self.sums(below)).sum()
        return statistics

    def farthest(self, residuals: Array, move: Array, critical: float) -> tuple[float, float]:
        """The last stretch of t where the test accepts residuals - t move; NaN if there is none."""
        rows = np.flatnonzero(np.abs(move) > 1e-12 * np.abs(move).max())
        steps = residuals[rows] / move[rows]
        order = np.argsort(steps)
        rows, edges = rows[order], np.r_[-np.inf, steps[order], np.inf]
        is_below = residuals <= 0
        is_below[rows] = move[rows] < 0
        changes, last = -self.weights[rows] * np.sign(move[rows]), self.sums(is_below)
        statistics = [last[None] @ last]
        for block in row_blocks(len(rows), len(last)):
            units = self.design[rows[block]] @ self.to_units
            sums = last + np.cumsum(units * changes[block, None], axis=0)
            statistics.append(np.einsum("ij,ij->i", sums, sums))
            last = sums[-1]
        accepted = np.flatnonzero(
            (np.concatenate(statistics) <= critical) & (edges[1:] > edges[:-1])
        )
        return (edges[accepted[-1]], edges[accepted[-1] + 1]) if accepted.size else (np.nan, np.nan)

    def reach(self, objective: Array, critical: float, n_lines: int, rng: Generator) -> float:
        """The largest objective @ shift in the confidence region, by exact line searches."""
        residuals, shape = self.estimation.residuals(0), self.inverse_root
        best, reach = np.zeros(len(objective)), -np.inf
        heading = shape @ (objective @ shape)
        for line in range(n_lines):
            noise = shape @ rng.standard_normal(len(objective)) * (line > 0)
            # Lines through the estimate find the far side; lines through the best point polish it.
            origin, direction = best, noise
            if line % 2 == 0 or reach == -np.inf:
                noise_size = linalg.norm(self.design @ noise) or 1
                spread = linalg.norm(self.design @ heading) / noise_size
                origin, direction = 0 * best, heading + spread * 10 ** rng.uniform(-2, 0) * noise
            direction = direction * np.sign(objective @ direction)
            low, high = self.farthest(
                residuals - self.design @ origin, self.design @ direction, critical
            )
            if high == np.inf:
                return np.inf
            if objective @ (origin + high * direction) > reach:
                reach = objective @ (origin + high * direction)
                best = origin + (high - 0.05 * min(high - low, abs(high))) * direction
                heading = best if objective @ best > 0 else heading
        return float(reach)


def _read_null(params: Vector | Mapping[str, float], names: list[str]) -> Array:
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
        params = [params[name] for name in names]
    values = np.asarray(params)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(f"params needs one finite value for each of the terms {names}.")
    return values.astype(np.float64)


def finite_sample_test(
    model: Estimator,
    X: Table,
    y: Vector,
    params: Vector | Mapping[str, float],
    *,
    n_simulations: int = 9999,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    random_state: RandomState = None,
) -> HypothesisTest:
    """Test a value for all the coefficients at once, with exact size for independent rows.

    Parameters
    ----------
    model : LinearQuantileRegressor fitted at one level, or a Pipeline or search that ends in one
    X, y, sample_weight
        The data that it was fitted on. y must be continuous.
    params : array-like, or a mapping from term to value
        The null: the intercept, if any, and then every slope.
    n_simulations : int, default=9999
        For the p-value. The statistic is chi-square only in large samples.
    weight_type : {"sampling", "frequency"}
    random_state : int, numpy.random.Generator or RandomState, optional
    """
    study = open_study(model, X, y, sample_weight, weight_type)
    pivot = _Pivot(study, "finite_sample_test")
    program, null = pivot.estimation.program, _read_null(params, study.names)
    residuals = exact_zeros(pivot.estimation.response(0), program.fitted(null))
    statistic = float(np.square(pivot.sums(residuals <= 0)).sum())
    simulated = pivot.simulate(n_simulations, np.random.default_rng(read_seed(random_state)))
    p_value = (1 + np.sum(simulated >= statistic * (1 - 1e-10))) / (1 + len(simulated))
    return HypothesisTest(statistic, study.rank, float(p_value))


def finite_sample_conf_int(
    model: Estimator,
    X: Table,
    y: Vector,
    *,
    level: float = 0.95,
    terms: Terms | None = None,
    function: Expressions | None = None,
    n_simulations: int = 9999,
    n_lines: int = 300,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    random_state: RandomState = None,
) -> pd.DataFrame:
    """Each coefficient's range over the region that :func:`finite_sample_test` accepts.

    The intervals hold jointly, so each alone is conservative, and an end may be infinite. The
    region is not convex. Each end is the farthest point that `n_lines` exact line searches find,
    so it may fall a little short when there are many terms.

    With `function`, which takes what :meth:`skqr.Inference.contrast` does, the ranges are those
    of functions of the coefficients.

    Returns
    -------
    pandas.DataFrame
        Columns `lower` and `upper`, indexed by term.
    """
    level, n_lines = check_share(level, "level"), check_count(n_lines, "n_lines")
    study = open_study(model, X, y, sample_weight, weight_type)
    pivot = _Pivot(study, "finite_sample_conf_int")
    rng, estimation = np.random.default_rng(read_seed(random_state)), pivot.estimation
    critical = np.quantile(pivot.simulate(n_simulations, rng), level, method="higher") * (1 + 1e-10)
    if function is not None:
        if terms is not None:
            raise ValueError("Give terms or function, not both. function may list terms too.")
        return Projection(study, pivot, critical, rng).ranges(function, n_lines)
    chosen = list(estimation.program.kept) if terms is None else find_terms(study.names, terms)
    bounds = np.full((len(chosen), 2), np.nan)
    for row, term in enumerate(chosen):
        if study.estimation.aliased[term]:
            raise ValueError(
                f"{study.names[term]!r} is aliased, and has no interval. Leave it out."
            )
        for end, side in enumerate((-1, 1)):
            reach = pivot.reach(side * pivot.to_raw[term], critical, n_lines, rng)
            if reach == -np.inf:
                raise ValueError(ALL_REJECTED)
            bounds[row, end] = estimation.params[0, term] + side * reach
    index = pd.Index([study.names[term] for term in chosen], name="term")
    return pd.DataFrame(bounds, index, ["lower", "upper"])
