"""Two corrections to the draws of `infer`'s own bootstrap.

Draws spread too widely where the terms are many for the rows. And a symmetric
interval falls short where they trail off to one side, as they often do on real data, or where a
censored fit strays farther once its informative rows can change.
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
# The search for λ adds its own roughness, to λ and to what moves with it, and to nothing else.
_EXCESS_OF_A_POWER = 8  # on 100 to 400 rows, with 3 to 10 terms
_MOST_EXCESS = 0.4
_CENTRAL = 0.05, 0.95  # a 95% interval must hold the draws between these quantiles
_CRITICAL = ndtri(0.975)
_RIVAL_MARGIN = 1.5  # a sound censored fit's two kinds of draws seldom differ by more


def is_plain(estimation: Estimation) -> bool:
    """Whether the parameters are the coefficients of X alone."""
    return isinstance(estimation, Linear | Censoring) and not isinstance(estimation, Rescaled)


def _is_box_cox(estimation: Estimation) -> bool:
    return isinstance(estimation, Rescaled) and not isinstance(estimation, Censoring | Likelihood)


def _shrinkage(study: Study, excess: float) -> float:
    return float((1 + min(excess * study.rank / study.size, _MOST_EXCESS)) ** -0.5)


def _scaled_along(deviations: Array, combination: Array, factor: float) -> Array:
    """One level's deviations, with the spread of this combination of them times `factor`.

    The parameters move by their regressions on it, so all that is uncorrelated with it stays put.
    """
    known = np.nan_to_num(deviations)
    own = known @ combination
    own -= own.mean()
    return deviations + (factor - 1) * np.outer(own, own @ known / (own @ own or 1))


def origin_free(study: Study) -> Array:
    """Combinations of the parameters, as columns: each slope, and the fit at the mean row.

    A rule that looked at the intercept would depend on the origins of X's columns.
    """
    combinations = np.eye(len(study.names))
    if study.names[0] == INTERCEPT:
        shares = study.weights / study.weights.sum()
        combinations[:, 0] = transposed_times(study.estimation.data.X, shares, True)
    return combinations[:, study.estimation.is_free]


def _reach(values: Array) -> Array:
    return np.abs(np.quantile(values, _CENTRAL, axis=0)).max(axis=0)


def goes_far_beyond(rivals: Array, errors: Array) -> Array:
    """For each column of deviations, whether they do so beside an interval with these errors."""
    return _reach(rivals) > _RIVAL_MARGIN * _CRITICAL * errors


def _shortfalls(values: Array, rivals: Array | None) -> Array:
    """For each column of deviations from the estimate, their reach over that of its interval."""
    reach, errors = _reach(values), values.std(0, ddof=1)
    if rivals is not None:
        reach = np.where(goes_far_beyond(rivals, errors), _reach(rivals).clip(reach), reach)
    return np.divide(reach, _CRITICAL * errors, out=np.zeros_like(reach), where=errors > 0)


def stretched(deviations: Array, combinations: Array, rivals: Array | None = None) -> Array:
    """One level's deviations, with each combination that falls short stretched to its reach.

    That is the reach of the `rivals`, other deviations, where they go much farther.
    """
    known = np.nan_to_num(deviations)
    values = known @ combinations
    shortfalls = _shortfalls(values, None if rivals is None else rivals @ combinations)
    wanted = shortfalls * values.std(axis=0)
    for k in np.argsort(-shortfalls)[: np.count_nonzero(shortfalls > 1)]:
        if (factor := wanted[k] / (known @ combinations[:, k]).std()) > 1:
            known = _scaled_along(known, combinations[:, k], factor)
    return np.where(np.isnan(deviations), np.nan, known)


def _stretched_levels(
    study: Study, support: Support, deviations: Array, rivals: dict[int, Array]
) -> Array:
    estimation, combinations = study.estimation, origin_free(study)
    # The draws of a term that rests on a few rows are too wild to move the others by.
    is_short = support.is_short(estimation.levels)
    is_short[:, 0] &= study.names[0] != INTERCEPT
    is_lost = np.isnan(deviations).any(axis=0) @ (combinations != 0)
    levels = enumerate(~is_short[:, estimation.is_free] & ~is_lost)
    found = [
        stretched(deviations[:, k], combinations[:, used], rivals.get(k)) for k, used in levels
    ]
    return np.stack(found, 1)


def _shrunk_along_power(study: Study, deviations: Array) -> Array:
    """By as much as λ's excess passes that of the other parameters."""
    estimation = study.estimation
    if not isinstance(estimation, Rescaled) or (unit := estimation.power_unit()) is None:
        return deviations
    power = np.eye(len(study.names))[unit.power]
    factor = _shrinkage(study, _EXCESS_OF_A_POWER) / _shrinkage(study, _EXCESS)
    return np.stack([_scaled_along(one, power, factor) for one in deviations.swapaxes(0, 1)], 1)


def calibrated(
    study: Study, support: Support, draws: Array, is_independent: bool, rivals: dict[int, Array]
) -> Array:
    """`draws` has the shape of `params` for each draw. `rivals` has other draws of some levels.

    Draws of clusters and of blocks are not shrunk, nor are those of models that were not simulated.
    """
    estimation = study.estimation
    deviations = draws - estimation.params
    if is_plain(estimation):
        rivals = {k: theirs - estimation.params[k] for k, theirs in rivals.items()}
        deviations = _stretched_levels(study, support, deviations, rivals)
    elif is_independent and _is_box_cox(estimation):
        deviations = _shrunk_along_power(study, deviations)
    else:
        return draws
    return estimation.params + deviations * _shrinkage(study, is_independent * _EXCESS)
