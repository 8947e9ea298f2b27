"""The scale on which y is additive: a Box-Cox transform, centred and standardised."""

from dataclasses import dataclass, replace

import numpy as np

from skqr.stats.arrays import Array
from skqr.stats.loss import weighted_quantile
from skqr.stats.transforms import box_cox, log_inverse_box_cox

_MOST_STRAYS = 0.02  # the share of y that may lie outside a transform's domain, as outliers
_LARGEST_EXPONENT = 300
_FARTHEST = 1e100  # on the standard scale; its square must be finite
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Response:
    lmbda: float
    unit: float  # y is divided by this first
    knee: float  # below this, in those units, the transform goes on as its tangent
    centre: float
    spread: float
    least: float
    greatest: float

    def standard(self, y: Array) -> Array:
        values = y / self.unit
        if self.lmbda != 1:
            with np.errstate(divide="ignore", over="ignore"):
                curved = box_cox(np.log(np.maximum(values, self.knee)), self.lmbda)
            values = curved + self._tangent * np.minimum(values - self.knee, 0)
        return ((values - self.centre) / self.spread).clip(-_FARTHEST, _FARTHEST)

    def original(self, standard: Array) -> Array:
        values = standard * self.spread + self.centre
        if self.lmbda != 1:
            logs = np.minimum(log_inverse_box_cox(values, self.lmbda), _LARGEST_EXPONENT)
            curved = np.exp(logs)
            if self.knee:
                below = values - box_cox(np.log(self.knee), self.lmbda)
                curved = np.where(below < 0, self.knee + below / self._tangent, curved)
            values = curved
        y, rounding = values * self.unit, _ROUNDING * self.spread * self.unit
        y[y < self.least + rounding] = self.least
        y[y > self.greatest - rounding] = self.greatest
        return y

    def slope(self, standard: Array) -> Array:
        """Of y in the standard scale, up to a factor. It is tempered near 0, and for a far λ."""
        if self.lmbda == 1:
            return np.ones(len(standard))
        logs = np.log(np.maximum(self.original(standard) / self.unit, 0.1)).clip(-20, 20)
        return np.exp((1 - self.lmbda) * logs / max(abs(1 - self.lmbda), 1))

    @property
    def _tangent(self) -> float:
        return self.knee ** (self.lmbda - 1) if self.knee else 0.0

    def in_box_cox_units(self, differences: Array) -> Array:
        """Differences on the standard scale, as differences in (y^λ - 1) / λ."""
        return differences * (self.spread * self.unit**self.lmbda)

    @property
    def origin(self) -> float:
        """(y^λ - 1) / λ where the standard scale is 0; for λ = 1, y itself."""
        shift = 0 if self.lmbda == 1 else box_cox(np.log(self.unit), self.lmbda)
        return float(self.centre * self.unit**self.lmbda + shift)


def median_and_spread(values: Array, weights: Array) -> tuple[float, float]:
    """The spread is the median of the distances that are not 0, or 1 if all are."""
    centre = float(weighted_quantile(values, 0.5, weights))
    distances = np.abs(values - centre)
    if not distances.any():
        return centre, 1.0
    return centre, float(weighted_quantile(distances, 0.5, weights * (distances > 0)))


def _is_stray(y: Array, lmbda: float) -> Array:
    if lmbda == 1:
        return np.zeros(len(y), bool)
    return y < 0 if lmbda > 0 else y <= 0


def _learn(y: Array, weights: Array, lmbda: float, bounds: tuple[float, float]) -> Response:
    unit, knee = 1.0, 0.0
    if lmbda != 1 and (is_positive := y > 0).any():
        unit = float(weighted_quantile(y, 0.5, weights * is_positive))
        knee = float(y[is_positive].min() / unit) if _is_stray(y, lmbda).any() else 0.0
    raw = Response(lmbda, unit, knee, 0.0, 1.0, *bounds)
    centre, spread = median_and_spread(raw.standard(y), weights)
    return replace(raw, centre=centre, spread=spread)


def candidate_responses(
    y: Array, weights: Array, lmbda: float | None, bounds: tuple[float, float]
) -> list[Response]:
    """The transform that was asked for, or those to choose from, with the plainest first."""
    if lmbda is None:
        most = _MOST_STRAYS * weights.sum()
        powers = [power for power in (1.0, 0.5, 0.0) if weights @ _is_stray(y, power) <= most]
        if (y == 0).any():  # zeros are no outliers
            powers = powers[:2]
        return [_learn(y, weights, power, bounds) for power in powers]
    if count := np.count_nonzero(_is_stray(y, lmbda)):
        needed, found = ("y >= 0", "y < 0") if lmbda > 0 else ("y > 0", "y <= 0")
        raise ValueError(
            f"lmbda={lmbda:g} needs {needed}, but {count:,} of {len(y):,} rows have {found}. "
            "Add a constant to y before fit, or use lmbda=1 for no transform. "
            "BoxCoxQuantileRegressor has a shift for this."
        )
    if lmbda != 1 and np.abs(lmbda * np.log(y[y > 0])).max(initial=0) > _LARGEST_EXPONENT / 3:
        raise ValueError("y to the power lmbda overflows. Keep lmbda nearer 0, or rescale y.")
    return [_learn(y, weights, lmbda, bounds)]
