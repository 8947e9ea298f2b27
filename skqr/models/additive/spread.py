"""How the errors' scale and shape move with X: further additive fits, to held-out errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import eval_legendre

from skqr.models.additive.axes import Variable
from skqr.models.additive.bases import Basis, learn_basis
from skqr.models.additive.equations import Sides
from skqr.models.additive.index import Index
from skqr.models.additive.layout import Component, Layout
from skqr.models.additive.rows import Rows
from skqr.models.additive.smoother import Prior, Smooth, Smoother
from skqr.models.additive.volatility import Volatility, find_volatility
from skqr.stats.arrays import Array

_LOCATION = Variable("location", -1, "curve", part="location")
_LOCATION_KNOTS = 8
_LOCATION_EMPHASIS = 5.0  # the scale is expected to follow the location more than any column
_FINEST = 4
_SCALE_STRENGTH, _SHAPE_STRENGTH = 0.02, 0.004
_N_STEPS = 3
_DOUBT = 2.0  # the squared z-score below which dependent rows get one scale
# The scale is fitted to log(size + floor), in typical errors. Unlike the plain logarithm, that
# makes little of errors near 0, and the cap makes no more of an outlier than of a large error.
_FLOOR, _CAP = 0.4, 8.0
_WIDEST_LOG_SCALE = 7.0
# Legendre's polynomials in the error's rank. They answer to what is left of its centre and its
# scale, and then to its skew, its tails and its humps.
_SHAPE_ORDERS = (1, 2, 3, 4, 5, 6)
# A variable may matter more at high locations than at low ones.
_FINEST_BY_LOCATION, _MOST_BY_LOCATION, _SHARE_BY_LOCATION = 2, 100, 0.05


class Fitted(NamedTuple):
    terms: Index
    held_out: Array


def _ranks(values: Array, weights: Array) -> Array:
    """From -1 to 1. Values that differ by rounding alone share their mean rank."""
    _, place = np.unique(values.clip(-1e6, 1e6).round(7), return_inverse=True)
    totals = np.bincount(place, weights)
    return ((2 * np.cumsum(totals) - totals) / totals.sum() - 1)[place]


def _by_location(rows: Rows, is_open: Array, location: Basis) -> list[Component]:
    """The products of the coarsest features with the location's first wave."""
    is_narrow = rows.has([j not in rows.wide for j in range(len(rows.variables))])
    is_coarse = (rows.in_pairs > 0) & (rows.fineness <= _FINEST_BY_LOCATION)
    numbers = rows.first_of_each(is_open & is_narrow & is_coarse, _MOST_BY_LOCATION)
    waves = rows.features.starts[-1] + np.flatnonzero(location.fineness == 1)
    if not (len(numbers) and len(waves)):
        return []
    factors = np.column_stack([numbers, np.full(len(numbers), waves[0])])
    return [Component(factors, rows.in_pairs[numbers], "pair", _SHARE_BY_LOCATION)]


def _share_borne_out(rows: Rows, held_out: Array, target: Array) -> float:
    """The target's slope on a held-out fit, shrunk by the evidence of the clusters.

    On a few dozen of them, restricted likelihood leaves curves that are mostly chance.
    """
    information = rows.weights @ held_out**2 + 1e-100
    slope = rows.weights @ (held_out * target) / information
    scores = np.bincount(rows.folds.cluster, rows.weights * held_out * (target - slope * held_out))
    doubt = _DOUBT * np.sum((scores / information) ** 2)
    return float(np.clip(slope - doubt / slope, 0, 1)) if slope > 0 else 0.0


