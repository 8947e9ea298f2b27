"""The location that all levels share: curves, and round by round the pairs and detail they lack."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqr.models.additive.axes import ONE, Features
from skqr.models.additive.bounds import widened
from skqr.models.additive.equations import Sides
from skqr.models.additive.index import Index
from skqr.models.additive.level_means import LevelMeans, level_means
from skqr.models.additive.rows import Rows
from skqr.models.additive.screening import PairRule, Screen
from skqr.models.additive.smoother import Prior, Smoother
from skqr.models.additive.start import Start, lead_values
from skqr.models.additive.trend import cost_of_forecasting, hindsight, with_useful_trend
from skqr.models.additive.volatility import Volatility
from skqr.stats.arrays import Array

MOST_ROUNDS = 5
_LEAST_PROGRESS = 0.025  # in the held-out error, for which there is another round
_N_STEPS = 2
# Typical errors from its held-out fit, beyond which a row pulls no harder. The more of the rows'
# degrees of freedom are spent, the less a held-out fit can be trusted, and the farther the reach.
_REACH, _REACH_BY_SPENDING = 2.0, 6.0
_REACH_OF_LEVELS = 8.0  # the same for the means of a wide factor, which have their own guard
_LEAST_LOG_SCALE = -1.0  # a row that seems quieter gets no more weight
_POWER_OF_SLOPE = 0.7  # in a row's weight: 0 is best for the transformed y, 1 follows y's own loss
_CAUTION = 2.0  # on the final penalties, since the terms were chosen on the rows that tune them
_IDLE_PAIR, _IDLE_WAVE = 0.02, 0.005  # degrees of freedom, below which a column goes
# By which a location may lie beyond the training rows, in their reach from the median.
_MARGIN = 0.9


class Guess(NamedTuple):
    """For each row, from other rows."""

    location: Array
    log_scale: Array  # up to a constant
    volatility: Volatility | None


class Location(NamedTuple):
    free: Index
    straight: Index
    restricted: Index
    held_out: Array
    held_out_free: Array
    held_out_curves: dict[int, Array]  # of the monotone variables
    n_choices: float  # the strengths in use, each counted as often as dependence inflates its noise
    hindsight: float  # the size of a forecast's error, over that of a held-out one

    def at(self, features: Features) -> Array:
        """Without the lead."""
        return np.sum([one.at(features) for one in (self.free, self.straight, self.restricted)], 0)


class Search:
    """Least squares with rows weighted by their scale, on y drawn in toward its held-out fit."""

    def __init__(self, rows: Rows, start: Start, guess: Guess, prior: Prior) -> None:
        response, wide = start.response, start.wide
        self.rows, self._y, self._scale = rows, response.standard(rows.y), np.exp(guess.log_scale)
        # The inverse scale, and not its square, as the check loss itself weighs errors.
        precision = np.exp(-np.maximum(guess.log_scale, _LEAST_LOG_SCALE))
        precision *= rows.importance(response.slope(guess.location)) ** _POWER_OF_SLOPE
        if guess.volatility is not None:
            self._scale *= guess.volatility.known(rows)
            precision *= guess.volatility.relevance(rows)
        weights = rows.weights * precision / rows.mean(precision)
        self._smoother = Smoother(rows, rows.features, prior.layout.factors, weights, wide)
        self.prior, self.held_out = prior, guess.location
        self._inflation: Array | float = 1.0
        # Of the wide factors that the smoother leaves out. The offset is their held-out sum and
        # the lead.
        self._means: dict[int, LevelMeans] = {}
        self._lead = lead_values(rows, response, start.lead)
        self._offset, self._spent = self._lead, 0.0
        self._aim()
        self.tune()

    def _drawn_in(self, reach: float) -> Array:
        errors = self._y - self.held_out
        limit = reach * self._scale * self.rows.typical_size(errors / self._scale)
        return self.held_out + errors.clip(-limit, limit)

    def _update_means(self) -> None:
        rows, means = self.rows, dict(self._means)
        for j in rows.wide:
            if j != self._smoother.wide:
                before = means[j].held_out if j in means else 0
                residuals = self._drawn_in(_REACH_OF_LEVELS) - self.held_out + before
                means[j] = level_means(rows, j, self._smoother.weights, residuals)
                change = means[j].held_out - before
                self.held_out, self._offset = self.held_out + change, self._offset + change
        self._means = means

    def _aim(self) -> None:
        """Make the target anew, from the latest held-out fit."""
        self._update_means()
        self._target = self._drawn_in(_REACH + _REACH_BY_SPENDING * self._spent) - self._offset

    def _refresh(self) -> None:
        if self._is_stale:
            self.hold_out()
        self._aim()

    def hold_out(self) -> None:
        self.held_out = self._smoother.held_out(self.prior, self._target) + self._offset
        self._is_stale = False

    def tune(self) -> None:
        smoother = self._smoother
        if self.rows.folds.are_dependent:
            errors = self._target + self._offset - self.held_out
            self._inflation = smoother.inflation(self.prior, errors)
        self._smooth = smoother.tune(self.prior, self._target, _N_STEPS, self._inflation)
        self.prior, self._is_stale = self._smooth.prior, True
        self._spent = (self._smooth.degrees.sum() + self._smooth.level_degrees) / self.rows.count
        self._known_fit: Array | None = None
        if self.rows.folds.are_dependent:
            self.hold_out()

    @property
    def _fitted(self) -> Array:
        if self._known_fit is None:
            coefs = [self._smooth.coef] * self._smoother.n_folds
            self._known_fit = self._smoother.values(coefs)[:, 0]
        return self._known_fit

    def _error(self, target: Array) -> float:
        """What new rows can expect. Independent rows need no folds to tell."""
        rows = self.rows
        if rows.folds.are_dependent:
            return rows.mean(np.abs(target + self._offset - self.held_out))
        return rows.mean(np.abs(target - self._fitted)) / max(1 - self._spent, 1e-3)

    def _sizes(self) -> Array:
        """Of each variable's own effect, roughly: as if its columns were orthogonal."""
        rows, (columns, levels) = self.rows, self._smooth.coef
        factors, squares = self.prior.layout.factors, self._smoother.mean_squares
        is_curve = (factors[:, 0] != ONE) & (factors[:, 1] == ONE)
        owners = rows.features.owners[factors[is_curve, 0]]
        found = 1.0 * np.bincount(owners, (squares * columns[:, 0] ** 2)[is_curve], len(rows.bases))
        for j in rows.wide:
            effects = self._means[j].effects if j in self._means else levels[:, 0]
            found[j] = rows.mean(effects[rows.features.codes(j)] ** 2)
        return np.sqrt(found)

    def _grown(self, rule: PairRule, may_drop_curves: bool) -> "Search | None":
        """With the columns that the residuals ask for, and without those that do nothing."""
        rows, smoother, smooth = self.rows, self._smoother, self._smooth
        layout, owners = self.prior.layout, rows.features.owners
        is_pair = layout.factors[:, 1] != ONE
        least = np.where(
            is_pair, _IDLE_PAIR * (not rule.are_required), _IDLE_WAVE * may_drop_curves
        )
        is_kept = smooth.degrees >= least
        is_kept |= ~is_pair & (np.diff(owners[layout.factors[:, 0]], prepend=-2) != 0)
        layout = layout.take(is_kept)
        screen = Screen(rows, layout, smoother.weights, self._target - self._fitted)
        if not (found := screen.details(~rows.is_trend) + screen.pairs(rule, self._sizes())):
            return None
        grown, layout = copy(self), layout.joined(found)
        grown._smoother = smoother.changed(is_kept, layout.factors)
        grown.prior = self.prior._replace(layout=layout)
        grown.tune()
        return grown

    def grow(self, rule: PairRule, is_sample: bool, advance: Callable[[], object]) -> "Search":
        """The search after as many rounds as pay."""
        search = self
        for done in range(MOST_ROUNDS):
            if done == 1 or self.rows.folds.are_dependent:
                search._refresh()
            # What a sample cannot see of a curve or a rare level, all rows may.
            if (grown := search._grown(rule, may_drop_curves=not is_sample)) is None:
                break
            advance()
            before, after = search._error(search._target), grown._error(search._target)
            if after < before or (rule.are_required and not done):
                search = grown
            if after >= (1 - _LEAST_PROGRESS) * before:
                break
        search._try_the_trend()
        return search

    def _try_the_trend(self) -> None:
        """Last, since the other terms are better found with it, and their gain would mask its."""
        smoother, self.prior = with_useful_trend(self._smoother, self.prior, self._target)
        if smoother is not self._smoother:
            self._smoother = smoother
            self.hold_out()
            self._aim()
            self.tune()

    def _rising(self) -> Array | None:
        """A row for each step between the knots of each monotone curve."""
        features, factors, steps = self.rows.features, self.prior.layout.factors, []
        for j, variable in enumerate(self.rows.variables):
            if variable.direction:
                own = np.flatnonzero(features.owners[factors[:, 0]] == j)
                table = features.table(j, factors[own, 0])[:, :-1]
                steps.append(np.zeros((table.shape[1] - 1, len(factors))))
                steps[-1][:, own] = variable.direction * np.diff(table).T
        found = np.vstack(steps) if steps else np.empty((0, 0))
        return found[found.any(axis=1)] if found.any() else None

    def finish(self, smoothing: float, has_trend: bool = True) -> Location:
        """Without its trend, the other terms are still those that were fitted beside it."""
        rows, smoother = self.rows, self._smoother
        self._refresh()
        target = self._target
        smooth = smoother.tune(self.prior, target, 1, self._inflation)
        layout = smooth.prior.layout
        strengths = layout.strengths / (_CAUTION * np.where(layout.kinds == "line", 1, smoothing))
        layout = replace(layout, strengths=strengths)
        smooth = smoother.tune(smooth.prior._replace(layout=layout), target, 0)
        coef, rising = smooth.coef, self._rising()
        if rising is not None:
            every_fold = np.ones(smoother.n_folds, bool)
            coef = smoother.solve(smooth.prior, smoother.moments(target), every_fold, rising)

        factors, owners = layout.factors, rows.features.owners
        is_restricted = rows.has([one.is_restricted for one in rows.variables])
        is_used = has_trend | ~rows.is_trend[factors[:, 0]]
        is_held = is_restricted[factors[:, 0]] | is_restricted[factors[:, 1]]
        is_free = is_used & ~is_held
        monotone = [j for j, variable in enumerate(rows.variables) if variable.direction]
        parts = np.column_stack([is_used, is_free, *(owners[factors[:, 0]] == j for j in monotone)])
        has_levels = np.arange(parts.shape[1]) < 2
        coefs = smoother.without_each_fold(smooth.prior, target, rising)
        whole, *by_fold = (Sides(c.columns * parts, c.levels * has_levels) for c in (coef, *coefs))
        held_out = smoother.within_reach(smoother.values(by_fold), whole).T
        held_out[:2] += self._offset
        widening = 1.0
        if has_trend:
            held_out[:2] += cost_of_forecasting(smoother, smooth.prior, target, coefs)
            errors = target + self._offset - held_out[0]
            widening = hindsight(smoother, smooth.prior, target, errors)

        def index(is_chosen: Array) -> Index:
            return Index(
                factors[is_chosen], coef.columns[is_chosen, 0], smooth.degrees[is_chosen], {}, {}
            )

        free, is_pair = index(is_free), factors[:, 1] != ONE
        if smoother.wide is not None:
            free.add_levels(smoother.wide, coef.levels[:, 0], smooth.level_degrees, rows)
        for j, means in self._means.items():
            free.add_levels(j, means.effects, means.degrees, rows)
        fitted = held_out[1] - self._lead
        seen = np.append(fitted, target + self._offset - held_out[0] + fitted)
        free.bounds = widened(seen, rows.median(fitted), _MARGIN)
        straight, restricted = index(is_held & is_pair), index(is_held & ~is_pair)
        curves = dict(zip(monotone, held_out[2:], strict=True))
        n_choices = float(np.sum(np.minimum(smooth.by_component(), 1) * self._inflation))
        return Location(
            free, straight, restricted, held_out[0], held_out[1], curves, n_choices, widening
        )
