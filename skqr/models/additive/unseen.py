"""A level that `fit` did not see has an unknown effect, so its quantiles lie farther apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skqr.models.additive.index import Index
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_SD_A_MEAN_SIZE = (np.pi / 2) ** 0.5  # of normal errors


@dataclass(frozen=True)
class Unseen:
    variances: dict[int, float]  # of each factor's effects
    noise: float  # the errors' standard deviation, in units of the scale
    scores: Array  # each quantile of the standard normal

    @classmethod
    def learn(cls, rows: Rows, location: Index, errors: Array, levels: Array) -> "Unseen":
        """A level that lies within one fold was held out whole, so the errors hold its effect."""
        terms, variances = location.terms(rows.features.owners), {}
        for j in rows.labelled:
            if (j,) in terms:
                codes, n_levels = rows.features.codes(j), rows.variables[j].n_levels
                cells = np.unique(rows.folds.fold * n_levels + codes)
                is_spread = np.bincount(cells % n_levels)[codes] > 1
                variances[j] = rows.mean(is_spread * terms[j,].at(rows.features) ** 2)
        noise = _SD_A_MEAN_SIZE * rows.typical_size(errors) if errors.any() else 0.0
        return cls(variances, noise, ndtri(levels))

    def widening(self, values: Sequence[Array], scale: Array) -> Array | float:
        """What to add to each quantile, as if the effect and the error were normal."""
        variance = sum(one * (values[j] < 0) for j, one in self.variances.items())
        if not np.any(variance):
            return 0.0
        known = self.noise * scale
        return self.scores[:, None] * (np.hypot(known, np.sqrt(variance)) - known)
