"""Every breakpoint of the solution as τ runs from 0 to 1.

The simplex follows the optimum for a run of breakpoints, on a band of the rows. Each plane of a
run is then put to the proof at both ends of its span, on all rows. Where that does not advance,
`envelope` takes it a little way on. For the other solvers it goes all the way.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from skqr.lp import envelope
from skqr.lp.envelope import Breakpoint
from skqr.lp.program import Program
from skqr.lp.simplex.driver import IS_BUILT
from skqr.lp.simplex.records import Run
from skqr.lp.solution import Evidence, Solution, Status, Task
from skqr.lp.solvers import WIDEST_SIMPLEX
from skqr.stats.arrays import Array, dense, times, with_ones

MOST_ROWS = 50_000
_RUN_LENGTH = 128  # longer runs need wider bands, and shorter ones more passes over all rows
_DETOUR_ROWS = 2  # that τ passes by whole solves after a run fails; twice as many each further time
_LEAST_SPAN = 1e-12  # a plane that is optimal for less is so at one τ alone
_LEAST_RISE = 1e-14  # of the mean fit's terms: planes any closer are the same, through tied rows
# The first and last τ lie this share of the lightest row's weight from 0 and 1, or at least so far.
_EDGE_SHARE, _LEAST_EDGE = 1e-4, 1e-10


def tracing_solver(n_columns: int) -> str:
    """Only the simplex can follow the optimum, which repays it on a wide sparse design too."""
    return "simplex" if IS_BUILT and n_columns <= WIDEST_SIMPLEX else "auto"


class _Stretch:
    """A run, with what the proof needs to judge it."""

    def __init__(self, program: Program, task: Task, w: Array, run: Run, coefs: Array) -> None:
        self.program, self.y, self.w, self.run, self.coefs = program, task.y, w, run, coefs
        self.taus = np.r_[task.tau, run.taus]  # plane k spans from entry k to the next
        limits = np.outer(self.taus, w[run.band])
        self._band_duals = run.duals.clip(limits - w[run.band], limits)
        # A row outside the band has the dual τ w if it is above the plane, and else w less.
        self._outer_weights = w.copy()
        self._outer_weights[run.band] = 0
        self._outer_below = self._outer_weights * (run.sides < 0)

    def duals(self, end: int) -> Array:
        duals = self.taus[end] * self._outer_weights - self._outer_below
        duals[self.run.band] = self._band_duals[end]
        return duals

    def _outer_gaps(self, lengths: Array) -> Array:
        """For each plane, from the rows outside the band that it has crossed."""
        program, coefs, kept = self.program, self.coefs, self.program.kept
        # In whitened coordinates no row's fit moves by more than its length times the plane's.
        moves = linalg.solve_triangular(
            program.design.to_raw[kept], (coefs - coefs[0]).T[kept], check_finite=False
        )
        farthest = np.sqrt(np.nanmax((moves**2).sum(axis=0), initial=0))
        is_safe = self.run.sides * (self.y - program.fitted(coefs[0])) > lengths * farthest
        rows = np.flatnonzero(~is_safe & (self._outer_weights > 0))
        clearances = times(program.X[rows], -coefs.T, program.intercept)
        clearances += self.y[rows, None]
        clearances *= self.run.sides[rows, None].astype(float)
        return -self.w[rows] @ np.minimum(clearances, 0, out=clearances)

    def count_proven(self, lengths: Array) -> int:
        """How many of the first planes pass, given each row's whitened length."""
        program, band, duals = self.program, self.run.band, self._band_duals
        X, weight = with_ones(dense(program.X[band]), program.intercept), float(self.w.sum())
        residuals = self.y[band] - self.coefs @ X.T
        below = self.w[band] * (residuals < 0)
        slopes = np.outer(self.taus, self.w[band]) - duals
        at_ends = [
            np.einsum("ki,ki->k", end - below, residuals) for end in (slopes[:-1], slopes[1:])
        ]
        gaps = np.maximum(*at_ends) + self._outer_gaps(lengths)
        pulls = duals @ X - program.column_sums(self._outer_below)
        pulls += np.outer(self.taus, program.column_sums(self._outer_weights))

        def passes(count: int) -> bool:
            """The worst gap, with the largest terms, stands for them all."""
            coef = np.abs(self.coefs[:count]).max(axis=0)
            evidence = Evidence(0.0, float(gaps[:count].max()), 0.0, pulls[: count + 1], weight)
            return program.standard.accepts(coef, evidence, self.y)

        count = len(gaps)
        while count and not passes(count):
            count = count * 3 // 4
        return count


