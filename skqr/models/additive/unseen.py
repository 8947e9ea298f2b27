"""A level or a missing value that `fit` did not see has an unknown effect, and wide quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skqr.models.additive.centre import Centre
from skqr.models.additive.response import Response
from skqr.models.additive.rows import Rows
from skqr.stats.arrays import Array

_SD_A_MEAN_SIZE = (np.pi / 2) ** 0.5  # of normal errors
_ENOUGH_ROWS = 2000  # for a variance


def _is_blank(values: Array, code: int | None) -> Array:
    return np.isnan(values) if code is None else values == code


def _blank_variances(
    rows: Rows, codes: dict[int, int], centre: Centre, response: Response
) -> dict[int, float]:
    """For each variable that no row lacks, the variance of all the terms that it enters."""
    few, lead, location = rows.thinned(_ENOUGH_ROWS), centre.lead, centre.location
    effects = {} if lead is None else {lead.variable: lead.at(response, few.column(lead.variable))}
    for index in (location.free, location.straight, location.restricted):
        for variables, term in index.terms(few.features.owners).items():
            effect = term.at(few.features)
            for j in set(variables):
                effects[j] = effects.get(j, 0) + effect
    return {
        j: few.mean((effect - few.mean(effect)) ** 2)
        for j, effect in sorted(effects.items())
        if not _is_blank(rows.column(j), codes.get(j)).any()
    }


@dataclass(frozen=True)
class Unseen:
    variances: dict[int, float]  # of each factor's effects
    blanks: dict[int, float]  # of the effect of each variable that was never missing
    blank_codes: dict[int, int]  # that stand for a missing value in the factors
    noise: float  # the errors' standard deviation, in units of the scale
    scores: Array  # each quantile of the standard normal

    @classmethod
    def learn(
        cls, rows: Rows, centre: Centre, response: Response, errors: Array, levels: Array
    ) -> "Unseen":
        """A level that lies within one fold was held out whole, so the errors hold its effect."""
        terms, variances = centre.location.free.terms(rows.features.owners), {}
        for j in rows.labelled:
            if (j,) in terms:
                codes, n_levels = rows.features.codes(j), rows.variables[j].n_levels
                cells = np.unique(rows.folds.fold * n_levels + codes)
                is_spread = np.bincount(cells % n_levels)[codes] > 1
                variances[j] = rows.mean(is_spread * terms[j,].at(rows.features) ** 2)
        noise = _SD_A_MEAN_SIZE * rows.typical_size(errors) if errors.any() else 0.0
        blank_codes = {j: rows.variables[j].n_levels - 1 for j in rows.labelled}
        blanks = _blank_variances(rows, blank_codes, centre, response)
        return cls(variances, blanks, blank_codes, noise, ndtri(levels))

    def widening(self, values: Sequence[Array], scale: Array) -> Array | float:
        """What to add to each quantile, as if the effect and the error were normal."""
        parts = [one * (values[j] < 0) for j, one in self.variances.items()]
        for j, one in self.blanks.items():
            parts.append(one * _is_blank(values[j], self.blank_codes.get(j)))
        variance = sum(parts)
        if not np.any(variance):
            return 0.0
        known = self.noise * scale
        return self.scores[:, None] * (np.hypot(known, np.sqrt(variance)) - known)
