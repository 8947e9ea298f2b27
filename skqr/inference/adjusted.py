"""The "adjusted" sandwich: each row's density and sign, corrected for small samples.

A window on the residuals gives a density that is right whatever the model's form, but noisy. The
gap between the fits at τ ± h gives a steady one that needs the form to be right. Each row gets a
blend, which leans on the gap only as far as the row would stand out in the window. As the data
grow, the window takes over.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skqr.inference.density import Density, collapse
from skqr.inference.gram import gram_of, leverages, solver_of
from skqr.inference.sandwich import signs_of
from skqr.inference.study import Study
from skqr.lp.design.orthonormal import effective_size
from skqr.models.clusters import count_of, summing
from skqr.models.protocols import Linear, Linearized, Spacing
from skqr.stats.arrays import Array, Matrix, dense
from skqr.stats.bandwidths import level_bandwidth
from skqr.stats.loss import weighted_quantile

_LEAN = 5  # a row whose leverage in the window is 1 / this has an even blend
_LEAN_OF_DUMMIES = 120  # a level's own gap follows its spread, and a window of one width does not
_NEGLIGIBLE = 0.1  # if no row leans on its gap by this much, the two fits are spared
_CROWDED = 0.3  # parameters for each row in the window, beyond which the gaps are mostly noise
_ROWS_A_PARAMETER = 5  # that a crowded window is widened to hold,
_WIDEST = 1 / 6  # but only until h is this share of the tail
# A dummy's density comes from its own level's rows, so many dummies get a window that holds this
# many rows for each, but again only up to a share of the tail.
_ROWS_A_DUMMY, _WIDEST_FOR_DUMMIES = 30, 0.4
_FEWEST_ROWS_A_DUMMY = 6.5  # in that window, for it not to count as crowded
_MISFIT = 3.0  # standard errors, by which the rows must contradict the gaps to rule them out
_FLOOR = 0.01  # of the mean density, for rows outside the window: a level may have none in it
_FLOOR_BESIDE_THE_FIT = 0.001  # where each term has a row on the fit, and those swell the mean
_LEAST_ON_FIT, _NUDGE = 0.95, 1e-3  # rows for each term; a share of the tail
_JACKKNIFE_STEPS = 10


class Adjusted(NamedTuple):
    """At one level, with a value for each row."""

    density: Array
    signs: Array
    trust: Array  # the window's share of the blend
    near_share: float  # of the rows, in the window
    n_near: float
    is_crowded: bool = False


class Adjuster:
    def __init__(self, study: Study, bandwidth: str | float, is_clustered: bool) -> None:
        self.study, self.bandwidth, self.is_clustered = study, bandwidth, is_clustered
        self._last: tuple[object, Array] | None = None

    def at(self, density: Density) -> Adjusted:
        study, tau, estimation = self.study, density.tau, self.study.estimation
        size = effective_size(density.counts) if study.is_weighted else density.size
        h = level_bandwidth(self.bandwidth, tau, size)
        signs, trust = signs_of(density.all_residuals, tau), np.ones(len(study.weights))
        design = None
        if isinstance(estimation, Linearized):
            design = estimation.linearization(density.level).design
        is_crowded, lean = design is not None and study.rank > _CROWDED * 2 * h * size, _LEAN
        if sparse.issparse(design):
            rows = 1 / np.average(self._fit_variances(density), weights=density.counts)
            wide = min(_ROWS_A_DUMMY / (2 * rows), _WIDEST_FOR_DUMMIES * min(tau, 1 - tau))
            if not is_crowded or 2 * wide * rows >= _FEWEST_ROWS_A_DUMMY:
                h, lean, is_crowded = max(h, wide), _LEAN_OF_DUMMIES, False
        if design is not None and is_crowded:
            wanted = _ROWS_A_PARAMETER * study.rank / (2 * size)
            h = max(h, min(wanted, _WIDEST * min(tau, 1 - tau)))
            values, signs = self._crowded(density, design, h, signs)
        else:
            values = _window(density, _ends_by_side(density, h))
            if design is not None and isinstance(estimation, Spacing):
                values, trust[density.rows] = self._blend(density, values, h, lean)
        return Adjusted(density.on_all_rows(values), signs, trust, 2 * h, 2 * h * size, is_crowded)

    def _fit_variances(self, density: Density) -> Array:
        """Of each row's least-squares fit, for errors of variance 1. Unweighted, its leverage."""
        study, estimation = self.study, self.study.estimation
        assert isinstance(estimation, Linearized)
        linear = estimation.linearization(density.level)
        if self._last is None or self._last[0] is not linear:
            weights = density.on_all_rows(density.counts)
            squares = weights**2 if study.is_weighted else None
            self._last = linear, leverages(linear.design, weights, squares)
        return self._last[1][density.rows]

    def _blend(
        self, density: Density, window: Array, h: float, lean: float
    ) -> tuple[Array, Array | float]:
        leverage = self._fit_variances(density) / (2 * h)
        if lean * leverage.max() < _NEGLIGIBLE:
            return window, 1.0
        gaps = density.gaps(h)
        typical = float(weighted_quantile(gaps, 0.5, density.unequal_counts))
        if not typical > density.rounding:
            return window, 1.0
        # A gap's relative variance is its row's leverage in the window. Widening it by that much
        # takes the bias from its reciprocal, and keeps it positive where the fits cross.
        gaps = gaps.clip(0) / typical
        steady = 4 * h / typical / (gaps + np.sqrt(gaps**2 + 4 * leverage.clip(1e-12, 1)))
        if _contradicts(density, window, steady, leverage):
            return window, 1.0
        trust = 1 / (1 + lean * leverage)
        return trust * window + (1 - trust) * steady, trust

    def _crowded(
        self, density: Density, design: Matrix, h: float, signs: Array
    ) -> tuple[Array, Array]:
        """For many terms, such as fixed effects. Each uses up one row that the fit put at 0.

        So a flat window that keeps those rows is about unbiased for what the terms leave over.
        """
        estimation = self.study.estimation
        if isinstance(estimation, Linear):  # many rows are on the fit, and duals give their signs
            density, signs = _at_a_vertex(density, estimation)
        distances, counts = density.off_the_fit(np.abs(density.residuals))
        share = min(2 * h * density.counts.sum() / density.off_count, 1)
        reach = float(weighted_quantile(distances, share, counts))
        if isinstance(estimation, Linear):
            values = _window(density, (-reach, reach), _FLOOR_BESIDE_THE_FIT)
            values *= _for_one_side(density, signs, reach)
        else:
            values = _window(density, (-reach, reach))
        if self.is_clustered:
            return values, signs
        # The terms are partialled out within the window. That takes from each row inside it, and
        # adds noise to each row outside, by the row's leverage.
        weights, inside = density.on_all_rows(density.counts * values), values > values.mean()
        leverage = leverages(design, weights)[density.rows] * np.median(values[inside])
        seen = 1 + np.where(inside, -1, 1) * leverage.clip(0, 1)
        squares = (self.study.variance_weights * signs**2)[density.rows]
        return values, signs * np.sqrt(squares.sum() / max(squares @ seen, 0.1 * squares.sum()))


