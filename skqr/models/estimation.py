"""The `Estimation` of a model that solves a linear program, and what a new model imports."""

from functools import cached_property

import numpy as np
from scipy import sparse

from skqr.inputs.data import Data
from skqr.inputs.terms import term_list
from skqr.lp import Program, Solution, Status
from skqr.lp.design.dense import Operator
from skqr.lp.design.sparse import sparse_operator
from skqr.lp.solution import Task
from skqr.models.curve import Curve
from skqr.models.protocols import (
    Estimation,
    Influence,
    LeastSquares,
    Linear,
    Linearization,
    Linearized,
    Refit,
    Refits,
    Spacing,
)
from skqr.models.reweighted import Reweighted
from skqr.stats.arrays import (
    Array,
    Matrix,
    compressed,
    cross_product,
    dense,
    filled_share,
    with_ones,
)
from skqr.stats.equations import exact_zeros, invert_jacobian

__all__ = [
    "Curve",
    "Estimation",
    "LinearEstimation",
    "ProgramEstimation",
    "coefficients",
    "held_leanly",
    "identified",
    "lean_operator",
    "least_squares_fit",
    "lose_rank",
    "term_list",
    "undetermined",
]

_MOST_EXPANDED = 2_000_000  # values in a dense copy of a sparse X,
_MOST_GROWTH = 4  # unless they are at most this many times its non-zeros
_MOST_LEAN_SHARE = 0.08  # of a dense X that is not 0, for a sparse copy to pay


def coefficients(solution: Solution) -> Array:
    """A refit's coefficients, or NaN if its rows did not determine them."""
    failed = solution.lost_rank or solution.status != Status.OPTIMAL
    return np.full_like(solution.coef, np.nan) if failed else solution.coef


def lose_rank(X: Matrix, intercept: bool = True) -> bool:
    """Whether these rows of independent columns leave some of them aliased."""
    return bool(X.shape[1] and (not X.shape[0] or Program(X, intercept=intercept).aliased.any()))


def undetermined(program: Program, weights: Array) -> Array:
    """A mask of the terms that all rows determine, and those with weight do not."""
    lead, lost = int(program.intercept), np.zeros(program.width, bool)
    lost[program.kept] = True
    if weights.any():
        X = program.X[np.flatnonzero(weights)][:, program.kept[lead:] - lead]
        drawn = Program(X, intercept=program.intercept)
        lost[program.kept] = drawn.aliased | drawn.design.rank.null.any(axis=1)
    return lost


def identified(solution: Solution, program: Program, weights: Array | None) -> Array:
    """A refit's coefficients, with NaN for each that its rows did not determine."""
    if solution.status != Status.OPTIMAL or not solution.lost_rank or weights is None:
        return coefficients(solution)
    return np.where(undetermined(program, weights), np.nan, solution.coef)


def held_leanly(X: Matrix) -> Matrix:
    """A large dense X that is mostly dummies as sparse, so that it too gets a `lean_operator`."""
    is_large = isinstance(X, np.ndarray) and X.size > _MOST_EXPANDED
    return compressed(X) if is_large and filled_share(X) <= _MOST_LEAN_SHARE else X


def lean_operator(program: Program) -> Operator:
    """The program's own, unless that would be a large dense copy of a few dozen dummies."""
    X = program.X
    if not isinstance(X, np.ndarray) and program.design.whitening is not None and program.kept.size:
        n_values = X.shape[0] * X.shape[1]
        if n_values > max(_MOST_EXPANDED, _MOST_GROWTH * X.nnz):
            return sparse_operator(X, program.intercept, program.design.rank)
    return program.operator


def least_squares_fit(operator: Operator, y: Array, weights: Array) -> Array:
    solve = operator.factor(weights)
    return operator.to_raw @ solve(operator.transposed_times(weights * y))


