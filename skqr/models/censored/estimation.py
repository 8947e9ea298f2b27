"""Inference for censored quantile regression, in which only the informative rows count."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqr.inputs.data import Data
from skqr.lp import Program, Solution
from skqr.models.censored.objective import Objective
from skqr.models.censored.redrawn import minimised_again
from skqr.models.curve import Curve
from skqr.models.estimation import ProgramEstimation
from skqr.models.protocols import Censoring, Influence, Limits, Linearization, Recensored, Refits
from skqr.stats.arrays import Array, scale_rows
from skqr.stats.loss import robust_spread


@dataclass
class CensoredCurve(Curve):
    lower: Array
    upper: Array

    def to_response(self, index: Array, rows: slice) -> Array:
        return index.clip(self.lower[rows, None], self.upper[rows, None])


def latent_spacing(
    objective: Objective, rows: Array, start: Solution, low: float, high: float
) -> Array:
    """Between the latent quantiles, which censoring does not squeeze together."""
    fits = []
    for tau in (low, high):
        at_level = objective.at_level(tau)
        fits.append(at_level.iterate(at_level.fit_rows(rows, start)).fitted)
    return fits[1] - fits[0]


class CensoredEstimation(ProgramEstimation, Censoring, Refits, Recensored):
    def __init__(
        self, data: Data, levels: Array, names: list[str], params: Array, objective: Objective
    ) -> None:
        assert isinstance(objective.program, Program)  # a penalised fit has no errors
        super().__init__(data, levels, names, params, objective.program)
        self.objective = objective
        self.masks = [objective.informative(self.program.fitted(coef)) for coef in params]

    def informative(self, level: int) -> Array:
        return self.masks[level]

    def linearization(self, level: int) -> Linearization:
        return super().linearization(level)._replace(is_used=self.masks[level])

    def residual_limits(self, level: int) -> Limits:
        fitted = self.program.fitted(self.coef(level))
        return Limits(self.objective.lower - fitted, self.objective.upper - fitted)

    def fitted_weights(self, level: int) -> Array:
        return self.data.row_weights * self.masks[level]

    def spacing(self, level: int, low: float, high: float) -> Array:
        return latent_spacing(self.objective, self.masks[level], self.solution(level), low, high)

    def influence(self, level: int, density: Array) -> Influence:
        """Powell's (1986): the linear model's, on the informative rows."""
        bread = super().influence(level, density).bread
        return Influence(bread, scale_rows(self.design, self.masks[level]))

    @cached_property
    def _spread_out(self) -> Array:
        """y with its censored values moved well past their limits, which changes no row's side.

        Left at the limit, they would hold each draw back, and make the errors too small.
        """
        y, lower, upper = self.objective.y, self.objective.lower, self.objective.upper
        reach = robust_spread(self.residuals(0)[self.objective.informative(y)])
        return y + reach * np.select([y >= upper, y <= lower], [1.0, -1.0])

    def refit(self, weights: Array) -> Array:
        return self.refits(weights[None])[0]

    def refits(self, weights: Array) -> Array:
        """Bilias, Chen and Ying (2000): the informative rows stay those of the fit."""
        y = self._spread_out
        found = [self.resolve_many(k, y, weights * mask) for k, mask in enumerate(self.masks)]
        return np.stack(found, axis=1)

    def recensored(self, level: int, weights: Array) -> Array:
        objective = self.objective.at_level(self.levels[level])
        return minimised_again(objective, self.coef(level), weights)
