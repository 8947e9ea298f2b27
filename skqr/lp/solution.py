"""What every solver returns."""

from dataclasses import dataclass
from enum import IntEnum

from skqr.stats.arrays import Array


class Status(IntEnum):
    """How a solve ended. The values are the kernel's."""

    OPTIMAL = 0
    UNBOUNDED = 1  # only a tilted objective can be
    STOPPED = 2  # at the caller's limit
    UNPROVEN = 3


@dataclass(slots=True)
class Solution:
    """A minimiser of Σ w ρ(y - x'b) - tilt'b, and the duals that prove it one.

    The duals d lie in [w(τ - 1), wτ] and satisfy X'd + tilt = 0. The gap, Σ (w ρ(r) - d r), then
    bounds how far the objective is above its minimum.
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
            self.coef, self.duals[:0].copy(), self.loss, self.gap, self.n_iter, self.status,
            self.solver, self.basis, None, self.lost_rank,
        )  # fmt: skip
