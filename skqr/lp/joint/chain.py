"""A run of linked levels as one program: their data, their penalties, and then their order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skqr.lp.design.chain import ChainDesign, chain_matrix
from skqr.lp.design.prepared import WIDEST_WHITENED_SPARSE, Design
from skqr.lp.joint.levels import Level, Link
from skqr.lp.penalties.layout import Charges, Choice, Layout
from skqr.lp.penalties.program import PenalizedProgram
from skqr.lp.solution import Solution, Status, Task
from skqr.lp.solvers import Solvers, as_tilt, choose_solver
from skqr.stats.arrays import Array, Sparse, scale_rows

_FIRST_PRICE = 100  # mean weights, which nearly always is enough
# Levels that share a mass point press far harder, and a cold solver pays dearly for each raise.
_FIRST_COLD_PRICE = 10  # total weights
_PRICE_RAISES = 16
_PRICE_STEP = 10
_WIDEST_SIMPLEX = 150  # terms in all. The simplex cannot use the chain's structure.


class _Plane(NamedTuple):
    """What all levels share, for one solver."""

    layout: Layout
    design: Design | None  # of the layout's matrix, if that is narrow enough to whiten


class _Rows:
    """A chain's rows. Each is a mix of the layout's rows, on one level or between two."""

    def __init__(self, chain: list[Level], layout: Layout, y: Array, weights: Array) -> None:
        count, n_rows = len(chain), len(y)
        sums = [level.sums(weights) for level in chain]
        totals = [one.sum(axis=1) for one in sums]
        self.means = [scale_rows(one, 1 / w) for w, one in zip(totals, sums, strict=True)]
        means = sparse.vstack(self.means, "csr")
        picks = sparse.eye_array(layout.matrix.shape[0]).tocsr()
        extras = np.tile(np.arange(n_rows, picks.shape[0]), count)
        ordered = np.concatenate([level.ordered for level in chain])
        self.mixes: Sparse = sparse.vstack(
            [means @ picks[:n_rows], picks[np.r_[extras, ordered]]], "csr"
        )
        sizes, n_extras = list(map(len, totals)), len(extras) // count
        self.groups = np.r_[
            np.repeat(np.arange(count), sizes),
            np.repeat(np.arange(count), n_extras),
            np.repeat(count + np.arange(count - 1), [len(level.ordered) for level in chain[1:]]),
        ]
        self.y, self.weights = means @ y, np.concatenate(totals)
        self.taus = np.repeat([level.tau for level in chain], sizes)
        self.count, self.n_data, self.n_ordered = count, len(self.y), len(ordered)

    def whole(self, data: Array, extra: Array, ordered: float) -> Array:
        """A value for each row, from those of the data and those of one level's extra rows."""
        return np.concatenate([data, np.tile(extra, self.count), np.full(self.n_ordered, ordered)])


