"""How to hold X for a search that solves many programs on it. No choice changes an optimum."""

import numpy as np
from scipy import sparse

from skqr.lp.design.prepared import WIDEST_WHITENED_SPARSE, is_thin
from skqr.lp.solvers import choose_solver
from skqr.stats.arrays import Matrix, compressed, dense, filled_share

_MOST_EXPANDED = 100_000  # values; on so few, SciPy's overhead outweighs what the zeros save
_WIDEST_BY_COLUMNS = 16
_MOST_COMPRESSED_SHARE = 0.25


def for_many_solves(X: Matrix) -> Matrix:
    is_narrow = X.shape[1] <= WIDEST_WHITENED_SPARSE
    is_small = is_narrow and X.shape[0] * X.shape[1] <= _MOST_EXPANDED
    return dense(X) if is_small and sparse.issparse(X) else X


def for_subsets_of_rows(X: Matrix) -> Matrix:
    """A subset often lacks some dummy, and its rank is found far more quickly if X is sparse."""
    X = for_many_solves(X)
    if sparse.issparse(X):
        return X
    if X.shape[1] > WIDEST_WHITENED_SPARSE and filled_share(X) <= _MOST_COMPRESSED_SHARE:
        return compressed(X)
    # Products with a narrow X are several times quicker column by column.
    return np.asfortranarray(X) if X.shape[1] <= _WIDEST_BY_COLUMNS else X


def solver_for_short_steps(X: Matrix, most_dummies: int = WIDEST_WHITENED_SPARSE) -> str:
    """Only the simplex starts warm. That pays for any dense X, and for so many dummies."""
    if is_thin(X) and X.shape[1] > most_dummies:
        return "auto"
    return choose_solver("auto", X.shape, is_sparse=False, is_solved_often=True)
