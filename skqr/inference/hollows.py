"""When a censored fit's default needs draws in which rows may cross a limit, and those draws.

Powell's loss can have other hollows, nearly as low and far away, of which the rows beside the fit
show nothing. A few such draws find them.
"""

import numpy as np

from skqr.inference import boundary
from skqr.inference.calibration import goes_far_beyond
from skqr.inference.schemes import Reweighting, Scheme
from skqr.inference.study import Study
from skqr.inputs.terms import INTERCEPT
from skqr.models.protocols import Recensored
from skqr.stats.arrays import Array

_MOST_WORK = 60_000  # rows times parameters times levels, to leave a sandwich for a limit
_TRIAL_DRAWS, _DRAWS = 50, 200


def is_affordable(study: Study) -> bool:
    return len(study.weights) * study.rank * len(study.estimation.levels) <= _MOST_WORK


def _strays(study: Study, level: int, errors: Array) -> bool:
    """Whether some slope's trial draws go far beyond its interval, both for independent rows."""
    estimation, weights = study.estimation, study.weights
    assert isinstance(estimation, Recensored)
    shapes, scales = (weights, 1) if study.are_counts else (1, weights)
    drawn = np.random.default_rng(0).gamma(shapes, scales, (_TRIAL_DRAWS, len(weights)))
    deviations = estimation.recensored(level, drawn) - estimation.params[level]
    is_slope = estimation.is_free & (np.array(study.names) != INTERCEPT)
    return bool(goes_far_beyond(deviations, errors)[is_slope].any())


def levels_to_redraw(study: Study) -> tuple[int, ...]:
    """Their positions."""
    if not isinstance(study.estimation, Recensored):
        return ()
    levels = []
    for level, found in boundary.measure_boundaries(study).items():
        if found.is_exposed or (is_affordable(study) and _strays(study, level, found.errors)):
            boundary.check_straight(study, study.estimation.levels[level], found.curved)
            levels.append(level)
    return tuple(levels)


def redrawn(scheme: Scheme, levels: tuple[int, ...], seed: int) -> dict[int, Array]:
    if not levels:
        return {}
    assert isinstance(scheme, Reweighting)
    estimation = scheme.estimation
    assert isinstance(estimation, Recensored)
    weights = scheme.weights(np.random.default_rng(seed), _DRAWS)
    return {level: estimation.recensored(level, weights) for level in levels}