def _at_a_vertex(density: Density, linear: Linear) -> tuple[Density, Array]:
    """The residuals and signs of an optimum that passes through a row for each term.

    Where τ times a level's rows is whole, its effect may lie anywhere between two rows, and the
    interior-point method takes the middle. The fit at a level beside τ has no such ties.
    """
    study, level, tau = density.study, density.level, density.tau
    if np.count_nonzero(density.is_on_fit) >= _LEAST_ON_FIT * study.rank:
        return density, linear.duals(level) / study.weights
    beside = tau + _NUDGE * min(tau, 1 - tau) * (1 if tau < 0.5 else -1)
    y, program = linear.response(level), linear.program
    vertex = program.solve(y, beside, weights=linear.data.weights)
    residuals = y - program.fitted(vertex.coef)
    return density.with_residuals(residuals), vertex.duals / study.weights


def _for_one_side(density: Density, signs: Array, reach: float) -> float:
    """A factor for a crowded window whose rows lie mostly on one side, as in a short panel's tail.

    When such a row takes the place of one on the fit, the loss's slope changes by the gap between
    their signs, which a window takes to be 1/2. And the rows thicken with their distance from the
    fit, with nothing on the other side to make up for it.
    """
    near = density.counts * ((np.abs(density.residuals) < reach) & ~density.is_on_fit)
    on_fit = density.counts * density.is_on_fit
    if not near.any() or not on_fit.any():
        return 1.0
    gap = np.average(np.abs(signs - np.average(signs, weights=on_fit)), weights=near)
    imbalance = np.average(np.sign(density.residuals), weights=near)
    return float(2 * gap / (1 + imbalance**2 * near.sum() / on_fit.sum() / 2))


