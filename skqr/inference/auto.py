"""What `infer(method="auto")` chooses. It depends on the data alone, and never on the clock."""

from typing import NamedTuple

import numpy as np

from skqr.inference import hollows
from skqr.inference.covariance import Request, Sandwich, build_sandwich, is_wide
from skqr.inference.steepness import is_borne_out
from skqr.inference.study import Study
from skqr.inference.support import Support
from skqr.models.protocols import Likelihood, Linear, Refit

# The sandwich needs this many rows beyond each quantile: for each parameter, and for each term.
_ENOUGH_FOR_A_PARAMETER = 30
_ENOUGH_FOR_A_TERM = 60
# Past either of these, the bootstrap is too slow for a default.
_MOST_ROWS = 20_000
_MOST_WORK = 2_000_000  # rows times parameters times the linear programs of a refit
_DRAWS = 200, 1000


class Choice(NamedTuple):
    name: str  # of a method of `infer`, or of a scheme of `bootstrap`
    sandwich: Sandwich | None = None  # if it took building that to choose it
    redrawn: tuple[int, ...] = ()  # the levels of a censored fit that lean on a limit


def choose_method(study: Study, request: Request, support: Support) -> Choice:
    methods, estimation = study.offer.methods, study.estimation
    if isinstance(estimation, Likelihood):
        methods = methods if request.is_independent else ()
    wanted = "block" if request.lags else "pairs"
    schemes = [name for name in study.offer.schemes if (name == "block") == (wanted == "block")]
    if not methods and not schemes:
        return Choice(study.offer.choose(wanted if request.lags else "auto", (), (wanted,)))
    if not methods:
        return Choice(schemes[0])
    is_plain = request.density.bandwidth == "hall-sheather" and "adjusted" in methods
    # The bootstrap counts the rows' own variance three times under two-way clusters.
    is_plain &= request.clusters is None or not request.clusters.is_two_way
    if not (is_plain and wanted in schemes and _is_affordable(study)):
        return Choice(methods[0])
    is_thin = _is_thin(study, support)
    # Where a fit leans on a limit, the sandwich's allowance for that is too noisy.
    redrawn = hollows.levels_to_redraw(study) if is_thin or hollows.is_affordable(study) else ()
    if is_thin or redrawn:
        return Choice(wanted, redrawn=redrawn)
    if not isinstance(estimation, Linear):
        return Choice(methods[0])
    sandwich = build_sandwich(study, "adjusted", request, support, keep_densities=True)
    return Choice("adjusted", sandwich) if is_borne_out(study, sandwich) else Choice(wanted)


def _is_thin(study: Study, support: Support) -> bool:
    is_thin_for_a_term = (support.beyond(study.estimation.levels) < _ENOUGH_FOR_A_TERM).any()
    return bool(study.beyond < _ENOUGH_FOR_A_PARAMETER * study.rank or is_thin_for_a_term)


def _is_affordable(study: Study) -> bool:
    estimation, n_rows = study.estimation, len(study.weights)
    assert isinstance(estimation, Refit)
    work = n_rows * study.rank * len(estimation.levels) * estimation.resampling.cost
    return n_rows <= _MOST_ROWS and work <= _MOST_WORK and not is_wide(estimation)


def default_draws(study: Study) -> int:
    """Enough to give errors to 5%, and a joint test of all the parameters some power."""
    return int(np.clip(2 * study.rank * len(study.estimation.levels), *_DRAWS))
