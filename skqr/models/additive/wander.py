"""A level that wanders: forecasts start from where it last stood, and widen with the horizon.

It may drift, and may return to its mean. In a panel, each unit may have its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skqr.stats.arrays import Array

FARTHEST = 1 / 8  # of the record: the longest horizon at which forecasts are judged
_MIXER = 1_000_003


def unit_keys(codes: Sequence[Array], n_rows: int) -> Array:
    """A number for each combination of some factors' levels."""
    keys = np.zeros(n_rows, np.int64)
    for column in codes:
        keys = keys * _MIXER + column + 1
    return keys


@dataclass(frozen=True)
class Wander:
    variable: int  # the trend, in days
    factors: tuple[int, ...]  # that tell the units apart; none if all rows share one level
    units: Array  # their keys, rising
    last: float  # day of the record
    step: float  # in days
    # These four have a value for each unit.
    centre: Array  # to which the level returns, as of the last day
    drift: Array  # of the centre, in a step
    level: Array  # from the centre, on the last day
    absence: Array  # steps from its own last date to the record's
    memory: float  # in steps
    horizons: Array  # in steps
    log_widths: Array  # at those

    @property
    def term(self) -> tuple[int, ...]:
        return (*self.factors, self.variable)

    @property
    def _length(self) -> float:
        """Of the record, in steps."""
        return float(self.horizons[-1] / FARTHEST)

    def _ahead(self, values: Sequence[Array]) -> Array:
        return np.nan_to_num((values[self.variable] - self.last) / self.step, nan=self.horizons[-1])

    def _own(self, values: Sequence[Array], *fields: Array) -> list[Array]:
        """Each row's value of each field, by its unit. A new unit gets the others' mean."""
        keys = unit_keys([values[j] for j in self.factors], len(values[self.variable]))
        unit = self.units.searchsorted(keys).clip(max=len(self.units) - 1)
        return [np.where(self.units[unit] == keys, one[unit], one.mean()) for one in fields]

    def shift(self, values: Sequence[Array]) -> Array:
        """The drift stops after as long again as the record."""
        ahead = self._ahead(values)
        centre, drift, level = self._own(values, self.centre, self.drift, self.level)
        remaining = np.exp(-np.abs(ahead) / self.memory)
        return centre + drift * ahead.clip(-self._length, self._length) + remaining * level

    def width(self, values: Sequence[Array]) -> Array:
        (absence,) = self._own(values, self.absence)
        ahead = np.abs(self._ahead(values) + absence).clip(1, self._length)
        known = np.exp(np.interp(np.log(ahead), np.log(self.horizons), self.log_widths))
        # Farther on, as an autoregression's. And the record's own mean and drift flatter it.
        spent = [np.minimum(one, self.memory) for one in (ahead, self.horizons[-1])]
        return known * np.sqrt(np.maximum(spent[0] / spent[1], 1)) * (1 + ahead / self._length)