class Spread:
    """Coarse curves of the variables that are not restricted, and of the location."""

    def __init__(self, rows: Rows, location: Array, wide: int | None) -> None:
        self._rows = rows
        basis = learn_basis(_LOCATION, location.round(9), rows.weights, _LOCATION_KNOTS)
        spectra = {kind: _LOCATION_EMPHASIS * one for kind, one in basis.spectra.items()}
        self.axis, bases = basis.axis, [*rows.bases, basis._replace(spectra=spectra)]
        # The last rows' spread is a poor guide to the next rows', so the trend is left out.
        # `Volatility` follows time instead, where forecasts bear that out.
        is_open = (
            ~rows.has([variable.is_restricted for variable in rows.variables]) & ~rows.is_trend
        )
        is_coarse = rows.fineness <= min(max(_FINEST, rows.finest / 3), rows.finest)
        is_wanted = np.append(is_open & is_coarse, np.ones(len(basis.fineness), bool))
        self._layout = Layout.of_curves(bases, is_wanted, 1)
        self._layout = self._layout.joined(_by_location(rows, is_open, basis))
        features = rows.features.with_axis(basis.axis, location)
        self._smoother = Smoother(rows, features, self._layout.factors, rows.weights, wide)

    def _tuned(self, target: Array, strength: float) -> Smooth:
        smoother = self._smoother
        layout = replace(self._layout, strengths=strength * self._layout.strengths)
        smooth = smoother.tune(Prior(layout, _SCALE_STRENGTH), target, _N_STEPS)
        if self._rows.folds.are_dependent:
            return smoother.tune(smoother.for_dependence(smooth.prior, target), target, 0)
        return smooth

    def _fitted(self, smooth: Smooth, held_out: Array) -> Fitted:
        wide, (columns, levels) = self._smoother.wide, smooth.coef
        held_out = held_out.clip(-_WIDEST_LOG_SCALE, _WIDEST_LOG_SCALE)
        bounds = float(held_out.min()), float(held_out.max())
        index = Index(self._layout.factors, columns[:, 0], smooth.degrees, {}, {}, bounds)
        if wide is not None:
            index.add_levels(wide, levels[:, 0], smooth.level_degrees, self._rows)
        return Fitted(index, held_out)

    def _log_scale(self, errors: Array, guess: Array) -> Fitted:
        """One Newton step from a guess. Both are right up to a constant."""
        rows = self._rows
        errors = errors / np.exp(guess)
        errors = errors - rows.median(errors)
        sizes = np.minimum(np.abs(errors) / rows.typical_size(errors), _CAP)
        slope = max(rows.mean(sizes / (sizes + _FLOOR)), 0.25)
        target = guess + np.log(sizes + _FLOOR) / slope
        target -= rows.mean(target)
        smooth = self._tuned(target, _SCALE_STRENGTH)
        held_out = self._smoother.held_out(smooth.prior, target)
        share = _share_borne_out(rows, held_out, target) if rows.folds.are_dependent else 1.0
        coef = Sides(*(share * part for part in smooth.coef))
        return self._fitted(smooth._replace(coef=coef), share * held_out)

    def scale(self, errors: Array, guess: Array) -> tuple[Fitted, Volatility | None]:
        """The log scale, from a guess at it; and how time moves the scale, if it does."""
        rows, log_scale = self._rows, self._log_scale(errors, guess)
        volatility = find_volatility(rows, errors / np.exp(log_scale.held_out))
        if volatility is None:
            return log_scale, None
        # Once more, since columns that move with time have taken some of its effect.
        log_scale = self._log_scale(errors / volatility.forecast(rows), log_scale.held_out)
        return log_scale, find_volatility(rows, errors / np.exp(log_scale.held_out)) or volatility

    def shapes(self, standard_errors: Array) -> list[Fitted]:
        """Those that tell something about rows that they were not fitted to."""
        rows, smoother = self._rows, self._smoother
        ranks = _ranks(standard_errors, rows.weights)
        polynomials = (eval_legendre(order, ranks) for order in _SHAPE_ORDERS)
        targets = [values - rows.mean(values) for values in polynomials]
        smoother.expect(targets)
        smooths = [self._tuned(target, _SHAPE_STRENGTH) for target in targets]
        by_target = map(smoother.without_each_fold, [one.prior for one in smooths], targets)
        held_out = smoother.values(
            [Sides.side_by_side(one) for one in zip(*by_target, strict=True)]
        )
        # They are judged as held out. But the levels must meet the values that new rows will get,
        # or a rare event's would be offset by another column, and the offset alone would remain.
        near = smoother.within_reach(held_out, Sides.side_by_side([one.coef for one in smooths]))
        return [
            self._fitted(smooths[k], near[:, k])
            for k, target in enumerate(targets)
            if rows.mean((target - held_out[:, k]) ** 2) < rows.mean(target**2) - 1e-9
        ]
