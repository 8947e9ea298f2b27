"""The three solvers behind one door. Their answers are claims, which `proof` then checks."""

from functools import cached_property

import numpy as np

from skqr.lp.design.prepared import WIDEST_WHITENED_SPARSE, Design
from skqr.lp.interior.banding import solve_interior_point
from skqr.lp.interior.highs import solve_highs
from skqr.lp.interior.refinement import Backend, solve_in_rounds
from skqr.lp.simplex import driver as simplex
from skqr.lp.solution import Evidence, Solution, Task
from skqr.stats.arrays import Array, Matrix

SOLVERS = ("auto", "simplex", "interior-point", "highs")
# With more columns than this the interior-point method is quicker: benchmarks/scaling.py.
_WIDEST_DENSE_SIMPLEX = 500
WIDEST_SIMPLEX = 2000  # where no other solver will do
_BACKENDS: dict[str, Backend] = {"interior-point": solve_interior_point, "highs": solve_highs}
#: The share of y's spread to which each solver finds a fit.
PRECISION = {"simplex": 1e-14, "interior-point": 1e-11, "highs": 1e-13}


def choose_solver(
    solver: str, shape: tuple[int, int], is_sparse: bool, is_solved_often: bool
) -> str:
    if solver == "simplex" and not simplex.IS_BUILT:
        raise ImportError(f"{simplex.NOT_BUILT} Or use solver='auto'.")
    if solver != "auto":
        return solver
    n_rows, n_columns = shape
    if is_sparse and n_columns > WIDEST_WHITENED_SPARSE:
        return "interior-point"
    # Only the simplex can start warm.
    if _WIDEST_DENSE_SIMPLEX < n_columns < n_rows and not is_solved_often:
        return "interior-point"
    if not simplex.IS_BUILT:
        simplex.warn_not_built()
        return "interior-point"
    return "simplex"


def in_turn(first: str, width: float = np.inf, has_ridge: bool = False) -> list[str]:
    """The chosen solver, and those to fall back on. The simplex is one for a narrow `width`."""
    others = ["interior-point"] if has_ridge else list(_BACKENDS)  # HiGHS takes no ridge
    if simplex.IS_BUILT and width <= WIDEST_SIMPLEX:
        others.append("simplex")
    return [first, *(name for name in others if name != first)]


def as_tilt(rows: Matrix, levels: Array, weights: Array, tau: float) -> tuple[Array, Array]:
    """For rows with levels of their own in [0, 1]: what each dual gains, and the tilt.

    Check losses at two levels differ by a linear term.
    """
    offsets = weights * (levels - tau)
    return offsets, offsets @ rows


class Solvers:
    """On one design. Threads may share them.

    The rows of `preferences` are what the tie rule lowers after the mean fit. By default they
    are the slopes in turn, and then the intercept.
    """

    def __init__(self, design: Design, preferences: Matrix | None = None) -> None:
        self.design, self._preferences = design, preferences

    @cached_property
    def simplex(self) -> simplex.Simplex:
        return simplex.Simplex(self.design, self._preferences)

    def claim(self, solver: str, task: Task) -> tuple[Solution, Evidence | None]:
        """Also returns the evidence, if the solver's last pass was over the design's own rows."""
        if not self.design.rank.kept.size:
            return task.zero_fit(self.design.width, solver), None
        if solver == "simplex":
            return self.simplex.solve(task)
        solution = solve_in_rounds(_BACKENDS[solver], solver, self.design, task)
        solution.coef = np.nan_to_num(solution.coef, nan=0, posinf=0, neginf=0)
        return solution, None