class ChainSolver:
    """An ordered row has level 1, and a price that is raised until it is too high to pay."""

    def __init__(
        self, program: PenalizedProgram, y: Array, weights: Array, solver: str, tolerance: float
    ) -> None:
        self._program, self._y, self._weights, self._solver = program, y, weights, solver
        self._tolerance, self._price = tolerance, _FIRST_PRICE * float(weights.mean())
        self._planes: dict[str, _Plane] = {}

    def solve(self, chain: list[Level]) -> list[Link]:
        """Gives each level its new solution."""
        layout, design = self._plane_for(len(chain))
        rows = _Rows(chain, layout, self._y, self._weights)
        matrix = chain_matrix(rows.mixes @ layout.matrix, rows.groups, rows.count)
        if design is None:
            solvers = Solvers(Design(matrix, False, rows.n_data, layout.solver == "simplex"))
        else:
            solvers = Solvers(ChainDesign(matrix, design, rows.mixes, rows.groups, rows.n_data))
        start = np.concatenate([layout.coordinates(level.solution.coef) for level in chain])
        total = float(self._weights.sum())
        ceiling = 2 * total
        if layout.solver == "interior-point":
            self._price = max(self._price, _FIRST_COLD_PRICE * total)
        for _ in range(_PRICE_RAISES):
            charges = layout.charges(self._program.penalty, ceiling)
            joint = self._solve_at_prices(solvers, rows, layout, charges, start)
            start = joint.coef
            points = joint.coef.reshape(rows.count, -1)
            rises = (solvers.design.X @ joint.coef)[-rows.n_ordered :]
            is_cheap = rises.min() < -self._tolerance / 10
            is_low = any(layout.is_underpriced(charges, self._y, point) for point in points)
            if joint.status != Status.OPTIMAL or not (is_cheap or is_low):
                break
            self._price *= _PRICE_STEP if is_cheap else 1
            ceiling *= _PRICE_STEP if is_low else 1
        return self._share_out(joint, chain, rows, layout, charges)

    def starts_afresh(self, n_levels: int) -> bool:
        """Whether a chain of this length gains little from the last solve."""
        return self._plane_for(n_levels).layout.solver != "simplex"

    def _plane_for(self, n_levels: int) -> _Plane:
        program, y, solver = self._program, self._y, self._solver
        penalty, width = program.penalty, program.X.shape[1] + program.intercept
        is_narrow = width <= WIDEST_WHITENED_SPARSE or not sparse.issparse(program.X)
        if penalty.l2.any() or (solver == "auto" and n_levels * width > _WIDEST_SIMPLEX):
            solver = "interior-point"
        solver = choose_solver(solver, (len(y), width), is_sparse=False, is_solved_often=True)
        if solver not in self._planes:
            is_free = penalty.is_free(y, float(self._weights.sum()))
            choice = Choice(np.ones(len(is_free), bool), is_free, penalty.near_bounds(y))
            task = Task(y, 0.5, self._weights)
            layout = Layout(program.X, program.intercept, penalty, choice, task, solver)
            is_shared = is_narrow and solver != "simplex"
            design = Design(layout.matrix, False, len(y), whitened=True) if is_shared else None
            self._planes[solver] = _Plane(layout, design)
        return self._planes[solver]

    def _solve_at_prices(
        self, solvers: Solvers, rows: _Rows, layout: Layout, charges: Charges, start: Array
    ) -> Solution:
        tau, ridge = float(np.median(rows.taus)), layout.ridge(self._program.penalty)
        weights = rows.whole(rows.weights, charges.weights, self._price)
        levels = rows.whole(rows.taus, charges.levels, 1)
        offsets, tilt = as_tilt(solvers.design.X, levels, weights, tau)
        y, max_iter = rows.whole(rows.y, charges.targets, 0), self._program.max_iter
        ridge = None if ridge is None else rows.whole(np.zeros(rows.n_data), ridge, 0)
        sides = -1.0 * (np.arange(len(y)) >= len(y) - rows.n_ordered)
        task = Task(y, tau, weights, tilt, ridge, start, max_iter, sides=sides)
        joint, _ = solvers.claim(layout.solver, task)
        joint.duals += offsets
        return joint

    def _share_out(
        self, joint: Solution, chain: list[Level], rows: _Rows, layout: Layout, charges: Charges
    ) -> list[Link]:
        duals, charged, multipliers = np.split(joint.duals, [rows.n_data, -rows.n_ordered])
        points, charged = joint.coef.reshape(rows.count, -1), charged.reshape(rows.count, -1)
        links, penalty = [], self._program.penalty
        for level, point, mean, extra_duals in zip(chain, points, rows.means, charged, strict=True):
            own_duals, duals = np.split(duals, [mean.shape[0]])
            own_multipliers, multipliers = np.split(multipliers, [len(level.ordered)])
            if joint.status == Status.OPTIMAL:
                point = layout.drawn_in(penalty, charges, self._y, point)
            claim = layout.claim(penalty, self._y, point, extra_duals, charges)
            n_iter = level.solution.n_iter + joint.n_iter
            level.solution = replace(
                joint, coef=claim.coef, duals=own_duals @ mean, n_iter=n_iter, basis=None
            )
            links.append(Link(claim, layout.free, own_multipliers.clip(0)))
        return links
