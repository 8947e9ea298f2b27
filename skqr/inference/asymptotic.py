"""Standard errors by default, or from large-sample theory."""

from typing import NamedTuple

import numpy as np

from skqr.inference import conditions, units
from skqr.inference.auto import choose_method, default_draws
from skqr.inference.covariance import Request, Sandwich, build_sandwich, is_wide
from skqr.inference.density_options import DensityOptions
from skqr.inference.estimates import check_size
from skqr.inference.method import Method
from skqr.inference.offer import SANDWICHES
from skqr.inference.resampling import Plan, resample
from skqr.inference.result import Inference
from skqr.inference.smoothing import smooth_mass_point
from skqr.inference.streamed import StreamedStudy, open_streamed
from skqr.inference.study import Study, open_study
from skqr.inference.support import Needs, Support, check_support, measure_support
from skqr.inputs.parameters import check_count, check_workers, read_seed
from skqr.inputs.tables import is_lazy
from skqr.models.clusters import Groups
from skqr.models.protocols import Likelihood
from skqr.parallel import Workers, blas_threads_for
from skqr.types import Estimator, RandomState, Table, Vector, Weights

_TITLES = {
    "adjusted": "small-sample sandwich",
    "iid": "iid errors, Siddiqui's sparsity",
    "nid": "Hendricks-Koenker sandwich",
    "kernel": "Powell's kernel sandwich",
    "misspecified": "misspecification-robust kernel sandwich",
    "rank": "rank-score inversion",
    "corrected": "observed information, corrected plug-in limits",
    "plug-in": "observed information, plug-in limits",
    "delta": "observed information, delta-method limits",
}


class _Draws(NamedTuple):
    """The arguments of `infer` for a bootstrap."""

    n_resamples: int | None
    seed: int
    workers: Workers


