"""Machado and Mata's (2005) split of a gap between two groups' quantiles."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor

from skqr.inference.schemes import Population, Reweighting
from skqr.inference.study import Study, check_whole, open_study, read_weight_type
from skqr.inputs.columns import frame_names, is_frame, narwhals_frame
from skqr.inputs.data import Data
from skqr.inputs.levels import by_printed_levels
from skqr.inputs.parameters import check_count, check_share, check_workers, read_seed
from skqr.inputs.problems import some
from skqr.inputs.roles import read_role
from skqr.inputs.schema import Features
from skqr.inputs.wrappers import parts_of
from skqr.lp import Program, solve_levels
from skqr.models.clusters import Groups
from skqr.models.estimation import LinearEstimation, undetermined
from skqr.models.protocols import Linear, Refit
from skqr.parallel import Workers, blas_threads_for, split
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile
from skqr.stats.pooling import pooled_quantiles
from skqr.types import Estimator, RandomState, Table, Vector, Weights

_PARTS = ["observed", "fitted", "covariates", "coefficients"]
_RUN_LENGTH = 10


def _fit_group(study: Study, rows: Array, grid: Array) -> LinearEstimation:
    linear = study.linear("decompose")
    data = replace(
        linear.data, X=linear.data.X[rows], y=linear.response(0)[rows], weights=study.weights[rows]
    )
    program = Program(data.X, intercept=linear.program.intercept)
    params = np.array([fit.coef for fit in solve_levels(program, data.y, grid, data.weights)])
    return LinearEstimation(data, grid, study.names, params, program)


@dataclass
class _Split:
    """The reference comes first in each pair."""

    rows: list[Array]
    fits: list[LinearEstimation]
    levels: Array

    def parts(self, terms: list[Array], weights: Array) -> Array:
        """A row for each part, and a column for each level."""
        shares, intercept = [weights[rows] for rows in self.rows], self.fits[0].program.intercept

        def pooled(rows_of: int, terms_of: int) -> Array:
            X = self.fits[rows_of].data.X
            return pooled_quantiles(X, terms[terms_of], intercept, shares[rows_of], self.levels)

        seen = [weighted_quantile(self.fits[g].data.y, self.levels, shares[g]) for g in (0, 1)]
        first, between, last = pooled(0, 0), pooled(1, 0), pooled(1, 1)
        return np.array([seen[1] - seen[0], last - first, between - first, last - between])

    def draws(self, scheme: Reweighting, seed: int, run: range) -> Array:
        weights = scheme.weights(np.random.default_rng([seed, run.start]), len(run))
        pairs = zip(self.fits, self.rows, strict=True)
        terms = [fit.refits(np.ascontiguousarray(weights[:, rows])) for fit, rows in pairs]
        if np.isnan(terms).any():
            raise ValueError("A draw has no proven fit. Centre and scale the columns.")
        return np.array([self.parts([one[k] for one in terms], w) for k, w in enumerate(weights)])


def _without(X: Table, by: Vector | str) -> Table:
    if not isinstance(by, str) or not is_frame(X) or by not in frame_names(X):
        return X
    return (
        X.drop(columns=by)
        if isinstance(X, pd.DataFrame)
        else narwhals_frame(X).drop(by).to_native()
    )


def _group_rows(study: Study, X: Table, by: Vector | str, reference: Hashable) -> list[Array]:
    data = study.estimation.data
    labels = read_role(by, "by", X, data.n_given).categories()
    codes = labels.codes[data.rows]
    used = np.unique(codes)
    names = labels.categories[used].tolist()
    if len(names) != 2:
        raise ValueError(f"by must hold two groups; it has {len(names):,}: {some(names, 8)}.")
    if reference is not None and reference not in names:
        raise ValueError(f"reference must be one of the groups {names}; got {reference!r}.")
    order = used[::-1] if reference is not None and reference == names[1] else used
    return [np.flatnonzero(codes == code) for code in order]


def _check_groups(study: Study, rows: list[Array], n_levels: int) -> None:
    linear, levels = study.linear("decompose"), study.estimation.levels
    is_reference = np.isin(np.arange(len(study.weights)), rows[0])
    if (lost := undetermined(linear.program, 1.0 * is_reference)).any():
        raise ValueError(
            f"The reference group does not determine {study.named(np.flatnonzero(lost))}, so the "
            "other group's rows have no counterfactual. Keep the groups' own label out of X, merge "
            "rare levels, or drop the rows that have no like in the reference."
        )
    tail = np.minimum(levels, 1 - levels).min()
    if n_levels < (needed := np.ceil(2 / tail - 1e-9)):
        raise ValueError(f"A tail of {tail:g} needs n_levels of at least {needed:.0f}.")
    fewest = min(study.counts[part].sum() if study.are_counts else len(part) for part in rows)
    if fewest * tail < max(5, study.rank):
        study.caution(
            f"The smaller group has {fewest:g} rows, and about {fewest * tail:.2g} in the thinnest "
            f"tail, for {study.rank} parameters. The intervals may cover too little."
        )


def _table(estimate: Array, draws: Array, levels: Array, confidence: float) -> pd.DataFrame:
    errors = draws.std(axis=0, ddof=1)
    critical = ndtri((1 + confidence) / 2)
    largest = (np.abs(draws - draws.mean(axis=0)) / errors.clip(1e-300)).max(axis=2)
    uniform = np.quantile(largest, confidence, axis=0).clip(critical)[:, None]
    columns = {"estimate": estimate, "std_error": errors}
    for prefix, reach in (("", critical * errors), ("band_", uniform * errors)):
        columns |= {f"{prefix}lower": estimate - reach, f"{prefix}upper": estimate + reach}
    # Codes in order keep pandas' lookups quiet.
    codes = np.arange(len(_PARTS)).repeat(len(levels)), np.tile(np.arange(len(levels)), len(_PARTS))
    index = pd.MultiIndex([_PARTS, levels], codes, names=["part", "quantile"])
    return by_printed_levels(pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index))


def decompose(
    model: Estimator,
    X: Table,
    y: Vector,
    by: Vector | str,
    *,
    reference: Hashable = None,
    level: float = 0.95,
    n_levels: int = 100,
    n_resamples: int = 200,
    groups: Groups | None = None,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Split the gap between two groups' quantiles into covariates and coefficients.

    Each group is fitted at a grid of levels, and its rows' fitted quantiles are pooled into a
    distribution (Machado and Mata, 2005). The counterfactual gives the other group's rows the
    reference's coefficients.

    Parameters
    ----------
    model : LinearQuantileRegressor, or a Pipeline that ends in one
        Its levels are those to report. It need not be fitted, and is left as it is.
    X, y, sample_weight
        Of both groups. Any transformers are fitted once, on both.
    by : array-like of shape (n,), or a name
        Each row's group, or the column or index level of X that holds it. It is no regressor.
    reference : label, optional
        The gap is the other group's quantile less this one's. By default the first in order.
    level : float, default=0.95
    n_levels : int, default=100
        Of the grid.
    n_resamples, groups, weight_type, random_state, n_jobs, progress
        As in :func:`skqr.bootstrap`, with method="weighted".

    Returns
    -------
    pandas.DataFrame
        Indexed by part and quantile. The parts are the gap as "observed" and as "fitted", and the
        shares of the latter that are due to "covariates" and to "coefficients". The columns are
        `estimate`, `std_error`, `lower` and `upper`, and `band_lower` and `band_upper`, which
        hold at all of a part's levels at once.
    """
    check_workers(n_jobs, progress)
    level, n_levels = check_share(level, "level"), check_count(n_levels, "n_levels", 4)
    n_resamples, seed = check_count(n_resamples, "n_resamples", 2), read_seed(random_state)
    if any(isinstance(part, TransformedTargetRegressor) for part in parts_of(model)):
        raise TypeError("decompose splits a gap on the scale of the fit. Transform y yourself.")
    terms, pooled = _without(X, by), clone(model)
    # The pooled fit only codes the terms, so it needs no weights.
    study = open_study(pooled.fit(terms, y), terms, y, None, "sampling")
    if not isinstance(study.estimation, Linear):
        raise ValueError(
            "decompose needs a LinearQuantileRegressor, or a Pipeline that ends in one; got "
            f"{study.model.name}. For a gap in logarithms, pass log y."
        )
    study = _weighted(study, sample_weight, weight_type)
    estimation, clusters = study.estimation, study.clusters(groups, X)
    assert isinstance(estimation, Refit)
    rows, grid = _group_rows(study, X, by, reference), (np.arange(n_levels) + 0.5) / n_levels
    with blas_threads_for(estimation.data.X):
        _check_groups(study, rows, n_levels)
        gap = _Split(rows, [_fit_group(study, part, grid) for part in rows], estimation.levels)
        estimate = gap.parts([fit.params for fit in gap.fits], study.weights)
    size = int(study.size) if clusters is None else clusters.fewest
    population = Population(estimation.data, clusters, study.are_counts, size)
    draw = partial(gap.draws, Reweighting(estimation, "weighted", population, size), seed)
    draws = Workers(n_jobs, progress).run(draw, split(n_resamples, _RUN_LENGTH), "Bootstrap")
    return _table(estimate, np.concatenate(draws), estimation.levels, level)


def _weighted(study: Study, sample_weight: Weights | None, weight_type: str) -> Study:
    """With the weights, and without the rows that have none. Its `params` mean nothing."""
    are_counts, linear = read_weight_type(weight_type, sample_weight), study.linear("decompose")
    if sample_weight is None:
        return study
    data = Data.gather(Features(linear.data.X, {}), linear.response(0), sample_weight)
    if are_counts:
        check_whole(data.row_weights)
    program = Program(data.X, intercept=linear.program.intercept)
    estimation = LinearEstimation(data, linear.levels, study.names, linear.params, program)
    return replace(study, estimation=estimation, are_counts=are_counts)
