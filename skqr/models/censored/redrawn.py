"""Powell's objective minimised again under many sets of weights, so that rows can cross a limit.

A search for each set would be slow. Their objectives have much the same hollows, so they share
their trials: each set makes a few refits, and keeps the lowest of all the sets' refits.
"""

from dataclasses import replace

import numpy as np

from skqr.lp import Program
from skqr.lp.solution import Batch, Task
from skqr.models.censored.objective import Objective
from skqr.models.penalized import fitted_values
from skqr.stats.arrays import Array

_ROUNDS = 4
# A refit of the informative rows seldom leaves its hollow, so the first take fewer rows or more.
_FIRST_SHARES = 0.45, 1.5


def _first_rows(objective: Objective, coef: Array, count: int) -> Array:
    """Nested masks, of the rows whose fit lies deepest between their limits."""
    fitted, weights = fitted_values(objective.program, coef), objective.weights
    depths = np.minimum(fitted - objective.lower, objective.upper - fitted)
    order = np.argsort(-depths)
    wanted = np.geomspace(*_FIRST_SHARES, count) * (weights @ objective.informative(fitted))
    last = weights[order].cumsum().searchsorted(wanted).clip(0, len(order) - 1)
    return depths >= depths[order[last], None]


def _refits(objective: Objective, weights: Array, starts: Array) -> Array:
    """They need no proof, since only their loss can get them chosen."""
    program, task = objective.program, Task(objective.y, objective.tau)
    assert isinstance(program, Program)
    has_rows, found = weights.any(axis=1), starts.copy()
    weights, starts = weights[has_rows], starts[has_rows]
    batch = Batch(weights, starts=starts)
    if program.solver == "simplex" and (claims := program.solvers.simplex.solve_batch(task, batch)):
        found[has_rows] = np.where(claims.is_solved[:, None], claims.coef, starts)
    else:
        for k, own, start in zip(np.flatnonzero(has_rows), weights, starts, strict=True):
            found[k] = replace(objective, weights=own).try_rows(own > 0, start).coef
    return found


def _fitted(objective: Objective, coefs: Array) -> Array:
    return fitted_values(objective.program, coefs.T).T


def _losses(objective: Objective, coefs: Array) -> Array:
    """For each set of coefficients and each row, less what a far outlier adds to them all."""
    fitted = _fitted(objective, coefs).clip(objective.lower, objective.upper)
    residuals = objective.y.clip(fitted.min(axis=0), fitted.max(axis=0)) - fitted
    return np.maximum(objective.tau * residuals, (objective.tau - 1) * residuals)


def minimised_again(objective: Objective, coef: Array, weights: Array) -> Array:
    """For each row of `weights`, coefficients whose loss is no higher than that of `coef`."""
    best, rows = np.tile(coef, (len(weights), 1)), _first_rows(objective, coef, len(weights))
    for _ in range(_ROUNDS):
        trials = np.unique(np.vstack([best, _refits(objective, weights * rows, best)]), axis=0)
        best = trials[(weights @ _losses(objective, trials).T).argmin(axis=1)]
        rows = objective.uncensored(_fitted(objective, best))
    return best
