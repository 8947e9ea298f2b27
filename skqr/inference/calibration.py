"""Two corrections to the draws of `infer`'s own bootstrap.

Draws spread too widely where the terms are many for the rows. And a symmetric
interval falls short where they trail off to one side, as they often do on real data.
"""

import numpy as np
from scipy.special import ndtri

from skqr.inference.study import Study
from skqr.inference.support import Support
from skqr.inputs.terms import INTERCEPT
from skqr.models.protocols import Censoring, Estimation, Likelihood, Linear, Rescaled
from skqr.stats.arrays import Array, transposed_times

# The draws' excess variance, as a share, is about this times p / n. It was matched to simulations
# of 100 to 900 rows with 4 to 26 terms, and is not carried far beyond them.
_EXCESS = 4
_EXCESS_WITH_A_POWER = 8  # the search for λ adds its own roughness; 100 to 400 rows, 3 to 10 terms
_MOST_EXCESS = 0.4
_CENTRAL = 0.05, 0.95  # a 95% interval must hold the draws between these quantiles
_CRITICAL = ndtri(0.975)


def _is_plain(estimation: Estimation) -> bool:
    """Whether the parameters are the coefficients of X alone."""
    return isinstance(estimation, Linear | Censoring) and not isinstance(estimation, Rescaled)


def _excess(estimation: Estimation) -> float:
    """0 for a model whose draws were not matched to simulations."""
    if isinstance(estimation, Rescaled) and not isinstance(estimation, Censoring | Likelihood):
        return _EXCESS if estimation.power_unit() is None else _EXCESS_WITH_A_POWER
    return _EXCESS if _is_plain(estimation) else 0


def origin_free(study: Study) -> Array:
    """Combinations of the parameters, as columns: each slope, and the fit at the mean row.

    A rule that looked at the intercept would depend on the origins of X's columns.
    """
    combinations = np.eye(len(study.names))
    if study.names[0] == INTERCEPT:
        shares = study.weights / study.weights.sum()
        combinations[:, 0] = transposed_times(study.estimation.data.X, shares, True)
    return combinations[:, study.estimation.is_free]


def _shortfalls(values: Array) -> Array:
    """For each column of deviations from the estimate, their reach over that of its interval."""
    reach, errors = np.abs(np.quantile(values, _CENTRAL, axis=0)).max(axis=0), values.std(0, ddof=1)
    return np.divide(reach, _CRITICAL * errors, out=np.zeros_like(reach), where=errors > 0)


def stretched(deviations: Array, combinations: Array) -> Array:
    """One level's deviations, with each combination that falls short stretched until it does not.

    The parameters move by their regressions on it, so all that is uncorrelated with it stays put.
    """
    known = np.nan_to_num(deviations)
    values = known @ combinations
    shortfalls = _shortfalls(values)
    wanted = shortfalls * values.std(axis=0)
    for k in np.argsort(-shortfalls)[: np.count_nonzero(shortfalls > 1)]:
        own = known @ combinations[:, k]
        own -= own.mean()
        if (factor := wanted[k] / own.std()) > 1:
            known += (factor - 1) * np.outer(own, own @ known / (own @ own))
    return np.where(np.isnan(deviations), np.nan, known)


def _stretched_levels(study: Study, support: Support, deviations: Array) -> Array:
    estimation, combinations = study.estimation, origin_free(study)
    # The draws of a term that rests on a few rows are too wild to move the others by.
    is_short = support.is_short(estimation.levels)
    is_short[:, 0] &= study.names[0] != INTERCEPT
    is_lost = np.isnan(deviations).any(axis=0) @ (combinations != 0)
    levels = enumerate(~is_short[:, estimation.is_free] & ~is_lost)
    return np.stack([stretched(deviations[:, k], combinations[:, used]) for k, used in levels], 1)


def calibrated(study: Study, support: Support, draws: Array, is_independent: bool) -> Array:
    """`draws` has the shape of `params` for each draw."""
    estimation = study.estimation
    # Draws of clusters and of blocks have no such excess.
    excess = is_independent * min(_excess(estimation) * study.rank / study.size, _MOST_EXCESS)
    deviations = draws - estimation.params
    if _is_plain(estimation):
        deviations = _stretched_levels(study, support, deviations)
    elif not excess:
        return draws
    return estimation.params + deviations / np.sqrt(1 + excess)
