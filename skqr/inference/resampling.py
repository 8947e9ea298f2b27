"""The bootstrap."""

from functools import partial
from typing import NamedTuple

import numpy as np

from skqr.inference import boundary, conditions, hollows, units
from skqr.inference.calibration import calibrated
from skqr.inference.clustering import measure_clustering
from skqr.inference.method import Method
from skqr.inference.offer import refuse_ignored
from skqr.inference.result import Inference
from skqr.inference.schemes import FIXED_DESIGN, Population, Reweighting, Scheme
from skqr.inference.smoothing import smooth_mass_point
from skqr.inference.study import Study, nearer_half, open_study
from skqr.inference.support import Support, check_support, measure_support
from skqr.inputs.parameters import check_count, check_workers, read_seed
from skqr.models.clusters import Clusters, Groups
from skqr.models.protocols import Refit
from skqr.parallel import Workers, blas_threads_for, split
from skqr.stats.arrays import Array
from skqr.types import Estimator, RandomState, Table, Vector, Weights

_TITLES = {
    "pairs": "pairs bootstrap",
    "weighted": "bootstrap with exponential weights",
    "residual": "residual bootstrap",
    "wild": "wild bootstrap",
    "pwy": "Parzen-Wei-Ying bootstrap",
    "mcmb": "Markov chain marginal bootstrap",
    "block": "moving-block bootstrap",
    "subsample": "m-out-of-n subsampling",
}
_RESAMPLE_UNITS = ("pairs", "weighted", "subsample")  # these can draw clusters, or counted rows
_RUN_LENGTHS = 10, 50  # the fewest and most draws that share a seed and a worker
# With this many rows a parameter beyond the quantile, half the noise of few clusters reaches a
# difference between levels. It was chosen by simulation, on 12 to 25 clusters of 10 to 200 rows.
_HALF_SMOOTH = 200
_MOST_VALUES = 500_000_000


class Plan(NamedTuple):
    """What to draw."""

    scheme: str
    n_resamples: int
    clusters: Clusters | None
    block_size: int | None = None
    sample_size: int | None = None
    is_default: bool = False  # of `infer`
    redrawn: tuple[int, ...] = ()  # the levels at which it also lets rows cross a limit


def bootstrap(
    model: Estimator,
    X: Table,
    y: Vector,
    *,
    method: str = "auto",
    n_resamples: int = 999,
    groups: Groups | None = None,
    block_size: int | None = None,
    sample_size: int | None = None,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    n_jobs: int | None = None,
    random_state: RandomState = None,
    progress: bool | str = "auto",
) -> Inference:
    """Standard errors, intervals and tests for a fitted model, by resampling.

    Each draw refits all levels, starting from the fit. A Pipeline's transformers stay as fitted.

    Parameters
    ----------
    model : fitted skqr estimator, or a fitted Pipeline or search that ends in one
    X, y, sample_weight
        The data that it was fitted on. Other data is an error.
    method : str, default="auto"
        "pairs" draws rows, "weighted" gives them exponential weights, "block" draws runs of
        rows in time order, and "subsample" draws m of the n rows. The linear model also takes
        "residual", "wild", "pwy" and "mcmb". "auto" is "block" if `block_size` is given,
        "subsample" if `sample_size` is, and otherwise the model's own choice.
    n_resamples : int, default=999
    groups : array-like of shape (n,) or (n, 2), or one or two names, optional
        Cluster labels, or the columns or index levels of X that hold them.
        Whole clusters are drawn; with two columns, each way on its own.
    block_size : int, optional
        For "block". By default 2 n^(1/3).
    sample_size : int, optional
        m for "subsample", in rows or clusters. By default n^(3/4), or n^(4/5) for maximum
        score, and at most n / 2.
    weight_type : {"sampling", "frequency"}, default="sampling"
    n_jobs : int, optional
        joblib workers. The draws do not depend on their number, or on the backend.
    random_state : int, numpy.random.Generator or RandomState, optional
    progress : "auto" or bool, default="auto"

    Returns
    -------
    Inference
        A term that a draw does not determine is NaN in it. `n_failed` counts such draws.

    Examples
    --------
    >>> import skqr
    >>> X, y = skqr.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> model = skqr.LinearQuantileRegressor([0.25, 0.75]).fit(X, y)
    >>> skqr.bootstrap(model, X, y, n_resamples=200, random_state=0).draws.shape
    (200, 4)
    """
    n_resamples = check_count(n_resamples, "n_resamples", 2)
    check_workers(n_jobs, progress)
    study = open_study(model, X, y, sample_weight, weight_type)
    name = method
    if method == "auto" and (block_size is not None or sample_size is not None):
        name = "subsample" if block_size is None else "block"
    name = study.offer.choose(name, study.offer.schemes, tuple(_TITLES))
    plan = Plan(name, n_resamples, study.clusters(groups, X), block_size, sample_size)
    _refuse_ignored(study, plan)
    original, seed, smoothed = study.estimation, read_seed(random_state), None
    given = study, plan.clusters
    study.check_tails()
    with blas_threads_for(original.data.X):
        if method == "auto" and (smoothed := smooth_mass_point(study, plan.clusters, seed)):
            study, plan = smoothed.study, plan._replace(clusters=smoothed.clusters)
        support = measure_support(study, plan.clusters)
    result = resample(study, plan, support, seed, Workers(n_jobs, progress))
    lags = (block_size or round(2 * study.size ** (1 / 3))) - 1 if name == "block" else None
    return (result._moved_to(original) if smoothed else result)._compared(*given, lags)


