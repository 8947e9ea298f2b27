"""One fit solved again under many sets of weights, as a bootstrap needs.

Python's share of a draw stays small, since a block of draws is prepared and checked at once. On
many rows, only a band near the fit is solved. The others enter as a tilt, which is exact so long
as each keeps its side (Portnoy and Koenker, 1997), and that is checked.
"""

from contextlib import suppress
from math import log
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skqr.lp import Program, Solution, Status, proof
from skqr.lp.solution import Batch, Claims, Evidence, Task
from skqr.stats.arrays import Array, cross_product, dense, with_ones

_LEAST_ROWS = 1500  # for a band to pay
_MOST_SHARE = 0.35  # of the rows, in a band that pays
_MOST_VALUES = 1 << 24  # in the copies of X that all levels' bands need
_SIZE_STEP = 1.2  # between the sizes of the bands, which blocks of draws share
_WINDOW = 0.3  # of the rows in the tail: so many near the fit give Newton's steps their density
_FLOOR = 0.05  # of the mean density, so that a rare level has some
_STEP_LENGTHS = 1.0, 0.7, 0.5, 0.35, 0.25, 0.15  # they shrink, as the loss has kinks
_MARGIN = 1.01  # for rounding, in the bound on the rows that a draw can cross


def _claims(program: Program, task: Task, batch: Batch) -> Claims:
    if program.kept.size and (together := program.solvers.simplex.solve_batch(task, batch)):
        return together
    coef, is_solved, gaps, pulls, totals = claims = Claims.blank(len(batch.weights), program.width)
    for k, one in enumerate(batch.tasks(task)):
        found, _ = program.solvers.claim("simplex", one)
        if found.status == Status.OPTIMAL:
            evidence = proof.measure(program.X, program.intercept, one, found.coef, found.duals)
            coef[k], pulls[k], is_solved[k] = found.coef, evidence.pull, True
            gaps[k], totals[k] = evidence.gap - evidence.excused, evidence.weight
    return claims


class _Band(NamedTuple):
    rows: Array
    program: Program
    signed: Array
    # In single precision, for they only find a start.
    lifts: Array  # [move, 1] times this is how far the fit then lies above each row
    pushes: Array  # the step that each row's side calls for


