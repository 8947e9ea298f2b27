"""One design and one penalty, prepared once and solved for any response, weights and level."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from skqr.lp import proof
from skqr.lp.design.prepared import WIDEST_DENSE, as_held, is_thin
from skqr.lp.penalties import working_set
from skqr.lp.penalties.check import broken_bounds, check
from skqr.lp.penalties.constraints import Constraints
from skqr.lp.penalties.layout import Choice, Claim, FreeTerms
from skqr.lp.penalties.penalty import Columns, Penalty
from skqr.lp.penalties.row_space import RowSpace
from skqr.lp.penalties.stack import Answer, Stack
from skqr.lp.solution import Solution, Status, Task
from skqr.lp.solvers import choose_solver, in_turn
from skqr.stats.arrays import Array, Matrix, times, transposed_times

_IDLE_COLUMNS = 100  # that a stack may hold, beyond as many again as are wanted
_LEAST_FALL = 1e-9  # of the objective: less may be rounding
_FITTED = 1e-10  # of the median residual: a row this near was in the basis


class PenalizedProgram:
    """Minimises Σ w ρ_τ(y - [1, X] b) + Σ l1 |b| + Σ l2 b² / 2 over the slopes' feasible set.

    It remembers its last working set, so each thread needs its own `copy.copy`.
    """

    def __init__(
        self,
        X: Matrix,
        l1: Array,
        l2: Array,
        *,
        intercept: bool = True,
        positive: bool = False,
        constraints: Constraints | None = None,
        solver: str = "auto",
        max_iter: int | None = None,
    ) -> None:
        self.X = X = as_held(X)
        self.intercept, self.max_iter, self._solver = intercept, max_iter, solver
        self.penalty = Penalty.on(Columns.of(X, intercept), l1, l2, positive, constraints)
        self._is_optional = working_set.optional_columns(self.penalty, X)
        self._stack: Stack | None = None
        self._reduced: tuple[RowSpace, PenalizedProgram] | None = None
        is_ridge = l2.all() and not (l1.any() or positive or self.penalty.bounds.targets.size)
        if is_ridge and X.shape[1] > X.shape[0]:
            space = RowSpace(X, l2)
            ridge = np.full(space.design.shape[1], l2.mean())
            reduced = PenalizedProgram(space.design, 0 * ridge, ridge, intercept=intercept)
            self._reduced = space, reduced

    def scaled(self, factor: float) -> "PenalizedProgram":
        """The same program with its penalty times a positive factor."""
        other = copy(self)
        other.penalty = self.penalty.scaled(factor)
        if self._reduced:
            other._reduced = self._reduced[0], self._reduced[1].scaled(factor)
        return other

    def solve(
        self,
        y: Array,
        tau: float,
        *,
        weights: Array | None = None,
        start: Solution | Array | None = None,
        n_threads: int = 1,
    ) -> Solution:
        """Solve, and warn unless the answer is proven. Its loss and duals are the data's alone."""
        if isinstance(start, np.ndarray) and not self.penalty.bounds.targets.size:
            start = self._as_vertex(y, start)
        task = Task(y, tau, weights, start=start, max_iter=self.max_iter, n_threads=n_threads)
        return proof.first_proven(self._judge(task, *found) for found in self._answers(task))

    def _answers(self, task: Task) -> Iterator[tuple[Answer, FreeTerms]]:
        """From each way to solve, in turn."""
        if self._reduced:
            yield self._through_row_space(task, *self._reduced)
            if self.X.shape[1] > WIDEST_DENSE and not sparse.issparse(self.X):
                return
        answer, stack = self._on_working_set(task, self._solver)
        yield answer, stack.layout.free
        for solver in in_turn(stack.layout.solver, self.X.shape[1], bool(self.penalty.l2.any()))[
            1:
        ]:
            answer, stack = self._on_working_set(task, solver)
            yield answer, stack.layout.free

    def _judge(self, task: Task, answer: Answer, free: FreeTerms) -> proof.Verdict:
        solution, claim = answer
        evidence = proof.measure(self.X, self.intercept, task, claim.coef, solution.duals)
        finding = check(self.penalty, free, claim, evidence, task.y)
        objective = evidence.loss + self.penalty.at(claim.coef[int(self.intercept) :])
        solution.loss, solution.gap = evidence.loss, finding.gap if finding.is_proven else objective
        if finding.is_proven or solution.status != Status.STOPPED:
            solution.status = Status.OPTIMAL if finding.is_proven else Status.UNPROVEN
        return proof.Verdict(solution, objective, finding.is_feasible)

    def _through_row_space(
        self, task: Task, space: RowSpace, reduced: "PenalizedProgram"
    ) -> tuple[Answer, FreeTerms]:
        (solution, _), free = next(reduced._answers(replace(task, start=None)))
        lead = int(self.intercept)
        solution.coef = np.r_[solution.coef[:lead], space.slopes(solution.coef[lead:])]
        return Answer(solution, Claim(solution.coef, 0 * self.penalty.l1, np.empty(0))), free

    def _on_working_set(self, task: Task, solver: str) -> tuple[Answer, Stack]:
        """Solve on some columns and bounds, and add to them until the others change nothing."""
        y, lead, penalty = task.y, int(self.intercept), self.penalty
        weights = np.ones(len(y)) if task.weights is None else task.weights
        wanted, is_free = ~self._is_optional, penalty.is_free(y, float(weights.sum()))
        bounds = penalty.near_bounds(y)
        if task.start is not None and not wanted.all():
            coef = task.start.coef if isinstance(task.start, Solution) else task.start
            duals = weights * (task.tau - (y < times(self.X, coef, self.intercept)))
            wanted = self._next_columns(duals, wanted | (coef[lead:] != 0), np.zeros_like(wanted))
        n_iter, least = 0, np.inf
        while True:
            stack = self._stack_for(task, wanted, is_free, bounds, solver)
            solution, _ = answer = stack.solve(penalty, task, weights)
            n_iter = solution.n_iter = n_iter + solution.n_iter
            if solution.status != Status.OPTIMAL:
                return answer, stack
            held, slopes = stack.layout.choice.columns, solution.coef[lead:]
            broken = ~bounds if bounds.all() else broken_bounds(penalty, slopes, y) & ~bounds
            if not held.all():
                objective = solution.duals @ y - penalty.l2 @ slopes**2 / 2
                # Columns may leave only while the objective falls, or they could cycle.
                may_leave, least = objective < least * (1 - _LEAST_FALL), min(least, objective)
                needed = ~self._is_optional | (slopes != 0) | (held & (not may_leave))
                wanted = self._next_columns(solution.duals, needed, held)
            if not (wanted & ~held).any() and not broken.any():
                return answer, stack
            task, bounds = replace(task, start=solution), bounds | broken

    def _next_columns(self, duals: Array, needed: Array, held: Array) -> Array:
        pull, is_sparse = transposed_times(self.X, duals, False), sparse.issparse(self.X)
        return working_set.next_columns(self.penalty, pull, duals, needed, held, is_sparse)

    def _stack_for(
        self, task: Task, wanted: Array, is_free: Array, bounds: Array, solver: str
    ) -> Stack:
        """The last stack, if it serves."""
        if self._stack is not None:
            layout = self._stack.layout
            held = layout.choice.columns
            is_enough = (
                not (wanted & ~held).any() and held.sum() <= 2 * wanted.sum() + _IDLE_COLUMNS
            )
            is_same = layout.choice.equals(Choice(held, is_free & held, bounds))
            if is_enough and is_same and layout.solver == self._choose(solver, held):
                return self._stack
        choice = Choice(wanted, is_free & wanted, bounds)
        self._stack = Stack(
            self.X, self.intercept, self.penalty, choice, task, self._choose(solver, wanted)
        )
        return self._stack

    def _choose(self, solver: str, columns: Array) -> str:
        shape = self.X.shape[0], int(columns.sum()) + self.intercept
        return choose_solver(solver, shape, is_thin(self.X), is_solved_often=True)

    def _as_vertex(self, y: Array, coef: Array) -> Solution | Array:
        """Coefficients from an earlier fit on these rows reveal its basis, which saves pivots."""
        distances = np.abs(y - times(self.X, coef, self.intercept))
        zeros = np.flatnonzero((coef[int(self.intercept) :] == 0) & self.penalty.is_priced)
        fitted = np.flatnonzero(distances <= _FITTED * np.median(distances))
        if len(fitted) + len(zeros) != len(coef):
            return coef
        basis = np.r_[fitted, len(y) + zeros]
        return Solution(coef, y[:0], 0.0, 0.0, 0, Status.UNPROVEN, "simplex", basis)
