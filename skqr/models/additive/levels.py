"""Each level's exact fit to the held-out errors.

The level is linear in a few shared indices. A lasso keeps it at the location plus a multiple of
the scale, except where the errors show that it lies elsewhere.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from skqr.lp import Constraints, PenalizedProgram
from skqr.models.additive.axes import Axis
from skqr.models.additive.rows import Rows
from skqr.parallel import Workers, split
from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile

_PRICE = 0.7  # of a column's coefficient, in standard deviations of its score
_CROWDING = 5.0  # it rises by this much for each column to an independent group of rows
_STRETCH, _MOST_STRETCH = 1.3, 1.3
# Few groups hold too little of the tails for any level to reach them, so the errors are widened
# by this over their number, as Student's t is wider than the normal.
_WIDENING = 4.0
_REACH = 10.0  # typical errors
_RUN_LENGTH = 25
_N_RAMPS = 3
_LEAST_VARIATION = 1e-7


class LevelProblem(NamedTuple):
    columns: Array  # a row for each
    errors: Array
    weights: Array  # the rows' own, times how much each matters
    least: Array  # each column's least coefficient
    n_choices: float  # that were made on all rows, and so flatter the held-out errors


def ramps(axis: Axis, direction: int) -> Array:
    """Tables of which any sum is straight on a line, and any positive sum keeps the direction."""
    if axis.kind == "line" or len(axis.knots) == 2:
        rises = np.array([[0.0, 1.0]])
    else:
        place = _N_RAMPS * np.linspace(0, 1, len(axis.knots))
        rises = (place - np.arange(_N_RAMPS)[:, None]).clip(0, 1)
    return (direction or 1) * np.column_stack([rises - 0.5, np.zeros(len(rises))])


def _inflation(rows: Rows, columns: Array, problem: LevelProblem) -> Array:
    """Of each score's variance, from dependence in the errors' signs and sizes."""
    pulls = [
        np.where(values > rows.median(values) + 1e-9, 1, -1) * problem.weights
        for values in (problem.errors, np.abs(problem.errors))
    ]
    clustered = np.zeros(len(columns))
    for groups in rows.folds.groupings:
        starts = np.unique(groups, return_index=True)[1]
        scores = np.hstack([np.add.reduceat(columns * one, starts, axis=1) for one in pulls])
        clustered = np.maximum(clustered, (scores**2).sum(axis=1) / len(pulls))
    return np.maximum(clustered / (columns**2 @ (problem.weights**2 / rows.weights) + 1e-100), 1)


def _stretched(levels: Array, choices_a_row: float) -> Array:
    """Fitted quantiles lie too near the median, in proportion to what was fitted (Bai and others,
    2021). So each is fitted at a level a little farther out.
    """
    stretch = min(1 + _STRETCH * choices_a_row, _MOST_STRETCH)
    return ndtr(stretch * ndtri(levels)).clip(1e-12, 1 - 1e-12)


def _limits(rows: Rows, problem: LevelProblem, levels: Array) -> Array:
    """For each level, the range into which errors are drawn. A quantile inside it is unchanged,
    and one cannot leap to a few outliers that chance has put together.
    """
    quantiles = weighted_quantile(problem.errors, np.append(levels, 0.5), problem.weights)
    typical = rows.typical_size(problem.errors - quantiles[-1])
    reach = _REACH * typical + 3 * np.abs(quantiles[:-1] - quantiles[-1])
    return np.column_stack([quantiles[:-1] - reach, quantiles[:-1] + reach])


def _solve_run(
    program: PenalizedProgram, problem: LevelProblem, levels: Array, limits: Array, run: range
) -> list[Array]:
    found, last, factor = [], None, 1.0
    for k in run:
        tau, errors = float(levels[k]), problem.errors.clip(*limits[k])
        # Each is scaled from the one before, whose preparation it then keeps.
        program = program.scaled(np.sqrt(tau * (1 - tau)) / factor)
        factor = np.sqrt(tau * (1 - tau))
        last = program.solve(errors, tau, weights=problem.weights, start=last)
        found.append(last.coef)
    return found


def fit_levels(rows: Rows, problem: LevelProblem, levels: Array, workers: Workers) -> Array:
    """A row for each level: the intercept, and then each column's coefficient."""
    shares = problem.weights / problem.weights.sum()
    means = problem.columns @ shares
    columns = problem.columns - means[:, None]
    sizes = np.sqrt(columns**2 @ shares)
    is_idle = sizes <= _LEAST_VARIATION
    sizes[is_idle] = 1
    columns *= (~is_idle / sizes)[:, None]
    prices = np.full(len(columns), _PRICE * np.sqrt(np.sum(problem.weights**2 / rows.weights)))
    inflation = np.ones(len(columns) + 1)
    if rows.folds.are_dependent:
        inflation = _inflation(rows, np.vstack([np.ones(len(shares)), columns]), problem)
        prices *= np.sqrt(inflation[1:]) * (1 + _CROWDING * inflation.sum() / rows.count)
    if rows.folds.are_dependent and not rows.folds.are_in_time:  # in time, `hindsight` widens
        n_groups = rows.count / inflation[0]  # independent ones, that the rows are worth
        problem = problem._replace(errors=problem.errors * (1 + _WIDENING / n_groups))
    levels = _stretched(levels, (problem.n_choices + inflation.sum()) / rows.count)
    constraints = None
    if (is_bound := problem.least > -np.inf).any():
        least = (problem.least * sizes)[is_bound]
        constraints = Constraints(
            np.eye(len(columns))[is_bound], least, np.full(len(least), np.inf)
        )
    program = PenalizedProgram(columns.T, prices, 0 * prices, constraints=constraints)
    order = np.argsort(levels)
    solve = partial(
        _solve_run, program, problem, levels[order], _limits(rows, problem, levels[order])
    )
    runs = workers.run(solve, split(len(levels), _RUN_LENGTH), "Quantiles")
    coef = np.vstack(runs)[np.argsort(order)]
    coef[:, 1:] = np.maximum(coef[:, 1:] / sizes, problem.least)
    coef[:, 0] -= coef[:, 1:] @ means
    return coef