class _Banding:
    """The rows in order of their distance from the fit, over their length in the design.

    So a draw that moves the fit by θ, in the design's coordinates, crosses none beyond |θ|.
    """

    def __init__(self, program: Program, fit: Task, coef: Array) -> None:
        self.program, self.fit, self.coef = program, fit, coef
        residuals, n_rows, rank = fit.y - program.fitted(coef), len(fit.y), len(program.kept)
        weights = np.ones(n_rows) if fit.weights is None else fit.weights
        design, self._to_raw = dense(program.operator.matrix()), dense(program.operator.to_raw)
        sizes = np.where(weights > 0, np.abs(residuals), np.inf)
        count = int(_WINDOW * min(fit.tau, 1 - fit.tau) * np.count_nonzero(weights))
        count = min(count + rank, n_rows - 1)
        self._unit = np.partition(sizes, count)[count]  # of the residuals and moves here
        if not 1e-9 * np.abs(fit.y).mean() < self._unit < np.inf:
            raise linalg.LinAlgError("The rows near the fit have no density.")
        near = np.flatnonzero(sizes <= self._unit)
        gram = cross_product(design[near], weights[near] / weights.sum(), design[near])
        self._steps = 2 * np.linalg.inv(gram + _FLOOR * len(near) / n_rows * np.eye(rank))
        self._from_raw = np.linalg.inv(self._to_raw[program.kept])
        self._design, self._residuals = design, residuals / self._unit
        # Weights times this give the loss's downhill slope if no row changes sides, and their sum.
        self._signed = np.ones((n_rows, program.width + 1))
        terms = with_ones(dense(program.X), program.intercept)
        np.multiply(terms, (fit.tau - (residuals < 0))[:, None], out=self._signed[:, :-1])
        lengths = np.sqrt(np.einsum("ij,ij->i", design, design)).clip(1e-100)
        distances = sizes / self._unit / lengths
        self._order = np.argsort(distances)
        self._distances = distances[self._order]
        # This many standard errors leave about one draw in fifty with a row across the band's edge.
        self._errors = np.sqrt(1.4 * np.log(n_rows) / rank)
        self._bands: dict[int, _Band] = {}

    def _band(self, moves: Array) -> _Band | None:
        """The first rows in order, for draws that move the fit about this far."""
        whole, radius = self.program, self._errors * np.sqrt(np.square(moves).sum() / len(moves))
        wanted = self._distances.searchsorted(radius) + 4 * moves.shape[1]
        size = int(_SIZE_STEP ** round(log(wanted, _SIZE_STEP)))
        if size > _MOST_SHARE * len(self._order):
            return None
        if size not in self._bands:
            rows = self._order[:size]
            program = Program(whole.X[rows], intercept=whole.intercept, solver="simplex")
            design, residuals = self._design[rows], self._residuals[rows].clip(-1e30, 1e30)
            lifts = np.vstack([design.T, -residuals], dtype=np.float32)
            pushes = (design @ self._steps / 2).astype(np.float32)
            self._bands[size] = _Band(rows, program, self._signed[rows, :-1], lifts, pushes)
        band = self._bands[size]
        return band if np.array_equal(band.program.kept, whole.kept) else None

    def _starts(self, band: _Band, shares: Array, first: Array) -> Array:
        """More Newton steps, of all draws at once. They spare the simplex half of its work."""
        shares, moves = shares.astype(np.float32), np.ones((len(first), len(band.lifts)), "f4")
        moves[:, :-1], signed = first, np.where(band.lifts[-1] > 0, shares, -shares)
        fixed = moves[:, :-1] + signed @ band.pushes
        for length in _STEP_LENGTHS:
            np.copysign(shares, np.matmul(moves, band.lifts, out=signed), out=signed)
            moves[:, :-1] += length * (fixed - signed @ band.pushes)
        return self.coef + self._unit * (moves[:, :-1] @ self._to_raw.T)

    def _crosses(self, coef: Array, size: int) -> Array:
        """Whether each fit takes some row beyond the first `size` to its other side."""
        moves = (coef - self.coef)[:, self.program.kept] @ self._from_raw.T / self._unit
        farthest = _MARGIN * np.sqrt(np.square(moves).sum(axis=1).max(initial=0))
        rows = self._order[size : self._distances.searchsorted(farthest, "right")]
        signed_y = self.fit.y[rows] * (self.fit.tau - (self._residuals[rows] < 0))
        return (coef @ self._signed[rows, :-1].T > signed_y).any(axis=1)

    def claims(self, weights: Array) -> Claims | None:
        """None if no band suits these draws."""
        slopes, totals = np.split(weights @ self._signed, [-1], axis=1)
        if not totals.all():
            return None
        first = slopes / totals @ self._to_raw @ self._steps
        if (band := self._band(first)) is None:
            return None
        near, y, tau = weights.take(band.rows, axis=1), self.fit.y[band.rows], self.fit.tau
        tilts = slopes - near @ band.signed
        batch = Batch(near, tilts, self._starts(band, near / totals, first))
        found = _claims(band.program, Task(y, tau), batch)
        found.is_solved[found.is_solved] = ~self._crosses(found.coef[found.is_solved], len(y))
        return found._replace(pulls=found.pulls + tilts, totals=totals[:, 0])


class Reweighted:
    """`fit` has the response, the level and the weights that gave `solution`.

    A row with no weight there must have none in a draw. Threads may share one of these.
    """

    def __init__(self, program: Program, fit: Task, solution: Solution, n_levels: int) -> None:
        self.program, self.fit, self.solution = program, fit, solution
        self._banding: _Banding | None = None
        fits = 0 < n_levels * len(fit.y) * len(program.kept) <= _MOST_VALUES
        if isinstance(program.X, np.ndarray) and len(fit.y) >= _LEAST_ROWS and fits:
            with suppress(linalg.LinAlgError):
                self._banding = _Banding(program, fit, solution.coef)

    def proven(self, weights: Array) -> tuple[Array, Array]:
        """Coefficients for each row of `weights`, and a mask of those that passed the check.

        The others are for `Program.solve`, which has more solvers, and warns.
        """
        program, y, tau = self.program, self.fit.y, self.fit.tau
        if program.solver != "simplex":
            return np.zeros((len(weights), program.width)), np.zeros(len(weights), bool)
        found = None if self._banding is None else self._banding.claims(weights)
        if found is None:
            found = _claims(program, Task(y, tau, start=self.solution), Batch(weights))
        coef, is_solved, gaps, pulls, totals = found
        if is_solved.any():  # the check judges the worst of them all
            least = float(totals[is_solved].min())
            worst = Evidence(0.0, gaps[is_solved].max(), 0.0, pulls[is_solved], least)
            is_solved &= program.standard.accepts(np.abs(coef[is_solved]).max(axis=0), worst, y)
        return coef, is_solved
