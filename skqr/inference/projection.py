"""The range of any function of the coefficients over the finite-sample confidence region."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import linalg, optimize

from skqr.inference.expressions import Contrasts, Expressions, Parameters
from skqr.inference.study import Study
from skqr.models.protocols import Linear
from skqr.stats.arrays import Array

ALL_REJECTED = (
    "The test rejects every plane that was tried: y has a mass point at the quantile, or level is "
    "very low. For a discrete y, add uniform noise."
)
_POINTS = 9  # tried along each line, since the function may peak inside the region
_INSIDE = 1e-6  # of a stretch, whose ends are not in the region
_FAR = 1e6  # times the usual reach: as good as infinite


class Region(Protocol):
    """The test, in well-scaled coordinates, as `finite_sample` has it."""

    estimation: Linear
    design: Array
    to_raw: Array
    inverse_root: Array

    def sums(self, is_below: Array) -> Array: ...

    def farthest(self, residuals: Array, move: Array, critical: float) -> tuple[float, float]: ...


@dataclass
class Projection:
    """Points are shifts from the estimate. Every value found is that of an accepted point."""

    study: Study
    region: Region
    critical: float
    rng: Generator

    def __post_init__(self) -> None:
        self.estimate, self.residuals = (
            self.study.estimation.params[0],
            self.region.estimation.residuals(0),
        )

    def ranges(self, function: Expressions, n_lines: int) -> pd.DataFrame:
        estimation, names, bounds = self.study.estimation, [], []
        parameters = Parameters(
            estimation.levels, self.study.names, self.estimate, abs(self.estimate)
        )
        for contrasts in parameters.read(function, None):
            if contrasts.matrix[:, estimation.aliased].any():
                raise ValueError(f"{contrasts.names[0]!r} holds an aliased term. Leave it out.")
            names += contrasts.names
            bounds += [
                [side * self._most(contrasts, k, side, n_lines) for side in (-1, 1)]
                for k in range(len(contrasts.names))
            ]
        return pd.DataFrame(bounds, pd.Index(names, name="term"), ["lower", "upper"])

    def _accepts(self, shift: Array) -> bool:
        is_below = self.residuals - self.region.design @ shift <= 0
        return bool(np.square(self.region.sums(is_below)).sum() <= self.critical)

    def _stretch(self, origin: Array, direction: Array) -> Array:
        """The first and last accepted steps along a line; NaN if there is none."""
        residuals = self.residuals - self.region.design @ origin
        move, ends = self.region.design @ direction, []
        for side in (-1, 1):
            low, high = self.region.farthest(residuals, side * move, self.critical)
            if high == np.inf:
                far = _FAR**2 * np.abs(residuals).mean() / np.abs(move).mean()
                ends.append(side * (max(low, 0) + far))
            else:
                ends.append(side * (high - _INSIDE * min(high - low, abs(high))))
        return np.array(ends)

    def _best_on_line(
        self, value_at: Callable[[Array], float], origin: Array, direction: Array
    ) -> tuple[float, Array]:
        first, last = self._stretch(origin, direction)
        steps = np.linspace(first, last, _POINTS)
        if np.isnan(steps).any():
            return -np.inf, origin
        values = [value_at(origin + step * direction) for step in steps]
        top = int(np.argmax(values))
        if np.isfinite(values).all() and 0 < top < _POINTS - 1:  # a peak, or a pole
            found = optimize.minimize_scalar(
                lambda step: -np.nan_to_num(value_at(origin + step * direction)),
                bounds=np.sort(steps[[top - 1, top + 1]]),
                options={"xatol": 1e-12 * np.ptp(steps)},
            )
            steps, values = np.append(steps, found.x), [*values, -found.fun]
        for k in np.argsort(values)[::-1]:
            if self._accepts(shift := origin + steps[k] * direction):
                return values[k], shift
        return -np.inf, origin

    def _value(self, contrasts: Contrasts, row: int, side: int, shift: Array) -> float:
        value = side * contrasts.at(self.estimate + self.region.to_raw @ shift)[row]
        return -np.inf if np.isnan(value) else float(value)

    def _most(self, contrasts: Contrasts, row: int, side: int, n_lines: int) -> float:
        value_at, shape = partial(self._value, contrasts, row, side), self.region.inverse_root
        gradient = contrasts.matrix[row] @ self.region.to_raw @ shape
        best, most = np.zeros(len(shape)), -np.inf
        heading, centre = gradient / (linalg.norm(gradient) or 1), value_at(best)
        usual = []  # how far the function moves, on lines through the estimate
        for line in range(n_lines):
            noise = self.rng.standard_normal(len(shape)) / np.sqrt(len(shape))
            # Lines through the estimate find the far side; lines through the best point polish it.
            origin, direction = best, shape @ noise
            if line % 2 == 0 or most == -np.inf:
                origin, direction = (
                    0 * best,
                    shape @ (heading + 10 ** self.rng.uniform(-2, 1) * noise),
                )
                usual.append(self._usual_change(value_at, direction, centre))
            value, shift = self._best_on_line(value_at, origin, direction)
            if value > most:
                most, best = value, shift
                if length := linalg.norm(toward := linalg.solve(shape, best)):
                    heading = toward / length
        if most == -np.inf:
            raise ValueError(ALL_REJECTED)
        return np.inf if most - centre > _FAR * np.median(usual) else most

    def _usual_change(
        self, value_at: Callable[[Array], float], direction: Array, centre: float
    ) -> float:
        """Over about a standard error."""
        length = np.median(np.abs(self.residuals)) / linalg.norm(self.region.design @ direction)
        return abs(value_at(length * direction) - centre)