def _traced(
    program: Program, y: Array, w: Array, span: tuple[float, float]
) -> Iterator[tuple[_Stretch, int]]:
    """Each proven plane in turn, as its place in a stretch. It may end short of the span."""
    (tau, last), reached, start = span, 0.0, None
    lengths = linalg.norm(program.fitted(program.design.to_raw), axis=1)
    while reached < last:
        anchor: Solution = program.solve(y, tau, weights=w, start=start)
        if anchor.status != Status.OPTIMAL or anchor.basis is None:
            return
        task = Task(y, tau, w)
        claim = program.solvers.simplex.trace(task, anchor.basis, _RUN_LENGTH)
        if claim is None:
            return
        stretch = _Stretch(program, task, w, *claim)
        ends = stretch.taus[: 1 + stretch.count_proven(lengths)]
        planes = np.flatnonzero((np.diff(ends) > _LEAST_SPAN) & (ends[1:] > reached + _LEAST_SPAN))
        if not planes.size:
            return
        for k in planes.tolist():
            yield stretch, k
            if (reached := ends[k + 1]) >= last:
                return
        # From the middle of a span, since at its end the tie rule would choose.
        anchor.coef, anchor.basis = stretch.coefs[k], stretch.run.bases[k]
        tau, start = (ends[k] + reached) / 2, anchor


def _with_repeats(
    program: Program, y: Array, w: Array, edge: float, with_duals: bool
) -> Iterator[Breakpoint]:
    """From `edge` to 1 - `edge`, or just past it."""
    reached, last, no_duals = edge, 1 - edge, y[:0]
    can_trace = program.solver == "simplex" and program.kept.size
    detour = shortest = _DETOUR_ROWS / len(y) if can_trace else 1.0
    while reached < last:
        for stretch, k in _traced(program, y, w, (reached, last)) if can_trace else ():
            reached, detour = float(stretch.taus[k + 1]), shortest
            duals = stretch.duals(k + 1) if with_duals else no_duals
            yield Breakpoint(reached, stretch.coefs[k], duals)
        if reached >= last:
            return
        span = reached, min(reached + detour, last)
        yield from envelope.between(program, y, w, span)
        reached, detour = span[1], 2 * detour


def breakpoints(
    program: Program, y: Array, weights: Array | None, with_duals: bool = True
) -> Iterator[Breakpoint]:
    """In rising order. The last is at τ = 1. Without their duals they come sooner."""
    if len(y) > MOST_ROWS:
        raise ValueError(
            f"The whole quantile process has more breakpoints than rows, and is limited to "
            f"{MOST_ROWS:,} rows; these data have {len(y):,}. Fit a grid of levels instead, as in "
            "LinearQuantileRegressor(quantile=numpy.arange(1, 1000) / 1000)."
        )
    w = np.ones(len(y)) if weights is None else np.ascontiguousarray(weights, np.float64)
    mean_row = program.column_sums(w)
    rounding = _LEAST_RISE * np.abs(mean_row)
    edge = max(_EDGE_SHARE * w.min() / w.sum(), _LEAST_EDGE)  # no plane is optimal only beyond this
    found = _with_repeats(program, np.ascontiguousarray(y, np.float64), w, edge, with_duals)
    held = next(found)
    for point in found:
        # The mean fit rises strictly from one optimum to the next.
        if mean_row @ (point.coef - held.coef) > rounding @ np.abs(point.coef):
            yield held
        held = point
    yield Breakpoint(1.0, held.coef, np.zeros(len(y)))
