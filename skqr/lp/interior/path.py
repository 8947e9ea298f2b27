"""One step of the Frisch-Newton interior-point method, with Mehrotra's corrector.

Each dual is w (a - 1 + τ), with a + s = 1 and a, s > 0. Each residual is u - v, with u, v > 0.
At the optimum u s = v a = 0. Newton steps follow the path on which these products are all
equal, down to 0 (Portnoy and Koenker, 1997).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqr.lp.design.dense import Operator
from skqr.lp.interior.problem import Problem
from skqr.stats.arrays import Array

_TO_BOUNDARY = 0.9995
# Rows any stiffer would drown in rounding the directions that only a ridge or far rows hold.
_STIFFEST = 1e10
_OUTLIER = 10  # spreads of y, at which the first least-squares fit clips it
_NEAR_PRODUCT = 0.01  # with less a guess is stuck at the boundary, and with more it is forgotten
_LEAST_OFFSET = 1e-3  # of the first point from the boundary


def _longest_step(*least_relative_changes: float) -> float:
    """The step, at most 1, that keeps every variable positive."""
    return _TO_BOUNDARY / max(-min(least_relative_changes), _TO_BOUNDARY)


def centred(residuals: Array, products: Array) -> tuple[Array, Array, Array, Array]:
    """The u, v, a and s that give each row this residual and these products."""
    sizes = np.abs(residuals)
    lesser = products + 2 * products**2 / (np.hypot(sizes, 2 * products) + sizes)
    u, v = lesser + np.maximum(residuals, 0), lesser - np.minimum(residuals, 0)
    return u, v, products / v, products / u


@dataclass
class Point:
    """A point near the path. It is never changed."""

    Z: Operator
    problem: Problem
    lightness: Array  # a heavy row stands for a constraint, and must not draw the path more
    theta: Array
    u: Array
    v: Array
    a: Array
    s: Array

    @classmethod
    def first(cls, Z: Operator, problem: Problem) -> "Point":
        if problem.guess is not None:
            return cls.near_origin(Z, problem, problem.guess)
        y, w, tau = problem.y, problem.weights, problem.tau
        lightness = 1 / np.maximum(w, 1)
        pull = w * lightness
        solve = Z.factor(problem.with_ridge(pull))
        theta = solve(Z.transposed_times(pull * np.clip(y, -_OUTLIER, _OUTLIER)))
        residuals, s = y - Z.times(theta), np.full(len(y), tau)
        if problem.tilt.any():  # start from duals that about balance it
            margin = 0.5 * min(tau, 1 - tau) * lightness
            s = (s + w * Z.times(Z.factor(w * w)(problem.tilt))).clip(margin, 1 - margin)
        offset = max(pull @ np.abs(residuals) / pull.sum(), _LEAST_OFFSET) * lightness
        u = np.maximum(residuals, 0) * lightness + offset * tau / s
        v = np.maximum(-residuals, 0) * lightness + offset * (1 - tau) / (1 - s)
        return cls(Z, problem, lightness, theta, u, v, 1 - s, s)

    @classmethod
    def near_origin(cls, Z: Operator, problem: Problem, residuals: Array) -> "Point":
        """At a good guess. Every product is the same there, as on the path."""
        lightness = 1 / np.maximum(problem.weights, 1)
        values = centred(residuals, _NEAR_PRODUCT * lightness)
        return cls(Z, problem, lightness, np.zeros_like(problem.tilt), *values)

    def duals(self) -> Array:
        return self.problem.weights * (self.problem.tau - self.s)

    @cached_property
    def gap(self) -> float:
        return float(self.problem.weights @ (self.u * self.s + self.v * self.a))

    def product(self) -> float:
        """The mean of u s and v a, for a row of full lightness."""
        return self.gap / (2 * float(self.problem.weights @ self.lightness))

    def stiffness(self) -> Array:
        """Each row's weight in the normal equations."""
        w = self.problem.weights
        return w / (self.u / self.s + self.v / self.a + w / _STIFFEST)

    def toward(self, other: "Point", share: float) -> "Point":
        mine, others = ((one.theta, one.u, one.v, one.a, one.s) for one in (self, other))
        mixed = (here + share * (there - here) for here, there in zip(mine, others, strict=True))
        return Point(self.Z, self.problem, self.lightness, *mixed)

    def advanced(self) -> "Point":
        Z, problem, w = self.Z, self.problem, self.problem.weights
        u, v, a, s = self.u, self.v, self.a, self.s
        fitted, over_a, over_s = Z.times(self.theta), 1 / a, 1 / s
        residuals, pulls = problem.y - fitted, problem.pulls(fitted, self.duals())
        give = 1 / (u * over_s + v * over_a + w / _STIFFEST)
        row_weights = w * give
        solve = Z.factor(problem.with_ridge(row_weights))

        def direction(target: Array) -> tuple[Array, Array]:
            step = solve(Z.transposed_times(row_weights * target + pulls) + problem.tilt)
            return step, give * (target - Z.times(step))

        # The predictor aims at the optimum. How far it gets sets the corrector's aim.
        _, da = direction(residuals)
        a_rise, s_fall = da * over_a, da * over_s
        dual = _longest_step(a_rise.min(), -s_fall.max())
        primal = _longest_step(s_fall.min() - 1, -a_rise.max() - 1)
        du, dv, gap = u * (s_fall - 1), v * (-1 - a_rise), self.gap
        shift = dual * da
        reached = w @ ((u + primal * du) * (s - shift) + (v + primal * dv) * (a + shift))
        centre = (reached / gap) ** 3 * gap / (2 * (w @ self.lightness)) * self.lightness
        # A short predictor overstates the second-order term, and would lead off the path.
        product = min(1, 10 * dual * primal) * da
        u_aim, v_aim = (centre + du * product) * over_s, (centre - dv * product) * over_a
        step, da = direction(residuals - u_aim + v_aim)
        a_rise, s_fall = da * over_a, da * over_s
        du, dv = u_aim + u * (s_fall - 1), v_aim - v * (1 + a_rise)
        dual = _longest_step(a_rise.min(), -s_fall.max())
        primal = _longest_step((du / u).min(), (dv / v).min())
        if problem.ridge is not None:  # the ridge ties the two sides together
            dual = primal = min(dual, primal)
        shift, theta = dual * da, self.theta + primal * step
        u, v = u + primal * du, v + primal * dv
        return Point(Z, problem, self.lightness, theta, u, v, a + shift, s - shift)
