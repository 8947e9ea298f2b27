"""Every breakpoint of the solution as τ runs from 0 to 1.

The loss of a fixed plane is linear in τ, and the least loss is the lower envelope of these
lines. Where the lines of two optima cross, a solve finds either a new optimum between them or
that the crossing is a breakpoint (Eisner and Severance, 1976).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skqr.lp.program import Program
from skqr.lp.solution import Solution
from skqr.stats.arrays import Array

MOST_ROWS = 50_000


class Breakpoint(NamedTuple):
    tau: float
    coef: Array  # optimal from the last breakpoint up to this one
    duals: Array  # at τ; they are linear between breakpoints


def crossing(program: Program, y: Array, weights: Array, left: Array, right: Array) -> float:
    """The level at which two planes have the same loss; NaN if they never part."""
    residuals = y - program.fitted(left)
    rise = program.fitted(right - left)
    total = weights @ rise
    if total <= 1e-11 * (weights @ np.abs(rise)):
        return np.nan
    # Written in the rise, so that a far outlier's size cancels exactly.
    deeper = np.where(residuals < 0, np.maximum(rise, residuals), np.maximum(rise - residuals, 0))
    return float(weights @ deeper / total)


def is_between(mean_row: Array, left: Array, middle: Array, right: Array) -> bool:
    """Whether an optimum is new. The mean fit rises strictly from one optimum to the next."""
    rounding = 1e-14 * (np.abs(mean_row) @ (np.abs(left) + np.abs(right)))
    low, high = mean_row @ (middle - left), mean_row @ (right - middle)
    return bool(min(low, high) > rounding + 1e-9 * (low + high))


def breakpoints(program: Program, y: Array, weights: Array | None) -> Iterator[Breakpoint]:
    """In rising order. The last is at τ = 1."""
    if len(y) > MOST_ROWS:
        raise ValueError(
            f"The whole quantile process has more breakpoints than rows, and is limited to "
            f"{MOST_ROWS:,} rows; these data have {len(y):,}. Fit a grid of levels instead, as in "
            "LinearQuantileRegressor(quantile=numpy.arange(1, 1000) / 1000)."
        )
    w = np.ones(len(y)) if weights is None else weights
    mean_row = program.column_sums(w)
    edge = max(1e-4 * w.min() / w.sum(), 1e-10)
    tau, left = edge, program.solve(y, edge, weights=weights).coef
    pending: list[tuple[float, Solution]] = [
        (1 - edge, program.solve(y, 1 - edge, weights=weights))
    ]
    while pending:
        limit, right = pending[-1]
        middle = crossing(program, y, w, left, right.coef)
        if np.isnan(middle):
            pending.pop()
            continue
        middle = min(max(middle, tau), limit)
        found = program.solve(y, middle, weights=weights, start=right)
        if is_between(mean_row, left, found.coef, right.coef):
            pending.append((middle, found))
        else:
            yield Breakpoint(middle, left, found.duals)
            tau, left = middle, pending.pop()[1].coef
    yield Breakpoint(1.0, left, np.zeros(len(y)))
