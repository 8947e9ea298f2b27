"""Penalised least squares on sums over folds, with the penalties chosen by restricted likelihood.

The strengths follow the fixed-point rule of MacKay (1992) and of Wood and Fasiolo (2017).
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqr.models.additive.axes import Features
from skqr.models.additive.design import Design
from skqr.models.additive.equations import Equations, Sides, Squares
from skqr.models.additive.layout import Layout
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_LEAST_PENALTY = 1e-11  # of a column's sum of squares, so that the equations can be factored
_PRIOR_DEGREES = 0.3  # with which a component's strength is drawn toward its kind's
_OVERSTEP = 1.3  # the rule's own steps are too short
_MOST_CHANGE = 4.0  # that leaving out its fold makes to a row's fit, in typical such changes
_TINY = 1e-100


class Prior(NamedTuple):
    layout: Layout
    level_strength: float  # of the wide factor that is solved for with the columns


class Smooth(NamedTuple):
    """A fit to all rows."""

    prior: Prior
    coef: Sides
    degrees: Array  # of freedom, in each column
    level_degrees: float

    def by_component(self) -> Array:
        """The degrees of freedom of each."""
        layout = self.prior.layout
        variances = layout.spectra[1:] * layout.strengths
        return self.degrees[1:] / variances.sum(axis=1) @ variances


class Smoother:
    """Some columns with one set of weights, prepared once and fitted to any response."""

    def __init__(
        self, rows: Rows, features: Features, factors: Array, weights: Array, wide: int | None
    ) -> None:
        """`wide` is a factor whose levels are eliminated first, and so cost no columns."""
        self.rows, self.features, self.weights, self.wide = rows, features, weights, wide
        self.n_folds = rows.blocks[-1].fold + 1
        self._codes = None if wide is None else features.codes(wide)
        self._n_levels = 0 if wide is None else rows.variables[wide].n_levels
        none = np.empty((self.n_folds, 0, 0)), np.empty((self.n_folds, self._n_levels, 0))
        self._prepare(factors, Squares(*none, self._by_level(weights)))

    def _by_level(self, values: Array) -> Array:
        """The sums in each fold and level."""
        if self._codes is None:
            return np.empty((self.n_folds, 0))
        cells = self.rows.folds.fold * self._n_levels + self._codes
        return np.bincount(cells, values, self.n_folds * self._n_levels).reshape(self.n_folds, -1)

    def _prepare(self, factors: Array, known: Squares) -> None:
        """`known` has the sums of the first columns."""
        self.factors, self._design = factors, Design(self.features, factors, self.rows.blocks)
        self._latest: list[tuple[Array, Sides]] = []
        width, n_known = len(factors), known.columns.shape[1]
        squares, crossed = known.columns, known.crossed
        if width > n_known:
            squares = np.zeros((self.n_folds, width, width))
            crossed = np.zeros((self.n_folds, self._n_levels, width))
            squares[:, :n_known, :n_known], crossed[:, :, :n_known] = known.columns, known.crossed
            self._design.add_squares(squares, crossed, self.weights, self._codes, n_known)
        self._folds = Squares(squares, crossed, known.levels)
        self._total = Squares(*(part.sum(axis=0) for part in self._folds))

    def changed(self, is_kept: Array, factors: Array) -> "Smoother":
        """With some of these columns, and then new ones. Only the new sums are worked out."""
        other, (squares, crossed, levels) = copy(self), self._folds
        kept = np.flatnonzero(is_kept)
        squares = np.array([one[kept].take(kept, axis=1) for one in squares])
        other._prepare(factors, Squares(squares, crossed.take(kept, axis=2), levels))
        return other

    @property
    def mean_squares(self) -> Array:
        return self._total.columns.diagonal() / self.rows.count

    def moments(self, responses: Array) -> Sides:
        """Of each fold. `responses` is a vector, or has a column for each, and must not change."""
        for known, moments in self._latest:
            if known is responses:
                return moments
        weighted = responses.reshape(len(responses), -1) * self.weights[:, None]
        columns = self._design.sums(weighted, self._design.folds)
        levels = np.stack([self._by_level(one) for one in weighted.T], axis=-1)
        self._latest = [(responses, Sides(columns, levels))]
        return self._latest[0][1]

    def expect(self, responses: list[Array]) -> None:
        """Work out the moments of these vectors now, in one pass over the rows."""
        columns, levels = self.moments(np.transpose(responses))
        self._latest = [
            (one, Sides(columns[..., [k]], levels[..., [k]])) for k, one in enumerate(responses)
        ]

    def _penalties(self, layout: Layout) -> Array:
        variances = layout.spectra @ layout.strengths
        variances[0] = np.inf
        return np.maximum(1 / variances, _LEAST_PENALTY * self._total.columns.diagonal())

    def tune(
        self, prior: Prior, response: Array, n_steps: int, inflation: Array | float = 1.0
    ) -> Smooth:
        """Improve the strengths, and fit all rows with them."""
        moments = Sides(*(part.sum(axis=0) for part in self.moments(response)))
        total, count = float(self.weights @ response**2), self.rows.count
        kinds = np.unique(prior.layout.kinds, return_inverse=True)[1]
        for _ in range(n_steps):
            (layout, level_strength), coef, degrees, level_degrees = self._on_all_rows(
                prior, moments
            )
            penalties = self._penalties(layout)
            charges, level_squares = penalties * coef.columns[:, 0] ** 2, np.sum(coef.levels**2)
            left = total - sum(map(np.vdot, coef, moments))
            left -= charges.sum() + level_squares / level_strength
            spare = max(count - degrees.sum() - level_degrees, 0.5)
            noise = max(left / spare, 1e-14 * total / count, _TINY)
            shares = layout.spectra * layout.strengths * penalties[:, None]
            found = layout.strengths * (charges @ shares) / (noise * inflation)
            wanted = _toward_their_kind(found, degrees @ shares, kinds)
            strengths = layout.strengths * (wanted / layout.strengths) ** _OVERSTEP
            if self.wide is not None:
                level_strength = np.clip(level_squares / noise / level_degrees, 1e-8, 1e6)
            prior = Prior(
                replace(layout, strengths=strengths.clip(1e-6 / count, 1e9)), level_strength
            )
        return self._on_all_rows(prior, moments)

    def _on_all_rows(self, prior: Prior, moments: Sides) -> Smooth:
        equations = Equations(self._total, self._penalties(prior.layout), prior.level_strength)
        return Smooth(prior, equations.solve(moments), *equations.degrees())

    def solve(
        self, prior: Prior, moments: Sides, folds: Array, rising: Array | None = None
    ) -> Sides:
        """The fit to a mask of the folds. The rows of `rising`, times it, may not be negative."""
        left_out = np.flatnonzero(~folds)
        squares = self._total
        for fold in left_out:
            squares = Squares(*(a - b[fold] for a, b in zip(squares, self._folds, strict=True)))
        equations = Equations(squares, self._penalties(prior.layout), prior.level_strength)
        return equations.solve(Sides(*(part[folds].sum(axis=0) for part in moments)), rising)

    def without_each_fold(
        self, prior: Prior, responses: Array, rising: Array | None = None
    ) -> list[Sides]:
        moments, folds = self.moments(responses), np.arange(self.n_folds)
        return [self.solve(prior, moments, folds != fold, rising) for fold in folds]

    def refit_before(
        self, fold: int, prior: Prior, response: Array, coef: Sides, is_free: Array
    ) -> Sides:
        """`coef`, with some columns fitted again to the earlier folds alone."""
        squares = self._folds.columns[:fold, is_free].sum(axis=0)
        crossed = self._folds.crossed[:fold, :, is_free].sum(axis=0)
        moments = self.moments(response).columns[:fold, is_free].sum(axis=0)
        moments -= squares[:, ~is_free] @ coef.columns[~is_free] + crossed.T @ coef.levels
        penalties, columns = self._penalties(prior.layout)[is_free], coef.columns.copy()
        columns[is_free] = np.linalg.solve(squares[:, is_free] + np.diag(penalties), moments)
        return Sides(columns, coef.levels)

    def values(self, coefs: list[Sides]) -> Array:
        """The fitted values, from coefficients for each fold. They have a column a response."""
        values = self._design.times([coef.columns for coef in coefs])
        if self._codes is not None:
            values += np.array([coef.levels for coef in coefs])[self.rows.folds.fold, self._codes]
        return values

    def within_reach(self, values: Array, whole: Sides) -> Array:
        """Held-out values, kept within reach of the fit to all rows.

        Dependent rows are held out together, so one fold may hold all that shows an effect, such as
        a heat wave. The other folds then miss it by far more than the final fit will, and it would
        be drawn in as an outlier, smoothed away as noise, and added to the spread.
        """
        if not self.rows.folds.are_dependent:
            return values
        fitted = self.values([whole] * self.n_folds)
        changes = values - fitted
        limits = _MOST_CHANGE * np.array([self.rows.typical_size(one) for one in changes.T])
        # Rows with no date share a fold but no event, and come from times of any spread.
        return np.where(
            self.rows.undated()[:, None], values, fitted + changes.clip(-limits, limits)
        )

    def held_out(self, prior: Prior, responses: Array) -> Array:
        """Each row's fitted value from the other folds, in the shape of `responses`."""
        whole = self.solve(prior, self.moments(responses), np.ones(self.n_folds, bool))
        values = self.values(self.without_each_fold(prior, responses))
        return self.within_reach(values, whole).reshape(responses.shape)

    def for_dependence(self, prior: Prior, response: Array) -> Prior:
        """Smooth more where dependent errors could pass for a curve."""
        if not self.rows.folds.are_dependent:
            return prior
        inflation = self.inflation(prior, response - self.held_out(prior, response))
        return self.tune(prior, response, 2, inflation).prior

    def inflation(self, prior: Prior, errors: Array) -> Array:
        """How many times noisier each component is than it would be with independent errors."""
        penalties = self._penalties(prior.layout)
        inverse = Equations(self._total, penalties, prior.level_strength).inverse()
        weighted, shares = self.weights * errors, prior.layout.spectra.T * penalties**2
        firsts, found = [block.rows.start for block in self.rows.blocks], np.zeros(len(shares))
        for groups in self.rows.folds.groupings:
            scores = self._design.sums(weighted[:, None], groups[firsts].tolist())[:, :, 0].T
            scores -= scores.mean(axis=1, keepdims=True)
            found = np.maximum(found, shares @ ((inverse @ scores) ** 2).sum(axis=1))
        noise = weighted @ errors / self.rows.count
        independent = noise * (inverse.diagonal() - inverse**2 @ penalties)
        is_known = (expected := shares @ independent) > _TINY
        return np.maximum(found * is_known / np.where(is_known, expected, 1), 1)


def _toward_their_kind(found: Array, degrees: Array, kinds: Array) -> Array:
    """Each component's strength, found / degrees, drawn to the geometric mean of its kind's."""
    votes = degrees.clip(1e-12, 1)
    logs = np.log((found / np.maximum(degrees, _TINY)).clip(1e-30))
    typical = np.exp(np.bincount(kinds, votes * logs) / np.bincount(kinds, votes))[kinds]
    return (found + _PRIOR_DEGREES * typical) / (degrees + _PRIOR_DEGREES)
