"""What every solver returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skqr.stats.arrays import Array

_NO_DUALS = np.empty(0)


class Status(IntEnum):
    """How a solve ended. The values are the kernel's."""

    OPTIMAL = 0
    UNBOUNDED = 1  # only a tilted objective can be
    STOPPED = 2  # at the caller's limit
    UNPROVEN = 3


class Evidence(NamedTuple):
    """Sums over the caller's rows, for some coefficients and duals d within their bounds."""

    loss: float  # Σ w ρ(r)
    gap: float  # Σ (w ρ(r) - d r)
    excused: float  # the part of the gap that is the rounding of its rows' own y
    pull: Array  # [1, X]'d
    weight: float  # Σ w


@dataclass(slots=True)
class Solution:
    """A minimiser of Σ w ρ(y - x'b) - tilt'b, and the duals that prove it one.

    The duals d lie in [w(τ - 1), wτ] and satisfy X'd + tilt = 0. The gap, Σ (w ρ(r) - d r), then
    bounds how far the objective is above its minimum. Without a proof, the gap is the objective.
    """

    coef: Array  # the intercept, if any, comes first
    duals: Array
    loss: float  # Σ w ρ(r), without the tilt
    gap: float
    n_iter: int
    status: Status
    solver: str
    basis: Array | None = None  # the rows that the simplex fits exactly
    closeness: Array | None = None  # the simplex's scale for each row, kept for the next solve
    lost_rank: bool = False  # zero weights left a coefficient undetermined, and it is 0

    def without_rows(self) -> "Solution":
        """A copy small enough to keep by the hundred."""
        return Solution(
            self.coef,
            _NO_DUALS,
            self.loss,
            self.gap,
            self.n_iter,
            self.status,
            self.solver,
            self.basis,
            lost_rank=self.lost_rank,
        )


@dataclass(slots=True)
class Task:
    """What one solve is asked: minimise Σ w ρ_τ(y - x'b) - tilt'b + Σ ridge (x'b)² / 2."""

    y: Array
    tau: float
    weights: Array | None = None
    tilt: Array | None = None
    ridge: Array | None = None
    start: Solution | Array | None = None
    max_iter: int | None = None
    n_threads: int = 1  # for the simplex's passes; the answer is the same for any number
    # With this the interior-point method takes `start` too, which must be close. It is 1 or -1
    # for a row that is too heavy to cross, and else 0.
    sides: Array | None = None

    @property
    def total_weight(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    def zero_fit(self, width: int, solver: str) -> Solution:
        """The answer when there is nothing to fit."""
        duals = (self.tau - (self.y < 0)) * (1.0 if self.weights is None else self.weights)
        return Solution(np.zeros(width), duals, float(duals @ self.y), 0, 0, Status.OPTIMAL, solver)


class Batch(NamedTuple):
    """Variants of one task, with a row for each."""

    weights: Array
    tilts: Array | None = None
    starts: Array | None = None  # coefficients

    def tasks(self, task: Task) -> Iterator[Task]:
        for k, weights in enumerate(self.weights):
            tilt = None if self.tilts is None else self.tilts[k]
            start = task.start if self.starts is None else self.starts[k]
            yield Task(task.y, task.tau, weights, tilt, start=start)


class Claims(NamedTuple):
    """The answers to a batch, and their evidence. A row that is not solved means nothing."""

    coef: Array
    is_solved: Array
    gaps: Array  # beyond what y's own rounding excuses
    pulls: Array
    totals: Array  # of the weights

    @classmethod
    def blank(cls, count: int, width: int) -> "Claims":
        (coef, pulls), (gaps, totals) = np.zeros((2, count, width)), np.zeros((2, count))
        return cls(coef, np.zeros(count, bool), gaps, pulls, totals)