def resample(study: Study, plan: Plan, support: Support, seed: int, workers: Workers) -> Inference:
    name, estimate = plan.scheme, study.estimation.params
    _check_draws_fit(plan.n_resamples, estimate.size)
    method = Method(name, _TITLES[name], study.df, is_default=plan.is_default)
    smoothness = study.beyond / (study.beyond + _HALF_SMOOTH * study.rank)
    check_support(study, support)
    boundary.measure_boundaries(study)  # for its warnings
    scheme: Scheme
    if name in FIXED_DESIGN:
        scheme = _fixed_design(study, name)
    else:
        scheme = _reweighting(study, plan)
        if detail := scheme.detail():
            method = method.with_detail(detail)
        if name == "block":
            method = method.with_window(study.size, scheme.size, smoothness)
    runs = split(plan.n_resamples, int(np.clip(plan.n_resamples // 10, *_RUN_LENGTHS)))
    found = np.concatenate(workers.run(partial(_draw_run, scheme, seed), runs, "Bootstrap"))
    n_failed, draws = _report_failures(study, found, name)
    _warn_if_stuck(study, draws)
    if isinstance(scheme, Reweighting):
        draws = scheme.as_for_full_sample(draws, estimate)
    if plan.is_default:
        rivals = hollows.redrawn(scheme, plan.redrawn, seed)
        draws = calibrated(study, support, draws, name == "pairs" and plan.clusters is None, rivals)
    method = method.with_clusters(plan.clusters, smoothness)
    result = Inference._from_draws(study, method, support, draws, n_failed)
    if plan.is_default and plan.clusters is not None:
        # A cluster's dummy is drawn with it, and adds no roughness.
        result._terms_a_row *= np.isfinite(draws).all(axis=(0, 1)).mean()
        if clustering := measure_clustering(study, plan.clusters, draws):
            result._clustering = (*clustering,)
    units.note_unit(study, result._own_root)
    return result


def _check_draws_fit(n_resamples: int, n_params: int) -> None:
    if n_resamples * n_params > _MOST_VALUES:
        raise ValueError(
            f"{n_resamples:,} draws of {n_params:,} parameters exceed the limit of "
            f"{_MOST_VALUES:,} values. Lower n_resamples; a few thousand are enough."
        )


def _draw_run(scheme: Scheme, seed: int, run: range) -> Array:
    return scheme.draws(np.random.default_rng([seed, run.start]), len(run))


def _refuse_ignored(study: Study, plan: Plan) -> None:
    method = plan.scheme
    if method == "subsample" and plan.clusters is not None and plan.clusters.is_two_way:
        raise ValueError("method='subsample' takes one column of groups. Use method='pairs'.")
    for name, value, users in (
        ("groups", plan.clusters, _RESAMPLE_UNITS),
        ("block_size", plan.block_size, ("block",)),
        ("sample_size", plan.sample_size, ("subsample",)),
        ("weight_type='frequency'", study.are_counts or None, _RESAMPLE_UNITS),
    ):
        if value is not None:
            refuse_ignored(method, name, users)


def _fixed_design(study: Study, name: str) -> Scheme:
    user, remedy = f"method={name!r}", "Use method='pairs'."
    if name in ("residual", "mcmb"):
        conditions.check_equal_spread(study, user, remedy)
    if name in ("residual", "wild"):
        conditions.check_weights_ignore_y(study, user, remedy)
    return FIXED_DESIGN[name](study.linear(user))


def _reweighting(study: Study, plan: Plan) -> Reweighting:
    estimation, clusters = study.estimation, plan.clusters
    assert isinstance(estimation, Refit)  # or it would not offer this scheme
    size = units = int(study.size) if clusters is None else clusters.fewest
    if plan.scheme == "block":
        size = _read_size(plan.block_size, "block_size", 2 * units ** (1 / 3), units)
    elif plan.scheme == "subsample":
        default = units**estimation.resampling.subsample_power
        size = _read_size(plan.sample_size, "sample_size", default, units)
    population = Population(estimation.data, clusters, study.are_counts, units)
    return Reweighting(estimation, plan.scheme, population, size)


def _read_size(given: int | None, name: str, default: float, units: int) -> int:
    size = max(1, round(min(default, units / 2))) if given is None else check_count(given, name)
    if size >= units:
        raise ValueError(f"{name} must be below {units:,}, the number to draw from; got {size:,}.")
    return size


def _report_failures(study: Study, draws: Array, method: str) -> tuple[int, Array]:
    """The number of draws that lack some term, and those that have any, with NaN for the rest."""
    is_free, is_found = study.estimation.is_free, np.asarray(np.isfinite(draws).all(axis=1))
    n_failed, is_kept = int((~is_found).any(axis=1).sum()), is_found[:, is_free].any(axis=1)
    if not n_failed:
        return 0, draws
    lost = np.flatnonzero(~is_found[is_kept].all(axis=0) & is_free)
    account = "failed: their rows did not determine every parameter, as when a rare level is lost"
    remedy = "Merge rare levels, or use skqr.bootstrap(method='weighted'), which keeps every row."
    if not lost.size and isinstance(refit := study.estimation, Refit) and refit.resampling.failure:
        cause, remedy = refit.resampling.failure
        account = f"failed: {cause}"
    elif method in ("weighted", "pwy", "mcmb"):
        account = "failed: their equations had no solution, as happens with few rows for a term"
        remedy = f"Merge rare levels.{nearer_half(study.farthest)}"
    elif lost.size:
        account = (
            f"lack a term: their rows did not determine {study.named(lost)}. The error of such a "
            "term comes from the draws that have it, and may be too small"
        )
        if is_found[:, is_free].all(axis=0).any():
            account += ". The other terms use every draw"
    message = f"{n_failed:,} of {len(draws):,} draws {account}. {remedy}"
    has_enough = is_found.sum(axis=0) >= max(2, 0.1 * len(draws))
    if not has_enough[is_free].any():
        raise ValueError(message)
    study.caution(message)
    is_usable = (is_found & has_enough)[is_kept, None]
    return n_failed, np.where(
        is_usable, draws[is_kept], np.where(is_free, np.nan, study.estimation.params)
    )


def _warn_if_stuck(study: Study, draws: Array) -> None:
    estimation = study.estimation
    rounding = 1e-12 * np.abs(estimation.params)
    n_equal = (np.abs(draws - estimation.params) <= rounding).sum(axis=0)
    is_stuck = (n_equal > 0.5 * np.isfinite(draws).sum(axis=0)) & estimation.is_free
    if is_stuck.any():
        tau = estimation.levels[is_stuck.any(axis=1)][0]
        study.caution(
            f"Most draws of {study.named(np.flatnonzero(is_stuck.any(axis=0)))} at quantile "
            f"{tau:g} equal the estimate, so the error may be far too small: y has a mass point "
            "there, or the estimate is at a bound, on a coarse grid, or rests on a single row. "
            "For a discrete y, add uniform noise, or use method='auto' with a linear model."
        )
