"""How far an optimum can retreat along its dependences, which nested factors tie together."""

import numpy as np

from skqr.lp.interior.highs import run_highs
from skqr.stats.arrays import Array, Sparse, scale_rows

_OPTIONS = {"primal_feasibility_tolerance": 1e-10}


def way_back(losses: Sparse, slacks: Array, is_held: Array) -> Array:
    """The share of the way to 0 for each dependence, such that no row changes side.

    `losses` has what each row's slack loses on each dependence's whole way. A held row stays.
    """
    is_moved = abs(losses).sum(axis=1) > 0
    if not is_moved.any():
        return np.ones(losses.shape[1])
    sizes = abs(losses).max(axis=0).toarray().ravel()
    held, loose = losses[is_moved & is_held], is_moved & ~is_held
    used = scale_rows(losses[loose], 1 / slacks[loose])
    result = run_highs(
        _OPTIONS,
        c=-np.where(sizes > 0, sizes / sizes.max(), 1),
        A_ub=used,
        b_ub=np.ones(used.shape[0]),
        A_eq=scale_rows(held, 1 / abs(held).sum(axis=1)),
        b_eq=np.zeros(held.shape[0]),
        bounds=(0, 1),
    )
    if not result.success:
        return np.zeros(len(sizes))
    return result.x / (used @ result.x).max(initial=1)
