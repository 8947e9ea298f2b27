"""The interior-point method, on ever fewer rows.

Long before the end, most rows' sides are plain. Those rows get the duals of their sides, which
makes them a tilt, and the path goes on among the others. A step stops short of a row that was
left out, and that row joins again.
"""

import numpy as np

from skqr.lp.design.dense import Operator
from skqr.lp.interior.path import Point, centred
from skqr.lp.interior.problem import Attempt, Problem
from skqr.lp.solution import Status
from skqr.stats.arrays import Array
from skqr.stopping import raise_if_stopped

_MOST_STEPS = 300
_GAP = 1e-13
_RUNAWAY = 1e30  # a tilt has made the loss unbounded
_LEAST_ROOM = 1e-10  # keeps a direction in which no dual has room from being singular
# A row is left out if its dual is this near a bound, and no column rests on it by this share.
_SETTLED = 0.1
_LEAST_SHARE = 0.01
_NARROWING = 0.4  # a band with more of the rows would not repay its copy
_CAUTION = 0.6  # what each row that is crossed after all leaves of that first margin
_APPROACH = 0.5  # of its distance: a row that a step brings this near may be crossed next
_WAY_TO_CROSSING = 0.7  # how much of the way to the first crossing is still taken
_LEAST_ROWS = 3000  # with fewer, a step's cost is Python's
_ROWS_PER_TERM = 6  # and with fewer than this it is the factorisation's


class _Band:
    """The rows on which the path goes on. Each of the others has the dual of its side."""

    def __init__(self, start: Point) -> None:
        self.point, self._whole, self._rows = start, start, np.arange(len(start.s))
        self._sides = np.zeros(len(start.s))  # 0 for a row that is in the band, or has no weight
        self._residuals = np.empty(0)  # of all rows at the point, once some are left out
        self._settled = _SETTLED

    def duals(self) -> Array:
        duals = self._whole.problem.duals_of_sides(self._sides)
        duals[self._rows] = self.point.duals()
        return duals

    def advance(self) -> bool:
        """Take a step or, if it would cross a row that is left out, part of it and that row.

        Returns whether the path goes on.
        """
        ahead = self.point.advanced()
        is_sound = np.isfinite(ahead.gap) and np.abs(ahead.theta).max() < _RUNAWAY
        if len(self._rows) == len(self._sides):
            self.point = ahead if is_sound else self.point
            return bool(is_sound)
        if not is_sound:
            self._regroup(np.ones(len(self._rows), bool), np.ones(len(self._sides), bool))
            return True
        residuals = self._whole.problem.y - self._whole.Z.times(ahead.theta)
        clearances = self._sides * residuals
        if clearances.min() >= 0:
            self.point, self._residuals = ahead, residuals
            return True
        before, is_crossed = self._sides * self._residuals, clearances < 0
        share = _WAY_TO_CROSSING * (before[is_crossed] / (before - clearances)[is_crossed]).min()
        self.point = self.point.toward(ahead, share)
        self._residuals += share * (residuals - self._residuals)
        self._settled *= _CAUTION
        self._regroup(np.ones(len(self._rows), bool), clearances < _APPROACH * before)
        return True

    def narrow(self) -> None:
        """Leave out the rows that have settled, if they are many."""
        point, problem, n_rows = self.point, self.point.problem, len(self._rows)
        if n_rows < max(_LEAST_ROWS, _ROWS_PER_TERM * len(point.theta)):
            return
        least = self._settled * 2 * min(problem.tau, 1 - problem.tau)
        needed = (np.minimum(point.a, point.s) > least * point.lightness) & (problem.weights > 0)
        if np.count_nonzero(needed) > _NARROWING * n_rows:
            return
        needed |= point.Z.shares(point.stiffness()) > _LEAST_SHARE
        residuals = problem.y - point.Z.times(point.theta)
        needed |= ((residuals > 0) != (point.a > point.s)) & (problem.weights > 0)
        if problem.ridge is not None:
            needed |= problem.ridge > 0
        if len(point.theta) < np.count_nonzero(needed) <= _NARROWING * n_rows:
            if n_rows == len(self._sides):
                self._residuals = residuals
            self._regroup(needed, np.zeros(len(self._sides), bool))

    def _regroup(self, staying: Array, joining: Array) -> None:
        """`staying` marks rows of the band, and `joining` any rows."""
        whole, point, old, sides = self._whole, self.point, self._rows, self._sides
        is_in, leaving = joining.copy(), old[~staying]
        is_in[old] = staying
        self._rows = rows = np.flatnonzero(is_in)
        is_above, has_weight = self._residuals[leaving] > 0, whole.problem.weights[leaving] > 0
        sides[leaving] = np.where(is_above, 1.0, -1.0) * has_weight
        Z, problem, tilt = whole.Z.take(rows), whole.problem.among(rows), point.problem.tilt
        # The duals of the rows that leave go into the tilt, and those that join come out of it.
        if leaving.size:
            tilt = tilt + point.Z.transposed_times(point.problem.duals_of_sides(sides[old]))
        problem.tilt = tilt - Z.transposed_times(problem.duals_of_sides(sides[rows]))
        sides[rows], lightness = 0, whole.lightness[rows]
        values = centred(self._residuals[rows], point.product() * lightness)
        places = np.searchsorted(rows, old[staying])
        for new, kept in zip(values, (point.u, point.v, point.a, point.s), strict=True):
            new[places] = kept[staying]
        self.point = Point(Z, problem, lightness, point.theta, *values)


def _balanced(Z: Operator, problem: Problem, fitted: Array, duals: Array) -> Array:
    """The last steps are ill-conditioned. Undo their error with the duals that have room."""
    w, tau = problem.weights, problem.tau
    imbalance = problem.imbalance(Z, fitted, duals)
    if np.abs(imbalance).max() <= _GAP * problem.typical_loss:
        return duals
    room = np.minimum(w * tau - duals, duals - w * (tau - 1)).clip(0)
    moved = duals - room * Z.times(Z.factor(room + _LEAST_ROOM * w)(imbalance))
    moved = moved.clip(w * (tau - 1), w * tau)
    is_better = np.abs(problem.imbalance(Z, fitted, moved)).max() < np.abs(imbalance).max()
    return moved if is_better else duals


def solve_interior_point(Z: Operator, problem: Problem, max_iter: int | None) -> Attempt:
    with np.errstate(all="ignore"):
        band, n_steps = _Band(Point.first(Z, problem)), 0
        while n_steps < _MOST_STEPS and band.point.gap > _GAP * problem.typical_loss:
            if n_steps == max_iter:
                return Attempt(band.point.theta, band.duals(), n_steps, Status.STOPPED)
            raise_if_stopped()
            n_rows, n_steps = len(band.point.s), n_steps + 1
            if not band.advance():
                break
            if len(band.point.s) == n_rows:  # or else rows have just joined
                band.narrow()
        theta = band.point.theta
        duals = _balanced(Z, problem, Z.times(theta), band.duals())
        return Attempt(theta, duals, n_steps, Status.OPTIMAL)
