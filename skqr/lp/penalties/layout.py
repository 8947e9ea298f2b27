"""A penalty as rows under the data, so that every solver can take it.

A row can charge any price for each unit on either side of a target. The lasso is such a row for
each coefficient. A constraint is one whose price is too high to pay.

Dependent columns that no penalty holds could be used to fit their own rounding, with huge
slopes. So each such dependence gets a coordinate of its own, in which the data are exactly 0.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skqr.lp.design.prepared import Design
from skqr.lp.penalties.penalty import Penalty
from skqr.lp.penalties.retreat import way_back
from skqr.lp.proof import Standard, scale_of, without_rounding
from skqr.lp.solution import Task
from skqr.lp.solvers import PRECISION
from skqr.stats.arrays import TINY, Array, Matrix, scale_columns, with_ones

_FAR_OFF = 10  # deviations from 0, beyond which centring a column is exact and saves digits
# An interior point would drift along a dependence for ever. A ridge this weak, for each unit of
# weight, holds it back, and pulls less than the proof allows a dependence to.
_ANCHOR = 1e-15
_IDLE_MOVE = 30  # roundings
# An interior point only nears 0. Where its dual is clear of the bounds, it is going there.
_VANISHING = 1e-7
# A row is missed if by more than rounding, and by ten times what the solver can tell.
_ROUNDING, _CLEAR_MISS = 1e-12, 10
_AT_CEILING = 0.99  # a sign's price and a lasso's are stored as a sum, and so come back rounded


class Charges(NamedTuple):
    """For each row under the data."""

    targets: Array
    levels: Array
    weights: Array
    ceiling: float  # the price that is too high to pay


class Claim(NamedTuple):
    """A penalised answer, with the duals of its penalty."""

    coef: Array
    resistance: Array  # of the lasso and the sign to each slope; NaN for a column left out
    multipliers: Array  # of the bounds


class FreeTerms(NamedTuple):
    """The terms that no price holds, and the standard of their own design."""

    terms: Array
    columns: Array  # the same less the intercept, numbered as in X
    standard: Standard
    null: Array  # their dependences


class Choice(NamedTuple):
    """What a layout is built from, as masks."""

    columns: Array
    free: Array  # of those columns
    bounds: Array

    def equals(self, other: "Choice") -> bool:
        return all(map(np.array_equal, self, other))


def _row_units(penalty: Penalty, spread: float, weight: float) -> Array:
    """The size of each column's row. A weak penalty gets a small row of ordinary weight.

    A ridge's row is as large as its pull, so that whitening takes in its curvature.
    """
    scales, ridge = penalty.columns.scales, np.sqrt(penalty.l2 * spread / weight)
    lasso = scales if penalty.positive else np.minimum(scales, penalty.l1 / weight)
    units = np.maximum(lasso, ridge)
    return np.where(units > 0, units, scales)


class Layout:
    """Under the data come a row for each priced column, and then one for each bound."""

    def __init__(
        self, X: Matrix, intercept: bool, penalty: Penalty, choice: Choice, task: Task, solver: str
    ) -> None:
        self.choice, self.solver, self._lead = choice, solver, int(intercept)
        self.columns = np.flatnonzero(choice.columns)
        self.terms = np.r_[: self._lead, self._lead + self.columns]
        self._width, self._n_rows = self._lead + X.shape[1], X.shape[0]
        free = Design(X if choice.free.all() else X[:, choice.free], intercept)
        free_columns = np.flatnonzero(choice.free)
        free_terms = np.r_[: self._lead, self._lead + free_columns]
        self.free = FreeTerms(free_terms, free_columns, Standard(free), free.rank.null)
        self._find_dependences(free)
        self._anchors = np.zeros(X.shape[1])
        spread, total = scale_of(task.y).spread or 1, task.total_weight
        if solver == "interior-point":
            loose = self.terms[self._aliased] - self._lead
            loose = loose[penalty.l2[loose] == 0]
            self._anchors[loose] = _ANCHOR * total / spread * penalty.columns.scales[loose] ** 2
        self.priced = np.flatnonzero(choice.columns & (penalty.is_priced | (self._anchors > 0)))
        self._units = _row_units(penalty, spread, total / self._n_rows)[self.priced]
        limits = self._limits(penalty.bounds.rows[choice.bounds], free.rank.rounding)
        means, scales = penalty.columns.means[self.columns], penalty.columns.scales[self.columns]
        is_far = (np.abs(means) > _FAR_OFF * scales) & (not sparse.issparse(X))
        self._centre = np.r_[np.zeros(self._lead), means * is_far]
        self._centre[self._aliased] = 0
        self.matrix = self._stack(X if choice.columns.all() else X[:, self.columns], limits)

    def _find_dependences(self, free: Design) -> None:
        """The coordinate of an aliased term moves it by 1, and the kept ones to make up."""
        rank, places = free.rank, np.searchsorted(self.terms, self.free.terms)
        aliased = np.delete(np.arange(len(places)), rank.kept)
        self._aliased = places[aliased]
        self._null = np.zeros((len(self.terms), len(aliased)))
        has_values = rank.sizes[aliased] > 0
        own = rank.null[aliased[has_values], np.arange(has_values.sum())]
        self._null[np.ix_(places, has_values)] = rank.null / own
        self._null[self._aliased, np.arange(len(aliased))] = 1

    def _limits(self, rows: Array, rounding: Array) -> Array:
        """The bounds' rows in these coordinates.

        A bound that a dependence moves by rounding alone could be met by going very far along it.
        So the dependence is corrected until it does not move that bound at all.
        """
        limits = np.c_[np.zeros((len(rows), self._lead)), rows[:, self.columns]]
        moves, sizes = limits @ self._null, np.abs(limits) @ np.abs(self._null)
        is_idle = np.abs(moves) <= _IDLE_MOVE * rounding.max(initial=0) * sizes
        for k in np.flatnonzero((is_idle & (moves != 0)).any(axis=0)):
            vector, idle = self._null[:, k], is_idle[:, k] & (sizes[:, k] > 0)
            terms = limits[idle] * vector / sizes[idle, k, None]
            change = np.linalg.lstsq(terms, -terms.sum(axis=1), rcond=None)[0]
            vector *= (1 + change) / (1 + change[self._aliased[k]])
        limits[:, self._aliased] = np.where(is_idle, 0, limits @ self._null)
        return limits

    def _stack(self, data: Matrix, limits: Array) -> Matrix:
        lead, width = self._lead, len(self.terms)
        places = lead + np.searchsorted(self.columns, self.priced)
        scales = self._units
        if sparse.issparse(data):
            is_kept = ~np.isin(np.arange(width), self._aliased)
            prices = sparse.diags_array(scales) @ self.to_terms[places]
            blocks = scale_columns(with_ones(data, bool(lead)), is_kept), prices, limits
            matrix = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
            matrix.eliminate_zeros()
            return matrix
        n_rows, n_priced = self._n_rows, len(places)
        matrix = np.empty((n_rows + n_priced + len(limits), width))
        rows, prices, rest = np.split(matrix, [n_rows, n_rows + n_priced])
        rows[:, :lead], rows[:, lead:], prices[:], rest[:] = 1, data, 0, limits
        far = np.flatnonzero(self._centre)
        rows[:, far] -= self._centre[far]
        rows[:, self._aliased] = 0
        prices[range(n_priced), places] = scales
        prices[:, self._aliased] = scales[:, None] * self._null[places]
        return matrix

    @cached_property
    def to_terms(self) -> Matrix:
        """From coordinates to the coefficients of these columns, but for the centring."""
        width, (terms, which) = len(self.terms), np.nonzero(self._null)
        kept = np.setdiff1d(np.arange(width), self._aliased)
        values = np.r_[np.ones(len(kept)), self._null[terms, which]]
        cells = np.r_[kept, terms], np.r_[kept, self._aliased[which]]
        return sparse.csr_array((values, cells), shape=(width, width))

    def preferences(self) -> Array:
        """The tie rule's objectives: each slope in turn, and then the intercept."""
        rows = np.eye(len(self.terms))
        rows[:, self._aliased] = self._null
        rows[: self._lead] -= self._centre
        return np.roll(rows, -self._lead, axis=0)

    def coordinates(self, coef: Array) -> Array:
        moves = coef[self.terms][self._aliased]
        found = coef[self.terms] - self._null @ moves
        found[self._aliased] = moves
        found[: self._lead] += self._centre @ found
        return found

    def ridge(self, penalty: Penalty) -> Array | None:
        """For each row under the data."""
        strengths = (penalty.l2 + self._anchors)[self.priced] / self._units / self._units
        return np.r_[strengths, np.zeros(self.choice.bounds.sum())] if strengths.any() else None

    def charges(self, penalty: Penalty, ceiling: float) -> Charges:
        """No price is above the ceiling, since a higher one would only cost digits."""
        above = np.minimum(penalty.l1[self.priced] / self._units, ceiling)
        below = above + ceiling * penalty.positive
        prices, targets = above + below, penalty.bounds.targets[self.choice.bounds]
        levels = np.divide(below, prices, out=np.full(len(prices), 0.5), where=prices > 0)
        return Charges(
            np.concatenate([0 * prices, targets]),
            np.concatenate([levels, np.ones(len(targets))]),
            np.concatenate([prices, np.full(len(targets), ceiling)]),
            ceiling,
        )

    def is_underpriced(
        self, charges: Charges, y: Array, point: Array, duals: Array | None = None
    ) -> bool:
        """Whether a point pays the ceiling for some row under the data.

        If that row's dual is far from its price, the miss is the solver's rounding, which a higher
        price would only make worse.
        """
        rows, scale = self.matrix[self._n_rows :], scale_of(y)
        misses = charges.targets - rows @ point
        prices = charges.weights * np.abs(charges.levels - (misses < 0))
        rounding = _ROUNDING * (scale.spread + abs(rows) @ np.abs(point))
        least = rounding + _CLEAR_MISS * PRECISION[self.solver] * scale.spread
        is_paid = prices > _AT_CEILING * charges.ceiling
        if duals is not None:
            is_paid &= np.abs(duals) > prices / 2
        return bool((is_paid & (np.abs(misses) > least)).any())

    def drawn_in(self, penalty: Penalty, charges: Charges, y: Array, point: Array) -> Array:
        """An optimum, moved back along the dependences until signs, a lasso or bounds hold it.

        An interior point lies far out along those that cost nothing.
        """
        if self.solver != "interior-point":
            return point
        l2 = np.r_[np.zeros(self._lead), penalty.l2]
        places = self._aliased[l2[self.terms] @ self._null**2 == 0]
        if not places.size:
            return point
        priced = np.flatnonzero(charges.weights > 0)
        rows, point = self.matrix[self._n_rows + priced], point.copy()
        slacks = rows @ point - charges.targets[priced]
        # A row that is at its target may seem to lie just past it.
        is_held = np.abs(slacks) <= _VANISHING * scale_of(y).spread
        losses = sparse.csr_array(scale_columns(rows[:, places], point[places]))
        point[places] *= 1 - way_back(losses, slacks, is_held)
        return point

    def claim(
        self, penalty: Penalty, y: Array, point: Array, duals: Array, charges: Charges
    ) -> Claim:
        """The answer at a point, given the duals of the rows under the data."""
        lead, n_priced, columns = self._lead, len(self.priced), penalty.columns
        moves, found = point[self._aliased], point.copy()
        found[self._aliased] = 0
        found[:lead] -= self._centre @ point
        coef = np.zeros(self._width)
        coef[self.terms] = found + self._null @ moves
        sizes, scales = np.r_[np.ones(lead), columns.sizes], columns.scales[self.priced]
        coef = without_rounding(coef, sizes, y, PRECISION[self.solver])
        prices, effects = charges.weights[:n_priced], coef[lead + self.priced] * scales
        # How far each dual is from its bounds, as a share of the lesser price.
        upper = prices * charges.levels[:n_priced]
        room = np.minimum(upper - duals[:n_priced], duals[:n_priced] - (upper - prices))
        share = room / np.maximum(prices, TINY)
        least = scale_of(y).spread * _VANISHING * share * (self.solver == "interior-point")
        is_zero = (prices > 0) & ((effects if penalty.positive else np.abs(effects)) <= least)
        # A strong ridge makes small slopes, and those whose pull beats their price are real.
        slopes = coef[lead + self.priced]
        pull = penalty.l2[self.priced] * slopes - duals[:n_priced] * self._units
        is_real = pull * np.sign(slopes) > penalty.l1[self.priced]
        is_zero &= ~(is_real & ((slopes > 0) | (not penalty.positive)))
        coef[lead + self.priced[is_zero]] = 0
        resistance = np.where(self.choice.columns, 0, np.nan)
        resistance[self.priced] = -duals[:n_priced] * self._units
        multipliers = np.zeros(len(self.choice.bounds))
        multipliers[self.choice.bounds] = duals[n_priced:]
        return Claim(coef, resistance, multipliers.clip(0))