def infer(
    model: Estimator,
    X: Table,
    y: Vector,
    *,
    method: str = "auto",
    bandwidth: str | float = "hall-sheather",
    kernel: str = "gaussian",
    sparsity: str = "residuals",
    groups: Groups | None = None,
    lags: int | None = None,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    n_resamples: int | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Inference:
    """Standard errors, intervals and tests for a fitted model.

    An `IdentificationWarning` names any term that too few rows or clusters support.

    Parameters
    ----------
    model : fitted skqr estimator, or a fitted Pipeline or search that ends in one
    X, y, sample_weight
        The data that it was fitted on. Other data is an error.
    method : str, default="auto"
        "auto" is a seeded bootstrap where few rows lie beyond a quantile, and otherwise
        "adjusted", a sandwich with corrections for small samples. The result names the choice.
        "nid" takes each row's density from the fits at τ ± h (Hendricks and Koenker, 1992), and
        "kernel" from the residuals (Powell, 1991). "misspecified" is "kernel" without assuming
        that the model is right (Angrist, Chernozhukov and Fernández-Val, 2006). "iid" assumes one
        density for all rows. "rank" inverts a rank-score test, and needs no density.
        `TransformedNormalRegressor` takes "corrected", "plug-in" and "delta".
    bandwidth : {"hall-sheather", "bofinger", "chamberlain"} or float, default="hall-sheather"
        A number is the kernel's width in the residuals' unit for "kernel" and "misspecified",
        and otherwise h.
    kernel : {"gaussian", "uniform", "epanechnikov", "biweight"}, default="gaussian"
        For "kernel" and "misspecified".
    sparsity : {"residuals", "interpolated", "fits"}, default="residuals"
        For "iid": from the residuals' quantiles, from lines between them, or from the fits at
        τ ± h at the mean row (Bassett and Koenker, 1982).
    groups : array-like of shape (n,) or (n, 2), or one or two names, optional
        Cluster labels, or the columns or index levels of X that hold them.
        Rows may be dependent if they share a label in either column.
    lags : int, optional
        Rows are in time order, and may be dependent up to about this far apart.
    weight_type : {"sampling", "frequency"}, default="sampling"
        Whether a weight is a row's importance, or a count of identical rows.
    n_resamples : int, optional
        By default 200 to 1,000. More make the errors and tests depend less on the seed.
    random_state : int, numpy.random.Generator, RandomState or None, default=0
    n_jobs : int, optional
    progress : "auto" or bool, default="auto"
        These four serve any bootstrap that "auto" chooses, as in :func:`bootstrap`.

    Returns
    -------
    Inference

    Examples
    --------
    >>> import skqr
    >>> X, y = skqr.datasets.load_engel(return_X_y=True, as_frame=True)
    >>> model = skqr.LinearQuantileRegressor(0.5).fit(X, y)
    >>> skqr.infer(model, X, y).method
    'pairs'
    >>> skqr.infer(model, X, y, method="nid").table()["std_error"].round(4).tolist()
    [19.2507, 0.0283]
    """
    density = DensityOptions.read(method, bandwidth, kernel, sparsity)
    lags = None if lags is None else check_count(lags, "lags", 0)
    check_workers(n_jobs, progress)
    count = None if n_resamples is None else check_count(n_resamples, "n_resamples", 2)
    if count and method != "auto":
        raise ValueError(f"method={method!r} would ignore n_resamples. Use method='auto'.")
    draws = _Draws(count, read_seed(random_state), Workers(n_jobs, progress))
    if groups is not None and lags is not None:
        raise ValueError(
            "Give groups or lags, not both. Clusters allow any dependence within them."
        )
    if is_lazy(X):
        if groups is not None or lags is not None:
            raise ValueError("groups and lags need the data in memory. Call .compute() first.")
        rule = density.streamed_rule()
        return _streamed(open_streamed(model, X, y, sample_weight, weight_type), method, rule)
    study = open_study(model, X, y, sample_weight, weight_type)
    request = Request(density, study.clusters(groups, X), lags)
    _check_lags(study, lags)
    with blas_threads_for(study.estimation.data.X):
        if method == "auto":
            return _by_default(study, request, draws)._compared(study, request.clusters, lags)
        name = study.offer.choose(method, study.offer.methods, tuple(_TITLES))
        _refuse_ignored(study, name, request)
        chosen = Method(name, _TITLES.get(name, name), study.df, is_default=name == "adjusted")
        study.check_tails()
        result = _by_theory(study, chosen, request, measure_support(study, request.clusters))
    return result._compared(study, request.clusters, lags)


def _by_default(study: Study, request: Request, draws: _Draws) -> Inference:
    original, df = study.estimation, study.df
    study.check_tails()
    if smoothed := smooth_mass_point(study, request.clusters, draws.seed):
        study, request = smoothed.study, request._replace(clusters=smoothed.clusters)
    support = measure_support(study, request.clusters)
    name, sandwich, redrawn = choose_method(study, request, support)
    if name in study.offer.methods:
        _refuse_ignored(study, name, request)
        method = Method(name, _TITLES.get(name, name), df, is_default=True)
        result = _by_theory(study, method, request, support, sandwich)
    else:
        _refuse_bandwidth(name, request.density.bandwidth)
        block_size = min(2 * request.lags, int(study.size) // 2) if request.lags else None
        plan = Plan(
            name,
            draws.n_resamples or default_draws(study),
            request.clusters,
            block_size,
            is_default=True,
            redrawn=redrawn,
        )
        result = resample(study, plan, support, draws.seed, draws.workers)
    return result._moved_to(original) if smoothed else result


def _by_theory(
    study: Study, method: Method, request: Request, support: Support, built: Sandwich | None = None
) -> Inference:
    estimation, name = study.estimation, method.name
    if not is_wide(estimation):
        check_size(estimation.params.size)
    if name in ("iid", "rank"):
        conditions.check_equal_spread(study, f"method={name!r}")
    if name == "rank":
        check_support(study, support)
        return Inference._from_ranks(study, method, support)
    if isinstance(estimation, Likelihood) and name in estimation.likelihood_methods:
        root, limit_data = estimation.covariance(name, study.are_counts)
        units.note_unit(study, root)
        return Inference._from_covariance(study, method, support, root, limit_data)
    covariance, needs, df, _ = built or build_sandwich(study, name, request, support)
    check_support(study, support, needs)
    if isinstance(covariance, np.ndarray):
        units.note_unit(study, covariance)
    method = method.with_detail(request.density.describe()).with_noise(df)
    if request.lags is not None:
        method = method.with_detail(f"HAC with {request.lags} lags")
        method = method.with_window(study.size, request.lags + 1)
    method = method.with_clusters(request.clusters)
    return Inference._from_covariance(study, method, support, covariance)


def _streamed(study: StreamedStudy, method: str, bandwidth: str) -> Inference:
    name = study.offer.choose(method, study.offer.methods, tuple(_TITLES))
    check_size(study.estimation.params.size)
    chosen = Method(name, _TITLES[name], study.df).with_detail(f"{bandwidth.title()} bandwidth")
    study.check_tails()
    root, rows, near_shares = study.sandwich(bandwidth)
    support = Support(rows, np.full_like(rows, np.nan))
    check_support(study, support, Needs(near_shares))
    return Inference._from_covariance(study, chosen, support, root)


def _refuse_ignored(study: Study, method: str, request: Request) -> None:
    if not request.is_independent and (method == "iid" or method not in SANDWICHES):
        dependence = "groups" if request.lags is None else "lags"
        raise ValueError(
            f"method={method!r} assumes independent rows, and would ignore {dependence}. Use "
            "method='auto'."
        )
    _refuse_bandwidth(method, request.density.bandwidth)


def _refuse_bandwidth(method: str, bandwidth: str | float) -> None:
    if bandwidth != "hall-sheather" and method not in SANDWICHES:
        raise ValueError(f"method={method!r} estimates no density, and would ignore bandwidth.")


def _check_lags(study: Study, lags: int | None) -> None:
    if lags is not None and study.are_counts:
        raise ValueError("Counted rows have no time order for lags. Pass the rows one by one.")
    if lags is not None and lags >= study.size:
        raise ValueError(f"lags must be well below the {study.size:g} rows; got {lags}.")
