"""Solving the data and the rows of their penalty as one program."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqr.lp.design.prepared import Design
from skqr.lp.penalties.layout import Choice, Claim, Layout
from skqr.lp.penalties.penalty import Penalty
from skqr.lp.solution import Solution, Status, Task
from skqr.lp.solvers import Solvers, as_tilt
from skqr.stats.arrays import Array, Matrix

_PRICE_RAISES = 8
_PRICE_STEP = 100


class Answer(NamedTuple):
    solution: Solution  # its duals are those of the data, and its basis is among all columns' rows
    claim: Claim


class Stack:
    def __init__(
        self, X: Matrix, intercept: bool, penalty: Penalty, choice: Choice, task: Task, solver: str
    ) -> None:
        self.layout = layout = Layout(X, intercept, penalty, choice, task, solver)
        n_rows, n_columns = X.shape
        is_simplex = solver == "simplex"
        design = Design(layout.matrix, False, n_rows, whitened=is_simplex)
        self._solvers = Solvers(design, layout.preferences() if is_simplex else None)
        # Each row's number in the stack of all columns and bounds, for the next solve's start.
        bounds = n_rows + n_columns + np.flatnonzero(choice.bounds)
        self._numbers = np.concatenate([np.arange(n_rows), n_rows + layout.priced, bounds])
        self._left_out = n_rows + np.flatnonzero(~choice.columns)

    def solve(self, penalty: Penalty, task: Task, weights: Array) -> Answer:
        layout, n_rows, total = self.layout, len(task.y), float(weights.sum())
        # With even weights no column pulls harder than this, though constraints can.
        start, ceiling = self._start_within(task.start), 2 * total
        ridge = layout.ridge(penalty)
        for _ in range(_PRICE_RAISES):
            charges = layout.charges(penalty, ceiling)
            all_weights = np.concatenate([weights, charges.weights])
            offsets, tilt = as_tilt(
                layout.matrix[n_rows:], charges.levels, charges.weights, task.tau
            )
            stacked = replace(
                task,
                y=np.concatenate([task.y, charges.targets]),
                weights=all_weights,
                tilt=tilt,
                ridge=None if ridge is None else np.concatenate([np.zeros(n_rows), ridge]),
                start=start,
            )
            solution, _ = self._solvers.claim(layout.solver, stacked)
            duals = solution.duals[n_rows:] + offsets
            is_done = solution.status == Status.OPTIMAL
            if not (is_done and layout.is_underpriced(charges, task.y, solution.coef, duals)):
                break
            ceiling *= _PRICE_STEP
        if is_done:
            solution.coef = layout.drawn_in(penalty, charges, task.y, solution.coef)
        claim = layout.claim(penalty, task.y, solution.coef, duals, charges)
        if solution.basis is not None:
            solution.basis = np.concatenate([self._numbers[solution.basis], self._left_out])
            fixed = solution.basis[solution.basis >= n_rows] - n_rows
            lead = len(claim.coef) - len(penalty.l1)
            claim.coef[lead + fixed[fixed < len(penalty.l1)]] = 0
        solution.coef, solution.duals = claim.coef, solution.duals[:n_rows]
        return Answer(solution, claim)

    def _start_within(self, start: Solution | Array | None) -> Solution | Array | None:
        if not isinstance(start, Solution):
            return None if start is None else self.layout.coordinates(start)
        guess = replace(start, coef=self.layout.coordinates(start.coef), closeness=None)
        if start.basis is not None:
            guess.basis = np.flatnonzero(np.isin(self._numbers, start.basis, kind="table"))
        if start.closeness is not None and len(start.closeness) == len(self._numbers):
            guess.closeness = start.closeness
        return guess
