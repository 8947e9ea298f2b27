"""From a model's penalty, constraints and solver to the program that has them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from skqr.inputs.parameters import check_choice, check_count, check_flag, check_number
from skqr.inputs.penalties import read_alpha, read_constraints
from skqr.lp import SOLVERS, PenalizedProgram, Program
from skqr.stats.arrays import Matrix

LinearConstraints: TypeAlias = LinearConstraint | Sequence[LinearConstraint]

_HIGHEST_ALPHA = 1e280  # more could overflow, and would change nothing


class ProgramSettings(NamedTuple):
    """Parameters as the user gave them. :class:`skqr.LinearQuantileRegressor` explains each."""

    alpha: ArrayLike = 0.0
    l1_ratio: float = 1.0
    fit_intercept: bool = True
    positive: bool = False
    constraints: LinearConstraints | None = None
    solver: str = "auto"
    max_iter: int | None = None

    def check(self) -> None:
        """All but `alpha` and `constraints`, which need the number of terms."""
        check_number(self.l1_ratio, "l1_ratio", 0, 1)
        check_flag(self.positive, "positive")
        check_choice(self.solver, "solver", SOLVERS)
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")

    @property
    def is_constrained(self) -> bool:
        return bool(self.positive) or self.constraints is not None

    def program(
        self, X: Matrix, total_weight: float, n_data: int | None = None
    ) -> Program | PenalizedProgram:
        """`alpha` stands beside the mean loss, and a program sums: hence the rows' total weight.

        `n_data` is as in `Program`.
        """
        n_terms, intercept = X.shape[1], bool(self.fit_intercept)
        if not self.is_constrained and not self._is_penalized(n_terms):
            return Program(
                X, intercept=intercept, solver=self.solver, max_iter=self.max_iter, n_data=n_data
            )
        prices = read_alpha(self.alpha, n_terms).clip(max=_HIGHEST_ALPHA) * total_weight
        l1, l2 = prices * self.l1_ratio, prices * (1 - self.l1_ratio)
        if l2.any() and self.solver == "highs":
            raise ValueError(
                "solver='highs' cannot take a ridge term. Use solver='auto' or l1_ratio=1."
            )
        return PenalizedProgram(
            X,
            l1,
            l2,
            intercept=intercept,
            positive=bool(self.positive),
            constraints=read_constraints(self.constraints, n_terms, bool(self.positive)),
            solver=self.solver,
            max_iter=self.max_iter,
        )

    def _is_penalized(self, n_terms: int) -> bool:
        if type(self.alpha) is float:  # spares a tiny fit an array
            return self.alpha != 0
        return bool(read_alpha(self.alpha, n_terms).any())
