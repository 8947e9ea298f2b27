"""Tests over the whole quantile process, of whether X only shifts y, or shifts and scales it."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import ndtri

from skqr.inference.halves import Halves
from skqr.inference.monte_carlo import simulated
from skqr.inference.study import Study, open_study
from skqr.inference.support import check_support, measure_support
from skqr.inference.wald import HypothesisTest
from skqr.inputs.parameters import check_choice, check_count, check_workers, read_seed
from skqr.inputs.terms import INTERCEPT, find_terms
from skqr.lp import solve_levels
from skqr.lp.design.rank import find_rank
from skqr.models.clusters import Clusters, Groups
from skqr.models.estimation import LinearEstimation
from skqr.models.protocols import Linear, Refit, Rescaled
from skqr.parallel import Workers, blas_threads_for, split
from skqr.stats.arrays import Array, transposed_times
from skqr.stats.bandwidths import normal_density
from skqr.types import Estimator, RandomState, Table, Terms, Vector, Weights

_GRID = np.arange(2, 19) / 20
_FEWEST_LEVELS = 9  # of a linear model's own, for those to be the process
_RUN_LENGTH = 10


def _on_a_grid(study: Study) -> Study:
    linear = study.estimation
    if not isinstance(linear, Linear) or len(linear.levels) >= _FEWEST_LEVELS:
        return study
    data, program = replace(linear.data, y=linear.response(0)), linear.program
    params = np.array([fit.coef for fit in solve_levels(program, data.y, _GRID, data.weights)])
    return replace(study, estimation=LinearEstimation(data, _GRID, linear.names, params, program))


def _tested(study: Study, terms: Terms | None) -> Array:
    estimation = study.estimation
    is_plain = study.names[0] == INTERCEPT and len(study.names) == 1 + estimation.data.X.shape[1]
    if not is_plain or isinstance(estimation, Rescaled) or len(estimation.levels) < 3:
        raise ValueError(
            "shift_test needs a model that has an intercept and is linear in all its columns. "
            "Any but LinearQuantileRegressor must be fitted at three levels or more."
        )
    is_slope = estimation.is_free & (np.arange(len(study.names)) > 0)
    tested = np.flatnonzero(is_slope) if terms is None else np.array(find_terms(study.names, terms))
    if not tested.size or not is_slope[tested].all():
        raise ValueError("shift_test takes one slope or more, none of them aliased.")
    return tested


def _departures(slopes: Array, middle: Array | None, precisions: Array) -> Array:
    """Each slope, less its weighted least-squares fit over the levels: to 1, and any `middle`.

    `slopes` is draws x levels x terms, and `middle` is draws x levels.
    """
    left = slopes - (precisions @ slopes)[:, None]
    if middle is None:
        return left
    middle = middle - (middle @ precisions)[:, None]
    middle /= np.sqrt(middle**2 @ precisions).clip(1e-300)[:, None]
    return left - middle[:, :, None] * ((middle * precisions)[:, None] @ left)


def _smoothed(variances: Array, levels: Array) -> Array:
    """Each level's own variance is noisy, and to divide by that would inflate the statistic."""
    nearness = normal_density(ndtri(levels)[:, None] - ndtri(levels))
    return nearness @ variances / nearness.sum(axis=1)


def _statistics(departures: Array, sizes: Array, levels: Array) -> Array:
    """The first is the sample's, and the rest are the draws', about the sample's departures.

    Each is a mean over the levels of squared Mahalanobis distances. The levels share a covariance
    but for its size, since one of its own for each would be noisy. The sample counts in that
    covariance as one more draw. Else the draws, whose noise it shares, would look the smaller.
    """
    found = np.concatenate([departures[:1], departures[1:] - departures[0]]) / sizes
    found *= np.sqrt(levels * (1 - levels))[:, None]
    rows = found.reshape(-1, found.shape[2])
    drawn = rows[len(levels) :]
    if np.abs(drawn).max() < 1e-9 or len(find_rank(drawn, False).kept) < rows.shape[1]:
        raise ValueError(
            "The draws do not vary over the levels: the model imposes the null, or y has a mass "
            "point. For a discrete y, add uniform noise."
        )
    triangle = linalg.qr(rows, mode="r")[0][: rows.shape[1]]
    squares = np.square(found @ linalg.inv(triangle)).sum(axis=2)
    return found.shape[2] * (squares / _smoothed(squares.mean(axis=0), levels)).mean(axis=1)