class ProgramEstimation(Estimation, Spacing, Refit, Linearized):
    """Starts from the linear quantile regression of `response(level)` on a program's design.

    A subclass may estimate more, as λ or τ, and then overrides `influence` and `refit`.
    """

    def __init__(
        self, data: Data, levels: Array, names: list[str], params: Array, program: Program
    ) -> None:
        """Parameters beyond the program's width are the subclass's own."""
        aliased = np.r_[program.aliased, np.zeros(len(names) - program.width, bool)]
        super().__init__(data, levels, names, params, aliased)
        self.program = program
        self._solutions: dict[int, Solution] = {}
        self._reweighted: dict[int, Reweighted] = {}

    @cached_property
    def operator(self) -> Operator:
        return lean_operator(self.program)

    @cached_property
    def design(self) -> Matrix:
        """The kept terms in well-scaled coordinates, which `to_raw` maps to coefficients."""
        return self.operator.matrix()

    @cached_property
    def to_raw(self) -> Array:
        return dense(self.operator.to_raw)

    @cached_property
    def _linearization(self) -> Linearization:
        program, is_wide = self.program, sparse.issparse(self.design)
        terms = with_ones(program.design.X, program.intercept) if is_wide else None
        return Linearization(self.design, self.operator.to_raw, None, terms)

    def linearization(self, level: int) -> Linearization:
        return self._linearization

    def response(self, level: int) -> Array:
        return self.data.y

    def fitted_weights(self, level: int) -> Array | None:
        return self.data.weights

    def coef(self, level: int) -> Array:
        return self.params[level, : self.program.width]

    def solution(self, level: int) -> Solution:
        """The fit solved again, for its duals and as a start for its neighbours."""
        if level not in self._solutions:
            y, tau, weights = self.response(level), self.levels[level], self.fitted_weights(level)
            start = self.coef(level)
            self._solutions[level] = self.program.solve(y, tau, weights=weights, start=start)
        return self._solutions[level]

    def residuals(self, level: int) -> Array:
        coef = self.coef(level)
        size = self.program.term_sizes @ np.abs(coef)
        return exact_zeros(self.response(level), self.program.fitted(coef), size)

    def spacing(self, level: int, low: float, high: float) -> Array:
        y, start = self.response(level), self.solution(level)
        lower, upper = (
            self.program.solve(y, tau, weights=self.data.weights, start=start).coef
            for tau in (low, high)
        )
        return self.program.fitted(upper - lower)

    def influence(self, level: int, density: Array) -> Influence:
        jacobian = cross_product(self.design, density, self.design)
        return Influence(self.to_raw @ invert_jacobian(jacobian), self.design)

    def resolve(
        self, level: int, y: Array, weights: Array | None, tilt: Array | None = None
    ) -> Array:
        start, tau = self.solution(level), self.levels[level]
        solution = self.program.solve(y, tau, weights=weights, start=start, tilt=tilt)
        return identified(solution, self.program, weights)

    def resolve_many(self, level: int, y: Array, weights: Array) -> Array:
        """`resolve` for each row of `weights`. A level's y must be the same in every call."""
        if level not in self._reweighted:
            fit = Task(np.ascontiguousarray(y), self.levels[level], self.fitted_weights(level))
            start = self.solution(level)
            self._reweighted[level] = Reweighted(self.program, fit, start, len(self.levels))
        coef, is_proven = self._reweighted[level].proven(weights)
        for k in np.flatnonzero(~is_proven):
            coef[k] = self.resolve(level, y, weights[k])
        return coef

    def refit(self, weights: Array) -> Array:
        levels = range(len(self.levels))
        return np.array([self.resolve(level, self.response(level), weights) for level in levels])


class LinearEstimation(ProgramEstimation, Linear, Refits, LeastSquares):
    """The program is the whole model, so every method applies."""

    def duals(self, level: int) -> Array:
        return self.solution(level).duals

    def refits(self, weights: Array) -> Array:
        levels = range(len(self.levels))
        return np.stack([self.resolve_many(k, self.response(k), weights) for k in levels], axis=1)

    def least_squares(self) -> Array:
        return least_squares_fit(self.operator, self.response(0), self.data.row_weights)
