"""Which columns a wide lasso is solved on. The others have slopes of 0."""

import numpy as np
from scipy import sparse

from skqr.lp.design.prepared import WIDEST_WHITENED_SPARSE
from skqr.lp.penalties.penalty import Penalty
from skqr.stats.arrays import Array, Matrix

_MOST_COLUMNS_AT_ONCE = 60  # up to this many, choosing among them costs more than it saves
# With this many rows for each column, Newton's steps find the slopes that are 0 in one solve.
_TALL, _WIDEST_TALL = 30, 400
_LEAST_STEP = 40  # columns that may join at once; later, half as many as are in use
_COLD_STEPS = 10  # so many steps in one, for a solver that starts afresh each time
_COLD_ROWS_A_COLUMN = 10  # and so many rows can carry another column
_JOINING_FOR_EACH_DUE = 4
_SPARE = 20  # columns that join beside those that are due, as they will be due next
_TIE = 1e-11  # of the duals' size. Columns that just tie join too, so the tie rule sees them.


def optional_columns(penalty: Penalty, X: Matrix) -> Array:
    """Those that may be left out."""
    is_held_at_zero = (penalty.l1 > 0) | penalty.positive
    n_rows, n_columns = X.shape
    is_tall = n_rows > _TALL * n_columns and n_columns <= _WIDEST_TALL and not sparse.issparse(X)
    is_wide = n_columns > _MOST_COLUMNS_AT_ONCE and not is_tall
    return is_held_at_zero & ~penalty.bounds.rows.any(axis=0) & is_wide


def next_columns(
    penalty: Penalty, pull: Array, duals: Array, needed: Array, held: Array, is_sparse: bool
) -> Array:
    """The `needed` columns, and those whose pull on the loss is nearest their price.

    It gains none beyond `held` if none pulls as hard as its price, and then the fit is optimal.
    """
    excess = ((pull if penalty.positive else np.abs(pull)) - penalty.l1) / penalty.columns.scales
    is_due = excess >= -_TIE * np.abs(duals).sum()
    wanted = needed | (held & is_due)
    n_due, n_wanted = int((is_due & ~held).sum()), int(wanted.sum())
    if not n_due:
        return wanted
    most = max(_LEAST_STEP, n_wanted // 2)
    if penalty.l2.any() or (is_sparse and n_due > WIDEST_WHITENED_SPARSE):
        most = _COLD_STEPS * most + min(len(wanted), len(duals) // _COLD_ROWS_A_COLUMN)
    vacated = max(0, int(held.sum()) - n_wanted)
    n_joining = min(most, _JOINING_FOR_EACH_DUE * n_due + _SPARE + vacated)
    if is_sparse and held.sum() > WIDEST_WHITENED_SPARSE and len(held) <= len(duals):
        # Each solve is cold, and a dummy gives no sign before it is due. So the set doubles.
        wanted, n_joining = wanted | held, max(n_joining, int(held.sum()))
    by_excess = np.argsort(np.where(wanted, np.inf, -excess))
    wanted[by_excess[:n_joining]] = True
    return wanted