def _ends_by_side(density: Density, h: float) -> tuple[float, float]:
    """The residuals that have a share h of the rows between them and 0."""
    residuals, counts = density.off_the_fit(density.residuals)
    below = np.average(residuals < 0, weights=counts)
    reach = h * density.counts.sum() / density.off_count
    low, high = weighted_quantile(residuals, np.clip([below - reach, below + reach], 0, 1), counts)
    return min(low, 0), max(high, 0)


def _window(density: Density, ends: tuple[float, float], floor: float = _FLOOR) -> Array:
    """A flat kernel between the ends, cut off at any censoring limit."""
    low: Array | float = ends[0]
    high: Array | float = ends[1]
    if density.limits is not None:
        low = np.maximum(low, density.limits.lower[density.rows] + density.rounding)
        high = np.minimum(high, density.limits.upper[density.rows] - density.rounding)
    inside = ((density.residuals > low) & (density.residuals < high)) | density.is_on_fit
    values = inside / np.maximum(high - low, 0.1 * (ends[1] - ends[0]))
    mean = np.average(values, weights=density.counts)
    if not mean > 0:
        raise collapse(density.tau)
    return np.where(inside, values, floor * mean)


def _contradicts(density: Density, window: Array, steady: Array, leverage: Array) -> bool:
    """Whether rows of high leverage lie below the fit, or near it, too often or too seldom."""
    counts, tau = density.counts * ~density.is_on_fit, density.tau
    emphasis = leverage - np.average(leverage, weights=counts)
    squares = counts * (counts if density.study.is_weighted else 1) * emphasis**2
    below = (counts * emphasis) @ ((density.residuals < 0) - tau)
    near = (counts * emphasis) @ (window - steady)
    return bool(
        below**2 > _MISFIT**2 * tau * (1 - tau) * squares.sum()
        or near**2 > _MISFIT**2 * window.max() * (squares @ steady)
    )


def _own_fits(design: Matrix, shifts: Array, codes: Array) -> Array:
    """Each row times its own cluster's row of `shifts`."""
    if isinstance(design, np.ndarray):
        return np.einsum("ij,ij->i", design, shifts[codes])
    cells = design.tocoo()
    return np.bincount(cells.row, cells.data * shifts[codes[cells.row], cells.col], len(codes))


def jackknifed(signs: Array, design: Matrix, density: Array, weights: Array, codes: Array) -> Array:
    """The signs as they would be if each one's cluster were left out of the fit, as in CR3.

    They solve s = signs + H s within each cluster. A few steps of that suffice, and stay finite
    for a term that one cluster determines.
    """
    solve, sums = solver_of(gram_of(design, weights * density)), summing(codes, weights)
    corrected, count = signs, count_of(codes)
    for _ in range(_JACKKNIFE_STEPS):
        shifts = solve(dense(sums.multiply(corrected).tocsr() @ design).T).T
        last, corrected = corrected, signs + density * _own_fits(design, shifts, codes)
        change, total = sums @ (corrected - last), sums @ corrected
        if change @ change < 1e-4 * (total @ total):
            break
    return corrected * (count - 1) / count