def _errors(
    study: Study, clusters: Clusters | None, count: int, seed: int, workers: Workers
) -> Array:
    """Draws x levels x terms, without the draws that failed."""
    if not isinstance(study.estimation, Refit) or "weighted" not in study.offer.schemes:
        raise ValueError(f"shift_test refits with weights, which {study.model.name} cannot do.")
    halves = Halves(study.estimation, study.weights, clusters, study.are_counts)
    runs = split(count, _RUN_LENGTH)
    errors = np.concatenate(workers.run(partial(halves.errors, seed), runs, "Halves"))
    errors = np.where(study.estimation.is_free, errors, 0)
    errors = errors[np.isfinite(errors).all(axis=(1, 2))]
    remedy = "Fit the model at levels nearer 0.5, or for survival times at lower ones."
    if len(errors) < count / 2:
        raise ValueError(f"Most draws failed: half the rows gave no fit. {remedy}")
    if len(errors) < count:
        study.caution(f"{count - len(errors):,} of {count:,} draws failed. {remedy}")
    return errors


def _warn_if_stuck(study: Study, errors: Array, tested: Array) -> None:
    is_same = np.abs(errors) <= 1e-9 * np.abs(errors).max(axis=(0, 1))
    if (stuck := study.estimation.levels[is_same[:, :, tested].all(axis=2).mean(0) > 0.5]).size:
        study.caution(
            f"Most halves of the rows give the same slopes at quantile {stuck[0]:g}: y has a mass "
            "point there, and the p-value is unreliable. For a discrete y, add uniform noise."
        )


def shift_test(
    model: Estimator,
    X: Table,
    y: Vector,
    null: str = "location",
    *,
    terms: Terms | None = None,
    n_resamples: int = 499,
    groups: Groups | None = None,
    sample_weight: Weights | None = None,
    weight_type: str = "sampling",
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> HypothesisTest:
    """Test that X only shifts the distribution of y, or only shifts and scales it.

    These are the hypotheses of Koenker and Xiao (2002). The p-value comes from resampling the
    recentred process, as in Chernozhukov (2002), and not from Khmaladze's transform. Each draw is
    the difference between the fits to two random halves of the rows, or of the groups.

    Parameters
    ----------
    model : fitted skqr estimator, or a Pipeline or search that ends in one
        Its levels are the process. A linear model of fewer than nine is fitted again, at
        0.1, 0.15, ..., 0.9.
    X, y, sample_weight
        The data that it was fitted on.
    null : {"location", "location-scale"}, default="location"
        That each slope is constant in τ, or a linear function of the quantile at the mean row.
    terms : str or list of str, optional
        By default all the slopes.
    n_resamples, groups, weight_type, random_state, n_jobs, progress
        As in :func:`skqr.bootstrap`.

    Returns
    -------
    HypothesisTest
        The statistic is the mean over the levels of the squared, standardised departures from the
        null. Under the null it is about `df`, the number of terms.
    """
    check_choice(null, "null", ("location", "location-scale"))
    check_workers(n_jobs, progress)
    n_resamples, seed = check_count(n_resamples, "n_resamples", 19), read_seed(random_state)
    study = open_study(model, X, y, sample_weight, weight_type)
    data, clusters = study.estimation.data, study.clusters(groups, X)
    with blas_threads_for(data.X):
        study = _on_a_grid(study)
        tested, levels = _tested(study, terms), study.estimation.levels
        study.check_tails()
        check_support(study, measure_support(study, clusters))
    errors = _errors(study, clusters, n_resamples, seed, Workers(n_jobs, progress))
    params = study.estimation.params + np.concatenate([0 * errors[:1], errors])
    mean_row = transposed_times(data.X, study.weights / study.weights.sum(), True)
    middle = params @ mean_row
    precisions = 1 / middle[1:].var(axis=0).clip(1e-24 * middle.var() + 1e-300)
    departures = _departures(
        params[:, :, tested], middle if null != "location" else None, precisions / precisions.sum()
    )
    sizes = errors[:, :, tested].std(axis=0).mean(axis=0).clip(1e-300)
    statistics = _statistics(departures, sizes, levels)
    _warn_if_stuck(study, errors, tested)
    return simulated(statistics[0], len(tested), statistics[1:])
