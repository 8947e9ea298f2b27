"""Paths of falling penalties, and their loss on held-out rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqr.inputs.data import Data
from skqr.lp import PenalizedProgram, Solution
from skqr.models.settings import ProgramSettings
from skqr.stats.arrays import Array, Matrix, column_norms, scale_rows, times, transposed_times
from skqr.stats.loss import mean_check_loss, weighted_quantile

# No ridge holds the slopes at 0. The strongest lets them move the fit by y's spread over this.
_RIDGE_RESTRAINT = 100
# The strongest lasso is this far above the penalty at which a slope enters, clear of rounding.
_ABOVE_ENTRY = 1 + 1e-6
_LEAST_VARIANCE = 1e-10  # of the mean square
_LEAST_TREND = 3  # penalties
_NOTABLE_GAIN, _NOISE = 0.02, 1e-3  # of the last loss, and of the first


class PenaltyRange(NamedTuple):
    greatest: float  # holds every slope at or near 0
    reference: float  # holds back only the column of least variance; the least is a share of this


class PathTask(NamedTuple):
    """One level on one fold."""

    tau: float
    alphas: Array  # falling
    train: Array
    test: Array


def penalty_range(data: Data, tau: float, l1_ratio: float, intercept: bool) -> PenaltyRange:
    """From how hard the loss pulls on each slope while all are 0."""
    shares = data.row_weights / data.total_weight
    residuals = data.y - (weighted_quantile(data.y, tau, shares) if intercept else 0)
    duals, is_tied = shares * (tau - (residuals < 0)), residuals == 0
    if intercept:  # the rows on the fitted constant share what makes the duals sum to 0
        duals[is_tied] -= duals.sum() * shares[is_tied] / shares[is_tied].sum()
    pulls = transposed_times(data.X, duals, False)
    moves = times(data.X, pulls, False)  # a ridge moves the slopes by pulls / alpha
    movement = shares @ np.abs(moves - (shares @ moves if intercept else 0))
    spread = shares @ np.abs(residuals)
    scales = _scales(data.X, shares, intercept)
    if not (movement and spread and scales.any()):
        return PenaltyRange(1.0, 1.0)
    pulls, least = np.abs(pulls), scales[scales > 0].min()
    ridge = least**2 / spread / (1 - l1_ratio) if l1_ratio < 1 else np.inf
    if not l1_ratio:
        return PenaltyRange(max(_RIDGE_RESTRAINT * float(movement / spread), ridge), ridge)
    lasso = least * (pulls[scales > 0] / scales[scales > 0]).max()
    entry = _ABOVE_ENTRY / l1_ratio
    return PenaltyRange(entry * pulls.max(), min(entry * lasso, ridge))


def _scales(X: Matrix, shares: Array, intercept: bool) -> Array:
    """Each column's deviation, or 0 if that is lost in its size."""
    sizes = column_norms(scale_rows(X, np.sqrt(shares)))
    means = transposed_times(X, shares, False) * intercept
    variances = sizes**2 - means**2
    return np.sqrt(variances * (variances > _LEAST_VARIANCE * sizes**2))


def is_still_falling(alphas: Array, losses: Array) -> bool:
    """Whether the last penalty is the best, and the trend from it to none would gain much more."""
    if len(alphas) < _LEAST_TREND or losses.argmin() < len(losses) - 1:
        return False
    gain = (losses[-2] - losses[-1]) * alphas[-1] / (alphas[-2] - alphas[-1])
    return bool(gain > _NOTABLE_GAIN * losses[-1] + _NOISE * losses[0])


def held_out_losses(settings: ProgramSettings, data: Data, task: PathTask) -> Array:
    """The mean loss on the test rows at each penalty."""
    train, test = task.train, task.test
    weights = None if data.weights is None else data.weights[train]
    fold = replace(data, X=data.X[train], y=data.y[train], weights=weights)
    coefs = _walk(settings, fold, task.tau, task.alphas)
    predicted = times(data.X[test], np.transpose(coefs), bool(settings.fit_intercept))
    return mean_check_loss(data.y[test, None] - predicted, task.tau, data.row_weights[test])


def _walk(settings: ProgramSettings, data: Data, tau: float, alphas: Array) -> list[Array]:
    """The terms at each penalty. Each solve starts from the last."""
    program, coefs = None, []
    solution: Solution | None = None
    for k, alpha in enumerate(alphas):
        if alpha and isinstance(program, PenalizedProgram):
            program = program.scaled(alpha / alphas[k - 1])
        else:  # the first penalty, or none at all, which is a program with other rows
            program = settings._replace(alpha=alpha).program(data.X, data.total_weight)
            solution = None
        solution = program.solve(data.y, tau, weights=data.weights, start=solution)
        coefs.append(solution.coef)
    return coefs
